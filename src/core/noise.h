// Where a program's standard normal and uniform numbers come from. Variance reduction and replay
// are other sources for the same program.
#ifndef RECKON_CORE_NOISE_H
#define RECKON_CORE_NOISE_H

#include <algorithm>

#include "core/kernels.h"

namespace reckon {

enum class Block : std::uint8_t { init, step, observe };

class NoiseSource {
 public:
  virtual ~NoiseSource() = default;

  // Announces a run of a block over the whole cloud, with that run's stream.
  virtual void begin(Block /*block*/, Stream /*stream*/) {}
  // Fills call.out for the site call.tag and the particles from call.first. `op` is Op::normal or
  // Op::uniform, and call.stream is the site's own. Several threads may call this at once.
  virtual void fill(const Kernels& kernels, Op op, const Call& call) const = 0;
};

// A standard normal number as the uniform one with the same rank, strictly between 0 and 1.
inline void to_uniform(const Kernels& kernels, double* values, int count) {
  kernels.op(Op::pnorm)({values, {{values, kLanes}}, count, 0, {}, 0});
  for (int i = 0; i < count; ++i) values[i] = std::clamp(values[i], 0x1p-53, 1 - 0x1p-53);
}

// Draws from a source, or from the call's own stream if there is none.
inline void fill_from(const NoiseSource* source, const Kernels& kernels, Op op, const Call& call) {
  if (source != nullptr) return source->fill(kernels, op, call);
  kernels.op(op)(call);
}

// The randomness of one run of a program.
struct Noise {
  Stream stream;
  const NoiseSource* source = nullptr;  // null for independent draws from the stream

  // Runs any operation, giving a random one its site's stream.
  void execute(const Kernels& kernels, Op op, Call& call) const {
    if (is_random(op)) call.stream = stream.branch(call.tag);
    if (source != nullptr && info(op).kind == OpKind::noise) {
      source->fill(kernels, op, call);
    } else {
      kernels.op(op)(call);
    }
  }
};

}  // namespace reckon

#endif

// Where a program's standard normal and uniform numbers come from. Variance reduction and replay
// are other sources for the same program.
#ifndef RECKON_ENGINE_INNOVATIONS_H
#define RECKON_ENGINE_INNOVATIONS_H

#include "kernels.h"

namespace reckon {

enum class Block : std::uint8_t { init, step, observe };

class Innovations {
 public:
  virtual ~Innovations() = default;

  // Announces a run of a block over the whole cloud, with that run's stream.
  virtual void begin(Block /*block*/, Stream /*stream*/) {}
  // Fills call.out for the site call.tag and the particles from call.first. `op` is Op::normal or
  // Op::uniform, and call.stream is the site's own. Several threads may call this at once.
  virtual void fill(const Kernels& kernels, Op op, const Call& call) const = 0;
};

// The randomness of one run of a program.
struct Noise {
  Stream stream;
  const Innovations* innovations = nullptr;  // null for independent draws from the stream

  // Runs any operation, giving a random one its site's stream.
  void execute(const Kernels& kernels, Op op, Call& call) const {
    if (is_random(op)) call.stream = stream.branch(call.tag);
    if (innovations != nullptr && info(op).kind == OpKind::innovation) {
      innovations->fill(kernels, op, call);
    } else {
      kernels.op(op)(call);
    }
  }
};

}  // namespace reckon

#endif

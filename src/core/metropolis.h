// The accept-reject step of Metropolis and Hastings, for many proposals at once.
#ifndef RECKON_CORE_METROPOLIS_H
#define RECKON_CORE_METROPOLIS_H

#include <cmath>

#include "core/buffer.h"

namespace reckon {

class MetropolisTest {
 public:
  // Draws the random numbers that decide `count` proposals.
  MetropolisTest(int count, Stream stream, const Kernels& kernels) : log_uniforms_(padded(count)) {
    draw_standard(kernels, Op::uniform, stream, log_uniforms_.data(), count);
    apply(kernels, Op::log, log_uniforms_.data(), log_uniforms_.data(), count);
  }

  // `log_ratio` is the rise in log density plus the log Hastings ratio. NaN is never accepted.
  bool accepts(int proposal, double log_ratio) const { return log_uniforms_[proposal] < log_ratio; }

 private:
  Buffer<double> log_uniforms_;
};

// A Robbins-Monro update of the log step size, towards a wanted rate of acceptance.
inline double adapted_step_size(double step_size, double acceptance, double wanted, double gain) {
  return step_size * std::exp(gain * (acceptance - wanted));
}

}  // namespace reckon

#endif

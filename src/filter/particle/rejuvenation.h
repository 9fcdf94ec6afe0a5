// The parts that revise an interval with Metropolis moves.
#ifndef RECKON_FILTER_PARTICLE_REJUVENATION_H
#define RECKON_FILTER_PARTICLE_REJUVENATION_H

#include <vector>

#include "filter/particle/rescue.h"

namespace reckon {

struct RejuvenationOptions {
  // Chains on the parent and the noise give every interval's cloud (Stavropoulos 1998, 5.2.1.2),
  bool chains = false;
  bool kernel_chains = false;  // or on a kernel estimate of the prediction (2.3.3).
  bool rescue = false;         // An interval that collapses gets more draws, and then tempering.
  bool moves = false;          // Resampling is followed by moves (5.2.4),
  bool whole_history = false;  // which reach back to `init`.
  double wanted_share = 0;     // of effective particles, below which a rescue draws more at once
  double threshold = 0.5;
  Scheme scheme = Scheme::systematic;
};

class MetropolisRejuvenation final : public Rejuvenation, public NoiseSource {
 public:
  // With moves it must be the loop's source of noise, and it draws them from `source`.
  MetropolisRejuvenation(const Setting& setting, RejuvenationOptions rejuvenation,
                         std::vector<KernelAxis> axes, NoiseSource* source);

  void begin(const Cloud& cloud, const Interval& interval) override;
  void scored(Span span, const double* log_densities) override;
  void finish(Cloud& cloud, const Interval& interval, Stream stream, Outcome& outcome) override;

  void begin(Block block, Stream stream) override { recorder_.begin(block, stream); }
  void fill(const Kernels& kernels, Op op, const Call& call) const override {
    recorder_.fill(kernels, op, call);
  }

 private:
  void move(Cloud& cloud, const Interval& interval, Stream stream);

  Setting setting_;
  RejuvenationOptions options_;
  NoiseSource* source_;
  Rescuer rescuer_;
  Paths recorded_;
  Tape recorder_;
  Interval first_interval_{};
  std::vector<Extent> times_;
};

}  // namespace reckon

#endif

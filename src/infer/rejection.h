// Rejection sampling: a draw from the prior is kept with a chance of its likelihood over a bound.
#ifndef RECKON_INFER_REJECTION_H
#define RECKON_INFER_REJECTION_H

#include <optional>

#include "infer/generator.h"
#include "infer/rounds.h"

namespace reckon {

struct RejectionSettings {
  int count;
  std::optional<double> log_bound;  // without one, it is found by search
  double most_tries;                // it fails as soon as it expects to need more
};

struct RejectionState {
  int batch = 0;
  double log_bound = -kInf;

  // Since the bound was last raised:
  PointSet points;  // the first `kept` rows are filled
  int kept = 0;
  double tried = 0;
  double chance_sum = 0;
  double chance_squares = 0;

  double acceptance() const { return chance_sum / tried; }
  double log_evidence() const;
  double evidence_variance() const;
};

class RejectionSampler final : public Stepwise<RejectionState> {
 public:
  // The target must have a prior that can be drawn from, and no noise.
  RejectionSampler(Target& target, RejectionSettings settings, Stream stream,
                   const Kernels& kernels)
      : target_(target), settings_(settings), stream_(stream), kernels_(kernels) {}

  RejectionState start() const;
  double share_done(const RejectionState& state) const override {
    return static_cast<double>(state.kept) / settings_.count;
  }

 private:
  void step(RejectionState& state) override;
  int batch_size(const RejectionState& state) const;

  Target& target_;
  RejectionSettings settings_;
  Stream stream_;
  const Kernels& kernels_;
};

}  // namespace reckon

#endif

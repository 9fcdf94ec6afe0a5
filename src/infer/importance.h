// Importance sampling from the prior, or from a mixture that is adapted in stages. The sample is
// drawn afresh after the last stage, so the adaptation does not bias it.
#ifndef RECKON_INFER_IMPORTANCE_H
#define RECKON_INFER_IMPORTANCE_H

#include <cstdint>

#include "infer/mixture.h"
#include "infer/rounds.h"

namespace reckon {

enum class Adaptation : std::uint8_t {
  none,
  // Each mixture is fitted to a higher power of the likelihood than the last (Evans 1991).
  chained,
  // Each is a kernel estimate from the last one's draws, until the weights get no more even (West
  // 1993).
  global_kernels,
  local_kernels,
};

struct ImportanceState {
  int stage = 0;
  Mixture proposal;           // empty for the prior
  double power = 0;           // to which a chained proposal was fitted
  double effective_size = 0;  // of the last stage's draws
  bool adapted = false;

  // The sample, which is empty until the end.
  PointSet points;
  Vector log_weights;

  double log_evidence() const;
  double evidence_variance() const;
};

class ImportanceSampler final : public Stepwise<ImportanceState> {
 public:
  // The target must have a prior that can be drawn from, and no noise.
  ImportanceSampler(Target& target, Adaptation adaptation, int count, Stream stream,
                    const Kernels& kernels)
      : target_(target),
        adaptation_(adaptation),
        count_(count),
        stream_(stream),
        kernels_(kernels) {}

  double share_done(const ImportanceState& state) const override;

 private:
  struct Draws {
    PointSet points;
    Vector log_prior_ratios;  // of the prior to the proposal
    Vector log_likelihoods;

    Vector log_weights(double power) const;
  };

  void step(ImportanceState& state) override;
  Draws draw(const Mixture& proposal, int count, Generator& generator);
  static void refit_chained(ImportanceState& state, const Draws& draws, Generator& generator);
  void refit_kernels(ImportanceState& state, const Draws& draws, Generator& generator) const;

  Target& target_;
  Adaptation adaptation_;
  int count_;
  Stream stream_;
  const Kernels& kernels_;
};

}  // namespace reckon

#endif

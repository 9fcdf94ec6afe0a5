// Tempered sequential Monte Carlo (Del Moral, Doucet and Jasra 2006), which also gives the
// evidence.
//
// A population drawn from the prior is weighed by the likelihood of one time after another. Where a
// whole time would leave too few effective points it takes a power of it, resamples, and moves the
// points by Metropolis sweeps. With one time this is annealing. With many times and a particle
// filter's likelihood it is SMC2 (Chopin, Jacob and Papaspiliopoulos 2013). The sweeps go on for as
// long as they shift the population, and their proposals check the evidence.
//
// A noisy likelihood is fixed by its stream, so a point keeps the key to that and no particles. It
// holds its likelihood up to a horizon, and all are evaluated afresh when the sampler gets there.
#ifndef RECKON_INFER_TEMPERED_H
#define RECKON_INFER_TEMPERED_H

#include <cstdint>
#include <limits>
#include <vector>

#include "infer/metropolis.h"
#include "infer/rounds.h"

namespace reckon {

struct TemperedSettings {
  // A power keeps the effective sample size at the lesser of these shares: of all the points, and
  // of the effective size of those that can explain the time.
  double share_of_count;
  double share_of_effective;
  // Sweeps go on until only this share of the points is likely not to have moved.
  double unmoved_share;
  int fewest_sweeps;
  int most_sweeps;
  // What an accepted step of the random walk counts for, beside an independence proposal's 1.
  double random_walk_worth;
  // After so many stages, the rest of the likelihood is taken at once.
  int most_stages = std::numeric_limits<int>::max();
  bool ends_unweighted = false;
  // Whether to start again with more particles if the likelihood is too noisy.
  bool tunes_particles = false;
};

// Evaluations are cheap, so it takes small powers and moves thoroughly.
TemperedSettings annealing_settings(int dimension);
// Each evaluation is a filter, so it moves as seldom and as little as will do.
TemperedSettings smc2_settings(bool tunes_particles);

struct TemperedState {
  Population population;
  Vector log_weights;
  std::vector<int> families;       // each point's ancestor among the draws from the prior
  std::vector<std::int64_t> keys;  // copies of a point share theirs
  std::int64_t last_key = 0;
  int particles = 0;  // of a noisy target

  Tempering tempering{0};
  double log_evidence = 0;
  double variance = 0;  // of the log evidence, from the stages so far
  double illegal = 0;   // the points and proposals at which the model was illegal

  int stage = 0;  // the resamplings so far
  int sweep = 0;  // the next sweep of this stage, from 1; or 0 once the moves are done
  Mixture proposal;
  double unmoved = 1;
  double acceptance = kNaN;  // in the last sweep

  // Of the log evidence, with what the present weights add.
  double evidence_variance() const;
  int distinct_points() const;
};

class TemperedSampler final : public Stepwise<TemperedState> {
 public:
  // The target must have a prior that can be drawn from.
  TemperedSampler(Target& target, TemperedSettings settings, Stream stream, const Kernels& kernels)
      : target_(target), settings_(settings), stream_(stream), kernels_(kernels) {}

  TemperedState start(int count, int particles = 0);
  double share_done(const TemperedState& state) const override;

 private:
  void step(TemperedState& state) override;
  void extend_horizon(TemperedState& state);
  // Gives whether it took all that was left of the time.
  bool reweight(TemperedState& state) const;
  void resample(TemperedState& state);
  bool too_noisy(const TemperedState& state, Generator& generator);
  void move(TemperedState& state);
  std::vector<Stream> streams_of(const std::vector<std::int64_t>& keys) const;

  Target& target_;
  TemperedSettings settings_;
  Stream stream_;
  const Kernels& kernels_;
};

}  // namespace reckon

#endif

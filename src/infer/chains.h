// Markov chains side by side, one in each vector lane, on a target that has no noise.
//
// They run in windows of iterations, and are tuned on all their draws after each. The draws of the
// last window are the sample.
#ifndef RECKON_INFER_CHAINS_H
#define RECKON_INFER_CHAINS_H

#include <utility>
#include <vector>

#include "infer/metropolis.h"
#include "infer/rounds.h"
#include "infer/stage_target.h"

namespace reckon {

struct ChainsState {
  Population chains;
  int window = 0;
  int iteration = 0;  // within the window
  PointSet draws;     // of the latest window, chain after chain
};

// The lengths of the windows.
class ChainWindows {
 public:
  explicit ChainWindows(std::vector<int> lengths) : lengths_(std::move(lengths)) {}

  int count() const { return static_cast<int>(lengths_.size()); }
  double share_done(const ChainsState& state) const;
  // Keeps the chains' points as an iteration's draws. Gives whether that ended a window.
  bool record(ChainsState& state) const;

 private:
  std::vector<int> lengths_;
};

// The later half of each chain's draws in the latest window.
PointSet later_draws(const ChainsState& state);
// The covariance within chains, which a straggler does not inflate.
Matrix covariance_within(PointSet draws, int chains);

// Possible points to start from: the likelier of some draws from the prior, or if it cannot be
// drawn from, points about `centre`.
PointSet starting_points(Target& target, int chains, const Vector& centre, Generator generator);

struct MetropolisState : ChainsState {
  ChainProposal proposal;
  // In the latest window:
  AcceptanceCount all;
  AcceptanceCount independent;
};

// A random walk and an independence proposal, both from a Student t that is fitted in warm-up.
class MetropolisSampler final : public Stepwise<MetropolisState> {
 public:
  // The iterations are each chain's.
  MetropolisSampler(Target& target, int warmup, int iterations, Stream stream,
                    const Kernels& kernels);

  // Finds the bulk of the target by a few slice steps, and a first proposal from those.
  MetropolisState start(int chains, const Vector& centre);
  double share_done(const MetropolisState& state) const override {
    return windows_.share_done(state);
  }

 private:
  void step(MetropolisState& state) override;
  void tune(MetropolisState& state) const;
  bool warming_up(const MetropolisState& state) const {
    return state.window < windows_.count() - 1;
  }

  Target& target_;
  ChainWindows windows_;
  Stream stream_;
  const Kernels& kernels_;
};

}  // namespace reckon

#endif

// Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010): a Metropolis chain
// on a likelihood that may be a particle filter's estimate.
//
// Each chain learns its own proposal in warm-up, and may pick its number of particles. It shares
// nothing with the others, so it can run on any thread or worker.
#ifndef RECKON_INFER_PMMH_H
#define RECKON_INFER_PMMH_H

#include <vector>

#include "infer/metropolis.h"
#include "infer/rounds.h"

namespace reckon {

struct PmmhSettings {
  int warmup;
  bool tunes_particles;
};

struct PmmhChain {
  int index = 0;  // it names the chain's stream
  int step = 0;   // the iterations so far, with those of warm-up
  int steps = 0;
  int particles = 0;

  // The first step sets these.
  Population present;  // of one point
  ChainProposal proposal;

  AcceptanceCount independent;  // in warm-up
  double accepted = 0;          // after warm-up
  double illegal = 0;
  std::vector<double> draws;  // a point for each step, one after another
};

class PmmhSampler final : public Stepwise<PmmhChain> {
 public:
  PmmhSampler(Target& target, PmmhSettings settings, Stream stream, const Kernels& kernels)
      : target_(target), settings_(settings), stream_(stream), kernels_(kernels) {}

  double share_done(const PmmhChain& chain) const override {
    return static_cast<double>(chain.step) / chain.steps;
  }

 private:
  void step(PmmhChain& chain) override;
  void start(PmmhChain& chain, Generator generator);
  Population try_starts(int count, Generator& generator);
  void adapt_proposal(PmmhChain& chain, const ChainOutcome& outcome) const;
  void refit_proposal(PmmhChain& chain) const;
  void adapt_likelihood(PmmhChain& chain, Generator& generator);
  bool tunes_particles_at(int step) const;

  Target& target_;
  PmmhSettings settings_;
  Stream stream_;
  const Kernels& kernels_;
};

}  // namespace reckon

#endif

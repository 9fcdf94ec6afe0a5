// The Markov chains of a Bayesian fit. Each iteration is one of two moves:
//
// - a proposal from an approximation of the whole posterior, which carries the chain between modes,
//   and costs one evaluation for a nearly independent draw where the approximation is good;
// - a local move, which needs the approximation only for its scale: a random walk, or NUTS.
//
// With a random walk the likelihood may be a particle filter's estimate, which makes it particle
// marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010). With NUTS the target may be
// an approximation, and each draw then gets an importance weight from an unbiased estimate of the
// exact one (Vihola, Helske and Franks 2020).
//
// In warm-up a chain tunes both moves and their shares, and may pick its number of particles and
// whether to reuse their noise. It shares nothing with the others, so it can run on any thread or
// worker.
#ifndef RECKON_INFER_ADAPTIVE_CHAIN_H
#define RECKON_INFER_ADAPTIVE_CHAIN_H

#include <vector>

#include "infer/metropolis.h"
#include "infer/reused_noise.h"
#include "infer/rounds.h"

namespace reckon {

struct AdaptiveSettings {
  int warmup;
  bool uses_nuts;
  bool tunes_particles;
};

struct AdaptiveChain {
  int index = 0;  // from 1; it names the chain's stream, and the mode at which it starts
  int step = 0;   // the iterations so far, with those of warm-up
  int steps = 0;
  int particles = 0;
  ChainProposal proposal;  // before the first step, only its approximation counts

  Population present;           // of one point
  NoiseLabels noise;            // of that point's estimate
  AcceptanceCount independent;  // lately, in warm-up
  int warmup_divergences = 0;
  double accepted = 0;   // after warm-up
  double divergent = 0;  // after warm-up
  double illegal = 0;
  std::vector<double> draws;        // a point for each step, one after another
  std::vector<double> log_weights;  // for each step after warm-up, if there is an exact target
};

class AdaptiveSampler final : public Stepwise<AdaptiveChain> {
 public:
  // `exact` is null unless the target is an approximation of it. Both must outlive the sampler.
  AdaptiveSampler(Target& target, Target* exact, AdaptiveSettings settings, Stream stream,
                  const Kernels& kernels)
      : target_(target), exact_(exact), settings_(settings), stream_(stream), kernels_(kernels) {}

  double share_done(const AdaptiveChain& chain) const override {
    return static_cast<double>(chain.step) / chain.steps;
  }

 private:
  struct Move {
    bool independent = false;
    bool moved = false;
    double acceptance = 0;  // what the tuning of its step size reads
    bool illegal = false;
    bool divergent = false;
  };

  void step(AdaptiveChain& chain) override;
  void start(AdaptiveChain& chain, Generator generator);
  Move metropolis_move(AdaptiveChain& chain, bool independent, Generator& generator);
  Move nuts_move(AdaptiveChain& chain, Generator& generator);
  void weigh(AdaptiveChain& chain, bool moved, Generator& generator);

  void adapt_moves(AdaptiveChain& chain, const Move& move) const;
  double wanted_acceptance(const AdaptiveChain& chain) const;
  void refit_approximation(AdaptiveChain& chain) const;
  double earned_share(const AdaptiveChain& chain) const;
  void adapt_likelihood(AdaptiveChain& chain, Generator& generator);
  void tune_particles(AdaptiveChain& chain, Generator& generator);
  void use_noise(const AdaptiveChain& chain, const NoiseLabels& labels);
  bool tunes_particles_at(int step) const;

  Target& target_;
  Target* exact_;
  AdaptiveSettings settings_;
  Stream stream_;
  const Kernels& kernels_;
};

}  // namespace reckon

#endif

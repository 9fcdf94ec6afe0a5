// The Metropolis-Hastings kernel of every sampler: chains side by side, one chain on a noisy
// likelihood, and the moves of a tempered population.
//
// A point keeps the log density with which it was accepted. That makes the kernel exact for a noisy
// likelihood too, if the noise leaves it unbiased (Andrieu and Roberts 2009).
#ifndef RECKON_INFER_METROPOLIS_H
#define RECKON_INFER_METROPOLIS_H

#include <cmath>
#include <vector>

#include "infer/mixture.h"

namespace reckon {

// Points with their log densities: the present places of some chains, or a sample.
struct Population {
  PointSet points;
  LogDensities densities;

  int count() const { return point_count(points); }
  Population select(const std::vector<int>& rows) const;
};

// The prior, times the likelihood of the first `whole_times` times, times the likelihood of the
// next time to a power.
struct Tempering {
  int whole_times;
  double power = 0;

  double log_density(const LogDensities& densities, Index point) const;
};

// One for each point of a population.
struct Proposals {
  PointSet points;
  Vector log_hastings_ratios;
};

Proposals propose_independently(const PointSet& from, const Mixture& mixture, Generator& generator);
// An autoregressive step that leaves the mixture as it is: the preconditioned Crank-Nicolson
// proposal (Cotter and others 2013), for Student t components with equal degrees of freedom. A
// point keeps its whitened place when it passes from one component to another.
Proposals propose_autoregressively(const PointSet& from, const Mixture& mixture, double correlation,
                                   Generator& generator);
// Normal steps with the mixture's scale matrices, each times its point's step size.
Proposals propose_random_walk(const PointSet& from, const Mixture& mixture,
                              const Vector& step_sizes, Generator& generator);

struct MetropolisOutcome {
  std::vector<int> accepted;  // the points that moved
  int illegal = 0;            // the proposals at which the model was illegal
  Vector log_densities;       // of the target, at each proposal
  std::vector<double> rises;  // in the log density, for each point that moved
};

// Moves each point to its proposal, or leaves it. A noisy target gets a stream for each proposal.
MetropolisOutcome metropolis_step(Target& target, Tempering tempering, Population& population,
                                  const Proposals& proposals, const std::vector<Stream>& streams,
                                  Generator& generator);

// Counts proposals.
struct AcceptanceCount {
  double accepted = 0;
  double proposed = 0;

  void add(const MetropolisOutcome& outcome, int proposals) {
    accepted += static_cast<double>(outcome.accepted.size());
    proposed += proposals;
  }
  double rate() const { return proposed > 0 ? accepted / proposed : 0; }
};

// What chains learn in warm-up. Each iteration is an independence proposal from the approximation,
// or else a random walk with its scale matrix.
struct ChainProposal {
  Mixture approximation;
  double step_size = 1;
  double independence_share = 0;
  // Below 1, an autoregressive proposal with this much new noise stands in for the independent one.
  double global_step = 1;

  double correlation() const { return std::sqrt(1 - global_step * global_step); }
};

// Moves some chains on the whole of the target, by one of those two kinds of proposal.
MetropolisOutcome move_chains(Target& target, Population& chains, const ChainProposal& proposal,
                              bool independent, Generator& generator);

struct ChainOutcome : MetropolisOutcome {
  bool independent = false;  // whether it was an independence proposal
};

// The same, with the kind picked by its share.
ChainOutcome step_chains(Target& target, Population& chains, const ChainProposal& proposal,
                         Generator& generator);

// The best step size of a random walk on a normal target (Roberts, Gelman and Gilks 1997).
inline double optimal_step_size(int dimension) { return 2.38 / std::sqrt(dimension); }

}  // namespace reckon

#endif

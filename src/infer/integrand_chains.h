// Markov chains on standard normal noise, whose density is that of the noise times the size of an
// integrand. That is the best proposal for importance sampling, so they show where a proposal falls
// short, and what to put there.
#ifndef RECKON_INFER_INTEGRAND_CHAINS_H
#define RECKON_INFER_INTEGRAND_CHAINS_H

#include <functional>

#include "infer/mixture.h"

namespace reckon {

// The log of the integrand's size at each row of noise, which is finite or -Inf.
using LogSize = std::function<Vector(const PointSet& noise)>;

struct ChainDraws {
  int chains = 0;  // 0 if the integrand was 0 at every point tried
  PointSet noise;  // a row for each chain, at one kept step after another
  Vector log_sizes;
};

struct ExplorationSize {
  int tries;  // for starts, at each of a few widths and from the proposal
  int chains;
  int steps;
};

ChainDraws explore_integrand(const LogSize& log_size, const Mixture& proposal, ExplorationSize size,
                             Generator& generator);

// A normal distribution as wide as the noise, for each direction in which some chains lie.
Mixture direction_components(const ChainDraws& draws);

}  // namespace reckon

#endif

// The variance of a block filter's log-likelihood, by batch means over runs of particles.
//
// Each block's families miss the error that passes between coupled blocks. But children keep their
// parents' order in every block, so distant runs of particles are nearly independent, and the
// log-likelihood varies as the weight that all the blocks give to a run does.
#ifndef RECKON_ESTIMATE_RUN_VARIANCE_H
#define RECKON_ESTIMATE_RUN_VARIANCE_H

#include <cstdint>
#include <vector>

#include "core/weights.h"

namespace reckon {

// The last particle of each of `count` runs of nearly equal length.
std::vector<std::int32_t> equal_runs(int particles, int count);

// Plain data. A run's excess is its weight less its share of the particles.
struct RunVariance {
  std::vector<std::int32_t> last;
  std::vector<double> earlier;  // each run's excesses over the blocks and, discounted, the times
  double total = 0;

  static RunVariance start(int particles);

  int runs() const { return static_cast<int>(last.size()); }
  // Writes each run's excess under one block's weights, which must be tabulated.
  void write_excesses(const Weights& weights, double* out) const;
  // Takes in one time's excesses, by block and run.
  void add(const std::vector<double>& excesses);
};

}  // namespace reckon

#endif

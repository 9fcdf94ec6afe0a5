// Estimates of a density from weighted draws.
#ifndef RECKON_FILTER_GRID_DENSITY_H
#define RECKON_FILTER_GRID_DENSITY_H

#include <vector>

namespace reckon {

struct DensityEstimate {
  double density;
  double variance;
};

// A path's end, its Malliavin weight H, for which E f'(X) = E f(X) H, and its share of the sample.
struct WeightedPath {
  double x;
  double malliavin;
  double share;
};

// The estimator of Pequito (2010), with the localisation exp(-|X - x| / r) and the control variate
// that have the least variance. `at` must be increasing.
std::vector<DensityEstimate> malliavin_density(const std::vector<WeightedPath>& paths,
                                               const std::vector<double>& at);

// With a normal kernel, from equally weighted draws.
std::vector<DensityEstimate> kernel_density(std::vector<double> draws, double bandwidth,
                                            const std::vector<double>& at);

}  // namespace reckon

#endif

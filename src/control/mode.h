// The highest point of a weighted cloud's density.
#ifndef RECKON_CONTROL_MODE_H
#define RECKON_CONTROL_MODE_H

#include <vector>

#include "control/estimate.h"

namespace reckon {

// Climbs a kernel estimate from several starts. Silverman's bandwidth blurs narrow peaks and pulls
// a ring's ridge inwards, so each climb goes on with narrower kernels while the density keeps
// rising.
std::vector<double> find_mode(const std::vector<const double*>& columns,
                              const std::vector<Location>& locations, const Weights& weights);

}  // namespace reckon

#endif

// Finds the maximum of a likelihood with no noise, whatever the units of its parameters.
//
// Each round measures the scale of every coordinate, and runs BFGS in those units. Once that gains
// nothing, it scans any coordinate that is not plainly quadratic, and profiles any direction with
// little curvature. If one of those finds a higher point, the rounds go on from there.
#ifndef RECKON_INFER_MLE_CLIMB_H
#define RECKON_INFER_MLE_CLIMB_H

#include <vector>

#include "infer/mle/search.h"

namespace reckon {

// Takes one round, and gives whether that was the last. The search then has its `root`, `findings`
// and `converged`. Its `loglik` is the value at its point after every round.
bool climb_round(Target& target, const std::vector<Link>& links, Search& search);

}  // namespace reckon

#endif

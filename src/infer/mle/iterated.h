// The passes of iterated filtering, with their perturbations set from the likelihood itself.
#ifndef RECKON_INFER_MLE_ITERATED_H
#define RECKON_INFER_MLE_ITERATED_H

#include <vector>

#include "infer/mle/search.h"
#include "infer/mle/swarm.h"

namespace reckon {

struct IteratedSettings {
  int passes = 0;
  // For each coordinate, the sd of each random step in the first pass; NaN to have it measured.
  Vector perturb;
  // The share of that which is left after 50 passes; NaN to suit the number of passes.
  double cooling = kNaN;
};

// Takes one pass, and gives whether that was the last. The search's point is then the best of its
// start and of the swarm's late means, as the target tells them apart.
bool iterated_pass(SwarmFilter& filter, Target& target, const std::vector<Link>& links,
                   const IteratedSettings& settings, Stream stream, Search& search);

struct SwarmShape {
  int particles;
  Vector steps;  // how many random steps each coordinate takes in a pass
};

// The parts of that before and after the filter runs. The first gives the sd of each random step.
Vector begin_pass(Target& target, const std::vector<Link>& links, const IteratedSettings& settings,
                  const SwarmShape& shape, Stream stream, Search& search);
bool end_pass(Target& target, const IteratedSettings& settings, double loglik, Stream stream,
              Search& search);

}  // namespace reckon

#endif

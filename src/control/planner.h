// Chooses the inputs of least expected loss over a horizon.
//
// A plan is first made as if nothing more would be seen. Its first inputs are then searched again,
// less what the next row is expected to save: for each of some possible rows, the later inputs are
// planned anew under the reweighted futures, with the loss taken as quadratic in them.
#ifndef RECKON_CONTROL_PLANNER_H
#define RECKON_CONTROL_PLANNER_H

#include <memory>
#include <vector>

#include "control/futures.h"
#include "control/policy.h"

namespace reckon {

struct PlanOptions {
  int horizon;
  std::vector<FollowedState> targets;  // for each input; its column may be -1
  std::vector<Range> bounds;
};

// `setting` is of the model that draws its observations, and `score` gives their log density
// first. Deciding throws Breakdown if the loss has no minimum, or is nowhere a number.
std::unique_ptr<Policy> make_planner(const Setting& setting, Timetable& timetable, Stage& loss,
                                     Stage& score, PlanOptions options);

}  // namespace reckon

#endif

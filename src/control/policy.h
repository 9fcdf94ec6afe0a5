// Rules that choose the next inputs from a filter's estimate.
#ifndef RECKON_CONTROL_POLICY_H
#define RECKON_CONTROL_POLICY_H

#include <vector>

#include "control/estimate.h"

namespace reckon {

class Policy {
 public:
  virtual ~Policy() = default;
  // Replaces the last `inputs` by those for a time. Before the first, the estimate is from `init`.
  // Gives false if no input could meet its constraints.
  virtual bool decide(FilterEstimate& estimate, int time, Stream stream, double* inputs) = 0;

  // What it carries from one decision to the next, as plain data.
  virtual std::vector<double> memory() const { return {}; }
  // Goes on from that; with none, or any that does not fit, it starts afresh.
  virtual void remember(const std::vector<double>& /*memory*/) {}
};

// The state that an input follows.
struct FollowedState {
  int column = -1;  // -1 for none
  bool angle = false;
};

}  // namespace reckon

#endif

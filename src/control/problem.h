// What a policy that looks ahead is to do.
#ifndef RECKON_CONTROL_PROBLEM_H
#define RECKON_CONTROL_PROBLEM_H

#include <algorithm>
#include <cstdint>
#include <vector>

#include "control/open_schedule.h"
#include "core/transforms.h"
#include "filter/particle/parts.h"

namespace reckon {

// The outputs of a stage of costs. Each constraint has a margin, which is positive where it is
// broken.
enum CostOutput : std::uint8_t { kLoss, kTerminalLoss, kFirstMargin };

// All that it refers to must outlive the policy.
struct ControlProblem {
  Setting setting;  // of the model that draws its observed variables into its last columns
  OpenSchedule& schedule;
  Stage& costs;  // reads those columns and a row
  int horizon = 1;
  double discount = 1;
  std::vector<Range> bounds{};  // for each input
  double risk = 0;
  // For each constraint, the rows that pass before an input can change its margin.
  std::vector<int> delays{};

  int inputs() const { return schedule.inputs(); }
  int constraints() const { return static_cast<int>(delays.size()); }
  // The horizon, as far as the schedule reaches.
  int rows_from(int time) const { return std::min(horizon, schedule.times() - time); }
};

// Divides a horizon among at most `most` moves of the inputs, each held longer than the last, and
// gives their lengths. That keeps the cost of a search in proportion to the horizon.
std::vector<int> move_lengths(int horizon, int most);

}  // namespace reckon

#endif

// A schedule whose chosen inputs and data are filled in as a loop runs. Each time has one row.
#ifndef RECKON_CONTROL_OPEN_SCHEDULE_H
#define RECKON_CONTROL_OPEN_SCHEDULE_H

#include <array>
#include <vector>

#include "core/noise.h"
#include "model/schedule.h"

namespace reckon {

// Where a block's step inputs hold a chosen input, as it was `lag` rows ago, or in `step` that many
// sub-steps ago.
struct InputSlot {
  int position;
  int input;
  int lag;
};

struct Slots {
  int inputs = 0;
  std::array<std::vector<InputSlot>, 3> by_block;
  std::vector<int> data;  // in a row's step inputs; -1 for nowhere

  const std::vector<InputSlot>& of(Block block) const { return by_block[static_cast<int>(block)]; }
};

// How many rows ago the input was set that a sub-step reads with a lag, if each row has `steps`.
inline int rows_back(int lag, int substep, int steps) {
  return lag <= substep ? 0 : (lag - substep + steps - 1) / steps;
}

class OpenSchedule {
 public:
  // Copies the schedule. `earlier` has the inputs of any rows before it, the latest first; those
  // before that are 0.
  OpenSchedule(const Schedule& schedule, Slots slots, bool started, std::vector<double> earlier);
  OpenSchedule(const OpenSchedule&) = delete;
  OpenSchedule& operator=(const OpenSchedule&) = delete;

  const Schedule& schedule() const { return schedule_; }
  const Slots& slots() const { return slots_; }
  int times() const { return static_cast<int>(intervals_.size()); }
  int inputs() const { return slots_.inputs; }
  int observed() const { return static_cast<int>(slots_.data.size()); }
  const Interval& interval(int time) const { return intervals_[time]; }
  const double* row(int time) const { return schedule_.rows[time]; }
  // As it was last set. The time may be before the schedule.
  double input(int time, int input) const;
  // The step inputs of a time that no policy or plant sets. Times that agree in these are alike.
  std::vector<double> conditions(int time) const;

  // The earlier times' must have been set.
  void set_inputs(int time, const double* inputs);
  // Null makes them all missing.
  void set_data(int time, const double* data);

 private:
  double* record(Block block, int index);
  int time_of_step(int step) const;

  Schedule schedule_;
  Slots slots_;
  std::array<std::vector<double>, 3> records_;
  std::vector<double> data_;
  std::vector<bool> unscored_;  // data that only start the lags of an observation
  std::vector<Interval> intervals_;
  std::vector<int> step_times_;
  std::vector<double> earlier_;
  std::vector<double> inputs_;
};

}  // namespace reckon

#endif

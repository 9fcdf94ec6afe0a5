// A schedule whose inputs and data are filled in as a loop runs.
#ifndef RECKON_CONTROL_TIMETABLE_H
#define RECKON_CONTROL_TIMETABLE_H

#include <array>
#include <vector>

#include "filter/particle/parts.h"

namespace reckon {

// Where a block's records hold each chosen input, and each datum; -1 for nowhere.
struct Slots {
  std::array<std::vector<int>, 3> inputs;
  std::vector<int> data;
};

class Timetable {
 public:
  // Copies the schedule's step inputs. Each time must have one row.
  Timetable(const Schedule& schedule, Slots slots, bool started);
  Timetable(const Timetable&) = delete;
  Timetable& operator=(const Timetable&) = delete;

  const Schedule& schedule() const { return schedule_; }
  int times() const { return static_cast<int>(legs_.size()); }
  int inputs() const { return static_cast<int>(slots_.inputs[0].size()); }
  int observed() const { return static_cast<int>(slots_.data.size()); }
  const Interval& interval(int visit) const { return legs_[visit]; }
  const double* row(int visit) const { return schedule_.rows[visit]; }

  void set_inputs(int visit, const double* inputs);
  // Null makes them all missing.
  void set_data(int visit, const double* data);

 private:
  Schedule schedule_;
  Slots slots_;
  std::array<std::vector<double>, 3> records_;
  std::vector<Interval> legs_;
};

}  // namespace reckon

#endif

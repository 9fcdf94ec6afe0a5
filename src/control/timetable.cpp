#include "control/timetable.h"

#include <utility>

#include "core/errors.h"

namespace reckon {

Timetable::Timetable(const Schedule& schedule, Slots slots, bool started)
    : schedule_(schedule), slots_(std::move(slots)) {
  StepInputs* const blocks[] = {&schedule_.start, &schedule_.steps, &schedule_.rows};
  for (int b = 0; b < 3; ++b) {
    StepInputs& records = *blocks[b];
    records_[b].assign(records.data, records[records.count]);
    records.data = records_[b].data();
    ensure(static_cast<int>(slots_.inputs[b].size()) == inputs(), "the inputs are ragged");
    for (const int slot : slots_.inputs[b]) ensure(slot < records.width, "no such input");
  }
  for (const int slot : slots_.data) ensure(slot < schedule.rows.width, "no such datum");
  Position at;
  while (at.time < schedule.times) {
    const Extent extent = schedule.extent(at.time);
    ensure(extent.rows == 1, "a time of a loop needs one row");
    legs_.push_back({at, extent, !started && at.time == 0});
    at = {at.time + 1, at.step + extent.steps, at.row + 1};
  }
}

void Timetable::set_inputs(int visit, const double* inputs) {
  const Interval& interval = legs_[visit];
  const auto write = [&](int block, std::size_t record, int width) {
    for (int j = 0; j < this->inputs(); ++j) {
      const int slot = slots_.inputs[block][j];
      if (slot >= 0) records_[block][record * width + slot] = inputs[j];
    }
  };
  if (interval.starts) write(0, 0, 0);
  for (int i = 0; i < interval.extent.steps; ++i)
    write(1, interval.from.step + i, schedule_.steps.width);
  write(2, visit, schedule_.rows.width);
}

void Timetable::set_data(int visit, const double* data) {
  double* row = records_[2].data() + static_cast<std::size_t>(visit) * schedule_.rows.width;
  for (int j = 0; j < observed(); ++j) {
    if (slots_.data[j] >= 0) row[slots_.data[j]] = data != nullptr ? data[j] : kNaN;
  }
}

}  // namespace reckon

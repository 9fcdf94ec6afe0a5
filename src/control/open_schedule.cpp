#include "control/open_schedule.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/constants.h"
#include "core/errors.h"

namespace reckon {

OpenSchedule::OpenSchedule(const Schedule& schedule, Slots slots, bool started,
                           std::vector<double> earlier)
    : schedule_(schedule), slots_(std::move(slots)), earlier_(std::move(earlier)) {
  StepInputs* const blocks[] = {&schedule_.start, &schedule_.steps, &schedule_.rows};
  for (int block = 0; block < 3; ++block) {
    StepInputs& records = *blocks[block];
    records_[block].assign(records.data, records[records.count]);
    records.data = records_[block].data();
    for (const InputSlot& slot : slots_.by_block[block]) {
      ensure(slot.position < records.width && slot.input < inputs(), "no such input");
    }
  }
  for (const int slot : slots_.data) ensure(slot < schedule.rows.width, "no such datum");
  if (schedule.data.width > 0) {
    ensure(schedule.data.width == observed(), "the data do not match the observed variables");
    data_.assign(schedule.data.data, schedule.data[schedule.data.count]);
    for (const double datum : data_) unscored_.push_back(std::isnan(datum));
    schedule_.data.data = data_.data();
  }

  Position at;
  while (at.time < schedule.times) {
    const Extent extent = schedule.extent(at.time);
    ensure(extent.rows == 1, "a time of a loop needs one row");
    intervals_.push_back({at, extent, !started && at.time == 0});
    step_times_.insert(step_times_.end(), extent.steps, at.time);
    at = {at.time + 1, at.step + extent.steps, at.row + 1};
  }
  inputs_.resize(static_cast<std::size_t>(times()) * inputs());
}

double OpenSchedule::input(int time, int input) const {
  if (time >= 0) return inputs_[static_cast<std::size_t>(time) * inputs() + input];
  const std::size_t index = static_cast<std::size_t>(-time - 1) * inputs() + input;
  return index < earlier_.size() ? earlier_[index] : 0;
}

double* OpenSchedule::record(Block block, int index) {
  const int widths[] = {schedule_.start.width, schedule_.steps.width, schedule_.rows.width};
  const auto which = static_cast<int>(block);
  return records_[which].data() + static_cast<std::size_t>(index) * widths[which];
}

// The rows before the schedule are taken to have as many steps as its first that has any.
int OpenSchedule::time_of_step(int step) const {
  if (step >= 0) return step_times_[step];
  const int steps = intervals_[step_times_.front()].extent.steps;
  return -rows_back(-step, 0, steps);
}

std::vector<double> OpenSchedule::conditions(int time) const {
  const Interval& own = intervals_[time];
  std::vector<double> values(row(time), row(time + 1));
  for (const InputSlot& slot : slots_.of(Block::observe)) values[slot.position] = 0;
  for (const int slot : slots_.data) {
    if (slot >= 0) values[slot] = 0;
  }
  for (int step = own.from.step; step < own.from.step + own.extent.steps; ++step) {
    const std::size_t first = values.size();
    values.insert(values.end(), schedule_.steps[step], schedule_.steps[step + 1]);
    for (const InputSlot& slot : slots_.of(Block::step)) values[first + slot.position] = 0;
  }
  values.push_back(own.extent.steps);
  return values;
}

void OpenSchedule::set_inputs(int time, const double* values) {
  std::copy_n(values, inputs(), &inputs_[static_cast<std::size_t>(time) * inputs()]);
  const auto fill_row = [&](Block block, double* step_inputs) {
    for (const InputSlot& slot : slots_.of(block)) {
      step_inputs[slot.position] = input(time - slot.lag, slot.input);
    }
  };
  const Interval& own = intervals_[time];
  if (own.starts) fill_row(Block::init, record(Block::init, 0));
  fill_row(Block::observe, record(Block::observe, time));
  for (int step = own.from.step; step < own.from.step + own.extent.steps; ++step) {
    double* step_inputs = record(Block::step, step);
    for (const InputSlot& slot : slots_.of(Block::step)) {
      step_inputs[slot.position] = input(time_of_step(step - slot.lag), slot.input);
    }
  }
}

void OpenSchedule::set_data(int time, const double* data) {
  double* step_inputs = record(Block::observe, time);
  const std::size_t first = static_cast<std::size_t>(time) * observed();
  for (int j = 0; j < observed(); ++j) {
    const double datum = data != nullptr ? data[j] : kNaN;
    if (slots_.data[j] >= 0) step_inputs[slots_.data[j]] = datum;
    if (!data_.empty() && !unscored_[first + j]) data_[first + j] = datum;
  }
}

}  // namespace reckon

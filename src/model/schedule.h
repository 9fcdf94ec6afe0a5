// The times of one series: the steps that lead to each, and the rows of data that belong to it.
// These are views, so they are cheap to copy, and the arrays must outlive them.
#ifndef RECKON_MODEL_SCHEDULE_H
#define RECKON_MODEL_SCHEDULE_H

#include <cstdint>

namespace reckon {

// The values that all particles share in a run of a block, such as the time, the inputs and the
// data. There is one record of `width` values for each step or row.
struct StepInputs {
  const double* data = nullptr;
  int width = 0;
  int count = 0;

  const double* operator[](std::int64_t record) const { return data + record * width; }
};

// The numbers of steps and rows of one observation time.
struct Extent {
  int steps;
  int rows;
};

struct Schedule {
  StepInputs start;  // one record, for `init`
  StepInputs steps;
  StepInputs rows;
  StepInputs data;  // each row's observed values, NaN if missing, for filters that do not score
  int times = 0;
  const int* steps_per_time = nullptr;
  const int* rows_per_time = nullptr;
  const int* skipped = nullptr;

  Extent extent(int time) const { return {steps_per_time[time], rows_per_time[time]}; }
  // Whether a row has nothing to score or to carry forward.
  bool skips(int row) const { return skipped[row] != 0; }
  // A rough measure of the cost of going through it.
  double work() const { return 1.0 + steps.count + rows.count; }
};

// How far a run has got through its schedule.
struct Position {
  int time = 0;
  int step = 0;
  int row = 0;
};

// The stretch of a schedule from one observation time to the next.
struct Interval {
  Position from;
  Extent extent;
  bool starts;  // it begins with `init`

  // The first row with something to score, or -1.
  int first_row(const Schedule& schedule) const {
    for (int row = from.row; row < from.row + extent.rows; ++row) {
      if (!schedule.skips(row)) return row;
    }
    return -1;
  }
};

}  // namespace reckon

#endif

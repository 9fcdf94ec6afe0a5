// Writes the step inputs of one series: the values that all particles share in `init`, in each
// step and in each row. Each block's go in a matrix with a column for each time that it is run.
#ifndef RECKON_MODEL_STEP_INPUTS_H
#define RECKON_MODEL_STEP_INPUTS_H

#include <vector>

#include "model/substeps.h"

namespace reckon {

// Where one step input comes from.
struct InputSource {
  enum class Kind { time, dt, reset, column, constant };

  Kind kind;
  int reset = 0;                   // for `reset`, which of the timeline's
  const double* column = nullptr;  // for `column`, a value for each row of all the series
  double constant = 0;
};

using InputSources = std::vector<InputSource>;

// One series, with its steps laid out.
struct SteppedSeries {
  StepRule rule;
  Timeline timeline;
  std::vector<SubStep> steps;
  // Observation time `i` has the rows from `first_rows[i]` up to `first_rows[i + 1]`.
  const int* first_rows;
  bool continues;       // its `start` is an earlier observation time
  bool reads_at_begin;  // a step's `t` is its beginning, as in `flow`, and not its end

  double step_time(const SubStep& step) const { return reads_at_begin ? step.begin : step.end; }
};

void write_init_inputs(const InputSources& sources, const SteppedSeries& series, double* out);
void write_step_inputs(const InputSources& sources, const SteppedSeries& series, double* out);
void write_row_inputs(const InputSources& sources, const SteppedSeries& series, double* out);

}  // namespace reckon

#endif

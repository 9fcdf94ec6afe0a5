#include "model/step_inputs.h"

namespace reckon {
namespace {

double input_value(const InputSource& source, double t, double dt, int row) {
  if (source.kind == InputSource::Kind::time) return t;
  if (source.kind == InputSource::Kind::dt) return dt;
  if (source.kind == InputSource::Kind::column) return source.column[row];
  return source.constant;
}

// Whether a counter is set to zero before a step.
bool is_reset(const Reset& reset, const SteppedSeries& series, const SubStep& step, bool leaves) {
  if (!reset.is_periodic()) return leaves;
  const double error = series.rule.time_error;
  return reset.periods_reached(step.end, error) > reset.periods_reached(step.begin, error);
}

}  // namespace

void write_init_inputs(const InputSources& sources, const SteppedSeries& series, double* out) {
  for (const InputSource& source : sources) {
    const double value =
        input_value(source, series.timeline.start, series.rule.dt, series.first_rows[0]);
    *out++ = series.continues ? 0 : value;
  }
}

void write_step_inputs(const InputSources& sources, const SteppedSeries& series, double* out) {
  // The first step from `t0` leaves no observation time.
  int previous_time = series.continues ? -1 : 0;
  for (const SubStep& step : series.steps) {
    const bool leaves_observation = step.time != previous_time;
    previous_time = step.time;
    for (const InputSource& source : sources) {
      if (source.kind == InputSource::Kind::reset) {
        *out++ = is_reset(series.timeline.resets[source.reset], series, step, leaves_observation);
      } else {
        *out++ = input_value(source, series.step_time(step), step.dt, series.first_rows[step.time]);
      }
    }
  }
}

void write_row_inputs(const InputSources& sources, const SteppedSeries& series, double* out) {
  for (int time = 0; time < series.timeline.count; ++time) {
    const double t = series.timeline.times[time];
    for (int row = series.first_rows[time]; row < series.first_rows[time + 1]; ++row) {
      for (const InputSource& source : sources)
        *out++ = input_value(source, t, series.rule.dt, row);
    }
  }
}

}  // namespace reckon

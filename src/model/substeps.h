// Cuts the intervals between a series' observation times into the steps that a model takes.
// It takes times on the model's own scale, in order, and keeps nothing.
#ifndef RECKON_MODEL_SUBSTEPS_H
#define RECKON_MODEL_SUBSTEPS_H

#include <vector>

namespace reckon {

enum class Stepping {
  whole_steps,  // an interval is a whole number of steps of `dt`
  one_step,     // an interval is one step, however long
  sub_steps     // an interval is cut into equal sub-steps of at most `dt`
};

struct StepRule {
  Stepping stepping;
  double dt;
  double time_error;  // how far floating-point rounding may have moved an interval's length
};

// When a counter is set to zero: every `period` from `origin`, or after each observation time if
// `period` is NaN.
struct Reset {
  double period;
  double origin;

  bool is_periodic() const;
  // The number of periods from the origin to `t`, rounded up.
  double periods_reached(double t, double time_error) const;
};

// The observation times of one series. It does not own them.
struct Timeline {
  double start;  // the time of the states that the first step moves
  const double* times;
  int count;
  std::vector<Reset> resets;
  std::vector<double> stops;  // further times at which a sub-step must end, in order

  double before(int time) const { return time == 0 ? start : times[time - 1]; }
};

struct SubStep {
  double begin;
  double end;
  double dt;
  int time;  // the observation time that it leads to
};

// The steps into one observation time, counted without laying them out, so that a limit can be
// checked first. NaN if whole steps do not fit. Periodic resets and stops add to the count.
double count_steps(const StepRule& rule, const Timeline& timeline, int time);

// Sub-steps also stop wherever a counter's period ends, and at the timeline's `stops`.
std::vector<SubStep> lay_out_steps(const StepRule& rule, const Timeline& timeline);

}  // namespace reckon

#endif

#include "model/substeps.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "core/errors.h"

namespace reckon {
namespace {

// The share of a sub-step or period that is put down to the arithmetic that made the times.
constexpr double kArithmeticSlack = 1e-9;
// The share of a whole step by which a time may be off, as when it was saved with seven digits.
constexpr double kWholeStepSlack = 1e-4;

double steps_over(const StepRule& rule, double length) {
  if (length <= 0) return 0;
  if (rule.stepping == Stepping::one_step || (length == rule.dt && std::isfinite(length))) return 1;
  const double ratio = length / rule.dt;
  if (std::isinf(ratio)) return ratio;
  const double nearest = std::round(ratio);
  const double excess = std::abs(ratio - nearest) - rule.time_error / rule.dt;
  if (rule.stepping == Stepping::whole_steps) {
    const bool fits = nearest >= 1 && excess < kWholeStepSlack;
    return fits ? nearest : std::numeric_limits<double>::quiet_NaN();
  }
  return std::max(excess < kArithmeticSlack ? nearest : std::ceil(ratio), 1.0);
}

// The first time after `from` at which a sub-step must end: a period's end, a stop, or else `to`.
double next_stop(const StepRule& rule, const Timeline& timeline, double from, double to) {
  if (rule.stepping != Stepping::sub_steps) return to;
  double stop = to;
  for (const Reset& reset : timeline.resets) {
    if (!reset.is_periodic()) continue;
    const double margin = kArithmeticSlack * reset.period + rule.time_error;
    const double periods = std::floor((from + margin - reset.origin) / reset.period) + 1;
    const double period_end = reset.origin + reset.period * periods;
    if (period_end > from && period_end < stop - margin) stop = period_end;
  }
  const double margin = kArithmeticSlack * std::min(to - from, 1.0) + rule.time_error;
  const auto next = std::upper_bound(timeline.stops.begin(), timeline.stops.end(), from + margin);
  return next != timeline.stops.end() && *next < stop - margin ? *next : stop;
}

void add_equal_steps(const StepRule& rule, double from, double to, int time,
                     std::vector<SubStep>& steps) {
  const double needed = steps_over(rule, to - from);
  ensure(needed <= std::numeric_limits<int>::max(), "the steps do not fit the times");
  const int count = static_cast<int>(needed);
  const double length = (to - from) / count;
  const double dt = rule.stepping == Stepping::sub_steps ? length : rule.dt;
  double begin = from;
  // Counting back from `to` makes the last step end exactly there.
  for (int left = count - 1; left >= 0; --left) {
    const double end = to - left * length;
    steps.push_back({begin, end, dt, time});
    begin = end;
  }
}

}  // namespace

bool Reset::is_periodic() const { return !std::isnan(period); }

double Reset::periods_reached(double t, double time_error) const {
  return std::ceil((t - origin - time_error) / period - kArithmeticSlack);
}

double count_steps(const StepRule& rule, const Timeline& timeline, int time) {
  const double length = timeline.times[time] - timeline.before(time);
  double count = steps_over(rule, length);
  if (rule.stepping != Stepping::sub_steps) return count;
  for (const Reset& reset : timeline.resets) {
    if (!reset.is_periodic()) continue;
    const double whole_periods = std::floor(length / reset.period);
    if (whole_periods > 0) count = std::max(count, whole_periods * steps_over(rule, reset.period));
  }
  return count;
}

std::vector<SubStep> lay_out_steps(const StepRule& rule, const Timeline& timeline) {
  std::vector<SubStep> steps;
  steps.reserve(timeline.count);
  for (int time = 0; time < timeline.count; ++time) {
    const double to = timeline.times[time];
    double from = timeline.before(time);
    while (from < to) {
      const double stop = next_stop(rule, timeline, from, to);
      add_equal_steps(rule, from, stop, time, steps);
      from = stop;
    }
  }
  return steps;
}

}  // namespace reckon

// The steps and step inputs of all the series in a call. R/data-schedule.R describes the request
// and the schedules. This runs for every `update()`, so it uses R's own cheap accessors.
#include "model/substeps.h"

#include <Rcpp.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <initializer_list>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "bind/routine.h"
#include "core/errors.h"
#include "model/step_inputs.h"

namespace reckon::bind::schedules {
namespace {

using Protected = Rcpp::Shield<SEXP>;

// An element of a list, of this type and, unless `length` is negative, this length.
SEXP element(SEXP list, const char* name, int type, R_xlen_t length = -1) {
  ensure(TYPEOF(list) == VECSXP, "the times are not in a list");
  SEXP names = Rf_getAttrib(list, R_NamesSymbol);
  SEXP found = R_NilValue;
  for (R_xlen_t i = 0; i < Rf_xlength(names) && found == R_NilValue; ++i) {
    if (std::strcmp(CHAR(STRING_ELT(names, i)), name) == 0) found = VECTOR_ELT(list, i);
  }
  if (found == R_NilValue && length <= 0) return found;
  ensure(TYPEOF(found) == type, "the times or their settings have the wrong type");
  ensure(length < 0 || Rf_xlength(found) == length, "the times or their settings do not match");
  return found;
}

bool is_set(SEXP list, const char* name) { return LOGICAL(element(list, name, LGLSXP, 1))[0] == 1; }

// From R's positions of the first members of some runs, the offsets of those and of the end.
std::vector<int> run_offsets(SEXP firsts, int total) {
  std::vector<int> offsets;
  offsets.reserve(Rf_length(firsts) + 1);
  for (int i = 0; i < Rf_length(firsts); ++i) offsets.push_back(INTEGER_ELT(firsts, i) - 1);
  offsets.push_back(total);
  ensure(offsets[0] == 0, "the first run of times or rows does not start at 1");
  for (std::size_t i = 1; i < offsets.size(); ++i) {
    ensure(offsets[i] > offsets[i - 1], "a series or a time has no rows");
  }
  return offsets;
}

// The observation times of all the series, one series after another.
class Timelines {
 public:
  explicit Timelines(SEXP request)
      : t_(element(request, "t", REALSXP)),
        first_times_(run_offsets(element(request, "first_times", INTSXP), Rf_length(t_))),
        starts_(element(request, "start_t", REALSXP, series())),
        errors_(element(request, "time_error", REALSXP, series())),
        periods_(element(request, "reset_periods", REALSXP)),
        origins_(element(request, "reset_origins", REALSXP, Rf_xlength(periods_) * series())),
        stops_(element(request, "stops", VECSXP)),
        dt_(REAL(element(request, "dt", REALSXP, 1))[0]) {
    const std::string_view name = CHAR(STRING_ELT(element(request, "stepping", STRSXP, 1), 0));
    if (name == "one step") stepping_ = Stepping::one_step;
    if (name == "sub-steps") stepping_ = Stepping::sub_steps;
    ensure(dt_ > 0, "the length of a step is not positive");
  }

  int series() const { return static_cast<int>(first_times_.size()) - 1; }
  int times() const { return first_times_.back(); }
  int first_time(int i) const { return first_times_[i]; }
  SEXP counters() const { return Rf_getAttrib(periods_, R_NamesSymbol); }
  StepRule rule(int i) const { return {stepping_, dt_, REAL(errors_)[i]}; }

  Timeline timeline(int i) const {
    const int first = first_times_[i];
    Timeline result{REAL(starts_)[i], REAL(t_) + first, first_times_[i + 1] - first, {}, {}};
    const R_xlen_t counters = Rf_xlength(periods_);
    for (R_xlen_t j = 0; j < counters; ++j) {
      result.resets.push_back({REAL(periods_)[j], REAL(origins_)[i * counters + j]});
    }
    if (i < Rf_length(stops_)) result.stops = Rcpp::as<std::vector<double>>(VECTOR_ELT(stops_, i));
    return result;
  }

 private:
  SEXP t_;
  std::vector<int> first_times_;
  SEXP starts_;
  SEXP errors_;
  SEXP periods_;
  SEXP origins_;
  SEXP stops_;  // NULL, or a vector for each series
  double dt_;
  Stepping stepping_ = Stepping::whole_steps;
};

std::string_view utf8_at(SEXP strings, int i) {
  return Rf_translateCharUTF8(STRING_ELT(strings, i));
}

using NamedColumns = std::unordered_map<std::string_view, const double*>;

NamedColumns as_named_columns(SEXP list, int rows) {
  NamedColumns columns;
  SEXP names = Rf_getAttrib(list, R_NamesSymbol);
  for (int j = 0; j < Rf_length(names); ++j) {
    SEXP column = VECTOR_ELT(list, j);
    ensure(Rf_isReal(column) && Rf_length(column) == rows, "a column does not match its rows");
    columns[utf8_at(names, j)] = REAL(column);
  }
  return columns;
}

// What a key such as "data:y" can name.
struct Sources {
  NamedColumns data;
  NamedColumns inputs;
  SEXP counters;

  // A key that names nothing here gives NA, which R may replace.
  InputSource find(std::string_view key) const {
    if (key == "t") return {InputSource::Kind::time};
    if (key == "dt") return {InputSource::Kind::dt};
    const std::string_view kind = key.substr(0, key.find(':'));
    const std::string_view name = key.substr(key.find(':') + 1);
    if (kind == "reset") {
      for (int j = 0; j < Rf_length(counters); ++j) {
        if (utf8_at(counters, j) == name) return {InputSource::Kind::reset, j};
      }
    } else if (kind == "data" || kind == "input") {
      const NamedColumns& columns = kind == "data" ? data : inputs;
      const auto found = columns.find(name);
      if (found != columns.end()) return {InputSource::Kind::column, 0, found->second};
    }
    return {InputSource::Kind::constant, 0, nullptr, NA_REAL};
  }

  InputSources of_block(SEXP step_inputs, const char* block) const {
    SEXP keys = element(step_inputs, block, STRSXP);
    InputSources sources;
    for (int i = 0; i < Rf_length(keys); ++i) sources.push_back(find(utf8_at(keys, i)));
    return sources;
  }
};

// What the schedules of all the series are filled from.
struct Contents {
  InputSources init;
  InputSources step;
  InputSources observe;
  NamedColumns data;
  bool skips_missing;
};

SEXP as_names(std::initializer_list<const char*> names) {
  Protected strings(Rf_allocVector(STRSXP, static_cast<R_xlen_t>(names.size())));
  R_xlen_t i = 0;
  for (const char* name : names) SET_STRING_ELT(strings, i++, Rf_mkChar(name));
  return strings;
}

// Adds the elements of a list in turn, and gives each to be written.
class ListWriter {
 public:
  explicit ListWriter(SEXP list) : list_(list) {}

  double* doubles(int length) { return REAL(add(Rf_allocVector(REALSXP, length))); }
  int* integers(int length) { return INTEGER(add(Rf_allocVector(INTSXP, length))); }
  int* flags(int length) { return LOGICAL(add(Rf_allocVector(LGLSXP, length))); }
  double* matrix(const InputSources& rows, int columns) {
    return REAL(add(Rf_allocMatrix(REALSXP, static_cast<int>(rows.size()), columns)));
  }

 private:
  SEXP add(SEXP value) { return SET_VECTOR_ELT(list_, next_++, value); }

  SEXP list_;
  R_xlen_t next_ = 0;
};

// In the order in which write_inputs(), write_steps() and write_rows() add them.
SEXP schedule_names() {
  return as_names({"start", "steps", "rows", "start_t", "step_t", "step_time_index",
                   "steps_per_time", "unstepped", "gaps", "first_rows", "rows_per_time",
                   "row_time_index", "skipped"});
}

int row_count(const SteppedSeries& series) {
  return series.first_rows[series.timeline.count] - series.first_rows[0];
}

void write_inputs(const SteppedSeries& series, const Contents& contents, ListWriter& out) {
  const int steps = static_cast<int>(series.steps.size());
  write_init_inputs(contents.init, series, out.matrix(contents.init, 1));
  write_step_inputs(contents.step, series, out.matrix(contents.step, steps));
  write_row_inputs(contents.observe, series, out.matrix(contents.observe, row_count(series)));
}

void write_steps(const SteppedSeries& series, bool has_stepped, ListWriter& out) {
  const int steps = static_cast<int>(series.steps.size());
  const int times = series.timeline.count;
  *out.doubles(1) = series.timeline.start;
  double* step_t = out.doubles(steps);
  int* time_index = out.integers(steps);
  int* steps_per_time = out.integers(times);
  std::fill_n(steps_per_time, times, 0);
  for (const SubStep& step : series.steps) {
    *step_t++ = series.step_time(step);
    *time_index++ = step.time + 1;
    ++steps_per_time[step.time];
  }
  int* unstepped = out.flags(times);
  double gaps = 0;
  for (int time = 0; time < times; ++time) {
    has_stepped = has_stepped || steps_per_time[time] > 0;
    unstepped[time] = !has_stepped;
    // Steps from `t0` to the first row are no gap.
    if (time > 0 || series.continues) gaps += std::max(steps_per_time[time] - 1, 0);
  }
  *out.doubles(1) = series.rule.stepping == Stepping::sub_steps ? 0 : gaps;
}

bool is_all_missing(const NamedColumns& data, int row) {
  return std::all_of(data.begin(), data.end(),
                     [row](const auto& column) { return std::isnan(column.second[row]); });
}

void write_rows(const SteppedSeries& series, const Contents& contents, ListWriter& out) {
  const int times = series.timeline.count;
  int* first_rows = out.integers(times);
  int* rows_per_time = out.integers(times);
  int* time_index = out.integers(row_count(series));
  int* skipped = out.flags(row_count(series));
  for (int time = 0; time < times; ++time) {
    const int first = series.first_rows[time];
    const int end = series.first_rows[time + 1];
    first_rows[time] = first - series.first_rows[0] + 1;
    rows_per_time[time] = end - first;
    for (int row = first; row < end; ++row) {
      *time_index++ = time + 1;
      *skipped++ = contents.skips_missing && is_all_missing(contents.data, row);
    }
  }
}

Contents as_contents(SEXP list, SEXP counters, int rows) {
  const Sources sources{as_named_columns(element(list, "values", VECSXP), rows),
                        as_named_columns(element(list, "inputs", VECSXP), rows), counters};
  SEXP keys = element(list, "step_inputs", VECSXP);
  return {sources.of_block(keys, "init"), sources.of_block(keys, "step"),
          sources.of_block(keys, "observe"), sources.data, is_set(list, "skips_missing")};
}

// The number of steps into each observation time.
SEXP schedule_step_counts(SEXP request) {
  const Timelines timelines(request);
  Protected counts(Rf_allocVector(REALSXP, timelines.times()));
  double* count = REAL(counts);
  for (int i = 0; i < timelines.series(); ++i) {
    const StepRule rule = timelines.rule(i);
    const Timeline timeline = timelines.timeline(i);
    for (int time = 0; time < timeline.count; ++time) *count++ = count_steps(rule, timeline, time);
  }
  return counts;
}

// A schedule for each series.
SEXP schedule_lay_out(SEXP request, SEXP filling) {
  const Timelines timelines(request);
  const int count = timelines.series();
  const int rows = INTEGER(element(filling, "row_count", INTSXP, 1))[0];
  const std::vector<int> first_rows =
      run_offsets(element(filling, "first_rows", INTSXP, timelines.times()), rows);
  const Contents contents = as_contents(filling, timelines.counters(), rows);
  const int* continues = LOGICAL(element(filling, "continues", LGLSXP, count));
  const int* has_stepped = LOGICAL(element(filling, "has_stepped", LGLSXP, count));
  const bool reads_at_begin = is_set(filling, "reads_at_begin");

  Protected names(schedule_names());
  Protected schedules(Rf_allocVector(VECSXP, count));
  for (int i = 0; i < count; ++i) {
    const StepRule rule = timelines.rule(i);
    const Timeline timeline = timelines.timeline(i);
    const SteppedSeries series{rule,
                               timeline,
                               lay_out_steps(rule, timeline),
                               &first_rows[timelines.first_time(i)],
                               continues[i] == 1,
                               reads_at_begin};
    SEXP schedule = SET_VECTOR_ELT(schedules, i, Rf_allocVector(VECSXP, Rf_xlength(names)));
    Rf_setAttrib(schedule, R_NamesSymbol, names);
    ListWriter out(schedule);
    write_inputs(series, contents, out);
    write_steps(series, has_stepped[i] == 1, out);
    write_rows(series, contents, out);
  }
  return schedules;
}

RECKON_ROUTINE(schedule_step_counts);
RECKON_ROUTINE(schedule_lay_out);

}  // namespace
}  // namespace reckon::bind::schedules

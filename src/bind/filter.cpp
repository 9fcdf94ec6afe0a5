#include "bind/filter.h"

#include <algorithm>
#include <cmath>
#include <initializer_list>
#include <string>
#include <utility>

#include "filter/panel.h"

namespace reckon::bind {

namespace {

using Rcpp::_;

struct FilterKind {
  const char* name;
  FilterBinding (*bind)(const Rcpp::List& request, const ModelCode& model);
};

constexpr FilterKind kFilterKinds[] = {
    {"particle", bind_particle_filter}, {"gaussian", bind_gaussian_filter},
    {"ensemble", bind_ensemble_filter}, {"control_variate", bind_control_variate_filter},
    {"grid", bind_grid_filter},         {"forward", bind_forward_filter},
    {"predictor", bind_predictor},      {"block", bind_block_filter},
    {"cloud_share", bind_cloud_share}};

FilterBinding bind_filter(const Rcpp::List& request, const ModelCode& model) {
  const auto name = Rcpp::as<std::string>(field(request, "kind"));
  for (const FilterKind& kind : kFilterKinds) {
    if (name == kind.name) return kind.bind(request, model);
  }
  throw Malformed("no such kind of filter");
}

// One filter serves all the series, so they must be laid out as the `first` is.
void check_series(const Schedule& schedule, const Schedule& first, const ModelCode& model,
                  const FilterBinding& binding) {
  model.check(schedule);
  ensure(schedule.start.width == first.start.width && schedule.steps.width == first.steps.width &&
             schedule.rows.width == first.rows.width,
         "the series have different step inputs");
  ensure(binding.observed == 0 || schedule.data.width == binding.observed,
         "the data do not match the observed variables");
}

// From a list of `positions` and `values`, or NULL.
OwnParameters as_own_parameters(SEXP given, const ModelCode& model) {
  if (Rf_isNull(given)) return {};
  const Rcpp::List list(given);
  OwnParameters own{Rcpp::as<std::vector<int>>(field(list, "positions")),
                    Rcpp::as<std::vector<double>>(field(list, "values"))};
  ensure(own.positions.size() == own.values.size(), "a series' parameters lack values");
  const int parameters = static_cast<int>(model.parameters.size());
  for (const int position : own.positions) {
    ensure(position >= 0 && position < parameters, "no such parameter");
  }
  return own;
}

Rcpp::NumericVector new_array(std::initializer_list<int> dimensions) {
  double length = 1;
  for (const int dimension : dimensions) length *= dimension;
  ensure(length < 0x1p50, "an array is too large");
  Rcpp::NumericVector array = Rcpp::no_init(static_cast<R_xlen_t>(length));
  array.attr("dim") = Rcpp::IntegerVector(dimensions.begin(), dimensions.end());
  return array;
}

// By field, variable and time; NULL if there are no values.
SEXP wrap_by_variable(const std::vector<double>& values, int fields, int times) {
  if (values.empty()) return R_NilValue;
  const auto variables = static_cast<int>(values.size() / fields / times);
  Rcpp::NumericVector array = new_array({fields, variables, times});
  std::copy(values.begin(), values.end(), array.begin());
  return array;
}

SEXP wrap_values(const std::vector<double>& values) {
  return values.empty() ? R_NilValue : Rcpp::wrap(values);
}

// Counted from 1; NULL if there are none.
SEXP wrap_indices(std::vector<int> indices) {
  for (int& index : indices) ++index;
  return indices.empty() ? R_NilValue : Rcpp::wrap(indices);
}

// The R arrays that a filter fills in place.
struct BulkyResults {
  BulkyResults(const Rcpp::List& request, const ModelCode& model, int size, SeriesRun& run) {
    const int times = run.schedule.times;
    if (is_set(request, "keep_clouds")) {
      clouds = new_array({size, model.columns + 1, times});
      run.result.clouds = REAL(clouds);
    }
    if (!is_set(request, "keep_history")) return;
    const bool departs = is_set(request, "keep_departures");
    const R_xlen_t particles = static_cast<R_xlen_t>(size) * times;
    Rcpp::NumericVector all_clouds = new_array({size, model.columns + 1, times});
    Rcpp::IntegerVector parents(particles);
    Rcpp::IntegerVector closes(particles);
    Rcpp::NumericVector departures(departs ? particles * model.carried : 0);
    history = Rcpp::List::create(_["clouds"] = all_clouds, _["parents"] = parents,
                                 _["closes"] = closes, _["departures"] = departures);
    run.result.history = {size,
                          model.columns,
                          model.carried,
                          all_clouds.begin(),
                          parents.begin(),
                          closes.begin(),
                          departs ? departures.begin() : nullptr};
  }

  Rcpp::RObject clouds;
  Rcpp::RObject history;
};

// A list that leaves out what is NULL.
class Fields {
 public:
  void add(const char* name, SEXP value) {
    if (!Rf_isNull(value)) fields_.emplace_back(name, value);
  }

  Rcpp::List list() const {
    const auto size = static_cast<R_xlen_t>(fields_.size());
    Rcpp::List values(size);
    Rcpp::CharacterVector names(size);
    for (R_xlen_t i = 0; i < size; ++i) {
      names[i] = fields_[i].first;
      values[i] = fields_[i].second;
    }
    values.names() = names;
    return values;
  }

 private:
  std::vector<std::pair<const char*, Rcpp::RObject>> fields_;
};

void add_outcomes(const std::vector<Outcome>& outcomes, Fields& fields) {
  const auto times = static_cast<R_xlen_t>(outcomes.size());
  Rcpp::NumericVector ess = Rcpp::no_init(times);
  Rcpp::NumericVector loglik = Rcpp::no_init(times);
  Rcpp::LogicalVector resampled = Rcpp::no_init(times);
  Rcpp::LogicalVector rescued = Rcpp::no_init(times);
  for (R_xlen_t time = 0; time < times; ++time) {
    const Outcome& outcome = outcomes[time];
    ess[time] = std::isnan(outcome.ess) ? NA_REAL : outcome.ess;
    loglik[time] = outcome.loglik;
    resampled[time] = static_cast<int>(outcome.resampled);
    rescued[time] = static_cast<int>(outcome.stages > 0);
  }
  fields.add("ess", ess);
  fields.add("loglik", loglik);
  fields.add("resampled", resampled);
  fields.add("rescued", rescued);
}

// The times at which a mean or sd is not finite, and those at which an mcse cannot be told, which
// becomes NA.
void add_doubts(std::vector<double>& summaries, int times, Fields& fields) {
  std::vector<int> overflowed;
  std::vector<int> unknown_errors;
  const auto mark = [](std::vector<int>& marked, int time) {
    if (marked.empty() || marked.back() != time) marked.push_back(time);
  };
  const std::size_t per_time = summaries.size() / std::max(times, 1);
  for (std::size_t i = 0; i < summaries.size(); i += kSummaryFields) {
    const bool finite = std::isfinite(summaries[i]) && std::isfinite(summaries[i + 1]);
    double& mcse = summaries[i + 2];
    if (!finite) mark(overflowed, static_cast<int>(i / per_time));
    if (!std::isfinite(mcse)) mark(unknown_errors, static_cast<int>(i / per_time));
    if (std::isnan(mcse)) mcse = NA_REAL;
  }
  fields.add("overflowed_times", wrap_indices(overflowed));
  fields.add("unknown_error_times", wrap_indices(unknown_errors));
}

Rcpp::List wrap_result(SeriesRun& run, const BulkyResults& bulky, const FilterBinding& binding) {
  FilterResult& result = run.result;
  const int times = run.schedule.times;
  const double variance = result.loglik_variance;
  Fields fields;
  add_outcomes(result.outcomes, fields);
  add_doubts(result.summaries, times, fields);
  fields.add("summaries", wrap_by_variable(result.summaries, kSummaryFields, times));
  fields.add("details", wrap_by_variable(result.details, binding.detail_fields, times));
  fields.add("forecasts",
             wrap_by_variable(result.forecasts, kSummaryFields, run.schedule.rows.count));
  fields.add("beliefs", wrap_values(result.beliefs));
  fields.add("loglik_variance", Rcpp::wrap(std::isnan(variance) ? NA_REAL : variance));
  fields.add("impossible_rows", wrap_indices(result.impossible_rows));
  fields.add("impossible_cloud", wrap_values(result.impossible_cloud));
  fields.add("overshot_rows", wrap_indices(result.overshot_rows));
  fields.add("fallback_rows", wrap_indices(result.fallback_rows));
  fields.add("degenerate_times", wrap_indices(result.degenerate_times));
  fields.add("clouds", bulky.clouds);
  fields.add("history", bulky.history);
  if (run.state) fields.add("state", binding.wrap_state(*run.state));
  return fields.list();
}

}  // namespace

ModelCode requested_model(const Rcpp::List& request) {
  return as_model_code(field(request, "model"), as_kernels(field(request, "path")));
}

Estimands as_estimands(const Rcpp::List& request, int columns) {
  const double level = is_set(request, "skips_quantiles") ? 0 : as_level(request);
  return {as_variables(field(request, "variables"), columns), level};
}

LikelihoodSource as_likelihood(const Rcpp::List& request) {
  LikelihoodSource source;
  source.model = requested_model(request);
  const FilterBinding binding = bind_filter(request, source.model);
  source.filter = binding.maker;
  source.times = count(field(request, "times"), 1);
  source.noisy = flag(field(request, "noisy"));
  for (const SEXP element : Rcpp::List(field(request, "series"))) {
    const Rcpp::List list(element);
    LikelihoodSeries& series = source.series.emplace_back();
    series.schedule = as_schedule(field(list, "schedule"));
    check_series(series.schedule, source.series.front().schedule, source.model, binding);
    series.label = Rcpp::as<std::string>(field(list, "label"));
    series.own = as_own_parameters(field(list, "own"), source.model);
    series.panel_times = Rcpp::as<std::vector<int>>(field(list, "panel_times"));
    const std::vector<int>& times = series.panel_times;
    ensure(static_cast<int>(times.size()) == series.schedule.times && !times.empty() &&
               std::is_sorted(times.begin(), times.end()) && times.front() >= 0 &&
               times.back() < source.times,
           "a series' times are not the panel's");
  }
  return source;
}

// Each of `runs` has a `schedule`, a `stream` and any `saved` state. Gives their `results`, or else
// the `fault` of the first `run` that failed.
Rcpp::List engine_filter(const Rcpp::List& request, const Rcpp::List& runs, SEXP progress) {
  const ModelCode model = requested_model(request);
  const FilterBinding binding = bind_filter(request, model);
  std::vector<SeriesRun> series(runs.size());
  std::vector<BulkyResults> bulky;
  bulky.reserve(series.size());
  for (R_xlen_t i = 0; i < runs.size(); ++i) {
    const Rcpp::List run(runs[i]);
    series[i].schedule = as_schedule(field(run, "schedule"));
    check_series(series[i].schedule, series.front().schedule, model, binding);
    series[i].stream = as_stream(field(run, "stream"));
    series[i].own = as_own_parameters(field(run, "own"), model);
    SEXP saved = field(run, "saved");
    if (!Rf_isNull(saved)) series[i].state = binding.as_state(saved);
    bulky.emplace_back(request, model, binding.maker.size, series[i]);
  }

  PanelOptions options;
  options.threads = count(field(request, "threads"), 1);
  options.keeps_states = is_set(request, "keep_state");
  options.poll = [progress](double share_done) { poll(progress, share_done); };
  filter_panel(binding.maker, series, options);

  Rcpp::List results(runs.size());
  for (R_xlen_t i = 0; i < runs.size(); ++i) {
    if (series[i].failure) {
      const Rcpp::List fault = wrap_fault(series[i].failure, series[i].failed_at);
      return Rcpp::List::create(_["fault"] = fault, _["run"] = static_cast<int>(i + 1));
    }
    results[i] = wrap_result(series[i], bulky[i], binding);
    series[i] = {};
  }
  return Rcpp::List::create(_["results"] = results);
}
RECKON_ROUTINE(engine_filter);

}  // namespace reckon::bind

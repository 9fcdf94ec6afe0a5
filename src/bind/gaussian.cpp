// The Gaussian filters, their smoother, and the filter that corrects them by control variates.
#include <optional>
#include <utility>
#include <vector>

#include "bind/run.h"
#include "filter/control_variate/filter.h"
#include "filter/gaussian/ensemble.h"
#include "filter/particle/recorders.h"

namespace {

using Rcpp::_;
using namespace reckon;
using namespace reckon::bind;

GaussianOptions as_options(const Run& run, const Model& system) {
  const auto method = Rcpp::as<std::string>(field(run.request, "method"));
  GaussianOptions options{Approximation::statistical, method == "second_order",
                          run.angles(system.columns),
                          as_step_inputs(field(run.request, "data")).width};
  if (method == "unscented") options.approximation = Approximation::unscented;
  if (method == "extended" || options.second_order) options.approximation = Approximation::extended;
  const int written = static_cast<int>(system.written.size());
  bool fits = !system.scores && options.observed <= written;
  for (int i = 0; fits && i < options.observed; ++i) {
    fits = system.written[written - options.observed + i] == options.column_of(i);
  }
  ensure(fits, "the data do not match the observed columns");
  return options;
}

StepInputs as_data(const Run& run) {
  const StepInputs data = as_step_inputs(field(run.request, "data"));
  ensure(data.count == run.schedule.rows.count, "the data do not match the rows");
  return data;
}

// The factor is saved by rows.
Belief as_belief(SEXP saved, int size) {
  if (Rf_isNull(saved)) return Belief(size);
  const Rcpp::NumericVector mean(field(saved, "mean"));
  const Rcpp::NumericVector factor(field(saved, "factor"));
  ensure(mean.size() == size && factor.size() == static_cast<R_xlen_t>(size) * size,
         "the saved estimate does not match the model");
  Belief belief(Eigen::Map<const Vector>(mean.begin(), size),
                Eigen::Map<const Matrix>(factor.begin(), size, size));
  ensure(belief.mean.allFinite() && belief.factor.allFinite(), "the saved estimate is not finite");
  return belief;
}

Rcpp::List wrap_belief(const Belief& belief) {
  const Matrix factor = belief.own_factor();
  return Rcpp::List::create(
      _["mean"] = Rcpp::NumericVector(belief.mean.data(), belief.mean.data() + belief.size()),
      _["factor"] = Rcpp::NumericVector(factor.data(), factor.data() + factor.size()));
}

GaussianRecord as_record(const Rcpp::List& request) {
  GaussianRecord record;
  record.keep_moments = !Rf_isNull(field(request, "variables"));
  record.keep_forecasts = flag(field(request, "keep_forecasts"));
  record.keep_beliefs = flag(field(request, "keep_beliefs"));
  return record;
}

Rcpp::List wrap_record(const GaussianRecord& record, const char* name, const Rcpp::List& state) {
  return Rcpp::List::create(_["logliks"] = record.logliks, _["forecasts"] = record.forecasts,
                            _["moments"] = record.moments, _["beliefs"] = record.beliefs,
                            _["fallback_rows"] = record.fallbacks,
                            _["overshot_rows"] = record.overshoots, _[name] = state);
}

LinearModel as_linear_model(const Run& run, const Model& system, const Design& design, Team& team) {
  const Rcpp::List saved(field(run.request, "twin"));
  Table values(run.size, system.columns);
  Buffer<double> log_weights(padded(run.size));
  double loglik = 0;
  if (saved.size() > 0) {
    const Rcpp::NumericMatrix twins(field(saved, "values"));
    const Rcpp::NumericVector logs(field(saved, "log_weights"));
    ensure(twins.nrow() == run.size && logs.size() == run.size, "the saved twins do not match");
    values = as_table(twins, system.columns);
    std::copy(logs.begin(), logs.end(), log_weights.data());
    loglik = Rcpp::as<double>(field(saved, "loglik"));
  }
  return {GaussianFilter(system, as_options(run, system),
                         as_belief(field(saved, "guide"), system.columns), run.kernels),
          LinearControl(std::move(values), as_belief(field(saved, "exact"), system.columns),
                        run.size, run.kernels, team),
          std::move(log_weights),
          loglik,
          design,
          run.kernels,
          run.size};
}

Rcpp::List wrap_linear_model(const LinearModel& model, int size) {
  const double* logs = model.log_weights.data();
  return Rcpp::List::create(
      _["values"] =
          wrap_columns(model.twin.values.view(), size, static_cast<int>(model.twin.exact.size())),
      _["log_weights"] = Rcpp::NumericVector(logs, logs + size), _["loglik"] = model.loglik,
      _["guide"] = wrap_belief(model.guide.belief), _["exact"] = wrap_belief(model.twin.exact));
}

}  // namespace

Rcpp::List engine_gaussian(const Rcpp::List& request) {
  Run run(request);
  Team team(1, run.poller());
  SEXP saved = field(request, "belief");
  GaussianFilter filter(run.system, as_options(run, run.system),
                        as_belief(saved, run.system.columns), run.kernels);
  GaussianRecord record = as_record(request);
  return reporting_faults(run.position, [&] {
    filter.run(run.schedule, as_data(run), !Rf_isNull(saved), record, run.position, team);
    return wrap_record(record, "belief", wrap_belief(filter.belief));
  });
}
RECKON_ROUTINE(engine_gaussian);

Rcpp::List engine_ensemble_filter(const Rcpp::List& request) {
  Run run(request);
  Team team(run.threads(), run.poller());
  Cloud cloud = run.start(team);
  std::vector<Span> groups;
  int first = 0;
  for (const int size : Rcpp::as<std::vector<int>>(field(request, "groups"))) {
    ensure(size > 1 && size <= cloud.size() - first, "the sections do not match the ensemble");
    groups.push_back({std::exchange(first, first + size), size});
  }
  GaussianRecord record = as_record(request);
  EnsembleFilter filter(run.system, as_options(run, run.system), groups, as_data(run), run.position,
                        record, cloud);
  return reporting_faults(run.position, [&] {
    run.finish(cloud, team, {&filter});
    return wrap_record(record, "cloud", wrap_cloud(cloud, run.system.columns));
  });
}
RECKON_ROUTINE(engine_ensemble_filter);

// From the anchored beliefs of each visit and group, gives their smoothed moments.
Rcpp::NumericVector engine_smooth(const Rcpp::NumericVector& beliefs, int size, int groups) {
  const R_xlen_t rows = 2 * static_cast<R_xlen_t>(size);
  const R_xlen_t length = rows + rows * rows;
  ensure(size > 0 && groups > 0 && beliefs.size() % (length * groups) == 0, "ragged beliefs");
  std::vector<Smoother> smoothers(groups);
  Rcpp::NumericVector moments(beliefs.size() / length * rows);
  Team team(1, [] { poll(R_NilValue, 0); });
  for (R_xlen_t i = beliefs.size() / length - 1; i >= 0; --i, team.tick()) {
    const double* saved = beliefs.begin() + i * length;
    const Belief filtered(Eigen::Map<const Vector>(saved, rows),
                          Eigen::Map<const Matrix>(saved + rows, rows, rows), size);
    std::vector<double> smoothed;
    GaussianRecord::append_moments(smoothers[i % groups].back(filtered), 0, smoothed);
    std::copy(smoothed.begin(), smoothed.end(), moments.begin() + i * rows);
  }
  return moments;
}
RECKON_ROUTINE(engine_smooth);

Rcpp::List engine_ratio_filter(const Rcpp::List& request) {
  Run run(request);
  Team team(run.threads(), run.poller());
  Cloud cloud = run.start(team);
  std::optional<Model> guide;
  std::optional<Design> design;
  std::optional<LinearModel> linear;
  if (!Rf_isNull(field(request, "guide"))) {
    guide = as_system(field(request, "guide"), run.kernels);
    guide->check(run.schedule);
    for (const Block block : {Block::init, Block::step}) {
      ensure(guide->compiled(block).program().sites == run.system.compiled(block).program().sites &&
                 guide->columns >= run.system.columns,
             "the linear model does not match the real one");
    }
    run.options.innovations = &design.emplace(DesignOptions{1, 1, 0, true}, run.system, run.size);
    linear.emplace(as_linear_model(run, *guide, *design, team));
  }
  const auto variables = as_variables(field(request, "variables"), run.system.columns);
  const R_xlen_t cells = static_cast<R_xlen_t>(variables.size()) * run.visits();
  Rcpp::NumericVector summaries(cells * kSummaryFields);
  Rcpp::NumericVector details(cells * kRatioDetails);
  Rcpp::NumericVector totals(3 * static_cast<R_xlen_t>(run.visits()));
  Rcpp::NumericVector outcomes(totals.size());
  auto crude_loglik = Rcpp::as<double>(field(request, "crude_loglik"));
  Summariser summariser(run.size, as_level(request), run.kernels, team);
  ControlVariateRecorder filter(linear ? &*linear : nullptr, crude_loglik, summariser, variables,
                                as_data(run), run.position,
                                {summaries.begin(), details.begin(), totals.begin()});
  OutcomeRecorder recorder(outcomes.begin());
  ImpossibleRecorder impossible(run.system.columns);
  return reporting_faults(run.position, [&] {
    run.finish(cloud, team, {&filter, &recorder, &impossible});
    return Rcpp::List::create(
        _["outcomes"] = outcomes, _["summaries"] = summaries, _["details"] = details,
        _["totals"] = totals, _["impossible_rows"] = impossible.rows(),
        _["impossible_cloud"] = impossible.first_cloud(),
        _["cloud"] = wrap_cloud(cloud, run.system.columns), _["crude_loglik"] = crude_loglik,
        _["twin"] = linear ? wrap_linear_model(*linear, run.size) : Rcpp::List());
  });
}
RECKON_ROUTINE(engine_ratio_filter);

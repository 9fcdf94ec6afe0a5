// Predictions with less variance, and ensembles of trials.
#include <algorithm>
#include <memory>
#include <string>
#include <vector>

#include "bind/filter.h"
#include "predict/predictor.h"
#include "predict/trials.h"

namespace reckon::bind {

namespace {

using Rcpp::_;

ControlKind as_control_kind(const std::string& name) {
  if (name == "linear") return ControlKind::linear;
  if (name == "quadratic") return ControlKind::quadratic;
  if (name == "regression") return ControlKind::regression;
  if (name == "adaptive") return ControlKind::gradient;
  if (name == "weights") return ControlKind::weights;
  ensure(name == "none", "no such control variate");
  return ControlKind::none;
}

// From a request's `probabilities` and `elements`, for rows with this many `observed` values.
ScoreOptions as_score_options(const Rcpp::List& request, std::size_t variables, int observed) {
  ScoreOptions options;
  SEXP probabilities = field(request, "probabilities");
  if (!Rf_isNull(probabilities)) {
    options.probabilities = Rcpp::as<std::vector<double>>(probabilities);
  }
  for (const double probability : options.probabilities) {
    ensure(probability > 0 && probability < 1, "a probability is not between 0 and 1");
  }
  SEXP elements = field(request, "elements");
  if (Rf_isNull(elements)) return options;
  options.elements = Rcpp::as<std::vector<int>>(elements);
  ensure(options.elements.size() == variables, "the variables do not match the observed values");
  for (const int element : options.elements) {
    ensure(element >= 0 && element < observed, "no such observed value");
  }
  return options;
}

DensityOptions as_density_options(SEXP density, int observed) {
  if (Rf_isNull(density)) return {};
  const Rcpp::List list(density);
  DensityOptions options{as_code(field(list, "stage")), flag(field(list, "is_separable")),
                         Rcpp::as<std::vector<int>>(field(list, "data_slots"))};
  ensure(static_cast<int>(options.data_slots.size()) == observed,
         "the densities do not match the observed values");
  return options;
}

int observed_count(const Rcpp::List& request) {
  SEXP observed = field(request, "observed");
  return Rf_isNull(observed) ? 0 : count(observed);
}

PredictionMethod as_prediction_method(const Rcpp::List& request, int columns) {
  const Rcpp::List recipe(field(request, "recipe"));
  PredictionMethod method;
  method.design.signs = static_cast<int>(whole(field(recipe, "signs"), 1, 2));
  method.design.orders = static_cast<int>(whole(field(recipe, "orders"), 1, 1000));
  method.design.replicates = static_cast<int>(whole(field(recipe, "replicates"), 0, 1000));
  method.bridges = flag(field(recipe, "bridge"));
  ensure(!method.bridges || method.design.replicates > 0, "a bridge needs Sobol points");
  method.control = as_control_kind(Rcpp::as<std::string>(field(recipe, "control")));
  method.compares = flag(field(recipe, "compare"));
  method.has_static_states = is_set(request, "has_static_states");
  method.estimands = as_estimands(request, columns);
  const int observed = observed_count(request);
  method.scoring = as_score_options(request, method.estimands.variables.size(), observed);
  method.density = as_density_options(field(request, "density"), observed);
  return method;
}

// One of the models of an ensemble of trials.
struct TrialSource {
  explicit TrialSource(const Rcpp::List& list)
      : request(list),
        model(requested_model(list)),
        schedule(as_schedule(field(list, "schedule"))) {
    model.check(schedule);
  }

  std::unique_ptr<ParticleFilter> start(int size, Team& team) const {
    ParticleMethod method;
    method.resampling.threshold = 0;
    method.follows_families = false;
    method.allow_nan = true;
    auto filter = std::make_unique<ParticleFilter>(model, schedule, method, size, team);
    filter->start(schedule, as_stream(field(request, "stream")));
    return filter;
  }

  Rcpp::List request;
  ModelCode model;
  Schedule schedule;
};

}  // namespace

FilterBinding bind_predictor(const Rcpp::List& request, const ModelCode& model) {
  FilterBinding binding;
  const PredictionMethod method = as_prediction_method(request, model.columns);
  binding.maker = predictor_maker(model, method, count(field(request, "n"), 1));
  binding.observed = observed_count(request);
  binding.as_state = [carried = model.carried](const Rcpp::List& saved) {
    auto state = std::make_unique<PredictorState>();
    SEXP cloud = field(saved, "cloud");
    if (!Rf_isNull(cloud)) read_cloud(cloud, carried, *state);
    SEXP weights = field(saved, "control_weights");
    if (!Rf_isNull(weights)) state->control_weights = Rcpp::as<std::vector<double>>(weights);
    return state;
  };
  binding.wrap_state = [](const FilterState& state) {
    const auto& own = state.as<PredictorState>();
    const Rcpp::NumericVector shares(own.shares.begin(), own.shares.end());
    return Rcpp::List::create(_["control_weights"] = own.control_weights, _["shares"] = shares,
                              _["quantiles"] = own.scores.quantiles, _["crps"] = own.scores.crps,
                              _["log_scores"] = own.scores.log_scores);
  };
  return binding;
}

// The summaries and scores of equally weighted draws, from an array of them by column and time.
// `last` are the families' last draws, and any `data` has a column of observed values for each
// time.
Rcpp::List engine_score_draws(const Rcpp::List& request) {
  const Kernels& kernels = as_kernels(field(request, "path"));
  const Rcpp::NumericVector draws(field(request, "draws"));
  const Rcpp::IntegerVector shape(draws.attr("dim"));
  ensure(shape.size() == 3 && shape[0] > 0, "the draws are not by column and time");
  const int size = shape[0];
  const int columns = shape[1];
  const int times = shape[2];
  SEXP observed = field(request, "data");
  const StepInputs data = Rf_isNull(observed) ? StepInputs{} : as_step_inputs(observed);
  ensure(data.width == 0 || data.count == times, "the data do not match the times");
  const Estimands estimands = as_estimands(request, columns);
  const std::vector<Variable>& variables = estimands.variables;
  const ScoreOptions options = as_score_options(request, variables.size(), data.width);

  Weights weights(size, kernels);
  weights.tabulate();
  Genealogy genealogy;
  genealogy.older.last = Rcpp::as<std::vector<std::int32_t>>(field(request, "last"));
  genealogy.older.check(size);
  Team team(1, [] { poll(R_NilValue, 0); });
  Summariser summariser(size, estimands.level, kernels, team);
  summariser.begin(weights, genealogy);
  DrawScorer scorer(summariser, options, size, estimands.level, kernels, team);

  std::vector<double> summaries;
  Scores scores;
  const Table table(size, columns);
  const double* next = draws.begin();
  for (int time = 0; time < times; ++time) {
    for (int column = 0; column < columns; ++column, next += size) {
      std::copy_n(next, size, table[column]);
    }
    double* const own = extend(summaries, variables.size() * kSummaryFields);
    double* out = own;
    for (const Variable& variable : variables) {
      out = write_summary(summariser.summarise(table.view(), variable), out);
    }
    scorer.score(table.view(), weights, variables, own, data[time], scores);
  }
  return Rcpp::List::create(_["summaries"] = summaries, _["quantiles"] = scores.quantiles,
                            _["crps"] = scores.crps);
}
RECKON_ROUTINE(engine_score_draws);

// Runs each request's model in step with the others. If `sampled` is a time, from 1, it stops there
// and gives the trials' own values in place of summaries.
Rcpp::List engine_trials(const Rcpp::List& requests, double limit, int sampled, SEXP progress) {
  ensure(requests.size() > 0, "there is no model");
  std::vector<TrialSource> sources;
  for (const SEXP request : requests) sources.emplace_back(Rcpp::List(request));
  const TrialSource& first = sources.front();
  const int size = count(field(first.request, "n"), 1);
  const int times = sampled > 0 ? std::min(sampled, first.schedule.times) : first.schedule.times;
  int threads = count(field(first.request, "threads"), 1);
  for (const TrialSource& source : sources) {
    ensure(source.schedule.times == first.schedule.times, "the models have different times");
    threads = useful_threads(threads, size, source.model.shape());
  }

  int time = 0;
  Team team(threads, [&] { poll(progress, 1.0 * time / times); });
  std::vector<std::unique_ptr<ParticleFilter>> filters;
  std::vector<TrialModel> models;
  for (const TrialSource& source : sources) {
    filters.push_back(source.start(size, team));
    models.push_back({*filters.back(),
                      as_variables(field(source.request, "variables"), source.model.columns),
                      Rcpp::as<std::vector<int>>(field(source.request, "partners"))});
  }
  Trials trials(std::move(models), limit, as_level(first.request), team);

  std::vector<double> values;
  for (; time < times; ++time) {
    for (std::size_t model = 0; model < filters.size(); ++model) {
      try {
        trials.step(model);
      } catch (const Fault&) {
        const Rcpp::List fault = wrap_fault(std::current_exception(), filters[model]->position());
        return Rcpp::List::create(_["fault"] = fault, _["model"] = static_cast<int>(model + 1));
      }
    }
    if (sampled == 0) trials.summarise(values);
  }
  if (sampled > 0) trials.sample(values);
  return Rcpp::List::create(_["values"] = values);
}
RECKON_ROUTINE(engine_trials);

}  // namespace reckon::bind

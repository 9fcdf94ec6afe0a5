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
    return Rcpp::List::create(_["control_weights"] = own.control_weights, _["shares"] = shares);
  };
  return binding;
}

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

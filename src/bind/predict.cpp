// Predictions with less variance, and ensembles of trials.
#include <deque>
#include <memory>
#include <vector>

#include "bind/run.h"
#include "predict/estimator.h"
#include "predict/trials.h"

namespace {

using Rcpp::_;
using namespace reckon;
using namespace reckon::bind;

std::unique_ptr<Control> as_control(const std::string& name, const Run& run,
                                    std::vector<double>& weights, const Design& design,
                                    Cloud& cloud, Team& team) {
  if (name == "none") return nullptr;
  if (name == "linear" || name == "quadratic") {
    return std::make_unique<LinearisedControl>(run.system, run.angles(run.system.columns),
                                               name == "quadratic", design, cloud, team);
  }
  using Source = WeightingControl::Source;
  const Source source = name == "regression" ? Source::regression
                        : name == "adaptive" ? Source::gradient
                                             : Source::given;
  return std::make_unique<WeightingControl>(source, weights, design, run.size, run.kernels, team);
}

TrialModel as_trial_model(Run& run, Cloud& cloud, Team& team) {
  run.options.allow_nan = true;
  return {
      ParticleLoop(run.system, run.schedule, cloud, run.options, run.kernels, team, run.position),
      cloud, run.system.columns, as_variables(field(run.request, "variables"), run.system.columns),
      Rcpp::as<std::vector<int>>(field(run.request, "partners"))};
}

}  // namespace

Rcpp::List engine_predict(const Rcpp::List& request) {
  Run run(request);
  Team team(run.threads(), run.poller());
  const Rcpp::List recipe(field(request, "recipe"));
  const auto name = Rcpp::as<std::string>(field(recipe, "control"));
  const DesignOptions options{static_cast<int>(whole(field(recipe, "signs"), 1, 2)),
                              static_cast<int>(whole(field(recipe, "orders"), 1, 1000)),
                              static_cast<int>(whole(field(recipe, "replicates"), 0, 1000)),
                              name != "none",
                              flag(field(recipe, "bridge")) ? run.schedule.steps.count : 0};
  ensure(options.bridged_steps == 0 || options.replicates > 0, "a bridge needs Sobol points");
  Cloud cloud = run.start(team, options.group());
  Design design(options, run.system, run.size);
  run.options.innovations = &design;
  Summariser summariser(run.size, as_level(request), run.kernels, team);
  if (options.replicates > 0) {
    // Families only tell the error of a cloud that was there before.
    if (!cloud.started) cloud.genealogy = {};
    summariser.amend_variance = [&](const double* x, const Summary& plain) {
      return plain.sd == 0 ? 0
                           : design.replicate_variance(x, plain.mean, cloud.genealogy.older,
                                                       plain.mcse * plain.mcse);
    };
  }
  auto weights = Rcpp::as<std::vector<double>>(field(request, "weights"));
  const auto variables = as_variables(field(request, "variables"), run.system.columns);
  Rcpp::NumericVector summaries(static_cast<R_xlen_t>(variables.size()) * run.visits() *
                                kSummaryFields);
  ControlledRecorder::Shares shares{};
  const auto control = as_control(name, run, weights, design, cloud, team);
  ControlledRecorder recorder(summariser, variables, control.get(), summaries.begin(),
                              flag(field(recipe, "compare")) ? &shares : nullptr, run.size, team);
  std::vector<Observer*> observers{&recorder};
  if (control) observers.push_back(control.get());
  return reporting_faults(run.position, [&] {
    run.finish(cloud, team, observers);
    return Rcpp::List::create(_["summaries"] = summaries, _["weights"] = weights,
                              _["shares"] = Rcpp::NumericVector(shares.begin(), shares.end()));
  });
}
RECKON_ROUTINE(engine_predict);

// Runs each request's model in step with the others. If `sampled` is a visit, from 1, it stops
// there and gives the trials' own values.
Rcpp::List engine_trials(const Rcpp::List& requests, double limit, int sampled) {
  ensure(requests.size() > 0, "there is no model");
  std::deque<Run> runs;
  int threads = 1000;
  for (const SEXP request : requests) {
    const Run& run = runs.emplace_back(Rcpp::List(request));
    ensure(run.size == runs.front().size && run.visits() == runs.front().visits(), "unequal runs");
    threads = std::min(threads, run.threads());
  }
  const Run& first = runs.front();
  Team team(threads, first.poller());
  std::deque<Cloud> clouds;
  std::vector<TrialModel> models;
  for (Run& run : runs) {
    Cloud& cloud = clouds.emplace_back(run.start(team));
    cloud.genealogy = {};
    models.push_back(as_trial_model(run, cloud, team));
  }
  Trials trials(std::move(models), limit, as_level(first.request), team);
  std::vector<double> values;
  for (int visit = 1; visit <= (sampled > 0 ? std::min(sampled, first.visits()) : first.visits());
       ++visit) {
    for (std::size_t model = 0; model < runs.size(); ++model) {
      Rcpp::List failure = reporting_faults(runs[model].position, [&] {
        trials.step(model);
        return Rcpp::List();
      });
      if (failure.size() == 0) continue;
      failure["model"] = model + 1;
      return failure;
    }
    if (sampled == 0) trials.summarise(values);
  }
  if (sampled > 0) trials.sample(values);
  return Rcpp::List::create(_["values"] = values);
}
RECKON_ROUTINE(engine_trials);

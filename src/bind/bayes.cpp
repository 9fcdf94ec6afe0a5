// Bayesian fits, from R. Each takes the list that R's posterior_request() makes.
#include <cstring>
#include <deque>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "bind/bayes_state.h"
#include "bind/likelihood.h"
#include "graph/reverse.h"
#include "infer/modes.h"
#include "infer/shared_target.h"
#include "infer/statistics.h"

namespace {

using Rcpp::_;
using namespace reckon;
using namespace reckon::bind;

// The stage of a ParameterPrior's `gradient`.
std::unique_ptr<Stage> prior_gradient(const Rcpp::List& request, SEXP stage, int size, int free) {
  const SharedCode code = as_code(stage);
  const auto* compiled = dynamic_cast<const CompiledCode*>(code.get());
  if (compiled == nullptr || code->shape().outputs <= free) throw Malformed("no such priors");
  const SharedCode reverse = compiled->derived("posterior gradient", [&](Graph& graph) {
    const Nodes outputs(compiled->outputs().begin(), compiled->outputs().begin() + 1 + free);
    Nodes weights = state_nodes(graph, size, free);
    weights.insert(weights.begin(), graph.constant(1));
    return pull_back(graph, outputs, weights, state_nodes(graph, 0, size));
  });
  return reverse->load(Rcpp::as<std::vector<double>>(field(request, "parameters")),
                       as_kernels(field(request, "path")));
}

ParameterPrior as_parameter_prior(const Rcpp::List& request, bool with_gradient) {
  const Rcpp::List given(field(request, "prior"));
  SEXP parameters = field(given, "parameters");
  SEXP draw = field(given, "draw");
  ParameterPrior prior{count(field(given, "size"), 1), static_stage(request, parameters),
                       Rcpp::as<std::vector<int>>(field(given, "positions")), nullptr, nullptr};
  if (!Rf_isNull(draw)) prior.draw = static_stage(request, draw);
  const int free = static_cast<int>(prior.positions.size());
  if (with_gradient) prior.gradient = prior_gradient(request, parameters, prior.size, free);
  return prior;
}

// A crew of threads for so many tasks. Each thread has a posterior on the request's `likelihood`,
// and another on the `exact` one if that is only an approximation.
class PosteriorCrew {
 public:
  PosteriorCrew(const Rcpp::List& request, int tasks, bool by_time)
      : kernels(as_kernels(field(request, "path"))),
        stream(as_stream(field(request, "stream"))),
        source_(as_smooth_likelihood(field(request, "likelihood"))),
        plan_(plan_threads(count(field(request, "threads"), 1),
                           as_parameter_prior(request, false).thread_safe() ? tasks : 1,
                           source_.thread_safe())),
        crew_(plan_.crew, [] { poll(R_NilValue, 0); }) {
    SEXP exact = field(request, "exact");
    if (!Rf_isNull(exact)) exact_source_ = as_smooth_likelihood(exact);
    const PosteriorSettings settings{by_time, plan_.per_task, crew_.poller()};
    const bool with_gradient = is_set(request, "nuts");
    for (int worker = 0; worker < crew_.size(); ++worker) {
      posteriors_.emplace_back(as_parameter_prior(request, with_gradient), source_, settings);
      if (!exact_source_) continue;
      exact_posteriors_.emplace_back(as_parameter_prior(request, false), *exact_source_, settings);
    }
  }

  Crew& crew() { return crew_; }
  Posterior& posterior(int worker = 0) { return posteriors_[worker]; }
  // Null if the posterior is exact itself.
  Posterior* exact(int worker = 0) { return exact_source_ ? &exact_posteriors_[worker] : nullptr; }

  std::unique_ptr<Target> threaded() { return threaded(posteriors_); }
  std::unique_ptr<Target> threaded_exact() { return threaded(exact_posteriors_); }

  const Kernels& kernels;
  const Stream stream;

 private:
  std::unique_ptr<Target> threaded(std::deque<Posterior>& posteriors) {
    std::vector<Target*> copies;
    for (Posterior& posterior : posteriors) copies.push_back(&posterior);
    return std::make_unique<ThreadedTarget>(std::move(copies), crew_);
  }

  LikelihoodSource source_;
  std::optional<LikelihoodSource> exact_source_;
  ThreadPlan plan_;
  Crew crew_;
  std::deque<Posterior> posteriors_;
  std::deque<Posterior> exact_posteriors_;
};

// A survey evaluates many points at a time, so it can use any number of threads.
constexpr int kManyTasks = 1024;

// R has no 64-bit whole numbers, so streams travel as a matrix of bytes with a column for each.
Rcpp::RawMatrix wrap_streams(const std::vector<Stream>& streams, int count) {
  Rcpp::RawMatrix bytes(static_cast<int>(sizeof(Stream)), count);
  if (!streams.empty()) std::memcpy(bytes.begin(), streams.data(), bytes.size());
  return bytes;
}

std::vector<Stream> as_streams(const Rcpp::RawMatrix& bytes, int count) {
  ensure(bytes.nrow() == sizeof(Stream) && bytes.ncol() == count,
         "the streams do not match the points");
  std::vector<Stream> streams(count);
  for (int i = 0; i < count; ++i) std::memcpy(&streams[i].key, &bytes(0, i), sizeof(Stream));
  return streams;
}

// Has an R function share the points among worker processes, which call engine_posterior().
class WorkerTarget final : public SharedTarget {
 public:
  WorkerTarget(Target& own, SEXP on_workers) : SharedTarget(own), on_workers_(on_workers) {}

  LogDensities evaluate(const PointSet& points, const std::vector<Stream>& streams,
                        int times) override {
    const int count = point_count(points);
    const Rcpp::RObject result =
        on_workers_(wrap_point_set(points), wrap_streams(streams, count), times, particles());
    const Eigen::MatrixXd logs = as_point_set(result, count, 1 + times);
    return {logs.col(0), logs.rightCols(times)};
  }

 private:
  Rcpp::Function on_workers_;
};

}  // namespace

// Gives a survey, whose fields R/fit-choice.R names.
Rcpp::List engine_survey(const Rcpp::List& request, SEXP guesses, double evaluations,
                         SEXP particles) {
  PosteriorCrew run(request, kManyTasks, false);
  const std::unique_ptr<Target> target = run.threaded();
  const SurveySettings settings{evaluations, count(particles), flag(field(request, "tunes")),
                                as_point_set(guesses, kAnySize, target->size()),
                                [&](double done) { poll(field(request, "progress"), done); }};
  return reporting_failures([&] {
    const Survey survey =
        survey_posterior(*target, settings, Generator(run.stream.branch("survey"), run.kernels));
    Rcpp::List result = Rcpp::List::create(_["modes"] = wrap_mixture(survey.modes),
                                           _["particles"] = survey.particles);
    const Generator generator(run.stream.branch("checks"), run.kernels);
    if (is_set(request, "judges")) {
      const ApproximationFit fit = judge_approximation(*target, survey.modes, generator);
      result["elbo"] = fit.elbo;
      result["efficiency"] = fit.efficiency;
    }
    if (is_set(request, "nuts")) {
      result["smooth"] = is_smooth(run.posterior(), survey.modes, generator);
      result["cheap"] = run.posterior().has_gradient();
    }
    return result;
  });
}
RECKON_ROUTINE(engine_survey);

// Gives the fields of a CorrectionTrial that starts from so many particles.
Rcpp::List engine_correction_trial(const Rcpp::List& request, const Rcpp::List& modes,
                                   SEXP particles) {
  PosteriorCrew run(request, kManyTasks, false);
  const Survey survey{as_mixture(modes, run.posterior().size()), count(particles, 1)};
  ensure(run.exact() != nullptr && !survey.modes.empty(), "there is nothing to correct");
  const CorrectionTrial trial =
      try_correction(*run.threaded(), *run.threaded_exact(), survey, flag(field(request, "tunes")),
                     Generator(run.stream.branch("correction"), run.kernels));
  return Rcpp::List::create(_["particles"] = trial.particles, _["variance"] = trial.variance,
                            _["noise_variance"] = trial.noise_variance);
}
RECKON_ROUTINE(engine_correction_trial);

// Gives the `chains` after about so many seconds.
Rcpp::List engine_chains(const Rcpp::List& request, const Rcpp::List& saved, double seconds) {
  const int tasks = static_cast<int>(saved.size());
  PosteriorCrew run(request, tasks, false);
  const AdaptiveSettings settings{count(field(request, "warmup")), is_set(request, "nuts"),
                                  flag(field(request, "tunes"))};
  const bool weighted = run.exact() != nullptr;
  std::vector<AdaptiveChain> chains;
  for (const SEXP chain : saved) {
    chains.push_back(as_adaptive_chain(chain, run.posterior(), settings.warmup, weighted));
  }
  return reporting_failures([&] {
    advance_tasks(run.crew(), tasks, Deadline(seconds), [&](int worker, int task, Deadline turn) {
      AdaptiveSampler sampler(run.posterior(worker), run.exact(worker), settings, run.stream,
                              run.kernels);
      return sampler.advance(chains[task], turn);
    });
    Rcpp::List advanced(tasks);
    for (int task = 0; task < tasks; ++task) advanced[task] = wrap_adaptive_chain(chains[task]);
    return Rcpp::List::create(_["chains"] = advanced);
  });
}
RECKON_ROUTINE(engine_chains);

// A population of so many draws from the prior.
Rcpp::List engine_smc2_start(const Rcpp::List& request, SEXP values, SEXP particles) {
  PosteriorCrew run(request, 1, true);
  TemperedSampler sampler(run.posterior(), smc2_settings(false), run.stream, run.kernels);
  return wrap_tempered_state(sampler.start(count(values, 1), count(particles)));
}
RECKON_ROUTINE(engine_smc2_start);

// Gives the `population` after about so many seconds. Its filters run through the R function
// `on_workers` if there is one, and otherwise on threads.
Rcpp::List engine_smc2(const Rcpp::List& request, const Rcpp::List& saved, double seconds,
                       SEXP on_workers) {
  const bool local = Rf_isNull(on_workers);
  const int values = static_cast<int>(Rf_xlength(field(saved, "keys")));
  PosteriorCrew run(request, local ? values : 1, true);
  const std::unique_ptr<Target> target =
      local ? run.threaded() : std::make_unique<WorkerTarget>(run.posterior(), on_workers);
  const TemperedSettings settings = smc2_settings(flag(field(request, "tunes")));
  TemperedSampler sampler(*target, settings, run.stream, run.kernels);
  TemperedState state = as_tempered_state(saved, run.posterior());
  return reporting_failures([&] {
    sampler.advance(state, Deadline(seconds));
    return Rcpp::List::create(_["population"] = wrap_tempered_state(state));
  });
}
RECKON_ROUTINE(engine_smc2);

// A row for each of a share's `points`: its log prior, and the log-likelihood of each of the first
// `times` times.
Rcpp::NumericMatrix engine_posterior(const Rcpp::List& request, const Rcpp::List& share) {
  PosteriorCrew run(request, 1, true);
  Posterior& posterior = run.posterior();
  const PointSet points = as_point_set(field(share, "points"), kAnySize, posterior.size());
  const auto streams = as_streams(field(share, "streams"), point_count(points));
  const auto times = static_cast<int>(whole(field(share, "times"), 1, posterior.times()));
  if (posterior.noisy()) posterior.set_particles(count(field(share, "particles"), 1));
  const LogDensities densities = posterior.evaluate(points, streams, times);
  Eigen::MatrixXd logs(points.rows(), 1 + times);
  logs << densities.prior, densities.likelihood;
  return wrap_point_set(logs);
}
RECKON_ROUTINE(engine_posterior);

// What some weights add to the variance of the log evidence.
double engine_family_concentration(SEXP log_weights, const std::vector<int>& families) {
  ensure(!families.empty(), "a population is empty");
  return family_concentration(as_column(log_weights, static_cast<Index>(families.size())),
                              families);
}
RECKON_ROUTINE(engine_family_concentration);

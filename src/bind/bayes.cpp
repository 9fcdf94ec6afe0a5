// PMMH and SMC2, from R. Each takes the list that R's posterior_request() makes.
#include <cstring>
#include <deque>
#include <memory>
#include <utility>
#include <vector>

#include "bind/bayes_state.h"
#include "bind/filter.h"
#include "infer/shared_target.h"
#include "infer/statistics.h"

namespace {

using Rcpp::_;
using namespace reckon;
using namespace reckon::bind;

ParameterPrior as_parameter_prior(const Rcpp::List& request) {
  const Rcpp::List prior(field(request, "prior"));
  SEXP draw = field(prior, "draw");
  return {count(field(prior, "size"), 1), static_stage(request, field(prior, "parameters")),
          Rcpp::as<std::vector<int>>(field(prior, "positions")),
          Rf_isNull(draw) ? nullptr : static_stage(request, draw)};
}

// A crew of threads for so many tasks, with a posterior for each thread.
class PosteriorCrew {
 public:
  PosteriorCrew(const Rcpp::List& request, int tasks, bool by_time)
      : kernels(as_kernels(field(request, "path"))),
        stream(as_stream(field(request, "stream"))),
        likelihood_request_(field(request, "likelihood")),
        source_(as_likelihood(likelihood_request_)),
        plan_(plan_threads(count(field(request, "threads"), 1),
                           as_parameter_prior(request).thread_safe() ? tasks : 1,
                           source_.thread_safe())),
        crew_(plan_.crew, [] { poll(R_NilValue, 0); }) {
    const PosteriorSettings settings{by_time, plan_.per_task, crew_.poller()};
    for (int worker = 0; worker < crew_.size(); ++worker) {
      posteriors_.emplace_back(as_parameter_prior(request), source_, settings);
    }
  }

  Crew& crew() { return crew_; }
  Posterior& posterior(int worker = 0) { return posteriors_[worker]; }

  std::unique_ptr<Target> threaded() {
    std::vector<Target*> copies;
    for (Posterior& posterior : posteriors_) copies.push_back(&posterior);
    return std::make_unique<ThreadedTarget>(std::move(copies), crew_);
  }

  const Kernels& kernels;
  const Stream stream;

 private:
  Rcpp::List likelihood_request_;
  LikelihoodSource source_;
  ThreadPlan plan_;
  Crew crew_;
  std::deque<Posterior> posteriors_;
};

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

// Gives the `chains` after about so many seconds.
Rcpp::List engine_pmmh(const Rcpp::List& request, const Rcpp::List& saved, double seconds) {
  const int tasks = static_cast<int>(saved.size());
  PosteriorCrew run(request, tasks, false);
  const PmmhSettings settings{count(field(request, "warmup")), flag(field(request, "tunes"))};
  std::vector<PmmhChain> chains;
  for (const SEXP chain : saved) chains.push_back(as_pmmh_chain(chain, run.posterior()));
  return reporting_failures([&] {
    advance_tasks(run.crew(), tasks, Deadline(seconds), [&](int worker, int task, Deadline turn) {
      PmmhSampler sampler(run.posterior(worker), settings, run.stream, run.kernels);
      return sampler.advance(chains[task], turn);
    });
    Rcpp::List advanced(tasks);
    for (int task = 0; task < tasks; ++task) advanced[task] = wrap_pmmh_chain(chains[task]);
    return Rcpp::List::create(_["chains"] = advanced);
  });
}
RECKON_ROUTINE(engine_pmmh);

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

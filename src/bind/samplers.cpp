// The samplers of mc_sample(), from R. Each gives its `points`, and what else it knows of them.
#include <algorithm>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "bind/model.h"
#include "bind/sampling.h"
#include "infer/gibbs.h"
#include "infer/importance.h"
#include "infer/missed_mass.h"
#include "infer/reference.h"
#include "infer/rejection.h"
#include "infer/tempered.h"

namespace {

using Rcpp::_;
using namespace reckon;
using namespace reckon::bind;

// What every sampler reads from a request.
class SampleRun {
 public:
  // It will evaluate `batch` points at a time.
  SampleRun(const Rcpp::List& given, int batch)
      : kernels(as_kernels(field(given, "path"))),
        stream(as_stream(field(given, "stream"))),
        size(count(field(given, "size"), 1)),
        centre(as_column(field(given, "centre"), size)),
        warmup(count(field(given, "warmup"), 1)),
        request_(given) {
    const Rcpp::List stages(field(given, "target"));
    auto density = static_stage(request_, field(stages, "density"));
    const int threads = useful_threads(count(field(given, "threads"), 1), batch, density->shape());
    team_.emplace(threads, [] { poll(R_NilValue, 0); });
    target_ = std::make_unique<StageTarget>(size, PointMap(std::move(density), *team_),
                                            optional_map(field(stages, "prior")));
  }

  PointMap map(SEXP stage) { return {static_stage(request_, stage), *team_}; }

  std::optional<PointMap> optional_map(SEXP stage) {
    if (Rf_isNull(stage)) return std::nullopt;
    return map(stage);
  }

  // From a list of a `density` and perhaps a `prior`.
  std::unique_ptr<Target> other_target(const Rcpp::List& stages) {
    return std::make_unique<StageTarget>(size, map(field(stages, "density")),
                                         optional_map(field(stages, "prior")));
  }

  Target& target() { return *target_; }

  // The target with a prior that can be drawn from: the user's proposal, its own, or a mixture.
  Target& drawable_target() {
    SEXP proposal = field(request_, "proposal");
    if (Rf_isNull(proposal) && target_->can_draw()) return *target_;
    auto reference = Rf_isNull(proposal) ? pilot_reference(*target_, centre, warmup,
                                                           stream.branch("pilot"), kernels)
                                         : other_target(proposal);
    return referenced_.emplace(*target_, std::move(reference));
  }

  ProgressReport report() const {
    return [this](double done) { poll(field(request_, "progress"), done); };
  }

  const Kernels& kernels;
  const Stream stream;
  const int size;
  const Vector centre;  // where chains start if there is no prior to draw from
  const int warmup;

 private:
  Rcpp::List request_;
  std::optional<Team> team_;
  std::unique_ptr<Target> target_;
  std::optional<ReferencedTarget> referenced_;
};

Adaptation as_adaptation(SEXP value) {
  const auto name = Rcpp::as<std::string>(value);
  if (name == "chained") return Adaptation::chained;
  if (name == "global") return Adaptation::global_kernels;
  if (name == "local") return Adaptation::local_kernels;
  ensure(name == "none", "no such adaptation");
  return Adaptation::none;
}

}  // namespace

Rcpp::List engine_annealed(const Rcpp::List& request) {
  const int draws = count(field(request, "n"), 1);
  SampleRun run(request, draws);
  return reporting_failures([&] {
    TemperedSampler sampler(run.drawable_target(), annealing_settings(run.size), run.stream,
                            run.kernels);
    const TemperedState state = sampler.finish(sampler.start(draws), run.report());
    return Rcpp::List::create(_["points"] = wrap_point_set(state.population.points),
                              _["families"] = state.families, _["evidence"] = state.log_evidence,
                              _["variance"] = std::max(state.variance, 0.0),
                              _["distinct"] = state.distinct_points());
  });
}
RECKON_ROUTINE(engine_annealed);

Rcpp::List engine_importance(const Rcpp::List& request) {
  const int draws = count(field(request, "n"), 1);
  const Adaptation adaptation = as_adaptation(field(request, "adaptation"));
  SampleRun run(request, draws);
  return reporting_failures([&] {
    ImportanceSampler sampler(run.drawable_target(), adaptation, draws, run.stream, run.kernels);
    const ImportanceState state = sampler.finish({}, run.report());
    return Rcpp::List::create(_["points"] = wrap_point_set(state.points),
                              _["log_weights"] = wrap_column(state.log_weights),
                              _["evidence"] = state.log_evidence(),
                              _["variance"] = state.evidence_variance());
  });
}
RECKON_ROUTINE(engine_importance);

Rcpp::List engine_rejection(const Rcpp::List& request) {
  RejectionSettings settings{count(field(request, "n"), 1), std::nullopt,
                             Rcpp::as<double>(field(request, "most_tries"))};
  SEXP log_bound = field(request, "log_bound");
  if (!Rf_isNull(log_bound)) settings.log_bound = Rcpp::as<double>(log_bound);
  SampleRun run(request, settings.count);
  return reporting_failures([&] {
    RejectionSampler sampler(run.drawable_target(), settings, run.stream, run.kernels);
    const RejectionState state = sampler.finish(sampler.start(), run.report());
    return Rcpp::List::create(
        _["points"] = wrap_point_set(state.points), _["acceptance"] = state.acceptance(),
        _["evidence"] = state.log_evidence(), _["variance"] = state.evidence_variance());
  });
}
RECKON_ROUTINE(engine_rejection);

// The points come chain after chain.
Rcpp::List engine_metropolis(const Rcpp::List& request) {
  const int chains = count(field(request, "chains"), 1);
  const int iterations = count(field(request, "iterations"), 1);
  SampleRun run(request, chains);
  return reporting_failures([&] {
    MetropolisSampler sampler(run.target(), run.warmup, iterations, run.stream, run.kernels);
    const MetropolisState state = sampler.finish(sampler.start(chains, run.centre), run.report());
    return Rcpp::List::create(_["points"] = wrap_point_set(state.draws), _["chains"] = chains,
                              _["acceptance"] = state.all.rate());
  });
}
RECKON_ROUTINE(engine_metropolis);

// The chains settle on the unconstrained scale. The stage `constrain` then takes them to the
// variables' own, on which the `conditionals` draw and the target is `constrained`.
Rcpp::List engine_gibbs(const Rcpp::List& request) {
  const int chains = count(field(request, "chains"), 1);
  SampleRun run(request, chains);
  PointMap constrain = run.map(field(request, "constrain"));
  ensure(constrain.outputs() == run.size, "a target's blocks do not match");
  const auto constrained = run.other_target(field(request, "constrained"));
  std::optional<PointMap> conditionals = run.optional_map(field(request, "conditionals"));
  const GibbsSettings settings{
      gibbs_tuning_sweeps(run.warmup), count(field(request, "iterations"), 1),
      as_column(field(request, "widest"), run.size), conditionals ? &*conditionals : nullptr};
  return reporting_failures([&] {
    const ChainsState settled =
        settled_chains(run.target(), chains, run.centre, kGibbsSettlingSweeps,
                       run.stream.branch("start"), run.kernels);
    GibbsSampler sampler(*constrained, settings, run.stream);
    const GibbsState first = sampler.start(constrain(settled.chains.points));
    const GibbsState state = sampler.finish(first, run.report());
    return Rcpp::List::create(_["points"] = wrap_point_set(state.draws), _["chains"] = chains);
  });
}
RECKON_ROUTINE(engine_gibbs);

// Whether the request's `points`, of which so many are `effective`, leave out some of the target.
bool engine_misses_mass(const Rcpp::List& request) {
  SampleRun run(request, 1);
  const PointSet points = as_point_set(field(request, "points"), kAnySize, run.size);
  ensure(points.rows() > 0, "a sample is empty");
  return misses_mass(run.target(), points, Rcpp::as<double>(field(request, "effective")),
                     Generator(run.stream.branch("check"), run.kernels));
}
RECKON_ROUTINE(engine_misses_mass);

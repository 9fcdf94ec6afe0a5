// Particle smoothing from R.
#include "filter/particle/smoother.h"

#include <algorithm>
#include <memory>
#include <vector>

#include "bind/filter.h"

namespace reckon::bind {

namespace {

// In additions for each particle and time.
constexpr double kSmoothingCost = 200;

// None for NULL.
MomentColumns as_moment_columns(SEXP moments, int columns) {
  if (Rf_isNull(moments)) return {};
  const auto read = [&](const char* name) {
    auto indices = Rcpp::as<std::vector<int>>(field(moments, name));
    for (const int column : indices) ensure(column >= 0 && column < columns, "no such column");
    return indices;
  };
  MomentColumns result{read("draws"), read("means"), read("covariances")};
  const std::size_t size = result.means.size();
  ensure(size % 2 == 0 && result.draws.size() == size && result.covariances.size() == size * size,
         "the moments are ragged");
  return result;
}

}  // namespace

// `saved` is the history of one run or of several in a row. Gives the `summaries`, and the `clouds`
// of any trajectories that are kept.
Rcpp::List engine_smooth_particles(const Rcpp::List& request, const Rcpp::List& saved) {
  const Kernels& kernels = as_kernels(field(request, "path"));
  Rcpp::NumericVector clouds(field(saved, "clouds"));
  Rcpp::IntegerVector parents(field(saved, "parents"));
  Rcpp::IntegerVector closes(field(saved, "closes"));
  Rcpp::NumericVector departures(field(saved, "departures"));
  const History history{count(field(request, "n"), 1),
                        count(field(request, "columns"), 1),
                        count(field(request, "carried"), 1),
                        clouds.begin(),
                        parents.begin(),
                        closes.begin(),
                        departures.begin()};
  const auto times = static_cast<int>(parents.size() / history.size);
  const auto holds = [&](R_xlen_t length, int per_time) {
    return static_cast<std::size_t>(length) == history.offset(times, per_time);
  };
  const auto is_particle = [&](int parent) { return parent >= 0 && parent < history.size; };
  ensure(times > 0 && history.carried <= history.columns && holds(parents.size(), 1) &&
             holds(closes.size(), 1) && holds(clouds.size(), history.columns + 1) &&
             std::all_of(parents.begin(), parents.end(), is_particle),
         "the history is ragged");

  Tracing tracing;
  tracing.stream = as_stream(field(request, "stream"));
  tracing.moments = as_moment_columns(field(request, "moment_columns"), history.columns);
  std::unique_ptr<Stage> density;
  if (!Rf_isNull(field(request, "density"))) {
    SEXP parameters = field(request, "parameters");
    density = as_stage(field(request, "density"), parameters, kernels);
    StepDensity& transitions = tracing.transitions;
    transitions = {density.get(), as_step_inputs(field(request, "step_inputs")),
                   as_step_inputs(field(request, "parameters_by_time")),
                   Rcpp::as<std::vector<bool>>(field(request, "stepped"))};
    check_shape(density->shape(), 2 * history.carried, transitions.step_inputs.width, 1);
    ensure(holds(departures.size(), history.carried) && transitions.step_inputs.count == times &&
               transitions.parameters.count == times &&
               transitions.parameters.width == Rf_xlength(parameters) &&
               static_cast<int>(transitions.stepped.size()) == times &&
               tracing.moments.states() == 0,
           "the history is ragged");
  }

  const Estimands estimands = as_estimands(request, history.columns);
  const auto variables = static_cast<R_xlen_t>(estimands.variables.size());
  Rcpp::NumericVector summaries(variables * kSummaryFields * times);
  const bool keeps = is_set(request, "keep_trajectories");
  Rcpp::NumericVector trajectories(keeps ? clouds.size() : 0);
  const StageShape shape{{}, 0, kSmoothingCost, density && density->shape().thread_safe, false};
  const int threads = useful_threads(count(field(request, "threads"), 1), history.size, shape);
  Team team(threads, [] { poll(R_NilValue, 0); });
  ParticleSmoother smoother(history, times, estimands, kernels, team, summaries.begin());

  const bool summarises_traces = density || tracing.moments.states() > 0;
  if (!summarises_traces) smoother.follow_ancestors(std::min(count(field(request, "lag")), times));
  if (summarises_traces || keeps) {
    smoother.trace(tracing, summarises_traces, keeps ? trajectories.begin() : nullptr);
  }
  return Rcpp::List::create(Rcpp::Named("summaries") = summaries,
                            Rcpp::Named("clouds") = trajectories);
}
RECKON_ROUTINE(engine_smooth_particles);

}  // namespace reckon::bind

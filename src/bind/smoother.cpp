// Particle smoothing from R.
#include "filter/particle/smoother.h"

#include <algorithm>

#include "bind/model.h"

using namespace reckon;
using namespace reckon::bind;

// The history may be that of several runs in a row.
Rcpp::List engine_smooth_particles(const Rcpp::List& request) {
  const Kernels& kernels = as_kernels(field(request, "path"));
  Rcpp::NumericVector clouds(field(request, "clouds"));
  Rcpp::IntegerVector parents(field(request, "parents"));
  Rcpp::IntegerVector closes(field(request, "closes"));
  Rcpp::NumericVector departures(field(request, "departures"));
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
  ensure(times > 0 && history.carried <= history.columns && holds(parents.size(), 1) &&
             holds(closes.size(), 1) && holds(clouds.size(), history.columns + 1) &&
             std::all_of(parents.begin(), parents.end(),
                         [&](int parent) { return parent >= 0 && parent < history.size; }),
         "the history is ragged");
  StepDensity transitions;
  std::unique_ptr<Stage> density;
  if (!Rf_isNull(field(request, "density"))) {
    density = as_stage(field(request, "density"), field(request, "parameters"), kernels);
    transitions = {density.get(), as_step_inputs(field(request, "step_inputs")),
                   as_step_inputs(field(request, "parameters_by_time")),
                   Rcpp::as<std::vector<bool>>(field(request, "stepped"))};
    check_shape(density->shape(), 2 * history.carried, transitions.step_inputs.width, 1);
    ensure(holds(departures.size(), history.carried) && transitions.step_inputs.count == times &&
               transitions.parameters.count == times &&
               transitions.parameters.width == Rf_xlength(field(request, "parameters")) &&
               static_cast<int>(transitions.stepped.size()) == times,
           "the history is ragged");
  }
  const auto variables = as_variables(field(request, "variables"), history.columns);
  Rcpp::NumericVector summaries(static_cast<R_xlen_t>(variables.size()) * kSummaryFields * times);
  const bool keeps = flag(field(request, "keep_trajectories"));
  Rcpp::IntegerVector indices(keeps ? parents.size() : 0);
  const StageShape shape{{}, 0, 200, density && density->shape().thread_safe, false};
  Team team(useful_threads(count(field(request, "threads"), 1), history.size, shape),
            [] { poll(R_NilValue, 0); });
  ParticleSmoother smoother(history, times, variables, as_level(request), kernels, team,
                            summaries.begin());
  if (!density) smoother.follow_ancestors(std::min(count(field(request, "lag")), times));
  if (density || keeps) {
    smoother.sample(transitions, as_stream(field(request, "stream")),
                    keeps ? indices.begin() : nullptr, density != nullptr);
  }
  return Rcpp::List::create(Rcpp::Named("summaries") = summaries, Rcpp::Named("indices") = indices);
}
RECKON_ROUTINE(engine_smooth_particles);

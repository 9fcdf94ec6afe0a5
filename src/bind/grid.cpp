// Grid filters and density estimates from R.
#include <algorithm>
#include <cmath>
#include <vector>

#include "bind/method.h"
#include "filter/grid/filter.h"

namespace {

using Rcpp::_;
using namespace reckon;
using namespace reckon::bind;

GridAxes as_grid_axes(const Rcpp::List& list, int states) {
  const std::vector<KernelAxis> plain = as_axes(list, states);
  const auto whole = Rcpp::as<std::vector<bool>>(field(list, "whole"));
  ensure(static_cast<int>(plain.size()) == states && whole.size() == plain.size(), "ragged axes");
  GridAxes axes;
  for (int a = 0; a < states; ++a)
    axes[a] = {plain[a].range, whole[a], plain[a].angle, plain[a].constant};
  return axes;
}

GridModel as_grid_model(const Run& run) {
  const Rcpp::List list(field(run.request, "grid"));
  const int states = static_cast<int>(whole(field(list, "states"), 1, 2));
  const auto density = [&](const char* name, const StepInputs& records) {
    std::unique_ptr<Stage> stage;
    if (Rf_isNull(field(list, name))) return stage;
    stage =
        as_stage(field(list, name), field(field(run.request, "system"), "parameters"), run.kernels);
    check_stage(*stage, 2 * states, records.width, 1);
    return stage;
  };
  GridModel model{states,
                  as_grid_axes(field(list, "start"), states),
                  as_grid_axes(field(list, "later"), states),
                  density("init_density", run.schedule.start),
                  density("step_density", run.schedule.steps),
                  std::nullopt,
                  count(field(list, "paths")),
                  run.size,
                  Rcpp::as<double>(field(list, "depth")),
                  run.options.stream};
  if (!Rf_isNull(field(list, "malliavin"))) {
    model.malliavin = as_system(field(list, "malliavin"), run.kernels);
    model.malliavin->check(run.schedule);
    ensure(states == 1 && model.paths > 0 && 1.0 * model.paths * run.size < 1e9, "too many paths");
  }
  ensure(model.init_density && (model.step_density || model.malliavin) && run.system.scores &&
             states <= run.system.carried && std::pow(run.size, states) < 1e8 &&
             run.system.step->shape().reads.states <= states,
         "the grid does not match the model");
  return model;
}

void restore(const Rcpp::List& saved, const GridModel& model, GridFilter& filter) {
  const Rcpp::NumericMatrix ticks(field(saved, "ticks"));
  ensure(ticks.nrow() == 3 && ticks.ncol() == 2, "the saved grid is ragged");
  const Rcpp::NumericMatrix ranges(field(saved, "ranges"));
  ensure(ranges.nrow() == 2 && ranges.ncol() == 2, "the saved grid is ragged");
  filter.started = true;
  filter.steps_taken = static_cast<std::int64_t>(whole(field(saved, "steps_taken"), 0, 0x1p53));
  Grid& grid = filter.grid;
  grid.axes = filter.steps_taken > 0 ? model.later : model.start;
  grid.mass = Rcpp::as<std::vector<double>>(field(saved, "mass"));
  for (int a = 0; a < 2; ++a) {
    grid.axes[a].range = {ranges(0, a), ranges(1, a)};
    ensure(ticks(2, a) >= 1 && ticks(2, a) < 1e8, "the saved grid is ragged");
    grid.ticks[a] = {ticks(0, a), ticks(1, a), static_cast<int>(ticks(2, a))};
  }
  ensure(1.0 * grid.ticks[0].count * grid.ticks[1].count == static_cast<double>(grid.mass.size()),
         "the saved grid is ragged");
}

Rcpp::List wrap_grid(const GridFilter& filter, int states) {
  const Grid& grid = filter.grid;
  Rcpp::NumericMatrix ticks(3, 2);
  Rcpp::NumericMatrix ranges(2, 2);
  for (int a = 0; a < 2; ++a) {
    ticks(0, a) = grid.ticks[a].first;
    ticks(1, a) = grid.ticks[a].spacing;
    ticks(2, a) = grid.ticks[a].count;
    ranges(0, a) = grid.axes[a].range.lower;
    ranges(1, a) = grid.axes[a].range.upper;
  }
  Rcpp::NumericMatrix points(grid.size(), states);
  grid.write_points({points.begin(), grid.size()}, states);
  return Rcpp::List::create(_["ticks"] = ticks, _["ranges"] = ranges, _["mass"] = grid.mass,
                            _["points"] = points,
                            _["steps_taken"] = static_cast<double>(filter.steps_taken));
}

double* summarise_grid(const Grid& grid, int states, const std::vector<Variable>& variables,
                       double level, const Kernels& kernels, double* out) {
  const Table points(grid.size(), states + 1);
  grid.write_points(points.view(), states);
  std::transform(grid.mass.begin(), grid.mass.end(), points[states],
                 [](double x) { return std::log(x); });
  const Weights weights(grid.size(), points[states], kernels);
  Team alone(1, [] {});
  Summariser summariser(grid.size(), level, kernels, alone);
  const Genealogy unsampled;
  summariser.begin(weights, unsampled);
  for (const Variable& variable : variables) {
    Summary summary = summariser.summarise(points.view(), variable);
    if (variable.level == 0 && !variable.angle) {
      summary.quantiles = {(1 - level) / 2, 0.5, (1 + level) / 2};
      for (double& quantile : summary.quantiles)
        quantile = grid.quantile(variable.column, quantile);
    }
    out = write_summary(summary, out);
  }
  return out;
}

Rcpp::NumericMatrix wrap_estimates(const std::vector<DensityEstimate>& estimates) {
  Rcpp::NumericMatrix result(2, static_cast<int>(estimates.size()));
  double* out = result.begin();
  for (const DensityEstimate& estimate : estimates) {
    *out++ = estimate.density;
    *out++ = std::sqrt(estimate.variance);
  }
  return result;
}

}  // namespace

Rcpp::List engine_grid(const Rcpp::List& request) {
  Run run(request);
  GridModel model = as_grid_model(run);
  const bool shares = model.states == 2 && model.step_density->shape().thread_safe &&
                      model.init_density->shape().thread_safe;
  Team team(shares ? count(field(request, "threads"), 1) : 1, run.poller());
  GridFilter filter(run.system, run.schedule, model, run.kernels, team, run.position);
  if (!Rf_isNull(field(request, "saved"))) restore(field(request, "saved"), model, filter);
  std::vector<Variable> variables;
  if (!Rf_isNull(field(request, "variables")))
    variables = as_variables(field(request, "variables"), model.states);
  Rcpp::NumericVector logliks(run.visits());
  Rcpp::NumericVector summaries(static_cast<R_xlen_t>(variables.size()) * kSummaryFields *
                                run.visits());
  return reporting_faults(run.position, [&] {
    double* out = summaries.begin();
    for (double& loglik : logliks) {
      loglik = filter.step();
      if (variables.empty()) continue;
      out =
          summarise_grid(filter.grid, model.states, variables, as_level(request), run.kernels, out);
    }
    return Rcpp::List::create(_["logliks"] = logliks, _["summaries"] = summaries,
                              _["grid"] = wrap_grid(filter, model.states));
  });
}
RECKON_ROUTINE(engine_grid);

// Each gives a row of densities and a row of their standard errors.
Rcpp::NumericMatrix engine_malliavin_density(const std::vector<double>& x,
                                             const std::vector<double>& weights,
                                             const std::vector<double>& at) {
  ensure(x.size() == weights.size() && std::is_sorted(at.begin(), at.end()),
         "the paths are ragged");
  std::vector<WeightedPath> paths(x.size());
  for (std::size_t i = 0; i < x.size(); ++i)
    paths[i] = {x[i], weights[i], 1.0 / static_cast<double>(x.size())};
  return wrap_estimates(malliavin_density(paths, at));
}
RECKON_ROUTINE(engine_malliavin_density);

Rcpp::NumericMatrix engine_kernel_density(const std::vector<double>& x, double bandwidth,
                                          const std::vector<double>& at) {
  return wrap_estimates(kernel_density(x, bandwidth, at));
}
RECKON_ROUTINE(engine_kernel_density);

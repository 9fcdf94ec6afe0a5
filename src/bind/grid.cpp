// Grid filters and density estimates from R.
#include <algorithm>
#include <cmath>
#include <memory>
#include <vector>

#include "bind/filter.h"
#include "filter/grid/filter.h"

namespace reckon::bind {

namespace {

using Rcpp::_;

GridAxes as_grid_axes(const Rcpp::List& list, int states) {
  const std::vector<KernelAxis> plain = as_axes(list, states);
  const auto whole = Rcpp::as<std::vector<bool>>(field(list, "whole"));
  ensure(static_cast<int>(plain.size()) == states && whole.size() == plain.size(), "ragged axes");
  GridAxes axes;
  for (int a = 0; a < states; ++a)
    axes[a] = {plain[a].range, whole[a], plain[a].angle, plain[a].constant};
  return axes;
}

GridMethod as_grid_method(const Rcpp::List& request, const ModelCode& model, int points) {
  const int states = static_cast<int>(whole(field(request, "states"), 1, 2));
  GridMethod method{states,
                    as_grid_axes(field(request, "start_axes"), states),
                    as_grid_axes(field(request, "later_axes"), states),
                    as_code(field(request, "init_density")),
                    as_code(field(request, "step_density")),
                    std::nullopt,
                    count(field(request, "paths")),
                    Rcpp::as<double>(field(request, "log_mass_range")),
                    as_estimands(request, states)};
  if (!Rf_isNull(field(request, "malliavin"))) {
    method.malliavin = as_model_code(field(request, "malliavin"), *model.kernels);
    ensure(states == 1 && method.paths > 0 && 1.0 * method.paths * points < 1e9, "too many paths");
  }
  ensure(method.init_density && (method.step_density || method.malliavin) && model.scores &&
             states <= model.carried && std::pow(points, states) < 1e8 &&
             model.step->shape().reads.states <= states,
         "the grid does not match the model");
  return method;
}

std::unique_ptr<GridState> as_grid_state(SEXP saved, const GridMethod& method) {
  if (Rf_isNull(saved)) return nullptr;
  const Rcpp::NumericMatrix ticks(field(saved, "ticks"));
  ensure(ticks.nrow() == 3 && ticks.ncol() == 2, "the saved grid is ragged");
  const Rcpp::NumericMatrix ranges(field(saved, "ranges"));
  ensure(ranges.nrow() == 2 && ranges.ncol() == 2, "the saved grid is ragged");
  auto state = std::make_unique<GridState>();
  state->steps_taken = static_cast<std::int64_t>(whole(field(saved, "steps_taken"), 0, 0x1p53));
  Grid& grid = state->grid;
  grid.axes = state->steps_taken > 0 ? method.later : method.start;
  grid.mass = Rcpp::as<std::vector<double>>(field(saved, "mass"));
  for (int a = 0; a < 2; ++a) {
    grid.axes[a].range = {ranges(0, a), ranges(1, a)};
    ensure(ticks(2, a) >= 1 && ticks(2, a) < 1e8, "the saved grid is ragged");
    grid.ticks[a] = {ticks(0, a), ticks(1, a), static_cast<int>(ticks(2, a))};
  }
  ensure(1.0 * grid.ticks[0].count * grid.ticks[1].count == static_cast<double>(grid.mass.size()),
         "the saved grid is ragged");
  return state;
}

Rcpp::List wrap_grid(const GridState& state, int states) {
  const Grid& grid = state.grid;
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
                            _["steps_taken"] = static_cast<double>(state.steps_taken));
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

FilterBinding bind_grid_filter(const Rcpp::List& request, const ModelCode& model) {
  const int points = count(field(request, "n"), 1);
  const GridMethod method = as_grid_method(request, model, points);
  FilterBinding binding;
  binding.maker = grid_filter_maker(model, method, points);
  for (const SharedCode& density : {method.init_density, method.step_density}) {
    if (density) binding.maker.thread_safe &= density->shape().thread_safe;
  }
  binding.as_state = [method](const Rcpp::List& saved) {
    return as_grid_state(field(saved, "grid"), method);
  };
  binding.wrap_state = [states = method.states](const FilterState& state) {
    return Rcpp::List::create(_["grid"] = wrap_grid(state.as<GridState>(), states));
  };
  return binding;
}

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

}  // namespace reckon::bind

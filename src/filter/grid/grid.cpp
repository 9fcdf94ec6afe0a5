#include "filter/grid/grid.h"

#include <algorithm>
#include <cmath>

#include "graph/stage.h"

namespace reckon {
namespace {

constexpr double kMostWholeNumbers = 5000;

// At `position` among the indices of `count` masses that lie `stride` apart.
double interpolate(const double* mass, int stride, int count, double position) {
  if (!(position > -0.5 && position < count - 0.5)) return 0;
  const double nearest = mass[static_cast<int>(std::round(position)) * stride];
  if (count < 4 || std::abs(position - std::round(position)) < 1e-9) return nearest;
  const int first = std::clamp(static_cast<int>(position) - 1, 0, count - 4);
  double log_mass = 0;
  for (int i = first; i < first + 4; ++i) {
    if (mass[i * stride] == 0) return nearest;
    double share = 1;
    for (int j = first; j < first + 4; ++j) share *= j == i ? 1 : (position - j) / (i - j);
    log_mass += share * std::log(mass[i * stride]);
  }
  return std::exp(log_mass);
}

}  // namespace

Grid Grid::over(const GridAxes& axes, const Box& box, int points) {
  Grid grid{axes, {}, {}};
  for (int a = 0; a < 2; ++a) {
    const double lower = std::max(box[a].lower, axes[a].limits().lower);
    const double upper = std::min(box[a].upper, axes[a].limits().upper);
    if (!std::isfinite(upper - lower)) throw Breakdown("step", "grid");
    if (axes[a].whole) {
      const double count = std::floor(upper) - std::ceil(lower) + 1;
      if (!(count >= 1 && count <= kMostWholeNumbers)) throw Breakdown("step", "grid");
      grid.ticks[a] = {std::ceil(lower), 1, static_cast<int>(count)};
    } else if (upper > lower) {
      const double spacing = (upper - lower) / points;
      grid.ticks[a] = {lower + spacing / 2, spacing, points};
    } else {
      grid.ticks[a] = {lower, 0, 1};
    }
  }
  grid.mass.resize(grid.size());
  return grid;
}

double Grid::width(int axis, int i) const {
  if (ticks[axis].spacing == 0) return 1;
  return ticks[axis].spacing * std::exp(axes[axis].scale().log_slope(ticks[axis].at(i)));
}

void Grid::write_points(Columns out, int states) const {
  for (int a = 0; a < states; ++a) {
    std::vector<double> values(ticks[a].count);
    for (int i = 0; i < ticks[a].count; ++i) values[i] = value(a, i);
    for (int cell = 0; cell < size(); ++cell) out[a][cell] = values[index(cell, a)];
  }
}

Grid Grid::with_ticks(int axis, const Ticks& others) const {
  const Ticks& own = ticks[axis];
  if (own.spacing == 0) return *this;
  Grid result{axes, ticks, {}};
  result.ticks[axis] = others;
  result.mass.resize(result.size());
  const int stride = axis == 0 ? 1 : ticks[0].count;
  for (int cell = 0; cell < result.size(); ++cell) {
    const int across = result.index(cell, 1 - axis) * (axis == 0 ? own.count : 1);
    const double position = (others.at(result.index(cell, axis)) - own.first) / own.spacing;
    result.mass[cell] =
        interpolate(&mass[across], stride, own.count, position) * others.spacing / own.spacing;
  }
  return result;
}

// Each cell's density is its mass with a slope from its neighbours', and a correction that turns
// the density at its centre into its mean.
double Grid::quantile(int axis, double probability) const {
  const int count = ticks[axis].count;
  std::vector<double> marginal(count + 2);
  for (int cell = 0; cell < size(); ++cell) marginal[index(cell, axis) + 1] += mass[cell];
  const bool smooth = !axes[axis].whole && count > 1;
  double below = 0;
  for (int i = 1; i <= count; ++i) {
    const double bend = smooth ? marginal[i - 1] - 2 * marginal[i] + marginal[i + 1] : 0;
    const double own = marginal[i] + bend / 24;
    if (below + own < probability && i < count) {
      below += own;
      continue;
    }
    if (!smooth) return value(axis, i - 1);
    const double tilt = std::clamp((marginal[i + 1] - marginal[i - 1]) / 4 / own, -1.0, 1.0);
    const double share = std::clamp((probability - below) / own, 0.0, 1.0);
    const double within =
        2 * share / (1 - tilt + std::sqrt((1 - tilt) * (1 - tilt) + 4 * tilt * share) + 1e-300);
    return axes[axis].scale().constrain(ticks[axis].at(i - 1.5 + within));
  }
  return kNaN;
}

}  // namespace reckon

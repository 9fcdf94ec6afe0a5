// A distribution of one or two states, as masses at the centres of equal cells.
#ifndef RECKON_FILTER_GRID_GRID_H
#define RECKON_FILTER_GRID_GRID_H

#include <array>
#include <vector>

#include "core/buffer.h"
#include "core/transforms.h"

namespace reckon {

struct GridAxis {
  Range range;
  bool whole = false;
  bool angle = false;
  bool constant = false;

  // The cells are equal on this scale, so a bound is never reached and never crossed.
  Scale scale() const { return {whole || angle ? Range{} : range}; }
  Range limits() const { return angle ? Range{-kPi, kPi} : whole ? range : Range{}; }
};

struct Ticks {
  double first = 0;
  double spacing = 0;  // 0 for a state that is known
  int count = 1;

  double at(double i) const { return first + i * spacing; }
  Range edges() const { return {at(-0.5), at(count - 0.5)}; }
};

// With one state, the second axis is a single point.
using GridAxes = std::array<GridAxis, 2>;
using Box = std::array<Range, 2>;  // on the axes' scales

struct Grid {
  GridAxes axes;
  std::array<Ticks, 2> ticks;
  std::vector<double> mass;  // the first axis runs fastest

  // Covers a box with `points` along each real axis. Throws Breakdown for too many whole numbers.
  static Grid over(const GridAxes& axes, const Box& box, int points);

  int size() const { return ticks[0].count * ticks[1].count; }
  int index(int cell, int axis) const {
    return axis == 0 ? cell % ticks[0].count : cell / ticks[0].count;
  }
  double value(int axis, int i) const { return axes[axis].scale().constrain(ticks[axis].at(i)); }
  // The width of a cell in the state's own units; 1 where it has a probability and not a density.
  double width(int axis, int i) const;
  void write_points(Columns out, int states) const;
  // The same distribution with other ticks along an axis, by cubic interpolation of its logarithm.
  Grid with_ticks(int axis, const Ticks& others) const;
  double quantile(int axis, double probability) const;
};

}  // namespace reckon

#endif

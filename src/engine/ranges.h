// Bounds on a graph's values, by interval arithmetic. They are safe, but may be wide.
#ifndef RECKON_ENGINE_RANGES_H
#define RECKON_ENGINE_RANGES_H

#include <vector>

#include "constants.h"
#include "graph.h"

namespace reckon {

struct Range {
  double lower = -kInf;
  double upper = kInf;

  bool holds(double x) const { return x >= lower && x <= upper; }
};

std::vector<Range> output_ranges(const Graph& graph, const std::vector<NodeId>& outputs,
                                 const std::vector<double>& parameters,
                                 const std::vector<Range>& states);

// Maps the inside of a range onto the whole line: by a logarithm, a logit or not at all.
struct Scale {
  Range range;

  double to_line(double x) const {
    if (range.lower == -kInf && range.upper == kInf) return x;
    return (range.lower > -kInf ? std::log(x - range.lower) : 0) -
           (range.upper < kInf ? std::log(range.upper - x) : 0);
  }

  double from_line(double y) const {
    if (range.upper == kInf) return range.lower == -kInf ? y : range.lower + std::exp(y);
    if (range.lower == -kInf) return range.upper - std::exp(-y);
    return range.lower + (range.upper - range.lower) / (1 + std::exp(-y));
  }

  // The logarithm of the slope of from_line().
  double log_slope(double y) const {
    if (range.upper == kInf) return range.lower == -kInf ? 0 : y;
    if (range.lower == -kInf) return -y;
    return std::log(range.upper - range.lower) - std::abs(y) -
           2 * std::log1p(std::exp(-std::abs(y)));
  }
};

}  // namespace reckon

#endif

// Ranges of values, and maps between them and the unconstrained scale.
#ifndef RECKON_CORE_TRANSFORMS_H
#define RECKON_CORE_TRANSFORMS_H

#include <cmath>

#include "core/constants.h"

namespace reckon {

struct Range {
  double lower = -kInf;
  double upper = kInf;

  bool holds(double x) const { return x >= lower && x <= upper; }
};

// Maps the inside of a range onto the unconstrained scale: by a logarithm, a logit or not at all.
struct Scale {
  Range range;

  double unconstrain(double x) const {
    if (range.lower == -kInf && range.upper == kInf) return x;
    return (range.lower > -kInf ? std::log(x - range.lower) : 0) -
           (range.upper < kInf ? std::log(range.upper - x) : 0);
  }

  double constrain(double y) const {
    if (range.upper == kInf) return range.lower == -kInf ? y : range.lower + std::exp(y);
    if (range.lower == -kInf) return range.upper - std::exp(-y);
    return range.lower + (range.upper - range.lower) / (1 + std::exp(-y));
  }

  // The logarithm of the slope of constrain().
  double log_slope(double y) const {
    if (range.upper == kInf) return range.lower == -kInf ? 0 : y;
    if (range.lower == -kInf) return -y;
    return std::log(range.upper - range.lower) - std::abs(y) -
           2 * std::log1p(std::exp(-std::abs(y)));
  }
};

}  // namespace reckon

#endif

// A check that an update stayed where its linearisation holds.
#ifndef RECKON_FILTER_GAUSSIAN_OVERSHOOT_H
#define RECKON_FILTER_GAUSSIAN_OVERSHOOT_H

#include "filter/gaussian/mapping.h"

namespace reckon {

// Whether the real observations, taken at the updated mean, are further from a datum than the
// forecast was by over five forecast sds. A linear update always moves them closer. The last
// `spreads.size()` elements of `forecast`, and of `angles`, are the observed ones.
inline bool overshoots(Mapping& observe, const Vector& updated, const Vector& forecast,
                       const Vector& spreads, const double* data, const std::vector<bool>& angles) {
  const Index size = observe.variables();
  observe.points(1).leftCols(size) = updated.head(size).transpose();
  const Points values = observe.evaluate();
  for (Index i = 0; i < spreads.size(); ++i) {
    const Index column = size - spreads.size() + i;
    if (std::isnan(data[i]) || angles[column]) continue;
    const double after = std::abs(data[i] - values(0, values.cols() - spreads.size() + i));
    const double before = std::abs(data[i] - forecast[column]) + 1e-9 * std::abs(data[i]);
    if (!(after <= before + 5 * spreads[i])) return true;
  }
  return false;
}

}  // namespace reckon

#endif

// A check that an update stayed where its linearisation holds.
#ifndef RECKON_FILTER_GAUSSIAN_OVERSHOOT_H
#define RECKON_FILTER_GAUSSIAN_OVERSHOOT_H

#include "filter/gaussian/mapping.h"

namespace reckon {

// In forecast sds. Chance alone does not move a forecast this far from its datum.
inline constexpr double kOvershootSds = 5;
// A share of a value that rounding does not reach.
inline constexpr double kRelativeRounding = 1e-9;

// Whether the real observations, taken at the updated mean, are much further from a datum than the
// forecast was. A linear update always moves them closer. The last `forecast_sds.size()` elements
// of `forecast`, and of `angles`, are the observed ones.
inline bool overshoots(Mapping& observe, const Vector& updated, const Vector& forecast,
                       const Vector& forecast_sds, const double* data,
                       const std::vector<bool>& angles) {
  const Index size = observe.variables();
  const Index observed = forecast_sds.size();
  observe.points(1).leftCols(size) = updated.head(size).transpose();
  const Points outputs = observe.evaluate();
  const auto fitted = outputs.row(0).tail(observed);
  for (Index i = 0; i < observed; ++i) {
    const Index column = size - observed + i;
    if (std::isnan(data[i]) || angles[column]) continue;
    const double after = std::abs(data[i] - fitted[i]);
    const double before =
        std::abs(data[i] - forecast[column]) + kRelativeRounding * std::abs(data[i]);
    if (!(after <= before + kOvershootSds * forecast_sds[i])) return true;
  }
  return false;
}

}  // namespace reckon

#endif

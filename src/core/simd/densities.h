// The pieces of log densities. Counts use the saddle-point form of Loader (2000), which has no
// cancellation at large arguments: log dpois(x, m) = -factorial_rest(x) - deviance(x, m).
#ifndef RECKON_CORE_SIMD_DENSITIES_H
#define RECKON_CORE_SIMD_DENSITIES_H

#include "core/simd/elementwise.h"
#include "core/simd/gamma.h"

namespace reckon::RECKON_PATH {

// lgamma(x + 1) - x log(x) + x, for x of at least 0.
inline Vec factorial_rest(Vec x) {
  const Mask small = lt(x, 10);
  const Vec raised = x + zero_unless(small, splat(10));
  const Vec log_raised = log(raised);
  const Vec rest = 0.5 * log_raised + kLogRootTwoPi + stirling_series(raised);
  if (!any(small)) return rest;
  Vec product = x + 1.0;
  for (int i = 2; i <= 10; ++i) product *= x + static_cast<double>(i);
  const Vec lowered = rest + (raised * log_raised - 10.0 - log(product)) - x * log(x);
  return zero_where(eq(x, 0), select(small, lowered, rest));
}

// x log(x / mean) + mean - x.
inline Vec deviance(Vec x, Vec mean) {
  const Vec gap = mean - x;
  const Vec ratio = mean / x;
  // Next to 1 the ratio's rounding matters, and gap / x does not suffer from it.
  const Vec lost = zero_unless(lt(abs(ratio - 1.0), 0.5), (gap - x * (ratio - 1.0)) / mean);
  Vec log_ratio = log_plus(ratio, lost);
  const Mask extreme = (lt(ratio, 1e-300) | gt(ratio, 1e300)) & gt(x, 0);
  if (any(extreme)) log_ratio = select(extreme, log(mean) - log(x), log_ratio);
  return select(eq(x, 0) | eq(mean, kInf), mean, gap - x * log_ratio);
}

// Zero spread is a point mass.
RECKON_INLINE Vec normal_log_density(Vec x, Vec mean, Vec sd, Vec log_sd) {
  const Vec gap = x - mean;
  const Vec z = gap / sd;
  const Vec density = -0.5 * z * z - (log_sd + kLogRootTwoPi);
  const Mask point = eq(sd, 0);
  const Mask flat = eq(sd, kInf);
  if (!any(point | flat)) return density;
  const Vec spread_out = select(flat, splat(-kInf), density);
  return select(point, zero_where(eq(gap, 0), -kInf * abs(gap)), spread_out);
}

RECKON_INLINE Vec scaled_log_density(Vec x, Vec mean, Vec inverse_sd, Vec log_sd) {
  const Vec z = (x - mean) * inverse_sd;
  return -0.5 * z * z - (log_sd + kLogRootTwoPi);
}

// An sd that all particles share is divided by only once.
inline void normal_log_densities(const Call& call) {
  const double sd = call.in[2].data[0];
  if (call.in[2].step != 0 || !(sd > 1e-300 && sd < 1e300)) {
    return apply<normal_log_density, 0, 1, 2, 3>(call);
  }
  alignas(64) double inverse[kLanes];
  for (int i = 0; i < kLanes; i += kWidth) store(inverse + i, splat(1 / sd));
  Call scaled = call;
  scaled.in[2].data = inverse;
  apply<scaled_log_density, 0, 1, 2, 3>(scaled);
}

}  // namespace reckon::RECKON_PATH

#endif

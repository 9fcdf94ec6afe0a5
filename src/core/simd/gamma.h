// The logarithm of the gamma function and its first two derivatives, on vectors.
#ifndef RECKON_CORE_SIMD_GAMMA_H
#define RECKON_CORE_SIMD_GAMMA_H

#include "core/simd/trigonometry.h"

namespace reckon::RECKON_PATH {

// The asymptotic series in this file are exact to rounding from here on.
inline constexpr int kAsymptotic = 10;

// log(x!) less Stirling's approximation to it, for x of at least 10.
RECKON_INLINE Vec stirling_series(Vec x) {
  static constexpr double kSeries[] = {1.0 / 12,   -1.0 / 360,      1.0 / 1260, -1.0 / 1680,
                                       1.0 / 1188, -691.0 / 360360, 1.0 / 156};
  const Vec inverse = 1.0 / x;
  return inverse * polynomial(inverse * inverse, kSeries);
}

inline double scalar_lgamma(double x) {
#ifdef __GLIBC__
  int sign = 0;  // plain lgamma() writes this to a global
  return lgamma_r(x, &sign);
#else
  return std::lgamma(x);
#endif
}

RECKON_INLINE Vec stirling_lgamma(Vec x, Vec log_x) {
  return (x - 0.5) * (log_x - 1.0) + ((kLogRootTwoPi - 0.5) + stirling_series(x));
}

// A small x is moved by whole steps to 2 + z, with |z| at most a half. The series in z has no
// constant term, so the zeros at 1 and 2 keep their digits.
RECKON_INLINE Vec lgamma(Vec x) {
  static constexpr double kSeries[] = {
      0.42278433509846713,     0.3224670334241132,      -0.06735230105319814,
      0.02058080842778457,     -0.0073855510286681535,  0.002890510330738737,
      -0.0011927539120010226,  0.0005096695248853096,   -0.00022315475074520367,
      9.945750909889392e-05,   -4.4926351103833334e-05, 2.050726741605779e-05,
      -9.438458716242811e-06,  4.374374916915131e-06,   -2.0449201467015115e-06,
      9.578663334114758e-07,   -4.303558760359961e-07,  2.0304806751615227e-07,
      -1.3412819758517287e-07, 6.379047507619774e-08};
  const Mask usual = is_positive_normal(x);
  const Mask large = ge(x, kAsymptotic);
  if (all(usual & large)) return stirling_lgamma(x, log_normal_number(x));
  const Vec whole = (x + kRounder) - kRounder;
  const Vec z = x - whole;
  // Each step down from x is a factor of at least 2.5, and the others count as 1.
  Vec factors = select(lt(whole, 1), x * (x + 1.0), select(lt(whole, 2), x, splat(1)));
  RECKON_UNROLL
  for (int step = 2; step < kAsymptotic; ++step) {
    factors *= at_least(zero_unless(gt(whole, step), z + static_cast<double>(step)), 1);
  }
  const Vec logarithm = log_normal_number(select(large, x, factors));
  const Vec small = z * polynomial(z, kSeries) + negate_where(lt(whole, 2), logarithm);
  const Vec result = select(large, stirling_lgamma(x, logarithm), small);
  return with_scalar_lanes(invert(usual), result, x, scalar_lgamma);
}

// The sum of 1 / (x + i)^Power over the steps i that raise a small x to where the series hold.
template <int Power>
RECKON_INLINE Vec raise_to_asymptotic(Vec& x) {
  const Mask small = lt(x, kAsymptotic);
  Vec sum{};
  if (!any(small)) return sum;
  for (int step = kAsymptotic - 1; step >= 0; --step) {
    const Vec inverse = 1.0 / (x + static_cast<double>(step));
    sum += Power == 1 ? inverse : inverse * inverse;
  }
  x += zero_unless(small, splat(kAsymptotic));
  return zero_unless(small, sum);
}

// These two reflect negative arguments.
RECKON_INLINE Vec digamma(Vec x) {
  static constexpr double kSeries[] = {1.0 / 12,  -1.0 / 120,     1.0 / 252, -1.0 / 240,
                                       1.0 / 132, -691.0 / 32760, 1.0 / 12};
  const Mask negative = lt(x, 0);
  Vec raised = select(negative, 1.0 - x, x);
  const Vec steps = raise_to_asymptotic<1>(raised);
  const Vec inverse = 1.0 / raised;
  const Vec s = inverse * inverse;
  const Vec result = log(raised) - (0.5 * inverse + s * polynomial(s, kSeries)) - steps;
  return any(negative) ? result - zero_unless(negative, kPi / tan(kPi * (x - round(x)))) : result;
}

RECKON_INLINE Vec trigamma(Vec x) {
  static constexpr double kSeries[] = {1.0 / 6,  -1.0 / 30,     1.0 / 42, -1.0 / 30,
                                       5.0 / 66, -691.0 / 2730, 7.0 / 6,  -3617.0 / 510};
  const Mask negative = lt(x, 0);
  Vec raised = select(negative, 1.0 - x, x);
  const Vec steps = raise_to_asymptotic<2>(raised);
  const Vec inverse = 1.0 / raised;
  const Vec s = inverse * inverse;
  const Vec result = inverse * (1.0 + (0.5 * inverse + s * polynomial(s, kSeries))) + steps;
  if (!any(negative)) return result;
  const Vec cosecant = kPi / sin(kPi * (x - round(x)));
  return select(negative, cosecant * cosecant - result, result);
}

}  // namespace reckon::RECKON_PATH

#endif

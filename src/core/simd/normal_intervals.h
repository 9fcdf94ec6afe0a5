// The functions of core/tails.h for the standard normal, which is the one that models most often
// truncate, censor or round.
#ifndef RECKON_CORE_SIMD_NORMAL_INTERVALS_H
#define RECKON_CORE_SIMD_NORMAL_INTERVALS_H

#include "core/simd/elementwise.h"
#include "core/simd/normal.h"

namespace reckon::RECKON_PATH {

// An interval, mirrored if it lies above 0, as the lower tail keeps its digits.
struct NormalInterval {
  Vec lower;
  Vec upper;
  Mask mirrored;
};

RECKON_INLINE NormalInterval facing_down(Vec lower, Vec upper) {
  const Mask mirrored = gt(lower, 0);
  return {select(mirrored, -upper, lower), select(mirrored, -lower, upper), mirrored};
}

RECKON_INLINE Vec normal_log_mass(Vec lower, Vec upper) {
  const NormalInterval z = facing_down(lower, upper);
  const Vec scaled_lower = scaled_tail(-z.lower);
  const Vec scaled_upper = scaled_tail(abs(z.upper));
  // Below 0, both tails are taken relative to exp(-upper^2 / 2).
  const Vec shrink = exp(0.5 * (z.upper - z.lower) * (z.upper + z.lower));
  Extended mass{scaled_upper - scaled_lower * shrink, Vec{}};
  const Mask straddles = gt(z.upper, 0);
  if (any(straddles)) {
    const Vec outside =
        unscaled_tail(-z.lower, scaled_lower) + unscaled_tail(z.upper, scaled_upper);
    mass = select(straddles, ordered_sum(splat(1), -outside, Vec{}), mass);
  }
  const Vec logarithm = log_plus(at_least(mass.high, 0), mass.low / mass.high);
  const Vec result = logarithm - zero_where(straddles, 0.5 * z.upper * z.upper);
  return nan_where(either_nan(z.lower, z.upper), select(le(upper, lower), splat(-kInf), result));
}

RECKON_INLINE Vec normal_quantile_between(Vec u, Vec lower, Vec upper) {
  const NormalInterval z = facing_down(lower, upper);
  const Vec larger = log_pnorm(z.upper);
  const Vec smaller = log_pnorm(z.lower);
  const Vec outward = select(z.mirrored, u, 1.0 - u);
  const Vec quantile = qnorm_of_log(larger + log1p(outward * expm1(smaller - larger)));
  const Vec x = negate_where(z.mirrored, quantile);
  return nan_where(invert(lt(smaller, larger)), lesser(upper, greater(lower, x)));
}

// Leaves the other families to the kernel that the table had.
template <Op Which, OpKernel ForNormal>
void use_for_normal_family(Kernels& table) {
  constexpr int kNormalFamily = 0;
  static const OpKernel for_others = table.op(Which);
  table.ops[static_cast<int>(Which)] = [](const Call& call) {
    (call.tag == kNormalFamily ? ForNormal : for_others)(call);
  };
}

}  // namespace reckon::RECKON_PATH

#endif

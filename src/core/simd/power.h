// x^y on vectors, as exp(y log(x)) with the extra digits that the product needs.
#ifndef RECKON_CORE_SIMD_POWER_H
#define RECKON_CORE_SIMD_POWER_H

#include "core/simd/elementwise.h"
#include "core/simd/math.h"

namespace reckon::RECKON_PATH {

// log(x) to about 2^-66, for a positive normal x. The high part has 26 bits.
RECKON_INLINE Extended extended_log(Vec x) {
  static constexpr double kSeries[] = {0.4,
                                       0.2857142857142937,
                                       0.22222222221655138,
                                       0.18181818335562422,
                                       0.1538459494439715,
                                       0.13334805679298412,
                                       0.11706209953550312,
                                       0.11723454509771844};
  constexpr double kTwentyBits = 0x1.8p32;
  const Binade parts = split_binade(x);
  const Vec f = parts.fraction;
  // log(1 + f) = 2 s + 2 s^3 / 3 + ..., where s = f / (2 + f) = head + tail. The head is three
  // times a short number, so its part in those two terms is exact.
  const Vec inverse = 1.0 / (2.0 + f);
  const Vec s = f * inverse;
  const Vec third = (s * (1.0 / 3) + kTwentyBits) - kTwentyBits;
  const Vec head = 3.0 * third;
  const Vec short_f = leading_bits(f);
  const Vec tail = (((f - 2.0 * head) - head * short_f) - head * (f - short_f)) * inverse;
  const Vec linear = parts.exponent * kLog2High + 2.0 * head;
  const Vec cubic = (third * third) * (18.0 * third);
  const Vec square = s * s;
  const Vec from_tail = tail * (2.0 + 2.0 * (s * head));
  const Vec series = square * square * s * polynomial(square, kSeries);
  const Vec small = series + (from_tail + parts.exponent * kLog2Low);
  const Vec high = leading_bits(linear + cubic);
  return {high, ((linear - high) + cubic) + (small + (2.0 / 3) * tail * tail * tail)};
}

// exp(x.high + x.low), where that is a normal number and |x.low| is below 1.
RECKON_INLINE Vec exp_moderate(Extended x) {
  const Vec shifted = value_of(x) * 1.44269504088896340736 + kRounder;
  const Vec k = shifted - kRounder;
  const Extended rest = normalised({x.high - k * kLog2High, x.low - k * kLog2Low});
  const Vec small = exp_curvature(rest.high) + rest.low * (1.0 + rest.high);
  return value_of(ordered_sum(splat(1), rest.high, small)) * power_of_two(shifted);
}

// R differs from C for negative bases with infinite arguments, and for negative zero.
inline double scalar_power(double x, double y) {
  if (x < 0 && (std::isinf(y) || y != std::floor(y))) return kNaN;
  return std::pow(x == 0 ? 0.0 : x, y);
}

// x^y from log|x|. The error before the last rounding is under half a unit, so powers such as 10^3
// are exact.
RECKON_INLINE Vec power(Vec x, Vec y, Extended logarithm) {
  const Vec short_y = leading_bits(y);
  const Extended product{short_y * logarithm.high,
                         (y - short_y) * logarithm.high + y * logarithm.low};
  Vec result = exp_moderate(product);
  // The low part of the logarithm is a plain double, so y must not magnify its error much.
  const Mask usual =
      is_positive_normal(abs(x)) & lt(abs(value_of(product)), 707) & lt(abs(product.low), 0.03125);
  if (all(usual & gt(x, 0))) return result;
  const Mask negative = lt(x, 0);
  result = negate_where(negative & invert(eq(round(0.5 * y), 0.5 * y)), result);
  result = nan_where(negative & invert(eq(round(y), y)), result);
  const Mask vanishes = eq(x, 0) & gt(y, 0);
  return with_scalar_lanes(invert(usual | vanishes), zero_where(vanishes, result), x, y,
                           scalar_power);
}

// Parameters often switch a power off by an exponent of 1. Adding 0 turns -0 into 0, as in R.
RECKON_INLINE Vec first_power(Vec x) { return x + 0.0; }

inline void powers(const Call& call) {
  const Call c = call;
  if (c.in[1].step == 0 && c.in[1].data[0] == 1) return apply<first_power, 0>(call);
  // Short loops let the processor overlap more vectors.
  constexpr int kRun = 64;
  alignas(64) double high[kRun];
  alignas(64) double low[kRun];
  for (int first = 0; first < c.count; first += kRun) {
    const int count = c.count - first < kRun ? c.count - first : kRun;
    for (int i = 0; i < count; i += kWidth) {
      const Extended logarithm = extended_log(abs(load(c.in[0], first + i)));
      store(high + i, logarithm.high);
      store(low + i, logarithm.low);
    }
    for (int i = 0; i < count; i += kWidth) {
      const Extended logarithm{load(high + i), load(low + i)};
      store(c.out + first + i,
            power(load(c.in[0], first + i), load(c.in[1], first + i), logarithm));
    }
  }
}

}  // namespace reckon::RECKON_PATH

#endif

// Exponentials and logarithms on vectors. After range reduction, each is a polynomial that
// is near the best for its degree over the reduced range.
#ifndef RECKON_CORE_SIMD_MATH_H
#define RECKON_CORE_SIMD_MATH_H

#include "core/simd/extended.h"

namespace reckon::RECKON_PATH {

// log(2) in two parts; the first times any exponent is exact.
inline constexpr double kLog2High = 0x1.62e42feep-1;
inline constexpr double kLog2Low = 0x1.a39ef35793c76p-33;

// Coefficients from the lowest power up. Odd and even terms run side by side to halve the latency.
template <int N>
RECKON_INLINE Vec polynomial(Vec x, const double (&coefficients)[N]) {
  const Vec square = x * x;
  Vec upper = splat(coefficients[N - 1]);
  Vec lower = splat(coefficients[N - 2]);
  RECKON_UNROLL
  for (int i = N - 3; i >= 0; i -= 2) {
    upper = upper * square + coefficients[i];
    if (i > 0) lower = lower * square + coefficients[i - 1];
  }
  return N % 2 == 0 ? upper * x + lower : lower * x + upper;
}

// exp(r) - 1 - r for |r| up to log(2) / 2.
RECKON_INLINE Vec exp_curvature(Vec r) {
  static constexpr double kSeries[] = {
      0.5000000000000001,     0.1666666666666667,     0.04166666666662413,    0.008333333333326136,
      0.001388888891721154,   0.00019841269874817515, 2.4801521299750923e-05, 2.75572554044176e-06,
      2.7620086491464514e-07, 2.5105215165649368e-08};
  return r * r * polynomial(r, kSeries);
}

// 2^k, from k + kRounder.
RECKON_INLINE Vec power_of_two(Vec shifted) {
  return from_bits((bits_of(shifted) << 52) + kOneBits);
}

// x = k log(2) + rest + error, with k whole.
struct Halvings {
  Vec shifted;  // k + kRounder
  Vec rest;
  Vec error;
};

RECKON_INLINE Halvings split_halvings(Vec x) {
  const Vec shifted = x * 1.44269504088896340736 + kRounder;
  const Vec k = shifted - kRounder;
  const Vec high = x - k * kLog2High;
  const Vec rest = high - k * kLog2Low;
  return {shifted, rest, (high - rest) - k * kLog2Low};
}

// For |x| up to 708, where the result is a normal number.
RECKON_INLINE Vec exp_moderate(Vec x) {
  const Halvings parts = split_halvings(x);
  return (1.0 + (parts.rest + exp_curvature(parts.rest))) * power_of_two(parts.shifted);
}

RECKON_INLINE Vec exp(Vec x) {
  if (all(le(abs(x), 708))) return exp_moderate(x);
  const Halvings parts = split_halvings(clamp(x, -746, 710));
  // Scaling in two steps reaches subnormals and infinity.
  const Vec half = (parts.shifted - kRounder) * 0.5 + kRounder;
  return (1.0 + (parts.rest + exp_curvature(parts.rest))) * power_of_two(half) *
         power_of_two((parts.shifted - half) + kRounder);
}

RECKON_INLINE Vec expm1(Vec x) {
  // A rate times a short step needs no reduction. The general formula would give the same bits.
  if (all(lt(abs(x), 0.34))) return with_sign_of(abs(x + rounded(exp_curvature(x))), x);
  const Halvings parts = split_halvings(clamp(x, -40, 40));
  const Vec scale = power_of_two(parts.shifted);
  const Vec small = rounded(exp_curvature(parts.rest)) + parts.error * (1.0 + parts.rest);
  const Vec result = ((scale - 1.0) + scale * parts.rest) + scale * small;
  const Mask large = gt(x, 40);
  return any(large) ? select(large, exp(x), result) : select(eq(x, 0), x, result);
}

// exp(x) - 1 for x from 0 to 708.
RECKON_INLINE Extended extended_expm1(Vec x) {
  const Halvings parts = split_halvings(x);
  const Vec scale = power_of_two(parts.shifted);
  const Vec small = exp_curvature(parts.rest) + parts.error * (1.0 + parts.rest);
  const Extended linear = ordered_sum(scale - 1.0, scale * parts.rest, Vec{});
  return ordered_sum(linear.high, rounded(scale * small), linear.low);
}

// x = 2^exponent (1 + fraction), with 1 + fraction between sqrt(1/2) and sqrt(2).
struct Binade {
  Vec exponent;
  Vec fraction;
};

// For a positive normal x.
RECKON_INLINE Binade split_binade(Vec x) {
  constexpr std::uint64_t kRootHalfBits = 0x3fe6a09e667f3bcdULL;
  const Bits moved = bits_of(x) + (kOneBits - kRootHalfBits);
  return {from_bits((moved >> 52) | bits_of(splat(0x1p52))) - (0x1p52 + 1023),
          from_bits((moved & 0x000fffffffffffffULL) + kRootHalfBits) - 1.0};
}

// log(x * 2^exponent) + extra for a positive normal x, where `extra` is tiny.
RECKON_INLINE Vec log_normal_number(Vec x, Vec exponent, Vec extra) {
  static constexpr double kSeries[] = {0.666666666666667,   0.3999999999989895, 0.28571428626199113,
                                       0.22222211101879027, 0.18182891314269,   0.15331654528864483,
                                       0.1461722010170369};
  const Binade parts = split_binade(x);
  const Vec k = parts.exponent + exponent;
  const Vec f = parts.fraction;
  // log(1 + f) = 2 atanh(s), and 2 s = f - s f.
  const Vec s = f / (2.0 + f);
  const Vec square = s * s;
  const Vec correction = s * (f - square * polynomial(square, kSeries));
  return k * kLog2High + (f - (correction - (k * kLog2Low + extra)));
}

// Negative zeros, as the compiler may drop their addition and may not drop that of +0.
RECKON_INLINE Vec log_normal_number(Vec x, Vec extra = splat(-0.0)) {
  return log_normal_number(x, splat(-0.0), extra);
}

RECKON_INLINE Mask is_positive_normal(Vec x) { return ge(x, 0x1p-1022) & lt(x, kInf); }

RECKON_INLINE Vec log_plus(Vec x, Vec extra) {
  if (all(is_positive_normal(x))) return log_normal_number(x, extra);
  const Mask subnormal = lt(x, 0x1p-1022);
  const Vec finite = log_normal_number(select(subnormal, x * 0x1p54, x),
                                       zero_unless(subnormal, splat(-54)), extra);
  const Vec edge = select(eq(x, 0), splat(-kInf), nan_where(lt(x, 0), x));
  return select(gt(x, 0) & lt(x, kInf), finite, edge);
}

RECKON_INLINE Vec log(Vec x) { return log_plus(x, splat(-0.0)); }

RECKON_INLINE Vec log1p(Vec x) {
  const Vec sum = 1.0 + x;
  return select(eq(x, 0), x, log_plus(sum, (x - (sum - 1.0)) / sum));
}

}  // namespace reckon::RECKON_PATH

#endif

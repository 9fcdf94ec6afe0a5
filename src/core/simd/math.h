// Elementary functions on vectors. After range reduction, each is its Taylor series shortened by
// Chebyshev economisation over the reduced range.
#ifndef RECKON_CORE_SIMD_MATH_H
#define RECKON_CORE_SIMD_MATH_H

#include "core/simd/vector.h"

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
  const Halvings parts = split_halvings(clamp(x, -40, 40));
  const Vec scale = power_of_two(parts.shifted);
  const Vec small = exp_curvature(parts.rest) + parts.error * (1.0 + parts.rest);
  const Vec result = ((scale - 1.0) + scale * parts.rest) + scale * small;
  const Mask large = gt(x, 40);
  return any(large) ? select(large, exp(x), result) : select(eq(x, 0), x, result);
}

// log(x * 2^exponent) + extra for a positive normal x, where `extra` is tiny.
RECKON_INLINE Vec log_normal_number(Vec x, Vec exponent, Vec extra) {
  static constexpr double kSeries[] = {0.666666666666667,   0.3999999999989895, 0.28571428626199113,
                                       0.22222211101879027, 0.18182891314269,   0.15331654528864483,
                                       0.1461722010170369};
  constexpr std::uint64_t kRootHalfBits = 0x3fe6a09e667f3bcdULL;
  // x = 2^k (1 + f), with 1 + f between sqrt(1/2) and sqrt(2).
  const Bits moved = bits_of(x) + (kOneBits - kRootHalfBits);
  const Vec k = from_bits((moved >> 52) | bits_of(splat(0x1p52))) - ((0x1p52 + 1023) - exponent);
  const Vec f = from_bits((moved & 0x000fffffffffffffULL) + kRootHalfBits) - 1.0;
  // log(1 + f) = 2 atanh(s), and 2 s = f - s f.
  const Vec s = f / (2.0 + f);
  const Vec square = s * s;
  const Vec correction = s * (f - square * polynomial(square, kSeries));
  return k * kLog2High + (f - (correction - (k * kLog2Low + extra)));
}

RECKON_INLINE Vec log_plus(Vec x, Vec extra) {
  if (all(ge(x, 0x1p-1022) & lt(x, kInf))) return log_normal_number(x, Vec{}, extra);
  const Mask subnormal = lt(x, 0x1p-1022);
  const Vec finite = log_normal_number(select(subnormal, x * 0x1p54, x),
                                       zero_unless(subnormal, splat(-54)), extra);
  const Vec edge = select(eq(x, 0), splat(-kInf), nan_where(lt(x, 0), x));
  return select(gt(x, 0) & lt(x, kInf), finite, edge);
}

RECKON_INLINE Vec log(Vec x) { return log_plus(x, Vec{}); }

RECKON_INLINE Vec log1p(Vec x) {
  const Vec sum = 1.0 + x;
  return select(eq(x, 0), x, log_plus(sum, (x - (sum - 1.0)) / sum));
}

// The next two hold for |r| up to pi / 4.
RECKON_INLINE Vec sin_less_linear(Vec r) {
  static constexpr double kSeries[] = {-0.16666666666666666,    0.008333333333330946,
                                       -0.00019841269836755419, 2.7557316100836803e-06,
                                       -2.5051131474663988e-08, 1.5918101877910613e-10};
  return r * (r * r) * polynomial(r * r, kSeries);
}

RECKON_INLINE Vec cos_less_one(Vec r) {
  static constexpr double kSeries[] = {0.041666666666666664,   -0.0013888888888887395,
                                       2.480158729876363e-05,  -2.755731727061801e-07,
                                       2.0876146029590015e-09, -1.1382614811253895e-11};
  const Vec square = r * r;
  return square * (square * polynomial(square, kSeries) - 0.5);
}

// The sine of x plus a number of quarter turns.
template <int Quarters>
RECKON_INLINE Vec turned_sine(Vec x) {
  const Vec shifted = x * (2 / kPi) + kRounder;
  const Vec k = shifted - kRounder;
  // pi / 2 in three parts; the first two times k are exact.
  const Vec first = x - k * 0x1.921fb544p0;
  const Vec second = first - k * 0x1.0b4611a6p-34;
  const Vec low = ((first - second) - k * 0x1.0b4611a6p-34) - k * 0x1.3198a2e037073p-69;
  const Vec r = second + low;
  const Vec error = (second - r) + low;
  const Bits quadrant = bits_of(shifted) + Quarters;
  const Bits odd = Bits{} - (quadrant & 1);
  const Bits sine = bits_of(r + (sin_less_linear(r) + error));
  const Bits cosine = bits_of(1.0 + (cos_less_one(r) - r * error));
  Vec result = from_bits(((odd & cosine) | (~odd & sine)) ^ ((quadrant << 62) & kSignBit));
  // Huge arguments, and those next to a multiple of pi / 2, need more digits of pi.
  const unsigned hard = lanes_of(gt(abs(x), 1e5) | (lt(abs(r), 1e-9) & gt(abs(x), 1)));
  for (int lane = 0; hard >> lane != 0; ++lane) {
    if (hard >> lane & 1) result[lane] = Quarters == 0 ? std::sin(x[lane]) : std::cos(x[lane]);
  }
  return result;
}

RECKON_INLINE Vec sin(Vec x) { return select(eq(x, 0), x, turned_sine<0>(x)); }
RECKON_INLINE Vec cos(Vec x) { return turned_sine<1>(x); }

// The same angle, between -pi and pi.
RECKON_INLINE Vec wrap(Vec x) { return x - round(x * (0.5 / kPi)) * (2 * kPi); }

}  // namespace reckon::RECKON_PATH

#endif

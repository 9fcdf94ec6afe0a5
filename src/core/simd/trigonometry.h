// The circular and hyperbolic functions and their inverses, on vectors.
#ifndef RECKON_CORE_SIMD_TRIGONOMETRY_H
#define RECKON_CORE_SIMD_TRIGONOMETRY_H

#include "core/simd/math.h"

namespace reckon::RECKON_PATH {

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

// x = k pi / 2 + r, with k whole.
struct QuarterTurns {
  Bits turns;     // k, in the low bits
  Extended sine;  // of r
  Extended cosine;
  Mask hard;  // huge arguments, and those next to a multiple of pi / 2, need more digits of pi
};

RECKON_INLINE QuarterTurns split_quarter_turns(Vec x) {
  const Vec shifted = x * (2 / kPi) + kRounder;
  const Vec k = shifted - kRounder;
  // pi / 2 in three parts; the first two times k are exact.
  const Vec first = x - k * 0x1.921fb544p0;
  const Vec second = first - k * 0x1.0b4611a6p-34;
  const Vec low = ((first - second) - k * 0x1.0b4611a6p-34) - k * 0x1.3198a2e037073p-69;
  const Vec r = second + low;
  const Vec error = (second - r) + low;
  const Mask hard = gt(abs(x), 1e5) | (lt(abs(r), 1e-9) & gt(abs(x), 1));
  return {bits_of(shifted),
          {r, sin_less_linear(r) + error},
          {splat(1), cos_less_one(r) - r * error},
          hard};
}

RECKON_INLINE Mask is_odd(Bits whole) { return lt(from_bits((whole << 63) | kOneBits), 0); }

// The sine of x plus a number of quarter turns.
RECKON_INLINE Vec turned_sine(const QuarterTurns& x, std::uint64_t quarters) {
  const Bits quadrant = x.turns + quarters;
  const Vec size = select(is_odd(quadrant), value_of(x.cosine), value_of(x.sine));
  return from_bits(bits_of(size) ^ ((quadrant << 62) & kSignBit));
}

RECKON_INLINE Vec sin(Vec x) {
  const QuarterTurns parts = split_quarter_turns(x);
  return with_scalar_lanes(parts.hard, select(eq(x, 0), x, turned_sine(parts, 0)), x, std::sin);
}

RECKON_INLINE Vec cos(Vec x) {
  const QuarterTurns parts = split_quarter_turns(x);
  return with_scalar_lanes(parts.hard, turned_sine(parts, 1), x, std::cos);
}

RECKON_INLINE Vec tan(Vec x) {
  const QuarterTurns parts = split_quarter_turns(x);
  const Mask odd = is_odd(parts.turns);
  const Extended sine = normalised(parts.sine);
  const Extended cosine = normalised(parts.cosine);
  const Vec ratio = value_of(quotient(select(odd, cosine, sine), select(odd, sine, cosine)));
  return with_scalar_lanes(parts.hard, select(eq(x, 0), x, negate_where(odd, ratio)), x, std::tan);
}

// The same angle, between -pi and pi.
RECKON_INLINE Vec wrap(Vec x) { return x - round(x * (0.5 / kPi)) * (2 * kPi); }

// The angle of the point (x, y), or of (-x, y) where `mirrored`. Neither x nor y is negative.
RECKON_INLINE Vec angle_of(Extended y, Extended x, Mask mirrored) {
  static constexpr double kSeries[] = {
      -0.3333333333333333,   0.19999999999995505, -0.1428571428466294,  0.1111111101496664,
      -0.09090904566354399,  0.07692182917461161, -0.06664507597561675, 0.05858115476299884,
      -0.050852748016420944, 0.03922660551087136, -0.01917070039374299};
  constexpr double kTanEighthPi = 0.41421356237309503;
  const Mask steep = lt(x.high, y.high);
  const Extended rise = select(steep, x, y);
  const Extended run = select(steep, y, x);
  // Beyond pi / 8, the angle is measured from the diagonal.
  const Mask diagonal = lt(run.high * kTanEighthPi, rise.high);
  const Extended difference = ordered_sum(-run.high, rise.high, rise.low - run.low);
  const Extended sum = ordered_sum(run.high, rise.high, rise.low + run.low);
  const Extended slope = quotient(select(diagonal, difference, rise), select(diagonal, sum, run));
  const Vec t = value_of(slope);
  const Vec small = slope.low + t * (t * t) * polynomial(t * t, kSeries);
  // The result is a number of eighths of a turn, plus or minus atan(t).
  Vec eighths = indicator(diagonal);
  eighths = select(steep, 2.0 - eighths, eighths);
  eighths = select(mirrored, 4.0 - eighths, eighths);
  const Mask backwards = steep ^ mirrored;
  return value_of(ordered_sum(eighths * 0x1.921fb544p-1, negate_where(backwards, slope.high),
                              negate_where(backwards, small) + eighths * 0x1.0b4611a626331p-35));
}

RECKON_INLINE Vec atan(Vec x) {
  return with_sign_of(angle_of({at_most(abs(x), 1e100), Vec{}}, {splat(1), Vec{}}, Mask{}), x);
}

RECKON_INLINE Vec atan2(Vec y, Vec x) {
  const Vec result = with_sign_of(angle_of({abs(y), Vec{}}, {abs(x), Vec{}}, lt(x, 0)), y);
  const Vec larger = greater(abs(x), abs(y));
  const Vec smaller = lesser(abs(x), abs(y));
  const Mask usual =
      gt(larger, 1e-140) & lt(larger, 1e140) & (gt(smaller, 1e-140) | eq(smaller, 0));
  return with_scalar_lanes(invert(usual) | either_nan(x, y), result, y, x,
                           [](double a, double b) { return std::atan2(a, b); });
}

// sqrt(1 - x^2), or NaN.
RECKON_INLINE Extended other_leg(Vec x) {
  const Vec size = abs(x);
  return square_root(
      product(ordered_sum(splat(1), -size, Vec{}), ordered_sum(splat(1), size, Vec{})));
}

RECKON_INLINE Vec asin(Vec x) {
  return with_sign_of(angle_of({abs(x), Vec{}}, normalised(other_leg(x)), Mask{}), x);
}

RECKON_INLINE Vec acos(Vec x) {
  return angle_of(normalised(other_leg(x)), {abs(x), Vec{}}, lt(x, 0));
}

// For x = k log(2) + r. The addition formulas then need no division.
struct HyperbolicParts {
  Vec sinh_whole;  // of k log(2)
  Vec cosh_whole;
  Vec rest;
  Vec sinh_excess;  // sinh(r) - rest
  Vec cosh_excess;  // cosh(r) - 1
};

// For x from 0 to 700.
RECKON_INLINE HyperbolicParts split_hyperbolic(Vec x) {
  static constexpr double kOdd[] = {1.0 / 6,      1.0 / 120,      1.0 / 5040,
                                    1.0 / 362880, 1.0 / 39916800, 1.0 / 6227020800};
  static constexpr double kEven[] = {1.0 / 2,     1.0 / 24,      1.0 / 720,
                                     1.0 / 40320, 1.0 / 3628800, 1.0 / 479001600};
  const Halvings parts = split_halvings(x);
  const Vec growing = power_of_two(parts.shifted - 1.0);
  const Vec fading = power_of_two((kRounder - parts.shifted) + (kRounder - 1));
  const Vec square = parts.rest * parts.rest;
  return {growing - fading, growing + fading, parts.rest,
          parts.rest * square * polynomial(square, kOdd) + parts.error,
          square * polynomial(square, kEven)};
}

RECKON_INLINE Vec sinh(Vec x) {
  const HyperbolicParts h = split_hyperbolic(at_most(abs(x), 700));
  const Vec small = h.sinh_whole * h.cosh_excess + h.cosh_whole * h.sinh_excess;
  const Vec size = h.sinh_whole + (h.cosh_whole * h.rest + small);
  return with_scalar_lanes(gt(abs(x), 700), with_sign_of(size, x), x, std::sinh);
}

RECKON_INLINE Vec cosh(Vec x) {
  const HyperbolicParts h = split_hyperbolic(at_most(abs(x), 700));
  const Vec small = h.cosh_whole * h.cosh_excess + h.sinh_whole * h.sinh_excess;
  const Vec size = h.cosh_whole + (h.sinh_whole * h.rest + small);
  return with_scalar_lanes(gt(abs(x), 700), size, x, std::cosh);
}

RECKON_INLINE Vec tanh(Vec x) {
  const Extended e = extended_expm1(2.0 * at_most(abs(x), 20));
  const Vec size = value_of(quotient(e, plus(e, splat(2))));
  return select(lt(abs(x), 0x1p-28), x, with_sign_of(size, x));
}

// log(x + sqrt(x^2 + sign)) for x of at least 0, where `sign` is 1 or -1.
RECKON_INLINE Vec hyperbolic_angle(Vec x, double sign) {
  // Beyond this the sum is 2 x.
  constexpr double kLarge = 0x1p26;
  const Mask large = gt(x, kLarge);
  const Vec size = at_most(x, kLarge);
  const Extended under = sign > 0
                             ? plus(square(size), splat(1))
                             : product({size - 1.0, Vec{}}, ordered_sum(size, splat(1), Vec{}));
  const Extended sum = normalised(plus(square_root(under), x));
  const Vec finite = log_normal_number(select(large, x, sum.high), indicator(large),
                                       zero_where(large, sum.low / sum.high));
  return select(lt(x, kInf), finite, x);
}

RECKON_INLINE Vec asinh(Vec x) {
  const Vec size = abs(x);
  const Vec series = size - size * size * size * (1.0 / 6);
  return with_sign_of(select(lt(size, 0x1p-14), series, hyperbolic_angle(size, 1)), x);
}

RECKON_INLINE Vec acosh(Vec x) { return nan_where(lt(x, 1), hyperbolic_angle(x, -1)); }

RECKON_INLINE Vec atanh(Vec x) {
  const Vec size = abs(x);
  const Extended ratio =
      normalised(quotient(ordered_sum(splat(1), size, Vec{}), ordered_sum(splat(1), -size, Vec{})));
  const Vec inside = 0.5 * log_normal_number(ratio.high, ratio.low / ratio.high);
  const Vec series = size + size * size * size * (1.0 / 3);
  const Vec finite = select(lt(size, 0x1p-14), series, inside);
  return with_sign_of(select(eq(size, 1), splat(kInf), nan_where(invert(le(size, 1)), finite)), x);
}

}  // namespace reckon::RECKON_PATH

#endif

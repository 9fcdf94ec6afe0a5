// The normal distribution function and its inverse, on vectors.
#ifndef RECKON_CORE_SIMD_NORMAL_H
#define RECKON_CORE_SIMD_NORMAL_H

#include "core/simd/lane_list.h"
#include "core/simd/math.h"

namespace reckon::RECKON_PATH {

// pnorm(-x) exp(x^2 / 2) for x of at least 0: a ratio of polynomials that is within 1e-16 of it.
// Beyond 1e15 it stays as it is there, where x^2 swamps its logarithm.
RECKON_INLINE Vec scaled_tail(Vec x) {
  static constexpr double kAbove[] = {0.5,
                                      0.857016485961537,
                                      0.7257628107891267,
                                      0.3934911940378005,
                                      0.15003341268458198,
                                      0.04188019237253641,
                                      0.008662085571800811,
                                      0.0013134866029338036,
                                      0.00014043391682628528,
                                      9.64360045012386e-06,
                                      3.2807448356984905e-07};
  static constexpr double kBelow[] = {1.0,
                                      2.5119175327259406,
                                      2.9557458389502567,
                                      2.1553291125367204,
                                      1.0849711340211738,
                                      0.3970948145685331,
                                      0.10822215118054354,
                                      0.022062999516337597,
                                      0.003316595578823224,
                                      0.00035283798741063204,
                                      2.417292155752474e-05,
                                      8.223607767011472e-07};
  x = at_most(x, 1e15);
  return polynomial(x, kAbove) / polynomial(x, kBelow);
}

// pnorm(-x), given its scaled tail. The rounding of x^2 would be magnified, so it is allowed for.
RECKON_INLINE Vec unscaled_tail(Vec x, Vec scaled) {
  const Extended squared = square(at_most(x, 40));
  const Vec low = -0.5 * squared.low;
  const Vec correction = low + low * low * (0.5 + low * (1.0 / 6));
  return exp(-0.5 * squared.high) * (scaled + scaled * correction);
}

RECKON_INLINE Vec pnorm(Vec x) {
  const Vec tail = unscaled_tail(abs(x), scaled_tail(abs(x)));
  return select(gt(x, 0), 1.0 - tail, tail);
}

inline Vec log_pnorm(Vec x) {
  const Vec scaled = scaled_tail(abs(x));
  const Extended body = ordered_sum(splat(1), -unscaled_tail(abs(x), scaled), Vec{});
  const Mask upper = gt(x, 0);
  const Vec logarithm =
      log_normal_number(select(upper, body.high, scaled), zero_unless(upper, body.low / body.high));
  return logarithm - zero_where(upper, 0.5 * x * x);
}

// Algorithm AS 241 (Wichura 1988): ratios of polynomials for the centre, the tails and the far
// tails.
inline constexpr double kQuantileRatios[6][8] = {
    {3.387132872796366608, 133.14166789178437745, 1971.5909503065514427, 13731.693765509461125,
     45921.953931549871457, 67265.770927008700853, 33430.575583588128105, 2509.0809287301226727},
    {1, 42.313330701600911252, 687.1870074920579083, 5394.1960214247511077, 21213.794301586595867,
     39307.89580009271061, 28729.085735721942674, 5226.495278852545925},
    {1.42343711074968357734, 4.6303378461565452959, 5.7694972214606914055, 3.64784832476320460504,
     1.27045825245236838258, 0.24178072517745061177, 0.0227238449892691845833,
     7.7454501427834140764e-4},
    {1, 2.05319162663775882187, 1.6763848301838038494, 0.68976733498510000455,
     0.14810397642748007459, 0.0151986665636164571966, 5.475938084995344946e-4,
     1.05075007164441684324e-9},
    {6.6579046435011037772, 5.4637849111641143699, 1.7848265399172913358, 0.29656057182850489123,
     0.026532189526576123093, 0.0012426609473880784386, 2.71155556874348757815e-5,
     2.01033439929228813265e-7},
    {1, 0.59983220655588793769, 0.13692988092273580531, 0.0148753612908506148525,
     7.868691311456132591e-4, 1.8463183175100546818e-5, 1.4215117583164458887e-7,
     2.04426310338993978564e-15}};
inline constexpr double kCentralSquare = 0.180625;

RECKON_INLINE Mask is_central(Vec p) { return le((p - 0.5) * (p - 0.5), kCentralSquare); }

RECKON_INLINE Vec central_quantile(Vec p) {
  const Vec q = p - 0.5;
  const Vec r = kCentralSquare - q * q;
  return q * polynomial(r, kQuantileRatios[0]) / polynomial(r, kQuantileRatios[1]);
}

// The size of a quantile, from the logarithm of the tail beyond it.
RECKON_INLINE Vec tail_quantile(Vec log_tail) {
  const Vec r = sqrt(-log_tail);
  const Vec near =
      polynomial(r - 1.6, kQuantileRatios[2]) / polynomial(r - 1.6, kQuantileRatios[3]);
  const Mask far = gt(r, 5);
  if (!any(far)) return near;
  const Vec ratio =
      polynomial(r - 5.0, kQuantileRatios[4]) / polynomial(r - 5.0, kQuantileRatios[5]);
  return select(far, select(eq(r, kInf), r, ratio), near);
}

// The quantiles of at most a block of probabilities. `out` may be `p`.
inline void qnorm_block(Operand p, double* out, int count) {
  LaneList tails;
  for (int i = 0; i < count; i += kWidth) {
    const Vec probability = load(p, i);
    const Mask central = is_central(probability);
    store(out + i, select(central, central_quantile(probability), probability));
    tails.note(invert(central), i);
  }
  Packed values;
  Packed log_tails;
  const int packed = tails.pack(out, values);
  for (int i = 0; i < packed; i += kWidth) {
    const Vec probability = load(values + i);
    store(log_tails + i, log(lesser(probability, 1.0 - probability)));
  }
  for (int i = 0; i < packed; i += kWidth) {
    store(values + i, with_sign_of(tail_quantile(load(log_tails + i)), load(values + i) - 0.5));
  }
  tails.unpack(values, out);
}

inline void qnorms(const Call& call) {
  const Operand p = call.in[0];
  for (int done = 0; done < call.count; done += kBlock) {
    const int left = call.count - done;
    qnorm_block({p.data + (p.step != 0 ? done : 0), p.step}, call.out + done,
                left < kBlock ? left : kBlock);
  }
}

// A cheap normal quantile. It increases with p, and is within kRoughError wherever its size is at
// most kRoughReach.
inline constexpr double kRoughError = 5e-7;
inline constexpr double kRoughReach = 2.575;

RECKON_INLINE Vec rough_qnorm(Vec p) {
  static constexpr double kAbove[] = {6.993870769081, 5134.309230487, 535166.5515861,
                                      11415707.40772, 46881193.82639, 18647378.83341};
  static constexpr double kBelow[] = {1.0,           930.9415037194, 121515.3042509, 3424047.181965,
                                      21366980.7859, 21040343.34601};
  const Vec pq = p * (1.0 - p);
  return (p - 0.5) * polynomial(pq, kAbove) / polynomial(pq, kBelow);
}

// Beyond the reach of AS 241: the asymptotic quantile, and then Newton's method.
inline Vec remote_quantile(Vec log_p) {
  Vec x = -sqrt(-log_p - 0.5 * (log(-log_p) + std::log(4 * kPi))) * std::sqrt(2.0);
  for (int pass = 0; pass < 2; ++pass) {
    const Vec step = (log_pnorm(x) - log_p) * scaled_tail(-x) * std::sqrt(2 * kPi);
    x -= zero_unless(gt(x, -1e7), step);
  }
  return select(eq(log_p, -kInf), log_p, x);
}

RECKON_INLINE Vec qnorm_of_log(Vec log_p) {
  const Vec p = exp(log_p);
  const Vec size = tail_quantile(select(lt(p, 0.5), log_p, log(-expm1(log_p))));
  Vec x = select(is_central(p), central_quantile(p), with_sign_of(size, p - 0.5));
  const Mask remote = lt(log_p, -700);
  if (any(remote)) x = select(remote, remote_quantile(log_p), x);
  return select(eq(log_p, 0), splat(kInf), nan_where(invert(le(log_p, 0)), x));
}

}  // namespace reckon::RECKON_PATH

#endif

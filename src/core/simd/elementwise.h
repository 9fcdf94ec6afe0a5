// Arithmetic and logic with R's answers for NaN, and the loop that applies a function to a block.
#ifndef RECKON_CORE_SIMD_ELEMENTWISE_H
#define RECKON_CORE_SIMD_ELEMENTWISE_H

#include "core/simd/extended.h"

namespace reckon::RECKON_PATH {

RECKON_INLINE Vec copy(Vec x) { return x; }
RECKON_INLINE Vec negate(Vec x) { return -x; }
RECKON_INLINE Vec add(Vec a, Vec b) { return a + b; }
RECKON_INLINE Vec subtract(Vec a, Vec b) { return a - b; }
RECKON_INLINE Vec multiply(Vec a, Vec b) { return a * b; }
RECKON_INLINE Vec divide(Vec a, Vec b) { return a / b; }
// Rounds twice, as R would; the gain is one pass over the block instead of two.
RECKON_INLINE Vec multiply_add(Vec a, Vec b, Vec c) { return rounded(a * b) + c; }

// A product in the chain rule: zero times anything, even an infinite slope, is zero.
RECKON_INLINE Vec chain(Vec a, Vec b) { return zero_where(eq(a, 0) | eq(b, 0), a * b); }

RECKON_INLINE Vec less(Vec a, Vec b) { return nan_where(either_nan(a, b), indicator(lt(a, b))); }
RECKON_INLINE Vec equal(Vec a, Vec b) { return nan_where(either_nan(a, b), indicator(eq(a, b))); }
RECKON_INLINE Vec less_equal(Vec a, Vec b) {
  return nan_where(either_nan(a, b), indicator(le(a, b)));
}

RECKON_INLINE Mask is_true(Vec x) { return gt(abs(x), 0); }
RECKON_INLINE Vec is_missing(Vec x) { return indicator(is_nan(x)); }
RECKON_INLINE Vec logical_not(Vec x) { return equal(x, Vec{}); }
RECKON_INLINE Vec logical_and(Vec a, Vec b) {
  return zero_where(eq(a, 0) | eq(b, 0), nan_where(either_nan(a, b), splat(1)));
}
RECKON_INLINE Vec logical_or(Vec a, Vec b) {
  return select(is_true(a) | is_true(b), splat(1), nan_where(either_nan(a, b), Vec{}));
}

RECKON_INLINE Vec choose(Vec test, Vec yes, Vec no) {
  return nan_where(is_nan(test), select(eq(test, 0), no, yes));
}
RECKON_INLINE Vec require(Vec test, Vec x) { return nan_where(invert(is_true(test)), x); }

RECKON_INLINE Vec min(Vec a, Vec b) { return nan_where(is_nan(a), lesser(a, b)); }
RECKON_INLINE Vec max(Vec a, Vec b) { return nan_where(is_nan(a), greater(a, b)); }
RECKON_INLINE Vec sign(Vec x) {
  return nan_where(is_nan(x), indicator(gt(x, 0)) - indicator(lt(x, 0)));
}

// As in R, the remainder has the sign of the divisor.
inline double scalar_modulo(double x, double y) {
  const double rest = std::fmod(x, y);
  return rest != 0 && (rest < 0) != (y < 0) ? rest + y : rest;
}

RECKON_INLINE Vec modulo(Vec x, Vec y) {
  const Vec divisor = abs(y);
  const Vec times = floor(abs(x) / divisor);
  // A quotient below 2^26 makes both products exact. Its rounding may have made it 1 too large.
  const Vec head = leading_bits(divisor);
  Vec size = (abs(x) - times * head) - times * (divisor - head);
  size += zero_unless(lt(size, 0), divisor);
  const Vec rest = with_sign_of(size, x);
  const Mask opposed = gt(size, 0) & (lt(x, 0) ^ lt(y, 0));
  const Mask usual = lt(times, 0x1p26) & gt(divisor, 1e-290) & lt(divisor, 1e290);
  return with_scalar_lanes(invert(usual), select(opposed, rest + y, rest), x, y, scalar_modulo);
}

// Applies F to the operands at the given positions.
template <auto F, int... Position>
void apply(const Call& call) {
  const double* in[] = {call.in[Position].data...};
  const std::ptrdiff_t step[] = {(call.in[Position].step != 0 ? kWidth : 0)...};
  double* const end = call.out + call.count;
  for (double* out = call.out; out < end; out += kWidth) {
    store(out, F(load(in[Position])...));
    ((in[Position] += step[Position]), ...);
  }
}

// The first particle says which outcome to expect, and the search is for any other.
inline Outcomes survey(const double* tests, int count) {
  constexpr int kBetweenChecks = 8 * kGroup;
  const bool expected = tests[0] != 0;
  for (int first = 0; first < count; first += kBetweenChecks) {
    const int end = count - first < kBetweenChecks ? count : first + kBetweenChecks;
    Mask agree = eq(Vec{}, 0);
    Bits seen{};
    if (expected) {
      for (int i = first; i < end; i += kWidth) agree = agree & is_true(load(tests + i));
    } else {
      for (int i = first; i < end; i += 2 * kWidth) {
        seen |= bits_of(load(tests + i)) | bits_of(load(tests + i + kWidth));
      }
    }
    if (!all(agree & eq(from_bits(seen), 0))) return {true, true};
  }
  return {expected, !expected};
}

}  // namespace reckon::RECKON_PATH

#endif

// Arithmetic and logic with R's answers for NaN, and the loop that applies a function to a block.
#ifndef RECKON_CORE_SIMD_ELEMENTWISE_H
#define RECKON_CORE_SIMD_ELEMENTWISE_H

#include "core/simd/vector.h"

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
RECKON_INLINE Vec chain(Vec a, Vec b) { return select(eq(a, 0) | eq(b, 0), Vec{}, a * b); }

RECKON_INLINE Vec less(Vec a, Vec b) { return nan_where(either_nan(a, b), indicator(lt(a, b))); }
RECKON_INLINE Vec equal(Vec a, Vec b) { return nan_where(either_nan(a, b), indicator(eq(a, b))); }
RECKON_INLINE Vec less_equal(Vec a, Vec b) {
  return nan_where(either_nan(a, b), indicator(le(a, b)));
}

RECKON_INLINE Mask is_true(Vec x) { return gt(abs(x), 0); }
RECKON_INLINE Vec is_missing(Vec x) { return indicator(is_nan(x)); }
RECKON_INLINE Vec logical_not(Vec x) { return equal(x, Vec{}); }
RECKON_INLINE Vec logical_and(Vec a, Vec b) {
  return select(eq(a, 0) | eq(b, 0), Vec{}, nan_where(either_nan(a, b), splat(1)));
}
RECKON_INLINE Vec logical_or(Vec a, Vec b) {
  return select(is_true(a) | is_true(b), splat(1), nan_where(either_nan(a, b), Vec{}));
}

RECKON_INLINE Vec choose(Vec test, Vec yes, Vec no) {
  return nan_where(is_nan(test), select(eq(test, 0), no, yes));
}
RECKON_INLINE Vec require(Vec test, Vec x) { return select(is_true(test), x, splat(kNaN)); }

RECKON_INLINE Vec min(Vec a, Vec b) { return nan_where(is_nan(a), lesser(a, b)); }
RECKON_INLINE Vec max(Vec a, Vec b) { return nan_where(is_nan(a), greater(a, b)); }
RECKON_INLINE Vec sign(Vec x) {
  return nan_where(is_nan(x), indicator(gt(x, 0)) - indicator(lt(x, 0)));
}

// Applies F to the operands at the given positions. A long F is not worth unrolling.
template <auto F, bool Short, int... Position>
void apply(const Call& call) {
  const double* in[] = {call.in[Position].data...};
  const std::ptrdiff_t step[] = {call.in[Position].step...};
  double* const end = call.out + call.count;
  for (double* out = call.out; out < end; out += kLanes) {
    if constexpr (Short) {
      RECKON_UNROLL
      for (int i = 0; i < kLanes; i += kWidth) store(out + i, F(load(in[Position] + i)...));
    } else {
      for (int i = 0; i < kLanes; i += kWidth) store(out + i, F(load(in[Position] + i)...));
    }
    ((in[Position] += step[Position]), ...);
  }
}

}  // namespace reckon::RECKON_PATH

#endif

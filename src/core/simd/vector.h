// The vector of kWidth doubles that all kernels are written in.
#ifndef RECKON_CORE_SIMD_VECTOR_H
#define RECKON_CORE_SIMD_VECTOR_H

// Products may be fused into sums wherever the processor can, as GCC does unasked.
#ifdef __clang__
#pragma clang fp contract(fast)
#endif

#include "core/simd/registers.h"

#if RECKON_WIDTH == 8
namespace reckon::RECKON_PATH {
using hardware::all, hardware::any, hardware::invert, hardware::lanes_of, hardware::select;
using hardware::Bits, hardware::kAll, hardware::kWidth, hardware::Mask, hardware::Vec;
using hardware::bits_of, hardware::from_bits, hardware::mix_lanes, hardware::mix_from;
using hardware::either_nan, hardware::eq, hardware::le, hardware::lt;
using hardware::floor, hardware::round, hardware::rounded, hardware::sqrt;
using hardware::greater, hardware::lesser, hardware::nan_where, hardware::zero_unless;
using hardware::last_lane, hardware::running_sum;
using hardware::load, hardware::splat, hardware::store, hardware::store_whole;
RECKON_INLINE double first_lane(Vec x) { return x[0]; }
}  // namespace reckon::RECKON_PATH
#else
#include "core/simd/register_pair.h"
#endif

namespace reckon::RECKON_PATH {

inline constexpr std::uint64_t kSignBit = 0x8000000000000000ULL;
inline constexpr std::uint64_t kOneBits = 0x3ff0000000000000ULL;
// Adding this rounds to a whole number, and leaves that number in the low bits.
inline constexpr double kRounder = 0x1.8p52;

RECKON_INLINE Vec abs(Vec x) { return from_bits(bits_of(x) & ~kSignBit); }
RECKON_INLINE Vec with_sign_of(Vec size, Vec x) {
  return from_bits(bits_of(size) | (bits_of(x) & kSignBit));
}

RECKON_INLINE Mask lt(Vec a, double b) { return lt(a, splat(b)); }
RECKON_INLINE Mask le(Vec a, double b) { return le(a, splat(b)); }
RECKON_INLINE Mask eq(Vec a, double b) { return eq(a, splat(b)); }
RECKON_INLINE Mask gt(Vec a, double b) { return lt(splat(b), a); }
RECKON_INLINE Mask ge(Vec a, double b) { return le(splat(b), a); }
RECKON_INLINE Mask is_nan(Vec x) { return either_nan(x, x); }
RECKON_INLINE Vec indicator(Mask m) { return zero_unless(m, splat(1)); }
RECKON_INLINE Vec zero_where(Mask m, Vec x) { return zero_unless(invert(m), x); }
RECKON_INLINE Vec negate_where(Mask m, Vec x) {
  return from_bits(bits_of(x) ^ bits_of(zero_unless(m, splat(-0.0))));
}

// In these three, NaN stays NaN.
RECKON_INLINE Vec at_most(Vec x, double high) { return lesser(splat(high), x); }
RECKON_INLINE Vec at_least(Vec x, double low) { return greater(splat(low), x); }
RECKON_INLINE Vec clamp(Vec x, double low, double high) { return at_most(at_least(x, low), high); }

RECKON_INLINE double lane_sum(Vec x) { return first_lane(last_lane(running_sum(x))); }

RECKON_INLINE double lane_max(Vec x) {
  double lanes[kWidth];
  store(lanes, x);
  double largest = lanes[0];
  RECKON_UNROLL
  for (int lane = 1; lane < kWidth; ++lane) largest = lanes[lane] > largest ? lanes[lane] : largest;
  return largest;
}

// The vector of an operand that starts at particle `i`.
RECKON_INLINE Vec load(Operand operand, int i) {
  return load(operand.data + (operand.step != 0 ? i : 0));
}

// Replaces the `hard` lanes of a result by function(x, y). This is for arguments so extreme that a
// vector formula for them would only slow the others down.
template <class Function>
RECKON_INLINE Vec with_scalar_lanes(Mask hard, Vec result, Vec x, Vec y, Function function) {
  if (__builtin_expect(!any(hard), 1)) return result;
  double lanes[3][kWidth];
  store(lanes[0], result);
  store(lanes[1], x);
  store(lanes[2], y);
  for (unsigned left = lanes_of(hard); left != 0; left &= left - 1) {
    const int lane = __builtin_ctz(left);
    lanes[0][lane] = function(lanes[1][lane], lanes[2][lane]);
  }
  return load(lanes[0]);
}

RECKON_INLINE Vec with_scalar_lanes(Mask hard, Vec result, Vec x, double (*function)(double)) {
  return with_scalar_lanes(hard, result, x, x, [=](double one, double) { return function(one); });
}

}  // namespace reckon::RECKON_PATH

#endif

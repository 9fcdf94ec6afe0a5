// A vector of two registers. A function such as exp() is one long chain of operations that each
// wait for the last, and two such chains side by side keep the processor twice as busy.
#ifndef RECKON_CORE_SIMD_REGISTER_PAIR_H
#define RECKON_CORE_SIMD_REGISTER_PAIR_H

#include "core/simd/registers.h"

namespace reckon::RECKON_PATH {

inline constexpr int kHalf = hardware::kWidth;
inline constexpr int kWidth = 2 * kHalf;

struct Vec {
  hardware::Vec low;
  hardware::Vec high;
};

struct Bits {
  hardware::Bits low;
  hardware::Bits high;
};

using Mask = Bits;

#define RECKON_OPERATOR(Type, Scalar, op)                                                       \
  RECKON_INLINE Type operator op(Type a, Type b) { return {a.low op b.low, a.high op b.high}; } \
  RECKON_INLINE Type operator op(Type a, Scalar b) { return {a.low op b, a.high op b}; }        \
  RECKON_INLINE Type operator op(Scalar a, Type b) { return {a op b.low, a op b.high}; }
RECKON_OPERATOR(Vec, double, +)
RECKON_OPERATOR(Vec, double, -)
RECKON_OPERATOR(Vec, double, *)
RECKON_OPERATOR(Vec, double, /)
RECKON_OPERATOR(Bits, std::uint64_t, +)
RECKON_OPERATOR(Bits, std::uint64_t, -)
RECKON_OPERATOR(Bits, std::uint64_t, *)
RECKON_OPERATOR(Bits, std::uint64_t, &)
RECKON_OPERATOR(Bits, std::uint64_t, |)
RECKON_OPERATOR(Bits, std::uint64_t, ^)
#undef RECKON_OPERATOR

RECKON_INLINE Vec operator-(Vec x) { return {-x.low, -x.high}; }
RECKON_INLINE Bits operator~(Bits x) { return {~x.low, ~x.high}; }
RECKON_INLINE Bits operator<<(Bits x, int places) { return {x.low << places, x.high << places}; }
RECKON_INLINE Bits operator>>(Bits x, int places) { return {x.low >> places, x.high >> places}; }
RECKON_INLINE void operator+=(Vec& a, Vec b) { a = a + b; }
RECKON_INLINE void operator-=(Vec& a, Vec b) { a = a - b; }
RECKON_INLINE void operator*=(Vec& a, Vec b) { a = a * b; }
RECKON_INLINE void operator|=(Bits& a, Bits b) { a = a | b; }

#define RECKON_UNARY(Result, name, Type) \
  RECKON_INLINE Result name(Type x) { return {hardware::name(x.low), hardware::name(x.high)}; }
RECKON_UNARY(Bits, bits_of, Vec)
RECKON_UNARY(Vec, from_bits, Bits)
RECKON_UNARY(Vec, rounded, Vec)
RECKON_UNARY(Bits, mix_lanes, Bits)
RECKON_UNARY(Mask, invert, Mask)
RECKON_UNARY(Vec, sqrt, Vec)
RECKON_UNARY(Vec, round, Vec)
RECKON_UNARY(Vec, floor, Vec)
#undef RECKON_UNARY

#define RECKON_BINARY(Result, name, First)                                 \
  RECKON_INLINE Result name(First a, Vec b) {                              \
    return {hardware::name(a.low, b.low), hardware::name(a.high, b.high)}; \
  }
RECKON_BINARY(Mask, lt, Vec)
RECKON_BINARY(Mask, le, Vec)
RECKON_BINARY(Mask, eq, Vec)
RECKON_BINARY(Mask, either_nan, Vec)
RECKON_BINARY(Vec, lesser, Vec)
RECKON_BINARY(Vec, greater, Vec)
RECKON_BINARY(Vec, zero_unless, Mask)
RECKON_BINARY(Vec, nan_where, Mask)
#undef RECKON_BINARY

RECKON_INLINE Vec select(Mask m, Vec yes, Vec no) {
  return {hardware::select(m.low, yes.low, no.low), hardware::select(m.high, yes.high, no.high)};
}

RECKON_INLINE Vec splat(double x) { return {hardware::splat(x), hardware::splat(x)}; }

RECKON_INLINE Vec load(const double* from) {
  return {hardware::load(from), hardware::load(from + kHalf)};
}

RECKON_INLINE void store(double* to, Vec x) {
  hardware::store(to, x.low);
  hardware::store(to + kHalf, x.high);
}

RECKON_INLINE void store_whole(std::int32_t* to, Vec x) {
  hardware::store_whole(to, x.low);
  hardware::store_whole(to + kHalf, x.high);
}

RECKON_INLINE Bits mix_from(std::uint64_t first) {
  return {hardware::mix_from(first), hardware::mix_from(first + kHalf * kWeyl)};
}

RECKON_INLINE unsigned lanes_of(Mask m) {
  return hardware::lanes_of(m.low) | hardware::lanes_of(m.high) << kHalf;
}
RECKON_INLINE bool any(Mask m) { return hardware::any(m.low | m.high); }
RECKON_INLINE bool all(Mask m) { return hardware::all(m.low & m.high); }

RECKON_INLINE Vec last_lane(Vec x) {
  const hardware::Vec last = hardware::last_lane(x.high);
  return {last, last};
}

RECKON_INLINE Vec running_sum(Vec x) {
  const hardware::Vec low = hardware::running_sum(x.low);
  return {low, hardware::running_sum(x.high) + hardware::last_lane(low)};
}

RECKON_INLINE double first_lane(Vec x) { return x.low[0]; }

}  // namespace reckon::RECKON_PATH

#endif

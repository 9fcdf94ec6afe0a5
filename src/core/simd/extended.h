// Numbers held as the sum of two doubles (Dekker 1971), for the steps of a function where one
// rounding too many would show. Factors are cut so short that their products are exact, which needs
// no fused multiply-add and is not upset by one.
#ifndef RECKON_CORE_SIMD_EXTENDED_H
#define RECKON_CORE_SIMD_EXTENDED_H

#include "core/simd/vector.h"

namespace reckon::RECKON_PATH {

struct Extended {
  Vec high;
  Vec low;
};

RECKON_INLINE Vec value_of(Extended x) { return x.high + x.low; }

// The first 26 bits.
RECKON_INLINE Vec leading_bits(Vec x) { return from_bits(bits_of(x) & 0xfffffffff8000000ULL); }

// a + b + small, where a is 0 or at least as large as b.
RECKON_INLINE Extended ordered_sum(Vec a, Vec b, Vec small) {
  const Vec sum = a + b;
  return {sum, ((a - sum) + b) + small};
}

// The same number with a low part of at most half a unit in the last place.
RECKON_INLINE Extended normalised(Extended x) {
  const Vec sum = value_of(x);
  return {sum, (x.high - sum) + x.low};
}

// For a and x of at least 0.
RECKON_INLINE Extended plus(Extended x, Vec a) {
  return ordered_sum(greater(a, x.high), lesser(a, x.high), x.low);
}

RECKON_INLINE Extended select(Mask m, Extended yes, Extended no) {
  return {select(m, yes.high, no.high), select(m, yes.low, no.low)};
}

RECKON_INLINE Extended square(Vec x) {
  const Vec head = leading_bits(x);
  return {head * head, (x - head) * (x + head)};
}

RECKON_INLINE Extended product(Extended x, Extended y) {
  const Vec x_head = leading_bits(x.high);
  const Vec y_head = leading_bits(y.high);
  return {x_head * y_head,
          x_head * ((y.high - y_head) + y.low) + ((x.high - x_head) + x.low) * y.high};
}

// For x of at least 0.
RECKON_INLINE Extended square_root(Extended x) {
  const Vec root = sqrt(value_of(x));
  const Vec head = leading_bits(root);
  return {head, ((x.high - head * head) + x.low) / at_least(root + head, 0x1p-1022)};
}

// The low parts of the operands must be small beside their high ones.
RECKON_INLINE Extended quotient(Extended above, Extended below) {
  const Vec inverse = 1.0 / value_of(below);
  const Vec head = leading_bits(value_of(above) * inverse);
  const Vec divisor = leading_bits(below.high);
  const Vec rest_of_divisor = (below.high - divisor) + below.low;
  const Vec remainder = ((above.high - head * divisor) + above.low) - head * rest_of_divisor;
  return {head, remainder * inverse};
}

}  // namespace reckon::RECKON_PATH

#endif

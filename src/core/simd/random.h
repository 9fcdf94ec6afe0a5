// Uniform and normal numbers from the streams of stream.h, a vector at a time.
#ifndef RECKON_CORE_SIMD_RANDOM_H
#define RECKON_CORE_SIMD_RANDOM_H

#include "core/simd/math.h"

namespace reckon::RECKON_PATH {

// Each lane's index times kWeyl, for the particles from `first`.
RECKON_INLINE Bits counters_from(std::int64_t first) {
  Bits counters{};
  RECKON_UNROLL
  for (int lane = 0; lane < kWidth; ++lane) counters[lane] = lane * kWeyl;
  return counters + static_cast<std::uint64_t>(first) * kWeyl;
}

// The same, for whole numbers below 2^52.
RECKON_INLINE Bits counters_at(Vec index) {
  return (bits_of(index + 0x1p52) ^ bits_of(splat(0x1p52))) * kWeyl;
}

RECKON_INLINE Bits random_bits(Stream stream, Bits counters) {
  Bits bits = counters + stream.key;
#if RECKON_WIDTH == 2
  return Bits{mix(bits[0]), mix(bits[1])};  // 128-bit vectors cannot multiply 64-bit integers
#else
  bits = (bits ^ (bits >> 30)) * kMixFirst;
  bits = (bits ^ (bits >> 27)) * kMixSecond;
  return bits ^ (bits >> 31);
#endif
}

RECKON_INLINE Vec to_uniform(Bits bits) {
  return from_bits((bits >> 12) | kOneBits) - (1 - 0x1p-53);
}

struct NormalPair {
  Vec first;
  Vec second;
};

// The method of Box and Muller (1958). The angle is drawn within a quarter turn; two bits that
// to_uniform() leaves unused reflect it into the others.
RECKON_INLINE NormalPair to_normals(Vec squared_radius, Bits angle_bits) {
  const Vec radius = sqrt(squared_radius);
  const Vec angle = (to_uniform(angle_bits) - 0.5) * (kPi / 2);
  const Vec sine = angle + sin_less_linear(angle);
  const Vec cosine = 1.0 + cos_less_one(angle);
  const Vec along = from_bits(bits_of(radius * cosine) ^ (angle_bits << 63));
  const Vec across = radius * sine;
  const Bits swap = (bits_of(along) ^ bits_of(across)) & (Bits{} - ((angle_bits >> 1) & 1));
  return {from_bits(bits_of(along) ^ swap), from_bits(bits_of(across) ^ swap)};
}

RECKON_INLINE Vec to_squared_radius(Bits bits) {
  return -2.0 * log_normal_number(to_uniform(bits), Vec{}, Vec{});
}

// The normal quantile of u strictly between 0 and 1, by algorithm AS 241 (Wichura 1988).
RECKON_INLINE Vec qnorm(Vec u) {
  static constexpr double kRatios[6][8] = {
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
  const Vec q = u - 0.5;
  const Vec central = 0.180625 - q * q;
  Vec above = abs(q) * polynomial(central, kRatios[0]);
  Vec below = polynomial(central, kRatios[1]);
  const Mask tail = lt(central, 0);
  if (any(tail)) {
    const Vec r = sqrt(-log_normal_number(lesser(u, 1.0 - u), Vec{}, Vec{}));
    above = select(tail, polynomial(r - 1.6, kRatios[2]), above);
    below = select(tail, polynomial(r - 1.6, kRatios[3]), below);
    if (any(gt(r, 5))) {
      above = select(gt(r, 5), polynomial(r - 5.0, kRatios[4]), above);
      below = select(gt(r, 5), polynomial(r - 5.0, kRatios[5]), below);
    }
  }
  return with_sign_of(above / below, q);
}

inline void fill_uniform(const Call& call) {
  const Call c = call;
  for (int i = 0; i < c.count; i += kWidth) {
    store(c.out + i, to_uniform(random_bits(c.stream, counters_from(c.first + i))));
  }
}

// Particles i and i + kLanes share a pair. Short loops let the processor overlap more vectors.
inline void fill_normal(const Call& call) {
  const Call c = call;
  for (int i = 0; i < c.count; i += kWidth) {
    store(c.out + i, from_bits(random_bits(c.stream, counters_from(c.first + i))));
  }
  for (int group = 0; group < c.count; group += kGroup) {
    for (int i = group; i < group + kLanes; i += kWidth) {
      store(c.out + i, to_squared_radius(bits_of(load(c.out + i))));
    }
  }
  for (int group = 0; group < c.count; group += kGroup) {
    for (int i = group; i < group + kLanes; i += kWidth) {
      const NormalPair pair = to_normals(load(c.out + i), bits_of(load(c.out + i + kLanes)));
      store(c.out + i, pair.first);
      store(c.out + i + kLanes, pair.second);
    }
  }
}

}  // namespace reckon::RECKON_PATH

#endif

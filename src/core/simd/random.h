// Uniform and normal numbers from the streams of stream.h, a vector at a time.
#ifndef RECKON_CORE_SIMD_RANDOM_H
#define RECKON_CORE_SIMD_RANDOM_H

#include "core/simd/trigonometry.h"

namespace reckon::RECKON_PATH {

// The bits of the particles from `first`.
RECKON_INLINE Bits random_bits(Stream stream, std::int64_t first) {
  return mix_from(stream.key + static_cast<std::uint64_t>(first) * kWeyl);
}

// The counters of any particles, whose indices are below 2^52.
RECKON_INLINE Bits counters_at(Vec index) {
  return (bits_of(index + 0x1p52) ^ bits_of(splat(0x1p52))) * kWeyl;
}

RECKON_INLINE Bits random_bits(Stream stream, Bits counters) {
  return mix_lanes(counters + stream.key);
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
  return -2.0 * log_normal_number(to_uniform(bits));
}

inline void fill_uniform(const Call& call) {
  const Call c = call;
  for (int i = 0; i < c.count; i += kWidth) {
    store(c.out + i, to_uniform(random_bits(c.stream, c.first + i)));
  }
}

// Particles i and i + kLanes share a pair. Short loops let the processor overlap more vectors.
inline void fill_normal(const Call& call) {
  const Call c = call;
  for (int i = 0; i < c.count; i += kWidth) {
    store(c.out + i, from_bits(random_bits(c.stream, c.first + i)));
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

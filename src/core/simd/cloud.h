// Kernels that weigh, resample and summarise a block of particles. kernels.h has their contracts.
#ifndef RECKON_CORE_SIMD_CLOUD_H
#define RECKON_CORE_SIMD_CLOUD_H

#include "core/simd/random.h"

namespace reckon::RECKON_PATH {

inline bool any_nan(const double* x, int count) {
  Mask found{};
  for (int i = 0; i < count; i += 2 * kWidth) {
    found |= either_nan(load(x + i), load(x + i + kWidth));
  }
  return any(found);
}

inline double add_log_weights(const double* increment, const double* previous, double shift,
                              double* out, int count) {
  Vec largest = splat(-kInf);
  Mask bad{};
  for (int i = 0; i < count; i += 2 * kWidth) {
    Vec a = load(increment + i);
    Vec b = load(increment + i + kWidth);
    if (previous != nullptr) {
      a += load(previous + i) + shift;
      b += load(previous + i + kWidth) + shift;
    } else {
      a = a + shift;
      b = b + shift;
    }
    store(out + i, a);
    store(out + i + kWidth, b);
    bad |= either_nan(a, b);
    largest = greater(largest, greater(a, b));
  }
  return any(bad) ? kNaN : lane_max(largest);
}

// exp(x) for x from -40 to 0, to 2e-14 of itself, which is finer than weights are rounded to. The
// terms are summed as a tree, as the loop would otherwise wait on one long chain.
RECKON_INLINE Vec exp_weight(Vec x) {
  static constexpr double kSeries[] = {
      1.0000000000000135,     1.0000000000000067,   0.49999999999438427,   0.16666666666554375,
      0.04166666704062746,    0.008333333385677127, 0.0013888801738670652, 0.00019841170259145055,
      2.4884464708638806e-05, 2.764018531660295e-06};
  const Vec shifted = x * 1.44269504088896340736 + kRounder;
  const Vec r = x - (shifted - kRounder) * 0.69314718055994530942;
  const Vec square = r * r;
  const Vec fourth = square * square;
  const Vec low = (kSeries[0] + r * kSeries[1]) + square * (kSeries[2] + r * kSeries[3]);
  const Vec high = (kSeries[4] + r * kSeries[5]) + square * (kSeries[6] + r * kSeries[7]);
  return (low + fourth * (high + fourth * (kSeries[8] + r * kSeries[9]))) * power_of_two(shifted);
}

// Exact sums cannot decrease or depend on the order of adding, and give no child to a weight of 0.
inline WeightSums exponentiate(const double* log_weights, double largest, double* weights,
                               double* cumulative, int count) {
  constexpr double kGrid = 2.0 * kBlock;
  for (int i = 0; i < count; i += kWidth) {
    const Vec exact = exp_weight(greater(load(log_weights + i) - largest, splat(-40)));
    store(weights + i, (exact + kGrid) - kGrid);
  }
  Vec carry{};
  Vec squares{};
  for (int i = 0; i < count; i += kWidth) {
    const Vec weight = load(weights + i);
    const Vec sums = running_sum(weight);
    store(cumulative + i, sums + carry);
    carry += last_lane(sums);
    squares += weight * weight;
  }
  return {first_lane(carry), lane_sum(squares)};
}

inline void count_systematic(const double* cumulative, ChildScale where, double uniform,
                             std::int32_t* ends, int count) {
  for (int i = 0; i < count; i += kWidth) {
    const Vec position = load(cumulative + i) * where.scale + (where.offset + uniform);
    store_whole(ends + i, clamp(position, where.first, where.last));
  }
}

inline void count_stratified(const double* cumulative, ChildScale where, Stream stream,
                             std::int32_t* ends, int count) {
  for (int i = 0; i < count; i += kWidth) {
    const Vec position = load(cumulative + i) * where.scale + where.offset;
    const Vec uniform = to_uniform(random_bits(stream, counters_at(floor(position))));
    store_whole(ends + i, clamp(position + uniform, where.first, where.last));
  }
}

inline void gather(const double* from, const std::int32_t* ancestors, double* to, int count) {
  for (int i = 0; i < count; i += kLanes) {
    RECKON_UNROLL
    for (int lane = i; lane < i + kLanes; ++lane) to[lane] = from[ancestors[lane]];
  }
}

inline WeightSums moments(const double* x, const double* weights, double centre, double* cumulative,
                          int count) {
  Vec carry{};
  Vec squares{};
  for (int i = 0; i < count; i += kWidth) {
    const Vec weight = load(weights + i);
    // A particle of weight 0 may be infinite or NaN.
    const Vec gap = zero_unless(gt(weight, 0), load(x + i) - centre);
    const Vec sums = running_sum(weight * gap);
    store(cumulative + i, sums + carry);
    carry += last_lane(sums);
    squares += weight * gap * gap;
  }
  return {first_lane(carry), lane_sum(squares)};
}

inline void histogram(const double* x, const double* weights, double scale, Binning binning,
                      std::uint16_t* bins, std::uint64_t* mass, int count) {
  alignas(64) std::int32_t bin[kBlock];
  alignas(64) std::uint64_t fixed[kBlock];
  for (int i = 0; i < count; i += kWidth) {
    const Vec position = greater((load(x + i) - binning.lowest) * binning.per_unit, Vec{});
    store_whole(bin + i, lesser(position, splat(binning.bins - 1)));
    const Bits units = bits_of(rounded(load(weights + i) * scale) + 2.0) - bits_of(splat(2));
    std::memcpy(fixed + i, &units, sizeof units);
  }
  for (int i = 0; i < count; i += kGroup) {
    for (int j = 0; j < kGroup; ++j) bins[i + j] = static_cast<std::uint16_t>(bin[i + j]);
  }
  for (int i = 0; i < count; i += kLanes) {
    RECKON_UNROLL
    for (int j = i; j < i + kLanes; ++j) mass[bin[j]] += fixed[j];
  }
}

// Two bits for each of the kGroup bins that is wanted.
RECKON_INLINE std::uint64_t matching_bins(const std::uint16_t* bins, const std::uint16_t* wanted) {
  std::uint64_t matches = 0;
#ifdef __SSE2__
  using Row = std::uint16_t __attribute__((vector_size(16)));
  RECKON_UNROLL
  for (int half = 0; half < kGroup; half += 8) {
    Row row;
    std::memcpy(&row, bins + half, sizeof row);
    const auto same = (row == wanted[0]) | (row == wanted[1]) | (row == wanted[2]);
    matches |= static_cast<std::uint64_t>(_mm_movemask_epi8(reinterpret_cast<__m128i>(same)))
               << (2 * half);
  }
#else
  for (int j = 0; j < kGroup; ++j) {
    const bool same = (bins[j] == wanted[0]) | (bins[j] == wanted[1]) | (bins[j] == wanted[2]);
    matches |= static_cast<std::uint64_t>(same) << (2 * j);
  }
#endif
  return matches & 0x55555555U;
}

inline int find_bins(const std::uint16_t* bins, const std::uint16_t* wanted, std::int32_t* found,
                     int count) {
  const std::uint16_t targets[] = {wanted[0], wanted[1], wanted[2]};
  int total = 0;
  for (int i = 0; i < count; i += kGroup) {
    std::uint64_t matches = matching_bins(bins + i, targets);
    // The first match is noted without a branch, as few groups have a second.
    do {
      found[total] = i + __builtin_ctzll(matches | kSignBit) / 2;
      total += static_cast<int>(matches != 0);
      matches &= matches - 1;
    } while (matches != 0);
  }
  return total;
}

}  // namespace reckon::RECKON_PATH

#endif

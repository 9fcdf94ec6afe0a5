// Exact samplers for the gamma, Poisson and binomial distributions. Illegal arguments give NaN.
#ifndef RECKON_CORE_SIMD_SAMPLERS_H
#define RECKON_CORE_SIMD_SAMPLERS_H

#include "core/simd/densities.h"
#include "core/simd/random.h"

namespace reckon::RECKON_PATH {

// Counts with a smaller mean are drawn by inversion, the others by rejection.
inline constexpr double kInversionMean = 30;
// Beyond this a count with such a mean has a probability far below the uniforms' resolution.
inline constexpr int kInversionSteps = 120;
// Marks a lane that the rejection sampler has yet to fill. No draw is negative.
inline constexpr double kPending = -1;

struct Attempt {
  Vec value;
  Mask accepted;
};

// The random numbers of one attempt.
struct AttemptStreams {
  Stream streams[3];

  AttemptStreams(Stream site, int attempt)
      : streams{site.branch(3 * attempt), site.branch(3 * attempt + 1),
                site.branch(3 * attempt + 2)} {}
};

// Fills the pending lanes of call.out. A first pass applies only the cheap test of acceptance;
// the lanes left over are packed together for the exact one. Each attempt has its own streams, so
// a lane's draw does not depend on its neighbours.
template <class Sampler>
void sample_by_rejection(const Call& call, const double* first, const double* second) {
  std::int32_t left[kBlock + kWidth];
  int count = 0;
  const AttemptStreams initial(call.stream, 0);
  for (int i = 0; i < call.count; i += kWidth) {
    const Vec current = load(call.out + i);
    const Mask pending = eq(current, kPending);
    if (!any(pending)) continue;
    const Attempt attempt = Sampler::template attempt<false>(
        load(first + i), load(second + i), initial, counters_from(call.first + i));
    store(call.out + i, select(pending & attempt.accepted, attempt.value, current));
    const unsigned undecided = lanes_of(pending & invert(attempt.accepted));
    RECKON_UNROLL
    for (int lane = 0; lane < kWidth; ++lane) {
      left[count] = i + lane;
      count += static_cast<int>(undecided >> lane & 1);
    }
  }
  for (int round = 0; count > 0; ++round) {
    const AttemptStreams streams(call.stream, round);
    for (int lane = 0; lane < kWidth; ++lane) left[count + lane] = left[count - 1];
    int kept = 0;
    for (int i = 0; i < count; i += kWidth) {
      Vec a{};
      Vec b{};
      Bits counters{};
      RECKON_UNROLL
      for (int lane = 0; lane < kWidth; ++lane) {
        a[lane] = first[left[i + lane]];
        b[lane] = second[left[i + lane]];
        counters[lane] = static_cast<std::uint64_t>(call.first + left[i + lane]) * kWeyl;
      }
      const Attempt attempt = Sampler::template attempt<true>(a, b, streams, counters);
      // Every attempt succeeds more often than not, so only overflow can get as far as round 200.
      const Vec value = round < 200 ? attempt.value : splat(kNaN);
      const unsigned rejected = round < 200 ? lanes_of(invert(attempt.accepted)) : 0;
      for (int lane = 0; lane < kWidth && i + lane < count; ++lane) {
        call.out[left[i + lane]] = value[lane];
        left[kept] = left[i + lane];
        kept += static_cast<int>(rejected >> lane & 1);
      }
    }
    count = kept;
  }
}

// Marsaglia and Tsang (2000), for shapes of at least 1.
struct GammaSampler {
  template <bool Exact>
  static RECKON_INLINE Attempt attempt(Vec shape, Vec, const AttemptStreams& from, Bits counters) {
    const Vec z = to_normals(to_squared_radius(random_bits(from.streams[0], counters)),
                             random_bits(from.streams[1], counters))
                      .first;
    const Vec u = to_uniform(random_bits(from.streams[2], counters));
    const Vec d = shape - 1.0 / 3;
    const Vec root = 1.0 + z / sqrt(9.0 * d);
    const Vec cube = root * root * root;
    Mask accepted = lt(u, 1.0 - 0.0331 * (z * z) * (z * z));
    if constexpr (Exact) accepted |= lt(log(u), 0.5 * z * z + d * ((1.0 - cube) + log(cube)));
    accepted &= gt(root, 0);
    return {d * cube, accepted};
  }
};

// Transformed rejection with a squeeze, PTRS (Hoermann 1993).
struct PoissonSampler {
  template <bool Exact>
  static RECKON_INLINE Attempt attempt(Vec mean, Vec, const AttemptStreams& from, Bits counters) {
    const Vec u = to_uniform(random_bits(from.streams[0], counters)) - 0.5;
    const Vec v = to_uniform(random_bits(from.streams[1], counters));
    const Vec b = 0.931 + 2.53 * sqrt(mean);
    const Vec a = -0.059 + 0.02483 * b;
    const Vec edge = 0.5 - abs(u);
    const Vec k = floor((2.0 * a / edge + b) * u + mean + 0.43);
    Mask accepted = ge(edge, 0.07) & le(v, 0.9277 - 3.6224 / (b - 2.0));
    if constexpr (Exact) {
      const Vec height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b);
      const Vec legal = select(ge(k, 0), k, mean);
      accepted |= ge(k, 0) & le(log(height), -factorial_rest(legal) - deviance(legal, mean));
    }
    return {k, accepted};
  }
};

// The same for the binomial, BTRS (Hoermann 1993), for probabilities up to a half.
struct BinomialSampler {
  template <bool Exact>
  static RECKON_INLINE Attempt attempt(Vec n, Vec p, const AttemptStreams& from, Bits counters) {
    const Vec u = to_uniform(random_bits(from.streams[0], counters)) - 0.5;
    const Vec v = to_uniform(random_bits(from.streams[1], counters));
    const Vec spread = sqrt(n * p * (1.0 - p));
    const Vec b = 1.15 + 2.53 * spread;
    const Vec a = -0.0873 + 0.0248 * b + 0.01 * p;
    const Vec edge = 0.5 - abs(u);
    const Vec k = floor((2.0 * a / edge + b) * u + (n * p + 0.5));
    Mask accepted = ge(edge, 0.07) & le(v * b, 0.92 * b - 4.2);
    if constexpr (Exact) {
      const Vec height = v * (2.83 + 5.1 / b) * spread / (a / (edge * edge) + b);
      const Vec mode = floor((n + 1.0) * p);
      const Mask inside = ge(k, 0) & le(k, n);
      accepted |= inside & le(log(height), log_ratio(select(inside, k, mode), mode, n, p));
    }
    return {k, accepted};
  }

  // log(f(k) / f(mode)) by Stirling's formula, arranged so that large terms never cancel.
  static RECKON_INLINE Vec log_ratio(Vec k, Vec mode, Vec n, Vec p) {
    const Vec gap = k - mode;
    const Vec beyond_k = n - k + 1.0;
    const Vec beyond_mode = n - mode + 1.0;
    return (beyond_mode - 0.5) * log1p(gap / beyond_k) - (mode + 0.5) * log1p(gap / (mode + 1.0)) +
           gap * log(beyond_k * p / ((k + 1.0) * (1.0 - p))) + stirling_series(mode + 1.0) +
           stirling_series(beyond_mode) - stirling_error(k + 1.0) - stirling_error(beyond_k);
  }
};

struct Reciprocals {
  double of[kInversionSteps + 2]{};

  constexpr Reciprocals() {
    for (int k = 1; k < kInversionSteps + 2; ++k) of[k] = 1.0 / k;
  }
};

// Adds to `out` the count at which the distribution function passes u, where f(0) is `mass` and
// f(k) = f(k - 1) (slope / k - offset). All lanes are at the same k, so nothing is divided.
inline void invert_counts(double* out, Operand uniform, const double* mass, const double* slope,
                          const double* offset, int count) {
  static constexpr Reciprocals kReciprocals;
  constexpr int kVectors = kWidth == 8 ? 2 : 4;
  for (int i = 0; i < count; i += kVectors * kWidth) {
    Vec left[kVectors];
    Vec term[kVectors];
    Vec total[kVectors];
    RECKON_UNROLL
    for (int j = 0; j < kVectors; ++j) {
      term[j] = load(mass + i + j * kWidth);
      left[j] = load(uniform, i + j * kWidth) - term[j];
      total[j] = load(out + i + j * kWidth);
    }
    for (int k = 1; k < kInversionSteps; k += 2) {
      Vec most = left[0];
      RECKON_UNROLL
      for (int j = 1; j < kVectors; ++j) most = greater(most, left[j]);
      if (!any(gt(most, 0))) break;
      RECKON_UNROLL
      for (int j = 0; j < kVectors; ++j) {
        RECKON_UNROLL
        for (int next = k; next < k + 2; ++next) {
          total[j] += indicator(gt(left[j], 0));
          term[j] *=
              load(slope + i + j * kWidth) * kReciprocals.of[next] - load(offset + i + j * kWidth);
          left[j] -= abs(term[j]);
        }
      }
    }
    RECKON_UNROLL
    for (int j = 0; j < kVectors; ++j) store(out + i + j * kWidth, total[j]);
  }
}

// 0 where inversion will count, kPending where rejection will, and NaN where neither may.
RECKON_INLINE Vec initial_count(Mask legal, Mask small) {
  return nan_where(invert(legal), zero_unless(invert(small), splat(kPending)));
}

inline void draw_poisson(const Call& call) {
  alignas(64) double mean[kBlock];
  alignas(64) double mass[kBlock];
  alignas(64) double slope[kBlock];
  alignas(64) static constexpr double kNoOffset[kBlock] = {};
  for (int i = 0; i < call.count; i += kWidth) {
    const Vec lambda = load(call.in[0], i);
    const Mask legal = ge(lambda, 0) & lt(lambda, kInf);
    const Mask small = legal & lt(lambda, kInversionMean);
    store(mean + i, lambda);
    store(slope + i, zero_unless(small, lambda));
    store(mass + i, exp_moderate(zero_unless(small, -lambda)));
    store(call.out + i, initial_count(legal, small));
  }
  invert_counts(call.out, call.in[1], mass, slope, kNoOffset, call.count);
  sample_by_rejection<PoissonSampler>(call, mean, mean);
}

inline void draw_binomial(const Call& original) {
  const Call call = original;
  alignas(64) double size[kBlock];
  alignas(64) double rarer[kBlock];  // the probability of the rarer outcome
  alignas(64) double mass[kBlock];
  alignas(64) double slope[kBlock];
  alignas(64) double odds[kBlock];
  // What depends on the probability alone is computed once if all particles share it.
  const bool shared = call.in[1].step == 0;
  for (int i = 0; i < (shared ? kWidth : call.count); i += kWidth) {
    const Vec prob = load(call.in[1], i);
    const Vec p = lesser(prob, 1.0 - prob);
    const Vec q = 1.0 - p;
    const Vec inverse = 1.0 / q;
    store(rarer + i, p);
    store(odds + i, p * inverse);
    store(mass + i, log_normal_number(q, Vec{}, ((1.0 - q) - p) * inverse));
  }
  // Going backwards leaves the shared values in place until last.
  for (int i = call.count - kWidth; i >= 0; i -= kWidth) {
    const int from = shared ? 0 : i;
    const Vec n = load(call.in[0], i);
    const Vec p = load(rarer + from);
    const Mask legal = ge(p, 0) & ge(n, 0) & eq(n - round(n), 0);
    const Mask small = legal & lt(n * p, kInversionMean);
    const Vec ratio = zero_unless(small, load(odds + from));
    store(mass + i, zero_unless(small, n * load(mass + from)));
    store(size + i, n);
    store(rarer + i, p);
    store(odds + i, ratio);
    store(slope + i, zero_unless(small, (n + 1.0) * ratio));
    store(call.out + i, initial_count(legal, small));
  }
  for (int i = 0; i < call.count; i += kWidth) store(mass + i, exp_moderate(load(mass + i)));
  invert_counts(call.out, call.in[2], mass, slope, odds, call.count);
  sample_by_rejection<BinomialSampler>(call, size, rarer);
  for (int i = 0; i < call.count; i += kWidth) {
    // Rounding can leave a sliver of the uniform beyond the last count.
    const Vec count = lesser(load(size + i), load(call.out + i));
    store(call.out + i, select(gt(load(call.in[1], i), 0.5), load(size + i) - count, count));
  }
}

// Below shape 1, a draw is one of shape + 1 times u^(1 / shape). That often underflows, so
// ratios of such draws are formed from their logarithms.
template <bool Logarithm>
void draw_gamma(const Call& call) {
  alignas(64) double raised[kBlock];
  for (int i = 0; i < call.count; i += kWidth) {
    const Vec shape = load(call.in[0], i);
    store(raised + i, shape + indicator(lt(shape, 1)));
    store(call.out + i, nan_where(invert(ge(shape, 0) & lt(shape, kInf)), splat(kPending)));
  }
  sample_by_rejection<GammaSampler>(call, raised, raised);
  for (int i = 0; i < call.count; i += kWidth) {
    const Vec shape = load(call.in[0], i);
    Vec draw = Logarithm ? log(load(call.out + i)) : load(call.out + i);
    if (any(lt(shape, 1))) {
      const Vec u = to_uniform(random_bits(call.stream, counters_from(call.first + i)));
      const Vec shrink = zero_unless(lt(shape, 1), log(u) / abs(shape));
      draw = Logarithm ? draw + shrink : draw * exp(shrink);
    }
    store(call.out + i, draw);
  }
}

}  // namespace reckon::RECKON_PATH

#endif

// Poisson and binomial draws, as the exact quantile of one uniform number at every size. So a draw
// moves little when its parameters do. Illegal arguments give NaN.
//
// Small means search up from 0. Large ones round an expansion of the quantile, and sum the
// distribution only when its error could change the rounding, as Giles (2016) does for the Poisson.
#ifndef RECKON_CORE_SIMD_COUNT_SAMPLERS_H
#define RECKON_CORE_SIMD_COUNT_SAMPLERS_H

#include "core/simd/densities.h"
#include "core/simd/normal.h"

namespace reckon::RECKON_PATH {

// The two methods cost about the same at this mean.
inline constexpr double kLargeMean = 8;
// Beyond this, a count with a smaller mean is far less likely than the uniforms can resolve.
inline constexpr int kSearchSteps = 52;
// The search looks whether it is done after every so many steps.
inline constexpr int kStride = 3;
// Beyond this standard deviation, the expansion's error in probability is below that resolution.
inline constexpr double kHugeSd = 1e4;

// The arguments of some draws. `p` is at most a half, and unread for the Poisson distribution.
struct CountLanes {
  const double* uniform;
  const double* size;  // or the Poisson mean
  Operand p;
  int count;   // a multiple of kGroup
  int wanted;  // the rest are padding
};

struct Reciprocals {
  double of[kSearchSteps + kStride]{};

  constexpr Reciprocals() {
    for (int k = 1; k < kSearchSteps + kStride; ++k) of[k] = 1.0 / k;
  }
};

// log(1 - p) for p from 0 to a half.
RECKON_INLINE Vec log_complement(Vec p) {
  // Rates over a short step are mostly this small, and the series is then exact to rounding.
  static constexpr double kSeries[] = {1.0,     1.0 / 2, 1.0 / 3, 1.0 / 4,
                                       1.0 / 5, 1.0 / 6, 1.0 / 7, 1.0 / 8};
  if (all(lt(p, 0x1p-7))) return -p * polynomial(p, kSeries);
  const Vec q = 1.0 - p;
  return log_normal_number(q, ((1.0 - q) - p) * (1.0 + p));
}

// Finds the count at which the distribution function passes u, from f(0) and the recurrence
// f(k) = f(k - 1) (slope / k - odds). All lanes are at the same k, so nothing is divided.
template <bool Binomial>
void search_counts(const CountLanes lanes, double* out) {
  static constexpr Reciprocals kReciprocals;
  alignas(64) double all_odds[kBlock];
  if constexpr (Binomial) {
    Vec log_q{};
    Vec odds{};
    for (int i = 0; i < lanes.count; i += kWidth) {
      if (i == 0 || lanes.p.step != 0) {
        const Vec p = load(lanes.p.data + i);
        log_q = log_complement(p);
        odds = p / (1.0 - p);
      }
      store(out + i, load(lanes.size + i) * log_q);
      store(all_odds + i, odds);
    }
  }
  for (int i = 0; i < lanes.count; i += kWidth) {
    store(out + i, exp_moderate(Binomial ? load(out + i) : -load(lanes.size + i)));
  }
  constexpr int kVectors = 2;
  for (int i = 0; i < lanes.count; i += kVectors * kWidth) {
    Vec slope[kVectors];
    Vec odds[kVectors];
    Vec mass[kVectors];
    Vec excess[kVectors];  // F(k) - u
    Bits total[kVectors];  // 2^52 plus the number of times that the excess was negative
    RECKON_UNROLL
    for (int j = 0; j < kVectors; ++j) {
      const int at = i + j * kWidth;
      odds[j] = Binomial ? load(all_odds + at) : Vec{};
      slope[j] = Binomial ? (load(lanes.size + at) + 1.0) * odds[j] : load(lanes.size + at);
      mass[j] = load(out + at);
      excess[j] = mass[j] - load(lanes.uniform + at);
      total[j] = bits_of(splat(0x1p52));
    }
    for (int k = 1; k < kSearchSteps && any(lt(lesser(excess[0], excess[1]), 0)); k += kStride) {
      RECKON_UNROLL
      for (int next = k; next < k + kStride; ++next) {
        RECKON_UNROLL
        for (int j = 0; j < kVectors; ++j) {
          total[j] = total[j] + (bits_of(excess[j]) >> 63);
          mass[j] *= slope[j] * kReciprocals.of[next] - odds[j];
          excess[j] += mass[j];
        }
      }
    }
    RECKON_UNROLL
    for (int j = 0; j < kVectors; ++j) {
      const int at = i + j * kWidth;
      const Vec count = from_bits(total[j]) - 0x1p52;
      // Rounding can leave a sliver of the uniform beyond the last count.
      store(out + at, Binomial ? lesser(load(lanes.size + at), count) : count);
    }
  }
}

// One distribution with a large mean. The Poisson has infinite size and p = 0.
struct CountLaw {
  double size;
  double mean;
  double p;

  double mass(double k) const {
    // A binomial probability is a product of two Poisson ones over a third.
    double counts[kWidth] = {k};
    double means[kWidth] = {mean};
    if (p > 0) {
      counts[1] = size - k;
      means[1] = size - mean;
      counts[2] = means[2] = size;
    }
    double minus_log[kWidth];
    store(minus_log, factorial_rest(load(counts)) + deviance(load(counts), load(means)));
    return std::exp(minus_log[2] - minus_log[1] - minus_log[0]);
  }

  // f(k + 1) / f(k), and f(k - 1) / f(k).
  double ratio_up(double k) const { return (mean - k * p) / ((k + 1) * (1 - p)); }
  double ratio_down(double k) const { return k * (1 - p) / (mean - (k - 1) * p); }
};

// The quantile of u, from a count near it. Only the nearer tail is summed, which keeps its digits.
inline double exact_count(const CountLaw& law, double u, double guess) {
  constexpr double kNegligible = 0x1p-54;
  double k = guess;
  double mass = law.mass(k);
  // `excess` becomes F(k) - u.
  double excess = 0;
  double tail = 0;
  double term = mass;
  double count = k;
  if (u < 0.5) {
    while (term > kNegligible * tail) {
      tail += term;
      term *= law.ratio_down(count--);
    }
    excess = tail - u;
  } else {
    while (term > kNegligible * tail) {
      term *= law.ratio_up(count++);
      tail += term;
    }
    excess = (1 - u) - tail;
  }
  while (excess < 0 && k < law.size && mass > 0) {
    mass *= law.ratio_up(k++);
    excess += mass;
  }
  while (excess >= mass && k > 0 && mass > 0) {
    excess -= mass;
    mass *= law.ratio_down(k--);
  }
  return k;
}

using CountMethod = void (*)(CountLanes, double*);

inline void draw_listed(CountMethod method, const LaneList& list, const CountLanes& all,
                        double* out) {
  if (list.size() == 0) return;
  if (list.size() == all.count) return method(all, out);
  alignas(64) Packed uniform;
  alignas(64) Packed size;
  alignas(64) Packed p;
  alignas(64) Packed counts;
  const int count = list.pack(all.uniform, uniform);
  list.pack(all.size, size);
  const bool shared = all.p.step == 0;
  if (!shared) list.pack(all.p.data, p);
  method({uniform, size, {shared ? all.p.data : p, all.p.step}, count, list.size()}, counts);
  list.unpack(counts, out);
}

struct Expansion {
  Vec count;
  Vec margin;  // by how much its rounding is safe, if the normal quantile is exact
  Vec sd;
};

// The Cornish-Fisher expansion in the normal quantile w, with Sheppard's correction, to the term in
// 1 / variance. From a mean of 5 on, over a fine grid of distributions and for all w that a uniform
// can give, it misses each step of the true quantile by under 3/4 of `error`.
template <bool Binomial>
RECKON_INLINE Expansion expand(const CountLanes& lanes, int i, Vec w) {
  const Vec p = Binomial ? load(lanes.p, i) : Vec{};
  const Vec mean = Binomial ? load(lanes.size + i) * p : load(lanes.size + i);
  const Vec sd = sqrt(mean * (1.0 - p));
  const Vec inverse = 1.0 / sd;
  const Vec skew = 1.0 - 2.0 * p;
  const Vec pq = p * (1.0 - p);
  const Vec w2 = w * w;
  const Vec first = w2 * (1.0 / 6) - 1.0 / 6;
  const Vec second = w * (w2 * (pq * (1.0 / 36) + 1.0 / 72) + (1.0 / 36 - pq * (7.0 / 36)));
  const Vec third = (2.0 + pq) * ((w2 * (3.0 / 1620) + 7.0 / 1620) * w2 - 16.0 / 1620);
  const Vec inverse_variance = inverse * inverse;
  const Vec offset = sd * w + (skew * (first + inverse_variance * third) - inverse * second);
  const Vec error = (0.025 + 0.002 * w2 * (w2 * w2)) * (inverse_variance * inverse);
  const Vec quantile = mean + offset;
  const Vec count = round(quantile);
  return {count, 0.5 - abs(quantile - count) - error, sd};
}

template <bool Binomial>
void expand_precisely(const CountLanes lanes, double* out) {
  qnorm_block({lanes.uniform, kLanes}, out, lanes.count);
  LaneList doubtful;
  for (int i = 0; i < lanes.count; i += kWidth) {
    const Expansion found = expand<Binomial>(lanes, i, load(out + i));
    store(out + i, found.count);
    doubtful.note(lt(found.margin, 0x1p-50 * abs(found.count)) & lt(found.sd, kHugeSd), i);
  }
  for (int i = 0; i < doubtful.size() && doubtful[i] < lanes.wanted; ++i) {
    const int lane = doubtful[i];
    const double size = lanes.size[lane];
    const double p = Binomial ? lanes.p.data[lanes.p.step != 0 ? lane : 0] : 0;
    const CountLaw law = Binomial ? CountLaw{size, size * p, p} : CountLaw{kInf, size, 0};
    out[lane] = exact_count(law, lanes.uniform[lane], std::fmin(std::fmax(out[lane], 0), law.size));
  }
}

// A rough normal quantile settles about 99 draws in 100.
template <bool Binomial>
void expand_counts(const CountLanes lanes, double* out) {
  for (int i = 0; i < lanes.count; i += kWidth)
    store(out + i, rough_qnorm(load(lanes.uniform + i)));
  LaneList doubtful;
  for (int i = 0; i < lanes.count; i += kWidth) {
    const Vec w = load(out + i);
    const Expansion found = expand<Binomial>(lanes, i, w);
    store(out + i, found.count);
    // The expansion's slope in w is below 2 sd.
    doubtful.note(lt(found.margin, (2 * kRoughError) * found.sd) | gt(abs(w), kRoughReach), i);
  }
  draw_listed(expand_precisely<Binomial>, doubtful, lanes, out);
}

// The arguments are legal, or else NaN.
template <bool Binomial>
void draw_counts(const CountLanes lanes, double* out) {
  LaneList small;
  LaneList large;
  Mask illegal{};
  for (int i = 0; i < lanes.count; i += kWidth) {
    const Vec mean = Binomial ? load(lanes.size + i) * load(lanes.p, i) : load(lanes.size + i);
    // The chance of a count of 0 is at least 1 - mean, which settles most draws of rare events.
    small.note(lt(mean, kLargeMean) & lt(1.0 - mean, load(lanes.uniform + i)), i);
    large.note(ge(mean, kLargeMean), i);
    illegal |= is_nan(mean);
    store(out + i, nan_where(is_nan(mean), Vec{}));
  }
  // Packing repays itself only if it leaves out a good part of the block.
  if (large.size() == 0 && !any(illegal) && 3 * small.size() > 2 * lanes.count) {
    return search_counts<Binomial>(lanes, out);
  }
  draw_listed(search_counts<Binomial>, small, lanes, out);
  draw_listed(expand_counts<Binomial>, large, lanes, out);
}

// An operand as an array, which is `room` if all particles share it.
inline const double* spread(Operand operand, double* room, int count) {
  if (operand.step != 0) return operand.data;
  for (int i = 0; i < count; i += kWidth) store(room + i, load(operand.data));
  return room;
}

inline void draw_poisson(const Call& call) {
  const Call c = call;
  alignas(64) double mean[kBlock];
  alignas(64) double uniform[kBlock];
  for (int i = 0; i < c.count; i += kWidth) {
    const Vec lambda = load(c.in[0], i);
    store(mean + i, nan_where(invert(ge(lambda, 0) & lt(lambda, kInf)), lambda));
  }
  draw_counts<false>({spread(c.in[1], uniform, c.count), mean, {}, c.count, c.count}, c.out);
}

// Counts the rarer outcome.
inline void draw_binomial(const Call& call) {
  const Call c = call;
  alignas(64) double size[kBlock];
  alignas(64) double rarer[kBlock];
  alignas(64) double uniform[kBlock];
  Mask reflected{};
  for (int i = 0; i < (c.in[1].step != 0 ? c.count : kLanes); i += kWidth) {
    const Vec prob = load(c.in[1].data + i);
    const Vec p = lesser(prob, 1.0 - prob);
    store(rarer + i, nan_where(lt(p, 0), p));
    reflected |= gt(prob, 0.5);
  }
  for (int i = 0; i < c.count; i += kWidth) {
    const Vec n = load(c.in[0], i);
    // The size of the nearest whole number is n only for a count.
    store(size + i, nan_where(invert(eq(abs(round(n)) - n, 0)), n));
  }
  draw_counts<true>(
      {spread(c.in[2], uniform, c.count), size, {rarer, c.in[1].step}, c.count, c.count}, c.out);
  if (!any(reflected)) return;
  for (int i = 0; i < c.count; i += kWidth) {
    const Vec count = load(c.out + i);
    store(c.out + i, select(gt(load(c.in[1], i), 0.5), load(size + i) - count, count));
  }
}

}  // namespace reckon::RECKON_PATH

#endif

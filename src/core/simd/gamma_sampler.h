// Gamma draws by the rejection method of Marsaglia and Tsang (2000). An illegal shape gives NaN.
#ifndef RECKON_CORE_SIMD_GAMMA_SAMPLER_H
#define RECKON_CORE_SIMD_GAMMA_SAMPLER_H

#include "core/simd/lane_list.h"
#include "core/simd/random.h"

namespace reckon::RECKON_PATH {

// The proposal is d root^3, where d = shape - 1/3 and root = 1 + z / sqrt(9 d) for a normal z.
// Shapes below 1 are raised by 1.
struct GammaScale {
  Vec d;
  Vec slope;
};

RECKON_INLINE GammaScale gamma_scale(Vec shape) {
  const Vec d = shape + indicator(lt(shape, 1)) - 1.0 / 3;
  return {d, 1.0 / sqrt(9.0 * d)};
}

// Decides the listed lanes by the exact test, with further attempts for those that fail it. Each
// attempt has its own streams, so a lane's draw does not depend on its neighbours.
inline void finish_gammas(const Call& call, const LaneList& undecided, const double* normals) {
  // An attempt succeeds 95 times in 100, so only overflow can use up this many.
  constexpr int kMostAttempts = 100;
  const Operand shapes = call.in[0];
  for (int i = 0; i < undecided.size(); i += kWidth) {
    double lanes[3][kWidth];
    for (int j = 0; j < kWidth; ++j) {
      const int lane = undecided[i + j < undecided.size() ? i + j : i];
      lanes[0][j] = shapes.data[shapes.step != 0 ? lane : 0];
      lanes[1][j] = normals[lane];
      lanes[2][j] = static_cast<double>(call.first + lane);
    }
    const GammaScale scale = gamma_scale(load(lanes[0]));
    const Bits counters = counters_at(load(lanes[2]));
    Vec z = load(lanes[1]);
    Vec draw = splat(kNaN);
    for (int attempt = 0; attempt < kMostAttempts; ++attempt) {
      const Vec u = to_uniform(random_bits(call.stream.branch(3 * attempt + 2), counters));
      const Vec root = 1.0 + z * scale.slope;
      const Vec cube = root * root * root;
      const Vec log_ratio = 0.5 * z * z + scale.d * ((1.0 - cube) + log_normal_number(cube));
      const Mask accepted = gt(root, 0) & lt(log_normal_number(u), log_ratio);
      draw = select(accepted & is_nan(draw), scale.d * cube, draw);
      if (!any(is_nan(draw))) break;
      const Bits radius_bits = random_bits(call.stream.branch(3 * attempt + 3), counters);
      const Bits angle_bits = random_bits(call.stream.branch(3 * attempt + 4), counters);
      z = to_normals(to_squared_radius(radius_bits), angle_bits).first;
    }
    store(lanes[0], draw);
    for (int j = 0; j < kWidth && i + j < undecided.size(); ++j) {
      call.out[undecided[i + j]] = lanes[0][j];
    }
  }
}

// Draws at the raised shapes. Gives whether any was raised.
inline bool draw_raised_gammas(const Call& call) {
  const Call c = call;
  alignas(64) double normals[kBlock];
  fill_normal({normals, {}, c.count, 0, c.stream.branch(0), c.first});
  fill_uniform({c.out, {}, c.count, 0, c.stream.branch(2), c.first});
  LaneList undecided;
  Mask raised{};
  GammaScale scale{};
  for (int i = 0; i < c.count; i += kWidth) {
    const Vec shape = load(c.in[0], i);
    if (i == 0 || c.in[0].step != 0) scale = gamma_scale(shape);
    const Vec z = load(normals + i);
    const Vec root = 1.0 + z * scale.slope;
    // By Taylor's theorem, the log of the acceptance ratio is above -z^4 / (108 d min(1, root)).
    const Vec room = (1.0 - load(c.out + i)) * (108.0 * scale.d) * at_most(root, 1);
    const Mask legal = ge(shape, 0) & lt(shape, kInf);
    store(c.out + i, nan_where(invert(legal), scale.d * (root * root * root)));
    undecided.note(legal & le(room, (z * z) * (z * z)), i);
    raised |= lt(shape, 1);
  }
  finish_gammas(c, undecided, normals);
  return any(raised);
}

// Below shape 1, a draw is one of shape + 1 times u^(1 / shape). That often underflows, so
// ratios of such draws are formed from their logarithms.
template <bool Logarithm>
void draw_gamma(const Call& call) {
  const Call c = call;
  const bool any_raised = draw_raised_gammas(c);
  if constexpr (Logarithm) {
    for (int i = 0; i < c.count; i += kWidth) store(c.out + i, log(load(c.out + i)));
  }
  if (!any_raised) return;
  alignas(64) double shrink[kBlock];
  fill_uniform({shrink, {}, c.count, 0, c.stream, c.first});
  for (int i = 0; i < c.count; i += kWidth) {
    const Vec shape = load(c.in[0], i);
    store(shrink + i, zero_unless(lt(shape, 1), log_normal_number(load(shrink + i)) / abs(shape)));
  }
  for (int i = 0; i < c.count; i += kWidth) {
    const Vec draw = load(c.out + i);
    store(c.out + i, Logarithm ? draw + load(shrink + i) : draw * exp(load(shrink + i)));
  }
}

}  // namespace reckon::RECKON_PATH

#endif

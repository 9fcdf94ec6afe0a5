#include "infer/chains.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/constants.h"

namespace reckon {
namespace {

constexpr int kHalfDegrees = 4;  // of the Student t
constexpr int kMostSteps = 32;
constexpr int kMostShrinks = 200;

}  // namespace

Chains::Chains(Stage& target, Table points, int count, int size, const Kernels& kernels, Team& team)
    : target_(target),
      count_(count),
      size_(size),
      kernels_(kernels),
      team_(team),
      points_(std::move(points)),
      proposals_(count, size),
      noise_(count, size),
      outputs_(count, target.shape().outputs),
      work_(count, 8),
      heights_(padded(count)) {
  target.prepare(nullptr, {});
}

void Chains::evaluate(Columns at, double* log_densities) {
  target_.run(0, {0, count_}, at, outputs_.view());
  for (int i = 0; i < count_; ++i) {
    double sum = 0;
    for (int j = 0; j < target_.shape().outputs; ++j) sum += outputs_[j][i];
    log_densities[i] = sum < kInf ? sum : -kInf;
  }
  team_.tick();
}

// `from` is null to start at the mean.
void Chains::propose(const Shape& shape, Columns from, const double* strides, Stream stream) {
  if (std::exchange(stale_, false)) evaluate(points(), heights_.data());
  for (int a = 0; a < size_; ++a) {
    draw_standard(kernels_, Op::normal, stream.branch(a), noise_[a], count_);
    for (int i = 0; i < count_; ++i) {
      noise_[a][i] *= strides[i];
      proposals_[a][i] = from.data != nullptr ? from[a][i] : shape.mean[a];
    }
    for (int b = 0; b <= a; ++b) {
      const double entry = shape.root[b * size_ + a];
      for (int i = 0; i < count_; ++i) proposals_[a][i] += entry * noise_[b][i];
    }
  }
}

int Chains::decide(const double* log_odds, Stream stream) {
  double* heights = work_[0];
  double* thresholds = work_[1];
  evaluate(proposals_.view(), heights);
  draw_standard(kernels_, Op::uniform, stream.branch(size_), thresholds, count_);
  apply(kernels_, Op::log, thresholds, thresholds, count_);
  int moved = 0;
  for (int i = 0; i < count_; ++i) {
    if (!(thresholds[i] < heights[i] - heights_[i] + (log_odds != nullptr ? log_odds[i] : 0)))
      continue;
    ++moved;
    heights_[i] = heights[i];
    for (int a = 0; a < size_; ++a) points_[a][i] = proposals_[a][i];
  }
  return moved;
}

int Chains::walk(const Shape& shape, double stride, Stream stream) {
  std::fill_n(work_[2], count_, stride);
  propose(shape, points(), work_[2], stream);
  return decide(nullptr, stream);
}

int Chains::leap(const Shape& shape, Stream stream) {
  double* strides = work_[2];
  double* ratios = work_[3];
  double* before = work_[4];
  std::fill_n(strides, padded(count_), 1.0);
  for (int k = 1; k <= kHalfDegrees; ++k) {
    draw_standard(kernels_, Op::uniform, stream.branch(size_ + k), ratios, count_);
    apply(kernels_, Op::multiply, strides, strides, ratios, count_);
  }
  apply(kernels_, Op::log, strides, strides, count_);
  for (int i = 0; i < count_; ++i) strides[i] = std::sqrt(-kHalfDegrees / strides[i]);
  propose(shape, {}, strides, stream);
  std::fill_n(ratios, count_, 2.0 * kHalfDegrees);
  std::fill_n(before, count_, 2.0 * kHalfDegrees);
  for (int a = 0; a < size_; ++a) {
    double* white = noise_[a];
    for (int i = 0; i < count_; ++i) {
      ratios[i] += white[i] * white[i];
      white[i] = points_[a][i] - shape.mean[a];
    }
    for (int b = 0; b < a; ++b) {
      for (int i = 0; i < count_; ++i) white[i] -= shape.root[b * size_ + a] * noise_[b][i];
    }
    for (int i = 0; i < count_; ++i) {
      white[i] /= shape.root[a * size_ + a];
      before[i] += white[i] * white[i];
    }
  }
  apply(kernels_, Op::divide, ratios, ratios, before, count_);
  apply(kernels_, Op::log, ratios, ratios, count_);
  apply(kernels_, Op::multiply, ratios, ratios, count_, kHalfDegrees + size_ / 2.0);
  return decide(ratios, stream);
}

void Chains::slice(int axis, double width, Stream stream) {
  if (std::exchange(stale_, false)) evaluate(points(), heights_.data());
  copy_columns(points(), proposals_.view(), size_, padded(count_));
  double* x = points_[axis];
  double* trial = proposals_[axis];
  double* heights = work_[0];
  double* levels = work_[1];
  double* left = work_[2];  // the steps, or the tries, that each chain may still take
  double* const ends[] = {work_[3], work_[4]};
  const auto uniform = [&](int chain, int round) {
    return stream.uniform(static_cast<std::uint64_t>(round) * count_ + chain);
  };
  const auto any_left = [&] {
    return std::any_of(left, left + count_, [](double steps) { return steps > 0; });
  };
  for (int i = 0; i < count_; ++i) {
    levels[i] = heights_[i] + std::log(uniform(i, 0));
    ends[0][i] = x[i] - width * uniform(i, 1);
    ends[1][i] = ends[0][i] + width;
  }
  for (int side = 0; side < 2; ++side) {
    for (int i = 0; i < count_; ++i) {
      const double downward = std::floor(kMostSteps * uniform(i, 2));
      left[i] = side == 0 ? downward : kMostSteps - 1 - downward;
    }
    while (any_left()) {
      std::copy_n(ends[side], count_, trial);
      evaluate(proposals_.view(), heights);
      for (int i = 0; i < count_; ++i) {
        if (left[i] > 0 && heights[i] > levels[i]) ends[side][i] += side == 0 ? -width : width;
        left[i] = heights[i] > levels[i] ? left[i] - 1 : 0;
      }
    }
  }
  std::fill_n(left, count_, kMostShrinks);
  for (int round = 3; any_left(); ++round) {
    for (int i = 0; i < count_; ++i)
      trial[i] = ends[0][i] + uniform(i, round) * (ends[1][i] - ends[0][i]);
    evaluate(proposals_.view(), heights);
    for (int i = 0; i < count_; ++i) {
      if (left[i]-- <= 0) continue;
      ends[trial[i] < x[i] ? 0 : 1][i] = trial[i];
      if (!(heights[i] > levels[i])) continue;
      x[i] = trial[i];
      heights_[i] = heights[i];
      left[i] = 0;
    }
  }
}

void Chains::redraw(Stage& conditionals, Stream stream) {
  conditionals.prepare(nullptr, {stream});
  conditionals.run(0, {0, count_}, points(), proposals_.view());
  for (int a = 0; a < size_; ++a) {
    for (int i = 0; i < count_; ++i) {
      if (std::isnan(proposals_[a][i])) conditionals.fail({0, count_}, points(), i);
    }
  }
  std::swap(points_, proposals_);
  stale_ = true;
  team_.tick();
}

}  // namespace reckon

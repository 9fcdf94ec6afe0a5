#include "control/estimate.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace reckon {
namespace {

// Order statistics of a systematic sample of 31: the median, and the two that lie 0.6 sds either
// side of it in a normal distribution.
constexpr int kRobustSample = 31;
constexpr int kLowerRank = 8;
constexpr int kMedianRank = 15;
constexpr int kUpperRank = 22;
constexpr double kRankRangeInSds = 1.2;
// An sd this many times the robust scale is that of outliers.
constexpr double kOutlierRatio = 10;

WeightSums weighted_moments(const double* x, double centre, const Weights& weights) {
  WeightSums total{0, 0};
  alignas(64) double running[kBlock];
  for (int block = 0; block < weights.blocks(); ++block) {
    const double scale = weights.scale(block);
    if (scale == 0) continue;
    const Span span = block_span(block, weights.size());
    const WeightSums sums = weights.kernels().moments(
        x + span.first, weights.relative() + span.first, centre, running, padded(span.count));
    total.sum += scale * sums.sum;
    total.squares += scale * sums.squares;
  }
  return total;
}

}  // namespace

Location::Location(const double* x, bool is_angle, const Weights& weights)
    : angle(is_angle), mean(x[weights.typical()]) {
  if (!angle) {
    const WeightSums sums = weighted_moments(x, mean, weights);
    mean += sums.sum;
    sd = std::sqrt(std::max(sums.squares - sums.sum * sums.sum, 0.0));
    return;
  }
  const Kernels& kernels = weights.kernels();
  const int size = weights.size();
  const Buffer<double> work(padded(size));
  const auto mean_of = [&](Op op) {
    apply(kernels, op, work.data(), x, size);
    return weighted_moments(work.data(), 0, weights).sum;
  };
  const double sine = mean_of(Op::sin);
  mean = std::atan2(sine, mean_of(Op::cos));
  apply(kernels, Op::subtract, work.data(), x, size, mean);
  apply(kernels, Op::wrap, work.data(), work.data(), size);
  sd = std::sqrt(weighted_moments(work.data(), 0, weights).squares);
}

Location Location::robust(const double* x, const Weights& weights) const {
  std::array<double, kRobustSample> sample{};
  for (int i = 0; i < kRobustSample; ++i) {
    sample[i] = x[weights.pick((i + 0.5) / kRobustSample)];
    if (std::isnan(sample[i])) return *this;
  }
  std::sort(sample.begin(), sample.end());
  const double scale = (sample[kUpperRank] - sample[kLowerRank]) / kRankRangeInSds;
  Location result = *this;
  if (!angle && scale > 0 && !(sd < kOutlierRatio * scale)) {
    result.mean = sample[kMedianRank];
    result.sd = scale;
  }
  return result;
}

double FilterEstimate::mean(int column, bool is_angle) {
  if (belief_) return belief_->mean[column];
  const Cloud& particles = cloud();
  return Location(particles.particles[column], is_angle, particles.weights).mean;
}

Cloud& FilterEstimate::cloud() {
  if (belief_ && !own_cloud_) own_cloud_ = draw_cloud();
  Cloud& result = own_cloud_ ? *own_cloud_ : *cloud_;
  result.weights.tabulate();
  return result;
}

// The second half mirrors the first, so the mean is exact.
Cloud FilterEstimate::draw_cloud() const {
  const auto columns = static_cast<int>(belief_->size());
  const int half = size_ / 2;
  Cloud cloud = Cloud::unstarted(size_, columns, false, *kernels_);
  cloud.started = true;
  Points values = as_points(cloud.particles.view(), size_, columns);
  const Buffer<double> noise(padded(half));
  const Eigen::Map<const Vector> normals(noise.data(), half);
  for (int j = 0; j < columns; ++j) {
    const auto loadings = belief_->own_factor().col(j);
    if (loadings.isZero(0)) continue;
    draw_standard(*kernels_, Op::normal, stream_.branch(j), noise.data(), half);
    for (int i = 0; i < columns; ++i) values.col(i).head(half) += loadings[i] * normals;
  }
  values.bottomRows(half) = -values.topRows(half);
  values.rowwise() += belief_->mean.head(columns).transpose();
  return cloud;
}

}  // namespace reckon

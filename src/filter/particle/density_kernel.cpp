#include "filter/particle/density_kernel.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/linear_algebra.h"

namespace reckon {
namespace {

// The constant that Gordon, Salmond and Smith (1993) used.
constexpr double kRoughening = 0.2;

double reflect(double x, Range walls) {
  if (x < walls.lower) x = 2 * walls.lower - x;
  if (x > walls.upper) x = 2 * walls.upper - x;
  return std::clamp(x, walls.lower, walls.upper);
}

// A cloud that keeps to one side of 0, or of 1, is taken to be bounded there. Were it not, it would
// either straddle that point or be too far from it for the wall to matter.
Range walls_of(Range proven, Range seen) {
  if (seen.lower >= 0) proven.lower = std::max(proven.lower, 0.0);
  if (seen.upper <= 0) proven.upper = std::min(proven.upper, 0.0);
  if (seen.lower >= 0 && seen.upper <= 1) proven.upper = std::min(proven.upper, 1.0);
  return proven;
}

}  // namespace

double DensityKernel::Fitted::constrain(double y) const {
  if (angle) return wrap_angle(y + direction);
  const double x = reflect(scale.constrain(y), walls);
  if (whole) return std::clamp(std::round(x), std::ceil(walls.lower), std::floor(walls.upper));
  // Far along the line, rounding would reach the bound itself.
  return std::clamp(x, std::nextafter(walls.lower, kInf), std::nextafter(walls.upper, -kInf));
}

DensityKernel::DensityKernel(std::vector<KernelAxis> axes, int size)
    : candidates_(std::move(axes)), size_(size), line_(size, most_axes()) {}

double DensityKernel::bandwidth() const {
  if (axes() == 1) return 0.9 * std::pow(size_, -0.2);
  return std::min(std::pow(4.0 / (axes() + 2) / size_, 1.0 / (axes() + 4)), 1.0);
}

void DensityKernel::fit(Columns particles, Weights& weights) {
  weights.tabulate();
  Vector shares(size_);
  for (int i = 0; i < size_; ++i) shares[i] = weights.normalised(i);
  fitted_.clear();
  for (const KernelAxis& axis : candidates_) {
    const double* x = particles[axis.column];
    Range seen{kInf, -kInf};
    bool whole = true;
    double sine = 0;
    double cosine = 0;
    for (int i = 0; i < size_; ++i) {
      if (!weights.alive(i)) continue;
      seen = {std::min(seen.lower, x[i]), std::max(seen.upper, x[i])};
      whole = whole && x[i] == std::round(x[i]);
      if (axis.angle) sine += shares[i] * std::sin(x[i]);
      if (axis.angle) cosine += shares[i] * std::cos(x[i]);
    }
    const double span = seen.upper - seen.lower;
    // Two values are a switch, which has nothing between its settings.
    if (!(span > 0 && span < kInf) || (whole && (!axis.constant || span <= 1))) continue;
    const bool inside = !whole && seen.lower > axis.range.lower && seen.upper < axis.range.upper;
    const Fitted one{
        axis.column, {inside ? axis.range : Range{}}, walls_of(axis.range, seen), axis.angle,
        whole,       std::atan2(sine, cosine)};
    double* y = line_[axes()];
    for (int i = 0; i < size_; ++i) y[i] = shares[i] > 0 ? one.unconstrain(x[i]) : 0;
    fitted_.push_back(one);
  }
  const SampleMoments moments =
      sample_moments(as_points(line_.view(), size_, axes()).transpose(), shares);
  mean_.assign(moments.mean.data(), moments.mean.data() + axes());
  root_.assign(moments.factor.data(), moments.factor.data() + moments.factor.size());
}

bool DensityKernel::is_near_normal(const Weights& weights) const {
  const double chance = 4 * std::sqrt(6 / weights.ess());
  for (int a = 0; a < axes(); ++a) {
    double moments[3] = {};
    for (int i = 0; i < size_; ++i) {
      const double gap = line_[a][i] - mean_[a];
      double term = weights.normalised(i) * gap;
      for (double& moment : moments) moment += term *= gap;
    }
    const double skewness = moments[1] / std::pow(moments[0], 1.5);
    const double excess = moments[2] / (moments[0] * moments[0]) - 3;
    if (std::abs(skewness) > std::min(0.2 + chance, 0.7) ||
        std::abs(excess) > std::min(0.4 + 2 * chance, 1.2))
      return false;
  }
  return true;
}

void DensityKernel::limit_by_quartiles() {
  if (axes() != 1) return;
  double* y = line_[0];
  const auto quantile = [&](int rank) {
    std::nth_element(y, y + rank, y + size_);
    return y[rank];
  };
  const double lower = quantile(size_ / 4);
  const double spread = (quantile(size_ - 1 - size_ / 4) - lower) / 1.34;
  if (spread > 0) root_[0] = std::min(root_[0], spread);
}

void DensityKernel::use_ranges() {
  std::fill(root_.begin(), root_.end(), 0.0);
  for (int a = 0; a < axes(); ++a) {
    const auto [least, most] = std::minmax_element(line_[a], line_[a] + size_);
    root_[a * axes() + a] = *most - *least;
  }
}

void DensityKernel::move(Columns particles, Columns noise, double shrinkage, double width,
                         const std::vector<bool>& spared) const {
  for (int a = 0; a < axes(); ++a) {
    const Fitted& axis = fitted_[a];
    double* x = particles[axis.column];
    for (int i = 0; i < size_; ++i) {
      // A real value on a bound is an atom, such as a stock that has run out.
      const bool atom = !axis.whole && (x[i] == axis.walls.lower || x[i] == axis.walls.upper);
      if (atom || (!spared.empty() && spared[i])) continue;
      double shock = 0;
      for (int b = 0; b <= a; ++b) shock += root_[a * axes() + b] * noise[b][i];
      x[i] = axis.constrain(mean_[a] + shrinkage * (axis.unconstrain(x[i]) - mean_[a]) +
                            width * shock);
    }
  }
}

KernelRefresher::KernelRefresher(const Setting& setting, Refresh kind, std::vector<KernelAxis> axes)
    : setting_(setting),
      kind_(kind),
      kernel_(std::move(axes), setting.size),
      noise_(setting.size, kernel_.most_axes() + 1) {}

void KernelRefresher::before_resampling(Cloud& cloud) {
  if (kind_ == Refresh::smooth || kind_ == Refresh::partial) {
    kernel_.fit(cloud.particles.view(), cloud.weights);
  }
}

// Sutherland and Titterington draw each new particle from the whole mixture.
void KernelRefresher::resample_again(Cloud& cloud, double* pending, Stream stream) {
  Resampler resampler(Scheme::multinomial, setting_.size, setting_.size, setting_.kernels);
  resampler.draw(cloud.weights, stream, setting_.team);
  for (int column = pending != nullptr ? -1 : 0; column < setting_.model.carried; ++column) {
    double* values = column < 0 ? pending : cloud.particles[column];
    resampler.gather({values, 0}, noise_.view(), 1);
    std::copy_n(noise_[0], setting_.size, values);
  }
}

void KernelRefresher::refresh(Cloud& cloud, const std::int32_t* parents, double* pending,
                              Stream stream) {
  const bool shrinks = kind_ == Refresh::smooth || kind_ == Refresh::partial;
  if (!shrinks) kernel_.fit(cloud.particles.view(), cloud.weights);
  if (kernel_.axes() == 0) return;
  double width = kernel_.bandwidth();
  std::vector<bool> spared;
  if (kind_ == Refresh::partial) {
    for (int i = 0; i < setting_.size; ++i)
      spared.push_back(i == 0 || parents[i] != parents[i - 1]);
  } else if (kind_ == Refresh::augment) {
    kernel_.limit_by_quartiles();
    resample_again(cloud, pending, stream.branch("again"));
  } else if (kind_ == Refresh::roughen) {
    kernel_.use_ranges();
    width = kRoughening * std::pow(setting_.size, -1.0 / kernel_.axes());
  }
  for (int a = 0; a < kernel_.axes(); ++a) {
    draw_standard(setting_.kernels, Op::normal, stream.branch(a), noise_[a], setting_.size);
  }
  kernel_.move(cloud.particles.view(), noise_.view(), shrinks ? std::sqrt(1 - width * width) : 1,
               width, spared);
}

}  // namespace reckon

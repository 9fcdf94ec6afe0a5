#include "control/mode.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace reckon {
namespace {

// One variable is binned over this many sds either side of its mean.
constexpr int kBins = 128;
constexpr double kBinnedSds = 4;
// Far enough out that the kernel is nothing, and near enough that its square is no denormal.
constexpr double kLeastLogKernel = -200;

constexpr int kStartsOnLine = 10;
constexpr int kStartsInSpace = 48;
constexpr std::size_t kMostClimbs = 3;
// A start is passed over if it is this much lower than the best, or this many bandwidths from a
// peak that has been found.
constexpr double kLeastStartDensity = 1.0 / 3;
constexpr double kSamePeakBandwidths = 2.5;

constexpr int kMostShifts = 12;
constexpr double kLongestStretch = 6;
constexpr double kConvergedShift = 0.01;  // squared, in bandwidths

constexpr int kMostSharpenings = 5;
// A narrower kernel must raise the density by this factor, plus this many of its standard errors.
constexpr double kLeastRise = 1.05;
constexpr double kDensityErrors = 1.5;
constexpr double kLeastLocalEss = 8;

struct Peak {
  std::vector<double> at;
  double bandwidth;
  double density = 0;
  double local_ess = 0;  // the effective particles under the kernel

  double relative_margin() const { return kDensityErrors / std::sqrt(local_ess); }
  double lower_density() const {
    return local_ess > 0 ? density * std::exp(-relative_margin()) : 0;
  }
};

// A Gaussian kernel estimate from weighted points, in standard deviations from their mean.
class StandardisedDensity {
 public:
  StandardisedDensity(const std::vector<const double*>& columns,
                      const std::vector<Location>& locations, const Weights& cloud);

  // Points that share out the weight evenly.
  std::vector<Peak> starts(int count, double bandwidth) const;
  void measure(Peak& peak);
  void climb(Peak& peak);

 private:
  double* weights() const { return table_[axes_]; }
  double* squared_weights() const { return table_[axes_ + 1]; }
  double* kernel() const { return table_[axes_ + 2]; }
  double* work() const { return table_[axes_ + 3]; }
  WeightSums sums(const double* x, const double* by, double centre) const;
  void bin(const double* x, const Location& location, const Weights& cloud);

  const Kernels& kernels_;
  int axes_;
  int size_;
  Table table_;
};

double inverse_sd(const Location& location) { return location.sd > 0 ? 1 / location.sd : 0; }

StandardisedDensity::StandardisedDensity(const std::vector<const double*>& columns,
                                         const std::vector<Location>& locations,
                                         const Weights& cloud)
    : kernels_(cloud.kernels()),
      axes_(static_cast<int>(columns.size())),
      size_(axes_ == 1 ? kBins : cloud.size()),
      table_(size_, axes_ + 4) {
  if (axes_ == 1) {
    bin(columns[0], locations[0], cloud);
    return;
  }
  cloud.write_shares(1, weights());
  apply(kernels_, Op::multiply, squared_weights(), weights(), weights(), size_);
  for (int axis = 0; axis < axes_; ++axis) {
    const Location& location = locations[axis];
    const double unit = inverse_sd(location);
    for (int i = 0; i < size_; ++i) {
      if (weights()[i] > 0) table_[axis][i] = location.deviation(columns[axis][i]) * unit;
    }
  }
}

// On a line, neighbours are merged at their centre of mass, which makes each later pass far
// cheaper.
void StandardisedDensity::bin(const double* x, const Location& location, const Weights& cloud) {
  struct Bin {
    double moment;
    double weight;
    double squared_weight;
  };
  Bin bins[kBins]{};
  const double unit = inverse_sd(location);
  const double* const relative = cloud.relative();
  for (int block = 0; block < cloud.blocks(); ++block) {
    const Span span = block_span(block, cloud.size());
    const double scale = cloud.scale(block);
    for (int i = span.first; i < span.first + span.count; ++i) {
      const double z = location.deviation(x[i]) * unit;
      const double position = (z + kBinnedSds) * (kBins / (2 * kBinnedSds));
      if (!(position >= 0 && position < kBins)) continue;
      const double weight = relative[i] * scale;
      Bin& own = bins[static_cast<int>(position)];
      own.moment += weight * z;
      own.weight += weight;
      own.squared_weight += weight * weight;
    }
  }
  for (int i = 0; i < kBins; ++i) {
    table_[0][i] = bins[i].weight > 0 ? bins[i].moment / bins[i].weight : 0;
    weights()[i] = bins[i].weight;
    squared_weights()[i] = bins[i].squared_weight;
  }
}

std::vector<Peak> StandardisedDensity::starts(int count, double bandwidth) const {
  std::vector<Peak> peaks;
  double passed = 0.5;
  for (int i = 0; i < size_; ++i) {
    const double before = passed;
    passed += weights()[i] * count;
    if (std::floor(passed) == std::floor(before)) continue;
    Peak& peak = peaks.emplace_back(Peak{std::vector<double>(axes_), bandwidth});
    for (int axis = 0; axis < axes_; ++axis) peak.at[axis] = table_[axis][i];
  }
  return peaks;
}

WeightSums StandardisedDensity::sums(const double* x, const double* by, double centre) const {
  WeightSums total{0, 0};
  alignas(64) double running[kBlock];
  for (int block = 0; block < block_count(size_); ++block) {
    const Span span = block_span(block, size_);
    const WeightSums part =
        kernels_.moments(x + span.first, by + span.first, centre, running, padded(span.count));
    total.sum += part.sum;
    total.squares += part.squares;
  }
  return total;
}

void StandardisedDensity::measure(Peak& peak) {
  for (int axis = 0; axis < axes_; ++axis) {
    double* squares = axis == 0 ? kernel() : work();
    apply(kernels_, Op::subtract, squares, table_[axis], size_, peak.at[axis]);
    apply(kernels_, Op::multiply, squares, squares, squares, size_);
    if (axis > 0) apply(kernels_, Op::add, kernel(), kernel(), squares, size_);
  }
  const double variance = peak.bandwidth * peak.bandwidth;
  apply(kernels_, Op::multiply, kernel(), kernel(), size_, -0.5 / variance);
  apply(kernels_, Op::max, kernel(), kernel(), size_, kLeastLogKernel);
  apply(kernels_, Op::exp, kernel(), kernel(), size_);
  const double mass = sums(kernel(), weights(), 0).sum;
  peak.density = mass / std::pow(peak.bandwidth, axes_);
  peak.local_ess = mass * mass / sums(kernel(), squared_weights(), 0).squares;
}

// The mean shift, stretched to Newton's step for a normal density. The peak must be the last
// measured.
void StandardisedDensity::climb(Peak& peak) {
  const double variance = peak.bandwidth * peak.bandwidth;
  double longest_stretch = kLongestStretch;
  for (int round = 0; round < kMostShifts; ++round) {
    const double mass = peak.density * std::pow(peak.bandwidth, axes_);
    apply(kernels_, Op::multiply, kernel(), kernel(), weights(), size_);
    Peak next = peak;
    double squared_step = 0;
    for (int axis = 0; axis < axes_; ++axis) {
      const WeightSums local = sums(table_[axis], kernel(), peak.at[axis]);
      const double shift = local.sum / mass;
      const double local_variance = local.squares / mass - shift * shift;
      const double step = shift / std::max(1 - local_variance / variance, 1 / longest_stretch);
      next.at[axis] += step;
      squared_step += step * step;
    }
    if (squared_step < kConvergedShift * variance) {
      peak.at = next.at;
      return;
    }
    measure(next);
    if (next.density < peak.density) {
      longest_stretch = 1;
      measure(peak);
    } else {
      peak = std::move(next);
    }
  }
}

double distance(const Peak& one, const Peak& other) {
  double squares = 0;
  for (std::size_t axis = 0; axis < one.at.size(); ++axis) {
    squares += std::pow(one.at[axis] - other.at[axis], 2);
  }
  return std::sqrt(squares);
}

Peak sharpen(StandardisedDensity& estimate, Peak peak, double least_ess) {
  for (int round = 0; round < kMostSharpenings; ++round) {
    Peak finer{peak.at, peak.bandwidth / 2};
    estimate.measure(finer);
    estimate.climb(finer);
    const double needed = peak.density * (kLeastRise + finer.relative_margin());
    if (finer.local_ess < least_ess || finer.density < needed) break;
    peak = std::move(finer);
  }
  return peak;
}

Peak highest_peak(StandardisedDensity& estimate, std::size_t axes, double ess) {
  // Silverman's rule.
  const auto dimensions = static_cast<double>(axes);
  const double bandwidth = std::pow(4 / (dimensions + 2) / ess, 1 / (dimensions + 4));
  const double least_ess = std::max(kLeastLocalEss, std::sqrt(ess) / 2);
  std::vector<Peak> starts = estimate.starts(axes == 1 ? kStartsOnLine : kStartsInSpace, bandwidth);
  for (Peak& start : starts) estimate.measure(start);
  const auto is_higher = [](const Peak& a, const Peak& b) { return a.density > b.density; };
  std::stable_sort(starts.begin(), starts.end(), is_higher);

  Peak best{std::vector<double>(axes), 0};
  std::vector<Peak> climbed;
  for (const Peak& start : starts) {
    if (climbed.size() == kMostClimbs) break;
    if (start.density < kLeastStartDensity * starts.front().density) break;
    const auto is_near = [&](const Peak& peak) {
      return distance(peak, start) < kSamePeakBandwidths * bandwidth;
    };
    if (std::any_of(climbed.begin(), climbed.end(), is_near)) continue;
    Peak peak = start;
    estimate.measure(peak);
    estimate.climb(peak);
    climbed.push_back(peak);
    peak = sharpen(estimate, peak, least_ess);
    if (peak.lower_density() > best.lower_density()) best = std::move(peak);
  }
  return best;
}

}  // namespace

std::vector<double> find_mode(const std::vector<const double*>& columns,
                              const std::vector<Location>& locations, const Weights& weights) {
  std::vector<double> mode(columns.size());
  const auto is_finite = [](const Location& location) { return location.sd < kInf; };
  if (std::all_of(locations.begin(), locations.end(), is_finite)) {
    StandardisedDensity estimate(columns, locations, weights);
    mode = highest_peak(estimate, columns.size(), weights.ess()).at;
  }
  for (std::size_t axis = 0; axis < mode.size(); ++axis) {
    const Location& location = locations[axis];
    mode[axis] = location.mean + mode[axis] * location.sd;
    if (location.angle) mode[axis] = wrap_angle(mode[axis]);
  }
  return mode;
}

}  // namespace reckon

#include "control/mode.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace reckon {
namespace {

constexpr int kBins = 128;
constexpr int kClimbs = 3;
constexpr int kMostHalvings = 5;

struct Peak {
  std::vector<double> at;
  double bandwidth;
  double density = 0;
  double near = 0;  // the effective particles under the kernel

  double sure_density() const { return near > 0 ? density * std::exp(-1.5 / std::sqrt(near)) : 0; }
};

// Weighted points, in standard deviations from their mean.
class Landscape {
 public:
  Landscape(const std::vector<const double*>& columns, const std::vector<Frame>& frames,
            const Weights& weights);

  // Points that share out the weight evenly.
  std::vector<Peak> starts(int count, double bandwidth) const;
  void measure(Peak& peak);
  void climb(Peak& peak);

 private:
  double* weights() const { return table_[axes_]; }
  double* squares() const { return table_[axes_ + 1]; }
  double* kernel() const { return table_[axes_ + 2]; }
  double* work() const { return table_[axes_ + 3]; }
  WeightSums sums(const double* x, const double* by, double centre) const;
  void merge(const double* x, Frame frame, double unit, const Weights& cloud);

  const Kernels& kernels_;
  int axes_;
  int size_;
  Table table_;
};

Landscape::Landscape(const std::vector<const double*>& columns, const std::vector<Frame>& frames,
                     const Weights& cloud)
    : kernels_(cloud.kernels()),
      axes_(static_cast<int>(columns.size())),
      size_(axes_ == 1 ? kBins : cloud.size()),
      table_(size_, axes_ + 4) {
  const auto unit = [&](int a) { return frames[a].sd > 0 ? 1 / frames[a].sd : 0; };
  if (axes_ == 1) {
    merge(columns[0], frames[0], unit(0), cloud);
    return;
  }
  cloud.write_shares(1, weights());
  apply(kernels_, Op::multiply, squares(), weights(), weights(), size_);
  for (int a = 0; a < axes_; ++a) {
    for (int i = 0; i < size_; ++i) {
      if (weights()[i] > 0) table_[a][i] = frames[a].gap(columns[a][i]) * unit(a);
    }
  }
}

// On a line, neighbours are merged at their centre of mass, which makes each later pass far
// cheaper.
void Landscape::merge(const double* x, Frame frame, double unit, const Weights& cloud) {
  struct Bin {
    double moment, weight, squares;
  };
  Bin bins[kBins]{};
  for (int b = 0; b < cloud.blocks(); ++b) {
    const Span span = block_span(b, cloud.size());
    const double scale = cloud.scale(b);
    const double* const relative = cloud.relative();
    for (int i = span.first; i < span.first + span.count; ++i) {
      const double z = frame.gap(x[i]) * unit;
      if (!(std::abs(z) < 3.999)) continue;
      const double share = relative[i] * scale;
      Bin& bin = bins[static_cast<int>((z + 4) * (kBins / 8.0))];
      bin = {bin.moment + share * z, bin.weight + share, bin.squares + share * share};
    }
  }
  for (int i = 0; i < kBins; ++i) {
    table_[0][i] = bins[i].weight > 0 ? bins[i].moment / bins[i].weight : 0;
    weights()[i] = bins[i].weight;
    squares()[i] = bins[i].squares;
  }
}

std::vector<Peak> Landscape::starts(int count, double bandwidth) const {
  std::vector<Peak> peaks;
  double passed = 0.5;
  for (int i = 0; i < size_; ++i) {
    const double before = std::exchange(passed, passed + weights()[i] * count);
    if (std::floor(passed) == std::floor(before)) continue;
    Peak& peak = peaks.emplace_back(Peak{std::vector<double>(axes_), bandwidth});
    for (int a = 0; a < axes_; ++a) peak.at[a] = table_[a][i];
  }
  return peaks;
}

WeightSums Landscape::sums(const double* x, const double* by, double centre) const {
  WeightSums total{0, 0};
  alignas(64) double running[kBlock];
  for (int b = 0; b < block_count(size_); ++b) {
    const Span span = block_span(b, size_);
    const WeightSums part =
        kernels_.moments(x + span.first, by + span.first, centre, running, padded(span.count));
    total = {total.sum + part.sum, total.squares + part.squares};
  }
  return total;
}

void Landscape::measure(Peak& peak) {
  for (int a = 0; a < axes_; ++a) {
    double* gaps = a == 0 ? kernel() : work();
    apply(kernels_, Op::subtract, gaps, table_[a], size_, peak.at[a]);
    apply(kernels_, Op::multiply, gaps, gaps, gaps, size_);
    if (a > 0) apply(kernels_, Op::add, kernel(), kernel(), gaps, size_);
  }
  apply(kernels_, Op::multiply, kernel(), kernel(), size_,
        -0.5 / (peak.bandwidth * peak.bandwidth));
  apply(kernels_, Op::max, kernel(), kernel(), size_, -200);
  apply(kernels_, Op::exp, kernel(), kernel(), size_);
  const double mass = sums(kernel(), weights(), 0).sum;
  peak.density = mass / std::pow(peak.bandwidth, axes_);
  peak.near = mass * mass / sums(kernel(), squares(), 0).squares;
}

// The mean shift, lengthened to Newton's step for a normal hill. The peak must be the last
// measured.
void Landscape::climb(Peak& peak) {
  const double variance = peak.bandwidth * peak.bandwidth;
  double most_stretch = 6;
  for (int round = 0; round < 12; ++round) {
    const double mass = peak.density * std::pow(peak.bandwidth, axes_);
    apply(kernels_, Op::multiply, kernel(), kernel(), weights(), size_);
    Peak next = peak;
    double moved = 0;
    for (int a = 0; a < axes_; ++a) {
      const WeightSums local = sums(table_[a], kernel(), peak.at[a]);
      const double shift = local.sum / mass;
      const double spread = local.squares / mass - shift * shift;
      const double step = shift / std::max(1 - spread / variance, 1 / most_stretch);
      next.at[a] += step;
      moved += step * step;
    }
    if (moved < 0.01 * variance) {
      peak.at = next.at;
      return;
    }
    measure(next);
    if (next.density < peak.density) {
      most_stretch = 1;
      measure(peak);
    } else {
      peak = std::move(next);
    }
  }
}

double distance(const Peak& one, const Peak& other) {
  double squares = 0;
  for (std::size_t a = 0; a < one.at.size(); ++a) squares += std::pow(one.at[a] - other.at[a], 2);
  return std::sqrt(squares);
}

Peak sharpen(Landscape& landscape, Peak peak, double fewest_near) {
  for (int halvings = 0; halvings < kMostHalvings; ++halvings) {
    Peak finer{peak.at, peak.bandwidth / 2};
    landscape.measure(finer);
    landscape.climb(finer);
    // The rise must be more than the noise of the finer estimate.
    if (finer.near < fewest_near ||
        finer.density < peak.density * (1.05 + 1.5 / std::sqrt(finer.near)))
      break;
    peak = std::move(finer);
  }
  return peak;
}

}  // namespace

std::vector<double> find_mode(const std::vector<const double*>& columns,
                              const std::vector<Frame>& frames, const Weights& weights) {
  const auto axes = static_cast<double>(columns.size());
  Peak best{std::vector<double>(columns.size()), 0};
  if (std::all_of(frames.begin(), frames.end(),
                  [](const Frame& frame) { return frame.sd < kInf; })) {
    const double bandwidth = std::pow(4 / (axes + 2) / weights.ess(), 1 / (axes + 4));
    Landscape landscape(columns, frames, weights);
    std::vector<Peak> starts = landscape.starts(axes == 1 ? 10 : 48, bandwidth);
    for (Peak& start : starts) landscape.measure(start);
    std::stable_sort(starts.begin(), starts.end(),
                     [](const Peak& a, const Peak& b) { return a.density > b.density; });
    std::vector<Peak> climbed;
    for (Peak& start : starts) {
      const auto is_near = [&](const Peak& peak) {
        return distance(peak, start) < 2.5 * bandwidth;
      };
      if (static_cast<int>(climbed.size()) == kClimbs || start.density < starts[0].density / 3)
        break;
      if (std::any_of(climbed.begin(), climbed.end(), is_near)) continue;
      Peak peak = start;
      landscape.measure(peak);
      landscape.climb(peak);
      climbed.push_back(peak);
      peak = sharpen(landscape, peak, std::max(8.0, std::sqrt(weights.ess()) / 2));
      if (peak.sure_density() > best.sure_density()) best = std::move(peak);
    }
  }
  for (std::size_t a = 0; a < columns.size(); ++a) {
    best.at[a] = frames[a].mean + best.at[a] * frames[a].sd;
    if (frames[a].angle) best.at[a] = wrap_angle(best.at[a]);
  }
  return best.at;
}

}  // namespace reckon

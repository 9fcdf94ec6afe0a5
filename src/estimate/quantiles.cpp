#include "estimate/quantiles.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <numeric>

namespace reckon {
namespace {

using Point = QuantileFinder::Point;

// The fixed point of Kernels::histogram.
std::uint64_t to_mass(double weight) {
  const volatile double rounded = weight;  // keeps the caller's product out of the sum below
  const double shifted = rounded + 2.0;
  std::uint64_t bits = 0;
  std::memcpy(&bits, &shifted, sizeof bits);
  return bits - 0x4000000000000000ULL;
}

// The first bin at which the masses add up to `target`, which becomes the part left for that bin.
int locate(const std::uint64_t* masses, int bins, std::uint64_t& target) {
  int bin = 0;
  for (; bin < bins - 1 && masses[bin] < target; ++bin) target -= masses[bin];
  return bin;
}

// Narrows the points by further histograms, then sorts the few that are left.
double select(std::vector<Point>& points, std::uint64_t target) {
  constexpr int kBins = 64;
  for (int depth = 0; depth < 12 && points.size() > 8; ++depth) {
    double lowest = points.front().x;
    double highest = lowest;
    for (const Point& point : points) {
      lowest = std::min(lowest, point.x);
      highest = std::max(highest, point.x);
    }
    if (lowest == highest) return lowest;
    const double per_unit = (kBins - 1) / (highest - lowest);
    if (!std::isnormal(per_unit)) break;
    const auto bin_of = [&](const Point& p) { return static_cast<int>((p.x - lowest) * per_unit); };
    std::uint64_t masses[kBins] = {};
    for (const Point& point : points) masses[bin_of(point)] += point.mass;
    const int bin = locate(masses, kBins, target);
    std::size_t kept = 0;
    for (const Point point : points) {
      points[kept] = point;
      kept += static_cast<std::size_t>(bin_of(point) == bin);
    }
    points.resize(kept);
  }
  std::sort(points.begin(), points.end(), [](const Point& a, const Point& b) { return a.x < b.x; });
  for (const Point& point : points) {
    if (point.mass >= target) return point.x;
    target -= point.mass;
  }
  return points.back().x;
}

}  // namespace

QuantileFinder::QuantileFinder(int particles, int workers, const Kernels& kernels)
    : kernels_(&kernels), bins_(padded(particles)), workspaces_(workers) {
  for (Workspace& workspace : workspaces_) {
    workspace.histogram.resize(std::clamp(particles / 8, 32, 2048));
  }
}

Triple QuantileFinder::find(const double* x, const Weights& weights, const Triple& probabilities,
                            double centre, double spread, Team& team) {
  std::vector<std::uint64_t>& masses = workspaces_.front().histogram;
  const int bins = static_cast<int>(masses.size());
  Binning binning{centre - 3 * spread, bins / (6 * spread), bins};
  if (!std::isfinite(binning.lowest) || !std::isnormal(binning.per_unit)) binning = {0, 1, bins};
  for (Workspace& workspace : workspaces_) std::fill_n(workspace.histogram.data(), bins, 0);
  team.each(weights.blocks(), [&](int worker, int b) {
    const Span span = block_span(b, weights.size());
    kernels_->histogram(x + span.first, weights.relative() + span.first, weights.scale(b), binning,
                        &bins_[span.first], workspaces_[worker].histogram.data(),
                        padded(span.count));
  });
  for (std::size_t worker = 1; worker < workspaces_.size(); ++worker) {
    for (int bin = 0; bin < bins; ++bin) masses[bin] += workspaces_[worker].histogram[bin];
  }
  std::partial_sum(masses.begin(), masses.end(), masses.begin());

  std::uint64_t targets[3];
  std::uint16_t wanted[3];
  for (int q = 0; q < 3; ++q) {
    // The nudge lets k of n equal weights reach a probability that is k / n but for rounding.
    const double share = probabilities[q] * (1 - 1e-13) * static_cast<double>(masses.back());
    const auto target = std::max<std::uint64_t>(static_cast<std::uint64_t>(share), 1);
    const auto bin = std::lower_bound(masses.begin(), masses.end(), target) - masses.begin();
    wanted[q] = static_cast<std::uint16_t>(bin);
    targets[q] = target - (bin > 0 ? masses[bin - 1] : 0);
  }
  collect(x, weights, wanted, team);
  Triple quantiles{};
  for (int q = 0; q < 3; ++q) quantiles[q] = select(workspaces_.front().candidates[q], targets[q]);
  return quantiles;
}

// Leaves the particles of the wanted bins in the first workspace.
void QuantileFinder::collect(const double* x, const Weights& weights, const std::uint16_t* wanted,
                             Team& team) {
  for (Workspace& workspace : workspaces_) {
    for (std::vector<Point>& points : workspace.candidates) points.clear();
  }
  team.each(weights.blocks(), [&](int worker, int b) {
    const Span span = block_span(b, weights.size());
    std::int32_t found[kBlock + 1];
    const int count = kernels_->find_bins(&bins_[span.first], wanted, found, padded(span.count));
    for (int i = 0; i < count; ++i) {
      const int particle = span.first + found[i];
      const std::uint64_t mass = to_mass(weights.normalised(particle));
      // Where quantiles share a bin, the first of them collects it.
      const int q = (bins_[particle] > wanted[0]) + (bins_[particle] > wanted[1]);
      if (mass > 0) workspaces_[worker].candidates[q].push_back({x[particle], mass});
    }
  });
  auto& all = workspaces_.front().candidates;
  for (int q = 0; q < 3; ++q) {
    if (q > 0 && wanted[q] == wanted[q - 1]) all[q] = all[q - 1];
    for (std::size_t worker = 1; worker < workspaces_.size(); ++worker) {
      const std::vector<Point>& more = workspaces_[worker].candidates[q];
      all[q].insert(all[q].end(), more.begin(), more.end());
    }
  }
}

}  // namespace reckon

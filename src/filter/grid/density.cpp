#include "filter/grid/density.h"

#include <algorithm>
#include <cmath>

#include "core/constants.h"

namespace reckon {
namespace {

// Sums over the paths on one side of a point.
struct Side {
  double sum = 0;
  double squares = 0;

  void add(double term) {
    sum += term;
    squares += term * term;
  }
  void absorb(const Side& further, double decay) {
    sum += decay * further.sum;
    squares += decay * decay * further.squares;
  }
};

}  // namespace

// The localisation is exponential, so each side's sums pass from one point to the next.
std::vector<DensityEstimate> malliavin_density(const std::vector<WeightedPath>& paths,
                                               const std::vector<double>& at) {
  double mean_square = 0;
  double concentration = 0;
  for (const WeightedPath& path : paths) {
    mean_square += path.share * path.malliavin * path.malliavin;
    concentration += path.share * path.share;
  }
  const double rate = std::sqrt(mean_square);
  const std::size_t count = at.size();
  std::vector<Side> above(count);
  std::vector<Side> below(count);
  for (const WeightedPath& path : paths) {
    const auto next =
        static_cast<std::size_t>(std::upper_bound(at.begin(), at.end(), path.x) - at.begin());
    if (next > 0) {
      above[next - 1].add(path.share * std::exp(rate * (at[next - 1] - path.x)) *
                          (rate + path.malliavin));
    }
    if (next < count) {
      below[next].add(path.share * std::exp(rate * (path.x - at[next])) * (rate - path.malliavin));
    }
  }
  for (std::size_t i = 1; i < count; ++i) {
    below[i].absorb(below[i - 1], std::exp(rate * (at[i - 1] - at[i])));
    const std::size_t j = count - 1 - i;
    above[j].absorb(above[j + 1], std::exp(rate * (at[j] - at[j + 1])));
  }
  std::vector<DensityEstimate> result(count);
  for (std::size_t i = 0; i < count; ++i) {
    // Each side estimates the density by itself, and the control variate mixes the two.
    const double total = above[i].squares + below[i].squares;
    const double control = total > 0 ? above[i].squares / total : 0;
    const double density = (1 - control) * above[i].sum + control * below[i].sum;
    const double squares = control * below[i].squares;
    result[i] = {density, std::max(squares - concentration * density * density, 0.0)};
  }
  return result;
}

std::vector<DensityEstimate> kernel_density(std::vector<double> draws, double bandwidth,
                                            const std::vector<double>& at) {
  std::sort(draws.begin(), draws.end());
  const auto count = static_cast<double>(draws.size());
  std::vector<DensityEstimate> result;
  result.reserve(at.size());
  for (const double point : at) {
    Side side;
    const auto end = std::upper_bound(draws.begin(), draws.end(), point + 8 * bandwidth);
    for (auto x = std::lower_bound(draws.begin(), end, point - 8 * bandwidth); x != end; ++x) {
      const double z = (*x - point) / bandwidth;
      side.add(std::exp(-z * z / 2 - kLogRootTwoPi) / bandwidth / count);
    }
    result.push_back({side.sum, std::max(side.squares - side.sum * side.sum / count, 0.0)});
  }
  return result;
}

}  // namespace reckon

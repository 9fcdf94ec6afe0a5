#include "estimate/run_variance.h"

#include <algorithm>
#include <cmath>

namespace reckon {
namespace {

// A resampling shifts a child from its parent's place by about the root of the number of particles.
// A run is at least this many times as long as that. On the rings of inst/bench/spatial.R, values
// from 1 to 4, with discounts from 0.7 to 0.9, gave errors within 5% of each other.
constexpr double kRunOverShift = 2;
// The weight of the covariance of two times falls by this for each time between them.
constexpr double kDiscount = 0.8;

}  // namespace

std::vector<std::int32_t> equal_runs(int particles, int count) {
  const std::int64_t runs = std::min(count, particles);
  std::vector<std::int32_t> last;
  for (std::int64_t run = 1; run <= runs; ++run) {
    last.push_back(static_cast<std::int32_t>(run * particles / runs - 1));
  }
  return last;
}

RunVariance RunVariance::start(int particles) {
  const int count = std::max(static_cast<int>(std::sqrt(particles) / kRunOverShift), 2);
  RunVariance variance;
  variance.last = equal_runs(particles, count);
  variance.earlier.resize(variance.last.size());
  return variance;
}

void RunVariance::write_excesses(const Weights& weights, double* out) const {
  double before = 0;
  for (const std::int32_t particle : last) {
    const double through = weights.through(particle) - (particle + 1.0) / weights.size();
    *out++ = through - before;
    before = through;
  }
}

void RunVariance::add(const std::vector<double>& excesses) {
  if (runs() < 2) return;
  double products = 0;
  for (int run = 0; run < runs(); ++run) {
    double now = 0;
    for (std::size_t i = run; i < excesses.size(); i += runs()) now += excesses[i];
    products += now * (now + 2 * earlier[run]);
    earlier[run] = kDiscount * (earlier[run] + now);
  }
  // The excesses sum to 0, which takes one degree of freedom.
  total += products * runs() / (runs() - 1);
}

}  // namespace reckon

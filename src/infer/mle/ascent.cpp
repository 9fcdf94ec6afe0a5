#include "infer/mle/ascent.h"

#include <algorithm>
#include <cmath>

namespace reckon {
namespace {

// How much of the running mean of the gradient, and of its square, each step keeps.
constexpr double kMeanMemory = 0.9;
constexpr double kSquareMemory = 0.97;
// The step at first, in standard errors. It falls to nothing along half a cosine.
constexpr double kFirstStep = 0.7;
// A particle gradient has heavy tails, so it is cut off at this many times its usual size.
constexpr double kMostGradient = 3;
// No step is longer than this on a log or logit scale.
constexpr double kLongestAscentStep = 0.2;

}  // namespace

bool ascent_step(Target& target, const std::vector<Link>& links, int steps, Stream stream,
                 Search& search) {
  const Index size = search.point.size();
  // Its rows are the two running means, and the last point that was legal.
  PointSet& memory = search.ascent;
  if (memory.rows() == 0) {
    memory = PointSet::Zero(3, size);
    memory.row(2) = search.point;
  }
  Vector gradient;
  const double loglik = target.log_density_and_gradient(search.point, stream, gradient);
  const int taken = ++search.round;
  if (std::isfinite(loglik) && gradient.allFinite()) {
    memory.row(2) = search.point;
    const double step = kFirstStep * (1 + std::cos(kPi * taken / (steps + 1))) / 2;
    const auto debiased = [](double mean, double kept, int count) {
      return mean / (1 - std::pow(kept, count));
    };
    for (Index i = 0; i < size; ++i) {
      double& mean = memory(0, i);
      double& square = memory(1, i);
      double slope = gradient[i] * search.scales[i];
      if (square > 0) {
        const double most = kMostGradient * std::sqrt(debiased(square, kSquareMemory, taken - 1));
        slope = std::clamp(slope, -most, most);
      }
      mean += (1 - kMeanMemory) * (slope - mean);
      square += (1 - kSquareMemory) * (slope * slope - square);
      if (square == 0) continue;
      const double most = links[i] == Link::identity ? kInf : kLongestAscentStep / kFirstStep;
      const double usual = std::sqrt(debiased(square, kSquareMemory, taken));
      const double share = debiased(mean, kMeanMemory, taken) / usual;
      search.point[i] += step * std::min(search.scales[i], most) * share;
    }
  } else {
    search.point = memory.row(2);
    memory.row(0).setZero();
  }
  if (taken < steps) return false;
  memory.resize(0, 0);
  return true;
}

}  // namespace reckon

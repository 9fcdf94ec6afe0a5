#include "control/policy.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "control/mode.h"

namespace reckon {

Frame::Frame(const double* x, bool is_angle, const Weights& weights)
    : angle(is_angle), mean(x[weights.typical()]) {
  double shift = 0;
  double squares = 0;
  if (angle) {
    double cosine = 0;
    for (int i = 0; i < weights.size(); ++i) {
      if (weights.normalised(i) == 0) continue;
      shift += weights.normalised(i) * std::sin(x[i]);
      cosine += weights.normalised(i) * std::cos(x[i]);
    }
    mean = std::atan2(shift, cosine);
    for (int i = 0; i < weights.size(); ++i) {
      if (weights.normalised(i) > 0) squares += weights.normalised(i) * std::pow(gap(x[i]), 2);
    }
    sd = std::sqrt(squares);
    return;
  }
  alignas(64) double running[kBlock];
  for (int b = 0; b < weights.blocks(); ++b) {
    const Span span = block_span(b, weights.size());
    const WeightSums sums = weights.kernels().moments(
        x + span.first, weights.relative() + span.first, mean, running, padded(span.count));
    if (weights.scale(b) == 0) continue;
    shift += weights.scale(b) * sums.sum;
    squares += weights.scale(b) * sums.squares;
  }
  mean += shift;
  sd = std::sqrt(std::max(squares - shift * shift, 0.0));
}

Frame Frame::of_bulk(const double* x, const Weights& weights) const {
  std::array<double, 31> sample{};
  for (std::size_t i = 0; i < sample.size(); ++i) {
    sample[i] = x[weights.pick((static_cast<double>(i) + 0.5) / sample.size())];
    if (std::isnan(sample[i])) return *this;
  }
  std::sort(sample.begin(), sample.end());
  const double spread = (sample[22] - sample[8]) / 1.2;
  Frame bulk = *this;
  if (!angle && spread > 0 && !(sd < 10 * spread)) {
    bulk.mean = sample[15];
    bulk.sd = spread;
  }
  return bulk;
}

void FollowingPolicy::decide(Cloud& cloud, int /*visit*/, Stream /*stream*/, double* inputs) {
  cloud.weights.tabulate();
  std::vector<Frame> frames;
  std::vector<const double*> columns;
  std::vector<double> chosen;
  for (const FollowedState& target : targets_) {
    columns.push_back(cloud.particles[target.column]);
    chosen.push_back(frames.emplace_back(columns.back(), target.angle, cloud.weights).mean);
    if (by_mode_) frames.back() = frames.back().of_bulk(columns.back(), cloud.weights);
  }
  if (by_mode_) chosen = find_mode(columns, frames, cloud.weights);
  double squares = 0;
  for (std::size_t j = 0; j < chosen.size(); ++j) {
    const double gap = chosen[j] - inputs[j];
    squares += std::pow(targets_[j].angle ? wrap_angle(gap) : gap, 2);
  }
  if (!(std::sqrt(squares) <= deadband_)) std::copy(chosen.begin(), chosen.end(), inputs);
}

}  // namespace reckon

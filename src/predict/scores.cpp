#include "predict/scores.h"

#include <algorithm>
#include <cmath>

#include "core/constants.h"

namespace reckon {
namespace {

// A quantile's error is read off the quantiles this many standard errors of probability either
// side of it (Woodruff 1952).
constexpr double kWoodruffErrors = 2;
// With fewer effective draws than this beyond a quantile, they do not tell its error.
constexpr double kFewestTailDraws = 3;
// The CRPS takes the distance between two draws in one bin as 0. With this many bins, that moves a
// normal forecast's by about 1e-5 of its sd.
constexpr int kBins = 512;

Summary read_summary(const double* fields) {
  return {fields[0], fields[1], fields[2], {fields[3], fields[4], fields[5]}};
}

}  // namespace

DrawScorer::DrawScorer(Summariser& summariser, const ScoreOptions& options, int particles,
                       double level, const Kernels& kernels, Team& team)
    : summariser_(summariser),
      options_(options),
      level_(level),
      team_(team),
      finder_(particles, team.size(), kernels),
      derived_(padded(particles)),
      influence_(padded(particles)),
      bin_of_(particles) {}

void DrawScorer::score(Columns draws, const Weights& weights,
                       const std::vector<Variable>& variables, const double* summaries,
                       const double* observed, Scores& scores) {
  constexpr Estimate kUnknown{kNaN, kNaN};
  weights_ = &weights;
  for (std::size_t j = 0; j < variables.size(); ++j) {
    const Variable variable = variables[j];
    summary_ = read_summary(summaries + j * kSummaryFields);
    take_draws(draws, variable);
    for (const double probability : options_.probabilities) {
      const Estimate estimate = quantile(probability);
      scores.quantiles.insert(scores.quantiles.end(), {estimate.value, estimate.mcse});
    }
    if (options_.elements.empty()) continue;
    double value = observed[options_.elements[j]];
    const bool can_score = !std::isnan(value) && std::isfinite(summary_.sd);
    if (variable.level > 0) value = value == variable.level ? 1 : 0;
    if (variable.angle) value = summary_.mean + wrap_angle(value - summary_.mean);
    const Estimate estimate = can_score ? crps(value) : kUnknown;
    scores.crps.insert(scores.crps.end(), {estimate.value, estimate.mcse});
  }
}

// A category becomes its indicator, and an angle is laid out the short way round from its mean.
void DrawScorer::take_draws(Columns draws, Variable variable) {
  x_ = draws[variable.column];
  if (variable.level > 0) {
    x_ = summariser_.transform(Op::equal, x_, variable.level);
  } else if (variable.angle) {
    x_ = summariser_.transform(Op::subtract, x_, summary_.mean);
    x_ = summariser_.transform(Op::wrap, x_);
    x_ = summariser_.transform(Op::add, x_, summary_.mean);
  } else {
    return;
  }
  std::copy_n(x_, padded(weights_->size()), derived_.data());
  x_ = derived_.data();
}

DrawScorer::Estimate DrawScorer::quantile(double probability) {
  const auto find = [this](const Triple& probabilities) {
    return finder_.find(x_, *weights_, probabilities, summary_.mean, summary_.sd, team_);
  };
  const double value = find({probability, probability, probability})[1];
  if (summary_.sd == 0) return {value, summary_.mcse};

  // A count's distribution function jumps at the quantile, and either end may be the uncertain one.
  const Summary below = summariser_.moments(summariser_.transform(Op::less, x_, value));
  const Summary through = summariser_.moments(summariser_.transform(Op::less_equal, x_, value));
  const double error = std::max(below.mcse, through.mcse);
  const double tail = std::min(through.mean, 1 - below.mean);
  if (std::isnan(error) || tail * weights_->ess() < kFewestTailDraws) return {value, kNaN};
  if (error == 0) return {value, 0};

  const double lowest = std::max(probability - kWoodruffErrors * error, 0.0);
  const double highest = std::min(probability + kWoodruffErrors * error, 1.0);
  const Triple ends = find({lowest, probability, highest});
  return {value, error * (ends[2] - ends[0]) / (highest - lowest)};
}

// The bins are even in u / (1 + |u|), for a standardised draw u, so that they hold any tail.
// Afterwards each has the totals of those before it, and one more has the grand totals.
void DrawScorer::fill_bins() {
  const double median = summary_.quantiles[1];
  // For a normal variable and any usual level, this is near its sd.
  double scale = (summary_.quantiles[2] - summary_.quantiles[0]) / (3 * level_);
  if (!std::isnormal(scale)) scale = std::isnormal(summary_.sd) ? summary_.sd : 1;
  bins_.assign(kBins + 2, {});
  for (int i = 0; i < weights_->size(); ++i) {
    const double weight = weights_->normalised(i);
    const double offset = weight > 0 ? x_[i] - median : 0;
    const double place = offset / (scale + std::abs(offset));
    const int bin = static_cast<int>(0.5 * kBins * (1 + place));
    bin_of_[i] = bin;
    bins_[bin].weight += weight;
    bins_[bin].sum += weight * offset;
  }
  Bin total;
  for (Bin& bin : bins_) {
    const Bin own = bin;
    bin = total;
    total.weight += own.weight;
    total.sum += own.sum;
  }
}

// E|X - y| - E|X - X'| / 2 (Gneiting and Raftery 2007). A draw x adds |x - y| - E|x - X'| to its
// error.
DrawScorer::Estimate DrawScorer::crps(double observed) {
  fill_bins();
  const double median = summary_.quantiles[1];
  const Bin total = bins_.back();
  double mean_distance = 0;
  for (int i = 0; i < weights_->size(); ++i) {
    const double weight = weights_->normalised(i);
    const double x = weight > 0 ? x_[i] : median;
    const Bin& below = bins_[bin_of_[i]];
    const Bin& through = bins_[bin_of_[i] + 1];
    const double weight_excess = below.weight - (total.weight - through.weight);
    const double sum_excess = below.sum - (total.sum - through.sum);
    const double distance = (x - median) * weight_excess - sum_excess;
    mean_distance += weight * distance;
    influence_[i] = std::abs(x - observed) - distance;
  }
  const Summary influence = summariser_.moments(influence_.data());
  return {std::max(influence.mean + mean_distance / 2, 0.0), influence.mcse};
}

}  // namespace reckon

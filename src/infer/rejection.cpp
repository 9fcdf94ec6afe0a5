#include "infer/rejection.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "infer/failure.h"
#include "infer/stage_target.h"
#include "infer/statistics.h"

namespace reckon {
namespace {

constexpr int kLeastFirstBatch = 10000;
constexpr double kLargestBatch = 2e5;
// A later batch is a little larger than it is expected to need to be.
constexpr double kBatchSurplus = 1.1;
constexpr double kBatchExtra = 100;

// The search for a bound climbs from the best few draws, until some rounds in a row gain nothing.
constexpr int kClimbs = 3;
constexpr int kTrialsPerRound = 32;
constexpr int kMostClimbingRounds = 200;
constexpr int kIdleRounds = 4;
constexpr double kNegligibleGain = 1e-4;
// The bound lies this far above the greatest log-likelihood that was found.
constexpr double kBoundMargin = 0.01;

// A random search that keeps the best of each round's trials. Their lengths span two powers of 10
// about the last successful one. It needs no derivative, so whole numbers and edges do not stop it.
double climb_likelihood(Target& target, Vector point, double log_likelihood, const Vector& scales,
                        Generator& generator) {
  double length = 0.1;
  for (int round = 0, idle = 0; round < kMostClimbingRounds && idle < kIdleRounds; ++round) {
    Vector lengths = generator.uniforms(kTrialsPerRound);
    for (int i = 0; i < kTrialsPerRound; ++i)
      lengths[i] = length * std::pow(10, 2 * lengths[i] - 1);
    const PointSet noise = generator.normals(kTrialsPerRound, target.size());
    PointSet trials = lengths.asDiagonal() * noise * scales.asDiagonal();
    trials.rowwise() += point.transpose();
    Index best = 0;
    const double reached = evaluate_exactly(target, trials).likelihood.col(0).maxCoeff(&best);
    idle = reached > log_likelihood + kNegligibleGain ? 0 : idle + 1;
    if (reached > log_likelihood) {
      log_likelihood = reached;
      point = trials.row(best);
      length = std::min(lengths[best], 1.0);
    } else {
      length /= 4;
    }
  }
  return log_likelihood;
}

double find_log_bound(Target& target, const PointSet& points, const Vector& log_likelihoods,
                      Generator& generator) {
  const Vector scales = robust_spreads(points);
  Vector unused = log_likelihoods;
  double greatest = -kInf;
  for (int climb = 0; climb < kClimbs; ++climb) {
    Index best = 0;
    const double start = unused.maxCoeff(&best);
    unused[best] = -kInf;
    greatest =
        std::max(greatest, climb_likelihood(target, points.row(best), start, scales, generator));
  }
  return greatest + kBoundMargin;
}

}  // namespace

double RejectionState::log_evidence() const { return log_bound + std::log(acceptance()); }

double RejectionState::evidence_variance() const {
  return std::max(chance_squares / (chance_sum * chance_sum) - 1 / tried, 0.0);
}

RejectionState RejectionSampler::start() const {
  RejectionState state;
  state.log_bound = settings_.log_bound.value_or(-kInf);
  state.points.resize(settings_.count, target_.size());
  return state;
}

int RejectionSampler::batch_size(const RejectionState& state) const {
  if (state.kept == 0) return std::max(settings_.count, kLeastFirstBatch);
  const double expected = (settings_.count - state.kept) * state.tried / state.kept;
  return static_cast<int>(std::min(kBatchSurplus * expected + kBatchExtra, kLargestBatch));
}

void RejectionSampler::step(RejectionState& state) {
  Generator generator(stream_.branch(state.batch++), kernels_);
  const int count = batch_size(state);
  const PointSet points = target_.draw_prior(count, generator.stream());
  const Vector log_likelihoods = evaluate_exactly(target_, points).likelihood.col(0);
  const double greatest = log_likelihoods.maxCoeff();
  if (greatest == -kInf && state.tried == 0) throw SamplerFailure("no_mass");
  if (greatest > state.log_bound) {
    if (settings_.log_bound) throw SamplerFailure("bound", {greatest});
    // Draws that were accepted under too low a bound are not from the target.
    state.log_bound = find_log_bound(target_, points, log_likelihoods, generator);
    state.kept = 0;
    state.tried = state.chance_sum = state.chance_squares = 0;
  }
  const Vector uniforms = generator.uniforms(count);
  for (int i = 0; i < count; ++i) {
    const double chance = std::exp(log_likelihoods[i] - state.log_bound);
    state.chance_sum += chance;
    state.chance_squares += chance * chance;
    if (uniforms[i] < chance && state.kept < settings_.count) {
      state.points.row(state.kept++) = points.row(i);
    }
  }
  state.tried += count;
  if (settings_.count > settings_.most_tries * state.acceptance()) {
    throw SamplerFailure("acceptance", {state.acceptance()});
  }
}

}  // namespace reckon

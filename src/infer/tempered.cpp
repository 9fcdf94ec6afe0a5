#include "infer/tempered.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <string>
#include <unordered_map>
#include <unordered_set>

#include "core/transforms.h"
#include "infer/failure.h"
#include "infer/likelihood_noise.h"
#include "infer/mixture_fit.h"
#include "infer/statistics.h"

namespace reckon {
namespace {

// The horizon is twice as far as the sampler has come, and this much more. All the passes over the
// data then cost about as much as two.
constexpr int kHorizonLead = 10;

// Independence proposals carry a point between modes. Every third sweep is a random walk, which
// serves where the mixture fits badly. Its log step sizes are spread evenly over this range.
constexpr int kRandomWalkPeriod = 3;
constexpr Range kLogStepSizes{-3, 1};

// Above this variance of the log-likelihood few moves are accepted, so SMC2 starts again.
constexpr double kTolerableVariance = 2.5;
constexpr int kParticleGrowth = 3;
constexpr int kNoiseProbes = 3;
constexpr int kRunsPerProbe = 12;

// In equilibrium the rises in log density over a sweep sum to about 0. Past so many standard errors
// the population lags behind its target, and the sweeps go on up to a limit.
constexpr double kDriftLimit = 3.5;
constexpr int kMostDriftingSweeps = 60;

// Independence proposals are an importance sample too. Its evidence replaces the running one if it
// is more precise and this share of its draws are effective; or with fewer, if the two disagree.
constexpr double kTrustedEffectiveShare = 0.1;
constexpr double kFewestEffectiveDraws = 20;
constexpr double kDisagreement = 3;

// The share that is reported while the last moves are made.
constexpr double kNearlyDone = 0.999;

int horizon_of(const TemperedState& state) {
  return static_cast<int>(state.population.densities.likelihood.cols());
}

template <class Item>
std::vector<Item> select_items(const std::vector<Item>& items, const std::vector<int>& positions) {
  std::vector<Item> selected;
  selected.reserve(positions.size());
  for (const int position : positions) selected.push_back(items[position]);
  return selected;
}

Vector spread_step_sizes(int count, int dimension, Generator& generator) {
  Vector step_sizes = generator.uniforms(count);
  for (int i = 0; i < count; ++i) {
    const double offset = step_sizes[i] * (kLogStepSizes.upper - kLogStepSizes.lower);
    step_sizes[i] = std::exp(kLogStepSizes.lower + offset) / std::sqrt(dimension);
  }
  return step_sizes;
}

bool drifts(const MetropolisOutcome& outcome) {
  double sum = 0;
  double squares = 0;
  for (const double rise : outcome.rises) {
    sum += rise;
    squares += rise * rise;
  }
  return std::abs(sum) > kDriftLimit * std::sqrt(squares);
}

// A population that once lagged has lost evidence for good, and its families do not show it.
void revise_evidence(TemperedState& state, const PointSet& proposed, const Vector& log_densities) {
  const Vector ratios = log_densities - mixture_log_density(state.proposal, proposed);
  const Vector log_weights = (ratios.array().abs() < kInf).select(ratios, -kInf);
  const double effective = effective_sample_size(log_weights);
  if (effective < kFewestEffectiveDraws) return;
  const double count = point_count(proposed);
  const double log_evidence = log_mean_weight(log_weights);
  const double variance = 1 / effective - 1 / count;
  const double gap = log_evidence - state.log_evidence;
  const bool is_better = effective > kTrustedEffectiveShare * count && variance < state.variance;
  const bool disagrees = gap > kDisagreement * std::sqrt(variance + std::max(state.variance, 0.0));
  if (!is_better && !disagrees) return;
  state.log_evidence = log_evidence;
  state.variance = variance;
}

}  // namespace

TemperedSettings annealing_settings(int dimension) {
  TemperedSettings settings{};
  settings.share_of_count = 0.7;
  settings.share_of_effective = 0.7;
  settings.unmoved_share = 0.05;
  settings.fewest_sweeps = kRandomWalkPeriod;
  settings.most_sweeps = 30;
  settings.random_walk_worth = 0.2 / dimension;
  settings.most_stages = 200;
  settings.ends_unweighted = true;
  return settings;
}

TemperedSettings smc2_settings(bool tunes_particles) {
  TemperedSettings settings{};
  settings.share_of_count = 0.5;
  settings.share_of_effective = 0.9;
  settings.unmoved_share = 0.25;
  settings.fewest_sweeps = 1;
  settings.most_sweeps = 12;
  settings.random_walk_worth = 0.3;
  settings.tunes_particles = tunes_particles;
  return settings;
}

double TemperedState::evidence_variance() const {
  return variance + family_concentration(log_weights, families);
}

int TemperedState::distinct_points() const {
  return static_cast<int>(std::unordered_set<std::int64_t>(keys.begin(), keys.end()).size());
}

TemperedState TemperedSampler::start(int count, int particles) {
  TemperedState state;
  state.population.points = target_.draw_prior(count, stream_.branch("population"));
  state.population.densities = {Vector::Zero(count), Eigen::MatrixXd(count, 0)};
  state.log_weights = Vector::Zero(count);
  state.families.resize(count);
  std::iota(state.families.begin(), state.families.end(), 1);
  state.keys.assign(state.families.begin(), state.families.end());
  state.last_key = count;
  state.particles = particles;
  return state;
}

double TemperedSampler::share_done(const TemperedState& state) const {
  const Tempering& reached = state.tempering;
  const double share = (reached.whole_times + reached.power) / target_.times();
  const bool finished = reached.whole_times >= target_.times() && state.sweep == 0;
  return finished ? 1 : std::min(share, kNearlyDone);
}

void TemperedSampler::step(TemperedState& state) {
  if (target_.noisy()) target_.set_particles(state.particles);
  const int needed = std::min(state.tempering.whole_times + 1, target_.times());
  if (horizon_of(state) < needed) return extend_horizon(state);
  if (state.sweep > 0) return move(state);
  while (state.tempering.whole_times < horizon_of(state)) {
    if (!reweight(state)) return resample(state);
  }
  const bool at_end = state.tempering.whole_times == target_.times();
  if (at_end && settings_.ends_unweighted) resample(state);
}

std::vector<Stream> TemperedSampler::streams_of(const std::vector<std::int64_t>& keys) const {
  if (!target_.noisy()) return {};
  const Stream values = stream_.branch("value");
  std::vector<Stream> streams;
  streams.reserve(keys.size());
  for (const std::int64_t key : keys) streams.push_back(values.branch(std::to_string(key)));
  return streams;
}

// Copies of a point are evaluated once.
void TemperedSampler::extend_horizon(TemperedState& state) {
  std::vector<int> originals;
  std::vector<int> original_of_each;
  std::unordered_map<std::int64_t, int> original_of_key;
  for (int i = 0; i < state.population.count(); ++i) {
    const int next = static_cast<int>(originals.size());
    const auto [entry, is_new] = original_of_key.emplace(state.keys[i], next);
    if (is_new) originals.push_back(i);
    original_of_each.push_back(entry->second);
  }
  const int horizon = std::min(2 * state.tempering.whole_times + kHorizonLead, target_.times());
  const std::vector<Stream> streams = streams_of(select_items(state.keys, originals));
  Population distinct;
  distinct.points = select_rows(state.population.points, originals);
  distinct.densities = target_.evaluate(distinct.points, streams, horizon);
  for (int i = 0; i < distinct.count(); ++i) {
    auto likelihood = distinct.densities.likelihood.row(i);
    if (!std::isnan(likelihood[0])) continue;
    if (state.log_weights[originals[i]] > -kInf) ++state.illegal;
    likelihood.setConstant(-kInf);
  }
  state.population = distinct.select(original_of_each);
}

bool TemperedSampler::reweight(TemperedState& state) const {
  Tempering& tempering = state.tempering;
  const Vector increments = state.population.densities.likelihood.col(tempering.whole_times);
  const Vector survivors = (increments.array() > -kInf).select(state.log_weights, -kInf);
  if (count_possible(survivors) == 0) throw SamplerFailure("extinct");
  const double wanted = std::min(settings_.share_of_count * state.population.count(),
                                 settings_.share_of_effective * effective_sample_size(survivors));
  const double remaining = 1 - tempering.power;
  const double rise = state.stage + 1 < settings_.most_stages
                          ? tempering_power(state.log_weights, increments, wanted, remaining)
                          : remaining;
  const double log_mean_before = log_mean_weight(state.log_weights);
  state.log_weights += rise * increments;
  state.log_evidence += log_mean_weight(state.log_weights) - log_mean_before;
  if (rise < remaining) {
    tempering.power += rise;
    return false;
  }
  tempering = {tempering.whole_times + 1};
  return true;
}

void TemperedSampler::resample(TemperedState& state) {
  ++state.stage;
  Generator generator(stream_.branch("resample").branch(state.stage), kernels_);
  const int count = state.population.count();
  state.proposal = fit_mixture(state.population.points, state.log_weights, generator);
  state.variance = state.evidence_variance();
  const std::vector<int> parents = generator.resample(state.log_weights, count);
  state.population = state.population.select(parents);
  state.families = select_items(state.families, parents);
  state.keys = select_items(state.keys, parents);
  state.log_weights.setZero();
  state.sweep = 1;
  state.unmoved = 1;
  if (too_noisy(state, generator)) state = start(count, kParticleGrowth * state.particles);
}

bool TemperedSampler::too_noisy(const TemperedState& state, Generator& generator) {
  const int times = state.tempering.whole_times;
  if (!settings_.tunes_particles || state.particles >= kMostTunedParticles || times == 0) {
    return false;
  }
  const PointSet& points = state.population.points;
  Vector variances(kNoiseProbes);
  for (Index probe = 0; probe < kNoiseProbes; ++probe) {
    const Vector point = points.row(points.rows() * (probe + 1) / (kNoiseProbes + 1));
    variances[probe] = log_likelihood_variance(target_, point, times, kRunsPerProbe, generator);
  }
  return median_of(variances) > kTolerableVariance;
}

void TemperedSampler::move(TemperedState& state) {
  Generator generator(stream_.branch("move").branch(state.stage).branch(state.sweep), kernels_);
  const PointSet& points = state.population.points;
  const int count = point_count(points);
  const bool walks = state.sweep % kRandomWalkPeriod == 0;
  Proposals proposals;
  if (walks) {
    const Vector step_sizes = spread_step_sizes(count, target_.size(), generator);
    proposals = propose_random_walk(points, state.proposal, step_sizes, generator);
  } else {
    proposals = propose_independently(points, state.proposal, generator);
  }
  std::vector<std::int64_t> keys(count);
  std::iota(keys.begin(), keys.end(), state.last_key + 1);
  const MetropolisOutcome outcome = metropolis_step(target_, state.tempering, state.population,
                                                    proposals, streams_of(keys), generator);
  for (const int i : outcome.accepted) state.keys[i] = keys[i];
  state.last_key = keys.back();
  state.illegal += outcome.illegal;
  state.acceptance = static_cast<double>(outcome.accepted.size()) / count;
  state.unmoved *= 1 - state.acceptance * (walks ? settings_.random_walk_worth : 1);
  if (!walks) revise_evidence(state, proposals.points, outcome.log_densities);

  const bool lags = state.sweep < kMostDriftingSweeps && drifts(outcome);
  if (lags) {
    state.proposal = fit_mixture(points, state.log_weights, generator);
    state.unmoved = 1;
  }
  const bool moved_enough =
      state.unmoved < settings_.unmoved_share && state.sweep >= settings_.fewest_sweeps;
  const bool done = !lags && (moved_enough || state.sweep >= settings_.most_sweeps);
  state.sweep = done ? 0 : state.sweep + 1;
}

}  // namespace reckon

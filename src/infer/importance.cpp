#include "infer/importance.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "infer/failure.h"
#include "infer/mixture_fit.h"
#include "infer/stage_target.h"
#include "infer/statistics.h"

namespace reckon {
namespace {

// This share of the draws comes from the prior, which bounds the weights (Hesterberg 1995).
constexpr double kDefensiveShare = 0.05;

// The draws of each stage: about as many as the sample, and enough for its dimension.
constexpr int kFewestStageDraws = 1000;
constexpr int kMostStageDraws = 4000;
constexpr int kStageDrawsPerVariable = 100;

constexpr int kMostChainedStages = 200;
// A rise in the power keeps this share of the effective draws.
constexpr double kChainedEffectiveShare = 0.3;
// Lets the last stage, at power 1, still ask for a rise that is positive.
constexpr double kPowerOvershoot = 1.001;

constexpr int kMostKernelStages = 40;
// The stages end once the effective size grows by less than this factor.
constexpr double kWorthwhileGrowth = 1.1;

// Weights are flattened until a kernel estimate rests on this many effective draws.
double draws_for_kernels(int dimension) { return 30 + 10.0 * dimension; }

}  // namespace

double ImportanceState::log_evidence() const { return log_mean_weight(log_weights); }

double ImportanceState::evidence_variance() const {
  return 1 / effective_sample_size(log_weights) - 1.0 / point_count(points);
}

Vector ImportanceSampler::Draws::log_weights(double power) const {
  const Vector tempered = log_prior_ratios + power * log_likelihoods;
  return (log_likelihoods.array() > -kInf).select(tempered, -kInf);
}

// The number of stages is not known ahead, so this counts on one more, and then the sample.
double ImportanceSampler::share_done(const ImportanceState& state) const {
  return state.points.rows() > 0 ? 1 : state.stage / (state.stage + 2.0);
}

void ImportanceSampler::step(ImportanceState& state) {
  Generator generator(stream_.branch(state.stage), kernels_);
  if (state.adapted || adaptation_ == Adaptation::none) {
    Draws draws = draw(state.proposal, count_, generator);
    state.log_weights = draws.log_weights(1);
    state.points = std::move(draws.points);
    return;
  }
  const int count = std::max(std::clamp(count_, kFewestStageDraws, kMostStageDraws),
                             kStageDrawsPerVariable * target_.size());
  const Draws draws = draw(state.proposal, count, generator);
  ++state.stage;
  if (adaptation_ == Adaptation::chained) {
    refit_chained(state, draws, generator);
  } else {
    refit_kernels(state, draws, generator);
  }
}

ImportanceSampler::Draws ImportanceSampler::draw(const Mixture& proposal, int count,
                                                 Generator& generator) {
  Draws draws;
  if (proposal.empty()) {
    draws.points = target_.draw_prior(count, generator.stream());
  } else {
    const auto from_prior =
        static_cast<int>((generator.uniforms(count).array() < kDefensiveShare).count());
    const int from_mixture = count - from_prior;
    draws.points.resize(count, target_.size());
    draws.points.topRows(from_prior) = target_.draw_prior(from_prior, generator.stream());
    draws.points.bottomRows(from_mixture) = draw_mixture(proposal, from_mixture, generator);
  }
  const LogDensities densities = evaluate_exactly(target_, draws.points);
  Vector log_proposal = densities.prior;
  if (!proposal.empty()) {
    Eigen::MatrixXd parts(count, 2);
    parts.col(0) = densities.prior.array() + std::log(kDefensiveShare);
    parts.col(1) =
        mixture_log_density(proposal, draws.points).array() + std::log1p(-kDefensiveShare);
    log_proposal = log_row_sums(parts);
  }
  const Vector ratios = densities.prior - log_proposal;
  draws.log_prior_ratios = (densities.prior.array() > -kInf).select(ratios, -kInf);
  draws.log_likelihoods = densities.likelihood.col(0);
  if (count_possible(draws.log_weights(1)) == 0) throw SamplerFailure("no_mass");
  return draws;
}

void ImportanceSampler::refit_chained(ImportanceState& state, const Draws& draws,
                                      Generator& generator) {
  state.adapted = state.power == 1 || state.stage == kMostChainedStages;
  const Vector log_weights = draws.log_weights(state.power);
  const double wanted = kChainedEffectiveShare * effective_sample_size(log_weights);
  const double rise =
      tempering_power(log_weights, draws.log_likelihoods, wanted, kPowerOvershoot - state.power);
  state.power = std::min(state.power + rise, 1.0);
  state.proposal = fit_mixture(draws.points, draws.log_weights(state.power), generator);
}

void ImportanceSampler::refit_kernels(ImportanceState& state, const Draws& draws,
                                      Generator& generator) const {
  const Vector log_weights = draws.log_weights(1);
  const double effective_size = effective_sample_size(log_weights);
  const double enough =
      std::min(draws_for_kernels(target_.size()), count_possible(log_weights) / 2.0);
  const bool local = adaptation_ == Adaptation::local_kernels;
  state.proposal = kernel_estimate(draws.points, flattened(log_weights, enough), local, generator);
  const bool levelled_off =
      effective_size > 2 * enough && effective_size < kWorthwhileGrowth * state.effective_size;
  state.adapted = levelled_off || state.stage == kMostKernelStages;
  state.effective_size = effective_size;
}

}  // namespace reckon

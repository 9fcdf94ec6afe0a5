#include "infer/pmmh.h"

#include <algorithm>
#include <cmath>
#include <iterator>

#include "core/metropolis.h"
#include "core/transforms.h"
#include "infer/failure.h"
#include "infer/likelihood_noise.h"
#include "infer/statistics.h"

namespace reckon {
namespace {

// A chain starts at the likeliest of some draws from the prior, with more if all are impossible.
int first_tries(int dimension) { return 20 + 10 * dimension; }
constexpr int kSecondTries = 1000;
// The first proposal is this share as wide as the prior, whose spread counts up to a limit.
constexpr double kFirstProposalShare = 0.2;
constexpr double kWidestPriorSpread = 100;

constexpr double kPmmhProposalDegrees = 6;
constexpr int kRefitPeriod = 25;
// After a refit the step size is kept within these multiples of the optimal one.
constexpr Range kStepSizeMultiples{0.25, 2};

// Noise lowers the best rate of acceptance (Sherlock and others 2015).
constexpr double kWantedAcceptance = 0.3;
constexpr double kWantedNoisyAcceptance = 0.15;
double step_size_gain(int step) { return std::max(2 / std::sqrt(step), 0.05); }

// Independence proposals are tried late in warm-up. After it, their share rises with their success.
constexpr double kIndependenceFrom = 0.6;  // as a share of warm-up
constexpr double kTrialIndependenceShare = 0.3;
constexpr double kFinalSharePerAcceptance = 4;
constexpr double kMostFinalShare = 0.7;

// At these shares of warm-up, the particles are scaled to give the log-likelihood a variance near 1
// (Doucet and others 2015). The later measurements decide, so they take more runs.
constexpr double kParticleTunings[] = {0.1, 0.25, 0.5, 0.8};
constexpr double kLateTuningFrom = 0.3;
constexpr int kEarlyTuningRuns = 15;
constexpr int kLateTuningRuns = 40;
constexpr Range kParticleFactors{0.2, 4};
constexpr double kFewestTunedParticles = 32;

// A lucky estimate would hold a young chain fast, so it is replaced now and then.
constexpr int kRefreshPeriod = 20;
constexpr double kRefreshUntil = 0.5;  // as a share of warm-up

// The log-likelihoods, with -Inf where the model is illegal.
Vector legal_log_likelihoods(const LogDensities& densities) {
  const Vector sums = densities.likelihood.rowwise().sum();
  return (sums.array() > -kInf).select(sums, -kInf);
}

[[noreturn]] void fail_to_start(const Population& tried) {
  const bool all_illegal = tried.densities.likelihood.col(0).array().isNaN().all();
  if (!all_illegal) throw SamplerFailure("no_mass");
  const Vector point = tried.points.row(0);
  throw SamplerFailure("illegal", {point.data(), point.data() + point.size()});
}

int count_moves(const PointSet& draws) {
  int moves = 0;
  for (Index i = 1; i < draws.rows(); ++i) {
    if (draws.row(i) != draws.row(i - 1)) ++moves;
  }
  return moves;
}

Mixture pmmh_approximation(const Vector& mean, const Matrix& covariance) {
  StudentT approximation = student_t_with(mean, covariance);
  approximation.degrees = kPmmhProposalDegrees;
  return {approximation};
}

// A whole number of vector groups.
int scaled_particles(int particles, double variance) {
  const double factor = std::clamp(variance, kParticleFactors.lower, kParticleFactors.upper);
  const double wanted =
      std::clamp<double>(particles * factor, kFewestTunedParticles, kMostTunedParticles);
  return static_cast<int>(wanted) / kGroup * kGroup;
}

}  // namespace

void PmmhSampler::step(PmmhChain& chain) {
  const Stream own = stream_.branch("chain").branch(chain.index);
  if (target_.noisy()) target_.set_particles(chain.particles);
  if (chain.step == 0) start(chain, Generator(own.branch("start"), kernels_));
  ++chain.step;
  Generator generator(own.branch(chain.step), kernels_);
  const ChainOutcome outcome = step_chains(target_, chain.present, chain.proposal, generator);
  const PointSet& point = chain.present.points;
  chain.draws.insert(chain.draws.end(), point.data(), point.data() + point.size());
  chain.illegal += outcome.illegal;
  if (chain.step > settings_.warmup) {
    chain.accepted += static_cast<double>(outcome.accepted.size());
    return;
  }
  adapt_proposal(chain, outcome);
  if (target_.noisy()) adapt_likelihood(chain, generator);
}

Population PmmhSampler::try_starts(int count, Generator& generator) {
  const PointSet points = target_.can_draw() ? target_.draw_prior(count, generator.stream())
                                             : generator.normals(count, target_.size());
  return {points, target_.evaluate(points, generator.streams(count), target_.times())};
}

void PmmhSampler::start(PmmhChain& chain, Generator generator) {
  const auto any_possible = [](const Population& tried) {
    return count_possible(legal_log_likelihoods(tried.densities)) > 0;
  };
  Population tried = try_starts(first_tries(target_.size()), generator);
  if (!any_possible(tried)) tried = try_starts(kSecondTries, generator);
  if (!any_possible(tried)) fail_to_start(tried);
  Index best = 0;
  legal_log_likelihoods(tried.densities).maxCoeff(&best);
  chain.present = tried.select({static_cast<int>(best)});

  const Vector spreads = robust_spreads(tried.points).cwiseMin(kWidestPriorSpread);
  const Vector variances = (kFirstProposalShare * spreads).cwiseAbs2();
  chain.proposal.approximation = pmmh_approximation(tried.points.row(best), variances.asDiagonal());
  chain.proposal.step_size = optimal_step_size(target_.size());
}

void PmmhSampler::adapt_proposal(PmmhChain& chain, const ChainOutcome& outcome) const {
  ChainProposal& proposal = chain.proposal;
  if (outcome.independent) {
    chain.independent.add(outcome, 1);
  } else {
    const double wanted = target_.noisy() ? kWantedNoisyAcceptance : kWantedAcceptance;
    const auto accepted = static_cast<double>(outcome.accepted.size());
    proposal.step_size =
        adapted_step_size(proposal.step_size, accepted, wanted, step_size_gain(chain.step));
  }
  if (chain.step % kRefitPeriod == 0) {
    refit_proposal(chain);
    const bool late = chain.step > kIndependenceFrom * settings_.warmup;
    proposal.independence_share = late ? kTrialIndependenceShare : 0;
  }
  if (chain.step == settings_.warmup) {
    const double earned = kFinalSharePerAcceptance * chain.independent.rate();
    proposal.independence_share = std::min(earned, kMostFinalShare);
  }
}

// Fits the later half of the draws. A little of the last covariance is kept, so that a spell in
// which the chain stuck cannot leave none.
void PmmhSampler::refit_proposal(PmmhChain& chain) const {
  const int size = target_.size();
  const Eigen::Map<const Matrix> all_draws(chain.draws.data(), chain.step, size);
  PointSet recent = all_draws.bottomRows(chain.step - chain.step / 2 + 1);
  const int moves = count_moves(recent);
  if (moves <= size + 1) return;
  const Vector mean = recent.colwise().mean();
  recent.rowwise() -= mean.transpose();
  const Matrix covariance = cross_products(recent) / (point_count(recent) - 1.0);

  ChainProposal& proposal = chain.proposal;
  const double optimal = optimal_step_size(size);
  const double shrinkage = std::min(proposal.step_size / optimal, 1.0);
  const Matrix previous = shrinkage * shrinkage * scale_matrix(proposal.approximation[0]);
  const double kept = static_cast<double>(size) / (size + moves);
  proposal.approximation = pmmh_approximation(mean, (1 - kept) * covariance + kept * previous);
  proposal.step_size = std::clamp(proposal.step_size, kStepSizeMultiples.lower * optimal,
                                  kStepSizeMultiples.upper * optimal);
}

bool PmmhSampler::tunes_particles_at(int step) const {
  const auto falls_here = [&](double share) { return step == std::ceil(share * settings_.warmup); };
  return settings_.tunes_particles &&
         std::any_of(std::begin(kParticleTunings), std::end(kParticleTunings), falls_here);
}

void PmmhSampler::adapt_likelihood(PmmhChain& chain, Generator& generator) {
  const PointSet& point = chain.present.points;
  const int times = target_.times();
  const bool tunes = tunes_particles_at(chain.step);
  if (tunes) {
    const bool late = chain.step > kLateTuningFrom * settings_.warmup;
    const int runs = late ? kLateTuningRuns : kEarlyTuningRuns;
    const double variance = log_likelihood_variance(target_, point.row(0), times, runs, generator);
    chain.particles = scaled_particles(chain.particles, variance);
    target_.set_particles(chain.particles);
  }
  const bool young = chain.step < kRefreshUntil * settings_.warmup;
  if (tunes || (young && chain.step % kRefreshPeriod == 0)) {
    LogDensities& densities = chain.present.densities;
    densities = target_.evaluate(point, generator.streams(1), times);
    if (densities.likelihood.hasNaN()) densities.likelihood.setConstant(-kInf);
  }
}

}  // namespace reckon

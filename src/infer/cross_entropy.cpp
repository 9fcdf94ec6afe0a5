#include "infer/cross_entropy.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/constants.h"
#include "infer/failure.h"
#include "infer/mixture_fit.h"
#include "infer/statistics.h"

namespace reckon {
namespace {

// Until enough draws hit where the integrand is not 0, each round searches this much more widely.
constexpr double kSearchGrowth = 1.8;
constexpr double kFewestHits = 4;
constexpr double kFirstHitShare = 0.01;

// The wide component stays, to find places that the fit has missed.
constexpr double kSearchShare = 0.4;
constexpr double kFinalSearchShare = 0.1;

// Components as wide as the noise itself keep the weights' variance finite. They take what these
// leave, which is more when the fitted shape rests on few draws.
constexpr double kTrustedFitShare = 0.8;
constexpr double kDoubtedFitShare = 0.3;
constexpr double kStandardShare = 0.05;
constexpr double kTrustedDrawsPerVariable = 25;

// The proposal reaches where the block never would, and what goes wrong there counts for nothing.
constexpr double kNegligibleLogWeight = -30;

// A place is out of reach if one draw there would add this share to the estimate. The proposal
// falls short if chains spend more than the second share of their time in such places.
constexpr double kOutOfReachShare = 0.05;
constexpr double kTolerableTimeShare = 0.03;
constexpr ExplorationSize kCheckingSize{2000, 64, 120};
constexpr ExplorationSize kRetuningSize{10000, 256, 600};
// The shares of a retuned proposal: for the chains' directions, and for a fit to all their draws.
constexpr double kDirectionsShare = 0.45;
constexpr double kRefitShare = 0.45;

// The importance is flattened until a fit rests on this many effective draws.
double draws_for_fit(int hits, int size) { return std::min(hits / 3.0, 20 + 10.0 * size); }

Vector log_standard_density(const PointSet& noise) {
  const Vector squares = noise.rowwise().squaredNorm();
  return -squares.array() / 2 - static_cast<double>(noise.cols()) * kLogRootTwoPi;
}

}  // namespace

CrossEntropySampler::CrossEntropySampler(PointMap integrand, int size, Generator generator)
    : integrand_(std::move(integrand)),
      size_(size),
      generator_(generator),
      standard_{Vector::Zero(size), Matrix::Identity(size, size), kInf},
      proposal_{standard_},
      size_sums_(Vector::Zero(integrand_.outputs())) {}

CrossEntropySampler::Draws CrossEntropySampler::draw(int count) {
  Draws draws;
  draws.noise = draw_mixture(proposal_, count, generator_);
  draws.log_weights =
      log_standard_density(draws.noise) - mixture_log_density(proposal_, draws.noise);
  draws.values = integrand_(draws.noise, generator_.stream());
  return draws;
}

// Each element of the integrand counts in proportion to its own mean, so a rare one is not lost.
Vector CrossEntropySampler::log_importance(const Draws& draws) {
  Eigen::MatrixXd logs(draws.values.rows(), draws.values.cols());
  for (Index j = 0; j < logs.cols(); ++j) {
    for (Index i = 0; i < logs.rows(); ++i) {
      const double term = std::log(std::abs(draws.values(i, j))) + draws.log_weights[i];
      logs(i, j) = std::isfinite(term) ? term : -kInf;
    }
    const double log_mean = log_mean_weight(logs.col(j));
    if (log_mean > -kInf) logs.col(j).array() -= log_mean;
  }
  return log_row_sums(logs);
}

Mixture CrossEntropySampler::fit_defensively(const PointSet& noise, const Vector& log_weights) {
  const Mixture fitted = fit_mixture(noise, log_weights, generator_);
  Mixture shifted = fitted;
  for (StudentT& component : shifted) {
    component.root = standard_.root;
    component.degrees = standard_.degrees;
  }
  const bool trusted = effective_sample_size(log_weights) > kTrustedDrawsPerVariable * size_;
  const double fit_share = trusted ? kTrustedFitShare : kDoubtedFitShare;
  Mixture mixture;
  add_components(mixture, fitted, fit_share);
  add_components(mixture, shifted, 1 - fit_share - kStandardShare);
  add_components(mixture, {standard_}, kStandardShare);
  return mixture;
}

void CrossEntropySampler::tune(int rounds, int count) {
  StudentT wide = standard_;
  bool found = false;
  for (int round = 1; round <= rounds; ++round) {
    const Draws draws = draw(count);
    const Vector importance = log_importance(draws);
    const int hits = count_possible(importance);
    if (!found) wide.root *= kSearchGrowth;
    const double needed = found ? kFewestHits : std::max(kFirstHitShare * count, kFewestHits);
    if (hits >= needed) {
      found = true;
      const Vector log_weights = flattened(importance, draws_for_fit(hits, size_));
      const double search_share = round < rounds ? kSearchShare : kFinalSearchShare;
      proposal_.clear();
      add_components(proposal_, fit_defensively(draws.noise, log_weights), 1 - search_share);
      add_components(proposal_, {wide}, search_share);
    } else if (!found) {
      proposal_ = {wide};
    }
  }
  if (!found) proposal_ = {standard_};
}

Moments CrossEntropySampler::estimate(int count) {
  const Draws draws = draw(count);
  Eigen::MatrixXd terms = draws.values;
  for (int i = 0; i < count; ++i) {
    const double weight = std::exp(draws.log_weights[i]);
    const bool negligible = draws.log_weights[i] < kNegligibleLogWeight;
    for (Index j = 0; j < terms.cols(); ++j) {
      double& term = terms(i, j);
      term = negligible && !std::isfinite(term) ? 0 : term * weight;
    }
  }
  if (terms.hasNaN()) throw SamplerFailure("integrand");
  size_sums_ += terms.cwiseAbs().colwise().sum().transpose();
  estimate_draws_ += count;
  Moments moments;
  moments.count = count;
  for (Index j = 0; j < terms.cols(); ++j) {
    const double mean = terms.col(j).mean();
    moments.mean.push_back(mean);
    moments.squares.push_back((terms.col(j).array() - mean).square().sum());
  }
  return moments;
}

// Each element counts in proportion to the mean of its size so far.
Vector CrossEntropySampler::log_relative_size(const PointSet& noise) {
  constexpr double kLeastMean = 1e-300;
  Eigen::MatrixXd logs = integrand_(noise, generator_.stream());
  for (Index j = 0; j < logs.cols(); ++j) {
    const double log_mean = std::log(std::max(size_sums_[j] / estimate_draws_, kLeastMean));
    logs.col(j) = logs.col(j).unaryExpr([log_mean](double value) {
      const double log_size = std::log(std::abs(value)) - log_mean;
      return std::isfinite(log_size) ? log_size : -kInf;
    });
  }
  return log_row_sums(logs);
}

bool CrossEntropySampler::covers() {
  const LogSize log_size = [this](const PointSet& noise) { return log_relative_size(noise); };
  const ChainDraws draws = explore_integrand(log_size, proposal_, kCheckingSize, generator_);
  if (draws.chains == 0) return size_sums_.sum() > 0;
  const Vector log_terms = draws.log_sizes + log_standard_density(draws.noise) -
                           mixture_log_density(proposal_, draws.noise);
  const double limit = std::log(kOutOfReachShare * estimate_draws_);
  return (log_terms.array() > limit).cast<double>().mean() <= kTolerableTimeShare;
}

void CrossEntropySampler::retune() {
  const LogSize log_size = [this](const PointSet& noise) {
    extra_draws_ += point_count(noise);
    return log_relative_size(noise);
  };
  const ChainDraws draws = explore_integrand(log_size, proposal_, kRetuningSize, generator_);
  extra_draws_ += std::exchange(estimate_draws_, 0);
  size_sums_.setZero();
  if (draws.chains == 0) return;
  Mixture mixture;
  add_components(mixture, direction_components(draws), kDirectionsShare);
  add_components(mixture, fit_defensively(draws.noise, Vector::Zero(draws.noise.rows())),
                 kRefitShare);
  add_components(mixture, proposal_, 1 - kDirectionsShare - kRefitShare);
  proposal_ = std::move(mixture);
}

}  // namespace reckon

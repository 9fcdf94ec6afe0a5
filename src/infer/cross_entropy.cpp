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

// The importance is flattened until a fit rests on this many effective draws.
double draws_for_fit(int hits, int size) { return std::min(hits / 3.0, 20 + 10.0 * size); }

}  // namespace

CrossEntropySampler::CrossEntropySampler(PointMap integrand, int size, Generator generator)
    : integrand_(std::move(integrand)),
      size_(size),
      generator_(generator),
      standard_{Vector::Zero(size), Matrix::Identity(size, size), kInf},
      proposal_{standard_} {}

CrossEntropySampler::Draws CrossEntropySampler::draw(int count) {
  Draws draws;
  draws.noise = draw_mixture(proposal_, count, generator_);
  const Vector squares = draws.noise.rowwise().squaredNorm();
  const Vector log_standard = -squares.array() / 2 - size_ * kLogRootTwoPi;
  draws.log_weights = log_standard - mixture_log_density(proposal_, draws.noise);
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
  Moments moments;
  moments.count = count;
  for (Index j = 0; j < terms.cols(); ++j) {
    const double mean = terms.col(j).mean();
    moments.mean.push_back(mean);
    moments.squares.push_back((terms.col(j).array() - mean).square().sum());
  }
  return moments;
}

}  // namespace reckon

#include "infer/mixture_fit.h"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "core/constants.h"
#include "infer/statistics.h"

namespace reckon {
namespace {

// A proposal need only be roughly right, so these keep the fit cheap beside the sampler's moves.
constexpr int kFittedPoints = 1000;
constexpr int kMostComponents = 6;
constexpr int kEmIterations = 6;
constexpr int kPowerIterations = 30;
constexpr int kKernelCount = 150;

// Log-likelihood that a split must gain beyond Schwarz's penalty.
constexpr double kSplitMargin = 5;
// A local kernel is shaped by the nearest fifth of the centres.
constexpr int kCentresPerNeighbour = 5;

// The effective points needed to try a component of this dimension, and then to keep it.
double points_to_try(double size) { return 10 + 5 * size; }
double points_to_keep(double size) { return 5 + 2 * size; }

struct ThinnedSample {
  PointSet points;
  Vector weights;  // they sum to 1
  double effective_size;
};

// The distinct points of a resample of this size.
ThinnedSample thinned(const PointSet& points, const Vector& log_weights, int count,
                      Generator& generator) {
  std::vector<int> rows;
  Vector weights = Vector::Zero(count);
  for (const int parent : generator.resample(log_weights, count)) {
    if (rows.empty() || rows.back() != parent) rows.push_back(parent);
    weights[static_cast<Index>(rows.size()) - 1] += 1.0 / count;
  }
  return {select_rows(points, rows), weights.head(rows.size()),
          std::min<double>(effective_sample_size(log_weights), count)};
}

// Gives nothing if a component is left with too few points.
std::optional<Mixture> run_em(Eigen::MatrixXd memberships, const ThinnedSample& sample) {
  const double needed = points_to_keep(static_cast<double>(sample.points.cols()));
  Mixture mixture(memberships.cols());
  for (int iteration = 0; iteration < kEmIterations; ++iteration) {
    if (iteration > 0) memberships = responsibilities(mixture, sample.points);
    for (Index k = 0; k < memberships.cols(); ++k) {
      const Vector weights = memberships.col(k).cwiseProduct(sample.weights);
      const double mass = weights.sum();
      if (!(mass * sample.effective_size > needed)) return std::nullopt;
      mixture[k] = fit_student_t(sample.points, weights);
      mixture[k].weight = mass;
    }
  }
  return mixture;
}

// The coefficients of the first principal component of the correlations, by power iteration.
Vector principal_axis(const StudentT& component) {
  const Vector scales = marginal_scales(component);
  const Matrix correlation =
      scale_matrix(component).cwiseQuotient(scales.lazyProduct(scales.transpose()));
  Index most_correlated = 0;
  correlation.rowwise().squaredNorm().maxCoeff(&most_correlated);
  Vector axis = correlation.col(most_correlated);
  for (int iteration = 0; iteration < kPowerIterations; ++iteration) {
    const Vector image = correlation.lazyProduct(axis);
    axis = image.normalized();
  }
  return axis.cwiseQuotient(scales);
}

// The points' offsets from a component's mean, in the direction in which to split it. Two modes
// show as a low kurtosis, which may lie along one variable and not along the principal axis.
Vector offsets_to_split(const StudentT& component, const PointSet& points, const Vector& weights) {
  const auto kurtosis = [&](const Vector& offsets) {
    const Vector squares = offsets.cwiseAbs2();
    const double variance = weights.dot(squares);
    return weights.dot(squares.cwiseAbs2()) / (variance * variance);
  };
  const PointSet offsets = points.rowwise() - component.mean.transpose();
  Vector best = offsets.lazyProduct(principal_axis(component));
  double least = kurtosis(best);
  for (Index j = 0; j < points.cols(); ++j) {
    const double own = kurtosis(offsets.col(j));
    if (own < least) {
      least = own;
      best = offsets.col(j);
    }
  }
  return best;
}

// The memberships with component `k` cut in two.
Eigen::MatrixXd split_memberships(const Mixture& mixture, Index k, const ThinnedSample& sample) {
  Eigen::MatrixXd memberships = responsibilities(mixture, sample.points);
  const Vector weights = memberships.col(k).cwiseProduct(sample.weights);
  const Vector offsets = offsets_to_split(mixture[k], sample.points, weights);
  const Index added = memberships.cols();
  memberships.conservativeResize(Eigen::NoChange, added + 1);
  memberships.col(added).setZero();
  for (Index i = 0; i < offsets.size(); ++i) {
    if (offsets[i] > 0) std::swap(memberships(i, k), memberships(i, added));
  }
  return memberships;
}

// The best mixture with one more component, if it gains more log-likelihood than the penalty.
std::optional<Mixture> best_split(const Mixture& mixture, const ThinnedSample& sample,
                                  double penalty) {
  const auto log_likelihood = [&](const Mixture& fitted) {
    return sample.effective_size * sample.weights.dot(mixture_log_density(fitted, sample.points));
  };
  std::optional<Mixture> best;
  double to_beat = log_likelihood(mixture) + penalty;
  for (Index k = 0; k < static_cast<Index>(mixture.size()); ++k) {
    std::optional<Mixture> split = run_em(split_memberships(mixture, k, sample), sample);
    const double reached = split ? log_likelihood(*split) : -kInf;
    if (reached > to_beat) {
      to_beat = reached;
      best = std::move(split);
    }
  }
  return best;
}

// `white` holds the centres on the scale on which distance is measured.
StudentT local_kernel(const PointSet& centres, const PointSet& white, int i, int neighbours) {
  const Vector distances = (white.rowwise() - white.row(i)).rowwise().squaredNorm();
  std::vector<int> nearest = decreasing_order(-distances);
  nearest.resize(neighbours);
  StudentT kernel = fit_student_t(select_rows(centres, nearest));
  kernel.mean = centres.row(i);
  return kernel;
}

}  // namespace

StudentT fit_student_t(const PointSet& points, const Vector& weights) {
  const Vector shares = weights / weights.sum();
  PointSet offsets(points.rows(), points.cols());
  Vector mean(points.cols());
  const Vector root_shares = shares.cwiseSqrt();
  for (Index j = 0; j < points.cols(); ++j) {
    mean[j] = shares.dot(points.col(j));
    offsets.col(j) = (points.col(j).array() - mean[j]) * root_shares.array();
  }
  const Matrix covariance = cross_products(offsets);
  const double variables_per_point = static_cast<double>(points.cols()) * shares.squaredNorm();
  Matrix shrunk = covariance / (1 + variables_per_point * variables_per_point);
  shrunk.diagonal() = covariance.diagonal();
  return student_t_with(std::move(mean), shrunk);
}

StudentT fit_student_t(const PointSet& points) {
  return fit_student_t(points, Vector::Ones(points.rows()));
}

Mixture fit_mixture(const PointSet& points, const Vector& log_weights, Generator& generator) {
  Mixture mixture{fit_student_t(points, normalised_weights(log_weights))};
  const ThinnedSample sample = thinned(points, log_weights, kFittedPoints, generator);
  const auto size = static_cast<double>(points.cols());
  const double parameters_per_component = (size + 1) * (size + 2) / 2;
  const double penalty =
      parameters_per_component / 2 * std::log(sample.effective_size) + kSplitMargin;
  const double most =
      std::min<double>(kMostComponents, sample.effective_size / points_to_try(size));
  while (static_cast<double>(mixture.size()) < most) {
    std::optional<Mixture> larger = best_split(mixture, sample, penalty);
    if (!larger) break;
    mixture = std::move(*larger);
  }
  return mixture;
}

Mixture kernel_estimate(const PointSet& points, const Vector& log_weights, bool local,
                        Generator& generator) {
  const StudentT whole = fit_student_t(points, normalised_weights(log_weights));
  const ThinnedSample centres = thinned(points, log_weights, kKernelCount, generator);
  const PointSet white = whitened(whole, centres.points);
  const int count = point_count(centres.points);
  const int size = static_cast<int>(points.cols());
  // Silverman's rule, as the share of the variance that lies within a kernel.
  const double within = std::min(std::pow(4.0 / (size + 2) / count, 2.0 / (size + 4)), 1.0);
  const int neighbours = std::max(count / kCentresPerNeighbour, 3 * (size + 1));
  Mixture mixture(count);
  for (int i = 0; i < count; ++i) {
    if (local && neighbours < count) {
      mixture[i] = local_kernel(centres.points, white, i, neighbours);
    } else {
      const Vector offset = centres.points.row(i).transpose() - whole.mean;
      mixture[i].mean = whole.mean + std::sqrt(1 - within) * offset;
      mixture[i].root = std::sqrt(within) * whole.root;
    }
    mixture[i].weight = centres.weights[i];
  }
  return mixture;
}

}  // namespace reckon

#include "infer/approximation.h"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "core/constants.h"
#include "infer/statistics.h"

namespace reckon {
namespace {

constexpr double kLeastApproximationDegrees = 3;
constexpr double kMostApproximationDegrees = 100;

// The regression's cost rises as the sixth power of the dimension.
constexpr Index kMostRegressedVariables = 32;
constexpr int kMostRegressionRounds = 4;
constexpr double kDrawsPerCoefficient = 1.7;
constexpr int kFewestRoundDraws = 30;
constexpr double kLeastDrawsPerCoefficient = 1.3;
// Residuals are cut to so many robust standard deviations, so that a steep tail cannot rule the
// fit.
constexpr double kResidualLimit = 4;
// One round may lower the precision in any direction to this share, and move the mean by so many
// standard deviations for each variable.
constexpr double kLeastPrecision = 0.15;
constexpr double kLongestShift = 3;
constexpr int kMostHalvings = 30;

// The lag-1 autocorrelation understates how slowly a chain mixes, so errors are taken this much
// larger in variance. Too narrow an approximation does more harm than too wide a one, and hides the
// tails that would show it. So narrowing takes a few crossings of the range, and more evidence.
constexpr double kErrorInflation = 2;
constexpr double kDrawsToNarrow = 6;
constexpr double kNarrowingCaution = 6;

Index coefficient_count(Index size) { return (size + 1) * (size + 2) / 2; }

// A column for 1, for each variable, and for each product of two.
PointSet quadratic_terms(const PointSet& points) {
  const Index size = points.cols();
  PointSet terms(points.rows(), coefficient_count(size));
  terms.col(0).setOnes();
  terms.middleCols(1, size) = points;
  Index column = 1 + size;
  for (Index a = 0; a < size; ++a) {
    for (Index b = 0; b <= a; ++b) terms.col(column++) = points.col(a).cwiseProduct(points.col(b));
  }
  return terms;
}

Vector winsorised(const Vector& values) {
  const double centre = median_of(values);
  const double limit = kResidualLimit * robust_spreads(values)[0];
  return (values.array() - centre).max(-limit).min(limit);
}

// The log density, less that of a standard normal, as slope'z - z'(curvature)z / 2.
struct QuadraticCorrection {
  Vector slope;
  Matrix curvature;
};

std::optional<QuadraticCorrection> fit_correction(const PointSet& white, const Vector& logs) {
  const Index size = white.cols();
  const Vector residuals = winsorised(logs + white.rowwise().squaredNorm() / 2);
  const PointSet terms = quadratic_terms(white);
  const Eigen::LLT<Matrix> cholesky(cross_products(terms));
  const Vector right_side = terms.transpose().lazyProduct(residuals);
  const Vector coefficients = cholesky.solve(right_side);
  if (cholesky.info() != Eigen::Success || !coefficients.allFinite()) return std::nullopt;
  QuadraticCorrection correction{coefficients.segment(1, size), Matrix(size, size)};
  Index column = 1 + size;
  for (Index a = 0; a < size; ++a) {
    for (Index b = 0; b <= a; ++b) {
      const double curvature = -coefficients[column++] * (a == b ? 2 : 1);
      correction.curvature(a, b) = correction.curvature(b, a) = curvature;
    }
  }
  return correction;
}

// From a mean and a root of a covariance on the scale on which `old` is standard.
StudentT unwhitened(const StudentT& old, const Vector& mean, const Matrix& root) {
  const PointSet transposed_root = old.root.lazyProduct(root).transpose();
  return posterior_approximation(old.mean + old.root.lazyProduct(mean),
                                 cross_products(transposed_root));
}

// Takes as much of the correction as leaves a precision that is safely positive.
StudentT corrected(const StudentT& old, QuadraticCorrection correction) {
  const Index size = old.mean.size();
  const Matrix identity = Matrix::Identity(size, size);
  for (int halving = 0; halving < kMostHalvings; ++halving) {
    const Matrix margin = (1 - kLeastPrecision) * identity + correction.curvature;
    if (Eigen::LLT<Matrix>(margin).info() == Eigen::Success) {
      const Matrix precision = identity + correction.curvature;
      const Eigen::LLT<Matrix> cholesky(precision);
      Vector shift = cholesky.solve(correction.slope);
      const double longest = kLongestShift * std::sqrt(static_cast<double>(size));
      if (shift.norm() > longest) shift *= longest / shift.norm();
      // With the precision as L L', the rows of this are those of the inverse of L'.
      const Matrix root = whitened({Vector::Zero(size), cholesky.matrixL()}, identity);
      return unwhitened(old, shift, root);
    }
    correction.slope /= 2;
    correction.curvature /= 2;
  }
  return old;
}

// The possible points that the approximation itself might have drawn.
std::vector<int> typical_rows(const PointSet& white, const Vector& logs) {
  const auto size = static_cast<double>(white.cols());
  const double furthest = 2 * size + 8 * std::sqrt(size);
  std::vector<int> rows;
  for (int i = 0; i < point_count(white); ++i) {
    if (logs[i] > -kInf && white.row(i).squaredNorm() < furthest) rows.push_back(i);
  }
  return rows;
}

// The share of a difference that is more than its error (James and Stein 1961).
double signal_share(double squared_difference, double error_variance) {
  const double error = kErrorInflation * error_variance;
  return squared_difference > error ? 1 - error / squared_difference : 0;
}

// Of each variable, as if the chain were autoregressive. The offsets are from the mean.
Vector effective_draws(const PointSet& offsets) {
  const Index count = offsets.rows();
  const PointSet jumps = offsets.bottomRows(count - 1) - offsets.topRows(count - 1);
  Vector sizes(offsets.cols());
  for (Index j = 0; j < sizes.size(); ++j) {
    const double renewal = jumps.col(j).squaredNorm() / (2 * offsets.col(j).squaredNorm());
    const double share = std::min(renewal, 1.0);
    sizes[j] = static_cast<double>(count) * share / (2 - share);
  }
  return sizes;
}

Matrix shrunk_correlations(const Matrix& covariance, const Vector& sizes) {
  const Vector scales = covariance.diagonal().cwiseSqrt();
  Matrix correlations = covariance.cwiseQuotient(scales.lazyProduct(scales.transpose()));
  double squares = 0;
  double error_variance = 0;
  for (Index a = 0; a < sizes.size(); ++a) {
    for (Index b = 0; b < a; ++b) {
      const double square = correlations(a, b) * correlations(a, b);
      squares += square;
      error_variance += (1 - square) * (1 - square) * 2 / (sizes[a] + sizes[b]);
    }
  }
  correlations *= signal_share(squares, error_variance);
  correlations.diagonal().setOnes();
  return correlations;
}

}  // namespace

StudentT posterior_approximation(const Vector& mean, const Matrix& covariance) {
  StudentT approximation = student_t_with(mean, covariance);
  const auto size = static_cast<double>(mean.size());
  approximation.degrees = std::min(kLeastApproximationDegrees + size, kMostApproximationDegrees);
  return approximation;
}

StudentT regressed(StudentT approximation, CountedDensity& density, double evaluations,
                   Generator& generator) {
  const Index size = approximation.mean.size();
  if (size > kMostRegressedVariables) return approximation;
  const auto coefficients = static_cast<double>(coefficient_count(size));
  const int count =
      std::max(static_cast<int>(kDrawsPerCoefficient * coefficients), kFewestRoundDraws);
  const double rounds = std::min<double>(evaluations / count, kMostRegressionRounds);
  PointSet points(0, size);
  Vector logs;
  for (int round = 1; round <= rounds; ++round) {
    PointSet drawn = draw_normal_steps({approximation}, count, generator);
    drawn.rowwise() += approximation.mean.transpose();
    points.conservativeResize(points.rows() + count, size);
    logs.conservativeResize(points.rows());
    points.bottomRows(count) = drawn;
    logs.tail(count) = density(drawn);

    const PointSet white = whitened(approximation, points);
    const std::vector<int> rows = typical_rows(white, logs);
    if (static_cast<double>(rows.size()) < kLeastDrawsPerCoefficient * coefficients) continue;
    const auto correction = fit_correction(select_rows(white, rows), select_rows(logs, rows));
    if (!correction) continue;
    StudentT next = corrected(approximation, *correction);
    if (density(next.mean.transpose())[0] > -kInf) approximation = std::move(next);
  }
  return approximation;
}

StudentT refitted(const StudentT& approximation, const PointSet& draws) {
  PointSet offsets = whitened(approximation, draws);
  const Vector mean = offsets.colwise().mean();
  offsets.rowwise() -= mean.transpose();
  const Matrix covariance = cross_products(offsets) / (point_count(offsets) - 1.0);
  if (!(covariance.diagonal().minCoeff() > 0)) return approximation;
  const Vector sizes = effective_draws(offsets);

  Vector scales = Vector::Ones(mean.size());
  for (Index j = 0; j < scales.size(); ++j) {
    const double log_variance = std::log(covariance(j, j));
    if (log_variance < 0 && sizes[j] < kDrawsToNarrow) continue;
    const double error_variance = (log_variance < 0 ? kNarrowingCaution : 1) * 2 / sizes[j];
    const double share = signal_share(log_variance * log_variance, error_variance);
    scales[j] = std::exp(share * log_variance / 2);
  }
  const double shift_share =
      signal_share(mean.cwiseQuotient(scales).squaredNorm(), sizes.cwiseInverse().sum());
  const Matrix root = student_t_with(mean, shrunk_correlations(covariance, sizes)).root;
  StudentT result = unwhitened(approximation, shift_share * mean, scales.asDiagonal() * root);
  result.weight = approximation.weight;
  return result;
}

}  // namespace reckon

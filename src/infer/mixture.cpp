#include "infer/mixture.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/constants.h"
#include "infer/failure.h"
#include "infer/statistics.h"

namespace reckon {
namespace {

// Floors that keep a scale matrix positive definite when the draws have collapsed.
constexpr double kLeastRelativeScale = 1e-12;
constexpr double kLeastScale = 1e-100;
constexpr double kCorrelationRidge = 1e-9;

// log Gamma(k / 2), by its recurrence: std::lgamma() writes a global, so threads cannot share it.
double log_gamma_of_half(int k) {
  double sum = k % 2 == 0 ? 0 : std::log(kPi) / 2;
  for (int j = k - 2; j > 0; j -= 2) sum += std::log(j / 2.0);
  return sum;
}

double log_normalising_constant(const StudentT& component) {
  const int size = static_cast<int>(component.mean.size());
  double log_determinant = 0;
  for (int j = 0; j < size; ++j) log_determinant += std::log(component.root(j, j));
  if (component.degrees == kInf) return -log_determinant - size * kLogRootTwoPi;
  const int degrees = static_cast<int>(component.degrees);
  const double log_gamma_ratio = log_gamma_of_half(degrees + size) - log_gamma_of_half(degrees);
  return log_gamma_ratio - log_determinant - size * std::log(kPi * degrees) / 2;
}

PointSet correlated_normals(const Mixture& mixture, const std::vector<int>& picked,
                            Generator& generator) {
  const int count = static_cast<int>(picked.size());
  const int size = static_cast<int>(mixture[0].mean.size());
  const Eigen::MatrixXd noise = generator.normals(size, count);
  PointSet points(count, size);
  for (int i = 0; i < count; ++i) {
    const Matrix& root = mixture[picked[i]].root;
    for (int a = 0; a < size; ++a) {
      double sum = 0;
      for (int b = 0; b <= a; ++b) sum += root(a, b) * noise(b, i);
      points(i, a) = sum;
    }
  }
  return points;
}

}  // namespace

Index pick_by_weight(const Vector& weights, double uniform) {
  double left = uniform * weights.sum();
  Index picked = 0;
  while (picked + 1 < weights.size() && left >= weights[picked]) left -= weights[picked++];
  return picked;
}

std::vector<int> pick_components(const Mixture& mixture, int count, Generator& generator) {
  std::vector<int> picked(count, 0);
  if (mixture.size() == 1) return picked;
  Vector weights(mixture.size());
  for (Index k = 0; k < weights.size(); ++k) weights[k] = mixture[k].weight;
  const Vector uniforms = generator.uniforms(count);
  for (int i = 0; i < count; ++i)
    picked[i] = static_cast<int>(pick_by_weight(weights, uniforms[i]));
  return picked;
}

// Each two degrees of freedom add an exponential variable, and an odd one adds a squared normal
// variable, which is an exponential one times a squared cosine (Box and Muller 1958).
double draw_chi_square(int degrees, Stream stream) {
  constexpr double kNearUnderflow = 1e-200;
  const int pairs = degrees / 2;
  double sum = 0;
  double product = 1;
  for (int k = 0; k < pairs; ++k) {
    product *= stream.uniform(k);
    if (product < kNearUnderflow) sum -= 2 * std::log(std::exchange(product, 1));
  }
  sum -= 2 * std::log(product);
  if (degrees % 2 == 1) {
    const double cosine = std::cos(kPi * stream.uniform(pairs));
    sum -= 2 * std::log(stream.uniform(pairs + 1)) * cosine * cosine;
  }
  return sum;
}

StudentT student_t_with(Vector mean, const Matrix& scale) {
  if (!scale.allFinite()) throw SamplerFailure("improper");
  const Index size = mean.size();
  Vector scales(size);
  for (Index j = 0; j < size; ++j) {
    const double least = std::max(kLeastRelativeScale * std::abs(mean[j]), kLeastScale);
    scales[j] = std::max(std::sqrt(scale(j, j)), least);
  }
  Matrix correlation = scale.cwiseQuotient(scales.lazyProduct(scales.transpose()));
  correlation.diagonal().setConstant(1 + kCorrelationRidge);
  const Eigen::LLT<Matrix> cholesky(correlation);
  Matrix root = Matrix::Identity(size, size);
  if (cholesky.info() == Eigen::Success) root = cholesky.matrixL();
  return {std::move(mean), scales.asDiagonal() * root};
}

Matrix scale_matrix(const StudentT& component) {
  return cross_products(component.root.transpose());
}

Vector marginal_scales(const StudentT& component) { return component.root.rowwise().norm(); }

PointSet whitened(const StudentT& component, const PointSet& points) {
  PointSet white = points.rowwise() - component.mean.transpose();
  for (Index a = 0; a < white.cols(); ++a) {
    for (Index b = 0; b < a; ++b) {
      if (component.root(a, b) != 0) white.col(a) -= component.root(a, b) * white.col(b);
    }
    white.col(a) /= component.root(a, a);
  }
  return white;
}

void add_components(Mixture& mixture, const Mixture& part, double share) {
  for (StudentT component : part) {
    component.weight *= share;
    mixture.push_back(std::move(component));
  }
}

Eigen::MatrixXd component_log_densities(const Mixture& mixture, const PointSet& points) {
  Eigen::MatrixXd logs(points.rows(), mixture.size());
  for (Index k = 0; k < logs.cols(); ++k) {
    const StudentT& component = mixture[k];
    const double constant = std::log(component.weight) + log_normalising_constant(component);
    const double degrees = component.degrees;
    const double exponent = (degrees + static_cast<double>(points.cols())) / 2;
    const Vector squares = whitened(component, points).rowwise().squaredNorm();
    for (Index i = 0; i < points.rows(); ++i) {
      const double fall =
          degrees == kInf ? squares[i] / 2 : exponent * std::log(1 + squares[i] / degrees);
      logs(i, k) = std::isnan(fall) ? -kInf : constant - fall;
    }
  }
  return logs;
}

Vector mixture_log_density(const Mixture& mixture, const PointSet& points) {
  return log_row_sums(component_log_densities(mixture, points));
}

Eigen::MatrixXd responsibilities(const Mixture& mixture, const PointSet& points) {
  if (mixture.size() == 1) return Eigen::MatrixXd::Ones(points.rows(), 1);
  Eigen::MatrixXd logs = component_log_densities(mixture, points);
  logs.colwise() -= log_row_sums(logs);
  return logs.unaryExpr([](double x) { return std::exp(x); });
}

PointSet draw_mixture(const Mixture& mixture, int count, Generator& generator) {
  const std::vector<int> picked = pick_components(mixture, count, generator);
  PointSet points = correlated_normals(mixture, picked, generator);
  for (int i = 0; i < count; ++i) {
    const StudentT& component = mixture[picked[i]];
    double stretch = 1;
    if (component.degrees < kInf) {
      const int degrees = static_cast<int>(component.degrees);
      stretch = std::sqrt(degrees / draw_chi_square(degrees, generator.stream()));
    }
    points.row(i) = component.mean.transpose() + stretch * points.row(i);
  }
  return points;
}

PointSet draw_normal_steps(const Mixture& mixture, int count, Generator& generator) {
  return correlated_normals(mixture, pick_components(mixture, count, generator), generator);
}

}  // namespace reckon

#include "infer/statistics.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/constants.h"

namespace reckon {
namespace {

// The power is found to within 0.4%, by bisecting its logarithm to base 2.
constexpr double kLeastLogPower = -80;
constexpr int kPowerBisections = 14;

// The reciprocal of the standard normal's upper quartile.
constexpr double kSdPerMad = 1.4826;

// Eigen's own exp() is not 0 at -Inf in every version.
Vector relative_weights(const Vector& log_weights, double largest) {
  return log_weights.unaryExpr([largest](double x) { return std::exp(x - largest); });
}

}  // namespace

int count_possible(const Vector& log_weights) {
  return static_cast<int>((log_weights.array() > -kInf).count());
}

double log_mean_weight(const Vector& log_weights) {
  const double largest = log_weights.maxCoeff();
  if (largest == -kInf) return -kInf;
  return largest + std::log(relative_weights(log_weights, largest).mean());
}

Vector normalised_weights(const Vector& log_weights) {
  const Vector weights = relative_weights(log_weights, log_weights.maxCoeff());
  return weights / weights.sum();
}

double effective_sample_size(const Vector& log_weights) {
  if (count_possible(log_weights) == 0) return 0;
  return 1 / normalised_weights(log_weights).squaredNorm();
}

Vector log_row_sums(const Eigen::MatrixXd& logs) {
  if (logs.cols() == 1) return logs.col(0);
  Vector sums = logs.rowwise().maxCoeff();
  for (Index i = 0; i < logs.rows(); ++i) {
    const double largest = sums[i];
    if (largest == -kInf) continue;
    double sum = 0;
    for (Index j = 0; j < logs.cols(); ++j) sum += std::exp(logs(i, j) - largest);
    sums[i] = largest + std::log(sum);
  }
  return sums;
}

double tempering_power(const Vector& log_weights, const Vector& increments, double wanted,
                       double most) {
  const auto leaves_enough = [&](double power) {
    return effective_sample_size(log_weights + power * increments) >= wanted;
  };
  if (leaves_enough(most)) return most;
  double lower = kLeastLogPower;
  double upper = 0;
  for (int bisection = 0; bisection < kPowerBisections; ++bisection) {
    const double middle = (lower + upper) / 2;
    if (leaves_enough(most * std::exp2(middle))) {
      lower = middle;
    } else {
      upper = middle;
    }
  }
  return most * std::exp2(lower);
}

Vector flattened(const Vector& log_weights, double wanted) {
  const Vector equal = Vector::Zero(log_weights.size());
  return log_weights * tempering_power(equal, log_weights, wanted, 1);
}

double family_concentration(const Vector& log_weights, const std::vector<int>& families) {
  const Vector weights = normalised_weights(log_weights);
  const Index count = weights.size();
  double concentration = 0;
  for (Index first = 0, end = 0; first < count; first = end) {
    while (end < count && families[end] == families[first]) ++end;
    const double weight = weights.segment(first, end - first).sum();
    const double share = static_cast<double>(end - first) / static_cast<double>(count);
    concentration += weight * weight - share * share;
  }
  // With few families that sum is mostly noise, and may be less than even independent points add.
  return std::max(concentration, weights.squaredNorm() - 1 / static_cast<double>(count));
}

double median_of(Vector values) {
  double* const first = values.data();
  double* const middle = first + values.size() / 2;
  std::nth_element(first, middle, first + values.size());
  if (values.size() % 2 == 1) return *middle;
  return (*std::max_element(first, middle) + *middle) / 2;
}

Vector robust_spreads(const PointSet& points) {
  Vector spreads(points.cols());
  for (Index j = 0; j < points.cols(); ++j) {
    const double centre = median_of(points.col(j));
    spreads[j] = kSdPerMad * median_of((points.col(j).array() - centre).abs());
  }
  return spreads;
}

// Eigen's product would group its sums by the size of the machine's cache.
Matrix cross_products(const PointSet& points) {
  Matrix products(points.cols(), points.cols());
  for (Index a = 0; a < points.cols(); ++a) {
    for (Index b = 0; b <= a; ++b) {
      products(a, b) = products(b, a) = points.col(a).dot(points.col(b));
    }
  }
  return products;
}

std::vector<int> decreasing_order(const Vector& values) {
  std::vector<int> order(values.size());
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), [&](int a, int b) { return values[a] > values[b]; });
  return order;
}

}  // namespace reckon

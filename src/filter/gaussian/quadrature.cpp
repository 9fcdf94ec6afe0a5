#include "filter/gaussian/quadrature.h"

#include <algorithm>
#include <array>

namespace reckon {
namespace {

// The nodes on each axis of a product rule in 1, 2, ... dimensions, for about a thousand in all.
constexpr std::array<int, 6> kHermiteOrders = {64, 32, 10, 6, 4, 3};
// Past this the rule of degree 5 has over 1,800 points.
constexpr int kMostFifthDegreeDimensions = 30;
// Below the rounding of the weights' sum.
constexpr double kNegligibleWeight = 1e-17;

// The nodes are the eigenvalues of the Hermite polynomials' recurrence (Golub and Welsch 1969).
// Weights come from the polynomials, as eigenvectors lose the smallest.
Rule hermite_rule(int order) {
  const Vector off_diagonal = Vector::LinSpaced(order - 1, 1, order - 1).cwiseSqrt();
  Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver;
  solver.computeFromTridiagonal(Vector::Zero(order), off_diagonal, Eigen::EigenvaluesOnly);
  const Vector nodes = (solver.eigenvalues() - solver.eigenvalues().reverse()) / 2;
  Vector before = Vector::Zero(order);
  Vector current = Vector::Ones(order);
  Vector squares = Vector::Ones(order);
  for (int k = 0; k < order - 1; ++k) {
    before = (nodes.cwiseProduct(current) - std::sqrt(k) * before) / off_diagonal[k];
    before.swap(current);
    squares += current.cwiseAbs2();
  }
  return {nodes, squares.cwiseInverse()};
}

// Points of negligible weight are left out; they are also the likeliest to leave a model's domain.
Rule product_rule(int dimensions, int order) {
  const Rule univariate = hermite_rule(order);
  const auto total = static_cast<Index>(std::lround(std::pow(order, dimensions)));
  Rule rule{Eigen::MatrixXd(total, dimensions), Vector(total)};
  Index kept = 0;
  for (Index point = 0; point < total; ++point) {
    double weight = 1;
    for (Index axis = 0, digits = point; axis < dimensions; ++axis, digits /= order) {
      rule.points(kept, axis) = univariate.points(digits % order, 0);
      weight *= univariate.weights[digits % order];
    }
    rule.weights[kept] = weight;
    if (weight > kNegligibleWeight) ++kept;
  }
  return {rule.points.topRows(kept), rule.weights.head(kept)};
}

// McNamee and Stenger (1967): the centre, the axes, and the corners of each plane.
Rule fifth_degree_rule(int dimensions) {
  const double d = dimensions;
  const double radius = std::sqrt(3.0);
  const Index total = 2 * dimensions * dimensions + 1;
  Rule rule{Eigen::MatrixXd::Zero(total, dimensions), Vector::Constant(total, 1.0 / 36)};
  rule.weights[0] = 1 + (d * d - 7 * d) / 18;
  Index point = 1;
  for (int i = 0; i < dimensions; ++i) {
    for (const double first : {-radius, radius}) {
      rule.weights[point] = (4 - d) / 18;
      rule.points(point++, i) = first;
      for (int j = 0; j < i; ++j) {
        for (const double second : {-radius, radius}) {
          rule.points(point, i) = first;
          rule.points(point++, j) = second;
        }
      }
    }
  }
  return rule;
}

}  // namespace

Rule sigma_rule(int dimensions) {
  const double squared_radius = std::max(dimensions, 3);
  const Index total = 2 * dimensions + 1;
  Rule rule{Eigen::MatrixXd::Zero(total, dimensions),
            Vector::Constant(total, 0.5 / squared_radius)};
  rule.weights[0] = 1 - dimensions / squared_radius;
  for (int axis = 0; axis < dimensions; ++axis) {
    rule.points(2 * axis + 1, axis) = std::sqrt(squared_radius);
    rule.points(2 * axis + 2, axis) = -std::sqrt(squared_radius);
  }
  return rule;
}

Rule accurate_rule(int dimensions) {
  if (dimensions == 0 || dimensions > kMostFifthDegreeDimensions) return sigma_rule(dimensions);
  if (dimensions > static_cast<int>(kHermiteOrders.size())) return fifth_degree_rule(dimensions);
  return product_rule(dimensions, kHermiteOrders.at(dimensions - 1));
}

}  // namespace reckon

#include "filter/gaussian/quadrature.h"

#include <algorithm>
#include <array>

namespace reckon {
namespace {

// The nodes are the eigenvalues of the Hermite polynomials' recurrence (Golub and Welsch 1969).
// Weights come from the polynomials, as eigenvectors lose the smallest.
Rule hermite_rule(int order) {
  const Vector steps = Vector::LinSpaced(order - 1, 1, order - 1).cwiseSqrt();
  Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver;
  solver.computeFromTridiagonal(Vector::Zero(order), steps, Eigen::EigenvaluesOnly);
  const Vector nodes = (solver.eigenvalues() - solver.eigenvalues().reverse()) / 2;
  Vector before = Vector::Zero(order);
  Vector current = Vector::Ones(order);
  Vector squares = Vector::Ones(order);
  for (int k = 0; k < order - 1; ++k) {
    before = (nodes.cwiseProduct(current) - std::sqrt(k) * before) / steps[k];
    before.swap(current);
    squares += current.cwiseAbs2();
  }
  return {nodes, squares.cwiseInverse()};
}

// Points of negligible weight are left out; they are also the likeliest to leave a model's domain.
Rule product_rule(int dimensions, int order) {
  const Rule line = hermite_rule(order);
  const auto total = static_cast<Index>(std::lround(std::pow(order, dimensions)));
  Rule rule{Eigen::MatrixXd(total, dimensions), Vector(total)};
  Index kept = 0;
  for (Index point = 0; point < total; ++point) {
    double weight = 1;
    for (Index axis = 0, digits = point; axis < dimensions; ++axis, digits /= order) {
      rule.points(kept, axis) = line.points(digits % order, 0);
      weight *= line.weights[digits % order];
    }
    rule.weights[kept] = weight;
    if (weight > 1e-17) ++kept;
  }
  return {rule.points.topRows(kept), rule.weights.head(kept)};
}

// McNamee and Stenger (1967): the centre, the axes, and the corners of each plane.
Rule fifth_degree_rule(int dimensions) {
  const double d = dimensions;
  const double reach = std::sqrt(3.0);
  const Index total = 2 * dimensions * dimensions + 1;
  Rule rule{Eigen::MatrixXd::Zero(total, dimensions), Vector::Constant(total, 1.0 / 36)};
  rule.weights[0] = 1 + (d * d - 7 * d) / 18;
  Index point = 1;
  for (int i = 0; i < dimensions; ++i) {
    for (const double first : {-reach, reach}) {
      rule.weights[point] = (4 - d) / 18;
      rule.points(point++, i) = first;
      for (int j = 0; j < i; ++j) {
        for (const double second : {-reach, reach}) {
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
  const double squared_reach = std::max(dimensions, 3);
  const Index total = 2 * dimensions + 1;
  Rule rule{Eigen::MatrixXd::Zero(total, dimensions), Vector::Constant(total, 0.5 / squared_reach)};
  rule.weights[0] = 1 - dimensions / squared_reach;
  for (int axis = 0; axis < dimensions; ++axis) {
    rule.points(2 * axis + 1, axis) = std::sqrt(squared_reach);
    rule.points(2 * axis + 2, axis) = -std::sqrt(squared_reach);
  }
  return rule;
}

Rule accurate_rule(int dimensions) {
  constexpr std::array<int, 6> kOrders = {64, 32, 10, 6, 4, 3};
  if (dimensions == 0 || dimensions > 30) return sigma_rule(dimensions);
  if (dimensions > 6) return fifth_degree_rule(dimensions);
  return product_rule(dimensions, kOrders.at(dimensions - 1));
}

}  // namespace reckon

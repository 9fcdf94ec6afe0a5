// Steepest descent on a quadratic, which is Handschin's (1968) first-order scheme for control
// variates.
#ifndef RECKON_INFER_DESCENT_H
#define RECKON_INFER_DESCENT_H

#include <algorithm>

#include "core/linear_algebra.h"

namespace reckon {

// Goes from 0 towards the solution of `hessian * x = right_side`.
inline Vector steepest_descent(const Eigen::MatrixXd& hessian, const Vector& right_side) {
  constexpr int kSteps = 200;
  // Steps a little shorter than the best one do not zigzag.
  constexpr double kRelaxation = 0.9;
  constexpr double kLeastCurvature = 1e-300;
  Vector solution = Vector::Zero(right_side.size());
  for (int step = 0; step < kSteps; ++step) {
    const Vector direction = right_side - hessian.lazyProduct(solution);
    const Vector image = hessian.lazyProduct(direction);
    const double curvature = std::max(direction.dot(image), kLeastCurvature);
    solution += kRelaxation * direction.squaredNorm() / curvature * direction;
  }
  return solution;
}

}  // namespace reckon

#endif

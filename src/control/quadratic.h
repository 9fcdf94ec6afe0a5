// A convex quadratic, and its least point within bounds.
#ifndef RECKON_CONTROL_QUADRATIC_H
#define RECKON_CONTROL_QUADRATIC_H

#include <algorithm>
#include <cmath>

#include "core/linear_algebra.h"

namespace reckon {

class Quadratic {
 public:
  Quadratic() = default;
  // Adds to the diagonal as much as it takes to make the curvature positive.
  explicit Quadratic(const Matrix& second_derivatives) : curvature_(second_derivatives) {
    const double size = std::max(curvature_.cwiseAbs().maxCoeff(), 1e-200);
    for (int power = -9; power < 4; ++power) {
      const double ridge = std::pow(10.0, power);
      curvature_.diagonal().array() += ridge * size;
      if (cholesky_.compute(curvature_).info() == Eigen::Success) break;
    }
  }

  const Matrix& curvature() const { return curvature_; }

  // Sets `step` to the least point for this gradient at 0, and gives the value there.
  double minimise(const Vector& gradient, const Vector& lower, const Vector& upper,
                  Vector& step) const {
    step = -gradient;
    cholesky_.solveInPlace(step);
    if ((step.array() < lower.array() || step.array() > upper.array()).any()) {
      step = step.cwiseMax(lower).cwiseMin(upper);
      for (double moved = 1, sweeps = 0; moved > 1e-4 && sweeps < 100; ++sweeps) {
        moved = 0;
        for (Index i = 0; i < step.size(); ++i) {
          const double free =
              step[i] - (gradient[i] + curvature_.row(i).dot(step)) / curvature_(i, i);
          const double next = std::clamp(free, lower[i], upper[i]);
          moved = std::max(moved, std::abs(next - step[i]));
          step[i] = next;
        }
      }
    }
    double value = 0;
    for (Index i = 0; i < step.size(); ++i)
      value += step[i] * (gradient[i] + curvature_.row(i).dot(step) / 2);
    return value;
  }

 private:
  Matrix curvature_;
  Eigen::LLT<Matrix> cholesky_;
};

}  // namespace reckon

#endif

#include "control/quadratic.h"

#include <algorithm>
#include <cmath>

namespace reckon {
namespace {

// Of each diagonal element. It settles which of several equally good steps is taken.
constexpr double kLeastRidge = 1e-12;
// Then from this share of the largest element, by powers of 10.
constexpr int kFirstRidgePower = -9;
constexpr int kLastRidgePower = 3;
constexpr double kLeastCurvature = 1e-200;

// Cholesky's method in place. These matrices are tiny, and there is one for each row of a plan, so
// Eigen's blocked routines would take most of the time.
bool factorise(Matrix& matrix) {
  for (Index j = 0; j < matrix.rows(); ++j) {
    for (Index i = j; i < matrix.rows(); ++i) {
      double rest = matrix(i, j);
      for (Index k = 0; k < j; ++k) rest -= matrix(i, k) * matrix(j, k);
      if (i == j && !(rest > 0)) return false;
      matrix(i, j) = i == j ? std::sqrt(rest) : rest / matrix(j, j);
    }
  }
  return true;
}

// Replaces x, whose elements are `stride` apart, by -inverse(factor * factor') * x.
void newton_step(const Matrix& factor, double* x, Index stride = 1) {
  const Index size = factor.rows();
  for (Index i = 0; i < size; ++i) {
    double rest = -x[i * stride];
    for (Index k = 0; k < i; ++k) rest -= factor(i, k) * x[k * stride];
    x[i * stride] = rest / factor(i, i);
  }
  for (Index i = size - 1; i >= 0; --i) {
    double rest = x[i * stride];
    for (Index k = i + 1; k < size; ++k) rest -= factor(k, i) * x[k * stride];
    x[i * stride] = rest / factor(i, i);
  }
}

}  // namespace

void BoxQuadratic::set_hessian(const Matrix& hessian) {
  hessian_ = hessian;
  for (Index i = 0; i < hessian_.rows(); ++i) {
    hessian_(i, i) += std::max(kLeastRidge * std::abs(hessian_(i, i)), kLeastCurvature);
  }
  factor_ = hessian_;
  for (int power = kFirstRidgePower; !factorise(factor_) && power <= kLastRidgePower; ++power) {
    hessian_.diagonal().array() += std::pow(10.0, power) * hessian.cwiseAbs().maxCoeff();
    factor_ = hessian_;
  }
}

double BoxQuadratic::minimise(const Vector& gradient, const Vector& lower, const Vector& upper,
                              Vector& step) {
  step = gradient;
  newton_step(factor_, step.data());
  any_bound_ = (step.array() < lower.array() || step.array() > upper.array()).any();
  if (any_bound_) minimise_within(gradient, lower, upper, step);
  double value = 0;
  for (Index i = 0; i < step.size(); ++i) {
    value += step[i] * (gradient[i] + hessian_.row(i).dot(step) / 2);
  }
  return value;
}

void BoxQuadratic::factorise_free_part() {
  free_factor_ = hessian_;
  for (Index i = 0; i < hessian_.rows(); ++i) {
    if (!at_bound_[i]) continue;
    free_factor_.row(i).setZero();
    free_factor_.col(i).setZero();
    free_factor_(i, i) = 1;
  }
  factorise(free_factor_);
}

// The primal active-set method: move until a bound is met, and let go of one that no longer holds
// the point back.
void BoxQuadratic::minimise_within(const Vector& gradient, const Vector& lower, const Vector& upper,
                                   Vector& step) {
  const Index size = gradient.size();
  const Index most_changes = 10 * size;
  step.setZero();
  at_bound_.assign(size, false);
  for (Index change = 0; change < most_changes; ++change) {
    factorise_free_part();
    direction_ = gradient + hessian_.lazyProduct(step);
    for (Index i = 0; i < size; ++i) {
      if (at_bound_[i]) direction_[i] = 0;
    }
    newton_step(free_factor_, direction_.data());

    double length = 1;
    Index blocked = -1;
    for (Index i = 0; i < size; ++i) {
      if (direction_[i] == 0) continue;
      const double room = ((direction_[i] > 0 ? upper[i] : lower[i]) - step[i]) / direction_[i];
      if (!(room < length)) continue;
      length = room;
      blocked = i;
    }
    step += length * direction_;
    if (blocked >= 0) {
      step[blocked] = direction_[blocked] > 0 ? upper[blocked] : lower[blocked];
      at_bound_[blocked] = true;
      continue;
    }

    gradient_ = gradient + hessian_.lazyProduct(step);
    Index released = -1;
    for (Index i = 0; i < size && released < 0; ++i) {
      const bool would_rise = gradient_[i] < 0 && step[i] < upper[i];
      const bool would_fall = gradient_[i] > 0 && step[i] > lower[i];
      if (at_bound_[i] && (would_rise || would_fall)) released = i;
    }
    if (released < 0) return;
    at_bound_[released] = false;
  }
  factorise_free_part();
}

void BoxQuadratic::respond(Matrix& changes) const {
  for (Index i = 0; any_bound_ && i < changes.rows(); ++i) {
    if (at_bound_[i]) changes.row(i).setZero();
  }
  const Matrix& factor = any_bound_ ? free_factor_ : factor_;
  for (Index j = 0; j < changes.cols(); ++j) newton_step(factor, &changes(0, j), changes.cols());
}

}  // namespace reckon

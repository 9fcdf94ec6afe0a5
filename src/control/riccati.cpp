#include "control/riccati.h"

#include <algorithm>
#include <cmath>

namespace reckon {
namespace {

// Where the cost is flat in an input with no bound, a step is this long.
constexpr double kLongestFlatStep = 1e6;

// out = left' * right, passing over the zeros of `left`, which are most of a plant's slopes.
void multiply_transposed(const Matrix& left, const Matrix& right, Matrix& out) {
  const Index width = right.cols();
  out.setZero(left.cols(), width);
  for (Index k = 0; k < left.rows(); ++k) {
    const double* from = &right(k, 0);
    for (Index i = 0; i < left.cols(); ++i) {
      const double factor = left(k, i);
      if (factor == 0) continue;
      double* to = &out(i, 0);
      for (Index j = 0; j < width; ++j) to[j] += factor * from[j];
    }
  }
}

}  // namespace

void make_convex(Matrix& hessian) {
  bool is_dominant = true;
  for (Index i = 0; i < hessian.rows(); ++i) {
    const double others = hessian.row(i).cwiseAbs().sum() - std::abs(hessian(i, i));
    if (others == 0) hessian(i, i) = std::max(hessian(i, i), 0.0);
    is_dominant &= hessian(i, i) >= others;
  }
  if (is_dominant || !hessian.allFinite()) return;
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(hessian);
  for (Index i = 0; i < hessian.rows() && solver.eigenvalues()[i] < 0; ++i) {
    const Vector axis = solver.eigenvectors().col(i);
    hessian -= solver.eigenvalues()[i] * axis.lazyProduct(axis.transpose());
  }
}

double RiccatiStep::take(const Matrix& slopes, const Expansion& arrival, const Vector& lower,
                         const Vector& upper, Feedback& feedback, Expansion& value) {
  const Index size = slopes.rows();
  const Index inputs = slopes.cols() - size;
  multiply_transposed(slopes, arrival.hessian, hessian_);
  weighted_ = hessian_.transpose();
  multiply_transposed(slopes, weighted_, hessian_);
  gradient_.noalias() = slopes.transpose().lazyProduct(arrival.gradient);

  input_gradient_ = gradient_.tail(inputs);
  input_hessian_ = hessian_.bottomRightCorner(inputs, inputs);
  for (Index j = 0; j < inputs; ++j) {
    if (input_hessian_(j, j) > 0) continue;
    const double longest = std::min(upper[j] - lower[j], kLongestFlatStep);
    input_hessian_(j, j) = longest > 0 ? std::abs(input_gradient_[j]) / longest : 1;
  }
  quadratic_.set_hessian(input_hessian_);
  const double change = quadratic_.minimise(input_gradient_, lower, upper, feedback.feedforward);
  const auto mixed = hessian_.bottomLeftCorner(inputs, size);
  feedback.gain = mixed;
  quadratic_.respond(feedback.gain);

  value.gradient.resize(size);
  value.hessian.resize(size, size);
  for (Index i = 0; i < size; ++i) {
    value.gradient[i] = gradient_[i];
    for (Index k = 0; k < inputs; ++k) value.gradient[i] += mixed(k, i) * feedback.feedforward[k];
    for (Index j = 0; j <= i; ++j) {
      double entry = hessian_(i, j);
      for (Index k = 0; k < inputs; ++k) entry += mixed(k, i) * feedback.gain(k, j);
      value.hessian(i, j) = value.hessian(j, i) = entry;
    }
  }
  return change;
}

}  // namespace reckon

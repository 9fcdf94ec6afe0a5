#include "belief.h"

#include <algorithm>
#include <utility>

namespace reckon {
namespace {

constexpr double kNegligible = 1e-12;

// Reflects the columns from `column` on so that `row` is zero after the first of them, for the rows
// from `first_row`. The largest entry leads, which avoids cancellation between very unequal scales.
// Eigen's QR can do neither that nor pass over a dependent row.
void reflect(Matrix& matrix, Index row, Index column, Index first_row) {
  const Index width = matrix.cols() - column;
  double* pivot = &matrix(row, column);
  Index largest = 0;
  double squares = 0;
  for (Index j = 0; j < width; ++j) {
    squares += pivot[j] * pivot[j];
    if (std::abs(pivot[j]) > std::abs(pivot[largest])) largest = j;
  }
  if (squares == 0) return;
  std::swap(pivot[0], pivot[largest]);
  const double norm = std::copysign(std::sqrt(squares), pivot[0]);
  pivot[0] += norm;
  const double scale = 1 / (norm * pivot[0]);
  // A positive diagonal makes the factor unique, so that it settles when the covariance does.
  const double sign = std::copysign(1.0, -norm);
  for (Index i = first_row; i < matrix.rows(); ++i) {
    if (i == row) continue;
    double* other = &matrix(i, column);
    std::swap(other[0], other[largest]);
    double along = 0;
    for (Index j = 0; j < width; ++j) along += other[j] * pivot[j];
    along *= scale;
    for (Index j = 0; j < width; ++j) other[j] -= along * pivot[j];
    other[0] *= sign;
  }
  pivot[0] = std::abs(norm);
  std::fill_n(pivot + 1, width - 1, 0.0);
}

}  // namespace

void triangularise(Matrix& matrix) {
  for (Index i = 0; i < std::min(matrix.rows(), matrix.cols()); ++i) reflect(matrix, i, i, i);
}

Matrix unwhiten(const Matrix& slopes, const Matrix& factor) {
  Matrix both(factor.rows() + slopes.rows(), factor.cols());
  both.topRows(factor.rows()) = factor;
  both.bottomRows(slopes.rows()) = slopes;
  std::vector<Index> independent;
  for (Index i = 0; i < factor.rows(); ++i) {
    const auto column = static_cast<Index>(independent.size());
    if (both.row(i).tail(both.cols() - column).norm() <= 1e-9 * factor.row(i).norm()) continue;
    reflect(both, i, column, i);
    independent.push_back(i);
  }
  Matrix left = both.bottomRows(slopes.rows());
  Matrix result = Matrix::Zero(slopes.rows(), factor.rows());
  for (auto column = static_cast<Index>(independent.size()) - 1; column >= 0; --column) {
    const Index row = independent[column];
    result.col(row) = left.col(column) / both(row, column);
    left -= result.col(row).lazyProduct(both.row(row));
  }
  return result;
}

Belief::Belief(Vector centre, Matrix root, Index size)
    : mean(std::move(centre)), factor(std::move(root)), size_(size < 0 ? mean.size() : size) {}

Belief Belief::from_wide(Vector centre, Matrix root, Index size) {
  triangularise(root);
  root.conservativeResizeLike(Matrix::Zero(root.rows(), root.rows()));
  return {std::move(centre), std::move(root), size};
}

Belief Belief::of_sample(const Matrix& members, const Vector& weights, Index size) {
  const Vector mean = members.lazyProduct(weights);
  return from_wide(mean, (members.colwise() - mean) * weights.cwiseSqrt().asDiagonal(), size);
}

Belief Belief::of_sample(const Matrix& members, Index size) {
  const Index count = members.cols();
  return of_sample(members, Vector::Constant(count, 1.0 / static_cast<double>(count)), size);
}

void Belief::anchor() {
  Matrix anchored = Matrix::Zero(2 * size_, 2 * size_);
  anchored.topLeftCorner(size_, size_) = own_factor();
  anchored.bottomLeftCorner(size_, size_).setIdentity();
  factor = std::move(anchored);
  mean.conservativeResize(2 * size_);
  mean.tail(size_).setZero();
}

void Belief::bring_forward(const std::vector<int>& variables) {
  for (std::size_t i = 0; i < variables.size(); ++i) {
    reflect(factor, variables[i], static_cast<Index>(i), 0);
  }
}

void Belief::advance(const Linearisation& outputs, const std::vector<int>& targets) {
  const Index rows = factor.rows();
  const Index noises = outputs.noise.cols();
  if (work_.cols() < rows + noises || work_.rows() != rows) work_.resize(rows, rows + noises);
  work_.setZero();
  work_.leftCols(rows) = factor;
  for (Index i = 0; i < static_cast<Index>(targets.size()); ++i) {
    mean[targets[i]] = outputs.value[i];
    std::copy_n(outputs.state.data() + i * size_, size_, &work_(targets[i], 0));
    std::copy_n(outputs.noise.data() + i * noises, noises, &work_(targets[i], 0) + rows);
  }
  triangularise(work_);
  factor = work_.leftCols(rows);
}

void Belief::linearise(const Affine& map, Linearisation& outputs) const {
  map.at(mean, outputs.value);
  outputs.state.noalias() = map.state.lazyProduct(own_factor());
  outputs.noise = map.noise;
}

double Belief::condition(Index variable, double gap, double scale, Gain& gain) {
  gain.spread = 0;
  if (sd(variable) <= kNegligible * scale) return std::abs(gap) <= 1e-8 * scale ? 0 : -kInf;
  reflect(factor, variable, 0, 0);
  gain.spread = factor(variable, 0);
  gain.log_height = -std::log(gain.spread) - kLogRootTwoPi;
  gain.column = factor.col(0);
  factor.col(0).setZero();
  return gain.apply(gap, mean);
}

bool Belief::settle(const Matrix& before) {
  for (Index i = 0; i < factor.rows(); ++i) {
    if ((factor.row(i) - before.row(i)).norm() > 1e-14 * sd(i)) return false;
  }
  factor = before;
  return true;
}

Belief Smoother::back(const Belief& filtered) {
  const Index size = filtered.size();
  if (xi_mean_.size() == 0) {
    xi_mean_ = Vector::Zero(size);
    xi_factor_ = Matrix::Identity(size, size);
  }
  const Matrix slopes = filtered.factor.leftCols(size);
  const Vector mean = filtered.mean + slopes.lazyProduct(xi_mean_);
  Matrix factor = filtered.factor;
  factor.leftCols(size) = slopes.lazyProduct(xi_factor_);
  const Belief earlier = Belief::from_wide(mean.tail(size), factor.bottomRows(size));
  xi_mean_ = earlier.mean;
  xi_factor_ = earlier.factor;
  return {mean.head(size), factor.topLeftCorner(size, size)};
}

}  // namespace reckon

#include "core/linear_algebra.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

namespace reckon {

// Householder's reflection. The largest entry leads, which avoids cancellation between very unequal
// scales, and columns in which the row is zero are left alone. Eigen's QR can do neither, nor pass
// over a dependent row.
void reflect(Matrix& matrix, Index row, Index column, Index first_row) {
  constexpr double kLeastSquares = 1e-290;
  double* pivot = &matrix(row, column);
  Index end = matrix.cols() - column;
  while (end > 1 && pivot[end - 1] == 0) --end;
  if (end == 1 && pivot[0] >= 0) return;
  Index begin = 1;
  while (begin < end && pivot[begin] == 0) ++begin;

  Index largest = 0;
  double squares = pivot[0] * pivot[0];
  for (Index j = begin; j < end; ++j) {
    squares += pivot[j] * pivot[j];
    if (std::abs(pivot[j]) > std::abs(pivot[largest])) largest = j;
  }
  // A variance that dies away, as under exact data, ends at zero before its reciprocal overflows.
  if (squares < kLeastSquares) {
    std::fill_n(pivot, end, 0.0);
    return;
  }
  std::swap(pivot[0], pivot[largest]);
  const double norm = std::copysign(std::sqrt(squares), pivot[0]);
  const double lead = pivot[0] + norm;
  const double scale = 1 / (norm * lead);
  // A positive diagonal makes the factor unique, so that it settles when the covariance does.
  const double sign = std::copysign(1.0, -norm);
  Eigen::Map<Vector> normal(pivot + begin, end - begin);
  for (Index i = first_row; i < matrix.rows(); ++i) {
    if (i == row) continue;
    double* other = &matrix(i, column);
    std::swap(other[0], other[largest]);
    Eigen::Map<Vector> rest(other + begin, end - begin);
    const double along = scale * (other[0] * lead + rest.dot(normal));
    other[0] = sign * (other[0] - along * lead);
    if (along != 0) rest -= along * normal;
  }
  pivot[0] = std::abs(norm);
  normal.setZero();
}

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

Matrix square_root_of(Matrix wide) {
  triangularise(wide);
  wide.conservativeResizeLike(Matrix::Zero(wide.rows(), wide.rows()));
  return wide;
}

SampleMoments sample_moments(const Matrix& members, const Vector& weights) {
  const Vector mean = members.lazyProduct(weights);
  return {mean, square_root_of((members.colwise() - mean) * weights.cwiseSqrt().asDiagonal())};
}

SampleMoments sample_moments(const Matrix& members) {
  const Index count = members.cols();
  return sample_moments(members, Vector::Constant(count, 1.0 / static_cast<double>(count)));
}

}  // namespace reckon

// Small dense matrices, and square roots of covariances.
#ifndef RECKON_CORE_LINEAR_ALGEBRA_H
#define RECKON_CORE_LINEAR_ALGEBRA_H

#include "core/buffer.h"
#include "core/eigen.h"

namespace reckon {

using Vector = Eigen::VectorXd;
using Matrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using Index = Eigen::Index;

// Points are rows.
using Points = Eigen::Map<Eigen::MatrixXd, 0, Eigen::OuterStride<>>;

inline Points as_points(Columns columns, Index rows, Index count) {
  return {columns.data, rows, count, Eigen::OuterStride<>(columns.stride)};
}

// Reflects the columns from `column` on so that `row` is zero after the first of them, for the rows
// from `first_row`.
void reflect(Matrix& matrix, Index row, Index column, Index first_row);

// Rotates the columns until the matrix is lower triangular, which leaves M M' as it was.
void triangularise(Matrix& matrix);

// A matrix B with B * factor = slopes, if there is one; otherwise the nearest.
Matrix unwhiten(const Matrix& slopes, const Matrix& factor);

// A square, lower triangular root of M M', from a matrix M with any number of columns.
Matrix square_root_of(Matrix wide);

// A mean, and a square, lower triangular root of a covariance.
struct SampleMoments {
  Vector mean;
  Matrix factor;
};

// Of a sample whose members are columns. The weights sum to 1; without any they are equal.
SampleMoments sample_moments(const Matrix& members, const Vector& weights);
SampleMoments sample_moments(const Matrix& members);

}  // namespace reckon

#endif

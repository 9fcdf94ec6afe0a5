#include "infer/panel/matrices.h"

namespace reckon {

SeriesMatrices SeriesMatrices::diagonal(const PointSet& diagonals) {
  SeriesMatrices matrices = zero(diagonals.rows(), diagonals.cols(), diagonals.cols());
  for (Index i = 0; i < diagonals.cols(); ++i) matrices(i, i) = diagonals.col(i).array();
  return matrices;
}

Eigen::MatrixXd SeriesMatrices::of(Index series) const {
  Eigen::MatrixXd matrix(rows, cells.cols() / rows);
  for (Index cell = 0; cell < cells.cols(); ++cell) matrix(cell) = cells(series, cell);
  return matrix;
}

void SeriesMatrices::set(Index series, const Eigen::MatrixXd& matrix) {
  for (Index cell = 0; cell < cells.cols(); ++cell) cells(series, cell) = matrix(cell);
}

SeriesMatrices cholesky(const SeriesMatrices& matrices) {
  const Index size = matrices.rows;
  SeriesMatrices roots = SeriesMatrices::zero(matrices.series(), size, size);
  for (Index j = 0; j < size; ++j) {
    for (Index i = j; i < size; ++i) {
      roots(i, j) = matrices(i, j);
      for (Index k = 0; k < j; ++k) roots(i, j) -= roots(i, k) * roots(j, k);
      if (i == j) {
        roots(j, j) = roots(j, j).sqrt();
      } else {
        roots(i, j) /= roots(j, j);
      }
    }
  }
  return roots;
}

PointSet times_root(const SeriesMatrices& roots, const PointSet& vectors) {
  PointSet products = PointSet::Zero(vectors.rows(), vectors.cols());
  for (Index i = 0; i < roots.rows; ++i) {
    for (Index j = 0; j <= i; ++j) products.col(i).array() += roots(i, j) * vectors.col(j).array();
  }
  return products;
}

PointSet times_transpose(const SeriesMatrices& roots, const PointSet& vectors) {
  PointSet products = PointSet::Zero(vectors.rows(), vectors.cols());
  for (Index i = 0; i < roots.rows; ++i) {
    for (Index j = 0; j <= i; ++j) products.col(j).array() += roots(i, j) * vectors.col(i).array();
  }
  return products;
}

PointSet solve_root(const SeriesMatrices& roots, PointSet vectors) {
  for (Index i = 0; i < roots.rows; ++i) {
    for (Index j = 0; j < i; ++j) vectors.col(i).array() -= roots(i, j) * vectors.col(j).array();
    vectors.col(i).array() /= roots(i, i);
  }
  return vectors;
}

PointSet solve_transpose(const SeriesMatrices& roots, PointSet vectors) {
  for (Index j = roots.rows - 1; j >= 0; --j) {
    for (Index i = j + 1; i < roots.rows; ++i) {
      vectors.col(j).array() -= roots(i, j) * vectors.col(i).array();
    }
    vectors.col(j).array() /= roots(j, j);
  }
  return vectors;
}

SeriesMatrices sandwiched(const SeriesMatrices& roots, SeriesMatrices matrices) {
  const Index size = roots.rows;
  for (int side = 0; side < 2; ++side) {
    for (Index j = 0; j < size; ++j) {
      auto column = matrices.cells.middleCols(j * size, size);
      column = times_root(roots, column);
    }
    for (Index j = 0; j < size; ++j) {
      for (Index i = 0; i < j; ++i) {
        matrices.cells.col(i + j * size).swap(matrices.cells.col(j + i * size));
      }
    }
  }
  return matrices;
}

}  // namespace reckon

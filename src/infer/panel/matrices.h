// A small matrix for each series, held so that every operation runs along the series.
#ifndef RECKON_INFER_PANEL_MATRICES_H
#define RECKON_INFER_PANEL_MATRICES_H

#include "infer/target.h"

namespace reckon {

// A PointSet is the same for vectors: it has a row for each series.
struct SeriesMatrices {
  Index rows = 0;
  PointSet cells;  // a row for each series, and a column for each cell, by columns

  static SeriesMatrices zero(Index series, Index rows, Index columns) {
    return {rows, PointSet::Zero(series, rows * columns)};
  }
  static SeriesMatrices diagonal(const PointSet& diagonals);

  Index series() const { return cells.rows(); }
  auto operator()(Index i, Index j) { return cells.col(i + j * rows).array(); }
  auto operator()(Index i, Index j) const { return cells.col(i + j * rows).array(); }

  Eigen::MatrixXd of(Index series) const;
  void set(Index series, const Eigen::MatrixXd& matrix);
};

// The lower triangular roots of symmetric matrices. Each has a NaN or a 0 on its diagonal if its
// matrix is not positive definite.
SeriesMatrices cholesky(const SeriesMatrices& matrices);

// With each series' lower triangular root R and vector v: R v, R' v, R^-1 v and R'^-1 v.
PointSet times_root(const SeriesMatrices& roots, const PointSet& vectors);
PointSet times_transpose(const SeriesMatrices& roots, const PointSet& vectors);
PointSet solve_root(const SeriesMatrices& roots, PointSet vectors);
PointSet solve_transpose(const SeriesMatrices& roots, PointSet vectors);

// R M R', for symmetric matrices M.
SeriesMatrices sandwiched(const SeriesMatrices& roots, SeriesMatrices matrices);

}  // namespace reckon

#endif

#include "bind/sampling.h"

namespace reckon::bind {
namespace {

bool has_size(Index size, Index wanted) { return wanted == kAnySize || size == wanted; }

}  // namespace

Vector as_column(SEXP values, Index rows) {
  ensure(Rf_isReal(values) && has_size(Rf_xlength(values), rows),
         "a sampler's vector has the wrong length");
  return Eigen::Map<const Vector>(REAL(values), Rf_xlength(values));
}

PointSet as_point_set(SEXP matrix, Index rows, Index columns) {
  ensure(Rf_isReal(matrix) && Rf_isMatrix(matrix) && has_size(Rf_nrows(matrix), rows) &&
             has_size(Rf_ncols(matrix), columns),
         "a sampler's matrix has the wrong shape");
  return Eigen::Map<const PointSet>(REAL(matrix), Rf_nrows(matrix), Rf_ncols(matrix));
}

Rcpp::NumericVector wrap_column(const Vector& values) {
  return {values.data(), values.data() + values.size()};
}

Rcpp::NumericMatrix wrap_point_set(const PointSet& points) {
  return {point_count(points), static_cast<int>(points.cols()), points.data()};
}

std::unique_ptr<Stage> static_stage(const Rcpp::List& request, SEXP stage) {
  return as_stage(stage, field(request, "parameters"), as_kernels(field(request, "path")));
}

}  // namespace reckon::bind

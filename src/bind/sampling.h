// Conversions that the samplers' bindings share.
#ifndef RECKON_BIND_SAMPLING_H
#define RECKON_BIND_SAMPLING_H

#include <memory>

#include "bind/convert.h"
#include "infer/failure.h"
#include "infer/target.h"

namespace reckon::bind {

// Each checks the shape that it is given. A `rows` or `columns` of kAnySize is left open.
inline constexpr Index kAnySize = -1;
Vector as_column(SEXP values, Index rows);
PointSet as_point_set(SEXP matrix, Index rows, Index columns);
Rcpp::NumericVector wrap_column(const Vector& values);
Rcpp::NumericMatrix wrap_point_set(const PointSet& points);

// A block with no time axis, with the request's `parameters` and on its vector `path`.
std::unique_ptr<Stage> static_stage(const Rcpp::List& request, SEXP stage);

// The work's result, or a list whose `failure` lets R say why the sampler could not go on.
template <class Work>
Rcpp::List reporting_failures(const Work& work) {
  using Rcpp::_;
  try {
    return work();
  } catch (const SamplerFailure& failure) {
    return Rcpp::List::create(_["failure"] = Rcpp::List::create(_["cause"] = failure.cause,
                                                                _["values"] = failure.values));
  }
}

}  // namespace reckon::bind

#endif

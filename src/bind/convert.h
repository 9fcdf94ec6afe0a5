// Conversions from R that the bindings share. Each checks what it is handed.
#ifndef RECKON_BIND_CONVERT_H
#define RECKON_BIND_CONVERT_H

#include <Rcpp.h>

#include <memory>
#include <string>

#include "bind/routine.h"
#include "core/errors.h"
#include "core/resampler.h"
#include "estimate/summariser.h"
#include "model/model.h"

namespace reckon::bind {

// The element of a list with this name, or NULL.
SEXP field(const Rcpp::List& list, const char* name);
// One whole number from `lowest` to `highest`.
double whole(SEXP value, double lowest, double highest);
inline int count(SEXP value, int lowest = 0) { return static_cast<int>(whole(value, lowest, 1e9)); }
bool flag(SEXP value);

// FALSE if the list lacks it.
bool is_set(const Rcpp::List& list, const char* name);
const Kernels& as_kernels(SEXP path);
// From a list of a seed and the labels that branch from it.
Stream as_stream(const Rcpp::List& stream);
// From a double matrix with a column per record, which must outlive the result.
StepInputs as_step_inputs(SEXP matrix);
// From the first `columns` columns of a double matrix; any that it lacks are zero.
Table as_table(SEXP matrix, int columns);
Rcpp::NumericMatrix wrap_columns(Columns values, int rows, int columns);

Schedule as_schedule(const Rcpp::List& schedule);
Scheme as_scheme(SEXP value);
// From a list of each one's `column`, `level` and `angle`, and perhaps its `moments`; none for
// NULL.
std::vector<Variable> as_variables(SEXP variables, int columns);
// The request's `level`.
double as_level(const Rcpp::List& request);

// Lets the user interrupt, and tells the R function `progress` the share that is done.
void poll(SEXP progress, double done);

}  // namespace reckon::bind

#endif

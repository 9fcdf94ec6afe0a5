// Conversions from R that the bindings share. Each checks what it is handed.
#ifndef RECKON_BIND_CONVERT_H
#define RECKON_BIND_CONVERT_H

#include <Rcpp.h>

#include <memory>
#include <string>

#include "bind/routine.h"
#include "core/errors.h"
#include "model/model.h"

namespace reckon::bind {

// The element of a list with this name, or NULL.
SEXP field(const Rcpp::List& list, const char* name);
// One whole number from `lowest` to `highest`.
double whole(SEXP value, double lowest, double highest);
inline int count(SEXP value, int lowest = 0) { return static_cast<int>(whole(value, lowest, 1e9)); }
bool flag(SEXP value);

SEXP wrap_graph(std::unique_ptr<Graph> graph);
Graph& as_graph(SEXP pointer);
const Kernels& as_kernels(SEXP path);
// From a list of a seed and the labels that branch from it.
Stream as_stream(const Rcpp::List& stream);
// From a double matrix with a column per record, which must outlive the result.
StepInputs as_step_inputs(SEXP matrix);
// From the first `columns` columns of a double matrix; any that it lacks are zero.
Table as_table(SEXP matrix, int columns);
Rcpp::NumericMatrix wrap_columns(Columns values, int rows, int columns);

// From a list with either a `graph` and its `outputs`, or a `callback`.
std::unique_ptr<Stage> as_stage(const Rcpp::List& stage, SEXP parameters, const Kernels& kernels);
Model as_system(const Rcpp::List& system, const Kernels& kernels);
Schedule as_schedule(const Rcpp::List& schedule);

// Lets the user interrupt, and tells the R function `progress` the share that is done.
void poll(SEXP progress, double done);

}  // namespace reckon::bind

#endif

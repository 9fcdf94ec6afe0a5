// Graphs, stages and models from R. A graph keeps the code that has been lowered from it.
#ifndef RECKON_BIND_MODEL_H
#define RECKON_BIND_MODEL_H

#include <memory>

#include "bind/convert.h"

namespace reckon::bind {

SEXP new_graph();
Graph& as_graph(SEXP pointer);

// From a list with a `name` and either a `graph` and its `outputs`, a `system` or a `callback`.
// Null for NULL.
SharedCode as_code(SEXP stage);
// The same, loaded with these parameters. The list must outlive the stage.
std::unique_ptr<Stage> as_stage(const Rcpp::List& stage, SEXP parameters, const Kernels& kernels);
// From the list that R's model_request() makes.
ModelCode as_model_code(const Rcpp::List& model, const Kernels& kernels);

// What R needs to explain a Fault or a Breakdown. Any other exception is thrown again.
Rcpp::List wrap_fault(const std::exception_ptr& failure, const Position& position);

// The work's result, or a list whose `fault` says where the model failed.
template <class Work>
Rcpp::List reporting_faults(const Position& position, const Work& work) {
  try {
    return work();
  } catch (const std::exception&) {
    const Rcpp::List fault = wrap_fault(std::current_exception(), position);
    return Rcpp::List::create(Rcpp::Named("fault") = fault);
  }
}

}  // namespace reckon::bind

#endif

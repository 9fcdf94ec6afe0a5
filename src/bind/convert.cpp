#include "bind/convert.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <utility>
#include <vector>

namespace reckon::bind {
namespace {

SEXP graph_tag() { return Rf_install("reckon_graph"); }

// A block written as an R function of the states, the shared values and a seed.
class CallbackStage final : public Stage {
 public:
  CallbackStage(std::string name, const Rcpp::List& stage)
      : name_(std::move(name)),
        callback_(field(stage, "callback")),
        shape_{{0, count(field(stage, "step_inputs")), count(field(stage, "states"))},
               count(field(stage, "outputs")),
               0,
               false,
               true} {}

  StageShape shape() const override { return shape_; }

  void prepare(const double* step_inputs, Noise noise) override {
    step_inputs_ = step_inputs;
    seed_ = static_cast<int>(noise.stream.key >> 33);
  }

  void run(int /*worker*/, Span span, Columns in, Columns out) const override {
    const Rcpp::NumericMatrix states = wrap_columns(in, span.count, shape_.reads.states);
    const Rcpp::NumericVector step_inputs(step_inputs_, step_inputs_ + shape_.reads.step_inputs);
    const Rcpp::NumericVector values = callback_(states, step_inputs, seed_);
    ensure(values.size() == static_cast<R_xlen_t>(span.count) * shape_.outputs,
           "a callback gave the wrong number of values");
    for (R_xlen_t j = 0; j < shape_.outputs; ++j) {
      std::copy_n(values.begin() + j * span.count, span.count, out[j]);
    }
  }

  [[noreturn]] void fail(Span span, Columns in, int i) const override {
    Trace found{span.first + i, {}};
    for (int j = 0; j < shape_.reads.states; ++j) found.values.push_back(in[j][i]);
    throw Fault(name_, std::move(found));
  }

 private:
  std::string name_;
  Rcpp::Function callback_;
  StageShape shape_;
  const double* step_inputs_ = nullptr;
  int seed_ = 0;
};

}  // namespace

SEXP field(const Rcpp::List& list, const char* name) {
  SEXP names = Rf_getAttrib(list, R_NamesSymbol);
  for (R_xlen_t i = 0; i < Rf_xlength(names); ++i) {
    if (std::strcmp(CHAR(STRING_ELT(names, i)), name) == 0) return VECTOR_ELT(list, i);
  }
  return R_NilValue;
}

double whole(SEXP value, double lowest, double highest) {
  ensure(Rf_isNumeric(value) && Rf_xlength(value) == 1, "a count is not one number");
  const double number = Rf_asReal(value);
  ensure(number >= lowest && number <= highest && number == std::floor(number),
         "a count is out of range");
  return number;
}

bool flag(SEXP value) { return whole(value, 0, 1) != 0; }

SEXP wrap_graph(std::unique_ptr<Graph> graph) {
  return Rcpp::XPtr<Graph>(graph.release(), true, graph_tag());
}

Graph& as_graph(SEXP pointer) {
  ensure(TYPEOF(pointer) == EXTPTRSXP && R_ExternalPtrTag(pointer) == graph_tag() &&
             R_ExternalPtrAddr(pointer) != nullptr,
         "a graph was not built in this process");
  return *static_cast<Graph*>(R_ExternalPtrAddr(pointer));
}

const Kernels& as_kernels(SEXP path) {
  const Kernels* kernels = find_kernels(Rcpp::as<std::string>(path));
  if (kernels == nullptr) throw Malformed("this processor lacks that vector path");
  return *kernels;
}

Stream as_stream(const Rcpp::List& stream) {
  const auto seed = static_cast<std::int64_t>(whole(field(stream, "seed"), -0x1p53, 0x1p53));
  Stream result = Stream{}.branch(static_cast<std::uint64_t>(seed));
  for (const auto& label : Rcpp::as<std::vector<std::string>>(field(stream, "labels"))) {
    result = result.branch(label);
  }
  return result;
}

StepInputs as_step_inputs(SEXP matrix) {
  ensure(Rf_isReal(matrix) && Rf_isMatrix(matrix), "times and inputs are not a numeric matrix");
  return {REAL(matrix), Rf_nrows(matrix), Rf_ncols(matrix)};
}

Table as_table(SEXP matrix, int columns) {
  ensure(Rf_isReal(matrix) && Rf_isMatrix(matrix), "the particles are not a numeric matrix");
  const int rows = Rf_nrows(matrix);
  Table table(rows, columns);
  for (R_xlen_t j = 0; j < std::min(columns, Rf_ncols(matrix)); ++j) {
    std::copy_n(REAL(matrix) + j * rows, rows, table[j]);
  }
  return table;
}

Rcpp::NumericMatrix wrap_columns(Columns values, int rows, int columns) {
  Rcpp::NumericMatrix matrix = Rcpp::no_init(rows, columns);
  for (R_xlen_t j = 0; j < columns; ++j) std::copy_n(values[j], rows, matrix.begin() + j * rows);
  return matrix;
}

std::unique_ptr<Stage> as_stage(const Rcpp::List& stage, SEXP parameters, const Kernels& kernels) {
  auto name = Rcpp::as<std::string>(field(stage, "name"));
  if (Rf_isFunction(field(stage, "callback"))) {
    return std::make_unique<CallbackStage>(std::move(name), stage);
  }
  return std::make_unique<CompiledStage>(std::move(name), as_graph(field(stage, "graph")),
                                         Rcpp::as<std::vector<NodeId>>(field(stage, "outputs")),
                                         kernels, Rcpp::as<std::vector<double>>(parameters));
}

Model as_system(const Rcpp::List& system, const Kernels& kernels) {
  const auto stage = [&](const char* name) {
    return as_stage(field(system, name), field(system, "parameters"), kernels);
  };
  return {count(field(system, "columns")),
          count(field(system, "carried")),
          stage("init"),
          stage("step"),
          stage("observe"),
          flag(field(system, "scores")),
          Rcpp::as<std::vector<int>>(field(system, "written"))};
}

Schedule as_schedule(const Rcpp::List& schedule) {
  Schedule result{as_step_inputs(field(schedule, "start")),
                  as_step_inputs(field(schedule, "steps")),
                  as_step_inputs(field(schedule, "rows")),
                  Rcpp::as<std::vector<bool>>(field(schedule, "skipped")),
                  {}};
  const Rcpp::IntegerVector steps(field(schedule, "steps_per_time"));
  const Rcpp::IntegerVector rows(field(schedule, "rows_per_time"));
  ensure(steps.size() == rows.size(), "the schedule's visits do not match");
  for (R_xlen_t i = 0; i < steps.size(); ++i) result.visits.push_back({steps[i], rows[i]});
  return result;
}

void poll(SEXP progress, double done) {
  // Unwinding lets R's own interrupt or time limit go on its way once the threads are joined.
  Rcpp::unwindProtect([]() -> SEXP {
    R_CheckUserInterrupt();
    return R_NilValue;
  });
  if (Rf_isFunction(progress)) {
    const Rcpp::Function report(progress);
    report(done);
  }
}

}  // namespace reckon::bind

#include "bind/model.h"

#include <algorithm>
#include <map>
#include <string>
#include <utility>
#include <vector>

#include "bind/flow.h"
#include "model/flow_code.h"

namespace reckon::bind {

namespace {

// R only ever adds nodes to a graph, so code that was lowered from it stays right.
struct LoweredGraph {
  std::shared_ptr<Graph> graph = std::make_shared<Graph>();
  std::map<std::pair<std::string, std::vector<NodeId>>, SharedCode> code;
};

SEXP graph_tag() { return Rf_install("reckon_graph"); }

LoweredGraph& as_lowered_graph(SEXP pointer) {
  ensure(TYPEOF(pointer) == EXTPTRSXP && R_ExternalPtrTag(pointer) == graph_tag() &&
             R_ExternalPtrAddr(pointer) != nullptr,
         "a graph was not built in this process");
  return *static_cast<LoweredGraph*>(R_ExternalPtrAddr(pointer));
}

// A block written as an R function of the states, the step inputs, a seed and the parameters.
struct Callback {
  std::string name;
  Rcpp::Function function;
  StageShape shape;
};

class CallbackStage final : public Stage {
 public:
  CallbackStage(Callback callback, std::vector<double> parameters)
      : callback_(std::move(callback)), parameters_(std::move(parameters)) {}

  StageShape shape() const override { return callback_.shape; }

  void set_parameters(const double* parameters) override {
    std::copy_n(parameters, parameters_.size(), parameters_.begin());
  }

  void prepare(const double* step_inputs, Noise noise) override {
    step_inputs_ = step_inputs;
    seed_ = static_cast<int>(noise.stream.key >> 33);
  }

  void run(int /*worker*/, Span span, Columns in, Columns out) const override {
    const StageShape& shape = callback_.shape;
    const Rcpp::NumericMatrix states = wrap_columns(in, span.count, shape.reads.states);
    const Rcpp::NumericVector step_inputs(step_inputs_, step_inputs_ + shape.reads.step_inputs);
    const Rcpp::NumericVector parameters(parameters_.begin(), parameters_.end());
    const Rcpp::NumericVector values = callback_.function(states, step_inputs, seed_, parameters);
    ensure(values.size() == static_cast<R_xlen_t>(span.count) * shape.outputs,
           "a callback gave the wrong number of values");
    for (R_xlen_t j = 0; j < shape.outputs; ++j) {
      std::copy_n(values.begin() + j * span.count, span.count, out[j]);
    }
  }

  [[noreturn]] void fail(Span span, Columns in, int i) const override {
    Trace found{span.first + i, {}};
    for (int j = 0; j < callback_.shape.reads.states; ++j) found.values.push_back(in[j][i]);
    throw Fault(callback_.name, std::move(found));
  }

 private:
  Callback callback_;
  std::vector<double> parameters_;
  const double* step_inputs_ = nullptr;
  int seed_ = 0;
};

class CallbackCode final : public StageCode {
 public:
  explicit CallbackCode(Callback callback) : callback_(std::move(callback)) {}

  StageShape shape() const override { return callback_.shape; }

  std::unique_ptr<Stage> load(std::vector<double> parameters,
                              const Kernels& /*kernels*/) const override {
    return std::make_unique<CallbackStage>(callback_, std::move(parameters));
  }

 private:
  Callback callback_;
};

SharedCode as_callback_code(std::string name, const Rcpp::List& stage) {
  StageShape shape;
  shape.reads.step_inputs = count(field(stage, "step_inputs"));
  shape.reads.states = count(field(stage, "states"));
  shape.outputs = count(field(stage, "outputs"));
  shape.whole_cloud = true;
  const Rcpp::Function function(field(stage, "callback"));
  return std::make_shared<CallbackCode>(Callback{std::move(name), function, shape});
}

SharedCode as_flow_code(const std::string& name, const Rcpp::List& list) {
  LoweredGraph& lowered = as_lowered_graph(field(list, "graph"));
  SharedCode& code = lowered.code[{name + " solved", {}}];
  if (!code) {
    FlowSystem system = as_flow_system(list);
    system.name = name;
    system.graph = lowered.graph;
    code = std::make_shared<FlowCode>(std::move(system));
  }
  return code;
}

}  // namespace

SEXP new_graph() { return Rcpp::XPtr<LoweredGraph>(new LoweredGraph, true, graph_tag()); }

Graph& as_graph(SEXP pointer) { return *as_lowered_graph(pointer).graph; }

SharedCode as_code(SEXP stage) {
  if (Rf_isNull(stage)) return nullptr;
  const Rcpp::List list(stage);
  auto name = Rcpp::as<std::string>(field(list, "name"));
  if (Rf_isFunction(field(list, "callback"))) return as_callback_code(std::move(name), list);
  if (!Rf_isNull(field(list, "system"))) return as_flow_code(name, field(list, "system"));

  LoweredGraph& lowered = as_lowered_graph(field(list, "graph"));
  const auto outputs = Rcpp::as<std::vector<NodeId>>(field(list, "outputs"));
  SharedCode& code = lowered.code[{name, outputs}];
  if (!code) code = std::make_shared<CompiledCode>(name, lowered.graph, outputs);
  return code;
}

std::unique_ptr<Stage> as_stage(const Rcpp::List& stage, SEXP parameters, const Kernels& kernels) {
  return as_code(stage)->load(Rcpp::as<std::vector<double>>(parameters), kernels);
}

ModelCode as_model_code(const Rcpp::List& model, const Kernels& kernels) {
  ModelCode code;
  code.columns = count(field(model, "columns"));
  code.carried = count(field(model, "carried"));
  code.scores = flag(field(model, "scores"));
  code.written = Rcpp::as<std::vector<int>>(field(model, "written"));
  code.angles = Rcpp::as<std::vector<bool>>(field(model, "angles"));
  code.init = as_code(field(model, "init"));
  code.step = as_code(field(model, "step"));
  code.observe = as_code(field(model, "observe"));
  ensure(code.init && code.step && code.observe, "a model lacks a block");
  code.parameters = Rcpp::as<std::vector<double>>(field(model, "parameters"));
  code.kernels = &kernels;
  return code;
}

Rcpp::List wrap_fault(const std::exception_ptr& failure, const Position& position) {
  using Rcpp::_;
  const int step = position.step + 1;
  const int row = position.row + 1;
  try {
    std::rethrow_exception(failure);
  } catch (const Fault& fault) {
    return Rcpp::List::create(_["block"] = fault.block, _["node"] = fault.trace.origin,
                              _["values"] = fault.trace.values, _["step"] = step, _["row"] = row);
  } catch (const Breakdown& breakdown) {
    return Rcpp::List::create(_["block"] = breakdown.block, _["cause"] = breakdown.cause,
                              _["step"] = step, _["row"] = row);
  }
}

}  // namespace reckon::bind

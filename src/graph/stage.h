// One block of a model, as a map from each particle's state to some outputs.
#ifndef RECKON_GRAPH_STAGE_H
#define RECKON_GRAPH_STAGE_H

#include <exception>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "graph/machine.h"
#include "graph/trace.h"

namespace reckon {

// A block gave a NaN, or an infinite density.
struct Fault : std::exception {
  std::string block;
  Trace trace;

  Fault(std::string name, Trace found) : block(std::move(name)), trace(std::move(found)) {}
  const char* what() const noexcept override { return "a model gave NaN"; }
};

// A linear approximation of a block cannot be formed. The cause is an infinite "value" or "slope",
// or a lack of observation "noise".
struct Breakdown : std::exception {
  std::string block;
  std::string cause;

  Breakdown(std::string where, std::string why) : block(std::move(where)), cause(std::move(why)) {}
  const char* what() const noexcept override { return "a linear approximation broke down"; }
};

// What a method needs to know to schedule a stage.
struct StageShape {
  SourceCounts reads;
  int outputs = 0;
  double cost = 0;
  bool thread_safe = false;
  bool whole_cloud = false;  // it prefers all particles in one call
};

class Stage {
 public:
  virtual ~Stage() = default;

  virtual StageShape shape() const = 0;
  virtual void reserve(int /*workers*/) {}
  virtual void set_parameters(const double* /*parameters*/) {}
  // The sites of the innovations that it reads, in order.
  virtual std::vector<int> sites() const { return {}; }
  // Sets what the next runs share. `step_inputs` must outlive them.
  virtual void prepare(const double* step_inputs, Noise noise) = 0;
  // `in` and `out` start at span.first.
  virtual void run(int worker, Span span, Columns in, Columns out) const = 0;
  // Throws an account of why the last run failed for particle `first + i`.
  [[noreturn]] virtual void fail(Span span, Columns in, int i) const = 0;
};

class CompiledStage final : public Stage {
 public:
  // The graph must outlive the stage.
  CompiledStage(std::string name, const Graph& graph, std::vector<NodeId> outputs,
                const Kernels& kernels, std::vector<double> parameters);

  StageShape shape() const override;
  void reserve(int workers) override { machine_.reserve(workers); }
  std::vector<int> sites() const override { return machine_.program().sites; }
  void prepare(const double* step_inputs, Noise noise) override;
  void run(int worker, Span span, Columns in, Columns out) const override {
    machine_.run(worker, span, noise_, in, out);
  }
  [[noreturn]] void fail(Span span, Columns in, int i) const override;

  // Takes as many parameters as it was made with.
  void set_parameters(const double* parameters) override;

  const std::string& name() const { return name_; }
  const Graph& graph() const { return graph_; }
  const std::vector<NodeId>& outputs() const { return outputs_; }
  const std::vector<double>& parameters() const { return parameters_; }
  const Program& program() const { return machine_.program(); }

 private:
  std::string name_;
  const Graph& graph_;
  std::vector<NodeId> outputs_;
  const Kernels& kernels_;
  std::vector<double> parameters_;
  Machine machine_;
  const double* step_inputs_ = nullptr;
  Noise noise_;
};

}  // namespace reckon

#endif

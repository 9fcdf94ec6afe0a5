// One block of a model, as a map from each particle's state to some outputs.
//
// A `StageCode` is the block lowered once. It never changes, so calls and threads share it. A
// `Stage` is that code loaded with parameters and work space, for one filter or simulation.
#ifndef RECKON_GRAPH_STAGE_H
#define RECKON_GRAPH_STAGE_H

#include <exception>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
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
  bool noiseless = false;    // it draws nothing, so equal states give equal outputs
};

// Whether a program has any noise or sampler.
bool draws(const Program& program);

class Stage {
 public:
  virtual ~Stage() = default;
  virtual StageShape shape() const = 0;
  // Makes room for this many threads to call run() at once.
  virtual void reserve(int /*workers*/) {}
  // Takes as many parameters as it was loaded with.
  virtual void set_parameters(const double* parameters) = 0;
  // The sites of the noise that it reads, in order.
  virtual std::vector<int> sites() const { return {}; }
  // Sets what the next runs share. `step_inputs` must outlive them.
  virtual void prepare(const double* step_inputs, Noise noise) = 0;
  // `in` and `out` start at span.first.
  virtual void run(int worker, Span span, Columns in, Columns out) const = 0;
  // Throws an account of why the last run failed for particle `first + i`.
  [[noreturn]] virtual void fail(Span span, Columns in, int i) const = 0;
};

class StageCode {
 public:
  virtual ~StageCode() = default;
  virtual StageShape shape() const = 0;
  // The code must outlive the stage.
  virtual std::unique_ptr<Stage> load(std::vector<double> parameters,
                                      const Kernels& kernels) const = 0;
};

using SharedCode = std::shared_ptr<const StageCode>;

// The code of a block in the model language.
class CompiledCode final : public StageCode {
 public:
  // Adds nodes to a copy of the graph, and gives the new outputs.
  using Rewrite = std::function<std::vector<NodeId>(Graph& graph)>;

  CompiledCode(std::string name, std::shared_ptr<const Graph> graph, std::vector<NodeId> outputs);

  StageShape shape() const override;
  std::unique_ptr<Stage> load(std::vector<double> parameters,
                              const Kernels& kernels) const override;

  const std::string& name() const { return name_; }
  const Graph& graph() const { return *graph_; }
  const std::vector<NodeId>& outputs() const { return outputs_; }
  const Program& program() const { return program_; }

  // Code that is worked out from this, such as a derivative. It is lowered once for each key.
  SharedCode derived(const std::string& key, const Rewrite& rewrite) const;

 private:
  std::string name_;
  std::shared_ptr<const Graph> graph_;
  std::vector<NodeId> outputs_;
  Program program_;
  bool noiseless_;
  mutable std::mutex derived_mutex_;
  mutable std::map<std::string, SharedCode> derived_;
};

}  // namespace reckon

#endif

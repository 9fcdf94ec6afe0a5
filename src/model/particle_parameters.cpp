#include "model/particle_parameters.h"

#include <algorithm>
#include <numeric>
#include <string>
#include <unordered_map>

#include "core/errors.h"
#include "model/flow_code.h"

namespace reckon {
namespace {

// Runs code that reads some of the parameters as further columns, after its states.
class ParticleParameterStage final : public Stage {
 public:
  ParticleParameterStage(const StageCode& original, std::string name,
                         std::unique_ptr<Stage> widened, const ParticleParameters& parameters,
                         std::vector<int> columns)
      : original_(original),
        name_(std::move(name)),
        widened_(std::move(widened)),
        parameters_(parameters),
        columns_(std::move(columns)),
        states_(original.shape().reads.states) {
    add_workers(1);
  }

  StageShape shape() const override { return original_.shape(); }
  void reserve(int workers) override { add_workers(workers); }
  void set_parameters(const double* parameters) override { widened_->set_parameters(parameters); }
  std::vector<int> sites() const override { return widened_->sites(); }

  void prepare(const double* step_inputs, Noise noise) override {
    widened_->prepare(step_inputs, noise);
  }

  void run(int worker, Span span, Columns in, Columns out) const override {
    ensure(span.first + span.count <= padded(parameters_.particles()),
           "a particle has no parameters");
    const Columns joined = joined_[worker].view();
    for (int done = 0; done < span.count; done += kBlock) {
      const Span block{span.first + done, std::min(kBlock, span.count - done)};
      const int rows = padded(block.count);
      copy_columns(in.from(done), joined, states_, rows);
      int next = states_;
      for (const int column : columns_) {
        std::copy_n(parameters_.values()[column] + block.first, rows, joined[next++]);
      }
      widened_->run(worker, block, joined, out.from(done));
    }
  }

  [[noreturn]] void fail(Span /*span*/, Columns /*in*/, int /*i*/) const override {
    throw Fault(name_, {});
  }

 private:
  void add_workers(int workers) {
    widened_->reserve(workers);
    while (static_cast<int>(joined_.size()) < workers) {
      joined_.emplace_back(kBlock, states_ + static_cast<int>(columns_.size()));
    }
  }

  const StageCode& original_;
  std::string name_;
  std::unique_ptr<Stage> widened_;
  const ParticleParameters& parameters_;
  std::vector<int> columns_;  // of the parameters that it reads
  int states_;
  std::vector<Table> joined_;
};

}  // namespace

std::unique_ptr<Stage> ParticleParameters::load(const StageCode& code,
                                                std::vector<double> parameters,
                                                const Kernels& kernels) const {
  if (const auto* flow = dynamic_cast<const FlowCode*>(&code)) {
    std::vector<int> all(positions_.size());
    std::iota(all.begin(), all.end(), 0);
    auto widened = flow->with_parameters_as_states(positions_).load(std::move(parameters), kernels);
    return std::make_unique<ParticleParameterStage>(code, flow->system().name, std::move(widened),
                                                    *this, std::move(all));
  }
  const auto* compiled = dynamic_cast<const CompiledCode*>(&code);
  if (compiled == nullptr) throw Malformed("a callback's particles share their parameters");

  std::vector<NodeId> read;
  std::vector<int> columns;
  std::string key = "by particle";
  for (const NodeId id : compiled->graph().ancestry(compiled->outputs())) {
    const Node& node = compiled->graph()[id];
    if (node.op != Op::parameter) continue;
    const auto found = std::find(positions_.begin(), positions_.end(), node.tag);
    if (found == positions_.end()) continue;
    read.push_back(id);
    columns.push_back(static_cast<int>(found - positions_.begin()));
    key += " " + std::to_string(node.tag);
  }
  if (read.empty()) return code.load(std::move(parameters), kernels);

  const SharedCode widened = compiled->derived(key, [&](Graph& graph) {
    std::unordered_map<NodeId, NodeId> replaced;
    int column = compiled->program().reads.states;
    for (const NodeId id : read) replaced[id] = graph.add(Op::state, {}, column++);
    return graph.import(graph, compiled->outputs(), std::move(replaced));
  });
  return std::make_unique<ParticleParameterStage>(*compiled, compiled->name(),
                                                  widened->load(std::move(parameters), kernels),
                                                  *this, std::move(columns));
}

}  // namespace reckon

#include "graph/stage.h"

#include <algorithm>

#include "core/errors.h"

namespace reckon {

CompiledStage::CompiledStage(std::string name, const Graph& graph, std::vector<NodeId> outputs,
                             const Kernels& kernels, std::vector<double> parameters)
    : name_(std::move(name)),
      graph_(graph),
      outputs_(std::move(outputs)),
      kernels_(kernels),
      parameters_(std::move(parameters)),
      machine_(lower(graph, outputs_), kernels) {
  ensure(machine_.program().reads.parameters <= static_cast<int>(parameters_.size()),
         "a block reads a parameter that was not supplied");
  machine_.set_parameters(parameters_.data());
}

StageShape CompiledStage::shape() const {
  const Program& program = machine_.program();
  return {program.reads, program.outputs, program.cost, program.thread_safe, false};
}

void CompiledStage::set_parameters(const double* parameters) {
  std::copy_n(parameters, parameters_.size(), parameters_.begin());
  machine_.set_parameters(parameters_.data());
}

void CompiledStage::prepare(const double* step_inputs, Noise noise) {
  step_inputs_ = step_inputs;
  noise_ = noise;
  machine_.set_step_inputs(step_inputs);
}

void CompiledStage::fail(Span span, Columns in, int i) const {
  std::vector<double> state(machine_.program().reads.states);
  for (std::size_t j = 0; j < state.size(); ++j) state[j] = in[static_cast<int>(j)][i];
  const Sources sources{parameters_.data(), step_inputs_, state.data()};
  throw Fault(name_, trace(graph_, outputs_, kernels_, sources, noise_, span.first + i));
}

}  // namespace reckon

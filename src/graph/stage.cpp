#include "graph/stage.h"

#include <algorithm>

#include "core/errors.h"

namespace reckon {

namespace {

class CompiledStage final : public Stage {
 public:
  CompiledStage(const CompiledCode& code, std::vector<double> parameters, const Kernels& kernels)
      : code_(code),
        kernels_(kernels),
        parameters_(std::move(parameters)),
        machine_(code.program(), kernels) {
    ensure(code.program().reads.parameters <= static_cast<int>(parameters_.size()),
           "a block reads a parameter that was not supplied");
    machine_.set_parameters(parameters_.data());
  }

  StageShape shape() const override { return code_.shape(); }
  void reserve(int workers) override { machine_.reserve(workers); }
  std::vector<int> sites() const override { return code_.program().sites; }

  void set_parameters(const double* parameters) override {
    std::copy_n(parameters, parameters_.size(), parameters_.begin());
    machine_.set_parameters(parameters_.data());
  }

  void prepare(const double* step_inputs, Noise noise) override {
    step_inputs_ = step_inputs;
    noise_ = noise;
    machine_.set_step_inputs(step_inputs);
  }

  void run(int worker, Span span, Columns in, Columns out) const override {
    machine_.run(worker, span, noise_, in, out);
  }

  [[noreturn]] void fail(Span span, Columns in, int i) const override {
    const int states = code_.program().reads.states;
    std::vector<double> state(states);
    for (int j = 0; j < states; ++j) state[j] = in[j][i];
    const Sources sources{parameters_.data(), step_inputs_, state.data()};
    const int particle = span.first + i;
    throw Fault(code_.name(),
                trace(code_.graph(), code_.outputs(), kernels_, sources, noise_, particle));
  }

 private:
  const CompiledCode& code_;
  const Kernels& kernels_;
  std::vector<double> parameters_;
  Machine machine_;
  const double* step_inputs_ = nullptr;
  Noise noise_;
};

}  // namespace

bool draws(const Program& program) {
  return std::any_of(program.per_particle.begin(), program.per_particle.end(),
                     [](const Instruction& instruction) { return is_random(instruction.op); });
}

CompiledCode::CompiledCode(std::string name, std::shared_ptr<const Graph> graph,
                           std::vector<NodeId> outputs)
    : name_(std::move(name)),
      graph_(std::move(graph)),
      outputs_(std::move(outputs)),
      program_(lower(*graph_, outputs_)),
      noiseless_(!draws(program_)) {}

StageShape CompiledCode::shape() const {
  return {program_.reads, program_.outputs, program_.cost, program_.thread_safe, false, noiseless_};
}

std::unique_ptr<Stage> CompiledCode::load(std::vector<double> parameters,
                                          const Kernels& kernels) const {
  return std::make_unique<CompiledStage>(*this, std::move(parameters), kernels);
}

SharedCode CompiledCode::derived(const std::string& key, const Rewrite& rewrite) const {
  const std::lock_guard<std::mutex> lock(derived_mutex_);
  SharedCode& code = derived_[key];
  if (!code) {
    auto copy = std::make_shared<Graph>(*graph_);
    std::vector<NodeId> outputs = rewrite(*copy);
    code = std::make_shared<CompiledCode>(name_, std::move(copy), std::move(outputs));
  }
  return code;
}

}  // namespace reckon

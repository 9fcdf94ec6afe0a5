#include "graph/machine.h"

#include <algorithm>
#include <utility>

namespace reckon {
namespace {

// `spaces` is indexed by Space.
void execute(const std::vector<Instruction>& code, const Columns (&spaces)[4], Span span,
             const Kernels& kernels, const Noise& noise) {
  const auto address = [&](Slot slot) { return spaces[static_cast<int>(slot.space)][slot.index]; };
  Call call{nullptr, {}, span.count, 0, {}, span.first};
  for (const Instruction& instruction : code) {
    call.out = address(instruction.out);
    call.tag = instruction.tag;
    for (int i = 0; i < info(instruction.op).arity; ++i) {
      const Slot slot = instruction.in[i];
      call.in[i] = {address(slot), slot.space == Space::shared ? 0 : kLanes};
    }
    noise.execute(kernels, instruction.op, call);
  }
}

}  // namespace

Machine::Machine(const Program& program, const Kernels& kernels)
    : program_(program),
      kernels_(kernels),
      shared_(static_cast<std::size_t>(program_.shared_slots) * kLanes) {
  reserve(1);
}

void Machine::reserve(int workers) {
  while (static_cast<int>(temporaries_.size()) < workers) {
    temporaries_.emplace_back(kBlock, program_.temporaries);
  }
}

void Machine::set_parameters(const double* parameters) { run_shared(program_.per_run, parameters); }

void Machine::set_step_inputs(const double* step_inputs) {
  run_shared(program_.per_step, step_inputs);
}

void Machine::run_shared(const Section& section, const double* values) {
  const Columns shared{shared_.data(), kLanes};
  for (const Load& load : section.loads) {
    const double value = load.source == Op::constant ? load.value : values[load.index];
    std::fill_n(shared[load.slot], kLanes, value);
  }
  execute(section.code, {shared, {}, {}, {}}, {0, kLanes}, kernels_, {});
}

void Machine::run(int worker, Span span, const Noise& noise, Columns in, Columns out) const {
  for (int done = 0; done < span.count; done += kBlock) {
    const Span block{span.first + done, padded(std::min(kBlock, span.count - done))};
    execute(program_.per_particle,
            {{shared_.data(), kLanes}, in.from(done), temporaries_[worker].view(), out.from(done)},
            block, kernels_, noise);
  }
}

}  // namespace reckon

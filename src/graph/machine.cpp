#include "graph/machine.h"

#include <algorithm>
#include <cmath>

#include "core/accumulator_code.h"

namespace reckon {
namespace {

// Temporaries this much longer than a tile do not all fall in the same sets of the cache.
constexpr int kStagger = 2 * kGroup;

// The particles that go through the whole program together.
int tile_for(const Program& program) {
  // Half a block keeps more of a large program in cache. Smaller tiles were slower on trial, as
  // they pay more often to find their operands.
  constexpr int kManyArrays = 128;
  const int arrays = program.temporaries + program.reads.states + program.outputs;
  return arrays > kManyArrays ? kBlock / 2 : kBlock;
}

}  // namespace

// One run of some code over one tile of particles.
class Machine::Pass {
 public:
  Pass(const Machine& machine, int worker, Span span, const Noise& noise, Columns in, Columns out)
      : kernels_(machine.kernels_),
        terms_(machine.program_.terms),
        workspace_(machine.workspaces_[worker]),
        noise_(noise),
        spaces_{{machine.shared_.data(), kLanes}, in, workspace_.temporaries.view(), out},
        call_{nullptr, {}, span.count, 0, {}, span.first} {}

  void run(const std::vector<Instruction>& code) {
    for (const Instruction& instruction : code) {
      if (instruction.form == Form::survey) {
        survey(instruction);
      } else if (!workspace_.open[instruction.guard] && !is_watched(instruction)) {
        continue;
      } else if (instruction.form == Form::terms) {
        accumulate(instruction);
      } else if (instruction.form == Form::branch) {
        branch(instruction);
      } else {
        operate(instruction);
      }
    }
  }

 private:
  double* address(Slot slot) const { return spaces_[static_cast<int>(slot.space)][slot.index]; }
  Operand operand(Slot slot) const {
    return {address(slot), slot.space == Space::shared ? 0 : kLanes};
  }

  // A source of noise may keep what it gives, so it is asked even for numbers that go unused.
  bool is_watched(const Instruction& instruction) const {
    return noise_.source != nullptr && info(instruction.op).kind == OpKind::noise;
  }

  void operate(const Instruction& instruction) {
    call_.out = address(instruction.out);
    call_.tag = instruction.tag;
    for (int i = 0; i < info(instruction.op).arity; ++i) call_.in[i] = operand(instruction.in[i]);
    noise_.execute(kernels_, instruction.op, call_);
  }

  void accumulate(const Instruction& instruction) const {
    const SlotTerm* from = &terms_[instruction.tag];
    for (AccumulatorTerm* to = workspace_.terms.data();; ++from, ++to) {
      *to = {from->code, address(from->a), address(from->b)};
      if (from->code == term_code(Action::finish, Sharing::none)) break;
    }
    kernels_.accumulate(workspace_.terms.data(), call_.count);
  }

  void survey(const Instruction& instruction) const {
    Outcomes found{false, false};
    if (workspace_.open[instruction.guard]) {
      const Operand test = operand(instruction.in[0]);
      const double size = std::abs(*test.data);
      found = test.step == 0 ? Outcomes{!(size <= 0), !(size > 0)}
                             : kernels_.survey(test.data, call_.count);
    }
    workspace_.open[guard_of(instruction.tag, true)] = found.some_true;
    workspace_.open[guard_of(instruction.tag, false)] = found.some_false;
  }

  void branch(const Instruction& instruction) {
    const bool some_true = workspace_.open[guard_of(instruction.tag, true)];
    if (some_true && workspace_.open[guard_of(instruction.tag, false)]) return operate(instruction);
    call_.out = address(instruction.out);
    call_.in[0] = operand(instruction.in[some_true ? 1 : 2]);
    if (call_.in[0].data != call_.out) kernels_.op(Op::copy)(call_);
  }

  const Kernels& kernels_;
  const std::vector<SlotTerm>& terms_;
  const Workspace& workspace_;
  const Noise& noise_;
  const Columns spaces_[4];  // indexed by Space
  Call call_;
};

Machine::Machine(const Program& program, const Kernels& kernels)
    : program_(program),
      kernels_(kernels),
      shared_(static_cast<std::size_t>(program_.shared_slots) * kLanes),
      tile_(tile_for(program)) {
  reserve(1);
}

void Machine::reserve(int workers) {
  while (static_cast<int>(workspaces_.size()) < workers) {
    workspaces_.push_back({Table(tile_ + kStagger, program_.temporaries),
                           Buffer<AccumulatorTerm>(program_.longest_run),
                           Buffer<bool>(guard_of(program_.surveys, true))});
    workspaces_.back().open[kUnguarded] = true;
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
  Pass(*this, 0, {0, kLanes}, {}, {}, {}).run(section.code);
}

void Machine::run(int worker, Span span, const Noise& noise, Columns in, Columns out) const {
  for (int done = 0; done < span.count; done += tile_) {
    const Span tile{span.first + done, padded(std::min(tile_, span.count - done))};
    Pass(*this, worker, tile, noise, in.from(done), out.from(done)).run(program_.per_particle);
  }
}

}  // namespace reckon

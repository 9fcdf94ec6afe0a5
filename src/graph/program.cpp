// The second half of lowering: each stored value gets a slot, and terms are joined into runs.
#include "graph/program.h"

#include <algorithm>

#include "core/tails.h"
#include "graph/sequence.h"

namespace reckon {
namespace {

// A run of terms ends at the first store beyond this length. Longer ones read more arrays at once
// than a processor can prefetch.
constexpr int kRunLength = 48;

double cost_of(Op op, int tag = 0) {
  if (info(op).kind == OpKind::sampler) return 50;
  if (info(op).kind == OpKind::tail) return tag == 0 ? 100 : 500;  // 0 is the normal family
  // The operations up to sqrt take a few instructions, and the others a series.
  return info(op).kind == OpKind::vector && op <= Op::sqrt ? 1.5 : 15;
}

class SlotPool {
 public:
  int fresh() { return size_++; }
  // The slot that was released last, which is the likeliest to be in cache.
  int take() {
    if (free_.empty()) return fresh();
    const int slot = free_.back();
    free_.pop_back();
    return slot;
  }
  void release(int slot) { free_.push_back(slot); }
  int size() const { return size_; }

 private:
  std::vector<int> free_;
  int size_ = 0;
};

class Lowering {
 public:
  Lowering(const Graph& graph, const std::vector<NodeId>& outputs)
      : graph_(graph),
        outputs_(outputs),
        sequence_(put_in_sequence(graph, outputs)),
        facts_(graph.size()) {}

  Program run() {
    program_.outputs = static_cast<int>(outputs_.size());
    program_.surveys = sequence_.surveys;
    find_last_readers();
    find_output_columns();
    for (const NodeId id : sequence_.live) note(graph_[id], facts_[id]);
    for (const Statement& statement : sequence_.statements) emit(statement);
    copy_other_outputs();
    end_run();
    std::sort(program_.sites.begin(), program_.sites.end());
    program_.shared_slots = shared_.size();
    program_.temporaries = temporaries_.size();
    return std::move(program_);
  }

 private:
  struct Facts {
    Slot slot{};
    const Statement* last_reader = nullptr;
    int column = -1;    // the output in which it is computed
    bool kept = false;  // an output, or read by a later section, so its slot is never reused
  };

  void find_last_readers() {
    for (const Statement& statement : sequence_.statements) {
      for (int i = 0; i < statement.arity; ++i) {
        const NodeId operand = statement.operands[i];
        facts_[operand].last_reader = &statement;
        facts_[operand].kept |= section_of(graph_[operand]) != statement.section;
      }
    }
  }

  // A branch whose result takes the place of one side has nothing to do when all particles take
  // that side. So an output's column is handed back through the branches that lead to it.
  void find_output_columns() {
    for (int i = 0; i < program_.outputs; ++i) {
      facts_[outputs_[i]].column = i;
      facts_[outputs_[i]].kept = true;
    }
    const std::vector<Statement>& all = sequence_.statements;
    for (auto branch = all.rbegin(); branch != all.rend(); ++branch) {
      if (branch->form != Form::branch) continue;
      for (const NodeId side : {branch->operands[2], branch->operands[1]}) {
        Facts& facts = facts_[side];
        if (facts.kept || facts.last_reader != &*branch || graph_[side].op == Op::state) continue;
        facts.column = facts_[branch->result].column;
        break;
      }
    }
  }

  void note(const Node& node, Facts& facts) {
    const OpKind kind = info(node.op).kind;
    if (kind == OpKind::source) return place_source(node, facts);
    if (node.level != Level::particle) return;
    program_.cost += cost_of(node.op, node.tag);
    if (kind == OpKind::noise) program_.sites.push_back(node.tag);
    if (kind == OpKind::tail) program_.thread_safe &= tail_functions()[node.tag].thread_safe;
  }

  void place_source(const Node& node, Facts& facts) {
    SourceCounts& reads = program_.reads;
    if (node.op == Op::state) {
      reads.states = std::max(reads.states, node.tag + 1);
      facts.slot = {Space::state, node.tag};
      return;
    }
    if (node.op == Op::parameter) reads.parameters = std::max(reads.parameters, node.tag + 1);
    if (node.op == Op::step_input) reads.step_inputs = std::max(reads.step_inputs, node.tag + 1);
    facts.slot = {Space::shared, shared_.fresh()};
    Section& section = node.level == Level::step ? program_.per_step : program_.per_run;
    section.loads.push_back({node.op, node.tag, node.value, facts.slot.index});
  }

  void release_operands(const Statement& statement) {
    for (int i = 0; i < statement.arity; ++i) {
      Facts& operand = facts_[statement.operands[i]];
      if (operand.last_reader != &statement || operand.kept) continue;
      operand.last_reader = nullptr;
      if (operand.slot.space == Space::shared) shared_.release(operand.slot.index);
      if (operand.slot.space == Space::temporary) temporaries_.release(operand.slot.index);
    }
  }

  Slot place(NodeId id) {
    Facts& facts = facts_[id];
    if (graph_[id].level != Level::particle) return facts.slot = {Space::shared, shared_.take()};
    if (facts.column >= 0) return facts.slot = {Space::output, facts.column};
    return facts.slot = {Space::temporary, temporaries_.take()};
  }

  std::vector<Instruction>& code_of(Level section) {
    if (section == Level::particle) return program_.per_particle;
    return section == Level::step ? program_.per_step.code : program_.per_run.code;
  }

  void emit(const Statement& statement) {
    std::array<Slot, kMaxOperands> in{};
    for (int i = 0; i < statement.arity; ++i) in[i] = facts_[statement.operands[i]].slot;
    if (statement.form == Form::terms) {
      release_operands(statement);
      if (statement.action == Action::store) in[0] = place(statement.result);
      return add_term(statement.section, statement.guard, statement.action, in[0], in[1]);
    }
    end_run();
    Instruction instruction{statement.form, Op::select, statement.survey, statement.guard, {}, in};
    if (statement.form == Form::operation) {
      instruction.op = graph_[statement.result].op;
      instruction.tag = graph_[statement.result].tag;
    }
    // Only a sampler reads its operands after it has begun to write.
    const bool is_sampler = info(instruction.op).kind == OpKind::sampler;
    if (!is_sampler) release_operands(statement);
    if (statement.result != kNoNode) instruction.out = place(statement.result);
    if (is_sampler) release_operands(statement);
    code_of(statement.section).push_back(instruction);
  }

  void add_term(Level section, int guard, Action action, Slot a, Slot b) {
    const bool is_new_formula = action == Action::load || action == Action::load_product;
    const bool fits = run_length_ > 0 && section == run_section_ &&
                      guard == code_of(section).back().guard &&
                      !(is_new_formula && run_length_ >= kRunLength);
    if (!fits) {
      end_run();
      const auto first = static_cast<std::int32_t>(program_.terms.size());
      code_of(section).push_back({Form::terms, {}, first, guard, {}, {}});
      run_section_ = section;
    }
    Sharing sharing = Sharing::none;
    if (section == Level::particle) {
      if (arity(action) > 0 && a.space == Space::shared) sharing = Sharing::first;
      if (arity(action) > 1 && b.space == Space::shared) sharing = Sharing::second;
    }
    program_.terms.push_back({term_code(action, sharing), a, b});
    ++run_length_;
  }

  void end_run() {
    if (run_length_ == 0) return;
    program_.terms.push_back({term_code(Action::finish, Sharing::none), {}, {}});
    program_.longest_run = std::max(program_.longest_run, run_length_ + 1);
    run_length_ = 0;
  }

  // Those that are states, shared by all particles, or the same as another.
  void copy_other_outputs() {
    for (int i = 0; i < program_.outputs; ++i) {
      const Slot from = facts_[outputs_[i]].slot;
      if (from.space == Space::output && from.index == i) continue;
      add_term(Level::particle, kUnguarded, Action::load, from, {});
      add_term(Level::particle, kUnguarded, Action::store, {Space::output, i}, {});
      program_.cost += cost_of(Op::copy);
    }
  }

  const Graph& graph_;
  const std::vector<NodeId>& outputs_;
  Sequence sequence_;
  std::vector<Facts> facts_;
  SlotPool shared_;
  SlotPool temporaries_;
  Level run_section_ = Level::run;
  int run_length_ = 0;
  Program program_;
};

}  // namespace

Program lower(const Graph& graph, const std::vector<NodeId>& outputs) {
  return Lowering(graph, outputs).run();
}

}  // namespace reckon

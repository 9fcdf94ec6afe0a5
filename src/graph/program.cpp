#include "graph/program.h"

#include <algorithm>

#include "core/tails.h"

namespace reckon {
namespace {

double cost_of(Op op) {
  if (op == Op::table_entry) return 10;
  switch (info(op).kind) {
    case OpKind::noise:
      return 10;
    case OpKind::sampler:
      return 50;
    case OpKind::scalar:
      return 100;
    case OpKind::tail:
      return 500;
    default:
      return 2;
  }
}

// Constants that are left unfolded run with the parameters.
Level section_of(const Node& node) { return std::max(node.level, Level::run); }

class SlotPool {
 public:
  int fresh() { return size_++; }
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
      : graph_(graph), outputs_(outputs), live_(graph.ancestry(outputs)), facts_(graph.size()) {}

  Program run() {
    count_uses();
    for (const Level level : {Level::run, Level::step, Level::particle}) {
      for (const NodeId id : live_) {
        if (section_of(graph_[id]) == level && !facts_[id].fused) emit(id);
      }
    }
    program_.outputs = static_cast<int>(outputs_.size());
    for (int i = 0; i < program_.outputs; ++i) {
      const Slot from = facts_[outputs_[i]].slot;
      if (from.space == Space::output && from.index == i) continue;
      program_.per_particle.push_back({Op::copy, 0, {Space::output, i}, {from}});
    }
    for (const Instruction& instruction : program_.per_particle) {
      program_.cost += cost_of(instruction.op);
      if (info(instruction.op).kind == OpKind::noise) program_.sites.push_back(instruction.tag);
    }
    std::sort(program_.sites.begin(), program_.sites.end());
    program_.shared_slots = shared_.size();
    program_.temporaries = temporaries_.size();
    return std::move(program_);
  }

 private:
  struct Facts {
    Slot slot{};
    int uses = 0;
    int output = -1;
    bool kept = false;   // read by a later section, so its slot is never reused
    bool fused = false;  // a product that its one user computes
  };

  void count_uses() {
    for (std::size_t i = 0; i < outputs_.size(); ++i) {
      facts_[outputs_[i]].output = static_cast<int>(i);
      facts_[outputs_[i]].kept = true;
    }
    for (const NodeId id : live_) {
      const Node& node = graph_[id];
      for (int i = 0; i < node.arity(); ++i) {
        Facts& operand = facts_[node.operands[i]];
        ++operand.uses;
        operand.kept |= section_of(graph_[node.operands[i]]) != section_of(node);
      }
    }
    for (const NodeId id : live_) {
      if (graph_[id].op != Op::add) continue;
      for (const NodeId term : {graph_[id].operands[1], graph_[id].operands[0]}) {
        Facts& product = facts_[term];
        product.fused = graph_[term].op == Op::multiply && product.uses == 1 && !product.kept;
        if (product.fused) break;
      }
    }
  }

  Node with_fused_product(const Node& node) const {
    if (node.op != Op::add) return node;
    for (int side = 0; side < 2; ++side) {
      if (!facts_[node.operands[side]].fused) continue;
      const Operands& factors = graph_[node.operands[side]].operands;
      return {
          Op::multiply_add, node.level, 0, {factors[0], factors[1], node.operands[1 - side]}, 0};
    }
    return node;
  }

  Section& shared_section(const Node& node) {
    return node.level == Level::step ? program_.per_step : program_.per_run;
  }

  void emit_source(const Node& node, Facts& facts) {
    SourceCounts& reads = program_.reads;
    if (node.op == Op::state) {
      reads.states = std::max(reads.states, node.tag + 1);
      facts.slot = {Space::state, node.tag};
      return;
    }
    if (node.op == Op::parameter) reads.parameters = std::max(reads.parameters, node.tag + 1);
    if (node.op == Op::step_input) reads.step_inputs = std::max(reads.step_inputs, node.tag + 1);
    // Loads come before their section's code, so no earlier instruction may have used the slot.
    facts.slot = {Space::shared, shared_.fresh()};
    shared_section(node).loads.push_back({node.op, node.tag, node.value, facts.slot.index});
  }

  void release_operands(const Node& node) {
    for (int i = 0; i < node.arity(); ++i) {
      Facts& operand = facts_[node.operands[i]];
      if (--operand.uses > 0 || operand.kept) continue;
      if (operand.slot.space == Space::shared) shared_.release(operand.slot.index);
      if (operand.slot.space == Space::temporary) temporaries_.release(operand.slot.index);
    }
  }

  Slot place(const Node& node, const Facts& facts) {
    if (node.level != Level::particle) return {Space::shared, shared_.take()};
    if (facts.output >= 0) return {Space::output, facts.output};
    return {Space::temporary, temporaries_.take()};
  }

  void emit(NodeId id) {
    const Node node = with_fused_product(graph_[id]);
    Facts& facts = facts_[id];
    const OpKind kind = info(node.op).kind;
    if (kind == OpKind::source) return emit_source(node, facts);
    Instruction instruction{node.op, node.tag, {}, {}};
    for (int i = 0; i < node.arity(); ++i) instruction.in[i] = facts_[node.operands[i]].slot;
    // Only a sampler reads its operands after it has begun to write.
    if (kind != OpKind::sampler) release_operands(node);
    instruction.out = facts.slot = place(node, facts);
    if (kind == OpKind::sampler) release_operands(node);
    if (node.level != Level::particle) return shared_section(node).code.push_back(instruction);
    program_.per_particle.push_back(instruction);
    if (kind == OpKind::tail && !tail_functions()[node.tag].thread_safe)
      program_.thread_safe = false;
  }

  const Graph& graph_;
  const std::vector<NodeId>& outputs_;
  std::vector<NodeId> live_;
  std::vector<Facts> facts_;
  SlotPool shared_;
  SlotPool temporaries_;
  Program program_;
};

}  // namespace

Program lower(const Graph& graph, const std::vector<NodeId>& outputs) {
  return Lowering(graph, outputs).run();
}

}  // namespace reckon

#include "model/flow_system.h"

#include <algorithm>

#include "core/errors.h"

namespace reckon {

void FlowSystem::check() const {
  const int count = static_cast<int>(variables.size());
  ensure(count > 0 && starts.size() == variables.size() && rates.size() == variables.size(),
         "a flow's variables do not match");
  ensure(amounts.size() == changes.size(), "a flow's changes do not match");
  for (const Change change : changes) {
    ensure(change.event >= 0 && change.event < static_cast<int>(hazards.size()), "no such event");
    ensure(change.variable > 0 && change.variable < count, "no such variable");
  }
  const auto check_kind = [&](const std::vector<NodeId>& nodes, Op op) {
    for (const NodeId id : nodes) {
      graph->check(id);
      ensure((*graph)[id].op == op, "a flow's variable or slope is not a source");
    }
  };
  check_kind(variables, Op::state);
  check_kind(slopes, Op::step_input);
  ensure(relative_tolerance > 0 && absolute_tolerance > 0, "a tolerance is not positive");
}

bool FlowSystem::has_steady_inputs(const double* step_inputs) const {
  const auto is_flat = [&](NodeId id) { return step_inputs[(*graph)[id].tag] == 0; };
  return std::all_of(slopes.begin(), slopes.end(), is_flat);
}

std::vector<NodeId> FlowSystem::ancestry() const {
  std::vector<NodeId> roots{duration};
  for (const auto* nodes : {&starts, &rates, &hazards, &amounts, &outputs, &slopes, &checks}) {
    roots.insert(roots.end(), nodes->begin(), nodes->end());
  }
  return graph->ancestry(roots);
}

SourceCounts FlowSystem::reads() const {
  const std::vector<bool> is_variable = graph->influence(variables, false);
  SourceCounts counts;
  for (const NodeId id : ancestry()) {
    const Node& node = (*graph)[id];
    const int needed = node.tag + 1;
    if (node.op == Op::parameter) counts.parameters = std::max(counts.parameters, needed);
    if (node.op == Op::step_input) counts.step_inputs = std::max(counts.step_inputs, needed);
    if (node.op == Op::state && !is_variable[id]) counts.states = std::max(counts.states, needed);
  }
  return counts;
}

FlowSystem FlowSystem::with_replaced(const std::shared_ptr<Graph>& copy,
                                     const std::unordered_map<NodeId, NodeId>& replaced) const {
  FlowSystem other = *this;
  other.graph = copy;
  for (auto* nodes : {&other.starts, &other.rates, &other.hazards, &other.amounts, &other.outputs,
                      &other.checks}) {
    *nodes = copy->import(*copy, *nodes, replaced);
  }
  return other;
}

}  // namespace reckon

#include "model/flow_structure.h"

#include <algorithm>

namespace reckon {

std::vector<NodeId> joined(std::vector<NodeId> first, const std::vector<NodeId>& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

std::vector<NodeId> find_held(const FlowSystem& system) {
  const Graph& graph = *system.graph;
  const std::vector<NodeId> rates = joined(system.rates, system.hazards);
  const std::vector<NodeId> of_rates = graph.ancestry(rates);
  const std::vector<NodeId> roots = joined(rates, system.amounts);
  const std::vector<NodeId> all = graph.ancestry(roots);

  std::vector<NodeId> changing = system.variables;
  for (const NodeId id : all) {
    const bool is_shared_with_rates = std::binary_search(of_rates.begin(), of_rates.end(), id);
    if (is_random(graph[id].op) && !is_shared_with_rates) changing.push_back(id);
  }
  const std::vector<bool> changes = graph.influence(changing, false);

  std::vector<NodeId> held = roots;
  for (const NodeId id : all) {
    const Node& node = graph[id];
    if (!changes[id]) continue;
    held.insert(held.end(), node.operands.begin(), node.operands.begin() + node.arity());
  }
  const auto is_not_held = [&](NodeId id) {
    return changes[id] || graph[id].level != Level::particle;
  };
  held.erase(std::remove_if(held.begin(), held.end(), is_not_held), held.end());
  std::sort(held.begin(), held.end());
  held.erase(std::unique(held.begin(), held.end()), held.end());
  return held;
}

bool moves_only_by_events(const FlowSystem& system) {
  const Graph& graph = *system.graph;
  const auto moves = [&](NodeId id) {
    return graph[id].op != Op::constant || graph[id].value != 0;
  };
  return !system.hazards.empty() &&
         std::none_of(system.rates.begin() + 1, system.rates.end(), moves);
}

bool has_timed_hazards(const FlowSystem& system) {
  const std::vector<bool> timed = system.graph->influence({system.variables[0]}, false);
  const auto is_timed = [&](NodeId id) { return timed[id]; };
  return std::any_of(system.hazards.begin(), system.hazards.end(), is_timed);
}

std::vector<NodeId> find_switches(const FlowSystem& system) {
  const Graph& graph = *system.graph;
  const std::vector<bool> timed = graph.influence({system.variables[0]}, false);
  const std::vector<bool> moving =
      graph.influence({system.variables.begin() + 1, system.variables.end()}, false);
  std::vector<NodeId> switches;
  for (const NodeId id : graph.ancestry(joined(system.rates, system.hazards))) {
    const Op op = graph[id].op;
    const bool jumps = op == Op::less || op == Op::less_equal || op == Op::floor ||
                       op == Op::round || op == Op::sign || op == Op::modulo;
    if (jumps && timed[id] && !moving[id]) switches.push_back(id);
  }
  return switches;
}

}  // namespace reckon

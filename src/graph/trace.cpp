#include "graph/trace.h"

#include <algorithm>
#include <cmath>

#include "core/constants.h"

namespace reckon {
namespace {

double source_value(const Node& node, const Sources& sources) {
  switch (node.op) {
    case Op::parameter:
      return sources.parameters[node.tag];
    case Op::step_input:
      return sources.step_inputs[node.tag];
    case Op::state:
      return sources.state[node.tag];
    default:
      return node.value;
  }
}

// Whether operand `i` had a part in the node's value.
bool is_read(const Node& node, int i, const std::vector<double>& values) {
  if (i == 0 || (node.op != Op::select && node.op != Op::require)) return true;
  const double test = values[node.operands[0]];
  return !std::isnan(test) && i == (test != 0 ? 1 : 2);
}

NodeId find_origin(const Graph& graph, const std::vector<NodeId>& outputs,
                   const std::vector<double>& values) {
  std::vector<bool> guilty(graph.size());
  for (const NodeId output : outputs) guilty[output] = std::isnan(values[output]);
  NodeId origin = outputs.front();
  for (NodeId id = graph.size() - 1; id >= 0; --id) {
    if (!guilty[id]) continue;
    origin = id;
    const Node& node = graph[id];
    for (int i = 0; i < node.arity(); ++i) {
      const NodeId operand = node.operands[i];
      if (std::isnan(values[operand]) && is_read(node, i, values)) guilty[operand] = true;
    }
  }
  return origin;
}

}  // namespace

Trace trace(const Graph& graph, const std::vector<NodeId>& outputs, const Kernels& kernels,
            const Sources& sources, const Noise& noise, int particle) {
  std::vector<double> values(graph.size(), kNaN);
  const int lane = particle % kGroup;
  for (const NodeId id : graph.ancestry(outputs)) {
    const Node& node = graph[id];
    if (info(node.op).kind == OpKind::source) {
      values[id] = source_value(node, sources);
      continue;
    }
    double lanes[kMaxOperands + 1][kGroup];
    Call call{lanes[kMaxOperands], {}, kGroup, node.tag, {}, particle - lane};
    for (int i = 0; i < node.arity(); ++i) {
      std::fill_n(lanes[i], kGroup, values[node.operands[i]]);
      call.in[i] = {lanes[i], 0};
    }
    noise.execute(kernels, node.op, call);
    values[id] = call.out[lane];
  }
  return {find_origin(graph, outputs, values), values};
}

}  // namespace reckon

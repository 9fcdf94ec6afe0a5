#include "graph/graph.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <queue>
#include <utility>

#include "core/constants.h"
#include "core/errors.h"
#include "core/kernels.h"
#include "core/tails.h"

namespace reckon {
namespace {

Level own_level(Op op) {
  if (op == Op::step_input) return Level::step;
  return op == Op::state || is_random(op) ? Level::particle : Level::constant;
}

bool is_power_of_two(double x) {
  int exponent = 0;
  return std::isnormal(x) && std::isnormal(1 / x) && std::frexp(x, &exponent) == 0.5;
}

}  // namespace

double evaluate(const Node& node, const double* operands) {
  double lanes[kMaxOperands + 1][kLanes];
  Call call{lanes[kMaxOperands], {}, kLanes, node.tag, {}, 0};
  for (int i = 0; i < node.arity(); ++i) {
    std::fill_n(lanes[i], kLanes, operands[i]);
    call.in[i] = {lanes[i], 0};
  }
  find_kernels("portable")->op(node.op)(call);
  return call.out[0];
}

std::size_t Graph::KeyHash::operator()(const Key& key) const {
  std::uint64_t hash = 0;
  for (const std::int32_t part : key) hash = (hash + static_cast<std::uint32_t>(part)) * kWeyl;
  return mix(hash);
}

void Graph::check(NodeId id) const { ensure(id >= 0 && id < size(), "a node does not exist"); }

NodeId Graph::intern(const Key& key, const Node& node) {
  const auto [entry, is_new] = index_.try_emplace(key, size());
  if (is_new) nodes_.push_back(node);
  return entry->second;
}

NodeId Graph::constant(double value) {
  Key key{static_cast<std::int32_t>(Op::constant)};
  std::memcpy(&key[1], &value, sizeof value);
  return intern(key, {Op::constant, Level::constant, 0, {}, value});
}

NodeId Graph::parameter(int index, double value) {
  ensure(index >= 0 && index < kMaxTag, "a parameter's index is out of range");
  return intern({static_cast<std::int32_t>(Op::parameter), index},
                {Op::parameter, Level::run, index, {}, value});
}

int Graph::keep(SharedTable table) {
  const int tag = table->tag;
  tables_[tag] = std::move(table);
  return tag;
}

NodeId Graph::add(Op op, Operands operands, int tag) {
  ensure(op != Op::constant && op != Op::parameter, "a constant or parameter needs a value");
  const int tags =
      info(op).kind == OpKind::tail ? static_cast<int>(tail_functions().size()) : kMaxTag;
  ensure(tag >= 0 && tag < tags, "a node's tag is out of range");
  if (op == Op::table_entry) keep(find_table(tag));
  Node node{op, own_level(op), tag, {}, kNaN};
  for (int i = 0; i < node.arity(); ++i) {
    check(operands[i]);
    node.operands[i] = operands[i];
    node.level = std::max(node.level, nodes_[operands[i]].level);
  }
  if (const auto simpler = simplify(op, node.operands)) return *simpler;
  if (node.level <= Level::run) node.value = fold(node);
  // A NaN stays unfolded, so that it can be traced to its line.
  if (node.level == Level::constant && !std::isnan(node.value)) return constant(node.value);
  Key key{static_cast<std::int32_t>(op), tag};
  std::copy(node.operands.begin(), node.operands.end(), key.begin() + 2);
  return intern(key, node);
}

std::vector<NodeId> Graph::import(const Graph& other, const std::vector<NodeId>& outputs,
                                  std::unordered_map<NodeId, NodeId> replaced) {
  for (const NodeId id : other.ancestry(outputs)) {
    if (replaced.count(id) > 0) continue;
    Node node = other[id];  // a copy, as `other` may be this graph
    for (int i = 0; i < node.arity(); ++i) node.operands[i] = replaced[node.operands[i]];
    replaced[id] = node.op == Op::constant    ? constant(node.value)
                   : node.op == Op::parameter ? parameter(node.tag, node.value)
                                              : add(node.op, node.operands, node.tag);
  }
  std::vector<NodeId> copies;
  copies.reserve(outputs.size());
  for (const NodeId id : outputs) {
    check(replaced[id]);
    copies.push_back(replaced[id]);
  }
  return copies;
}

std::optional<double> Graph::constant_value(NodeId id) const {
  if (nodes_[id].op != Op::constant) return std::nullopt;
  return nodes_[id].value;
}

// Only rewrites that keep NaN and infinities as they are.
std::optional<NodeId> Graph::simplify(Op op, const Operands& operands) {
  if (info(op).arity < 2) return std::nullopt;
  const NodeId a = operands[0];
  const NodeId b = operands[1];
  const std::optional<double> first = constant_value(a);
  const std::optional<double> second = constant_value(b);
  const bool decided = first && !std::isnan(*first);
  switch (op) {
    case Op::add:
      if (first == 0.0) return b;
      [[fallthrough]];
    case Op::subtract:
      if (second == 0.0) return a;
      break;
    case Op::multiply:
      if (first == 1.0) return b;
      if (second == 1.0) return a;
      break;
    case Op::chain:
      if (first == 0.0 || second == 0.0) return constant(0);
      if (first == 1.0) return b;
      if (second == 1.0) return a;
      break;
    case Op::divide:
      if (second && is_power_of_two(*second)) return add(Op::multiply, {a, constant(1 / *second)});
      break;
    case Op::power:
      if (second == 1.0) return a;
      if (second == 2.0) return add(Op::multiply, {a, a});
      if (second == 3.0) return add(Op::multiply, {add(Op::multiply, {a, a}), a});
      break;
    case Op::logical_and:
      if (first == 0.0 || second == 0.0) return constant(0);
      break;
    case Op::select:
      if (decided) return *first != 0 ? b : operands[2];
      break;
    case Op::require:
      if (decided && *first != 0) return b;
      break;
    default:
      break;
  }
  return std::nullopt;
}

double Graph::fold(const Node& node) const {
  double operands[kMaxOperands] = {};
  for (int i = 0; i < node.arity(); ++i) operands[i] = nodes_[node.operands[i]].value;
  return evaluate(node, operands);
}

std::vector<NodeId> Graph::ancestry(const std::vector<NodeId>& roots) const {
  for (const NodeId root : roots) check(root);
  // Taking the latest node first meets all copies of it in a row, at a cost that does not grow
  // with the rest of the graph.
  std::priority_queue<NodeId> waiting(roots.begin(), roots.end());
  std::vector<NodeId> found;
  while (!waiting.empty()) {
    const NodeId id = waiting.top();
    waiting.pop();
    if (!found.empty() && found.back() == id) continue;
    found.push_back(id);
    for (int i = 0; i < nodes_[id].arity(); ++i) waiting.push(nodes_[id].operands[i]);
  }
  std::reverse(found.begin(), found.end());
  return found;
}

std::vector<bool> Graph::influence(const std::vector<NodeId>& seeds, bool or_random) const {
  std::vector<bool> reached(nodes_.size());
  for (const NodeId seed : seeds) {
    check(seed);
    reached[seed] = true;
  }
  for (NodeId id = 0; id < size(); ++id) {
    const Node& node = nodes_[id];
    bool found = reached[id] || (or_random && is_random(node.op));
    for (int i = 0; i < node.arity(); ++i) found = found || reached[node.operands[i]];
    reached[id] = found;
  }
  return reached;
}

}  // namespace reckon

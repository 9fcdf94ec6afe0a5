// The expression graph of one block. Equal subexpressions share a node, constants are folded, and
// every operand comes before its users.
#ifndef RECKON_GRAPH_GRAPH_H
#define RECKON_GRAPH_GRAPH_H

#include <array>
#include <cstdint>
#include <optional>
#include <unordered_map>
#include <vector>

#include "core/lookup_table.h"
#include "core/ops.h"

namespace reckon {

using NodeId = std::int32_t;
using Operands = std::array<NodeId, kMaxOperands>;

// How often a node's value changes.
enum class Level : std::uint8_t { constant, run, step, particle };

struct Node {
  Op op;
  Level level;
  std::int32_t tag;
  Operands operands;
  double value;  // up to Level::run, at the parameters that the graph was built with

  int arity() const { return info(op).arity; }
};

// The value of a node that is neither a source nor random, at these values of its operands.
double evaluate(const Node& node, const double* operands);

// The number of each kind of source that a graph reads.
struct SourceCounts {
  int parameters = 0;
  int step_inputs = 0;
  int states = 0;
};

class Graph {
 public:
  static constexpr int kMaxTag = 100'000'000;

  NodeId constant(double value);
  NodeId parameter(int index, double value);
  // Throws Malformed unless the operands exist and the tag suits the operation.
  NodeId add(Op op, Operands operands, int tag = 0);
  // Holds a table for nodes to read, and gives its tag.
  int keep(SharedTable table);
  // Copies what the outputs of another graph need, and gives them. `replaced` maps some of that
  // graph's nodes to nodes of this one.
  std::vector<NodeId> import(const Graph& other, const std::vector<NodeId>& outputs,
                             std::unordered_map<NodeId, NodeId> replaced);

  int size() const { return static_cast<int>(nodes_.size()); }
  const Node& operator[](NodeId id) const { return nodes_[id]; }
  void check(NodeId id) const;

  // The given nodes and all that they depend on, in increasing order.
  std::vector<NodeId> ancestry(const std::vector<NodeId>& roots) const;
  // For every node: whether it is one of `seeds`, or random if `or_random`, or depends on such.
  std::vector<bool> influence(const std::vector<NodeId>& seeds, bool or_random) const;

 private:
  // Operation, tag and operands; or a constant's bits.
  using Key = std::array<std::int32_t, kMaxOperands + 2>;
  struct KeyHash {
    std::size_t operator()(const Key& key) const;
  };

  std::optional<NodeId> simplify(Op op, const Operands& operands);
  std::optional<double> constant_value(NodeId id) const;
  double fold(const Node& node) const;
  NodeId intern(const Key& key, const Node& node);

  std::vector<Node> nodes_;
  std::unordered_map<Key, NodeId, KeyHash> index_;
  std::unordered_map<int, SharedTable> tables_;
};

}  // namespace reckon

#endif

// The first half of lowering: the order in which a graph's nodes are computed, and by what means.
//
// Cheap arithmetic becomes terms for the accumulator, so a value with one user is never stored.
// What only one side of a `select` needs gets a guard, and is skipped when no particle of a block
// takes that side. Neither changes a result, as nothing is regrouped.
#ifndef RECKON_GRAPH_SEQUENCE_H
#define RECKON_GRAPH_SEQUENCE_H

#include <algorithm>
#include <vector>

#include "core/accumulator_code.h"
#include "graph/program.h"

namespace reckon {

inline constexpr NodeId kNoNode = -1;

// An instruction, or one term of one, that still names nodes in place of slots.
struct Statement {
  Form form;
  Level section;
  Action action;        // of a term
  std::int32_t guard;   // under which it runs
  std::int32_t survey;  // that a survey makes, or a branch follows
  NodeId result;        // that it stores, if any
  int arity;
  Operands operands;
};

struct Sequence {
  std::vector<NodeId> live;  // the nodes that the outputs need
  std::vector<Statement> statements;
  int surveys = 0;
};

// Constants that are left unfolded run with the parameters.
inline Level section_of(const Node& node) { return std::max(node.level, Level::run); }

Sequence put_in_sequence(const Graph& graph, const std::vector<NodeId>& outputs);

}  // namespace reckon

#endif

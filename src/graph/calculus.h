// Derivatives and linear structure, read from a graph.
#ifndef RECKON_GRAPH_CALCULUS_H
#define RECKON_GRAPH_CALCULUS_H

#include <functional>
#include <optional>
#include <vector>

#include "graph/graph.h"

namespace reckon {

// The rate of change of a state or of some noise, or nothing if it is held fixed.
using Seed = std::function<std::optional<NodeId>(const Node& source)>;

// Adds the outputs' derivatives along one direction to the graph. The direction is itself a
// per-particle value, so one short program gives a whole Jacobian across its lanes, and a second
// call gives second derivatives. Steps count as flat. Throws Malformed for a draw.
std::vector<NodeId> differentiate(Graph& graph, const std::vector<NodeId>& outputs,
                                  const Seed& seed);

// The nodes at which the outputs stop being affine in what `varies`, as Graph::influence marks it.
std::vector<NodeId> nonlinear_nodes(const Graph& graph, const std::vector<NodeId>& outputs,
                                    const std::vector<bool>& varies);

// The states and noise that reach an output other than through sums and shared multiples.
std::vector<NodeId> nonlinear_sources(const Graph& graph, const std::vector<NodeId>& outputs);

}  // namespace reckon

#endif

// Bounds on a graph's values, by interval arithmetic. They are safe, but may be wide.
#ifndef RECKON_GRAPH_RANGES_H
#define RECKON_GRAPH_RANGES_H

#include <vector>

#include "core/transforms.h"
#include "graph/graph.h"

namespace reckon {

std::vector<Range> output_ranges(const Graph& graph, const std::vector<NodeId>& outputs,
                                 const std::vector<double>& parameters,
                                 const std::vector<Range>& states);

}  // namespace reckon

#endif

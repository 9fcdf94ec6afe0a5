// Finds where a NaN came from, by replaying the graph for one particle.
#ifndef RECKON_GRAPH_TRACE_H
#define RECKON_GRAPH_TRACE_H

#include <vector>

#include "core/noise.h"
#include "graph/graph.h"

namespace reckon {

struct Sources {
  const double* parameters;
  const double* step_inputs;
  const double* state;
};

struct Trace {
  // The first node that made a NaN which reaches an output. Where there is none, the first output.
  NodeId origin = 0;
  // Each node's value; NaN where no output depends on it.
  std::vector<double> values;
};

Trace trace(const Graph& graph, const std::vector<NodeId>& outputs, const Kernels& kernels,
            const Sources& sources, const Noise& noise, int particle);

}  // namespace reckon

#endif

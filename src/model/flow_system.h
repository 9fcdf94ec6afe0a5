// A `flow` block as a system of differential equations and events, in the nodes of one graph.
//
// Over one step of the schedule the `variables` go from their `starts` at their `rates`, while
// events happen with their `hazards` and make their `changes`. The `outputs` read the variables at
// the step's end. Whatever does not depend on the variables, noise included, is held for the step,
// but noise that only a change reads is drawn for each event.
#ifndef RECKON_MODEL_FLOW_SYSTEM_H
#define RECKON_MODEL_FLOW_SYSTEM_H

#include <memory>
#include <string>
#include <unordered_map>
#include <vector>

#include "graph/graph.h"

namespace reckon {

struct FlowSystem {
  struct Change {
    int event;
    int variable;
  };

  std::string name;
  std::shared_ptr<const Graph> graph;
  // State nodes past any real column. The first is the time since the step began.
  std::vector<NodeId> variables;
  std::vector<NodeId> starts;
  std::vector<NodeId> rates;
  std::vector<NodeId> hazards;
  std::vector<Change> changes;
  std::vector<NodeId> amounts;  // one for each change
  std::vector<NodeId> outputs;
  // The step inputs at which the inputs change within a step. They are often all zero.
  std::vector<NodeId> slopes;
  // What is NaN where the model is at fault.
  std::vector<NodeId> checks;
  NodeId duration = 0;
  double relative_tolerance = 0;
  double absolute_tolerance = 0;
  // The most of each that one particle may take in one step of the schedule.
  int most_steps = 0;
  int most_events = 0;

  // Throws Malformed unless the parts fit together.
  void check() const;
  // Whether no input changes within the step that has these inputs.
  bool has_steady_inputs(const double* step_inputs) const;
  // All the nodes that the system reads.
  std::vector<NodeId> ancestry() const;
  // What it reads, but for its variables.
  SourceCounts reads() const;
  // The same system in `copy`, which is a copy of its graph, with some nodes replaced.
  FlowSystem with_replaced(const std::shared_ptr<Graph>& copy,
                           const std::unordered_map<NodeId, NodeId>& replaced) const;
};

}  // namespace reckon

#endif

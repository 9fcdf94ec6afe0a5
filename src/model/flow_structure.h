// What a flow's graph says about how it must be run.
#ifndef RECKON_MODEL_FLOW_STRUCTURE_H
#define RECKON_MODEL_FLOW_STRUCTURE_H

#include <vector>

#include "model/flow_system.h"

namespace reckon {

std::vector<NodeId> joined(std::vector<NodeId> first, const std::vector<NodeId>& second);

// The values that differ between particles, but stay the same while the variables move.
std::vector<NodeId> find_held(const FlowSystem& system);
// The nodes at which the rates jump with time alone, as `t > 5` does.
std::vector<NodeId> find_switches(const FlowSystem& system);

// Whether nothing but the time changes between events.
bool moves_only_by_events(const FlowSystem& system);
bool has_timed_hazards(const FlowSystem& system);

}  // namespace reckon

#endif

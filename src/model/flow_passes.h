// The programs that take a flow through one step of the schedule.
//
// `enter` fills a particle's lane from its states. A pass takes each lane one event or one solver
// step further, and is run until the lane's status says otherwise. `leave` reads the states and
// then the lane, and gives the outputs.
//
// A lane has the held values, the variables, what its solver remembers, and last its status. A pass
// gives all of those but the held ones.
#ifndef RECKON_MODEL_FLOW_PASSES_H
#define RECKON_MODEL_FLOW_PASSES_H

#include <mutex>
#include <vector>

#include "graph/program.h"
#include "model/flow_system.h"

namespace reckon {

// A status of NaN means that the lane cannot go on.
inline constexpr double kLaneFinished = 0;
inline constexpr double kLaneRunning = 1;
inline constexpr double kLaneStiff = 2;

// A solver's trial step from a lane, whose columns are the graph's states. Each list has an element
// for each variable.
struct SolverStep {
  Graph graph;
  std::vector<NodeId> ends;
  std::vector<NodeId> errors;
};

class FlowPasses {
 public:
  // `states` is the number of columns that `leave` finds before the lane.
  FlowPasses(FlowSystem system, int states);

  const Program& enter() const { return enter_; }
  const Program& pass() const { return pass_; }
  // For lanes that have turned out stiff. It is lowered when first needed, by any thread.
  const Program& stiff_pass() const;
  const Program& leave() const { return leave_; }

  SolverStep solver_step(bool is_for_stiff) const;

  const FlowSystem& system() const { return system_; }
  const std::vector<NodeId>& held_nodes() const { return held_; }
  int held() const { return static_cast<int>(held_.size()); }
  int width() const { return enter_.outputs; }
  // Whether each pass is one event, or one candidate for an event, and no solver's step.
  bool counts_events() const { return counts_events_; }

 private:
  FlowSystem system_;
  std::vector<NodeId> held_;
  bool counts_events_ = false;
  Program enter_;
  Program pass_;
  Program leave_;
  mutable std::mutex stiff_mutex_;
  mutable Program stiff_pass_;
};

}  // namespace reckon

#endif

// The step of a model whose particles each take their own way through it: by an adaptive solver, or
// from event to event.
//
// It is run like any other step, so every method that needs only draws can use it. A particle that
// cannot go on gives NaN. One that runs past a limit throws a Breakdown, whose cause is "steps" or
// "events".
#ifndef RECKON_MODEL_FLOW_CODE_H
#define RECKON_MODEL_FLOW_CODE_H

#include <map>
#include <memory>
#include <mutex>
#include <vector>

#include "graph/stage.h"
#include "model/flow_passes.h"

namespace reckon {

// What the runs of one step share.
struct FlowStep {
  const double* parameters;
  const double* step_inputs;
  Noise noise;
};

class FlowCode final : public StageCode {
 public:
  explicit FlowCode(FlowSystem system);

  StageShape shape() const override { return shape_; }
  std::unique_ptr<Stage> load(std::vector<double> parameters,
                              const Kernels& kernels) const override;

  const FlowSystem& system() const { return system_; }
  const std::vector<int>& sites() const { return sites_; }
  // The programs for steps in which the inputs are steady, or for any step.
  const FlowPasses& passes(bool is_steady) const;
  // The code that reads the parameters at these positions as further states.
  const FlowCode& with_parameters_as_states(const std::vector<int>& positions) const;
  // Its reverse derivative in the states and in those parameters; see flow_reverse.h.
  SharedCode reversed(const std::vector<int>& positions) const;

 private:
  FlowSystem system_;
  StageShape shape_;
  std::vector<int> sites_;
  std::unique_ptr<FlowPasses> steady_;
  mutable std::mutex mutex_;
  mutable std::unique_ptr<FlowPasses> general_;
  mutable std::map<std::vector<int>, std::unique_ptr<FlowCode>> widened_;
  mutable std::map<std::vector<int>, SharedCode> reversed_;
};

// Null if the code is of another kind.
inline const FlowCode* as_flow(const SharedCode& code) {
  return dynamic_cast<const FlowCode*>(code.get());
}

}  // namespace reckon

#endif

// Chooses among a few actions by their expected loss, with the value of later readings.
#ifndef RECKON_CONTROL_ACTIONS_H
#define RECKON_CONTROL_ACTIONS_H

#include <memory>
#include <optional>
#include <utility>

#include "control/policy.h"
#include "control/risk.h"

namespace reckon {

// An action is a row of a matrix, with a value for each input.
class ActionValues {
 public:
  virtual ~ActionValues() = default;
  // The expected loss of taking each action now, and the best ones after it.
  virtual Vector losses(Cloud& cloud, int time, Stream stream) = 0;
};

// Takes the best of the actions that meet any constraints, or else of those that break them least.
class ActionPolicy final : public Policy {
 public:
  ActionPolicy(const ControlProblem& problem, Matrix actions, std::unique_ptr<ActionValues> values);
  // Throws Breakdown if no action's loss is a number.
  bool decide(FilterEstimate& estimate, int time, Stream stream, double* inputs) override;

 private:
  Matrix actions_;
  std::unique_ptr<ActionValues> values_;
  std::optional<RiskCheck> risk_;
};

}  // namespace reckon

#endif

// Model predictive control of a smooth plant, on the derivatives of its graph.
//
// Each decision starts from the last plan, and improves it for the plant with no noise. That is
// exact for a linear plant with a quadratic loss. For any other, random plans guard against a poor
// local optimum, and the first inputs are then corrected for the spread of the states, on
// scenarios.
#ifndef RECKON_CONTROL_GRADIENT_PLANNER_H
#define RECKON_CONTROL_GRADIENT_PLANNER_H

#include <optional>
#include <vector>

#include "control/chance_constraints.h"

namespace reckon {

class GradientPlanner final : public Policy {
 public:
  // The regulator need not be solved. If it is, and `ends_in_regulator`, its value is the terminal
  // loss.
  GradientPlanner(Nominal& plant, const Regulator& designed, bool ends_in_regulator);

  // Throws Breakdown if the loss has no minimum, or is nowhere a number.
  bool decide(FilterEstimate& estimate, int time, Stream stream, double* inputs) override;
  std::vector<double> memory() const override;
  void remember(const std::vector<double>& memory) override;

 private:
  void extend(Columns states, Columns inputs, int lanes) const;
  bool start_from_last_plan();
  void start_afresh();
  bool is_at_bounds() const;
  void explore(Stream stream, int iterations);
  double expected_cost(const Vector& first);
  void correct_for_spread(Vector& first, Cloud& cloud, Stream stream);

  Nominal& plant_;
  const ControlProblem& problem_;
  ScheduledRegulator regulators_;
  bool ends_in_regulator_;
  Ilqr ilqr_;
  std::optional<ChanceConstraints> constraints_;
  std::optional<Scenarios> scenarios_;
  Plan plan_;
  Plan last_plan_;
  int time_ = 0;
  const Regulator* regulator_ = nullptr;  // for the horizon's last row, if there is one
};

}  // namespace reckon

#endif

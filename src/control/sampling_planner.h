// Chooses the inputs of least expected loss by trying plans on scenarios. It needs no derivative.
//
// An open-loop plan is made first, as if nothing more would be observed. Its first inputs are then
// searched again, less the value of the next reading: for each of some possible readings, the later
// inputs are planned anew under the reweighted scenarios, with the loss taken as quadratic in them.
#ifndef RECKON_CONTROL_SAMPLING_PLANNER_H
#define RECKON_CONTROL_SAMPLING_PLANNER_H

#include <optional>
#include <vector>

#include "control/open_loop.h"
#include "control/policy.h"
#include "control/risk.h"

namespace reckon {

class SamplingPlanner final : public Policy {
 public:
  // `score` gives the log density of a row first. `targets` say where to search.
  SamplingPlanner(const ControlProblem& problem, Stage& score, std::vector<FollowedState> targets);

  // Throws Breakdown if the loss has no minimum, or is nowhere a number.
  bool decide(FilterEstimate& estimate, int time, Stream stream, double* inputs) override;

 private:
  void prepare_information_value();
  double information_value(const Vector& plan);
  double expected_loss(const Vector& first);
  Vector clamp_first(const Vector& first) const;
  Vector search_first();
  bool meet_constraints(Vector& first);

  const ControlProblem& problem_;
  Stage& score_;
  int inputs_;
  OpenLoop open_loop_;
  std::optional<RiskCheck> risk_;
  int time_ = 0;
  // These are of the moves after the first, in units of the scales.
  Table slopes_;  // of each scenario's loss, less their mean
  Vector later_gradient_;
  BoxQuadratic later_;
  Table scores_;
  Table weights_;
};

}  // namespace reckon

#endif

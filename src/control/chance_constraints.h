// Holds a nominal plan to chance constraints, by tightening each margin by its spread.
//
// At the first row that an input can change, the tightening is the margin's quantile over
// scenarios, so a constraint that binds there is broken at just its risk. Later rows will be
// planned again with more readings, so with free inputs they keep that tightening. Bounded inputs
// may be unable to answer, so then it grows as the spread does under feedback.
#ifndef RECKON_CONTROL_CHANCE_CONSTRAINTS_H
#define RECKON_CONTROL_CHANCE_CONSTRAINTS_H

#include "control/ilqr.h"
#include "control/risk.h"

namespace reckon {

class ChanceConstraints {
 public:
  ChanceConstraints(Nominal& plant, Ilqr& ilqr)
      : plant_(plant), problem_(plant.problem()), ilqr_(ilqr), check_(problem_) {}

  // Turns a plan into the best that meets the constraints. If there is none it gives false, and
  // leaves the one that breaks them least.
  bool impose(Plan& plan, Cloud& cloud, int time, Stream stream);

 private:
  Matrix closed_loop(const Plan& plan, int row) const;
  Matrix compliances(const Plan& plan) const;
  Matrix covariance_of(Columns states) const;
  void measure_spread(const Plan& plan);
  Matrix tightening(const Plan& plan) const;
  void solve(Plan& plan, const Matrix& compliance, const Vector& tolerances);

  Nominal& plant_;
  const ControlProblem& problem_;
  Ilqr& ilqr_;
  RiskCheck check_;
  Vector first_tightening_;  // of each constraint
  Matrix present_covariance_;
  Matrix next_covariance_;
};

}  // namespace reckon

#endif

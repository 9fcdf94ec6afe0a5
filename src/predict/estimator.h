// Summaries of a prediction, corrected by control variates.
#ifndef RECKON_PREDICT_ESTIMATOR_H
#define RECKON_PREDICT_ESTIMATOR_H

#include <array>
#include <vector>

#include "estimate/summariser.h"
#include "predict/controls.h"

namespace reckon {

class ControlledRecorder final : public Observer {
 public:
  // For no control, the linear one, and that with its quadratic term: the sums over variables and
  // times of the variance as a share of crude's, for single trajectories and then for the groups.
  using Shares = std::array<double, 6>;

  // `control` may be null. A pilot passes `shares` to fill, in place of writing summaries.
  ControlledRecorder(Summariser& summariser, std::vector<Variable> variables, Control* control,
                     double* out, Shares* shares, int particles, Team& team);

  void after_time(Cloud& cloud, const Outcome& outcome) override;

 private:
  Summary residual(const Cloud& cloud, int column, const ControlValues& control, bool quadratic);
  void correct(Summary& summary, const Cloud& cloud, int column, const ControlValues& control);
  void compare(Cloud& cloud, Variable variable, bool controlled);

  Summariser& summariser_;
  std::vector<Variable> variables_;
  Control* control_;
  double* out_;
  Shares* shares_;
  Team& team_;
  Buffer<double> residual_;
};

}  // namespace reckon

#endif

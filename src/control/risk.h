// Chance constraints, judged on scenarios at the first row that an input can change.
#ifndef RECKON_CONTROL_RISK_H
#define RECKON_CONTROL_RISK_H

#include <algorithm>
#include <vector>

#include "control/scenarios.h"

namespace reckon {

// The value that a further draw exceeds with probability `risk`. NaN counts as infinite.
double upper_quantile(const double* values, int count, double risk);

class RiskCheck {
 public:
  explicit RiskCheck(const ControlProblem& problem);

  void draw(Cloud& cloud, int time, Stream stream);
  // The rows that it runs, and the one at which a constraint is judged.
  int rows() const { return rows_; }
  int row_of(int constraint) const { return std::min(problem_.delays[constraint], rows_ - 1); }
  Scenarios& scenarios() { return scenarios_; }
  const Scenarios& scenarios() const { return scenarios_; }

  // Just after its row has been run: a constraint's margin at the allowed risk.
  double margin_at_risk(int constraint) const;
  // How far the constraints are from being met if these inputs are held; 0 if they are.
  double violation(const double* inputs);

 private:
  const ControlProblem& problem_;
  Scenarios scenarios_;
  int rows_ = 0;
  std::vector<double> plan_;
};

}  // namespace reckon

#endif

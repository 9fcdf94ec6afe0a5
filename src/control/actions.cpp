#include "control/actions.h"

#include <algorithm>

namespace reckon {

ActionPolicy::ActionPolicy(const ControlProblem& problem, Matrix actions,
                           std::unique_ptr<ActionValues> values)
    : actions_(std::move(actions)), values_(std::move(values)) {
  if (problem.constraints() > 0) risk_.emplace(problem);
}

bool ActionPolicy::decide(FilterEstimate& estimate, int time, Stream stream, double* inputs) {
  const Vector losses = values_->losses(estimate.cloud(), time, stream);
  if (risk_) risk_->draw(estimate.cloud(), time, stream);
  Index best = -1;
  std::pair<double, double> least{kInf, kInf};
  for (Index action = 0; action < actions_.rows(); ++action) {
    if (!(losses[action] < kInf)) continue;
    const double violation = risk_ ? risk_->violation(&actions_(action, 0)) : 0;
    const std::pair<double, double> rank{violation, losses[action]};
    if (!(rank < least)) continue;
    least = rank;
    best = action;
  }
  if (best < 0) throw Breakdown("loss", "loss");
  std::copy_n(&actions_(best, 0), actions_.cols(), inputs);
  return least.first == 0;
}

}  // namespace reckon

#include "predict/estimator.h"

#include <utility>

namespace reckon {

ControlledRecorder::ControlledRecorder(Summariser& summariser, std::vector<Variable> variables,
                                       Control* control, double* out, Shares* shares, int particles,
                                       Team& team)
    : summariser_(summariser),
      variables_(std::move(variables)),
      control_(control),
      out_(out),
      shares_(shares),
      team_(team),
      residual_(control != nullptr ? padded(particles) : 0) {}

void ControlledRecorder::after_time(Cloud& cloud, const Outcome& /*outcome*/) {
  cloud.weights.tabulate();
  summariser_.begin(cloud.weights, cloud.genealogy);
  for (const Variable& variable : variables_) {
    // A linear control says nothing of a category's probability, or of a circular mean.
    const bool controlled = control_ != nullptr && variable.level == 0 && !variable.angle;
    if (shares_ != nullptr) {
      compare(cloud, variable, controlled);
      continue;
    }
    Summary summary = summariser_.summarise(cloud.particles.view(), variable);
    if (controlled) correct(summary, cloud, variable.column, control_->of(cloud, variable.column));
    out_ = write_summary(summary, out_);
  }
}

// The moments of the variable less its control, plus the control's mean (Handschin 1968, 3.76).
Summary ControlledRecorder::residual(const Cloud& cloud, int column, const ControlValues& control,
                                     bool quadratic) {
  team_.each(block_count(cloud.size()), [&](int, int block) {
    Combination sum(cloud.weights.kernels(), block_span(block, cloud.size()), residual_.data(),
                    control.mean);
    sum.add(-1, control.linear);
    sum.add(1, cloud.particles[column]);
    if (quadratic && control.quadratic != nullptr) sum.add(-1, control.quadratic);
  });
  return summariser_.moments(residual_.data());
}

// The variance is corrected as the second moment is in 3.83, but about the new mean, where the
// control's own mean adds no noise.
void ControlledRecorder::correct(Summary& summary, const Cloud& cloud, int column,
                                 const ControlValues& control) {
  if (summary.sd == 0) return;
  const Summary corrected = residual(cloud, column, control, true);
  const Summary linear = summariser_.moments(control.linear);
  const auto about = [](const Summary& sample, double centre) {
    return sample.sd * sample.sd + std::pow(sample.mean - centre, 2);
  };
  const double variance =
      about(summary, corrected.mean) - about(linear, control.mean) + control.variance;
  summary.mean = corrected.mean;
  summary.mcse = corrected.mcse;
  if (variance > 0) summary.sd = std::sqrt(variance);
}

void ControlledRecorder::compare(Cloud& cloud, Variable variable, bool controlled) {
  const Summary plain = summariser_.summarise(cloud.particles.view(), variable);
  const ControlValues control = controlled ? control_->of(cloud, variable.column) : ControlValues{};
  if (!(plain.sd > 0)) return;
  constexpr std::size_t kOrders = 3;  // no control, the linear one, and the quadratic one
  for (std::size_t order = 0; order < kOrders; ++order) {
    const Summary left =
        controlled && order > 0 ? residual(cloud, variable.column, control, order == 2) : plain;
    (*shares_)[order] += std::pow(left.sd / plain.sd, 2);
    (*shares_)[kOrders + order] += std::pow(left.mcse / plain.sd, 2) * cloud.size();
  }
}

}  // namespace reckon

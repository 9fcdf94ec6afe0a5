#include "control/loop.h"

#include <algorithm>
#include <cmath>

#include "control/problem.h"

namespace reckon {

void ClosedLoop::run(int replicate, double* out) {
  std::vector<double> inputs(plant.schedule.inputs());
  std::vector<double> data(observer.readings.size());
  const Table costs(1, plant.loss.shape().outputs);
  const Stream policy_stream = observer.stream.branch("policy").branch(replicate);
  const Cloud& truth = plant.particle.cloud();
  const Schedule& observer_schedule = observer.schedule.schedule();
  plant.particle.start(plant.schedule.schedule(), plant.stream.branch(replicate));
  observer.filter.start(observer_schedule, observer.stream.branch(replicate));
  observer.schedule.set_inputs(0, inputs.data());
  policy.remember({});

  for (int time = 0; time < steps; ++time) {
    const Stream stream = policy_stream.branch(time);
    FilterEstimate estimate = time == 0
                                  ? observer.estimator.prior(observer_schedule, policy_stream, team)
                                  : observer.estimator.of(observer.filter, stream);
    const bool feasible = policy.decide(estimate, time, stream, inputs.data());
    for (const double input : inputs) {
      if (!std::isfinite(input)) throw Breakdown("policy", "input");
    }
    if (policy_schedule != nullptr) policy_schedule->set_inputs(time, inputs.data());

    plant.schedule.set_inputs(time, inputs.data());
    plant.particle.step();
    plant.loss.prepare(plant.schedule.row(time), {});
    plant.loss.run(0, {0, 1}, truth.particles.view(), costs.view());
    const double loss = costs[kLoss][0];
    if (std::isnan(loss)) throw Breakdown("loss", "loss");

    for (std::size_t j = 0; j < data.size(); ++j)
      data[j] = truth.particles[observer.readings[j]][0];
    observer.schedule.set_inputs(time, inputs.data());
    observer.schedule.set_data(time, data.data());
    const Outcome outcome = observer.filter.step();

    for (int j = 0; j < plant.particle.model().columns; ++j) *out++ = truth.particles[j][0];
    out = std::copy(inputs.begin(), inputs.end(), out);
    *out++ = loss;
    *out++ = outcome.loglik > -kInf ? outcome.ess : 0;
    *out++ = feasible ? 1 : 0;
  }
}

}  // namespace reckon

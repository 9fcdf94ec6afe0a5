#include "control/loop.h"

#include <algorithm>
#include <cmath>

namespace reckon {

void ClosedLoop::run(int replicate, double* out) {
  std::vector<double> inputs(plant.timetable.inputs());
  std::vector<double> data(readings.size());
  const Table cost(1, 1);
  const Stream policy_stream = observer.stream.branch("policy").branch(replicate);
  const Cloud& truth = plant.filter.cloud();
  plant.filter.start(plant.timetable.schedule(), plant.stream.branch(replicate));
  observer.filter.start(observer.timetable.schedule(), observer.stream.branch(replicate));
  observer.timetable.set_inputs(0, inputs.data());
  Cloud prior = observer.filter.prior_cloud(policy_stream.branch("prior"));

  for (int time = 0; time < steps; ++time) {
    Cloud& belief = time == 0 ? prior : observer.filter.cloud();
    policy.decide(belief, time, policy_stream.branch(time), inputs.data());
    for (const double input : inputs) {
      if (!std::isfinite(input)) throw Breakdown("policy", "input");
    }

    plant.timetable.set_inputs(time, inputs.data());
    plant.filter.step();
    loss.prepare(plant.timetable.row(time), {});
    loss.run(0, {0, 1}, truth.particles.view(), cost.view());
    if (std::isnan(cost[0][0])) throw Breakdown("loss", "loss");

    for (std::size_t j = 0; j < data.size(); ++j) data[j] = truth.particles[readings[j]][0];
    observer.timetable.set_inputs(time, inputs.data());
    observer.timetable.set_data(time, data.data());
    const Outcome outcome = observer.filter.step();

    for (int j = 0; j < plant.filter.model().columns; ++j) *out++ = truth.particles[j][0];
    out = std::copy(inputs.begin(), inputs.end(), out);
    *out++ = cost[0][0];
    *out++ = outcome.loglik > -kInf ? outcome.ess : 0;
  }
}

}  // namespace reckon

#include "control/loop.h"

#include <algorithm>
#include <cmath>

namespace reckon {

Cloud prior_cloud(Model& system, const Schedule& schedule, int size, Stream stream,
                  const Kernels& kernels, Team& team) {
  Cloud cloud = Cloud::unstarted(size, system.columns, false, kernels);
  LoopOptions options;
  options.stream = stream.branch("prior");
  Position position;
  ParticleLoop(system, schedule, cloud, options, kernels, team, position).take({0, 0});
  return cloud;
}

void ClosedLoop::run(int replicate, double* out) {
  const auto loop_of = [&](Side& side, Cloud& cloud) {
    LoopOptions options = side.options;
    options.stream = options.stream.branch(replicate);
    side.position = {};
    return ParticleLoop(side.system, side.schedule, cloud, options, kernels, team, side.position);
  };
  Cloud truth = Cloud::unstarted(1, plant.system.columns, false, kernels);
  Cloud cloud = Cloud::unstarted(particles, filter.system.columns, false, kernels);
  cloud.genealogy = {};
  ParticleLoop plant_loop = loop_of(plant, truth);
  ParticleLoop filter_loop = loop_of(filter, cloud);
  const Stream stream = filter.options.stream.branch("policy").branch(replicate);
  std::vector<double> inputs(plant.timetable.inputs());
  std::vector<double> data(readings.size());
  const Table cost(1, 1);
  filter.timetable.set_inputs(0, inputs.data());
  Cloud prior = prior_cloud(filter.system, filter.schedule, particles, stream, kernels, team);
  for (int visit = 0; visit < steps; ++visit) {
    policy.decide(visit == 0 ? prior : cloud, visit, stream.branch(visit), inputs.data());
    if (!std::all_of(inputs.begin(), inputs.end(), [](double x) { return std::isfinite(x); })) {
      throw Breakdown("policy", "input");
    }
    plant.timetable.set_inputs(visit, inputs.data());
    plant_loop.step();
    loss.prepare(plant.timetable.row(visit), {});
    loss.run(0, {0, 1}, truth.particles.view(), cost.view());
    if (std::isnan(cost[0][0])) throw Breakdown("loss", "loss");
    for (std::size_t j = 0; j < data.size(); ++j) data[j] = truth.particles[readings[j]][0];
    filter.timetable.set_inputs(visit, inputs.data());
    filter.timetable.set_data(visit, data.data());
    const Outcome outcome = filter_loop.step();
    for (int j = 0; j < plant.system.columns; ++j) *out++ = truth.particles[j][0];
    out = std::copy(inputs.begin(), inputs.end(), out);
    *out++ = cost[0][0];
    *out++ = outcome.loglik > -kInf ? outcome.ess : 0;
  }
}

}  // namespace reckon

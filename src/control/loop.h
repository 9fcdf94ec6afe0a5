// A simulated plant, a filter that watches it, and a policy that sets its inputs.
#ifndef RECKON_CONTROL_LOOP_H
#define RECKON_CONTROL_LOOP_H

#include <vector>

#include "control/estimator.h"
#include "control/open_schedule.h"
#include "control/policy.h"
#include "filter/particle/filter.h"

namespace reckon {

struct ClosedLoop {
  struct Plant {
    ParticleFilter& particle;  // one, which draws its observed variables into its last columns
    OpenSchedule& schedule;
    Stream stream;
    Stage& loss;  // reads its columns and its row
  };
  struct Observer {
    Filter& filter;
    const Estimator& estimator;
    OpenSchedule& schedule;
    Stream stream;
    std::vector<int> readings;  // for each of its data, the plant's column
  };

  Plant plant;
  Observer observer;
  Policy& policy;
  OpenSchedule* policy_schedule;  // null unless the policy plans
  int steps;
  Team& team;

  // For each step: the plant's columns, the inputs, the loss, the filter's effective size (0 if
  // nothing could explain the reading), and whether the policy's constraints could be met.
  int record_width() const { return plant.particle.model().columns + plant.schedule.inputs() + 3; }

  // The plant's disturbances depend on its stream and the replicate alone, so every policy meets
  // the same ones.
  void run(int replicate, double* out);
};

}  // namespace reckon

#endif

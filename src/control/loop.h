// A simulated plant, a filter that watches it, and a policy that sets its inputs.
#ifndef RECKON_CONTROL_LOOP_H
#define RECKON_CONTROL_LOOP_H

#include <vector>

#include "control/policy.h"
#include "control/timetable.h"
#include "filter/particle/loop.h"

namespace reckon {

// One side of the loop: a system with its own timetable.
struct Side {
  Model& system;
  const Schedule& schedule;
  Timetable& timetable;
  LoopOptions options;
  Position& position;
};

struct ClosedLoop {
  Side plant;  // draws its observed variables into its last columns
  Side filter;
  std::vector<int> readings;  // for each of the filter's data, the plant's column
  Stage& loss;                // reads the plant's columns and its row
  Policy& policy;
  int particles;
  int steps;
  const Kernels& kernels;
  Team& team;

  // For each step: the plant's columns, the inputs, the loss and the filter's effective size.
  int record_width() const { return plant.system.columns + plant.timetable.inputs() + 2; }
  // The plant's disturbances depend on its stream and the replicate alone, so every policy meets
  // the same ones.
  void run(int replicate, double* out);
};

// The cloud before any row, for the first decision.
Cloud prior_cloud(Model& system, const Schedule& schedule, int size, Stream stream,
                  const Kernels& kernels, Team& team);

}  // namespace reckon

#endif

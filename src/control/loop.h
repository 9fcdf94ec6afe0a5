// A simulated plant, a filter that watches it, and a policy that sets its inputs.
#ifndef RECKON_CONTROL_LOOP_H
#define RECKON_CONTROL_LOOP_H

#include <vector>

#include "control/policy.h"
#include "control/timetable.h"
#include "filter/particle/filter.h"

namespace reckon {

// The plant or its filter, with the timetable that is filled in as the loop runs.
struct LoopSide {
  ParticleFilter& filter;
  Timetable& timetable;
  Stream stream;
};

struct ClosedLoop {
  LoopSide plant;  // one particle, which draws its observed variables into its last columns
  LoopSide observer;
  std::vector<int> readings;  // for each of the observer's data, the plant's column
  Stage& loss;                // reads the plant's columns and its row
  Policy& policy;
  int steps;

  // For each step: the plant's columns, the inputs, the loss and the filter's effective size.
  int record_width() const { return plant.filter.model().columns + plant.timetable.inputs() + 2; }

  // The plant's disturbances depend on its stream and the replicate alone, so every policy meets
  // the same ones.
  void run(int replicate, double* out);
};

}  // namespace reckon

#endif

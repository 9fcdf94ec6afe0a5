// Runs a pass over a block of particles until each has finished.
//
// Those that finish are taken out and the rest are packed together, so that the vectors stay full
// though each particle needs its own number of passes. A particle's random numbers depend on its
// own index and on the count of passes, and not on its lane.
#ifndef RECKON_MODEL_LANE_LOOP_H
#define RECKON_MODEL_LANE_LOOP_H

#include <array>
#include <vector>

#include "graph/machine.h"

namespace reckon {

class LaneLoop final : private NoiseSource {
 public:
  struct Task {
    const Machine& pass;
    Stream stream;
    int most_passes;
    int first_particle;
    // The lanes by particle, as flow_passes.h lays them out. One that fails keeps its last values.
    Columns home;
  };

  LaneLoop(int held, int width);

  // Runs those of the first `count` particles whose status is `waiting`. Gives false if one of them
  // has not finished after the most passes.
  bool run(const Task& task, int count, double waiting);

 private:
  bool run_lanes(const Task& task, int begin, int end, int side, int pass);
  int retire(const Task& task, int begin, int end, int side);
  void fill(const Kernels& kernels, Op op, const Call& call) const override;

  int held_;
  int width_;
  std::array<Table, 2> sides_;  // each pass reads one and writes the other
  std::vector<int> particles_;  // by lane
  int first_particle_ = 0;
};

}  // namespace reckon

#endif

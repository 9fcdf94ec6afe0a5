// Smooths the linear states of a Rao-Blackwellised filter along trajectories of its particles, by
// the recursion of Rauch, Tung and Striebel (1965).
//
// The filter must have carried anchors: copies of the linear states as they were at the time
// before. Each particle then holds the joint moments of two times, which is all that is needed.
#ifndef RECKON_FILTER_PARTICLE_LINEAR_SMOOTHER_H
#define RECKON_FILTER_PARTICLE_LINEAR_SMOOTHER_H

#include <cstdint>
#include <vector>

#include "core/linear_algebra.h"

namespace reckon {

// Where a particle holds its moments. The linear states come first, and then their anchors.
struct MomentColumns {
  std::vector<int> draws;
  std::vector<int> means;
  std::vector<int> covariances;  // of each pair

  int states() const { return static_cast<int>(means.size()) / 2; }
  int covariance(int i, int j) const { return covariances[i * means.size() + j]; }
};

class LinearSmoother {
 public:
  LinearSmoother(MomentColumns columns, int trajectories, const Kernels& kernels);

  // `values` has each trajectory's particle at the last time.
  void start(Columns values);
  // Goes from this time to the one before. Equal `particles` must be side by side.
  void step_back(Columns cloud, const std::vector<std::int32_t>& particles, Stream stream);
  // Replaces the filtered moments and draws in each trajectory's `values` by the smoothed.
  void write(Columns values) const;

 private:
  void regress(Columns cloud, int particle);

  MomentColumns columns_;
  int states_;
  int trajectories_;
  const Kernels& kernels_;
  Table noise_;

  // A row for each trajectory.
  Matrix means_;
  Matrix draws_;
  Matrix covariances_;

  // One particle's anchors are offset + gain * states, plus noise of this covariance and root.
  Matrix joint_;
  Vector offset_;
  Matrix gain_;
  Matrix residual_;
  Matrix root_;
  Matrix work_;
};

}  // namespace reckon

#endif

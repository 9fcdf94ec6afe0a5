// A linear model driven by the real model's noise. Each real trajectory has a linear one that
// stays close to it, and their distribution is known exactly (Handschin 1968, 3.4.1 and 5.4.2).
#ifndef RECKON_FILTER_CONTROL_VARIATE_LINEAR_CONTROL_H
#define RECKON_FILTER_CONTROL_VARIATE_LINEAR_CONTROL_H

#include <vector>

#include "core/team.h"
#include "filter/control_variate/combine.h"
#include "filter/gaussian/belief.h"

namespace reckon {

class LinearControl {
 public:
  LinearControl(Table start, Belief known, int particles, const Kernels& kernels, Team& team);

  // Replaces the target columns, in the linear trajectories and in their exact distribution.
  void advance(const Affine& map, const std::vector<int>& targets, Columns normals);

  // Calls work(span) for each block of particles.
  template <class Work>
  void each_block(const Work& work) const {
    team_.each(block_count(particles_),
               [&](int, int block) { work(block_span(block, particles_)); });
  }

  // Copies the first columns of `from` to the target columns of `to`.
  static void scatter(Columns from, const std::vector<int>& targets, Columns to, Span span);

  Table values;
  Belief exact;

 private:
  int particles_;
  const Kernels& kernels_;
  Team& team_;
  Table next_;
  Linearisation moved_;
};

}  // namespace reckon

#endif

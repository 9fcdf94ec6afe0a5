// Markov chains side by side, one in each vector lane.
#ifndef RECKON_INFER_CHAINS_H
#define RECKON_INFER_CHAINS_H

#include <vector>

#include "core/team.h"
#include "graph/stage.h"

namespace reckon {

// A normal approximation of the target, with a lower triangular root stored by columns.
struct Shape {
  const double* mean;
  const double* root;
};

class Chains {
 public:
  // The target's outputs add up to its log density. `points` has a row for each chain.
  Chains(Stage& target, Table points, int count, int size, const Kernels& kernels, Team& team);

  Columns points() const { return points_.view(); }

  // Each gives the number of chains that moved.
  int walk(const Shape& shape, double stride, Stream stream);
  int leap(const Shape& shape, Stream stream);  // to an independent draw of a Student t
  // One slice step along an axis (Neal 2003).
  void slice(int axis, double width, Stream stream);
  // Replaces the points by a stage's outputs.
  void redraw(Stage& conditionals, Stream stream);

 private:
  void evaluate(Columns at, double* log_densities);
  void propose(const Shape& shape, Columns from, const double* strides, Stream stream);
  int decide(const double* log_odds, Stream stream);

  Stage& target_;
  int count_;
  int size_;
  const Kernels& kernels_;
  Team& team_;
  Table points_;
  Table proposals_;
  Table noise_;
  Table outputs_;
  Table work_;
  Buffer<double> heights_;
  bool stale_ = true;
};

}  // namespace reckon

#endif

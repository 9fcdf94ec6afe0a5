// A linear model beside the real one, fitted about a Gaussian filter. Its trajectories share the
// real ones' noise and are weighed by the same data, and its exact posterior is known.
#ifndef RECKON_FILTER_CONTROL_VARIATE_LINEAR_MODEL_H
#define RECKON_FILTER_CONTROL_VARIATE_LINEAR_MODEL_H

#include <vector>

#include "filter/control_variate/design.h"
#include "filter/control_variate/linear_control.h"
#include "filter/gaussian/recursion.h"

namespace reckon {

// A linear model as plain data.
struct LinearModelState {
  std::vector<double> values;  // of the trajectories, by column
  std::vector<double> log_weights;
  double loglik = 0;  // exact
  Belief guide{0};    // the Gaussian filter's
  Belief exact{0};    // the linear model's own
};

class LinearModel {
 public:
  // `gaussian` is the model as a Gaussian filter sees it. It and `design` must outlive this.
  LinearModel(Model& gaussian, const GaussianOptions& options, const Design& design, int particles,
              Team& team);

  void restore(const LinearModelState& state);
  LinearModelState state() const;

  void move(Block block, const double* step_inputs);
  void observe(const double* step_inputs, const double* data);

  GaussianRecursion guide;
  LinearControl control;
  Buffer<double> log_weights;
  double loglik = 0;

 private:
  Affine fit(Block block, const double* step_inputs, Belief& about);
  void weigh(const Affine& map, const double* data);

  const Design& design_;
  const Kernels& kernels_;
  int particles_;
  int columns_;
  Table scratch_;
};

}  // namespace reckon

#endif

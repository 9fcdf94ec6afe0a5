// Handschin's (1968) filter: trajectories from the prior, weighted by all the data so far (5.3),
// less their twins in a linear model whose answer is known (5.4 and 5.5).
#ifndef RECKON_FILTER_CONTROL_VARIATE_FILTER_H
#define RECKON_FILTER_CONTROL_VARIATE_FILTER_H

#include <optional>
#include <vector>

#include "estimate/summariser.h"
#include "filter/control_variate/design.h"
#include "filter/control_variate/linear_control.h"
#include "filter/gaussian/filter.h"
#include "filter/particle/loop.h"

namespace reckon {

// The linear model: its twins with their weights, and the Gaussian filter that it is fitted about.
class LinearModel {
 public:
  LinearModel(GaussianFilter filter, LinearControl twins, Buffer<double> weights, double evidence,
              const Design& design, const Kernels& kernels, int particles);

  void move(Block block, const double* step_inputs);
  void observe(const double* step_inputs, const double* data);

  GaussianFilter guide;
  LinearControl twin;
  Buffer<double> log_weights;
  double loglik;  // exact

 private:
  Affine fit(Block block, const double* step_inputs, Belief& about);
  void weigh(const Affine& map, const double* data);

  const Design& design_;
  const Kernels& kernels_;
  Table scratch_;
};

// The ratio's bias, the crude estimator's mcse, and the Gaussian filter's mean.
inline constexpr int kRatioDetails = 3;

struct RatioOutput {
  double* summaries;
  double* details;
  double*
      totals;  // by visit: the log-likelihood so far, its variance, and the twins' effective size
};

class ControlVariateRecorder final : public Observer {
 public:
  // `linear` is null for the crude estimator. `loglik` is the crude estimate so far.
  ControlVariateRecorder(LinearModel* linear, double& loglik, Summariser& summariser,
                         std::vector<Variable> variables, StepInputs data, const Position& position,
                         RatioOutput out);

  void after_block(Cloud& cloud, Block block, const double* step_inputs) override;
  void after_time(Cloud& cloud, const Outcome& outcome) override;

 private:
  double estimate(Summary& summary, const Cloud& cloud, int column, bool controlled) const;

  LinearModel* linear_;
  double& loglik_;
  Summariser& summariser_;
  std::vector<Variable> variables_;
  StepInputs data_;
  const Position& position_;
  RatioOutput out_;
  // The weights of the trajectories and of the twins, and their difference plus its known mean. All
  // are over the larger of the two likelihoods.
  Eigen::ArrayXd real_;
  Eigen::ArrayXd twins_;
  Eigen::ArrayXd denominator_;
  double known_ = 0;
};

}  // namespace reckon

#endif

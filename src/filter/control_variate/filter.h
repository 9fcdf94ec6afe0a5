// Handschin's (1968) filter: trajectories from the prior, weighted by all the data so far (5.3),
// with a linear model whose answer is known as their control variate (5.4 and 5.5).
#ifndef RECKON_FILTER_CONTROL_VARIATE_FILTER_H
#define RECKON_FILTER_CONTROL_VARIATE_FILTER_H

#include <memory>
#include <optional>

#include "filter/control_variate/linear_model.h"
#include "filter/particle/filter.h"

namespace reckon {

// Its result's `details` are the ratio's bias, the crude estimator's mcse, and the Gaussian
// filter's mean.
inline constexpr int kControlVariateDetails = 3;

struct ControlVariateMethod {
  // The model as a Gaussian filter sees it; none for the crude estimator.
  std::optional<ModelCode> gaussian;
  GaussianOptions options;
  Estimands estimands;
  double least_ess = 0;  // below this, of either set of weights, a time is degenerate
  bool has_static_states = false;
};

struct ControlVariateState : CloudState {
  std::optional<LinearModelState> linear;
  double crude_loglik = 0;
  double corrected_loglik = 0;
};

class ControlVariateFilter final : public ParticleFilter, private Observer {
 public:
  ControlVariateFilter(ModelCode code, const Schedule& layout, ControlVariateMethod method,
                       int size, Team& team);

  void set_parameters(const double* parameters) override;
  void restore(const FilterState& state) override;
  std::unique_ptr<FilterState> state() const override;
  double loglik_variance() override { return loglik_variance_; }

 private:
  void reset() override;
  Outcome advance(Extent extent) override;
  void after_block(Cloud& cloud, Block block, const double* step_inputs) override;
  double correct_likelihood();
  void summarise();
  double correct_summary(Summary& summary, int column) const;

  ControlVariateMethod method_;
  std::optional<Model> gaussian_;
  std::optional<Design> design_;
  std::optional<LinearModel> linear_;
  Summariser summariser_;
  double crude_loglik_ = 0;
  double corrected_loglik_ = 0;
  double loglik_variance_ = 0;

  // At the present time: the weights of the real and of the linear trajectories, the known mean of
  // the latter, and real - linear + known. All are over the larger of the two likelihoods.
  bool controlled_ = false;
  double linear_ess_ = 0;
  Eigen::ArrayXd real_weights_;
  Eigen::ArrayXd linear_weights_;
  double known_mean_ = 0;
  Eigen::ArrayXd denominator_;
};

FilterMaker control_variate_filter_maker(const ModelCode& code, const ControlVariateMethod& method,
                                         int size);

}  // namespace reckon

#endif

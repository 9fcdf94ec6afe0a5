// The deterministic Gaussian filters, which on a linear model are the Kalman filter.
#ifndef RECKON_FILTER_GAUSSIAN_FILTER_H
#define RECKON_FILTER_GAUSSIAN_FILTER_H

#include <memory>
#include <optional>
#include <utility>

#include "filter/filter.h"
#include "filter/gaussian/covariance_form.h"
#include "filter/gaussian/summaries.h"

namespace reckon {

struct BeliefState : FilterState {
  explicit BeliefState(Belief last) : belief(std::move(last)) {}
  Belief belief;
  Matrix covariance;  // of the states, while the covariance form runs; otherwise empty
};

class GaussianFilter final : public Filter {
 public:
  GaussianFilter(ModelCode code, const Schedule& layout, GaussianOptions options,
                 NormalEstimands estimands, Team& team);

  void restore(const FilterState& state) override;
  std::unique_ptr<FilterState> state() const override;

  // The present estimate.
  Belief belief() const {
    return in_covariance_form_ ? covariance_form_->belief() : recursion_.belief;
  }

 private:
  void reset() override;
  Outcome advance(Extent extent) override;
  std::optional<double> take_time_by_covariance(Extent extent);
  double take_time_by_square_root(Extent extent);
  bool is_steady();
  double take_steady_time();
  double take_time(Extent extent);
  double take_row();

  GaussianRecursion recursion_;
  NormalEstimands estimands_;
  Team& team_;
  bool may_be_steady_;
  bool started_ = false;
  bool converged_ = false;  // the last time left the covariance as it was
  Matrix factor_before_;
  std::optional<CovarianceForm> covariance_form_;  // if the model allows it
  bool in_covariance_form_ = false;  // it holds the estimate, and the recursion does not
};

FilterMaker gaussian_filter_maker(const ModelCode& code, const GaussianOptions& options,
                                  const NormalEstimands& estimands);

}  // namespace reckon

#endif

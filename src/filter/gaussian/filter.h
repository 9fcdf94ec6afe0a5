// The deterministic Gaussian filters, which on a linear model are the Kalman filter.
#ifndef RECKON_FILTER_GAUSSIAN_FILTER_H
#define RECKON_FILTER_GAUSSIAN_FILTER_H

#include <memory>
#include <utility>

#include "filter/filter.h"
#include "filter/gaussian/recursion.h"
#include "filter/gaussian/summaries.h"

namespace reckon {

struct BeliefState : FilterState {
  explicit BeliefState(Belief last) : belief(std::move(last)) {}
  Belief belief;
};

class GaussianFilter final : public Filter {
 public:
  GaussianFilter(ModelCode code, const Schedule& layout, GaussianOptions options,
                 NormalEstimands estimands, Team& team);

  void restore(const FilterState& state) override;
  std::unique_ptr<FilterState> state() const override;

 private:
  void reset() override;
  Outcome advance(Extent extent) override;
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
};

FilterMaker gaussian_filter_maker(const ModelCode& code, const GaussianOptions& options,
                                  const NormalEstimands& estimands);

}  // namespace reckon

#endif

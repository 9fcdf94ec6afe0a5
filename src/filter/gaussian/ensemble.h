// The ensemble Kalman filter (Evensen 1994), which shifts its members where a particle filter would
// weigh them. The cloud holds groups: the ensemble, and then several independent replicates
// whose spread gives the Monte Carlo errors.
#ifndef RECKON_FILTER_GAUSSIAN_ENSEMBLE_H
#define RECKON_FILTER_GAUSSIAN_ENSEMBLE_H

#include <memory>
#include <vector>

#include "filter/gaussian/ensemble_observer.h"
#include "filter/gaussian/summaries.h"
#include "filter/simulator.h"

namespace reckon {

struct EnsembleState : CloudState {
  std::vector<double> replicate_logliks;  // of all the rows so far
};

class EnsembleFilter final : public Filter {
 public:
  EnsembleFilter(ModelCode code, const Schedule& layout, EnsembleOptions options,
                 const std::vector<int>& group_sizes, NormalEstimands estimands, Team& team);

  void restore(const FilterState& state) override;
  std::unique_ptr<FilterState> state() const override;
  double loglik_variance() override;

 private:
  void reset() override;
  Outcome advance(Extent extent) override;
  double take_row();
  void unwrap_angles();
  double update(int group, const double* data, Stream stream) const;
  bool rests_on_one_member(const double* data) const;
  bool overshoots_from(const Belief& forecast, const double* data);
  void summarise(const std::vector<Variable>& variables, std::vector<double>& summaries) const;
  void record_time();

  int groups() const { return static_cast<int>(groups_.size()); }
  Points members(int group) const;
  Points anchors(int group) const;
  Belief marginals(int group) const;
  Belief belief_of(int group) const;
  void anchor(int group, const Belief& belief);

  EnsembleOptions options_;
  NormalEstimands estimands_;
  std::vector<Span> groups_;
  Team& team_;
  Cloud cloud_;
  Simulator simulator_;
  EnsembleObserver observer_;
  bool checks_updates_;  // the observations are not linear, and have no lags
  bool rotates_;
  std::vector<double> logliks_;  // of the last row, for each group
  std::vector<double> replicate_logliks_;
  Table anchors_;  // each member's whitened value at the last time, when smoothing
};

FilterMaker ensemble_filter_maker(const ModelCode& code, const EnsembleOptions& options,
                                  const std::vector<int>& group_sizes,
                                  const NormalEstimands& estimands);

}  // namespace reckon

#endif

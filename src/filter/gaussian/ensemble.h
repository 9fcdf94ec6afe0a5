// The ensemble Kalman filter (Evensen 1994), which shifts its members where a particle filter would
// weigh them. The cloud holds groups: the ensemble, and then several small independent replicates
// whose spread gives the Monte Carlo errors.
#ifndef RECKON_FILTER_GAUSSIAN_ENSEMBLE_H
#define RECKON_FILTER_GAUSSIAN_ENSEMBLE_H

#include <memory>
#include <optional>
#include <vector>

#include "filter/gaussian/recursion.h"
#include "filter/gaussian/summaries.h"
#include "filter/simulator.h"

namespace reckon {

struct EnsembleState : CloudState {
  std::vector<double> replicate_logliks;  // of all the rows so far
};

class EnsembleFilter final : public Filter {
 public:
  EnsembleFilter(ModelCode code, const Schedule& layout, GaussianOptions options,
                 const std::vector<int>& group_sizes, NormalEstimands estimands, Team& team);

  void restore(const FilterState& state) override;
  std::unique_ptr<FilterState> state() const override;
  double loglik_variance() override;

 private:
  void reset() override;
  Outcome advance(Extent extent) override;
  double take_row();
  double update(int group, const double* data);
  double shift(Points members, Points anchors, const double* data) const;
  void record_time();

  int groups() const { return static_cast<int>(groups_.size()); }
  Points members(int group) const;
  Points anchors(int group) const;
  Belief belief_of(int group, bool anchored) const;
  std::vector<Belief> beliefs(bool anchored) const;
  void anchor(int group, const Belief& belief);

  GaussianOptions options_;
  NormalEstimands estimands_;
  std::vector<Span> groups_;
  Team& team_;
  Cloud cloud_;
  Simulator simulator_;
  std::vector<double> replicate_logliks_;
  std::optional<Mapping> observe_;  // to check updates, unless it is linear, lagged or a callback
  Table anchors_;                   // each member's whitened value at the last time, when smoothing
};

FilterMaker ensemble_filter_maker(const ModelCode& code, const GaussianOptions& options,
                                  const std::vector<int>& group_sizes,
                                  const NormalEstimands& estimands);

}  // namespace reckon

#endif

// The ensemble Kalman filter (Evensen 1994), as an observer of the particle loop that shifts the
// members where a particle filter would weigh them. The cloud holds the ensemble and then several
// small independent ones, its sections, whose spread gives the Monte Carlo errors.
#ifndef RECKON_FILTER_GAUSSIAN_ENSEMBLE_H
#define RECKON_FILTER_GAUSSIAN_ENSEMBLE_H

#include <optional>
#include <vector>

#include "filter/gaussian/filter.h"
#include "filter/gaussian/record.h"
#include "filter/particle/loop.h"

namespace reckon {

class EnsembleFilter final : public Observer {
 public:
  // `groups` are the ensemble and its sections, and `data` has a record for each row.
  EnsembleFilter(const Model& system, GaussianOptions options, std::vector<Span> groups,
                 StepInputs data, const Position& position, GaussianRecord& record, Cloud& cloud);

  void after_block(Cloud& cloud, Block block, const double* step_inputs) override;
  void after_time(Cloud& cloud, const Outcome& outcome) override;

 private:
  Points members(Cloud& cloud, int group) const;
  double shift(Points members, Points anchors, const double* data) const;
  Belief belief_of(Cloud& cloud, int group, bool anchored) const;
  void anchor(Cloud& cloud, int group, const Belief& belief);

  GaussianOptions options_;
  std::vector<Span> groups_;
  StepInputs data_;
  const Position& position_;
  GaussianRecord& record_;
  std::optional<Mapping>
      observe_;    // for checking updates, unless it is linear, lagged or a callback
  Table anchors_;  // each member's whitened value at the last time, when smoothing
};

}  // namespace reckon

#endif

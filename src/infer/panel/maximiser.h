// Finds the maximum of a panel's likelihood, at a cost that is linear in the number of series.
//
// It takes turns between the series' own coordinates, which are separate problems once the shared
// ones are held, and the shared coordinates on their profile. Each is an ordinary search of
// mle/maximiser.h. As the own coordinates follow the shared ones, the turns converge as Newton's
// method does, however much the two are correlated.
#ifndef RECKON_INFER_PANEL_MAXIMISER_H
#define RECKON_INFER_PANEL_MAXIMISER_H

#include <utility>
#include <vector>

#include "infer/mle/maximiser.h"
#include "infer/panel/passes.h"

namespace reckon {

// As in SearchParts.
struct PanelParts {
  SeriesTargets* smooth = nullptr;
  std::vector<SeriesTargets*> unbiased;
  SeriesTargets* filter = nullptr;
  PanelSwarm* swarm = nullptr;
  std::vector<double> times;  // of each series
};

class PanelMaximiser final : public Stepwise<PanelSearch> {
 public:
  // The parts and the settings, which are in all of a series' coordinates, must outlive it.
  PanelMaximiser(const PanelParts& parts, const SearchSettings& settings, Index shared_size)
      : parts_(parts), settings_(settings), links_(settings.links, shared_size) {}

  double share_done(const PanelSearch& search) const override;

 private:
  void step(PanelSearch& search) override;
  void take_pass(PanelSearch& search);
  // Each takes one step, and gives whether the phase is over.
  bool step_own(PanelSearch& search);
  bool step_shared(PanelSearch& search);
  void step_series(PanelSearch& search, int thread, int series);

  void begin_own(PanelSearch& search, PanelPhase phase) const;
  void begin_shared(PanelSearch& search);
  void end_cycle(PanelSearch& search);
  void end_cycles(PanelSearch& search);
  void follow_shared(PanelSearch& search);
  bool misses_curvature(PanelSearch& search);
  bool falls_back(PanelSearch& search) const;

  // The likelihood that the turns climb.
  SeriesTargets& climbed(const PanelSearch& search) const;
  bool is_noisy(const PanelSearch& search) const { return climbed(search).any().noisy(); }
  bool is_approximate(const PanelSearch& search) const;
  Stream stream_of(const PanelSearch& search) const;

  const PanelParts& parts_;
  const SearchSettings& settings_;
  PanelLinks links_;
};

}  // namespace reckon

#endif

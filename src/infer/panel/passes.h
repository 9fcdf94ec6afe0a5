// Iterated filtering for a panel (Breto, Ionides and King 2020). The swarm goes through the series
// in turn. A series perturbs and resamples only the shared coordinates and its own, which keeps the
// others' swarms diverse and the cost of a pass linear in the series (Wheeler, Abkemeier and
// Ionides 2025).
#ifndef RECKON_INFER_PANEL_PASSES_H
#define RECKON_INFER_PANEL_PASSES_H

#include <functional>
#include <utility>

#include "infer/mle/iterated.h"
#include "infer/panel/slopes.h"

namespace reckon {

class PanelSwarm {
 public:
  // The panel and the map must outlive it.
  PanelSwarm(const LikelihoodSource& panel, const SwarmMethod& method, const FreeParameters& free,
             int threads, std::function<void()> poll)
      : selected_(panel), filter_(selected_.source(), method, free, threads, std::move(poll)) {}

  // Takes one pass, and gives whether that was the last. The targets measure the perturbations.
  bool pass(SeriesTargets& targets, const PanelLinks& links, const IteratedSettings& settings,
            Stream stream, PanelSearch& search);

 private:
  // A row for each series, and a column for each of its coordinates.
  Eigen::MatrixXd steps_per_pass(const PanelSearch& search);

  SelectedSeries selected_;
  SwarmFilter filter_;
};

}  // namespace reckon

#endif

// First-stage weights (Pitt and Shephard 1999): each parent's prediction of what is to come.
#ifndef RECKON_FILTER_PARTICLE_AUXILIARY_H
#define RECKON_FILTER_PARTICLE_AUXILIARY_H

#include <optional>

#include "filter/particle/guide.h"

namespace reckon {

class AuxiliaryWeights final : public Lookahead {
 public:
  // With no `guide` it scores the median path. `defence` is the share of children whose parents
  // are chosen without looking, which bounds their weights.
  AuxiliaryWeights(const Setting& setting, Guide* guide, bool twisted, double defence);

  double look_ahead(const Cloud& cloud, const Interval& interval, Stream stream) override;
  const double* reweight(Weights& weights) override;

 private:
  bool predict(const Cloud& cloud, const Interval& interval, Stream stream);

  Setting setting_;
  Guide* guide_;
  bool twisted_;
  double defence_;
  std::optional<Replay> replay_;
  Weights auxiliary_;
  Buffer<double> predictions_;
  double log_mean_ = 0;
};

}  // namespace reckon

#endif

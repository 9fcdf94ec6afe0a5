// The usual way to select parents: resample the whole cloud once its weights are uneven.
#ifndef RECKON_FILTER_PARTICLE_RESAMPLING_H
#define RECKON_FILTER_PARTICLE_RESAMPLING_H

#include "filter/particle/parts.h"

namespace reckon {

struct ResamplingOptions {
  Scheme scheme = Scheme::systematic;
  double threshold = 0.5;  // resample below this share of effective particles; always at 1
  Ordering* ordering = nullptr;
  Lookahead* lookahead = nullptr;
  bool twisted = false;  // the look-ahead reaches to the end of the series
  Refresher* refresher = nullptr;

  bool does_nothing() const {
    return threshold == 0 && ordering == nullptr && lookahead == nullptr;
  }
};

class Resampling final : public Selection {
 public:
  Resampling(const Setting& setting, ResamplingOptions options);

  Parents select(Cloud& cloud, const Interval& interval, Stream stream, PendingWeights& pending,
                 Outcome& outcome) override;
  void conclude(const Cloud& cloud, Outcome& outcome) const override;

 private:
  void resample(Cloud& cloud, Stream stream);

  Setting setting_;
  ResamplingOptions options_;
  Resampler resampler_;
  Table children_;  // for a refresher
};

}  // namespace reckon

#endif

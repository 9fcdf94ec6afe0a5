#include "filter/particle/resampling.h"

#include <utility>

namespace reckon {

Resampling::Resampling(const Setting& setting, ResamplingOptions options)
    : setting_(setting),
      options_(options),
      resampler_(options.scheme, setting.size, setting.size, setting.kernels),
      children_(setting.size, options.refresher != nullptr ? setting.model.columns : 0) {}

Selection::Parents Resampling::select(Cloud& cloud, const Interval& interval, Stream stream,
                                      PendingWeights& pending, Outcome& outcome) {
  const auto stream_for = [&](Purpose purpose) {
    return stream.branch(purpose).branch(cloud.steps_taken);
  };
  if (options_.ordering != nullptr) options_.ordering->arrange(cloud);

  Lookahead* const lookahead = options_.lookahead;
  const double auxiliary_ess =
      lookahead != nullptr ? lookahead->look_ahead(cloud, interval, stream_for(kLookAhead)) : 0;
  const bool looked_ahead = lookahead != nullptr && auxiliary_ess > 0;
  if (looked_ahead && options_.twisted) outcome.ess = auxiliary_ess;
  const double ess = looked_ahead ? auxiliary_ess : cloud.weights.ess();
  outcome.resampled = wants_resampling(ess, options_.threshold, cloud.size());
  if (!outcome.resampled) return {};

  if (options_.refresher != nullptr) options_.refresher->before_resampling(cloud);
  const double* corrections = looked_ahead ? lookahead->reweight(cloud.weights) : nullptr;
  if (corrections != nullptr) outcome.ess = cloud.weights.ess();
  resample(cloud, stream_for(kResample));
  const std::int32_t* parents = resampler_.ancestors();
  if (corrections != nullptr) {
    setting_.kernels.gather(corrections, parents, pending.open(), padded(cloud.size()));
  }
  if (options_.refresher == nullptr) return {parents, false};

  resampler_.gather(cloud.particles.view(), children_.view(), setting_.model.carried);
  std::swap(cloud.particles, children_);
  options_.refresher->refresh(cloud, parents, pending.values(), stream_for(kRefresh));
  return {parents, true};
}

void Resampling::resample(Cloud& cloud, Stream stream) {
  Weights& weights = cloud.weights;
  weights.tabulate();
  resampler_.draw(weights, stream, setting_.team);
  cloud.genealogy.descend(weights, cloud.particles.view(), setting_.model.carried,
                          resampler_.child_ends(), setting_.team);
  weights.make_equal();
}

void Resampling::conclude(const Cloud& cloud, Outcome& outcome) const {
  if (options_.lookahead != nullptr) return;
  outcome.resampled = wants_resampling(outcome.ess, options_.threshold, cloud.size());
}

}  // namespace reckon

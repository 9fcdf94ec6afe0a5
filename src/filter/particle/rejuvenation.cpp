#include "filter/particle/rejuvenation.h"

#include <algorithm>
#include <utility>

namespace reckon {

MetropolisRejuvenation::MetropolisRejuvenation(const Setting& setting,
                                               RejuvenationOptions rejuvenation,
                                               std::vector<KernelAxis> axes, NoiseSource* source)
    : setting_(setting),
      options_(rejuvenation),
      source_(source),
      rescuer_(setting, std::move(axes)),
      recorded_(setting),
      recorder_(setting.model) {}

void MetropolisRejuvenation::begin(const Cloud& cloud, const Interval& interval) {
  if (options_.chains || options_.rescue) rescuer_.remember(cloud);
  if (!options_.moves) return;
  if (interval.starts || !options_.whole_history) {
    first_interval_ = interval;
    times_.clear();
    recorded_.forget_step_size();
    recorded_.resize(0);
    copy_columns(cloud.particles.view(), recorded_.anchors(), setting_.model.carried,
                 setting_.size);
    std::fill_n(recorded_.scores(), setting_.size, 0.0);
  }
  times_.push_back(interval.extent);
  const int earlier = recorded_.width();
  recorded_.resize(earlier + recorder_.width(interval));
  recorder_.record(recorded_.noise().after(earlier), source_);
}

void MetropolisRejuvenation::scored(Span span, const double* log_densities) {
  if (!options_.moves) return;
  double* scores = recorded_.scores() + span.first;
  apply(setting_.kernels, Op::add, scores, scores, log_densities, span.count);
}

void MetropolisRejuvenation::finish(Cloud& cloud, const Interval& interval, Stream stream,
                                    Outcome& outcome) {
  if (interval.first_row(setting_.schedule) < 0) return;
  const double wanted = options_.wanted_share * setting_.size;
  const bool collapses = options_.rescue && rescuer_.is_collapse(cloud, outcome);
  if (collapses || (options_.rescue && outcome.ess < wanted && outcome.loglik > -kInf)) {
    rescuer_.top_up(cloud, interval, std::max(wanted, setting_.size / 4.0), stream.branch("more"),
                    outcome);
    outcome.resampled = wants_resampling(outcome.ess, options_.threshold, setting_.size);
    if (rescuer_.is_collapse(cloud, outcome))
      rescuer_.rescue(cloud, interval, wanted > 0, stream.branch("rescue"), outcome);
  } else if (options_.chains) {
    rescuer_.run_chains(cloud, interval, options_.kernel_chains, stream.branch("chains"), outcome);
  }
  if (!options_.moves || outcome.stages > 0) return;
  outcome.resampled = wants_resampling(outcome.ess, options_.threshold, setting_.size);
  if (outcome.resampled) move(cloud, interval, stream.branch("move"));
}

// It resamples here, and not on the way to the next time, while the interval's data are still at
// hand.
void MetropolisRejuvenation::move(Cloud& cloud, const Interval& interval, Stream stream) {
  const int columns = setting_.model.columns;
  copy_columns(cloud.particles.view(), recorded_.ends(), columns, setting_.size);
  cloud.weights.tabulate();
  recorded_.resample(cloud.weights, options_.scheme, stream.branch("resample"));
  const Window window{first_interval_, times_.data(), static_cast<int>(times_.size())};
  const int latest = recorder_.width(interval);
  if (times_.size() > 1) {
    recorded_.sweep(window, {0, recorder_.width(Block::init)}, 1, kSweeps, stream.branch("start"));
  }
  if (latest > 0 || times_.size() == 1) {
    recorded_.sweep(window, {recorded_.width() - latest, latest}, 1, kSweeps / 2, stream);
  }
  copy_columns(recorded_.ends(), cloud.particles.view(), columns, setting_.size);
  cloud.weights.make_equal();
}

}  // namespace reckon

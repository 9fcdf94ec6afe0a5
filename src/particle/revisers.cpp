#include "revisers.h"

#include <algorithm>
#include <utility>

namespace reckon {

MetropolisReviser::MetropolisReviser(const Setting& setting, Revision revision,
                                     std::vector<KernelAxis> axes, Innovations* source)
    : setting_(setting),
      revision_(revision),
      source_(source),
      retaker_(setting, std::move(axes)),
      recorded_(setting),
      recorder_(setting.system) {}

void MetropolisReviser::begin(const Cloud& cloud, const Leg& leg) {
  if (revision_.chains || revision_.rescue) retaker_.remember(cloud);
  if (!revision_.moves) return;
  if (leg.starts || !revision_.whole_history) {
    first_leg_ = leg;
    visits_.clear();
    recorded_.forget_stride();
    recorded_.resize(0);
    copy_columns(cloud.particles.view(), recorded_.anchors(), setting_.system.carried,
                 setting_.size);
    std::fill_n(recorded_.scores(), setting_.size, 0.0);
  }
  visits_.push_back(leg.visit);
  const int earlier = recorded_.width();
  recorded_.resize(earlier + recorder_.width(leg));
  recorder_.record(recorded_.innovations().after(earlier), source_);
}

void MetropolisReviser::scored(Span span, const double* log_densities) {
  if (!revision_.moves) return;
  double* scores = recorded_.scores() + span.first;
  apply(setting_.kernels, Op::add, scores, scores, log_densities, span.count);
}

void MetropolisReviser::finish(Cloud& cloud, const Leg& leg, Stream stream, Outcome& outcome) {
  if (leg.first_row(setting_.schedule) < 0) return;
  const double wanted = revision_.wanted_share * setting_.size;
  const bool collapses = revision_.rescue && retaker_.is_collapse(cloud, outcome);
  if (collapses || (revision_.rescue && outcome.ess < wanted && outcome.loglik > -kInf)) {
    retaker_.top_up(cloud, leg, std::max(wanted, setting_.size / 4.0), stream.branch("more"),
                    outcome);
    outcome.resampled = wants_resampling(outcome.ess, revision_.threshold, setting_.size);
    if (retaker_.is_collapse(cloud, outcome))
      retaker_.rescue(cloud, leg, wanted > 0, stream.branch("rescue"), outcome);
  } else if (revision_.chains) {
    retaker_.run_chains(cloud, leg, revision_.kernel_chains, stream.branch("chains"), outcome);
  }
  if (!revision_.moves || outcome.stages > 0) return;
  outcome.resampled = wants_resampling(outcome.ess, revision_.threshold, setting_.size);
  if (outcome.resampled) move(cloud, leg, stream.branch("move"));
}

// It resamples here, and not on the way to the next time, while the leg's data are still at hand.
void MetropolisReviser::move(Cloud& cloud, const Leg& leg, Stream stream) {
  const int columns = setting_.system.columns;
  copy_columns(cloud.particles.view(), recorded_.ends(), columns, setting_.size);
  cloud.weights.tabulate();
  recorded_.resample(cloud.weights, revision_.scheme, stream.branch("resample"));
  const Window window{first_leg_, visits_.data(), static_cast<int>(visits_.size())};
  const int latest = recorder_.width(leg);
  if (visits_.size() > 1) {
    recorded_.sweep(window, {0, recorder_.width(Block::init)}, 1, kSweeps, stream.branch("start"));
  }
  if (latest > 0 || visits_.size() == 1) {
    recorded_.sweep(window, {recorded_.width() - latest, latest}, 1, kSweeps / 2, stream);
  }
  copy_columns(recorded_.ends(), cloud.particles.view(), columns, setting_.size);
  cloud.weights.make_equal();
}

}  // namespace reckon

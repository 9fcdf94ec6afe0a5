#include "infer/panel/passes.h"

#include <vector>

namespace reckon {

Eigen::MatrixXd PanelSwarm::steps_per_pass(const PanelSearch& search) {
  Eigen::MatrixXd steps(search.series(), search.shared_size() + search.own_size());
  for (int series = 0; series < search.series(); ++series) {
    selected_.select(series);
    steps.row(series) = filter_.steps_per_pass();
  }
  return steps;
}

bool PanelSwarm::pass(SeriesTargets& targets, const PanelLinks& links,
                      const IteratedSettings& settings, Stream stream, PanelSearch& search) {
  const Index shared_size = search.shared_size();
  const Index own_size = search.own_size();
  const int particles = filter_.particles();
  const Eigen::MatrixXd steps = steps_per_pass(search);
  IteratedSettings shared_settings = settings;
  IteratedSettings own_settings = settings;
  shared_settings.perturb = settings.perturb.head(shared_size);
  own_settings.perturb = settings.perturb.tail(own_size);
  Search& shared = search.shared;
  ProfileTarget whole(targets, search, links.own);
  const auto each_own = [&](const auto& work) {
    targets.crew().each(search.series(), [&](int thread, int series) {
      OwnTarget target(targets.select(thread, series), shared.point);
      work(target, series, search.own[series]);
    });
  };

  const Vector shared_steps = steps.leftCols(shared_size).colwise().sum();
  const Vector shared_sds =
      begin_pass(whole, links.shared, shared_settings, {particles, shared_steps}, stream, shared);
  std::vector<Vector> own_sds(search.series());
  each_own([&](Target& target, int series, Search& own) {
    const SwarmShape shape{particles, steps.row(series).tail(own_size)};
    own_sds[series] = begin_pass(target, links.own, own_settings, shape, stream, own);
  });

  Vector logliks(search.series());
  PointSet swarm(particles, shared_size + own_size);
  for (int series = 0; series < search.series(); ++series) {
    Search& own = search.own[series];
    swarm << shared.swarm, own.swarm;
    selected_.select(series);
    const Vector sds = joined(shared_sds, own_sds[series]);
    logliks[series] = filter_.pass(swarm, shared.parameters.data(), sds, stream);
    shared.swarm = swarm.leftCols(shared_size);
    own.swarm = swarm.rightCols(own_size);
  }

  const bool is_last = end_pass(whole, shared_settings, logliks.sum(), stream, shared);
  each_own([&](Target& target, int series, Search& own) {
    end_pass(target, own_settings, logliks[series], stream, own);
  });
  return is_last;
}

}  // namespace reckon

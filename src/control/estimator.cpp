#include "control/estimator.h"

#include <algorithm>
#include <utility>

#include "filter/gaussian/ensemble.h"
#include "filter/gaussian/filter.h"
#include "filter/particle/filter.h"

namespace reckon {

FilterEstimate Estimator::prior(const Schedule& schedule, Stream stream, Team& team) const {
  if (!gaussian) {
    ParticleFilter filter(code, schedule, {}, size, team);
    return FilterEstimate(filter.prior_cloud(stream.branch("prior")));
  }
  Model model(code);
  GaussianRecursion recursion(model, *gaussian, Belief(code.columns));
  recursion.move(Block::init, schedule.start[0]);
  return {recursion.belief, size, *code.kernels, stream.branch("prior")};
}

FilterEstimate Estimator::of(const FilterState& state, Stream stream) const {
  if (gaussian)
    return {state.as<BeliefState>().belief, size, *code.kernels, stream.branch("draws")};
  Cloud cloud = Cloud::restored(state.as<CloudState>(), code.columns, *code.kernels);
  if (dynamic_cast<const EnsembleState*>(&state) == nullptr)
    return FilterEstimate(std::move(cloud));

  // An ensemble's replicates follow its own members.
  Cloud members =
      Cloud::unstarted(std::min(size, cloud.size()), code.columns, false, *code.kernels);
  copy_columns(cloud.particles.view(), members.particles.view(), code.columns, members.size());
  members.started = true;
  return FilterEstimate(std::move(members));
}

FilterEstimate Estimator::of(Filter& filter, Stream stream) const {
  auto* particles = dynamic_cast<ParticleFilter*>(&filter);
  return particles != nullptr ? FilterEstimate(particles->cloud()) : of(*filter.state(), stream);
}

}  // namespace reckon

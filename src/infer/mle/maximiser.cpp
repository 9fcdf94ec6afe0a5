#include "infer/mle/maximiser.h"

#include "infer/mle/climb.h"
#include "infer/mle/line.h"
#include "infer/mle/surface.h"

namespace reckon {
namespace {

template <class Part>
Part& needed(Part* part) {
  if (part == nullptr) throw Malformed("a search is in a phase that its method lacks");
  return *part;
}

}  // namespace

double Maximiser::share_done(const Search& search) const {
  constexpr double kPassesShare = 0.4;
  constexpr double kTypicalRounds = 3;
  if (search.phase == Phase::done) return 1;
  if (search.phase == Phase::passes) {
    return kPassesShare * search.round / std::max(settings_.iterated.passes, search.round + 1);
  }
  const double before = search.trace.size() > 0 ? kPassesShare : 0;
  const double rounds = search.phase == Phase::measure ? 10 * kTypicalRounds : search.round;
  return before + (1 - before) * rounds / (rounds + kTypicalRounds);
}

void Maximiser::step(Search& search) {
  const Stream own = settings_.stream.branch(search.label);
  const Stream stream = own.branch(static_cast<std::uint64_t>(search.phase)).branch(search.round);
  switch (search.phase) {
    case Phase::passes:
      return take_pass(search, stream);
    case Phase::climb:
      return climb(search);
    case Phase::surface:
      return fit_surface(search, stream);
    default:
      return measure(search, stream);
  }
}

void Maximiser::take_pass(Search& search, Stream stream) {
  Target& target = needed(parts_.filter);
  // A callback cannot take parameters that differ between particles.
  const bool has_passes = parts_.swarm != nullptr && search.point.size() > 0;
  if (has_passes &&
      !iterated_pass(*parts_.swarm, target, settings_.links, settings_.iterated, stream, search)) {
    return;
  }
  search.root.resize(0, 0);
  search.enter(target.noisy() ? Phase::surface : Phase::climb);
}

void Maximiser::climb(Search& search) {
  if (!climb_round(needed(parts_.smooth), settings_.links, search)) return;
  search.mcse = 0;
  search.enter(Phase::done);
}

Target& Maximiser::noisy_target(const Search& search) const {
  return needed(std::isnan(search.approximate_loglik) ? parts_.filter : parts_.unbiased);
}

void Maximiser::fit_surface(Search& search, Stream stream) {
  Target& target = noisy_target(search);
  if (search.root.rows() != search.point.size()) {
    search.findings.assign(search.point.size(), Finding::regular);
    measure_axes(target, settings_.links, stream.branch("axes"), search);
  } else if (surface_step(target, settings_.links, stream, *settings_.kernels, search)) {
    search.enter(Phase::measure);
  }
}

// The start is kept if it is the higher. If it is clearly so, the search was lost, and what it
// found of the curvature does not hold there.
void Maximiser::measure(Search& search, Stream stream) {
  constexpr int kRuns = 20;
  constexpr int kScreeningRuns = 4;
  constexpr double kClearGap = 2;
  Target& target = noisy_target(search);
  Replicates found = replicate_at(target, search.point, kRuns, stream);
  const double glimpse = replicate_at(target, search.start, kScreeningRuns, stream).loglik;
  if (glimpse > found.loglik - kClearGap) {
    const Replicates at_start = replicate_at(target, search.start, kRuns, stream);
    if (at_start.loglik > found.loglik + kClearGap) search.converged = false;
    if (at_start.loglik > found.loglik) {
      search.point = search.start;
      found = at_start;
    }
  }
  search.loglik = found.loglik;
  search.mcse = found.mcse;
  search.noise = found.sd;
  search.enter(Phase::done);
}

}  // namespace reckon

#include "infer/mle/iterated.h"

#include <algorithm>
#include <cmath>

#include "infer/mle/line.h"

namespace reckon {
namespace {

// A parameter whose steps add up to s standard errors in a pass follows the last 1 / s of the rows,
// and costs the perturbed model about s / 2 in log-likelihood. They start at about this many,
constexpr double kFirstStandardErrors = 15;
// and by default end at this share of that.
constexpr double kLastShare = 0.03;
// The scales are measured again after each of these shares of the passes.
constexpr double kMeasuredAfter[] = {0, 0.05, 0.15, 0.4};

bool is_time_to_measure(int pass, int passes) {
  const auto is_now = [&](double share) { return pass == static_cast<int>(share * passes); };
  return std::any_of(std::begin(kMeasuredAfter), std::end(kMeasuredAfter), is_now);
}

// The length of each coordinate's random walk over a first pass. Where the data are impossible
// nothing can be measured, and the scales stay as they are.
void measure_scales(const Vector& steps, Target& target, const std::vector<Link>& links,
                    Stream stream, Search& search) {
  constexpr int kRuns = 4;
  constexpr double kSdsAboveNoise = 20;
  constexpr double kWidestProbe = 1e12;
  const Replicates here = replicate_at(target, search.point, kRuns, stream);
  if (here.sd == kInf) return;
  const Index size = search.point.size();
  for (Index i = 0; i < size; ++i) {
    // No single step should be much longer than a few standard errors.
    const double errors_squared =
        std::min(kFirstStandardErrors * kFirstStandardErrors, 9 * steps[i]);
    const double wanted = std::max(errors_squared, kSdsAboveNoise * here.sd);
    const double natural = natural_scale(links[i], search.point[i]);
    const double most = links[i] == Link::identity ? kWidestProbe * natural : 1;
    const Line line{target, search.point, Vector::Unit(size, i), here.mean, stream.branch("probe")};
    const Probe probe = find_step(line, search.scales[i], most, 2 * wanted);
    // One that has no effect here may have one elsewhere.
    search.scales[i] = probe.step < most ? probe.step : natural;
  }
}

Vector step_sds(const Vector& steps, const IteratedSettings& settings, const Search& search) {
  constexpr double kCoolingPasses = 50;
  const double cooled =
      std::isnan(settings.cooling)
          ? std::pow(kLastShare, search.round / std::max(settings.passes - 1., 1.))
          : std::pow(settings.cooling, search.round / kCoolingPasses);
  Vector sds = settings.perturb;
  for (Index i = 0; i < sds.size(); ++i) {
    if (!std::isnan(sds[i])) continue;
    sds[i] = search.scales[i] / std::sqrt(steps[i]);
  }
  return cooled * sds;
}

// Averaging the late passes takes out the drift that resampling gives the swarm.
Vector late_mean(const Search& search) {
  constexpr double kAveragedShare = 0.25;
  const auto averaged = static_cast<Index>(std::ceil(kAveragedShare * search.round));
  return search.trace.bottomRightCorner(averaged, search.point.size()).colwise().mean();
}

}  // namespace

Vector begin_pass(Target& target, const std::vector<Link>& links, const IteratedSettings& settings,
                  const SwarmShape& shape, Stream stream, Search& search) {
  if (search.round == 0) search.swarm = search.point.transpose().replicate(shape.particles, 1);
  if (settings.perturb.hasNaN() && is_time_to_measure(search.round, settings.passes)) {
    measure_scales(shape.steps, target, links, stream.branch("scales"), search);
  }
  return step_sds(shape.steps, settings, search);
}

bool end_pass(Target& target, const IteratedSettings& settings, double loglik, Stream stream,
              Search& search) {
  search.point = search.swarm.colwise().mean();
  search.trace.conservativeResize(search.round + 1, 1 + search.point.size());
  search.trace.row(search.round) << loglik, search.point.transpose();
  if (++search.round < settings.passes) return false;
  search.swarm.resize(0, 0);
  if (search.point.size() == 0) return true;
  std::vector<Vector> candidates = {late_mean(search), search.point, search.start};
  // Early passes may cross the maximum on their way to a plateau, from which nothing leads back.
  for (Index pass = 2; 2 * pass < search.round; pass *= 2) {
    candidates.emplace_back(search.trace.row(pass - 1).tail(search.point.size()));
  }
  search.point = highest_of(target, candidates, stream.branch("candidates"));
  return true;
}

bool iterated_pass(SwarmFilter& filter, Target& target, const std::vector<Link>& links,
                   const IteratedSettings& settings, Stream stream, Search& search) {
  const SwarmShape shape{filter.particles(), filter.steps_per_pass()};
  const Vector sds = begin_pass(target, links, settings, shape, stream, search);
  const double loglik = filter.pass(search.swarm, search.parameters.data(), sds, stream);
  return end_pass(target, settings, loglik, stream, search);
}

}  // namespace reckon

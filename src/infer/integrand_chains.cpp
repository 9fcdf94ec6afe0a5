#include "infer/integrand_chains.h"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <vector>

#include "core/constants.h"
#include "core/metropolis.h"
#include "infer/statistics.h"

namespace reckon {
namespace {

constexpr double kStartWidths[] = {1.5, 2.5, 5};
constexpr double kFirstChainStep = 0.5;
constexpr double kChainAcceptance = 0.35;
constexpr double kChainGain = 0.3;
// The first third of the steps is left out, and so many of the rest are kept.
constexpr int kStepsPerBurnIn = 3;
constexpr int kKeptSteps = 16;

// A chain lies in a direction if the cosine between that and its mean is above this.
constexpr double kSameDirection = 0.5;
// An element of a direction's mean is dropped if it is within so many standard errors of 0, and if
// most of them are.
constexpr double kNegligibleErrors = 2.5;

// An equal share from each source, where the integrand is not 0.
PointSet starting_noise(const LogSize& log_size, const Mixture& proposal, ExplorationSize size,
                        Generator& generator) {
  const int variables = static_cast<int>(proposal[0].mean.size());
  const int sources = static_cast<int>(std::size(kStartWidths)) + 1;
  PointSet hits(size.chains, variables);
  int found = 0;
  for (int source = 0; source < sources; ++source) {
    const PointSet tries = source + 1 < sources
                               ? kStartWidths[source] * generator.normals(size.tries, variables)
                               : draw_mixture(proposal, size.tries, generator);
    const Vector logs = log_size(tries);
    const int wanted = size.chains * (source + 1) / sources;
    for (int i = 0; i < size.tries && found < wanted; ++i) {
      if (logs[i] > -kInf) hits.row(found++) = tries.row(i);
    }
  }
  if (found == 0) return PointSet(0, variables);
  for (int i = found; i < size.chains; ++i) hits.row(i) = hits.row(i % found);
  return hits;
}

// The mean of some chains' means. Where few variables matter, the others would only add noise.
Vector denoised_mean(const PointSet& means, double error_variance) {
  Vector mean = means.colwise().mean();
  const double limit = kNegligibleErrors * std::sqrt(error_variance / point_count(means));
  const auto matters = mean.array().abs() > limit;
  const bool is_sparse = 4 * matters.count() <= mean.size() && matters.any();
  if (is_sparse) return matters.select(mean, 0);
  return mean;
}

}  // namespace

// The steps are autoregressive, so they leave the noise's own density as it is.
ChainDraws explore_integrand(const LogSize& log_size, const Mixture& proposal, ExplorationSize size,
                             Generator& generator) {
  PointSet noise = starting_noise(log_size, proposal, size, generator);
  const int chains = point_count(noise);
  if (chains == 0) return {};
  Vector logs = log_size(noise);
  Eigen::ArrayXd step_sizes = Eigen::ArrayXd::Constant(chains, kFirstChainStep);
  const Index rows = Index{chains} * kKeptSteps;
  ChainDraws draws{chains, PointSet(rows, noise.cols()), Vector(rows)};
  const int spacing = (size.steps - size.steps / kStepsPerBurnIn) / kKeptSteps;
  for (int left = size.steps - 1; left >= 0; --left) {
    const Vector correlations = (1 - step_sizes.square()).sqrt();
    const PointSet fresh = generator.normals(chains, static_cast<int>(noise.cols()));
    const PointSet tried =
        correlations.asDiagonal() * noise + step_sizes.matrix().asDiagonal() * fresh;
    const Vector tried_logs = log_size(tried);
    const MetropolisTest test(chains, generator.stream(), generator.kernels());
    for (int i = 0; i < chains; ++i) {
      const bool accepted = test.accepts(i, tried_logs[i] - logs[i]);
      const double adapted =
          adapted_step_size(step_sizes[i], accepted ? 1 : 0, kChainAcceptance, kChainGain);
      step_sizes[i] = std::min(adapted, 1.0);
      if (!accepted) continue;
      noise.row(i) = tried.row(i);
      logs[i] = tried_logs[i];
    }
    if (left % spacing != 0 || left / spacing >= kKeptSteps) continue;
    const Index first = Index{chains} * (left / spacing);
    draws.noise.middleRows(first, chains) = noise;
    draws.log_sizes.segment(first, chains) = logs;
  }
  return draws;
}

Mixture direction_components(const ChainDraws& draws) {
  const Index size = draws.noise.cols();
  PointSet means = PointSet::Zero(draws.chains, size);
  for (Index kept = 0; kept < kKeptSteps; ++kept) {
    means += draws.noise.middleRows(kept * draws.chains, draws.chains) / kKeptSteps;
  }
  std::vector<Vector> sums;
  std::vector<std::vector<int>> members;
  for (int i = 0; i < draws.chains; ++i) {
    const Vector mean = means.row(i);
    Vector cosines = Vector::Constant(static_cast<Index>(sums.size()) + 1, kSameDirection);
    for (Index k = 0; k + 1 < cosines.size(); ++k) {
      cosines[k] = sums[k].normalized().dot(mean.normalized());
    }
    Index nearest = 0;
    cosines.maxCoeff(&nearest);
    if (nearest + 1 == cosines.size()) {
      sums.emplace_back(Vector::Zero(size));
      members.emplace_back();
    }
    sums[nearest] += mean;
    members[nearest].push_back(i);
  }
  // What a chain's mean keeps of the noise's variance of 1 is what its draws do not show about it.
  const double within = (draws.noise - means.replicate(kKeptSteps, 1)).array().square().mean();
  const double error_variance = std::max(1 - within, 1.0 / kKeptSteps);
  Mixture components;
  for (const std::vector<int>& rows : members) {
    const double weight = static_cast<double>(rows.size()) / draws.chains;
    components.push_back({denoised_mean(select_rows(means, rows), error_variance),
                          Matrix::Identity(size, size), kInf, weight});
  }
  return components;
}

}  // namespace reckon

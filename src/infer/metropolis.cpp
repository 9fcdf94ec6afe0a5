#include "infer/metropolis.h"

#include <utility>

#include "core/metropolis.h"
#include "infer/statistics.h"

namespace reckon {

Population Population::select(const std::vector<int>& rows) const {
  return {select_rows(points, rows),
          {select_rows(densities.prior, rows), select_rows(densities.likelihood, rows)}};
}

double Tempering::log_density(const LogDensities& densities, Index point) const {
  double sum = densities.prior[point];
  for (int time = 0; time < whole_times; ++time) sum += densities.likelihood(point, time);
  if (power > 0) sum += power * densities.likelihood(point, whole_times);
  return sum;
}

namespace {

// For a proposal that is reversible with respect to a mixture.
Proposals with_hastings_ratios(const PointSet& from, const PointSet& to, const Mixture& mixture) {
  const Index count = from.rows();
  PointSet both(2 * count, from.cols());
  both << from, to;
  const Vector log_densities = mixture_log_density(mixture, both);
  return {to, log_densities.head(count) - log_densities.tail(count)};
}

}  // namespace

Proposals propose_independently(const PointSet& from, const Mixture& mixture,
                                Generator& generator) {
  return with_hastings_ratios(from, draw_mixture(mixture, point_count(from), generator), mixture);
}

// A Student t is a normal with a random scale. That scale is drawn given the point, and is then
// held while the normal takes its step.
Proposals propose_autoregressively(const PointSet& from, const Mixture& mixture, double correlation,
                                   Generator& generator) {
  const int count = point_count(from);
  const int size = static_cast<int>(from.cols());
  const Eigen::MatrixXd shares = responsibilities(mixture, from);
  const std::vector<int> destinations = pick_components(mixture, count, generator);
  PointSet to(count, size);
  for (int i = 0; i < count; ++i) {
    const StudentT& origin = mixture[pick_by_weight(shares.row(i), generator.uniform())];
    const Vector white = whitened(origin, from.row(i)).row(0);
    const int degrees = static_cast<int>(origin.degrees) + size;
    const double variance =
        (origin.degrees + white.squaredNorm()) / draw_chi_square(degrees, generator.stream());
    const double spread = std::sqrt(variance * (1 - correlation * correlation));
    const Vector moved = correlation * white + spread * generator.normals(size, 1);
    const StudentT& destination = mixture[destinations[i]];
    to.row(i) = destination.mean + destination.root.lazyProduct(moved);
  }
  return with_hastings_ratios(from, to, mixture);
}

Proposals propose_random_walk(const PointSet& from, const Mixture& mixture,
                              const Vector& step_sizes, Generator& generator) {
  const PointSet steps = draw_normal_steps(mixture, point_count(from), generator);
  return {from + step_sizes.asDiagonal() * steps, Vector::Zero(from.rows())};
}

MetropolisOutcome metropolis_step(Target& target, Tempering tempering, Population& population,
                                  const Proposals& proposals, const std::vector<Stream>& streams,
                                  Generator& generator) {
  LogDensities& present = population.densities;
  const int times = static_cast<int>(present.likelihood.cols());
  const LogDensities proposed = target.evaluate(proposals.points, streams, times);
  const MetropolisTest test(population.count(), generator.stream(), generator.kernels());
  MetropolisOutcome outcome;
  outcome.log_densities.resize(population.count());
  for (int i = 0; i < population.count(); ++i) {
    if (std::isnan(proposed.likelihood(i, 0))) ++outcome.illegal;
    outcome.log_densities[i] = tempering.log_density(proposed, i);
    const double rise = outcome.log_densities[i] - tempering.log_density(present, i);
    if (!test.accepts(i, rise + proposals.log_hastings_ratios[i])) continue;
    population.points.row(i) = proposals.points.row(i);
    present.prior[i] = proposed.prior[i];
    present.likelihood.row(i) = proposed.likelihood.row(i);
    outcome.accepted.push_back(i);
    outcome.rises.push_back(rise);
  }
  return outcome;
}

MetropolisOutcome move_chains(Target& target, Population& chains, const ChainProposal& proposal,
                              bool independent, Generator& generator) {
  const Mixture& mixture = proposal.approximation;
  Proposals proposals;
  if (!independent) {
    const Vector step_sizes = Vector::Constant(chains.count(), proposal.step_size);
    proposals = propose_random_walk(chains.points, mixture, step_sizes, generator);
  } else if (proposal.global_step < 1) {
    proposals = propose_autoregressively(chains.points, mixture, proposal.correlation(), generator);
  } else {
    proposals = propose_independently(chains.points, mixture, generator);
  }
  const std::vector<Stream> streams = generator.streams(target.noisy() ? chains.count() : 0);
  return metropolis_step(target, {target.times()}, chains, proposals, streams, generator);
}

ChainOutcome step_chains(Target& target, Population& chains, const ChainProposal& proposal,
                         Generator& generator) {
  const bool independent = generator.uniform() < proposal.independence_share;
  return {move_chains(target, chains, proposal, independent, generator), independent};
}

}  // namespace reckon

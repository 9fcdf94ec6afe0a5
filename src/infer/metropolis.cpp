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

Proposals propose_independently(const PointSet& from, const Mixture& mixture,
                                Generator& generator) {
  const Index count = from.rows();
  PointSet both(2 * count, from.cols());
  both << from, draw_mixture(mixture, point_count(from), generator);
  const Vector log_densities = mixture_log_density(mixture, both);
  return {both.bottomRows(count), log_densities.head(count) - log_densities.tail(count)};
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
  outcome.accepted.reserve(population.count());
  for (int i = 0; i < population.count(); ++i) {
    if (std::isnan(proposed.likelihood(i, 0))) ++outcome.illegal;
    const double rise = tempering.log_density(proposed, i) - tempering.log_density(present, i);
    if (!test.accepts(i, rise + proposals.log_hastings_ratios[i])) continue;
    population.points.row(i) = proposals.points.row(i);
    present.prior[i] = proposed.prior[i];
    present.likelihood.row(i) = proposed.likelihood.row(i);
    outcome.accepted.push_back(i);
  }
  return outcome;
}

ChainOutcome step_chains(Target& target, Population& chains, const ChainProposal& proposal,
                         Generator& generator) {
  const bool independent = generator.uniform() < proposal.independence_share;
  Proposals proposals;
  if (independent) {
    proposals = propose_independently(chains.points, proposal.approximation, generator);
  } else {
    const Vector step_sizes = Vector::Constant(chains.count(), proposal.step_size);
    proposals = propose_random_walk(chains.points, proposal.approximation, step_sizes, generator);
  }
  const std::vector<Stream> streams = generator.streams(target.noisy() ? chains.count() : 0);
  const Tempering whole{target.times()};
  return {metropolis_step(target, whole, chains, proposals, streams, generator), independent};
}

}  // namespace reckon

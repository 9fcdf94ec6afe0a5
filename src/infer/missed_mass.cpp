#include "infer/missed_mass.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "core/constants.h"
#include "infer/gibbs.h"
#include "infer/statistics.h"

namespace reckon {
namespace {

constexpr int kCheckingChains = 32;
constexpr int kMostCheckingSweeps = 48;
// The chains stop sooner if they are in no tail, and no statistic has this much correlation left
// with its start.
constexpr double kForgottenCorrelation = 0.5;
constexpr double kSliceWidthPerSpread = 3;

// A tail is this share of the sample, or so many of its effective draws.
constexpr double kLeastTailShare = 0.004;
constexpr double kEffectiveDrawsInTail = 2;
// Mass was missed if some chains together spend this many times its share there.
constexpr double kTailExcess = 8;
constexpr int kFewestTailChains = 4;

// The variables and the log density, and then the same negated, so that every tail is an upper one.
PointSet tail_statistics(const Population& population) {
  const Vector log_densities = population.densities.total();
  PointSet statistics(population.count(), 2 * population.points.cols() + 2);
  statistics << population.points, log_densities, -population.points, -log_densities;
  return statistics;
}

// Rounding must not put a flat density beyond its own quantile.
Eigen::RowVectorXd upper_quantiles(PointSet statistics, double share) {
  constexpr double kRounding = 1e-9;
  const Index count = statistics.rows();
  const Index rank = count - 1 - static_cast<Index>(share * static_cast<double>(count));
  for (Index j = 0; j < statistics.cols(); ++j) {
    double* const first = statistics.col(j).data();
    std::nth_element(first, first + rank, first + count);
  }
  return statistics.row(rank).array() + kRounding * (1 + statistics.row(rank).array().abs());
}

// Evenly spaced rows that lie in no tail of the log density.
std::vector<int> bulk_rows(const PointSet& statistics, const Eigen::RowVectorXd& limits) {
  const Index upper = statistics.cols() / 2 - 1;
  const Index lower = statistics.cols() - 1;
  std::vector<int> inside;
  for (int i = 0; i < point_count(statistics); ++i) {
    if (statistics(i, upper) <= limits[upper] && statistics(i, lower) <= limits[lower]) {
      inside.push_back(i);
    }
  }
  std::vector<int> rows;
  for (std::size_t chain = 0; chain < kCheckingChains && !inside.empty(); ++chain) {
    rows.push_back(inside[(2 * chain + 1) * inside.size() / (std::size_t{2} * kCheckingChains)]);
  }
  return rows;
}

bool has_forgotten(PointSet first, PointSet latest) {
  first.rowwise() -= first.colwise().mean().eval();
  latest.rowwise() -= latest.colwise().mean().eval();
  for (Index j = 0; j < first.cols(); ++j) {
    const double most = kForgottenCorrelation * first.col(j).norm() * latest.col(j).norm();
    if (first.col(j).dot(latest.col(j)) > most) return false;
  }
  return true;
}

// `visits` counts each chain's sweeps in each tail.
bool has_excess(const Eigen::ArrayXXd& visits, int sweeps, double share) {
  const double most = kTailExcess * share * sweeps * kCheckingChains;
  return (visits.colwise().sum() > most && (visits > 0).colwise().count() >= kFewestTailChains)
      .any();
}

}  // namespace

bool misses_mass(Target& target, const PointSet& points, double effective_size,
                 Generator generator) {
  const double share = std::max(kLeastTailShare, kEffectiveDrawsInTail / effective_size);
  if (!(kTailExcess * share < 1)) return false;
  const Population sample{points, evaluate_exactly(target, points)};
  const PointSet statistics = tail_statistics(sample);
  const Eigen::RowVectorXd limits = upper_quantiles(statistics, share);
  const std::vector<int> rows = bulk_rows(statistics, limits);
  if (rows.empty()) return false;

  Population chains = sample.select(rows);
  const PointSet first = tail_statistics(chains);
  const Vector widths = kSliceWidthPerSpread * robust_spreads(points);
  Eigen::ArrayXXd visits = Eigen::ArrayXXd::Zero(kCheckingChains, statistics.cols());
  for (int sweep = 1; sweep <= kMostCheckingSweeps; ++sweep) {
    slice_sweep(target, chains, widths, generator.stream());
    const PointSet latest = tail_statistics(chains);
    visits += ((latest.rowwise() - limits).array() > 0).cast<double>();
    if (!has_excess(visits, sweep, share / 2) && has_forgotten(first, latest)) return false;
  }
  return has_excess(visits, kMostCheckingSweeps, share);
}

}  // namespace reckon

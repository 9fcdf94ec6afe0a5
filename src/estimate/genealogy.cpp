#include "estimate/genealogy.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>
#include <utility>

#include "core/constants.h"
#include "core/errors.h"

namespace reckon {
namespace {

constexpr double kFewestOlder = 10;
constexpr int kSureChecks = 2;
constexpr double kLasting = 0.4;

// The share of a variable's variance that lies between families, beyond what chance gives.
double share_explained(const double* x, const Weights& weights, const Families& families,
                       double concentration, std::vector<double>& sums, Team& team) {
  const double pivot = x[weights.typical()];
  double total = 0;
  double squares = 0;
  for (int i = 0; i < weights.size(); ++i) {
    const double share = weights.normalised(i);
    const double gap = share > 0 ? x[i] - pivot : 0;
    sums[i] = total += share * gap;
    squares += share * gap * gap;
  }
  const double between = families.squares(
      [&](unsigned particle) { return sums[particle] - total * weights.through(particle); }, team);
  const double chance = 1 / weights.ess();
  return (between / (squares - total * total) - chance) / (concentration - chance);
}

}  // namespace

void Families::restart(int particles) {
  last.resize(particles);
  // In whole groups, which the compiler makes vectors of.
  std::int32_t* const out = last.data();
  int i = 0;
  for (; i + kLanes <= particles; i += kLanes) {
    for (int lane = 0; lane < kLanes; ++lane) out[i + lane] = i + lane;
  }
  std::iota(out + i, out + particles, i);
  baseline = 1.0 / particles;
}

std::pair<int, int> Families::members(int region) const {
  const auto find = [&](int particle) {
    return static_cast<int>(std::lower_bound(last.begin(), last.end(), particle) - last.begin());
  };
  return {find(region * kRegion), find((region + 1) * kRegion)};
}

double Families::concentration(const Weights& weights, Team& team) const {
  if (static_cast<int>(last.size()) == weights.size()) return 1 / weights.ess();
  return squares([&](unsigned particle) { return weights.through(particle); }, team);
}

// Chance in the numbers of children concentrates the families without changing the likelihood, so
// it is added to the baseline.
void Families::descend(double before, const std::int32_t* child_ends, int children,
                       const Kernels& kernels, Team& team) {
  std::vector<Region> parts = regions();
  if (scratch.size() < last.size()) scratch.resize(last.size());
  team.each(static_cast<int>(parts.size()), [&](int, int r) {
    const auto [first, end] = members(r);
    const Lineages found = kernels.follow_families(last.data() + first, child_ends,
                                                   first > 0 ? child_ends[last[first - 1]] : 0,
                                                   scratch.data() + first, end - first);
    parts[r] = {0, found.squared_sizes, first, found.count, 0};
  });
  int survivors = 0;
  std::int64_t squared_sizes = 0;
  for (Region& part : parts) {
    part.destination = std::exchange(survivors, survivors + part.survivors);
    squared_sizes += part.squared_sizes;
  }
  team.each(static_cast<int>(parts.size()), [&](int, int r) {
    std::copy_n(scratch.data() + parts[r].first, parts[r].survivors,
                last.data() + parts[r].destination);
  });
  last.resize(survivors);
  baseline += static_cast<double>(squared_sizes) / children / children - before;
}

void Families::check(int particles) const {
  ensure(!last.empty() && last.front() >= 0 && last.back() == particles - 1 &&
             std::adjacent_find(last.begin(), last.end(), std::greater_equal<>()) == last.end() &&
             std::isfinite(baseline),
         "the saved families do not match the particles");
}

Genealogy Genealogy::start(int particles, bool keep_initial_ancestors) {
  Families all;
  all.restart(particles);
  return {all, all, keep_initial_ancestors ? all : Families{}};
}

// A longer lag misses less of the error, but leaves fewer families to measure it with. Letting
// their number grow more slowly than the particles' shrinks both faults. While some state still
// tells the newer families apart, the error of the older lives on in it, and they are kept.
bool Genealogy::should_renew(double older_count, double newer_count, const Weights& weights,
                             Columns states, int columns, Team& team) {
  const double particles = weights.size();
  const bool spent = older_count < kFewestOlder && newer_count < particles / 4;
  const bool due = spent || newer_count < std::cbrt(particles * particles);
  if (!due && !outlived) return false;
  // The check costs as much as a step, so a state that keeps passing it is seldom asked.
  if (newer_count >= kFewestOlder && (spent || memory > -kSureChecks || memory % 16 == 0)) {
    // Families that are mostly single particles cannot yet show what the states remember.
    if (newer_count >= weights.ess() / 2) return false;
    std::vector<double> sums(weights.size());
    double most = 0;
    for (int j = 0; j < columns; ++j) {
      most =
          std::max(most, share_explained(states[j], weights, newer, 1 / newer_count, sums, team));
    }
    memory = most > kLasting ? std::max(memory, 0) + 1 : std::min(memory, 0) - 1;
  } else if (memory < 0) {
    --memory;
  }
  if (memory <= -kSureChecks) outlived = false;
  if (!due || memory <= 0) return due;
  if (older_count >= kFewestOlder / 2) return false;
  outlived = true;
  memory = 0;
  return true;
}

void Genealogy::descend(const Weights& weights, Columns states, int columns,
                        const std::int32_t* child_ends, Team& team) {
  if (older.last.empty()) return;
  const int children = weights.size();
  const double baseline_gap = older.baseline - newer.baseline;
  const double of_older = older.concentration(weights, team);
  const double of_newer = newer.concentration(weights, team);
  const bool renews = should_renew(1 / of_older, 1 / of_newer, weights, states, columns, team);
  older.descend(of_older, child_ends, children, weights.kernels(), team);
  newer.descend(of_newer, child_ends, children, weights.kernels(), team);
  if (!initial_ancestors.last.empty())
    initial_ancestors.descend(initial_ancestors.concentration(weights, team), child_ends, children,
                              weights.kernels(), team);
  stepwise_variance += 1 / weights.ess() - 1.0 / children;
  if (renews) {
    earlier_variance += of_older - of_newer - baseline_gap;
    older.last = newer.last;
    older.baseline = newer.baseline;
    newer.restart(children);
  }
}

double Genealogy::loglik_variance(const Weights& weights, Team& team) const {
  if (older.last.empty()) return kNaN;
  double variance = earlier_variance + older.concentration(weights, team) - older.baseline;
  if (!initial_ancestors.last.empty()) {
    variance = std::max(
        variance, initial_ancestors.concentration(weights, team) - initial_ancestors.baseline);
  }
  const double floor = (stepwise_variance + 1 / weights.ess() - 1.0 / weights.size()) / 4;
  return floor > 0 ? std::max(variance, floor) : 0;
}

void Genealogy::check(int particles) const {
  older.check(particles);
  newer.check(particles);
  if (!initial_ancestors.last.empty()) initial_ancestors.check(particles);
  ensure(std::isfinite(earlier_variance) && std::isfinite(stepwise_variance),
         "a saved variance is not finite");
}

}  // namespace reckon

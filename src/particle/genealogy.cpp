#include "genealogy.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>
#include <utility>

#include "../engine/errors.h"

namespace reckon {
namespace {

// A longer lag misses less of the error, but leaves fewer families to measure it with. Letting
// their number grow more slowly than the particles' shrinks both faults.
bool should_renew(double older_count, double newer_count, double particles) {
  const bool older_spent = older_count < 10 && newer_count < particles / 4;
  return older_spent || newer_count < std::cbrt(particles * particles);
}

}  // namespace

void Families::restart(int particles) {
  last.resize(particles);
  std::iota(last.begin(), last.end(), 0);
  baseline = 1.0 / particles;
}

std::pair<int, int> Families::members(int region) const {
  const auto find = [&](int particle) {
    return static_cast<int>(std::lower_bound(last.begin(), last.end(), particle) - last.begin());
  };
  return {find(region * kRegion), find((region + 1) * kRegion)};
}

double Families::concentration(const Weights& weights, Team& team) const {
  return squares([&](unsigned particle) { return weights.through(particle); }, team);
}

// Chance in the numbers of children concentrates the families without changing the likelihood, so
// it is added to the baseline.
double Families::descend(const Weights& weights, const std::int32_t* child_ends, int children,
                         Team& team) {
  const double before = concentration(weights, team);
  std::vector<Region> parts = regions();
  if (scratch.size() < last.size()) scratch.resize(last.size());
  team.each(static_cast<int>(parts.size()), [&](int, int r) {
    const auto [first, end] = members(r);
    std::int64_t squared_sizes = 0;
    std::int32_t previous = first > 0 ? child_ends[last[first - 1]] : 0;
    std::int32_t* kept = scratch.data() + first;
    for (int i = first; i < end; ++i) {
      const std::int32_t next = child_ends[last[i]];
      const std::int64_t size = next - previous;
      squared_sizes += size * size;
      *kept = next - 1;
      kept += static_cast<int>(size > 0);
      previous = next;
    }
    parts[r] = {0, squared_sizes, first, static_cast<int>(kept - scratch.data()) - first, 0};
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
  return before;
}

void Families::check(int particles) const {
  ensure(!last.empty() && last.front() >= 0 && last.back() == particles - 1 &&
             std::adjacent_find(last.begin(), last.end(), std::greater_equal<>()) == last.end() &&
             std::isfinite(baseline),
         "the saved families do not match the particles");
}

Genealogy Genealogy::start(int particles, bool keep_founders) {
  Families all;
  all.restart(particles);
  return {all, all, keep_founders ? all : Families{}};
}

void Genealogy::descend(const Weights& weights, const std::int32_t* child_ends, int children,
                        Team& team) {
  const double baseline_gap = older.baseline - newer.baseline;
  const double of_older = older.descend(weights, child_ends, children, team);
  const double of_newer = newer.descend(weights, child_ends, children, team);
  if (!founders.last.empty()) founders.descend(weights, child_ends, children, team);
  immediate += 1 / weights.ess() - 1.0 / weights.size();
  if (should_renew(1 / of_older, 1 / of_newer, weights.size())) {
    settled += of_older - of_newer - baseline_gap;
    older.last = newer.last;
    older.baseline = newer.baseline;
    newer.restart(children);
  }
}

double Genealogy::loglik_variance(const Weights& weights, Team& team) const {
  double variance = settled + older.concentration(weights, team) - older.baseline;
  if (!founders.last.empty()) {
    variance = std::max(variance, founders.concentration(weights, team) - founders.baseline);
  }
  const double floor = (immediate + 1 / weights.ess() - 1.0 / weights.size()) / 4;
  return floor > 0 ? std::max(variance, floor) : 0;
}

void Genealogy::check(int particles) const {
  older.check(particles);
  newer.check(particles);
  if (!founders.last.empty()) founders.check(particles);
  ensure(std::isfinite(settled) && std::isfinite(immediate), "a saved variance is not finite");
}

}  // namespace reckon

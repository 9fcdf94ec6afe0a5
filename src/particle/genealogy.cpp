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

Families Families::singletons(int particles) {
  Families families{std::vector<std::int32_t>(particles), 1.0 / particles};
  std::iota(families.last.begin(), families.last.end(), 0);
  return families;
}

double Families::concentration(const Weights& weights) const {
  return squares([&](unsigned particle) { return weights.through(particle); });
}

// Chance in the numbers of children concentrates the families without changing the likelihood, so
// it is added to the baseline.
void Families::descend(const std::int32_t* child_ends, int children, double concentration) {
  std::int64_t squared_sizes = 0;
  std::int32_t before = 0;
  std::int32_t* kept = last.data();
  for (const std::int32_t parent : last) {
    const std::int32_t end = child_ends[parent];
    const std::int64_t size = end - before;
    squared_sizes += size * size;
    *kept = end - 1;
    kept += static_cast<int>(size > 0);
    before = end;
  }
  last.resize(kept - last.data());
  baseline += static_cast<double>(squared_sizes) / children / children - concentration;
}

void Families::check(int particles) const {
  ensure(!last.empty() && last.front() >= 0 && last.back() == particles - 1 &&
             std::adjacent_find(last.begin(), last.end(), std::greater_equal<>()) == last.end() &&
             std::isfinite(baseline),
         "the saved families do not match the particles");
}

Genealogy Genealogy::start(int particles, bool keep_founders) {
  const Families all = Families::singletons(particles);
  return {all, all, keep_founders ? all : Families{}};
}

void Genealogy::descend(const Weights& weights, const std::int32_t* child_ends, int children,
                        Team& team) {
  Families* const sets[] = {&newer, &older, &founders};
  double concentration[3] = {};
  double variance[3] = {};
  team.each(founders.last.empty() ? 2 : 3, [&](int, int i) {
    concentration[i] = sets[i]->concentration(weights);
    variance[i] = concentration[i] - sets[i]->baseline;
    sets[i]->descend(child_ends, children, concentration[i]);
  });
  immediate += 1 / weights.ess() - 1.0 / weights.size();
  if (should_renew(1 / concentration[1], 1 / concentration[0], weights.size())) {
    settled += variance[1] - variance[0];
    older = std::exchange(newer, Families::singletons(children));
  }
}

double Genealogy::loglik_variance(const Weights& weights) const {
  double variance = settled + older.concentration(weights) - older.baseline;
  if (!founders.last.empty()) {
    variance = std::max(variance, founders.concentration(weights) - founders.baseline);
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

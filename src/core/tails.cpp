#include "core/tails.h"

#include <algorithm>
#include <cmath>

#include "core/constants.h"

namespace reckon {
namespace {

constexpr double kLogHalf = -0.69314718055994530942;

// The log probabilities beyond the two ends of an interval, in the tail where they keep most
// digits.
struct Ends {
  bool lower_tail;
  double larger;
  double smaller;
};

Ends find_ends(const TailFunctions& tails, double lower, double upper, double a, double b) {
  const double below = lower == -kInf ? -kInf : tails.log_cdf(lower, a, b, true);
  if (below > kLogHalf) {
    return {false, tails.log_cdf(lower, a, b, false), tails.log_cdf(upper, a, b, false)};
  }
  return {true, tails.log_cdf(upper, a, b, true), below};
}

}  // namespace

double log_mass(const TailFunctions& tails, double lower, double upper, double a, double b) {
  if (std::isnan(lower) || std::isnan(upper) || std::isnan(a) || std::isnan(b)) return kNaN;
  if (upper <= lower) return -kInf;
  const Ends ends = find_ends(tails, lower, upper, a, b);
  if (ends.larger <= ends.smaller) return -kInf;
  const double gap = ends.smaller - ends.larger;
  return ends.larger + (gap > kLogHalf ? std::log(-std::expm1(gap)) : std::log1p(-std::exp(gap)));
}

double quantile_between(const TailFunctions& tails, double u, double lower, double upper, double a,
                        double b) {
  if (!(lower < upper) || std::isnan(a) || std::isnan(b)) return kNaN;
  const Ends ends = find_ends(tails, lower, upper, a, b);
  if (!(ends.larger > ends.smaller)) return kNaN;
  const double outward = ends.lower_tail ? 1 - u : u;
  const double target = ends.larger + std::log1p(outward * std::expm1(ends.smaller - ends.larger));
  const double x = tails.quantile(target, a, b, ends.lower_tail);
  if (std::isnan(x)) return x;
  return tails.discrete ? std::min(std::max(x, std::floor(lower) + 1), std::floor(upper))
                        : std::min(std::max(x, lower), upper);
}

}  // namespace reckon

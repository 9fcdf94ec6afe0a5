// Probabilities of intervals and quantiles within them, accurate far into either tail.
#ifndef RECKON_CORE_TAILS_H
#define RECKON_CORE_TAILS_H

#include <string_view>
#include <vector>

namespace reckon {

// A distribution with up to two parameters. Probabilities are logarithms.
struct TailFunctions {
  using Function = double (*)(double x, double a, double b, bool lower_tail);

  std::string_view name;
  Function log_cdf;
  Function quantile;
  bool discrete;
  bool thread_safe;  // false where the host's routine may raise a warning
};

// Defined by the host, whose mathematical library they come from. The normal is the first.
const std::vector<TailFunctions>& tail_functions();

// log P(lower < X <= upper).
double log_mass(const TailFunctions& tails, double lower, double upper, double a, double b);

// The quantile u of X given that lower < X <= upper; NaN where that is impossible.
double quantile_between(const TailFunctions& tails, double u, double lower, double upper, double a,
                        double b);

}  // namespace reckon

#endif

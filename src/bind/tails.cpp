// The tails of distributions, from R's mathematical library. Its routines keep no state, but some
// may raise a warning, and those are marked to stay on the calling thread.
#include "core/tails.h"

#include <Rmath.h>

#include <cmath>

namespace reckon {
namespace {

constexpr int kLog = 1;

double normal_log_cdf(double x, double /*a*/, double /*b*/, bool lower) {
  return Rf_pnorm5(x, 0, 1, lower, kLog);
}

// Before R 4.3, qnorm() loses digits far in the tails; Newton's method restores them.
double normal_quantile(double log_p, double /*a*/, double /*b*/, bool lower) {
  double x = Rf_qnorm5(log_p, 0, 1, 1, kLog);
  for (int i = 0; i < 3 && x < -30 && x > -1e100; ++i) {
    x += (Rf_pnorm5(x, 0, 1, 1, kLog) - log_p) / (x + 1 / x);
  }
  return lower ? x : -x;
}

double laplace_log_cdf(double x, double /*a*/, double /*b*/, bool lower) {
  const double z = lower ? x : -x;
  return z < 0 ? z - M_LN2 : std::log1p(-0.5 * std::exp(-z));
}

double laplace_quantile(double log_p, double /*a*/, double /*b*/, bool lower) {
  const double z = log_p < -M_LN2 ? log_p + M_LN2 : -std::log(-2 * std::expm1(log_p));
  return lower ? z : -z;
}

template <double (*Function)(double, double, int, int)>
double one_parameter(double x, double a, double /*b*/, bool lower) {
  return Function(x, a, lower, kLog);
}

template <double (*Function)(double, double, double, int, int)>
double two_parameters(double x, double a, double b, bool lower) {
  return Function(x, a, b, lower, kLog);
}

}  // namespace

const std::vector<TailFunctions>& tail_functions() {
  static const std::vector<TailFunctions> table = {
      {"normal", normal_log_cdf, normal_quantile, false, true},
      {"laplace", laplace_log_cdf, laplace_quantile, false, true},
      {"cauchy", two_parameters<Rf_pcauchy>, two_parameters<Rf_qcauchy>, false, true},
      {"uniform", two_parameters<Rf_punif>, two_parameters<Rf_qunif>, false, true},
      {"exponential", one_parameter<Rf_pexp>, one_parameter<Rf_qexp>, false, true},
      {"student_t", one_parameter<Rf_pt>, one_parameter<Rf_qt>, false, false},
      {"gamma", two_parameters<Rf_pgamma>, two_parameters<Rf_qgamma>, false, false},
      {"beta", two_parameters<Rf_pbeta>, two_parameters<Rf_qbeta>, false, false},
      {"poisson", one_parameter<Rf_ppois>, one_parameter<Rf_qpois>, true, false},
      {"binomial", two_parameters<Rf_pbinom>, two_parameters<Rf_qbinom>, true, false},
      {"neg_binomial", two_parameters<Rf_pnbinom_mu>, two_parameters<Rf_qnbinom_mu>, true, false},
  };
  return table;
}

}  // namespace reckon

// Operations that every path leaves to the C library or the host, one lane at a time.
#include <algorithm>
#include <cmath>

#include "core/constants.h"
#include "core/kernels.h"
#include "core/lookup_table.h"
#include "core/tails.h"

namespace reckon {
namespace {

// R differs from C for negative bases with infinite arguments, and for negative zero.
double power(double x, double y) {
  if (x < 0 && (std::isinf(y) || y != std::floor(y))) return kNaN;
  return std::pow(x == 0 ? 0.0 : x, y);
}

double modulo(double x, double y) {
  const double rest = std::fmod(x, y);
  return rest != 0 && (rest < 0) != (y < 0) ? rest + y : rest;
}

double log_gamma(double x) {
#ifdef __GLIBC__
  int sign = 0;  // plain lgamma() writes this to a global
  return lgamma_r(x, &sign);
#else
  return std::lgamma(x);
#endif
}

// These two reflect negative arguments, raise small ones, and use the asymptotic series.
double digamma(double x) {
  if (x < 0) return digamma(1 - x) - kPi / std::tan(kPi * x);
  if (x < 20) return digamma(x + 1) - 1 / x;
  const double s = 1 / (x * x);
  return std::log(x) - 0.5 / x - s * (1.0 / 12 - s * (1.0 / 120 - s * (1.0 / 252 - s / 240)));
}

double trigamma(double x) {
  if (x < 0) return std::pow(kPi / std::sin(kPi * x), 2) - trigamma(1 - x);
  if (x < 20) return trigamma(x + 1) + 1 / (x * x);
  const double s = 1 / (x * x);
  return (1 + 0.5 / x + s * (1.0 / 6 - s * (1.0 / 30 - s * (1.0 / 42 - s / 30)))) / x;
}

double pnorm(double x) {
  // x / sqrt(2) in two parts: far in the tail its rounding would be magnified.
  constexpr double kHigh = 0.70710678118654757;
  constexpr double kLow = -4.8336466567264565e-17;
  const double z = -x * kHigh;
  const double tail = 0.5 * std::erfc(z);
  if (!(z > 0.5 && z < 30)) return tail;
  return tail - (std::fma(-x, kHigh, -z) - x * kLow) * std::exp(-z * z) / std::sqrt(kPi);
}

const TailFunctions& normal_tails() { return tail_functions().front(); }

double log_pnorm(double x) { return normal_tails().log_cdf(x, 0, 1, true); }

double qnorm_of_log(double log_p) {
  return log_p <= 0 ? normal_tails().quantile(log_p, 0, 1, true) : kNaN;
}

template <int... Position, class Function>
void by_lane(const Call& call, Function function) {
  if (((call.in[Position].step == 0) && ...)) {
    std::fill_n(call.out, call.count, function(call.in[Position].data[0]...));
    return;
  }
  for (int i = 0; i < call.count; ++i) {
    call.out[i] = function(call.in[Position].data[call.in[Position].step == 0 ? 0 : i]...);
  }
}

template <double (*Function)(double)>
void unary(const Call& call) {
  by_lane<0>(call, Function);
}

template <double (*Function)(double, double)>
void binary(const Call& call) {
  by_lane<0, 1>(call, Function);
}

void log_masses(const Call& call) {
  const TailFunctions& tails = tail_functions()[call.tag];
  by_lane<0, 1, 2, 3>(call, [&](auto... x) { return log_mass(tails, x...); });
}

void quantiles_between(const Call& call) {
  const TailFunctions& tails = tail_functions()[call.tag];
  by_lane<0, 1, 2, 3, 4>(call, [&](auto... x) { return quantile_between(tails, x...); });
}

}  // namespace

void fill_scalar_ops(Kernels& table) {
  const auto set = [&](Op op, OpKernel kernel) { table.ops[static_cast<int>(op)] = kernel; };
  set(Op::power, binary<power>);
  set(Op::modulo, binary<modulo>);
  set(Op::atan2, binary<std::atan2>);
  set(Op::tan, unary<std::tan>);
  set(Op::asin, unary<std::asin>);
  set(Op::acos, unary<std::acos>);
  set(Op::atan, unary<std::atan>);
  set(Op::sinh, unary<std::sinh>);
  set(Op::cosh, unary<std::cosh>);
  set(Op::tanh, unary<std::tanh>);
  set(Op::asinh, unary<std::asinh>);
  set(Op::acosh, unary<std::acosh>);
  set(Op::atanh, unary<std::atanh>);
  set(Op::lgamma, unary<log_gamma>);
  set(Op::digamma, unary<digamma>);
  set(Op::trigamma, unary<trigamma>);
  set(Op::pnorm, unary<pnorm>);
  set(Op::log_pnorm, unary<log_pnorm>);
  set(Op::qnorm_of_log, unary<qnorm_of_log>);
  set(Op::table_entry, read_table_entries);
  set(Op::log_mass, log_masses);
  set(Op::quantile_between, quantiles_between);
}

}  // namespace reckon

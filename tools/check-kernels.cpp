// Checks the vector kernels with no need of R, so that it can run under wine and qemu. The right
// answers come from the C library in long double. tools/check-kernels.sh builds and runs it.
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <functional>
#include <vector>

#include "core/accumulator_code.h"
#include "core/constants.h"
#include "core/kernels.h"

namespace reckon {
// These operations need the host's tables and distributions, and are not vector kernels.
void fill_scalar_ops(Kernels&) {}
}  // namespace reckon

namespace {

using namespace reckon;
using Values = std::vector<double>;
using Long = long double;

constexpr int kCount = 64 * kBlock;
const Kernels* kernels = nullptr;
int failures = 0;

void report(const char* what, double found, double limit) {
  const bool passed = found <= limit;
  std::printf("  %-28s %10.3g  (at most %g)%s\n", what, found, limit, passed ? "" : "  FAILED");
  failures += passed ? 0 : 1;
}

// A function of uniform numbers, which are different at each call.
Values sample(const std::function<double(double)>& shape) {
  static std::uint64_t calls = 0;
  const Stream stream = Stream{}.branch(++calls);
  Values values(kCount);
  for (int i = 0; i < kCount; ++i) values[i] = shape(stream.uniform(i));
  return values;
}

Values between(double low, double high) {
  return sample([=](double u) { return low + (high - low) * u; });
}

Values powers_of_ten(double low, double high) {
  return sample([=](double u) { return std::pow(10, low + (high - low) * u); });
}

Values run(Op op, const std::vector<Values>& operands) {
  Values out(kCount);
  for (int first = 0; first < kCount; first += kBlock) {
    Call call{&out[first], {}, kBlock, 0, Stream{}.branch("draws"), first};
    for (std::size_t i = 0; i < operands.size(); ++i) call.in[i] = {&operands[i][first], kLanes};
    kernels->op(op)(call);
  }
  return out;
}

double ulps(double found, Long exact) {
  const auto nearest = static_cast<double>(exact);
  if (found == nearest || (std::isnan(found) && std::isnan(nearest))) return 0;
  if (!std::isfinite(found) || !std::isfinite(nearest)) return kInf;
  const int exponent = nearest == 0 ? -1074 : std::max(std::ilogb(nearest) - 52, -1074);
  return static_cast<double>(std::ldexp(std::abs(found - exact), -exponent));
}

void check_unary(Op op, Long (*exact)(Long), double limit, const std::vector<Values>& ranges) {
  double worst = 0;
  for (const Values& x : ranges) {
    const Values found = run(op, {x});
    for (int i = 0; i < kCount; ++i) worst = std::max(worst, ulps(found[i], exact(x[i])));
  }
  report(info(op).name.data(), worst, limit);
}

void check_binary(Op op, Long (*exact)(Long, Long), double limit, const Values& x,
                  const Values& y) {
  double worst = 0;
  const Values found = run(op, {x, y});
  for (int i = 0; i < kCount; ++i) worst = std::max(worst, ulps(found[i], exact(x[i], y[i])));
  report(info(op).name.data(), worst, limit);
}

Long normal_cdf(Long x) { return std::erfc(-x / std::sqrt(2.0L)) / 2; }

// MinGW's long double functions lose digits near their zeros, so these do without them there.
Long other_leg(Long x) { return std::sqrt((1 - x) * (1 + x)); }

// The sine of a small x plus a number of quarter turns.
Long turned_sine(Long x, int quarters) {
  const Long turns = std::round(x / (kPi / 2));
  const Long rest = (x - turns * (kPi / 2)) - turns * 6.123233995736765886130e-17L;
  const int quadrant = (static_cast<int>(turns) + quarters) & 3;
  return (quadrant < 2 ? 1 : -1) * (quadrant % 2 == 0 ? std::sin(rest) : std::cos(rest));
}

Long stirling_series(Long x) {
  Long sum = 0;
  for (const Long term : {1.0L / 156, -691.0L / 360360, 1.0L / 1188, -1.0L / 1680, 1.0L / 1260,
                          -1.0L / 360, 1.0L / 12}) {
    sum = sum / (x * x) + term;
  }
  return sum / x;
}

// Near 1 and 2, by the difference of Stirling's formula at 16 + z and at 16.
Long log_gamma(Long x) {
  if (x < 0.5 || x > 2.5) return std::lgamma(x);
  const int zero = x < 1.5 ? 1 : 2;
  const Long z = x - zero;
  Long sum = (15.5L + z) * std::log1p(z / 16) + z * (std::log(16.0L) - 1) +
             (stirling_series(16 + z) - stirling_series(16));
  for (int i = zero; i < 16; ++i) sum -= std::log1p(z / i);
  return sum;
}

void check_functions() {
  const Values near_one = sample([](double u) { return 1 - std::pow(10, -16 * u); });
  const Values above_one = sample([](double u) { return 1 + std::pow(10, -16 * u); });
  const std::vector<Values> line = {between(-1, 1),        between(-40, 40), between(-700, 700),
                                    powers_of_ten(-20, 2), near_one,         above_one};
  std::vector<Values> wide = line;
  wide.push_back(powers_of_ten(-300, 300));
  const std::vector<Values> turns = {between(-1, 1), between(-7, 7), powers_of_ten(-20, 0)};
  check_unary(Op::exp, std::exp, 1.5, line);
  check_unary(Op::expm1, std::expm1, 1.5, line);
  check_unary(Op::log, std::log, 1, wide);
  check_unary(Op::log1p, std::log1p, 1.5, wide);
  check_unary(Op::sqrt, std::sqrt, 0.5, wide);
  check_unary(Op::floor, std::floor, 0, wide);
  check_unary(Op::round, std::nearbyint, 0, wide);
  check_unary(
      Op::sin, [](Long x) { return turned_sine(x, 0); }, 1.5, turns);
  check_unary(
      Op::cos, [](Long x) { return turned_sine(x, 1); }, 1.5, turns);
  check_unary(
      Op::tan, [](Long x) { return turned_sine(x, 0) / turned_sine(x, 1); }, 2, turns);
  check_unary(
      Op::asin, [](Long x) { return std::atan2(x, other_leg(x)); }, 1, line);
  check_unary(
      Op::acos, [](Long x) { return std::atan2(other_leg(x), x); }, 1, line);
  check_unary(Op::atan, std::atan, 1, wide);
  check_unary(Op::sinh, std::sinh, 1.5, line);
  check_unary(Op::cosh, std::cosh, 1.5, line);
  check_unary(Op::tanh, std::tanh, 1.5, wide);
  check_unary(
      Op::asinh,
      [](Long x) {
        return std::copysign(std::log1p(std::abs(x) + x * x / (1 + std::sqrt(1 + x * x))), x);
      },
      1, wide);
  check_unary(
      Op::acosh,
      [](Long x) { return x < 1 ? kNaN : std::log1p(x - 1 + std::sqrt((x - 1) * (x + 1))); }, 1,
      wide);
  check_unary(Op::atanh, std::atanh, 1.5, line);
  check_unary(Op::lgamma, log_gamma, 8, {between(0, 3), between(0, 30), powers_of_ten(-300, 300)});
  check_unary(Op::pnorm, normal_cdf, 7, {between(-37, 0), between(-3, 9)});
  check_unary(Op::log_pnorm,
              [](Long x) { return x > 0 ? std::log1p(-normal_cdf(-x)) : std::log(normal_cdf(x)); },
              8, {between(-37, 37), between(-3, 3)});
  check_binary(Op::power, std::pow, 1, powers_of_ten(-30, 30), between(-9, 9));
  check_binary(Op::power, std::pow, 1, between(0.5, 2), between(-900, 900));
  check_binary(Op::power, std::pow, 1, near_one, powers_of_ten(0, 17));
  check_binary(Op::atan2, std::atan2, 1, between(-2, 2), between(-2, 2));
  check_binary(Op::modulo, std::fmod, 0, powers_of_ten(-3, 9), powers_of_ten(-3, 3));
}

// Half of these are far in one tail or the other.
Values uniforms_with_tails() {
  return sample([](double u) {
    const double tail = std::exp2(-52 * std::fmod(4 * u, 1)) / 2;
    return u < 0.25 ? tail : u < 0.5 ? 1 - tail : 2 * u - 1;
  });
}

// The draws that are not the quantile of their uniform. `ratio` gives f(k + 1) / f(k).
int wrong_quantiles(const Values& u, const Values& draws, double mean,
                    const std::function<Long(Long)>& ratio) {
  const double reach = 12 * std::sqrt(mean) + 40;
  const double least = std::max(0.0, std::floor(mean - reach));
  std::vector<Long> cdf{0};
  Long mass = 1;
  for (double k = least; k < mean + reach; mass *= ratio(k++)) cdf.push_back(cdf.back() + mass);
  int wrong = 0;
  for (int i = 0; i < kCount; ++i) {
    const double at = draws[i] - least;
    // Small means sum from 0, so near 1 they resolve probability only to a few roundings.
    const Long slack =
        u[i] < 0.5 ? 1e-11L * u[i] : 1e-11L * (1 - u[i]) + (mean < 8 ? 2e-15L : 1e-17L);
    const bool is_inside = at >= 0 && at + 1 < static_cast<double>(cdf.size());
    const auto k = static_cast<std::size_t>(is_inside ? at : 0);
    wrong += !(is_inside && cdf[k] / cdf.back() < u[i] + slack &&
               cdf[k + 1] / cdf.back() >= u[i] - slack);
  }
  return wrong;
}

void check_counts() {
  const Values u = uniforms_with_tails();
  int poisson = 0;
  int binomial = 0;
  for (const double mean : {1e-4, 0.3, 2.0, 7.9, 8.0, 8.7, 11.0, 30.0, 400.0, 1e5}) {
    poisson += wrong_quantiles(u, run(Op::draw_poisson, {Values(kCount, mean), u}), mean,
                               [=](Long k) { return mean / (k + 1); });
    for (const double p : {1e-6, 0.005, 0.1, 0.35, 0.5}) {
      const double n = std::ceil(mean / p);
      const Values draws = run(Op::draw_binomial, {Values(kCount, n), Values(kCount, p), u});
      binomial += wrong_quantiles(u, draws, n * p,
                                  [=](Long k) { return (n - k) * p / ((k + 1) * (1.0L - p)); });
    }
  }
  report("wrong Poisson quantiles", poisson, 0);
  report("wrong binomial quantiles", binomial, 0);
}

// The Kolmogorov-Smirnov distance times the root of the count: above 2.5 once in 100,000.
double distance(Values draws, Long (*cdf)(Long)) {
  std::sort(draws.begin(), draws.end());
  Long worst = 0;
  for (int i = 0; i < kCount; ++i)
    worst = std::max(worst, std::abs(cdf(draws[i]) - (i + 0.5L) / kCount));
  return static_cast<double>(worst) * std::sqrt(kCount);
}

void check_draws() {
  const auto gammas = [](double shape) { return run(Op::draw_gamma, {Values(kCount, shape)}); };
  report("uniform", distance(run(Op::uniform, {}), [](Long x) { return x; }), 2.5);
  report("normal", distance(run(Op::normal, {}), normal_cdf), 2.5);
  report("qnorm", distance(run(Op::qnorm, {between(0, 1)}), normal_cdf), 2.5);
  report("gamma(1/2)", distance(gammas(0.5), [](Long x) { return std::erf(std::sqrt(x)); }), 2.5);
  report("gamma(1)", distance(gammas(1), [](Long x) { return -std::expm1(-x); }), 2.5);
  report("gamma(3)",
         distance(gammas(3), [](Long x) { return 1 - std::exp(-x) * (1 + x + x * x / 2); }), 2.5);
}

// x y - x y is 0 only if each product is rounded before it is added.
void check_accumulator() {
  Values x = between(0, 1);
  const Values y = between(0, 1);
  Values out(kCount, kNaN);
  const AccumulatorTerm terms[] = {
      {term_code(Action::load_product, Sharing::none), x.data(), y.data()},
      {term_code(Action::subtract_product, Sharing::none), x.data(), y.data()},
      {term_code(Action::store, Sharing::none), out.data(), nullptr},
      {term_code(Action::finish, Sharing::none), nullptr, nullptr}};
  kernels->accumulate(terms, kCount);
  report("products not rounded",
         static_cast<double>(kCount - std::count(out.begin(), out.end(), 0.0)), 0);
}

}  // namespace

int main() {
  for (const char* path : {"portable", "avx2", "avx512"}) {
    kernels = find_kernels(path);
    if (kernels == nullptr) continue;
    std::printf("%s\n", path);
    check_functions();
    check_counts();
    check_draws();
    check_accumulator();
  }
  return failures > 0 ? 1 : 0;
}

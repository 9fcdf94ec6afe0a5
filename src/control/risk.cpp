#include "control/risk.h"

#include <cmath>
#include <numeric>

namespace reckon {
namespace {

constexpr int kRiskScenarios = 1024;
// A quantile with fewer draws beyond it than this is too rough, so it is extrapolated.
constexpr int kFewestInTail = 10;

// The normal quantile that leaves this much in the upper tail, by bisection.
double upper_normal_score(double tail) {
  constexpr double kFarthestScore = 40;
  constexpr int kHalvings = 50;
  double lower = 0;
  double upper = kFarthestScore;
  for (int i = 0; i < kHalvings; ++i) {
    const double middle = (lower + upper) / 2;
    (std::erfc(middle / std::sqrt(2.0)) / 2 > tail ? lower : upper) = middle;
  }
  return upper;
}

}  // namespace

// A further draw exceeds the k-th largest of n with probability k / (n + 1).
double upper_quantile(const double* values, int count, double risk) {
  std::vector<double> sorted(values, values + count);
  for (double& value : sorted) {
    if (std::isnan(value)) value = kInf;
  }
  const auto largest = [&](int rank) {
    const auto position = sorted.begin() + (count - rank);
    std::nth_element(sorted.begin(), position, sorted.end());
    return *position;
  };
  const auto rank = static_cast<int>(risk * (count + 1));
  if (rank >= kFewestInTail) return largest(std::min(rank, count));

  // Further out the tail is taken to be normal, through that point and the median.
  const double median = largest(count / 2);
  const double outer = largest(kFewestInTail);
  if (outer == kInf) return kInf;
  const double stretch =
      upper_normal_score(risk) / upper_normal_score(kFewestInTail / (count + 1.0));
  const double extrapolated = median + stretch * (outer - median);
  // That says nothing of a discrete margin that is rarely off its usual value.
  return outer > median ? extrapolated : largest(std::max(rank, 1));
}

RiskCheck::RiskCheck(const ControlProblem& problem)
    : problem_(problem), scenarios_(problem, kRiskScenarios) {}

void RiskCheck::draw(Cloud& cloud, int time, Stream stream) {
  const int longest_delay = *std::max_element(problem_.delays.begin(), problem_.delays.end());
  rows_ = std::min(longest_delay + 1, problem_.rows_from(time));
  scenarios_.draw(cloud, time, rows_, 0, stream.branch("risk"));
}

double RiskCheck::margin_at_risk(int constraint) const {
  const double* margins = scenarios_.simulator().costs()[kFirstMargin + constraint];
  return upper_quantile(margins, kRiskScenarios, problem_.risk);
}

double RiskCheck::violation(const double* inputs) {
  plan_.clear();
  for (int row = 0; row < rows_; ++row)
    plan_.insert(plan_.end(), inputs, inputs + problem_.inputs());
  double total = 0;
  scenarios_.each_row(plan_.data(), false, [&](int row) {
    for (int constraint = 0; constraint < problem_.constraints(); ++constraint) {
      if (row_of(constraint) != row) continue;
      const double margin = margin_at_risk(constraint);
      if (margin <= 0) continue;
      // The mean excess tells apart the inputs whose quantiles tie, as discrete margins' do.
      const double* margins = scenarios_.simulator().costs()[kFirstMargin + constraint];
      const auto add_excess = [](double sum, double x) { return x > 0 ? sum + x : sum; };
      const double excess = std::accumulate(margins, margins + kRiskScenarios, 0.0, add_excess);
      total += margin + excess / kRiskScenarios;
    }
  });
  return total;
}

}  // namespace reckon

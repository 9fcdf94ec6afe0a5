#include "filter/gaussian/summaries.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace reckon {

double replicate_variance(const std::vector<double>& estimates, double variance_ratio) {
  if (estimates.empty()) return variance_ratio;
  const auto count = static_cast<double>(estimates.size());
  const double mean = std::accumulate(estimates.begin(), estimates.end(), 0.0) / count;
  double squares = 0;
  for (const double estimate : estimates) squares += (estimate - mean) * (estimate - mean);
  return squares / (count - 1) * variance_ratio;
}

void append_summaries(const Belief* beliefs, int replicates, const std::vector<Variable>& variables,
                      const NormalEstimands& estimands, std::vector<double>& summaries) {
  std::vector<double> gaps(replicates);
  for (const Variable& variable : variables) {
    const auto wrapped = [&](double x) { return variable.angle ? wrap_angle(x) : x; };
    const double mean = wrapped(beliefs[0].mean[variable.column]);
    const double sd = beliefs[0].sd(variable.column);
    for (int i = 0; i < replicates; ++i) {
      gaps[i] = wrapped(beliefs[i + 1].mean[variable.column] - mean);
    }
    const double mcse = std::sqrt(replicate_variance(gaps, estimands.variance_ratio));
    const double half_width = estimands.critical_value * sd;
    const Summary summary{mean, sd, mcse, {mean - half_width, mean, mean + half_width}};
    write_summary(summary, extend(summaries, kSummaryFields));
  }
}

void append_belief(const Belief& belief, std::vector<double>& beliefs) {
  const double* mean = belief.mean.data();
  const double* factor = belief.factor.data();
  beliefs.insert(beliefs.end(), mean, mean + belief.mean.size());
  beliefs.insert(beliefs.end(), factor, factor + belief.factor.size());
}

std::vector<double> smooth_beliefs(const double* beliefs, int times, int replicates, Index size,
                                   const NormalEstimands& estimands, Team& team) {
  const Index rows = 2 * size;
  const Index length = rows + rows * rows;
  const int groups = replicates + 1;
  const std::size_t per_time = estimands.variables.size() * kSummaryFields;
  std::vector<double> summaries(per_time * times);
  std::vector<Smoother> smoothers(groups);
  std::vector<Belief> smoothed(groups, Belief(0));
  std::vector<double> present;
  for (int time = times - 1; time >= 0; --time) {
    for (int group = 0; group < groups; ++group) {
      const double* saved = beliefs + (static_cast<Index>(time) * groups + group) * length;
      const Belief filtered(Eigen::Map<const Vector>(saved, rows),
                            Eigen::Map<const Matrix>(saved + rows, rows, rows), size);
      smoothed[group] = smoothers[group].back(filtered);
    }
    present.clear();
    append_summaries(smoothed.data(), replicates, estimands.variables, estimands, present);
    std::copy(present.begin(), present.end(), summaries.data() + per_time * time);
    team.tick();
  }
  return summaries;
}

}  // namespace reckon

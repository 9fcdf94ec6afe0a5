#include "infer/mle/line.h"

#include <algorithm>
#include <cmath>

#include "infer/statistics.h"

namespace reckon {
namespace {

double finite_or_impossible(double x) { return std::isfinite(x) ? x : -kInf; }

}  // namespace

double log_likelihood_at(Target& target, const Vector& point, Stream stream) {
  if (!point.allFinite()) return -kInf;
  return finite_or_impossible(target.log_density(point, stream));
}

Vector log_likelihoods_at(Target& target, const PointSet& points, Stream stream, Index first) {
  std::vector<Stream> streams(points.rows());
  for (Index i = 0; i < points.rows(); ++i) streams[i] = stream.branch(first + i);
  const Vector values = target.evaluate(points, streams, target.times()).total();
  return values.unaryExpr(&finite_or_impossible);
}

Replicates replicate_at(Target& target, const Vector& point, int runs, Stream stream) {
  const Vector logs = log_likelihoods_at(target, point.transpose().replicate(runs, 1), stream);
  if (count_possible(logs) == 0) return {-kInf, kInf, -kInf, kNaN};
  const auto sd_of = [runs](const Vector& x) {
    return std::sqrt((x.array() - x.mean()).square().sum() / (runs - 1));
  };
  const double mcse = sd_of(normalised_weights(logs)) * std::sqrt(runs);
  return {logs.mean(), logs.allFinite() ? sd_of(logs) : kInf, log_mean_weight(logs), mcse};
}

Vector highest_of(Target& target, const std::vector<Vector>& candidates, Stream stream) {
  constexpr int kRuns = 8;
  const Vector* best = &candidates.front();
  double highest = -kInf;
  for (const Vector& candidate : candidates) {
    const double loglik = replicate_at(target, candidate, kRuns, stream).loglik;
    if (loglik <= highest) continue;
    highest = loglik;
    best = &candidate;
  }
  return *best;
}

std::pair<double, double> Line::both_ways(double step) const {
  PointSet points(2, origin.size());
  points << (origin + step * direction).transpose(), (origin - step * direction).transpose();
  if (!points.allFinite()) return {at(step), at(-step)};
  const Vector values = target.evaluate(points, {stream, stream}, target.times()).total();
  return {finite_or_impossible(values[0]), finite_or_impossible(values[1])};
}

Probe find_step(const Line& line, double first, double most, double wanted) {
  constexpr int kMostTrials = 40;
  constexpr double kMostChange = 10;
  // A step is long enough once it changes the value by this many times its size.
  constexpr double kSteep = 10;
  Probe probe{std::min(first, most), 0, false};
  bool has_shrunk = false;
  double last_size = kInf;
  for (int trial = 1;; ++trial) {
    const auto [up, down] = line.both_ways(probe.step);
    probe.fall = 2 * line.centre - up - down;
    if (trial == kMostTrials) return probe;
    const double size = std::abs(probe.fall);
    const double factor = std::clamp(std::sqrt(wanted / 2 / size), 1 / kMostChange, kMostChange);
    if (size > wanted) {
      probe.blocked |= size == kInf;
      // A fall that a shorter step does not lessen is a jump.
      const bool is_stuck = has_shrunk && size > last_size / 2;
      probe.step *= size == kInf ? 0.25 : is_stuck ? 1 / kMostChange : factor;
      last_size = size;
      has_shrunk = true;
      continue;
    }
    const bool is_steep = std::abs(up - down) > kSteep * (wanted + std::abs(line.centre));
    if (has_shrunk || is_steep || size > wanted / 10 || probe.step >= most) return probe;
    probe.step = std::min(probe.step * factor, most);
  }
}

double longest_step(const std::vector<Link>& links, const Vector& direction, double limit) {
  double longest = kInf;
  for (Index i = 0; i < direction.size(); ++i) {
    if (links[i] != Link::identity) longest = std::min(longest, limit / std::abs(direction[i]));
  }
  return longest;
}

Spectrum spectrum_of(const Eigen::MatrixXd& symmetric) {
  if (symmetric.size() == 0) return {};
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(symmetric);
  return {solver.eigenvalues(), solver.eigenvectors()};
}

Eigen::MatrixXd product(const Eigen::MatrixXd& a, const Eigen::MatrixXd& b) {
  Eigen::MatrixXd result = Eigen::MatrixXd::Zero(a.rows(), b.cols());
  for (Index j = 0; j < b.cols(); ++j) {
    for (Index k = 0; k < a.cols(); ++k) result.col(j) += b(k, j) * a.col(k);
  }
  return result;
}

void append_column(Basis& basis, const Vector& column) {
  basis.conservativeResize(column.size(), basis.cols() + 1);
  basis.rightCols(1) = column;
}

}  // namespace reckon

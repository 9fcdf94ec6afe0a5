// The warm-up of the chains of chain.h. A chain first moves one coordinate at a time, which finds
// their scales. It then measures its approximations several times, each from its latest draws.
#include <algorithm>
#include <cmath>
#include <iterator>

#include "core/metropolis.h"
#include "infer/approximation.h"
#include "infer/failure.h"
#include "infer/likelihood_noise.h"
#include "infer/panel/chain.h"

namespace reckon {
namespace {

// As shares of warm-up. At the first few the shared coordinates also climb to their mode.
constexpr double kAdaptations[] = {0.06, 0.1, 0.16, 0.3, 0.5, 0.8};
constexpr int kClimbingAdaptations = 3;
// The share of the steps so far that one of them reads. It starts after the one before.
constexpr double kRecentShare = 0.35;
constexpr int kFewestRecentDraws = 20;

// A tuned random walk in one coordinate takes steps of about so many sds.
constexpr double kSdsPerStep = 2.4;
constexpr double kSharedIndependenceShare = 0.7;

int adaptation_step(int adaptation, int warmup) {
  return static_cast<int>(std::ceil(kAdaptations[adaptation] * warmup));
}

Vector possible_logs(const Vector& logs) {
  return logs.unaryExpr([](double log) { return std::isnan(log) ? -kInf : log; });
}

// The variance between the columns of each row; large if any run found the data impossible.
Vector row_variances(const Eigen::MatrixXd& logs) {
  constexpr double kCap = 100;
  const Eigen::MatrixXd deviations = logs.colwise() - logs.rowwise().mean();
  const Vector variances =
      deviations.rowwise().squaredNorm() / static_cast<double>(logs.cols() - 1);
  return variances.unaryExpr([](double variance) { return variance < kCap ? variance : kCap; });
}

}  // namespace

// The chains start apart. The series do too, or their spread would be drawn to 0.
void PanelSampler::start(PanelChain& chain, Generator generator) {
  constexpr double kScatter = 0.3;
  constexpr int kTries = 8;
  constexpr int kHyperparameterScans = 150;
  const int count = posterior_.series();
  const int shared_size = static_cast<int>(posterior_.shared_size());
  const PanelPoint& scales = settings_.scales;
  chain.step_sizes = scales;
  chain.point = settings_.start;
  chain.keys = Vector::Zero(count);
  const Stream stream = filter_stream(chain, 0);
  chain.density = posterior_.evaluate(chain.point, stream);
  chain.density.likelihoods = possible_logs(chain.density.likelihoods);
  for (int attempt = 0; attempt < kTries; ++attempt) {
    const double scatter = std::ldexp(kScatter, -attempt);
    PanelPoint point = settings_.start;
    point.shared += scatter * scales.shared.cwiseProduct(generator.normals(shared_size, 1));
    point.own += scatter * scales.own.cwiseProduct(generator.normals(count, point.own.cols()));
    const PanelDensity density = posterior_.evaluate(point, stream);
    if (!std::isfinite(density.total())) continue;
    chain.point = point;
    chain.density = density;
    break;
  }
  for (int scan = 0; scan < kHyperparameterScans; ++scan) move_hyperparameters(chain, 1, generator);
}

// The population stays wide at first, so that each series can find its own data.
void PanelSampler::explore(PanelChain& chain, Generator& generator) {
  const double gain = 2 * gain_of(chain);
  const int count = posterior_.series();
  if (posterior_.noisy()) renew_likelihoods(chain);
  for (int j = 0; j < posterior_.own_size(); ++j) {
    auto step_sizes = chain.step_sizes.own.col(j);
    Proposals proposals{chain.point.own, Vector::Zero(count)};
    proposals.points.col(j) += step_sizes.cwiseProduct(generator.normals(count, 1));
    const Vector accepted = try_own(chain, proposals, j, generator);
    for (int i = 0; i < count; ++i) {
      step_sizes[i] = adapted_step_size(step_sizes[i], accepted[i], kCoordinateAcceptance, gain);
    }
  }
  const bool holds_population = 2 * chain.step < adaptation_step(0, settings_.warmup);
  for (Index j = 0; j < posterior_.shared_size(); ++j) {
    if (holds_population && posterior_.is_hyperparameter(j)) continue;
    move_coordinate(chain, j, gain, generator);
  }
}

// A lucky estimate would hold a young chain fast. A series takes a new one only if that is
// possible.
void PanelSampler::renew_likelihoods(PanelChain& chain) {
  const double key = key_of(chain, static_cast<int>(posterior_.own_size()));
  const Vector logs = posterior_.evaluate(chain.point, filter_stream(chain, key)).likelihoods;
  for (int i = 0; i < posterior_.series(); ++i) {
    if (!std::isfinite(logs[i])) continue;
    chain.density.likelihoods[i] = logs[i];
    chain.keys[i] = key;
  }
}

void PanelSampler::adapt(PanelChain& chain, Generator& generator) {
  int adaptation = 0;
  const int adaptations = static_cast<int>(std::size(kAdaptations));
  while (adaptation < adaptations && adaptation_step(adaptation, settings_.warmup) != chain.step) {
    ++adaptation;
  }
  if (adaptation == adaptations) return;
  if (!std::isfinite(chain.density.total())) throw SamplerFailure("no_mass");
  const Index width = chain.point.shared.size() + chain.point.own.size();
  const Eigen::Map<const Matrix> draws(chain.draws.data(), chain.step, width);
  const PointSet recent =
      draws.bottomRows(static_cast<Index>(std::ceil(kRecentShare * chain.step)));
  approximate_series(chain, recent, generator.stream());

  const Index size = posterior_.shared_size();
  if (size > 0 && (adaptation < kClimbingAdaptations || chain.proposal.approximation.empty())) {
    climb_shared(chain, generator);
  } else if (size > 0 && recent.rows() >= kFewestRecentDraws) {
    StudentT& approximation = chain.proposal.approximation.front();
    const Index first = adaptation_step(kClimbingAdaptations - 1, settings_.warmup);
    approximation = refitted(approximation, draws.bottomLeftCorner(chain.step - first, size));
  }
  if (!posterior_.noisy()) return;
  if (settings_.tunes_particles) tune_particles(chain, generator);
  renew_likelihoods(chain);
}

void PanelSampler::approximate_series(PanelChain& chain, const PointSet& draws, Stream stream) {
  const Index shared_size = posterior_.shared_size();
  const int count = posterior_.series();
  const auto by_series = [&](const Vector& flat) {
    return PointSet(
        Eigen::Map<const PointSet>(flat.data() + shared_size, count, posterior_.own_size()));
  };
  const Vector means = draws.colwise().mean();
  const Vector variances = (draws.rowwise() - means.transpose()).array().square().colwise().mean();

  PanelApproximation& approximation = chain.approximation;
  const bool is_first = approximation.empty();
  const SeriesMatrices roots =
      is_first ? SeriesMatrices::diagonal(kSdsPerStep * chain.step_sizes.own.cwiseInverse())
               : conditional_normals(posterior_, approximation, means.head(shared_size)).roots;
  approximation.centre = {means.head(shared_size), by_series(means)};
  approximation.widths = by_series(variances).cwiseSqrt();
  for (Index j = 0; j < posterior_.own_size(); ++j) {
    auto widths = approximation.widths.col(j).array();
    widths = widths.max(roots(j, j).inverse());
  }
  const Vector shared_sds = chain.step_sizes.shared / kSdsPerStep;
  measure_likelihoods(posterior_, roots, shared_sds, stream, approximation);
  if (!is_first) return;
  const double step_size = optimal_step_size(static_cast<int>(posterior_.own_size()));
  chain.own_step_sizes = Vector::Constant(count, step_size);
  chain.own_acceptances = Vector::Constant(count, 0.5);
}

void PanelSampler::climb_shared(PanelChain& chain, Generator& generator) {
  ScoredTarget target(posterior_, chain, {});
  ChainProposal& proposal = chain.proposal;
  const Vector sds = chain.step_sizes.shared / kSdsPerStep;
  const Eigen::MatrixXd axes = proposal.approximation.empty()
                                   ? Eigen::MatrixXd(sds.asDiagonal())
                                   : Eigen::MatrixXd(proposal.approximation.front().root);
  CountedDensity density(target, generator);
  const Climb from{chain.point.shared, target.present(), axes};
  const Climb top = climb_together(density, {from}, evaluations_per_climb(target.size())).front();
  const Matrix covariance = top.axes.lazyProduct(top.axes.transpose());
  proposal.approximation = {posterior_approximation(top.point, covariance)};
  proposal.step_size = optimal_step_size(target.size());
  proposal.independence_share = kSharedIndependenceShare;

  ScoredTarget held(posterior_, chain, held_streams(chain));
  if (held.log_density(top.point, {}) > held.present()) held.keep_last(chain);
}

// Each series' own moves bear its own noise. The shared moves bear that of all the series, but only
// as much as a move changes it.
void PanelSampler::tune_particles(PanelChain& chain, Generator& generator) {
  constexpr int kRuns = 12;
  constexpr double kMostSeriesVariance = 2;
  constexpr double kWantedChangeVariance = 2;
  const int count = posterior_.series();
  PanelPoint moved = chain.point;
  if (posterior_.shared_size() > 0) {
    const PanelApproximation& approximation = chain.approximation;
    const PointSet scores =
        conditional_normals(posterior_, approximation, moved.shared).scores(moved.own);
    const PointSet step = draw_normal_steps(chain.proposal.approximation, 1, generator);
    moved.shared += step.transpose() / std::sqrt(static_cast<double>(step.size()));
    moved.own = conditional_normals(posterior_, approximation, moved.shared).points(scores);
  }
  Eigen::MatrixXd here(count, kRuns);
  Eigen::MatrixXd there(count, kRuns);
  for (int run = 0; run < kRuns; ++run) {
    const Stream stream = generator.stream();
    here.col(run) = posterior_.evaluate(chain.point, stream).likelihoods;
    there.col(run) = posterior_.evaluate(moved, stream).likelihoods;
  }
  const Vector variances = row_variances(here);
  const double change = there.allFinite() ? row_variances(there - here).sum() : 2 * variances.sum();
  const double excess =
      std::max({variances.mean() / kWantedLikelihoodVariance,
                variances.maxCoeff() / kMostSeriesVariance, change / kWantedChangeVariance});
  const int particles = scaled_particles(chain.particles, excess);
  // The chain must stay possible with the random numbers that it holds.
  posterior_.set_particles(particles);
  const PanelDensity density = posterior_.evaluate(chain.point, held_streams(chain));
  if (std::isfinite(density.total())) {
    chain.particles = particles;
    chain.density = density;
  }
  posterior_.set_particles(chain.particles);
}

}  // namespace reckon

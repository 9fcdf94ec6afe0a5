#include "infer/panel/chain.h"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <utility>

#include "core/metropolis.h"

namespace reckon {
namespace {

constexpr double kWalkAcceptance = 0.3;
// Noise lowers the best rate (Sherlock and others 2015).
constexpr double kNoisyWalkAcceptance = 0.2;

// One more move of the shared coordinates for each so many of them, up to a limit.
constexpr Index kCoordinatesPerMove = 7;
constexpr Index kMostSharedMoves = 4;
// There are two more where a series costs fewer additions than this, as then they take little time.
constexpr double kCheapSeries = 2e4;

// Every so many iterations the series propose from their population, which finds another mode.
constexpr int kPopulationPeriod = 10;

// A series proposes from a Student t with an even number of degrees of freedom, more often the more
// of those proposals it accepts.
constexpr int kOwnDegrees = 6;
constexpr double kSharePerOwnAcceptance = 1.5;
constexpr double kLeastOwnShare = 0.15;
constexpr double kMostOwnShare = 0.9;
constexpr double kAcceptanceMemory = 0.97;

Vector draw_chi_squares(int count, Generator& generator) {
  Vector products = Vector::Ones(count);
  for (int i = 0; i < kOwnDegrees / 2; ++i) products.array() *= generator.uniforms(count).array();
  return -2 * products.array().log();
}

// But for a constant.
Vector student_log_densities(const PointSet& scores) {
  const double power = -0.5 * static_cast<double>(kOwnDegrees + scores.cols());
  return power * (1 + scores.rowwise().squaredNorm().array() / kOwnDegrees).log();
}

Proposals propose_from_normals(const SeriesNormals& normals, const PointSet& from,
                               Generator& generator) {
  const PointSet scores = generator.normals(point_count(from), static_cast<int>(from.cols()));
  const Vector rises =
      scores.rowwise().squaredNorm() - normals.scores(from).rowwise().squaredNorm();
  return {normals.points(scores), rises / 2};
}

}  // namespace

ScoredTarget::ScoredTarget(PanelPosterior& posterior, const PanelChain& chain,
                           std::vector<Stream> held)
    : posterior_(posterior),
      chain_(chain),
      held_(std::move(held)),
      normals_(conditional_normals(posterior, chain.approximation, chain.point.shared)),
      scores_(normals_.scores(chain.point.own)) {}

double ScoredTarget::log_density(const Vector& shared, Stream stream) {
  last_normals_ = conditional_normals(posterior_, chain_.approximation, shared);
  last_point_ = {shared, last_normals_.points(scores_)};
  last_density_ = held_.empty() ? posterior_.evaluate(last_point_, stream)
                                : posterior_.evaluate(last_point_, held_);
  return last_density_.total() + last_normals_.log_jacobian();
}

void ScoredTarget::keep_last(PanelChain& chain) {
  chain.point = last_point_;
  chain.density = last_density_;
  normals_ = last_normals_;
}

double PanelSampler::key_of(const PanelChain& chain, int move) const {
  return static_cast<double>(chain.step) * static_cast<double>(posterior_.own_size() + 1) + move;
}

Stream PanelSampler::filter_stream(const PanelChain& chain, double key) const {
  return stream_of(chain).branch("filters").branch(static_cast<std::uint64_t>(key));
}

std::vector<Stream> PanelSampler::held_streams(const PanelChain& chain) const {
  std::vector<Stream> streams(posterior_.series());
  if (!posterior_.noisy()) return streams;
  for (int i = 0; i < posterior_.series(); ++i) streams[i] = filter_stream(chain, chain.keys[i]);
  return streams;
}

double PanelSampler::gain_of(const PanelChain& chain) const {
  return chain.step <= settings_.warmup ? std::max(2 / std::sqrt(chain.step), 0.05) : 0;
}

void PanelSampler::step(PanelChain& chain) {
  if (posterior_.noisy()) posterior_.set_particles(chain.particles);
  if (chain.step == 0) start(chain, Generator(stream_of(chain).branch("start"), kernels_));
  ++chain.step;
  Generator generator(stream_of(chain).branch(chain.step), kernels_);
  if (chain.approximation.empty()) {
    explore(chain, generator);
  } else {
    move_hyperparameters(chain, gain_of(chain), generator);
    ScoredTarget target(posterior_, chain, held_streams(chain));
    move_shared(chain, target, generator);
    move_own(chain, target.normals(), generator);
  }
  const PanelPoint& point = chain.point;
  chain.draws.insert(chain.draws.end(), point.shared.data(),
                     point.shared.data() + point.shared.size());
  chain.draws.insert(chain.draws.end(), point.own.data(), point.own.data() + point.own.size());
  if (chain.step <= settings_.warmup) adapt(chain, generator);
}

void PanelSampler::move_coordinate(PanelChain& chain, Index coordinate, double gain,
                                   Generator& generator) {
  double& step_size = chain.step_sizes.shared[coordinate];
  PanelPoint point = chain.point;
  point.shared[coordinate] += step_size * generator.normals(1, 1)(0, 0);
  PanelDensity density;
  if (posterior_.is_hyperparameter(coordinate)) {
    density = posterior_.priors(point);
    density.likelihoods = chain.density.likelihoods;
  } else {
    density = posterior_.evaluate(point, held_streams(chain));
  }
  const MetropolisTest test(1, generator.stream(), kernels_);
  const bool accepts = test.accepts(0, density.total() - chain.density.total());
  step_size = adapted_step_size(step_size, accepts ? 1 : 0, kCoordinateAcceptance, gain);
  if (!accepts) return;
  chain.point = std::move(point);
  chain.density = std::move(density);
}

void PanelSampler::move_hyperparameters(PanelChain& chain, double gain, Generator& generator) {
  for (Index j = 0; j < posterior_.shared_size(); ++j) {
    if (posterior_.is_hyperparameter(j)) move_coordinate(chain, j, gain, generator);
  }
}

void PanelSampler::move_shared(PanelChain& chain, ScoredTarget& target, Generator& generator) {
  const Index size = posterior_.shared_size();
  if (size == 0) return;
  ChainProposal& proposal = chain.proposal;
  const double wanted = posterior_.noisy() ? kNoisyWalkAcceptance : kWalkAcceptance;
  const double least_step = optimal_step_size(target.size()) / 20;
  const Index fewest = posterior_.cost() < kCheapSeries ? 3 : 1;
  const Index moves = std::min({fewest + size / kCoordinatesPerMove, kMostSharedMoves, size});
  Population present{chain.point.shared.transpose(),
                     {Vector::Zero(1), Vector::Constant(1, target.present())}};
  for (Index move = 0; move < moves; ++move) {
    const ChainOutcome outcome = step_chains(target, present, proposal, generator);
    const bool moved = !outcome.accepted.empty();
    if (moved) target.keep_last(chain);
    chain.illegal += outcome.illegal;
    if (chain.step > settings_.warmup) continue;
    double& step_size = outcome.independent ? proposal.global_step : proposal.step_size;
    step_size = adapted_step_size(step_size, moved ? 1 : 0, wanted, gain_of(chain));
    step_size = std::max(step_size, least_step);
    proposal.global_step = std::min(proposal.global_step, 1.0);
  }
}

void PanelSampler::move_own(PanelChain& chain, const SeriesNormals& normals, Generator& generator) {
  if (chain.step % kPopulationPeriod == 0) {
    const SeriesNormals population =
        population_normals(posterior_, chain.approximation, chain.point.shared);
    try_own(chain, propose_from_normals(population, chain.point.own, generator), 0, generator);
    return;
  }
  const int count = posterior_.series();
  const PointSet from = normals.scores(chain.point.own);
  PointSet to = generator.normals(count, static_cast<int>(from.cols()));
  const Vector chi_squares = draw_chi_squares(count, generator);
  const Vector shares = (kSharePerOwnAcceptance * chain.own_acceptances)
                            .cwiseMax(kLeastOwnShare)
                            .cwiseMin(kMostOwnShare);
  const Eigen::Array<bool, Eigen::Dynamic, 1> is_independent =
      generator.uniforms(count).array() < shares.array();
  for (int i = 0; i < count; ++i) {
    if (is_independent[i]) {
      to.row(i) *= std::sqrt(kOwnDegrees / chi_squares[i]);
    } else {
      to.row(i) = from.row(i) + chain.own_step_sizes[i] * to.row(i);
    }
  }
  const Vector ratios = student_log_densities(from) - student_log_densities(to);
  const Proposals proposals{normals.points(to), is_independent.select(ratios, 0)};
  const Vector accepted = try_own(chain, proposals, 0, generator);
  if (chain.step > settings_.warmup) return;
  const double wanted = posterior_.noisy() ? kNoisyWalkAcceptance : kWalkAcceptance;
  for (int i = 0; i < count; ++i) {
    if (is_independent[i]) {
      chain.own_acceptances[i] +=
          (1 - kAcceptanceMemory) * (accepted[i] - chain.own_acceptances[i]);
    } else {
      double& step_size = chain.own_step_sizes[i];
      step_size = adapted_step_size(step_size, accepted[i], wanted, gain_of(chain));
    }
  }
}

Vector PanelSampler::try_own(PanelChain& chain, const Proposals& proposals, int move,
                             Generator& generator) {
  const int count = posterior_.series();
  const double key = key_of(chain, move);
  const PanelDensity proposed =
      posterior_.evaluate({chain.point.shared, proposals.points}, filter_stream(chain, key));
  PanelDensity& present = chain.density;
  const Vector rises =
      (proposed.own_priors + proposed.likelihoods) - (present.own_priors + present.likelihoods);
  const MetropolisTest test(count, generator.stream(), kernels_);
  Vector accepted = Vector::Zero(count);
  for (int i = 0; i < count; ++i) {
    if (std::isnan(proposed.likelihoods[i])) ++chain.illegal;
    if (!test.accepts(i, rises[i] + proposals.log_hastings_ratios[i])) continue;
    accepted[i] = 1;
    chain.point.own.row(i) = proposals.points.row(i);
    present.own_priors[i] = proposed.own_priors[i];
    present.likelihoods[i] = proposed.likelihoods[i];
    chain.keys[i] = key;
  }
  if (chain.step > settings_.warmup) chain.accepted += accepted.mean();
  return accepted;
}

}  // namespace reckon

#include "infer/chains.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/metropolis.h"
#include "infer/failure.h"
#include "infer/gibbs.h"
#include "infer/mixture_fit.h"
#include "infer/statistics.h"

namespace reckon {
namespace {

constexpr int kStartsTriedPerChain = 20;
constexpr int kSettlingSweeps = 4;

// The windows of warm-up grow, so that the last approximation rests on the most draws. A short one
// closes it, in which the step size and the share of independence proposals are tuned to that.
constexpr double kWindowShares[] = {1.0 / 16, 1.0 / 16, 2.0 / 16, 4.0 / 16, 7.0 / 16, 1.0 / 16};
constexpr int kShortestWindow = 4;

// With fewer draws in a chain, the correlations are ignored; with this many, the chains are pooled.
constexpr int kDrawsPerVariableForCorrelations = 5;
constexpr int kDrawsForPooling = 100;

// On a flat density every step is accepted, so the steps grow far past this within a warm-up.
constexpr double kRunawayScale = 1e50;

constexpr double kChainProposalDegrees = 8;
constexpr double kStepSizeGain = 0.5;

// Independence proposals that are often accepted give nearly independent draws, so after warm-up
// their share rises with their rate of acceptance.
constexpr double kWarmupIndependenceShare = 0.25;
constexpr double kLeastIndependenceShare = 0.1;
constexpr double kMostIndependenceShare = 0.9;
constexpr double kIndependenceSharePerAcceptance = 3;

// From about 0.44 for one variable to 0.234 for many (Gelman, Roberts and Gilks 1996).
double optimal_acceptance(int dimension) { return 0.234 + 0.2 / dimension; }

std::vector<int> metropolis_windows(int warmup, int iterations) {
  std::vector<int> lengths;
  for (const double share : kWindowShares) {
    lengths.push_back(std::max(static_cast<int>(std::ceil(share * warmup)), kShortestWindow));
  }
  lengths.push_back(iterations);
  return lengths;
}

// Each batch of tries lies closer to the centre, in case the target is narrow.
PointSet scatter_about(const Vector& centre, int chains, Generator& generator) {
  const int size = static_cast<int>(centre.size());
  PointSet points = generator.normals(kStartsTriedPerChain * chains, size);
  for (Index batch = 0; batch < kStartsTriedPerChain; ++batch) {
    points.middleRows(batch * chains, chains) *= std::pow(10, -0.5 * static_cast<double>(batch));
  }
  return points.rowwise() + centre.transpose();
}

StudentT approximate_target(const ChainsState& state) {
  const PointSet draws = later_draws(state);
  const int chains = state.chains.count();
  const Index per_chain = draws.rows() / chains;
  if (per_chain >= kDrawsForPooling) return fit_student_t(draws);
  Vector centre(draws.cols());
  for (Index j = 0; j < centre.size(); ++j) centre[j] = median_of(state.chains.points.col(j));
  Matrix covariance = covariance_within(draws, chains);
  if (per_chain < kDrawsPerVariableForCorrelations * draws.cols()) {
    const Vector variances = covariance.diagonal();
    covariance = variances.asDiagonal();
  }
  return student_t_with(centre, covariance);
}

}  // namespace

double ChainWindows::share_done(const ChainsState& state) const {
  const double earlier = std::accumulate(lengths_.begin(), lengths_.begin() + state.window, 0.0);
  return (earlier + state.iteration) / std::accumulate(lengths_.begin(), lengths_.end(), 0.0);
}

bool ChainWindows::record(ChainsState& state) const {
  const PointSet& points = state.chains.points;
  const Index length = lengths_[state.window];
  if (state.iteration == 0) state.draws.resize(length * points.rows(), points.cols());
  for (Index chain = 0; chain < points.rows(); ++chain) {
    state.draws.row(chain * length + state.iteration) = points.row(chain);
  }
  if (++state.iteration < length) return false;
  state.iteration = 0;
  ++state.window;
  return true;
}

PointSet later_draws(const ChainsState& state) {
  const Index chains = state.chains.count();
  const Index length = state.draws.rows() / chains;
  const Index kept = length - length / 2;
  PointSet later(kept * chains, state.draws.cols());
  for (Index chain = 0; chain < chains; ++chain) {
    const Index end = (chain + 1) * length;
    later.middleRows(chain * kept, kept) = state.draws.middleRows(end - kept, kept);
  }
  return later;
}

Matrix covariance_within(PointSet draws, int chains) {
  const Index length = draws.rows() / chains;
  for (Index chain = 0; chain < chains; ++chain) {
    auto own = draws.middleRows(chain * length, length);
    const Eigen::RowVectorXd mean = own.colwise().mean();
    own.rowwise() -= mean;
  }
  return cross_products(draws) / static_cast<double>(draws.rows());
}

PointSet starting_points(Target& target, int chains, const Vector& centre, Generator generator) {
  const int tries = kStartsTriedPerChain * chains;
  const PointSet points = target.can_draw() ? target.draw_prior(tries, generator.stream())
                                            : scatter_about(centre, chains, generator);
  const LogDensities densities = evaluate_exactly(target, points);
  const Vector totals = densities.total();
  const int possible = count_possible(totals);
  if (possible == 0) throw SamplerFailure("no_mass");
  // Without a prior to draw from, the widest tries come first.
  Vector merits = Vector::Zero(tries);
  if (target.can_draw()) merits = densities.likelihood.col(0);
  const std::vector<int> order = decreasing_order((totals.array() > -kInf).select(merits, -kInf));
  std::vector<int> chosen(chains);
  for (int chain = 0; chain < chains; ++chain) chosen[chain] = order[chain % possible];
  return select_rows(points, chosen);
}

MetropolisSampler::MetropolisSampler(Target& target, int warmup, int iterations, Stream stream,
                                     const Kernels& kernels)
    : target_(target),
      windows_(metropolis_windows(warmup, iterations)),
      stream_(stream),
      kernels_(kernels) {}

MetropolisState MetropolisSampler::start(int chains, const Vector& centre) {
  ChainsState settled =
      settled_chains(target_, chains, centre, kSettlingSweeps, stream_.branch("start"), kernels_);
  MetropolisState state;
  state.chains = std::move(settled.chains);
  state.draws = std::move(settled.draws);
  state.proposal.step_size = optimal_step_size(target_.size());
  tune(state);
  return state;
}

void MetropolisSampler::step(MetropolisState& state) {
  Generator generator(stream_.branch(state.window).branch(state.iteration), kernels_);
  const int chains = state.chains.count();
  const ChainOutcome outcome = step_chains(target_, state.chains, state.proposal, generator);
  state.all.add(outcome, chains);
  if (outcome.independent) {
    state.independent.add(outcome, chains);
  } else if (warming_up(state)) {
    const double acceptance = static_cast<double>(outcome.accepted.size()) / chains;
    state.proposal.step_size = adapted_step_size(state.proposal.step_size, acceptance,
                                                 optimal_acceptance(target_.size()), kStepSizeGain);
  }
  const bool window_ended = windows_.record(state);
  if (window_ended && state.window < windows_.count()) tune(state);
}

void MetropolisSampler::tune(MetropolisState& state) const {
  ChainProposal& proposal = state.proposal;
  if (warming_up(state)) {
    proposal.approximation = {approximate_target(state)};
    proposal.approximation[0].degrees = kChainProposalDegrees;
    const double scale = marginal_scales(proposal.approximation[0]).maxCoeff();
    if (scale > kRunawayScale && !target_.can_draw()) throw SamplerFailure("improper");
    // The step size that suited a straggler's wide approximation may be far too small for this one.
    const bool closing = state.window == windows_.count() - 2;
    if (closing) proposal.step_size = optimal_step_size(target_.size());
    proposal.independence_share = kWarmupIndependenceShare;
  } else {
    const double earned = kIndependenceSharePerAcceptance * state.independent.rate();
    proposal.independence_share =
        std::min(kLeastIndependenceShare + earned, kMostIndependenceShare);
  }
  state.all = {};
  state.independent = {};
}

}  // namespace reckon

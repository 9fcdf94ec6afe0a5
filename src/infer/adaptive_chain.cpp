#include "infer/adaptive_chain.h"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <utility>

#include "core/metropolis.h"
#include "core/transforms.h"
#include "infer/approximation.h"
#include "infer/failure.h"
#include "infer/likelihood_noise.h"
#include "infer/nuts.h"
#include "infer/statistics.h"

namespace reckon {
namespace {

// A chain starts from a draw that is this much wider than its mode. While the log density there is
// far lower than that explains, it tries a nearer one.
constexpr double kStartSpread = 2;
constexpr double kStartShrinkage = 0.7;
constexpr int kStartTries = 12;
double greatest_start_drop(int dimension) { return 20 + 6.0 * dimension; }

constexpr int kShortestRefitPeriod = 25;
constexpr int kMostRefits = 40;
// NUTS keeps its last mass matrix for the rest of warm-up, so that its step size can settle.
constexpr double kNutsRefitsUntil = 0.8;
// After a refit a random walk's step size is kept within these multiples of the optimal one.
constexpr Range kStepSizeMultiples{0.25, 2};
// Each refit moves the weight of a mode this share of the way to what its visits suggest.
constexpr double kWeightGain = 0.1;
// Where there is no proper prior, an approximation that grows this wide shows a flat posterior.
constexpr double kImproperScale = 1e15;

// Noise lowers the best rate of acceptance (Sherlock and others 2015).
constexpr double kWantedAcceptance = 0.3;
constexpr double kWantedNoisyAcceptance = 0.15;
// Each divergence, once the first part of warm-up is over, halves the rate of rejection that NUTS
// aims at.
constexpr Range kNutsRejections{0.01, 0.2};
constexpr double kDivergencesCountFrom = 0.3;
double step_size_gain(int step) { return std::max(2 / std::sqrt(step), 0.05); }

// The share of the proposals from the approximation. Beside a random walk they may be
// autoregressive, and keep their first share through warm-up, as only the walk finds the tails that
// an approximation lacks.
constexpr double kFirstIndependenceShare = 0.4;
constexpr Range kIndependenceShares{0.15, 0.8};
constexpr double kSharePerAcceptance = 1.3;
// What each refit keeps of the counts of those proposals.
constexpr double kCountMemory = 0.8;
// About half the mean squared jump, in each variable, of a well tuned random walk.
double random_walk_worth(int dimension) { return 0.6 / (dimension + 1); }

// At these shares of warm-up, the particles are scaled by the log-likelihood's variance at a few
// recent draws.
constexpr double kParticleTunings[] = {0.15, 0.4, 0.75};
constexpr int kTuningPoints = 4;
constexpr int kRunsPerTuningPoint = 10;

// A lucky estimate would hold a young chain fast, so it is replaced now and then.
constexpr int kRefreshPeriod = 20;
constexpr double kRefreshUntil = 0.5;  // as a share of warm-up

int count_moves(const PointSet& draws) {
  int moves = 0;
  for (Index i = 1; i < draws.rows(); ++i) {
    if (draws.row(i) != draws.row(i - 1)) ++moves;
  }
  return moves;
}

PointSet later_half(const AdaptiveChain& chain) {
  const Eigen::Map<const Matrix> draws(chain.draws.data(), chain.step, chain.present.points.cols());
  return draws.bottomRows(chain.step - chain.step / 2);
}

// With -Inf where the model is illegal.
Population population_at(Target& target, const PointSet& point, Generator& generator) {
  Population population{point, target.evaluate(point, generator.streams(1), target.times())};
  if (population.densities.likelihood.hasNaN()) population.densities.likelihood.setConstant(-kInf);
  return population;
}

double log_density_of(const Population& population) { return population.densities.total()[0]; }

}  // namespace

void AdaptiveSampler::step(AdaptiveChain& chain) {
  const Stream own = stream_.branch("chain").branch(chain.index);
  if (target_.noisy()) target_.set_particles(chain.particles);
  if (chain.step == 0) start(chain, Generator(own.branch("start"), kernels_));
  ++chain.step;
  Generator generator(own.branch(chain.step), kernels_);
  const bool independent = generator.uniform() < chain.proposal.independence_share;
  const Move move = settings_.uses_nuts && !independent
                        ? nuts_move(chain, generator)
                        : metropolis_move(chain, independent, generator);
  const PointSet& point = chain.present.points;
  chain.draws.insert(chain.draws.end(), point.data(), point.data() + point.size());
  if (move.illegal) ++chain.illegal;
  if (chain.step <= settings_.warmup) {
    adapt_moves(chain, move);
    if (target_.noisy()) adapt_likelihood(chain, generator);
    return;
  }
  if (move.moved) ++chain.accepted;
  if (move.divergent) ++chain.divergent;
  if (exact_ != nullptr) weigh(chain, move.moved, generator);
}

void AdaptiveSampler::start(AdaptiveChain& chain, Generator generator) {
  const int size = target_.size();
  ChainProposal& proposal = chain.proposal;
  proposal.step_size = settings_.uses_nuts ? first_leapfrog_step(size) : optimal_step_size(size);
  proposal.independence_share = kFirstIndependenceShare;

  use_noise(chain, chain.noise);
  const int modes = static_cast<int>(proposal.approximation.size());
  const StudentT& mode = proposal.approximation[(chain.index - 1) % modes];
  chain.present = population_at(target_, mode.mean.transpose(), generator);
  const double lowest = log_density_of(chain.present) - greatest_start_drop(size);
  for (int attempt = 0; attempt < kStartTries; ++attempt) {
    const double spread = kStartSpread * std::pow(kStartShrinkage, attempt);
    const PointSet point = mode.mean.transpose() + spread * draw_normal_steps({mode}, 1, generator);
    Population tried = population_at(target_, point, generator);
    if (log_density_of(tried) > lowest) {
      chain.present = std::move(tried);
      return;
    }
  }
}

AdaptiveSampler::Move AdaptiveSampler::metropolis_move(AdaptiveChain& chain, bool independent,
                                                       Generator& generator) {
  const NoiseLabels noise = partly_renewed(chain.noise, chain.step, generator);
  use_noise(chain, noise);
  const MetropolisOutcome outcome =
      move_chains(target_, chain.present, chain.proposal, independent, generator);
  const bool moved = !outcome.accepted.empty();
  if (moved) chain.noise = noise;
  return {independent, moved, moved ? 1.0 : 0.0, outcome.illegal > 0};
}

// The mass matrix is that of a mode, which is picked by its responsibility for the present point.
// The move is then kept with the ratio of that at its two ends, which leaves it reversible.
AdaptiveSampler::Move AdaptiveSampler::nuts_move(AdaptiveChain& chain, Generator& generator) {
  const Mixture& modes = chain.proposal.approximation;
  PointSet& point = chain.present.points;
  const Vector before = responsibilities(modes, point).row(0);
  const Index mode = pick_by_weight(before, generator.uniform());
  const NutsTransition transition =
      nuts_transition(target_, point.row(0), modes[mode].root, chain.proposal.step_size, generator);
  const PointSet end = transition.point.transpose();
  const double after = responsibilities(modes, end)(0, mode);
  const bool moved = end != point && generator.uniform() * before[mode] < after;
  if (moved) {
    point = end;
    // Only the sum of the two parts is ever read.
    chain.present.densities.likelihood.setZero();
    chain.present.densities.prior[0] = transition.log_density;
  }
  return {false, moved, transition.acceptance, transition.illegal, transition.divergent};
}

// A chain that stays put keeps its weight, so only its distinct draws cost a filter.
void AdaptiveSampler::weigh(AdaptiveChain& chain, bool moved, Generator& generator) {
  if (!moved && !chain.log_weights.empty()) {
    chain.log_weights.push_back(chain.log_weights.back());
    return;
  }
  exact_->set_particles(chain.particles);
  const double exact = log_density_of(population_at(*exact_, chain.present.points, generator));
  const double log_weight = exact - log_density_of(chain.present);
  chain.log_weights.push_back(std::isfinite(log_weight) ? log_weight : -kInf);
}

void AdaptiveSampler::adapt_moves(AdaptiveChain& chain, const Move& move) const {
  ChainProposal& proposal = chain.proposal;
  const double warmup = settings_.warmup;
  if (move.divergent && chain.step > kDivergencesCountFrom * warmup) ++chain.warmup_divergences;
  const double wanted = wanted_acceptance(chain);
  const double gain = step_size_gain(chain.step);
  if (move.independent) {
    chain.independent.accepted += move.acceptance;
    ++chain.independent.proposed;
  } else {
    proposal.step_size = adapted_step_size(proposal.step_size, move.acceptance, wanted, gain);
  }
  if (move.independent && !settings_.uses_nuts) {
    const double least = kStepSizeMultiples.lower * optimal_step_size(target_.size());
    const double adapted = adapted_step_size(proposal.global_step, move.acceptance, wanted, gain);
    proposal.global_step = std::clamp(adapted, least, 1.0);
  }
  if (chain.step == settings_.warmup) {
    proposal.independence_share = earned_share(chain);
    return;
  }
  if (chain.step % std::max(settings_.warmup / kMostRefits, kShortestRefitPeriod) != 0) return;
  if (!settings_.uses_nuts || chain.step <= kNutsRefitsUntil * warmup) refit_approximation(chain);
  if (settings_.uses_nuts) proposal.independence_share = earned_share(chain);
  chain.independent.accepted *= kCountMemory;
  chain.independent.proposed *= kCountMemory;
}

double AdaptiveSampler::wanted_acceptance(const AdaptiveChain& chain) const {
  if (!settings_.uses_nuts) return target_.noisy() ? kWantedNoisyAcceptance : kWantedAcceptance;
  const double rejection = std::ldexp(kNutsRejections.upper, -chain.warmup_divergences);
  return 1 - std::max(rejection, kNutsRejections.lower);
}

// Each mode is refitted to those of the later draws for which it is the most responsible.
void AdaptiveSampler::refit_approximation(AdaptiveChain& chain) const {
  const int size = target_.size();
  Mixture& modes = chain.proposal.approximation;
  const PointSet recent = later_half(chain);
  const Eigen::MatrixXd logs = component_log_densities(modes, recent);
  std::vector<std::vector<int>> rows(modes.size());
  for (int i = 0; i < point_count(recent); ++i) {
    Index nearest = 0;
    logs.row(i).maxCoeff(&nearest);
    rows[nearest].push_back(i);
  }
  for (std::size_t k = 0; k < modes.size(); ++k) {
    const PointSet own = select_rows(recent, rows[k]);
    const double visits = static_cast<double>(own.rows()) / point_count(recent);
    const double weight = mode_weight(visits, modes.size());
    modes[k].weight += kWeightGain * (weight - modes[k].weight);
    if (count_moves(own) <= size + 3) continue;
    modes[k] = refitted(modes[k], own);
    if (!target_.can_draw() && marginal_scales(modes[k]).maxCoeff() > kImproperScale) {
      throw SamplerFailure("improper");
    }
    if (settings_.uses_nuts) continue;
    const double optimal = optimal_step_size(size);
    double& step_size = chain.proposal.step_size;
    step_size = std::clamp(step_size, kStepSizeMultiples.lower * optimal,
                           kStepSizeMultiples.upper * optimal);
  }
}

// Beside NUTS the share rises with the rate of acceptance. Beside a random walk, which costs the
// same, it goes by how far each of the two moves the chain.
double AdaptiveSampler::earned_share(const AdaptiveChain& chain) const {
  const double acceptance = chain.independent.rate();
  const double squared_jump = 2 * (1 - chain.proposal.correlation()) * acceptance;
  const double share = settings_.uses_nuts
                           ? kSharePerAcceptance * acceptance
                           : squared_jump / (squared_jump + random_walk_worth(target_.size()));
  return std::clamp(share, kIndependenceShares.lower, kIndependenceShares.upper);
}

bool AdaptiveSampler::tunes_particles_at(int step) const {
  const auto falls_here = [&](double share) { return step == std::ceil(share * settings_.warmup); };
  return settings_.tunes_particles &&
         std::any_of(std::begin(kParticleTunings), std::end(kParticleTunings), falls_here);
}

// Reused noise saves nothing where the particles could hardly be fewer.
void AdaptiveSampler::tune_particles(AdaptiveChain& chain, Generator& generator) {
  const PointSet recent = later_half(chain);
  PointSet points(kTuningPoints + 1, recent.cols());
  for (Index i = 0; i <= kTuningPoints; ++i) {
    points.row(i) = recent.row((recent.rows() - 1) * i / kTuningPoints);
  }
  const NoiseVariances variances = measure_reuse(target_, points, kRunsPerTuningPoint, generator);
  const int alone = scaled_particles(chain.particles, variances.alone / kWantedLikelihoodVariance);
  const bool reuses = variances.reuse_pays() && alone > 2 * kFewestTunedParticles;
  const double reused_excess = variances.reused / kWantedLikelihoodVariance;
  chain.particles = reuses ? scaled_particles(chain.particles, reused_excess) : alone;
  chain.noise.resize(reuses ? kNoiseParts : 0);
  target_.set_particles(chain.particles);
}

void AdaptiveSampler::adapt_likelihood(AdaptiveChain& chain, Generator& generator) {
  const bool tunes = tunes_particles_at(chain.step);
  if (tunes) tune_particles(chain, generator);
  const bool young = chain.step < kRefreshUntil * settings_.warmup;
  if (tunes || (young && chain.step % kRefreshPeriod == 0)) {
    // A proposal's label is its step, so this one is new.
    std::fill(chain.noise.begin(), chain.noise.end(), -chain.step);
    use_noise(chain, chain.noise);
    chain.present = population_at(target_, chain.present.points, generator);
  }
}

void AdaptiveSampler::use_noise(const AdaptiveChain& chain, const NoiseLabels& labels) {
  target_.set_noise_parts(noise_streams(labels, stream_.branch("noise").branch(chain.index)));
}

}  // namespace reckon

#include "bind/bayes_state.h"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

namespace reckon::bind {
namespace {

using Rcpp::_;

constexpr double kMostDegrees = 1000;
constexpr double kLargestKey = 0x1p53;

double saved_number(const Rcpp::List& saved, const char* name) {
  SEXP value = field(saved, name);
  ensure(Rf_isNumeric(value) && Rf_xlength(value) == 1, "a sampler's state lacks a number");
  return Rf_asReal(value);
}

// A noisy target needs some.
int saved_particles(const Rcpp::List& saved, bool noisy) {
  return noisy ? count(field(saved, "particles"), 1) : 0;
}

std::vector<std::int64_t> as_keys(SEXP saved, int count, std::int64_t last_key) {
  const Vector numbers = as_column(saved, count);
  ensure((numbers.array() >= 1 && numbers.array() <= static_cast<double>(last_key)).all(),
         "a population's keys are out of range");
  std::vector<std::int64_t> keys(count);
  for (int i = 0; i < count; ++i) keys[i] = static_cast<std::int64_t>(numbers[i]);
  return keys;
}

}  // namespace

Mixture as_mixture(const Rcpp::List& components, int size) {
  Mixture mixture;
  for (const SEXP element : components) {
    const Rcpp::List saved(element);
    StudentT& component = mixture.emplace_back();
    component.mean = as_column(field(saved, "mean"), size);
    component.root = as_point_set(field(saved, "root"), size, size);
    component.degrees = whole(field(saved, "degrees"), 1, kMostDegrees);
    component.weight = saved_number(saved, "weight");
    ensure(component.mean.allFinite() && component.root.allFinite() &&
               component.root.diagonal().minCoeff() > 0 && component.weight > 0,
           "a proposal is not a distribution");
  }
  return mixture;
}

Rcpp::List wrap_mixture(const Mixture& mixture) {
  Rcpp::List components;
  for (const StudentT& component : mixture) {
    components.push_back(Rcpp::List::create(
        _["weight"] = component.weight, _["mean"] = wrap_column(component.mean),
        _["root"] = wrap_point_set(component.root), _["degrees"] = component.degrees));
  }
  return components;
}

ChainProposal as_chain_proposal(const Rcpp::List& saved, int size, bool has_begun) {
  ChainProposal proposal{as_mixture(field(saved, "approximation"), size)};
  ensure(!proposal.approximation.empty(), "a chain has no proposal");
  if (!has_begun) return proposal;
  proposal.step_size = saved_number(saved, "step_size");
  proposal.independence_share = saved_number(saved, "independence_share");
  proposal.global_step = saved_number(saved, "global_step");
  ensure(proposal.global_step > 0 && proposal.global_step <= 1, "a step size is out of range");
  return proposal;
}

Rcpp::List wrap_chain_proposal(const ChainProposal& proposal) {
  return Rcpp::List::create(_["approximation"] = wrap_mixture(proposal.approximation),
                            _["step_size"] = proposal.step_size,
                            _["independence_share"] = proposal.independence_share,
                            _["global_step"] = proposal.global_step);
}

AdaptiveChain as_adaptive_chain(const Rcpp::List& saved, const Target& target, int warmup,
                                bool weighted) {
  AdaptiveChain chain;
  chain.index = count(field(saved, "index"), 1);
  chain.step = count(field(saved, "step"));
  chain.steps = count(field(saved, "steps"), 1);
  chain.particles = saved_particles(saved, target.noisy() || weighted);
  chain.proposal = as_chain_proposal(field(saved, "proposal"), target.size(), chain.step > 0);
  if (chain.step == 0) return chain;

  const Matrix draws = as_point_set(field(saved, "draws"), chain.step, target.size());
  chain.draws.assign(draws.data(), draws.data() + draws.size());
  const int weights = weighted ? std::max(chain.step - warmup, 0) : 0;
  const Vector log_weights = as_column(field(saved, "log_weights"), weights);
  chain.log_weights.assign(log_weights.data(), log_weights.data() + weights);
  chain.present.points = draws.bottomRows(1);
  chain.present.densities = {Vector::Zero(1), as_column(field(saved, "log_density"), 1)};
  const Vector independent = as_column(field(saved, "independent"), 2);
  chain.independent = {independent[0], independent[1]};
  SEXP noise = field(saved, "noise");
  if (!Rf_isNull(noise)) chain.noise = Rcpp::as<NoiseLabels>(noise);
  chain.warmup_divergences = count(field(saved, "warmup_divergences"));
  chain.accepted = saved_number(saved, "accepted");
  chain.divergent = saved_number(saved, "divergent");
  chain.illegal = saved_number(saved, "illegal");
  return chain;
}

Rcpp::List wrap_adaptive_chain(const AdaptiveChain& chain) {
  const Eigen::Map<const Matrix> draws(chain.draws.data(), chain.step, chain.present.points.cols());
  const std::vector<double> independent{chain.independent.accepted, chain.independent.proposed};
  Rcpp::List saved = Rcpp::List::create(
      _["index"] = chain.index, _["step"] = static_cast<double>(chain.step),
      _["steps"] = static_cast<double>(chain.steps), _["particles"] = chain.particles,
      _["proposal"] = wrap_chain_proposal(chain.proposal), _["draws"] = wrap_point_set(draws),
      _["log_weights"] = chain.log_weights, _["log_density"] = chain.present.densities.total()[0],
      _["independent"] = independent, _["warmup_divergences"] = chain.warmup_divergences,
      _["accepted"] = chain.accepted, _["divergent"] = chain.divergent,
      _["illegal"] = chain.illegal);
  if (!chain.noise.empty()) saved["noise"] = chain.noise;
  return saved;
}

TemperedState as_tempered_state(const Rcpp::List& saved, Posterior& posterior) {
  TemperedState state;
  Population& population = state.population;
  population.points = as_point_set(field(saved, "points"), kAnySize, posterior.size());
  const int size = population.count();
  population.densities = {posterior.log_priors(population.points),
                          as_point_set(field(saved, "logliks"), size, kAnySize)};
  state.log_weights = as_column(field(saved, "log_weights"), size);
  state.families = Rcpp::as<std::vector<int>>(field(saved, "families"));
  state.last_key = static_cast<std::int64_t>(whole(field(saved, "last_key"), 1, kLargestKey));
  state.keys = as_keys(field(saved, "keys"), size, state.last_key);
  state.particles = saved_particles(saved, posterior.noisy());
  state.tempering = {count(field(saved, "time")), saved_number(saved, "power")};
  state.log_evidence = saved_number(saved, "evidence");
  state.variance = saved_number(saved, "variance");
  state.illegal = saved_number(saved, "illegal");
  state.stage = count(field(saved, "stage"));
  state.sweep = count(field(saved, "sweep"));
  state.proposal = as_mixture(field(saved, "proposal"), posterior.size());
  state.unmoved = saved_number(saved, "unmoved");
  state.acceptance = saved_number(saved, "acceptance");

  const Tempering& reached = state.tempering;
  ensure(size > 0 && static_cast<int>(state.families.size()) == size &&
             (state.log_weights.array() < kInf).all(),
         "a population's weights do not match its points");
  ensure(reached.power >= 0 && reached.power < 1 &&
             reached.whole_times + std::ceil(reached.power) <= posterior.times() &&
             population.densities.likelihood.cols() <= posterior.times(),
         "a population has gone past the data");
  ensure(state.sweep == 0 || !state.proposal.empty(), "a population has no proposal");
  return state;
}

Rcpp::List wrap_tempered_state(const TemperedState& state) {
  const std::vector<double> keys(state.keys.begin(), state.keys.end());
  return Rcpp::List::create(
      _["points"] = wrap_point_set(state.population.points),
      _["logliks"] = wrap_point_set(state.population.densities.likelihood),
      _["log_weights"] = wrap_column(state.log_weights), _["families"] = state.families,
      _["keys"] = keys, _["last_key"] = static_cast<double>(state.last_key),
      _["particles"] = state.particles, _["time"] = state.tempering.whole_times,
      _["power"] = state.tempering.power, _["evidence"] = state.log_evidence,
      _["variance"] = state.variance, _["illegal"] = state.illegal, _["stage"] = state.stage,
      _["sweep"] = state.sweep, _["proposal"] = wrap_mixture(state.proposal),
      _["unmoved"] = state.unmoved, _["acceptance"] = state.acceptance);
}

}  // namespace reckon::bind

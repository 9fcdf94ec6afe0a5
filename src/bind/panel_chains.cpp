// Bayesian fits with parameters by series, from the list that R's panel_chain_request() makes.
#include <deque>
#include <vector>

#include "bind/bayes_state.h"
#include "bind/likelihood.h"
#include "infer/panel/chain.h"

namespace reckon::bind {
namespace {

PanelPrior as_panel_prior(const Rcpp::List& request) {
  const Rcpp::List prior(field(request, "prior"));
  return {static_stage(request, field(prior, "stage")),
          as_point_set(field(prior, "covariates"), kAnySize, kAnySize),
          Rcpp::as<std::vector<bool>>(field(prior, "is_hyperparameter")),
          count(field(prior, "own_size"), 1)};
}

PanelPoint as_panel_point(const Rcpp::List& saved, const PanelPosterior& posterior) {
  return {as_column(field(saved, "shared"), posterior.shared_size()),
          as_point_set(field(saved, "own"), posterior.series(), posterior.own_size())};
}

Rcpp::List wrap_panel_point(const PanelPoint& point) {
  return Rcpp::List::create(Rcpp::_["shared"] = wrap_column(point.shared),
                            Rcpp::_["own"] = wrap_point_set(point.own));
}

// What warm-up has learnt, once it has measured its first approximation.
void read_tuning(const Rcpp::List& saved, const PanelPosterior& posterior, PanelChain& chain) {
  const int series = posterior.series();
  const Index size = posterior.own_size();
  const auto by_series = [&](const char* name, Index columns) {
    return as_point_set(field(saved, name), series, columns);
  };
  PanelApproximation& approximation = chain.approximation;
  approximation.centre = as_panel_point(field(saved, "centre"), posterior);
  approximation.widths = by_series("widths", size);
  approximation.likelihood.slopes = by_series("slopes", size);
  approximation.likelihood.information = {size, by_series("information", size * size)};
  approximation.mixed = {size, by_series("mixed", size * posterior.shared_size())};
  approximation.growth = as_column(field(saved, "growth"), posterior.shared_size());
  chain.own_step_sizes = as_column(field(saved, "own_step_sizes"), series);
  chain.own_acceptances = as_column(field(saved, "own_acceptances"), series);
  if (posterior.shared_size() == 0) return;
  const int shared_size = static_cast<int>(posterior.shared_size());
  chain.proposal = as_chain_proposal(field(saved, "proposal"), shared_size, true);
}

Rcpp::List wrap_tuning(const PanelChain& chain) {
  using Rcpp::_;
  const PanelApproximation& approximation = chain.approximation;
  return Rcpp::List::create(
      _["centre"] = wrap_panel_point(approximation.centre),
      _["widths"] = wrap_point_set(approximation.widths),
      _["slopes"] = wrap_point_set(approximation.likelihood.slopes),
      _["information"] = wrap_point_set(approximation.likelihood.information.cells),
      _["mixed"] = wrap_point_set(approximation.mixed.cells),
      _["growth"] = wrap_column(approximation.growth),
      _["own_step_sizes"] = wrap_column(chain.own_step_sizes),
      _["own_acceptances"] = wrap_column(chain.own_acceptances),
      _["proposal"] = wrap_chain_proposal(chain.proposal));
}

PanelChain as_panel_chain(const Rcpp::List& saved, PanelPosterior& posterior) {
  PanelChain chain;
  chain.index = count(field(saved, "index"), 1);
  chain.step = count(field(saved, "step"));
  chain.steps = count(field(saved, "steps"), 1);
  chain.particles = posterior.noisy() ? count(field(saved, "particles"), 1) : 0;
  if (chain.step == 0) return chain;

  chain.point = as_panel_point(field(saved, "point"), posterior);
  chain.density = posterior.priors(chain.point);
  chain.density.likelihoods = as_column(field(saved, "likelihoods"), posterior.series());
  chain.keys = as_column(field(saved, "keys"), posterior.series());
  ensure((chain.keys.array() >= 0 && chain.keys.array() < 0x1p53).all(), "a key is out of range");
  chain.step_sizes = as_panel_point(field(saved, "step_sizes"), posterior);
  if (!Rf_isNull(field(saved, "tuning"))) read_tuning(field(saved, "tuning"), posterior, chain);
  chain.accepted = as_column(field(saved, "accepted"), 1)[0];
  chain.illegal = as_column(field(saved, "illegal"), 1)[0];
  const Index width = chain.point.shared.size() + chain.point.own.size();
  const Matrix draws = as_point_set(field(saved, "draws"), chain.step, width);
  chain.draws.assign(draws.data(), draws.data() + draws.size());
  return chain;
}

Rcpp::List wrap_panel_chain(const PanelChain& chain) {
  using Rcpp::_;
  const Index width = chain.point.shared.size() + chain.point.own.size();
  const Eigen::Map<const Matrix> draws(chain.draws.data(), chain.step, width);
  Rcpp::List saved = Rcpp::List::create(
      _["index"] = chain.index, _["step"] = static_cast<double>(chain.step),
      _["steps"] = static_cast<double>(chain.steps), _["particles"] = chain.particles,
      _["point"] = wrap_panel_point(chain.point),
      _["likelihoods"] = wrap_column(chain.density.likelihoods),
      _["keys"] = wrap_column(chain.keys), _["step_sizes"] = wrap_panel_point(chain.step_sizes),
      _["draws"] = wrap_point_set(draws), _["accepted"] = chain.accepted, _["divergent"] = 0.0,
      _["illegal"] = chain.illegal);
  if (!chain.approximation.empty()) saved["tuning"] = wrap_tuning(chain);
  return saved;
}

}  // namespace

// Gives the `chains` after about so many seconds.
Rcpp::List engine_panel_chains(const Rcpp::List& request, const Rcpp::List& saved, double seconds) {
  const int tasks = static_cast<int>(saved.size());
  const LikelihoodSource panel = as_smooth_likelihood(field(request, "likelihood"));
  const bool has_safe_prior = as_panel_prior(request).stage->shape().thread_safe;
  const ThreadPlan plan = plan_threads(count(field(request, "threads"), 1),
                                       has_safe_prior ? tasks : 1, panel.thread_safe());
  Crew crew(plan.crew, [] { poll(R_NilValue, 0); });
  std::deque<PanelPosterior> posteriors;
  for (int worker = 0; worker < crew.size(); ++worker) {
    posteriors.emplace_back(as_panel_prior(request), panel, plan.per_task, crew.poller());
  }
  PanelPosterior& first = posteriors.front();
  const PanelChainSettings settings{count(field(request, "warmup"), 1),
                                    flag(field(request, "tunes")),
                                    as_panel_point(field(request, "start"), first),
                                    as_panel_point(field(request, "scales"), first)};
  const Stream stream = as_stream(field(request, "stream"));
  const Kernels& kernels = as_kernels(field(request, "path"));
  std::vector<PanelChain> chains;
  for (const SEXP chain : saved) chains.push_back(as_panel_chain(chain, first));
  return reporting_failures([&] {
    advance_tasks(crew, tasks, Deadline(seconds), [&](int worker, int task, Deadline turn) {
      return PanelSampler(posteriors[worker], settings, stream, kernels)
          .advance(chains[task], turn);
    });
    Rcpp::List advanced(tasks);
    for (int task = 0; task < tasks; ++task) advanced[task] = wrap_panel_chain(chains[task]);
    return Rcpp::List::create(Rcpp::_["chains"] = advanced);
  });
}
RECKON_ROUTINE(engine_panel_chains);

}  // namespace reckon::bind

// The likelihoods and settings of a search, from the list that R's search_request() makes.
#ifndef RECKON_BIND_SEARCH_PROBLEM_H
#define RECKON_BIND_SEARCH_PROBLEM_H

#include <algorithm>
#include <optional>
#include <vector>

#include "bind/likelihood.h"
#include "bind/mle_state.h"
#include "infer/mle/maximiser.h"

namespace reckon::bind {

inline std::optional<LikelihoodSource> as_any_likelihood(SEXP request) {
  if (Rf_isNull(request)) return std::nullopt;
  return as_smooth_likelihood(request);
}

// What all the threads share. The request must outlive it.
struct SearchProblem {
  explicit SearchProblem(const Rcpp::List& request)
      : smooth(as_any_likelihood(field(request, "smooth"))),
        filter(as_any_likelihood(field(request, "filter"))),
        gradient(as_any_likelihood(field(request, "gradient"))),
        transform(as_code(field(request, "transform"))) {
    ensure((smooth || filter) && transform, "a search has no likelihood");
    settings.links = as_links(field(request, "links"));
    settings.stream = as_stream(field(request, "stream"));
    settings.kernels = any_source().model.kernels;
    for (const LikelihoodSeries& each : any_source().series) settings.times += each.schedule.times;
    for (const SEXP each : Rcpp::List(field(request, "unbiased"))) {
      unbiased.push_back(as_any_likelihood(each));
      ensure(unbiased.back().has_value(), "a check has no filter");
      settings.most_particles = unbiased.back()->filter.size;
    }
    if (filter && !Rf_isNull(field(request, "most_particles"))) {
      settings.filter_particles = filter->filter.size;
      settings.most_filter_particles = count(field(request, "most_particles"), 1);
    }
    if (gradient) settings.ascent_steps = count(field(request, "ascent_steps"), 1);
    if (!Rf_isNull(field(request, "swarm"))) read_swarm(field(request, "swarm"));
  }

  void read_swarm(const Rcpp::List& request) {
    ensure(filter.has_value(), "iterated filtering has no filter");
    swarm_source = as_likelihood(request);
    swarm.filter = as_particle_method(request, swarm_source->model);
    swarm.particles = count(field(request, "n"), 1);
    swarm.moves_in_time = Rcpp::as<std::vector<bool>>(field(request, "moves_in_time"));
    ensure(swarm.moves_in_time.size() == settings.links.size(), "the swarm has other coordinates");
    settings.iterated = {count(field(request, "passes"), 1),
                         as_column(field(request, "perturb"), size()),
                         Rcpp::as<double>(field(request, "cooling"))};
  }

  const LikelihoodSource& any_source() const { return smooth ? *smooth : *filter; }
  int size() const { return static_cast<int>(settings.links.size()); }
  FreeParameters free() const { return {transform, size(), any_source().free, *settings.kernels}; }

  bool thread_safe() const {
    const auto is_safe = [](const auto& source) { return !source || source->thread_safe(); };
    return is_safe(smooth) && std::all_of(unbiased.begin(), unbiased.end(), is_safe) &&
           is_safe(filter) && is_safe(swarm_source);
  }

  std::optional<LikelihoodSource> smooth;
  std::vector<std::optional<LikelihoodSource>> unbiased;
  std::optional<LikelihoodSource> filter;
  std::optional<LikelihoodSource> gradient;
  std::optional<LikelihoodSource> swarm_source;
  SwarmMethod swarm;
  SharedCode transform;
  SearchSettings settings;
};

}  // namespace reckon::bind

#endif

// Maximum likelihood, from the list that R's search_request() makes.
#include <algorithm>
#include <deque>
#include <memory>
#include <optional>
#include <vector>

#include "bind/likelihood.h"
#include "bind/mle_state.h"
#include "infer/mle/likelihood_target.h"
#include "infer/mle/maximiser.h"
#include "infer/shared_target.h"

namespace reckon::bind {
namespace {

std::optional<LikelihoodSource> as_any_likelihood(SEXP request) {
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

// The targets of one thread of the crew, which may have further threads of its own.
class SearchWorker {
 public:
  SearchWorker(const SearchProblem& problem, int threads, const std::function<void()>& poll)
      : problem_(problem), free_(problem.free()), threads_(threads), poll_(poll) {
    parts_.smooth = add_target(problem.smooth);
    for (const auto& source : problem.unbiased) parts_.unbiased.push_back(add_target(source));
    parts_.filter = add_target(problem.filter);
    if (problem.gradient) {
      parts_.gradient = &targets_.emplace_back(*problem.gradient, problem.free(), threads, poll);
    }
    if (!problem.swarm_source) return;
    parts_.swarm = &swarm_.emplace(*problem.swarm_source, problem.swarm, free_, threads, poll);
  }

  bool advance(Search& search, Deadline deadline) {
    for (LikelihoodTarget& target : targets_) target.fix(search.parameters);
    return Maximiser(parts_, problem_.settings).advance(search, deadline);
  }

 private:
  // A noisy likelihood is wanted at many points at once, so its threads take whole points.
  Target* add_target(const std::optional<LikelihoodSource>& source) {
    if (!source) return nullptr;
    if (!source->noisy || threads_ == 1) {
      return &targets_.emplace_back(*source, problem_.free(), threads_, poll_);
    }
    if (!crew_) crew_.emplace(threads_, poll_);
    std::vector<Target*> copies(crew_->size());
    for (Target*& copy : copies) {
      copy = &targets_.emplace_back(*source, problem_.free(), 1, crew_->poller());
    }
    return &threaded_.emplace_back(std::move(copies), *crew_);
  }

  const SearchProblem& problem_;
  FreeParameters free_;
  int threads_;
  std::function<void()> poll_;
  std::optional<Crew> crew_;
  std::deque<LikelihoodTarget> targets_;
  std::deque<ThreadedTarget> threaded_;
  std::optional<SwarmFilter> swarm_;
  SearchParts parts_;
};

}  // namespace

// Gives the searches after about so many seconds.
Rcpp::List engine_maximise(const Rcpp::List& request, const Rcpp::List& saved, double seconds) {
  const SearchProblem problem(request);
  const int tasks = static_cast<int>(saved.size());
  std::vector<Search> searches;
  for (const SEXP search : saved) {
    const std::size_t parameters = problem.any_source().model.parameters.size();
    searches.push_back(as_search(search, problem.size(), parameters));
  }

  const int threads = count(field(request, "threads"), 1);
  const ThreadPlan plan = plan_threads(threads, tasks, problem.thread_safe());
  Crew crew(plan.crew, [] { poll(R_NilValue, 0); });
  std::deque<SearchWorker> workers;
  for (int i = 0; i < crew.size(); ++i) workers.emplace_back(problem, plan.per_task, crew.poller());
  advance_tasks(crew, tasks, Deadline(seconds), [&](int worker, int task, Deadline turn) {
    return workers[worker].advance(searches[task], turn);
  });

  const Maximiser maximiser({}, problem.settings);
  Rcpp::List advanced(tasks);
  for (int task = 0; task < tasks; ++task) {
    advanced[task] = wrap_search(searches[task], maximiser.share_done(searches[task]));
  }
  return advanced;
}
RECKON_ROUTINE(engine_maximise);

}  // namespace reckon::bind

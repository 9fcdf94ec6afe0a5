// Maximum likelihood, from the list that R's search_request() makes.
#include <deque>
#include <memory>
#include <optional>
#include <vector>

#include "bind/search_problem.h"
#include "infer/mle/likelihood_target.h"
#include "infer/mle/maximiser.h"
#include "infer/shared_target.h"

namespace reckon::bind {
namespace {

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

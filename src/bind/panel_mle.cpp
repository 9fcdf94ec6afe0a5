// Maximum likelihood with parameters by series, from the list that R's search_request() makes for
// the coordinates of one series.
#include <algorithm>
#include <deque>
#include <iterator>
#include <optional>
#include <string>
#include <vector>

#include "bind/search_problem.h"
#include "infer/panel/maximiser.h"

namespace reckon::bind {
namespace {

// In the order of the enumeration.
constexpr const char* kPanelPhaseNames[] = {"passes", "own", "shared", "check", "last", "done"};

PanelSearch as_panel_search(const Rcpp::List& saved, const SearchProblem& problem,
                            Index shared_size) {
  const LikelihoodSource& panel = problem.any_source();
  const std::size_t parameters = panel.model.parameters.size();
  const Index own_size = problem.size() - shared_size;
  PanelSearch search;
  const auto phase = Rcpp::as<std::string>(field(saved, "phase"));
  const auto* found = std::find(std::begin(kPanelPhaseNames), std::end(kPanelPhaseNames), phase);
  ensure(found != std::end(kPanelPhaseNames), "a search has an unknown setting");
  search.phase = static_cast<PanelPhase>(found - kPanelPhaseNames);
  search.cycle = count(field(saved, "cycle"));
  search.shared = as_search(field(saved, "shared"), shared_size, parameters);
  for (const SEXP own : Rcpp::List(field(saved, "own"))) {
    search.own.push_back(as_search(own, own_size, parameters));
  }
  ensure(search.series() == series_count(panel), "a search does not match its fit");
  search.anchor = as_column(field(saved, "anchor"), shared_size);
  search.slopes = as_point_set(field(saved, "slopes"), search.series() * own_size, shared_size);
  search.is_curved = flag(field(saved, "is_curved"));
  return search;
}

Rcpp::List wrap_panel_search(const PanelSearch& search, double share_done) {
  using Rcpp::_;
  Rcpp::List own(search.series());
  for (int i = 0; i < search.series(); ++i) own[i] = wrap_search(search.own[i], share_done);
  return Rcpp::List::create(
      _["phase"] = kPanelPhaseNames[static_cast<int>(search.phase)], _["cycle"] = search.cycle,
      _["shared"] = wrap_search(search.shared, share_done), _["own"] = own,
      _["anchor"] = wrap_column(search.anchor), _["slopes"] = wrap_point_set(search.slopes),
      _["is_curved"] = search.is_curved, _["step"] = share_done, _["steps"] = 1.0);
}

int threads_for_search(const SearchProblem& problem, int allowed) {
  if (!problem.thread_safe()) return 1;
  int threads = threads_for_series(problem.any_source(), allowed);
  for (const auto& source : problem.unbiased) {
    threads = std::max(threads, threads_for_series(*source, allowed));
  }
  return threads;
}

// The targets of one thread of the crew, which shares the series among threads of its own.
class PanelWorker {
 public:
  PanelWorker(const SearchProblem& problem, int threads, const std::function<void()>& poll)
      : problem_(problem),
        free_(problem.free()),
        crew_(threads_for_search(problem, threads), poll) {
    parts_.smooth = add_targets(problem.smooth);
    for (const auto& source : problem.unbiased) parts_.unbiased.push_back(add_targets(source));
    parts_.filter = add_targets(problem.filter);
    for (const LikelihoodSeries& series : problem.any_source().series) {
      parts_.times.push_back(series.schedule.times);
    }
    if (!problem.swarm_source) return;
    parts_.swarm = &swarm_.emplace(*problem.swarm_source, problem.swarm, free_, threads, poll);
  }

  bool advance(PanelSearch& search, Deadline deadline) {
    for (SeriesTargets& targets : targets_) targets.fix(search.shared.parameters);
    return maximiser(search).advance(search, deadline);
  }

  PanelMaximiser maximiser(const PanelSearch& search) const {
    return {parts_, problem_.settings, search.shared_size()};
  }

 private:
  SeriesTargets* add_targets(const std::optional<LikelihoodSource>& source) {
    if (!source) return nullptr;
    return &targets_.emplace_back(
        *source, [this] { return problem_.free(); }, crew_);
  }

  const SearchProblem& problem_;
  FreeParameters free_;
  Crew crew_;
  std::deque<SeriesTargets> targets_;
  std::optional<PanelSwarm> swarm_;
  PanelParts parts_;
};

}  // namespace

// Gives the searches after about so many seconds.
Rcpp::List engine_maximise_panel(const Rcpp::List& request, const Rcpp::List& saved,
                                 double seconds) {
  const SearchProblem problem(request);
  const auto shared_size =
      static_cast<Index>(whole(field(request, "shared_size"), 0, problem.size() - 1));
  const int tasks = static_cast<int>(saved.size());
  std::vector<PanelSearch> searches;
  for (const SEXP search : saved) searches.push_back(as_panel_search(search, problem, shared_size));

  const int threads = count(field(request, "threads"), 1);
  const ThreadPlan plan = plan_threads(threads, tasks, problem.thread_safe());
  Crew crew(plan.crew, [] { poll(R_NilValue, 0); });
  std::deque<PanelWorker> workers;
  for (int i = 0; i < crew.size(); ++i) workers.emplace_back(problem, plan.per_task, crew.poller());
  advance_tasks(crew, tasks, Deadline(seconds), [&](int worker, int task, Deadline turn) {
    return workers[worker].advance(searches[task], turn);
  });

  Rcpp::List advanced(tasks);
  for (int task = 0; task < tasks; ++task) {
    const PanelSearch& search = searches[task];
    advanced[task] =
        wrap_panel_search(search, workers.front().maximiser(search).share_done(search));
  }
  return advanced;
}
RECKON_ROUTINE(engine_maximise_panel);

// A row for each series: its log-likelihood at its row of the `free` parameters, and then its
// gradient if that is wanted. The value is NaN where the model is illegal.
Rcpp::NumericMatrix engine_series_scores(const Rcpp::List& request, SEXP free,
                                         const Rcpp::List& stream, bool with_gradient) {
  const LikelihoodSource panel = as_smooth_likelihood(request);
  const int series = series_count(panel);
  const PointSet values = as_point_set(free, series, static_cast<Index>(panel.free.size()));
  SeriesLikelihoods likelihoods(panel, count(field(request, "threads"), 1),
                                [] { poll(R_NilValue, 0); });
  if (with_gradient) {
    return wrap_point_set(likelihoods.values_and_gradients(values, as_stream(stream)));
  }
  const std::vector<Stream> streams(series, as_stream(stream));
  return wrap_point_set(likelihoods.values(values, streams, std::vector<bool>(series, true)));
}
RECKON_ROUTINE(engine_series_scores);

}  // namespace reckon::bind

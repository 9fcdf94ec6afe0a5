#include "filter/panel.h"

#include <algorithm>
#include <cstdint>

namespace reckon {

namespace {

// In additions: about 50 microseconds, below which handing out the series costs more than it saves.
constexpr double kPanelWorkPerThread = 3e5;

int threads_over_series(const FilterMaker& maker, int series, double work, int allowed) {
  if (!maker.thread_safe) return 1;
  const double worth = work * maker.size * maker.cost / kPanelWorkPerThread;
  const int threads = static_cast<int>(std::min<double>({worth, 1.0 * series, 1.0 * allowed}));
  const bool particles_use_all = maker.inner_threads(allowed, maker.size) == allowed;
  return particles_use_all ? 1 : std::max(threads, 1);
}

bool filter_series(Filter& filter, SeriesRun& run, bool keeps_state) {
  if (!run.own.empty()) {
    const std::vector<double>& shared = filter.model().code().parameters;
    filter.set_parameters(run.own.over(shared.data(), shared.size()).data());
  }
  try {
    run.result.outcomes.reserve(run.schedule.times);
    filter.start(run.schedule, run.stream, &run.result);
    if (run.state) filter.restore(*run.state);
    run.state.reset();
    while (!filter.done()) filter.step();
    run.result.loglik_variance = filter.loglik_variance();
    if (keeps_state) run.state = filter.state();
    return true;
  } catch (const Fault&) {
    run.failure = std::current_exception();
  } catch (const Breakdown&) {
    run.failure = std::current_exception();
  }
  run.failed_at = filter.position();
  return false;
}

}  // namespace

std::vector<double> OwnParameters::over(const double* shared, std::size_t count) const {
  std::vector<double> all(shared, shared + count);
  for (std::size_t i = 0; i < positions.size(); ++i) all[positions[i]] = values[i];
  return all;
}

FilterPool::FilterPool(const FilterMaker& maker, const Schedule& layout, int series, double work,
                       int threads, const std::function<void()>& poll)
    : crew_(threads_over_series(maker, series, work, threads), poll) {
  const bool shares_particles = maker.thread_safe && crew_.size() == 1;
  const int inner = shares_particles ? maker.inner_threads(threads, maker.size) : 1;
  for (int worker = 0; worker < crew_.size(); ++worker) {
    teams_.push_back(std::make_unique<Team>(inner, crew_.poller()));
    filters_.push_back(maker.make(layout, maker.size, *teams_.back()));
  }
}

void filter_panel(const FilterMaker& maker, std::vector<SeriesRun>& runs,
                  const PanelOptions& options) {
  if (runs.empty()) return;
  double work = 0;
  for (const SeriesRun& run : runs) work += run.schedule.work();
  std::atomic<std::int64_t> work_done{0};
  const Filter* watched = nullptr;  // the first worker's, which is on the calling thread
  const auto poll = [&] {
    const Position at = watched != nullptr ? watched->position() : Position{};
    options.poll((static_cast<double>(work_done) + at.step + at.row) / work);
  };
  const int count = static_cast<int>(runs.size());
  FilterPool pool(maker, runs.front().schedule, count, work, options.threads, poll);
  watched = &pool.filter(0);
  pool.each(count, [&](int worker, int series) {
    const bool sound = filter_series(pool.filter(worker), runs[series], options.keeps_states);
    work_done += static_cast<std::int64_t>(runs[series].schedule.work());
    return sound;
  });
}

}  // namespace reckon

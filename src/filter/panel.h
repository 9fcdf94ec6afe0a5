// Filters the series of a panel, or the replicates of a run, on threads. Each has a stream of its
// own, so no result depends on which thread took it.
#ifndef RECKON_FILTER_PANEL_H
#define RECKON_FILTER_PANEL_H

#include <atomic>
#include <exception>
#include <functional>
#include <memory>
#include <vector>

#include "core/crew.h"
#include "filter/filter.h"

namespace reckon {

// Each thread's filter. The threads go to whole series where that pays, and otherwise to the
// particles of one series at a time.
class FilterPool {
 public:
  // `work` is the sum of the series' Schedule::work(). `poll` is called only on the calling thread.
  FilterPool(const FilterMaker& maker, const Schedule& layout, int series, double work, int threads,
             const std::function<void()>& poll);

  int size() const { return static_cast<int>(filters_.size()); }
  Filter& filter(int worker) const { return *filters_[worker]; }

  // Calls work(worker, series) for each series, until one gives false. All before that one are
  // done.
  template <class Work>
  void each(int count, const Work& work) {
    std::atomic<int> next{0};
    std::atomic<bool> stopped{false};
    crew_.each(size(), [&](int worker, int /*share*/) {
      while (!stopped) {
        const int series = next++;
        if (series >= count) break;
        if (!work(worker, series)) stopped = true;
      }
    });
  }

 private:
  Crew crew_;
  std::vector<std::unique_ptr<Team>> teams_;
  std::vector<std::unique_ptr<Filter>> filters_;
};

// The values that one series has in place of the shared parameters. All the series of a panel have
// them at the same positions.
struct OwnParameters {
  std::vector<int> positions;
  std::vector<double> values;

  bool empty() const { return positions.empty(); }
  // The series' whole parameter vector.
  std::vector<double> over(const double* shared, std::size_t count) const;
};

struct SeriesRun {
  Schedule schedule;
  Stream stream;
  OwnParameters own;
  std::unique_ptr<FilterState> state;  // to go on from, if any; afterwards, the last
  FilterResult result;
  std::exception_ptr failure;  // a Fault or a Breakdown,
  Position failed_at;          // and where it was
};

struct PanelOptions {
  int threads = 1;
  bool keeps_states = true;
  std::function<void(double share_done)> poll;
};

// Stops early if a series fails; the first to have a `failure` is the same on any number of
// threads.
void filter_panel(const FilterMaker& maker, std::vector<SeriesRun>& runs,
                  const PanelOptions& options);

}  // namespace reckon

#endif

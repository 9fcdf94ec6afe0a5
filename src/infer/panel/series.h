// The series of a panel one at a time, so that each can have parameters of its own.
#ifndef RECKON_INFER_PANEL_SERIES_H
#define RECKON_INFER_PANEL_SERIES_H

#include <deque>
#include <functional>
#include <vector>

#include "infer/likelihood.h"
#include "infer/target.h"

namespace reckon {

inline int series_count(const LikelihoodSource& panel) {
  return static_cast<int>(panel.series.size());
}

// A source that holds one series of a panel, for one thread. Whatever is made from it runs on the
// series that was last selected, so all the series share one filter's work space.
class SelectedSeries {
 public:
  // The panel must outlive it.
  explicit SelectedSeries(const LikelihoodSource& panel);
  SelectedSeries(const SelectedSeries&) = delete;
  SelectedSeries& operator=(const SelectedSeries&) = delete;

  const LikelihoodSource& source() const { return source_; }
  void select(int series) { source_.series.front() = panel_.series[series]; }

 private:
  const LikelihoodSource& panel_;
  LikelihoodSource source_;
};

// Of one run of every series, in additions.
double panel_cost(const LikelihoodSource& panel);
// How many of the allowed threads it pays to share the series among.
int threads_for_series(const LikelihoodSource& panel, int allowed);

// The log-likelihood of each series, at its own values of the source's free parameters. Each is NaN
// where the model is illegal.
class SeriesLikelihoods {
 public:
  // The panel must outlive it.
  SeriesLikelihoods(const LikelihoodSource& panel, int threads, std::function<void()> poll);

  int count() const { return series_count(panel_); }
  double cost() const { return panel_cost(panel_); }
  bool noisy() const { return panel_.noisy; }
  void set_particles(int particles);

  // `free` has a row for each series, as has `streams`. A series that is not `wanted` gets -Inf.
  Vector values(const PointSet& free, const std::vector<Stream>& streams,
                const std::vector<bool>& wanted);
  // A row for each series: its value, and then its gradient.
  Matrix values_and_gradients(const PointSet& free, Stream stream);

 private:
  struct Worker {
    Worker(const LikelihoodSource& panel, std::function<void()> poll);
    void select(int series, const PointSet& free);

    SelectedSeries selected;
    Likelihood likelihood;
    std::vector<double> parameters;
  };

  const LikelihoodSource& panel_;
  Crew crew_;
  std::deque<Worker> workers_;
};

}  // namespace reckon

#endif

// The log-likelihood of a panel of series, as a function of the model's parameters.
//
// It takes a kind of filter and the series, and gives the sum over the series. A particle filter's
// is a random estimate, which the parameters, the stream and the number of particles fix, on any
// number of threads. It keeps its filters and threads from call to call, and serves one caller at a
// time.
#ifndef RECKON_INFER_LIKELIHOOD_H
#define RECKON_INFER_LIKELIHOOD_H

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "filter/panel.h"

namespace reckon {

struct LikelihoodSeries {
  Schedule schedule;
  std::string label;  // which branches the stream
  // For each of its times, the index from 0 among all the panel's. They never decrease.
  std::vector<int> panel_times;
};

// What a likelihood is made from. It never changes, so threads may share it.
struct LikelihoodSource {
  FilterMaker filter;
  ModelCode model;  // the filter's
  std::vector<LikelihoodSeries> series;
  int times = 0;       // of the panel
  bool noisy = false;  // the filter draws

  // Whether likelihoods may run side by side, away from R's thread.
  bool thread_safe() const { return filter.thread_safe; }
};

class Likelihood {
 public:
  // The source must outlive it. `poll` runs now and then on the calling thread, and may throw.
  Likelihood(const LikelihoodSource& source, int threads, std::function<void()> poll);

  int times() const { return source_.times; }
  bool noisy() const { return source_.noisy; }
  int particles() const { return maker_.size; }
  void set_particles(int particles);

  // `parameters` are all the model's. Gives NaN where the model is illegal.
  double value(const double* parameters, Stream stream);
  // Writes the increment of each of the panel's first `times` times. Gives false, and leaves `out`
  // arbitrary, where the model is illegal.
  bool increments(const double* parameters, Stream stream, int times, double* out);

 private:
  bool run(const double* parameters, Stream stream, int times);
  bool run_series(Filter& filter, int index, Stream stream, int times);

  const LikelihoodSource& source_;
  FilterMaker maker_;
  int threads_;
  std::function<void()> poll_;
  std::optional<FilterPool> pool_;
  std::vector<std::vector<double>> logliks_;  // by series and time, from the last run
};

}  // namespace reckon

#endif

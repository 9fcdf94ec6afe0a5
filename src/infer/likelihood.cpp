#include "infer/likelihood.h"

#include <algorithm>
#include <atomic>
#include <utility>

#include "core/constants.h"

namespace reckon {

Likelihood::Likelihood(const LikelihoodSource& source, int threads, std::function<void()> poll)
    : source_(source),
      maker_(source.filter),
      threads_(threads),
      poll_(std::move(poll)),
      logliks_(source.series.size()) {
  ensure(!source.series.empty(), "a likelihood has no series");
}

void Likelihood::set_particles(int particles) {
  if (!noisy() || particles == maker_.size) return;
  maker_.size = particles;
  pool_.reset();
}

double Likelihood::value(const double* parameters, Stream stream) {
  if (!run(parameters, stream, times())) return kNaN;
  double total = 0;
  for (const std::vector<double>& series : logliks_) {
    for (const double loglik : series) total += loglik;
  }
  return total;
}

bool Likelihood::increments(const double* parameters, Stream stream, int times, double* out) {
  if (!run(parameters, stream, times)) return false;
  std::fill_n(out, times, 0.0);
  for (std::size_t index = 0; index < logliks_.size(); ++index) {
    const std::vector<int>& panel_times = source_.series[index].panel_times;
    for (std::size_t time = 0; time < logliks_[index].size(); ++time) {
      out[panel_times[time]] += logliks_[index][time];
    }
  }
  return true;
}

bool Likelihood::run(const double* parameters, Stream stream, int times) {
  const int count = static_cast<int>(source_.series.size());
  // Made only now, so that its threads belong to the thread that uses it.
  if (!pool_) {
    double work = 0;
    for (const LikelihoodSeries& series : source_.series) work += series.schedule.work();
    pool_.emplace(maker_, source_.series.front().schedule, count, work, threads_, poll_);
  }
  for (int worker = 0; worker < pool_->size(); ++worker) {
    pool_->filter(worker).set_parameters(parameters);
  }
  std::atomic<bool> legal{true};
  pool_->each(count, [&](int worker, int index) {
    if (!run_series(pool_->filter(worker), index, stream, times)) legal = false;
    return legal.load();
  });
  return legal;
}

bool Likelihood::run_series(Filter& filter, int index, Stream stream, int times) {
  const LikelihoodSeries& series = source_.series[index];
  std::vector<double>& logliks = logliks_[index];
  logliks.clear();
  try {
    filter.start(series.schedule, stream.branch(series.label));
    while (!filter.done() && series.panel_times[filter.position().time] < times) {
      logliks.push_back(filter.step().loglik);
    }
  } catch (const Fault&) {
    return false;
  } catch (const Breakdown&) {
    return false;
  }
  return true;
}

}  // namespace reckon

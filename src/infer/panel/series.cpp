#include "infer/panel/series.h"

#include <algorithm>
#include <utility>

#include "core/constants.h"

namespace reckon {

SelectedSeries::SelectedSeries(const LikelihoodSource& panel) : panel_(panel), source_(panel) {
  source_.series = {panel.series.front()};
}

double panel_cost(const LikelihoodSource& panel) {
  double work = 0;
  for (const LikelihoodSeries& series : panel.series) work += series.schedule.work();
  return work * panel.filter.size * std::max(panel.filter.cost, panel.score.cost);
}

int threads_for_series(const LikelihoodSource& panel, int allowed) {
  // In additions: below this, handing out the series costs more than it saves.
  constexpr double kWorkPerThread = 3e5;
  if (!panel.thread_safe()) return 1;
  const int most = std::min(allowed, series_count(panel));
  return static_cast<int>(std::clamp<double>(panel_cost(panel) / kWorkPerThread, 1, most));
}

SeriesLikelihoods::Worker::Worker(const LikelihoodSource& panel, std::function<void()> poll)
    : selected(panel),
      likelihood(selected.source(), 1, std::move(poll)),
      parameters(panel.model.parameters) {}

void SeriesLikelihoods::Worker::select(int series, const PointSet& free) {
  selected.select(series);
  Index column = 0;
  for (const int position : selected.source().free) parameters[position] = free(series, column++);
}

SeriesLikelihoods::SeriesLikelihoods(const LikelihoodSource& panel, int threads,
                                     std::function<void()> poll)
    : panel_(panel), crew_(threads_for_series(panel, threads), std::move(poll)) {
  for (int i = 0; i < crew_.size(); ++i) workers_.emplace_back(panel, crew_.poller());
}

void SeriesLikelihoods::set_particles(int particles) {
  for (Worker& worker : workers_) worker.likelihood.set_particles(particles);
}

Vector SeriesLikelihoods::values(const PointSet& free, const std::vector<Stream>& streams,
                                 const std::vector<bool>& wanted) {
  Vector logs = Vector::Constant(count(), -kInf);
  crew_.each(count(), [&](int thread, int series) {
    if (!wanted[series]) return;
    Worker& worker = workers_[thread];
    worker.select(series, free);
    const double value = worker.likelihood.value(worker.parameters.data(), streams[series]);
    logs[series] = value < kInf ? value : kNaN;
  });
  return logs;
}

Matrix SeriesLikelihoods::values_and_gradients(const PointSet& free, Stream stream) {
  Matrix results = Matrix::Zero(count(), 1 + free.cols());
  crew_.each(count(), [&](int thread, int series) {
    Worker& worker = workers_[thread];
    worker.select(series, free);
    double* row = &results(series, 0);
    row[0] = worker.likelihood.value_and_gradient(worker.parameters.data(), stream, row + 1);
  });
  return results;
}

}  // namespace reckon

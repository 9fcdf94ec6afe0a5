#include "control/row_simulator.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace reckon {
namespace {

// Past this, Sobol points are no more even than random ones at these sizes.
constexpr int kSobolColumns = 16;

Setting with_size(Setting setting, int size) {
  setting.size = size;
  return setting;
}

}  // namespace

std::vector<int> order_of(const double* values, int count) {
  std::vector<std::pair<double, int>> keyed(count);
  for (int i = 0; i < count; ++i) keyed[i] = {std::isnan(values[i]) ? kInf : values[i], i};
  std::sort(keyed.begin(), keyed.end());
  std::vector<int> order(count);
  for (int i = 0; i < count; ++i) order[i] = keyed[i].second;
  return order;
}

RowSimulator::RowSimulator(const ControlProblem& problem, int size)
    : problem_(problem),
      setting_(with_size(problem.setting, size)),
      replay_(setting_, true),
      costs_(size, problem.costs.shape().outputs) {
  axes_.reserve(kSobolColumns);
  for (int dimension = 0; dimension < kSobolColumns; ++dimension) axes_.emplace_back(dimension);
}

int RowSimulator::step_noises(int time) const {
  Interval steps = problem_.schedule.interval(time);
  steps.extent.rows = 0;
  return replay_.tape().width(steps);
}

void RowSimulator::fill_noise(Columns noise, int columns, int group, Stream stream) const {
  const int points = (size() + group - 1) / group;
  for (int j = 0; j < columns; ++j) {
    double* z = noise[j];
    const Stream own = stream.branch(j);
    if (j < kSobolColumns) {
      for (int i = 0; i < points; ++i) z[i] = SobolAxis::scramble(axes_[j].digits(i), own.key);
      apply(setting_.kernels, Op::qnorm, z, z, points);
    } else {
      draw_standard(setting_.kernels, Op::normal, own, z, points);
    }
    if (group == 1) continue;
    for (int i = size() - 1; i > 0; --i) z[i] = i % 2 == 0 ? z[i / group] : -z[i / group];
  }
}

void RowSimulator::sample(Cloud& cloud, int key, Stream stream, Columns out) {
  const int carried = setting_.model.carried;
  const Columns unordered = replay_.particles();
  Resampler resampler(Scheme::systematic, cloud.size(), size(), setting_.kernels);
  resampler.draw(cloud.weights, stream, setting_.team);
  resampler.gather(cloud.particles.view(), unordered, carried);
  const std::vector<int> order = order_of(unordered[key], size());
  for (int j = 0; j < carried; ++j) {
    for (int i = 0; i < size(); ++i) out[j][i] = unordered[j][order[i]];
  }
}

void RowSimulator::start(Columns states) {
  copy_columns(states, replay_.particles(), setting_.model.carried, padded(size()));
}

void RowSimulator::advance(int time, const double* inputs, Columns noise, Stream stream,
                           Columns unobserved) {
  OpenSchedule& schedule = problem_.schedule;
  Interval interval = schedule.interval(time);
  schedule.set_inputs(time, inputs);
  schedule.set_data(time, nullptr);
  replay_.tape().play(noise);
  if (unobserved.data != nullptr) {
    replay_.run({interval.from, {interval.extent.steps, 0}, interval.starts}, stream, nullptr);
    copy_columns(replay_.particles(), unobserved, setting_.model.carried, padded(size()));
    interval = {interval.from, {0, 1}, false};
  }
  replay_.run(interval, stream, nullptr);
  problem_.costs.prepare(schedule.row(time), {});
  problem_.costs.run(0, {0, size()}, replay_.particles(), costs_.view());
}

}  // namespace reckon

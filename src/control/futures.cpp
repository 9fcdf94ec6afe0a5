#include "control/futures.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace reckon {
namespace {

constexpr int kSobolColumns = 16;

}  // namespace

Futures::Futures(const Setting& setting, Timetable& timetable, Stage& loss)
    : setting_(setting),
      timetable_(timetable),
      loss_(loss),
      replay_(setting, true),
      parents_(setting.size, setting.model.carried),
      unseen_(setting.size, setting.model.carried),
      seen_(setting.size, setting.model.columns),
      losses_(setting.size, 2) {
  for (int dimension = 0; dimension < kSobolColumns; ++dimension) axes_.emplace_back(dimension);
}

int Futures::width(int visits) const {
  int total = 0;
  for (int k = 0; k < visits; ++k) total += replay_.tape().width(timetable_.interval(first_ + k));
  return total;
}

// Sobol points. The members of a group share one, with alternating signs.
void Futures::fill_innovations(int first_column, int group) {
  const int columns = width(visits_);
  for (int j = first_column; j < columns; ++j) {
    double* z = innovations_[j];
    const Stream own = stream_.branch("innovations").branch(j);
    const int points = (size() + group - 1) / group;
    if (j - first_column < kSobolColumns) {
      for (int i = 0; i < points; ++i)
        z[i] = SobolAxis::scramble(axes_[j - first_column].digits(i), own.key);
      apply(setting_.kernels, Op::qnorm, z, z, points);
    } else {
      draw_standard(setting_.kernels, Op::normal, own, z, points);
    }
    for (int i = size() - 1; group > 1 && i > 0; --i)
      z[i] = i % 2 == 0 ? z[i / group] : -z[i / group];
  }
  for (int j = width(1); j < columns; ++j) {
    apply(setting_.kernels, Op::negate, mirrored_[j], innovations_[j], size());
  }
}

void Futures::draw(Cloud& cloud, int first_visit, int visits, int key, Stream stream) {
  first_ = first_visit;
  visits_ = visits;
  stream_ = stream;
  reserve();
  cloud.weights.tabulate();
  Resampler resampler(Scheme::systematic, cloud.size(), size(), setting_.kernels);
  resampler.draw(cloud.weights, stream.branch("parents"), setting_.team);
  resampler.gather(cloud.particles.view(), unseen_.view(), setting_.model.carried);
  // In order, the parents and their innovations together make an even net.
  const std::vector<std::pair<double, int>> order = sorted_by(key);
  for (int j = 0; j < setting_.model.carried; ++j) {
    for (int i = 0; i < size(); ++i) parents_[j][i] = unseen_[j][order[i].second];
  }
  fill_innovations(0, 1);
}

std::vector<std::pair<double, int>> Futures::sorted_by(int column) const {
  std::vector<std::pair<double, int>> order(size());
  for (int i = 0; i < size(); ++i)
    order[i] = {std::isnan(unseen_[column][i]) ? kInf : unseen_[column][i], i};
  std::sort(order.begin(), order.end());
  return order;
}

void Futures::reserve() {
  if (width(visits_) <= capacity_) return;
  capacity_ = width(visits_);
  innovations_ = Table(size(), capacity_);
  mirrored_ = Table(size(), capacity_);
}

void Futures::choose(const Futures& others, int column, int visits) {
  first_ = others.first_;
  visits_ = visits;
  stream_ = others.stream_.branch("chosen");
  reserve();
  const std::vector<std::pair<double, int>> order = others.sorted_by(column);
  Interval moves = timetable_.interval(first_);
  moves.extent.rows = 0;
  const int kept = replay_.tape().width(moves);
  for (int i = 0; i < size(); ++i) {
    const int from = order[static_cast<std::size_t>((i + 0.5) * others.size() / size())].second;
    for (int j = 0; j < setting_.model.carried; ++j) parents_[j][i] = others.parents_[j][from];
    for (int j = 0; j < kept; ++j) innovations_[j][i] = others.innovations_[j][from];
  }
  fill_innovations(kept, kScenarioGap);
}

const double* Futures::run(const double* plan, int visits, bool mirrored) {
  const int rows = padded(size());
  double* total = losses_[0];
  std::fill_n(total, rows, 0.0);
  copy_columns(parents_.view(), replay_.particles(), setting_.model.carried, rows);
  int column = 0;
  for (int k = 0; k < visits; ++k) {
    Interval interval = timetable_.interval(first_ + k);
    const Stream stream = stream_.branch(k);
    timetable_.set_inputs(first_ + k, plan + k * timetable_.inputs());
    timetable_.set_data(first_ + k, nullptr);
    replay_.tape().play((mirrored && k > 0 ? mirrored_ : innovations_).view().after(column));
    column += replay_.tape().width(interval);
    if (k == 0) {
      replay_.run({interval.from, {interval.extent.steps, 0}, interval.starts}, stream, nullptr);
      copy_columns(replay_.particles(), unseen_.view(), setting_.model.carried, rows);
      interval = {interval.from, {0, 1}, false};
    }
    replay_.run(interval, stream, nullptr);
    if (k == 0) copy_columns(replay_.particles(), seen_.view(), setting_.model.columns, rows);
    loss_.prepare(timetable_.row(first_ + k), {});
    loss_.run(0, {0, size()}, replay_.particles(), losses_.view().after(1));
    apply(setting_.kernels, Op::add, total, total, losses_[1], size());
  }
  return total;
}

double Futures::mean_loss(const double* plan, int visits) {
  const double* losses = run(plan, visits);
  const double mean = std::accumulate(losses, losses + size(), 0.0) / size();
  if (std::isnan(mean)) return kInf;
  return mean;
}

}  // namespace reckon

#include "control/scenarios.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "core/linear_algebra.h"

namespace reckon {

Scenarios::Scenarios(const ControlProblem& problem, int size)
    : problem_(problem),
      simulator_(problem, size),
      parents_(size, problem.setting.model.carried),
      unobserved_(size, problem.setting.model.carried),
      readings_(size, problem.schedule.observed()),
      losses_(size, 1) {}

int Scenarios::noises(int rows) const {
  int total = 0;
  for (int row = 0; row < rows; ++row) total += simulator_.noises(time_ + row);
  return total;
}

void Scenarios::reserve_noise() {
  has_mirrored_noise_ = false;
  if (noises(rows_) <= noise_capacity_) return;
  noise_capacity_ = noises(rows_);
  noise_ = Table(size(), noise_capacity_);
  mirrored_noise_ = Table(size(), noise_capacity_);
}

void Scenarios::draw(Cloud& cloud, int time, int rows, int key, Stream stream) {
  time_ = time;
  rows_ = rows;
  stream_ = stream;
  reserve_noise();
  simulator_.sample(cloud, key, stream.branch("parents"), parents_.view());
  simulator_.fill_noise(noise_.view(), noises(rows), 1, stream.branch("noise"));
}

void Scenarios::subsample(const Scenarios& others, int key, int rows) {
  time_ = others.time_;
  rows_ = rows;
  stream_ = others.stream_.branch("subsample");
  reserve_noise();
  const std::vector<int> order = order_of(others.unobserved_[key], others.size());
  const int carried = problem_.setting.model.carried;
  const int kept = simulator_.step_noises(time_);
  for (int i = 0; i < size(); ++i) {
    const int from = order[static_cast<std::size_t>((i + 0.5) * others.size() / size())];
    for (int j = 0; j < carried; ++j) parents_[j][i] = others.parents_[j][from];
    for (int j = 0; j < kept; ++j) noise_[j][i] = others.noise_[j][from];
  }
  const Columns later = noise_.view().after(kept);
  simulator_.fill_noise(later, noises(rows) - kept, kGroupSize, stream_.branch("noise"));
}

void Scenarios::each_row(const double* plan, bool mirrored,
                         const std::function<void(int)>& after_row) {
  if (mirrored && !has_mirrored_noise_) {
    const int columns = noises(rows_);
    as_points(mirrored_noise_.view(), size(), columns) = -as_points(noise_.view(), size(), columns);
    has_mirrored_noise_ = true;
  }
  simulator_.start(parents_.view());
  int column = 0;
  for (int row = 0; row < rows_; ++row) {
    const Table& noise = mirrored && row > 0 ? mirrored_noise_ : noise_;
    const Columns unobserved = row == 0 ? unobserved_.view() : Columns{};
    simulator_.advance(time_ + row, plan, noise.view().after(column), stream_.branch(row),
                       unobserved);
    plan += problem_.inputs();
    column += simulator_.noises(time_ + row);
    after_row(row);
  }
}

double* Scenarios::run(const double* plan, bool mirrored) {
  Eigen::Map<Vector> total(losses_[0], size());
  const auto cost = [&](int output) {
    return Eigen::Map<const Vector>(simulator_.costs()[output], size());
  };
  total.setZero();
  double weight = 1;
  each_row(plan, mirrored, [&](int row) {
    if (row == 0) {
      copy_columns(simulator_.readings(), readings_.view(), problem_.schedule.observed(), size());
    } else {
      weight *= problem_.discount;
    }
    total += weight * cost(kLoss);
  });
  if (rows_ == problem_.rows_from(time_)) total += weight * problem_.discount * cost(kTerminalLoss);
  return losses_[0];
}

double Scenarios::mean_loss(const double* plan) {
  const double* losses = run(plan);
  const double mean = std::accumulate(losses, losses + size(), 0.0) / size();
  if (std::isnan(mean)) return kInf;
  return mean;
}

}  // namespace reckon

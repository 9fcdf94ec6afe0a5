#include "filter/gaussian/belief.h"

#include <algorithm>
#include <utility>

namespace reckon {
namespace {

constexpr double kNegligible = 1e-12;

}  // namespace

Belief::Belief(Vector centre, Matrix root, Index size)
    : mean(std::move(centre)), factor(std::move(root)), size_(size < 0 ? mean.size() : size) {}

Belief Belief::from_wide(Vector centre, Matrix root, Index size) {
  return {std::move(centre), square_root_of(std::move(root)), size};
}

Belief Belief::of_sample(const Matrix& members, Index size) {
  SampleMoments moments = sample_moments(members);
  return {std::move(moments.mean), std::move(moments.factor), size};
}

void Belief::anchor() {
  Matrix anchored = Matrix::Zero(2 * size_, 2 * size_);
  anchored.topLeftCorner(size_, size_) = own_factor();
  anchored.bottomLeftCorner(size_, size_).setIdentity();
  factor = std::move(anchored);
  mean.conservativeResize(2 * size_);
  mean.tail(size_).setZero();
}

void Belief::bring_forward(const std::vector<int>& variables) {
  for (std::size_t i = 0; i < variables.size(); ++i) {
    reflect(factor, variables[i], static_cast<Index>(i), 0);
  }
}

void Belief::advance(const Linearisation& outputs, const std::vector<int>& targets) {
  const Index rows = factor.rows();
  const Index noises = outputs.noise.cols();
  if (work_.cols() < rows + noises || work_.rows() != rows) work_.resize(rows, rows + noises);
  work_.setZero();
  work_.leftCols(rows) = factor;
  for (Index i = 0; i < static_cast<Index>(targets.size()); ++i) {
    mean[targets[i]] = outputs.value[i];
    std::copy_n(outputs.state.data() + i * size_, size_, &work_(targets[i], 0));
    std::copy_n(outputs.noise.data() + i * noises, noises, &work_(targets[i], 0) + rows);
  }
  triangularise(work_);
  factor = work_.leftCols(rows);
}

void Belief::linearise(const Affine& map, Linearisation& outputs) const {
  map.at(mean, outputs.value);
  outputs.state.noalias() = map.state.lazyProduct(own_factor());
  outputs.noise = map.noise;
}

double Belief::condition(Index variable, double gap, double scale, Gain& gain) {
  gain.spread = 0;
  if (sd(variable) <= kNegligible * scale) return std::abs(gap) <= 1e-8 * scale ? 0 : -kInf;
  reflect(factor, variable, 0, 0);
  gain.spread = factor(variable, 0);
  gain.log_height = -std::log(gain.spread) - kLogRootTwoPi;
  gain.column = factor.col(0);
  factor.col(0).setZero();
  return gain.apply(gap, mean);
}

bool Belief::settle(const Matrix& before) {
  for (Index i = 0; i < factor.rows(); ++i) {
    if ((factor.row(i) - before.row(i)).norm() > 1e-14 * sd(i)) return false;
  }
  factor = before;
  return true;
}

Belief Smoother::back(const Belief& filtered) {
  const Index size = filtered.size();
  if (xi_mean_.size() == 0) {
    xi_mean_ = Vector::Zero(size);
    xi_factor_ = Matrix::Identity(size, size);
  }
  const Matrix slopes = filtered.factor.leftCols(size);
  const Vector mean = filtered.mean + slopes.lazyProduct(xi_mean_);
  Matrix factor = filtered.factor;
  factor.leftCols(size) = slopes.lazyProduct(xi_factor_);
  const Belief earlier = Belief::from_wide(mean.tail(size), factor.bottomRows(size));
  xi_mean_ = earlier.mean;
  xi_factor_ = earlier.factor;
  return {mean.head(size), factor.topLeftCorner(size, size)};
}

}  // namespace reckon

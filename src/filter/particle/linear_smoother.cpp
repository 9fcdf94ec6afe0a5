#include "filter/particle/linear_smoother.h"

#include <cmath>
#include <utility>

namespace reckon {

namespace {

// A variance this small beside the one before conditioning is zero but for rounding.
constexpr double kNegligibleVariance = 1e-11;

}  // namespace

LinearSmoother::LinearSmoother(MomentColumns columns, int trajectories, const Kernels& kernels)
    : columns_(std::move(columns)),
      states_(columns_.states()),
      trajectories_(trajectories),
      kernels_(kernels),
      noise_(trajectories, states_),
      means_(trajectories, states_),
      draws_(trajectories, states_),
      covariances_(trajectories, states_ * states_),
      joint_(2 * states_, 2 * states_),
      offset_(states_),
      gain_(states_, states_),
      residual_(states_, states_),
      root_(states_, states_),
      work_(states_, states_) {}

void LinearSmoother::start(Columns values) {
  for (int k = 0; k < trajectories_; ++k) {
    for (int i = 0; i < states_; ++i) {
      means_(k, i) = values[columns_.means[i]][k];
      draws_(k, i) = values[columns_.draws[i]][k];
      for (int j = 0; j < states_; ++j) {
        covariances_(k, i * states_ + j) = values[columns_.covariance(i, j)][k];
      }
    }
  }
}

void LinearSmoother::write(Columns values) const {
  for (int k = 0; k < trajectories_; ++k) {
    for (int i = 0; i < states_; ++i) {
      values[columns_.means[i]][k] = means_(k, i);
      values[columns_.draws[i]][k] = draws_(k, i);
      values[columns_.covariance(i, i)][k] = covariances_(k, i * states_ + i);
    }
  }
}

// By a Cholesky factor of the joint covariance that passes over whatever is already determined, so
// singular covariances need no care.
void LinearSmoother::regress(Columns cloud, int particle) {
  const int size = 2 * states_;
  for (int j = 0; j < size; ++j) {
    for (int i = j; i < size; ++i) {
      double left = cloud[columns_.covariance(i, j)][particle];
      for (int k = 0; k < j; ++k) left -= joint_(i, k) * joint_(j, k);
      if (i > j) {
        joint_(i, j) = joint_(j, j) > 0 ? left / joint_(j, j) : 0;
        joint_(j, i) = 0;
      } else {
        const double original = cloud[columns_.covariance(j, j)][particle];
        joint_(j, j) = left > kNegligibleVariance * original ? std::sqrt(left) : 0;
      }
    }
  }
  for (int i = 0; i < states_; ++i) {
    offset_[i] = cloud[columns_.means[states_ + i]][particle];
    for (int j = states_ - 1; j >= 0; --j) {
      double left = joint_(states_ + i, j);
      for (int k = j + 1; k < states_; ++k) left -= gain_(i, k) * joint_(k, j);
      gain_(i, j) = joint_(j, j) > 0 ? left / joint_(j, j) : 0;
      offset_[i] -= gain_(i, j) * cloud[columns_.means[j]][particle];
    }
  }
  root_ = joint_.bottomRightCorner(states_, states_);
  residual_.noalias() = root_.lazyProduct(root_.transpose());
}

void LinearSmoother::step_back(Columns cloud, const std::vector<std::int32_t>& particles,
                               Stream stream) {
  for (int i = 0; i < states_; ++i) {
    draw_standard(kernels_, Op::normal, stream.branch(i), noise_[i], trajectories_);
  }
  Vector mean(states_);
  Vector draw(states_);
  for (int k = 0; k < trajectories_; ++k) {
    if (k == 0 || particles[k] != particles[k - 1]) regress(cloud, particles[k]);
    for (int i = 0; i < states_; ++i) {
      mean[i] = offset_[i];
      draw[i] = offset_[i];
      for (int j = 0; j < states_; ++j) {
        mean[i] += gain_(i, j) * means_(k, j);
        draw[i] += gain_(i, j) * draws_(k, j) + root_(i, j) * noise_[j][k];
      }
    }
    means_.row(k) = mean;
    draws_.row(k) = draw;
    Eigen::Map<Matrix> covariance(&covariances_(k, 0), states_, states_);
    work_.noalias() = gain_.lazyProduct(covariance);
    covariance.noalias() = residual_ + work_.lazyProduct(gain_.transpose());
  }
}

}  // namespace reckon

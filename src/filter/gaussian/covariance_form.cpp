#include "filter/gaussian/covariance_form.h"

#include <algorithm>
#include <cmath>

namespace reckon {
namespace {

// A variance may change by this factor at once, which keeps 11 of its 16 digits.
constexpr double kMostVarianceRatio = 1e5;
// A variable that the others explain to within this share of its variance is their function.
constexpr double kDependentInFactor = 1e-28;
constexpr double kDependentInCovariance = 1e-14;
// Of the product of two sds: the rounding of a few operations.
constexpr double kCovarianceRounding = 1e-15;

// Rows are worked on in pieces that stay in registers.
constexpr Index kPiece = 4;
using Piece = Eigen::Array<double, kPiece, 1>;
using DoublePiece = Eigen::Array<double, 2 * kPiece, 1>;

constexpr Index whole_pieces(Index width) { return (width + kPiece - 1) / kPiece * kPiece; }

template <class Sum, class Row>
void multiply_piece(const Row& row, const double* matrix, Index stride, double* out) {
  Sum sum = Sum::Zero();
  for (const auto& term : row) sum += term.slope * Sum::Map(matrix + term.column * stride);
  Sum::Map(out) = sum;
}

}  // namespace

CovarianceForm::CovarianceForm(GaussianRecursion& recursion)
    : step_{recursion.lineariser(Block::step)},
      observe_{recursion.lineariser(Block::observe)},
      size_(recursion.options().column_of(0)),
      observed_(recursion.options().observed),
      next_mean_(size_),
      covariance_(Matrix::Zero(size_, whole_pieces(size_))),
      product_(covariance_),
      transposed_(covariance_),
      gains_(observed_, covariance_.cols()),
      inverse_sds_(observed_),
      marginals_(Vector::Zero(size_), Matrix::Zero(size_, 1)) {}

bool CovarianceForm::LinearBlock::prepare(const double* step_inputs) {
  lineariser.keeps_slopes(step_inputs);
  if (version == lineariser.slopes_version()) return true;
  read_slopes();
  return false;
}

void CovarianceForm::LinearBlock::read_slopes() {
  version = lineariser.slopes_version();
  const Affine& map = lineariser.exact();
  slopes.resize(map.state.rows());
  for (Index i = 0; i < map.state.rows(); ++i) {
    slopes[i].clear();
    for (Index j = 0; j < map.state.cols(); ++j) {
      if (map.state(i, j) != 0) slopes[i].push_back({j, map.state(i, j)});
    }
  }
  noise = map.noise.lazyProduct(map.noise.transpose());
  has_own_noises = noise.isDiagonal(0) && (noise.diagonal().array() > 0).all();
}

double CovarianceForm::LinearBlock::mean(Index output, const Vector& states) const {
  double sum = lineariser.exact().offset[output];
  for (const Term& term : slopes[output]) sum += term.slope * states[term.column];
  return sum;
}

// At least the first `width` elements of row * matrix.
void CovarianceForm::multiply(const SparseRow& row, const Matrix& matrix, Index width,
                              double* out) {
  Index done = 0;
  for (; done + kPiece < width; done += 2 * kPiece) {
    multiply_piece<DoublePiece>(row, matrix.data() + done, matrix.cols(), out + done);
  }
  if (done < width) multiply_piece<Piece>(row, matrix.data() + done, matrix.cols(), out + done);
}

bool CovarianceForm::load(const Belief& belief) {
  if (observe_.version >= 0 && !observe_.has_own_noises) return false;
  Matrix factor = belief.factor.topRows(size_);
  Index rank = 0;
  for (Index i = 0; i < size_; ++i) {
    const double variance = factor.row(i).squaredNorm();
    const double unexplained = factor.row(i).tail(factor.cols() - rank).squaredNorm();
    if (unexplained <= kDependentInFactor * variance) continue;
    if (unexplained * kMostVarianceRatio < variance) return false;
    reflect(factor, i, rank++, i);
  }
  restore(belief, factor.lazyProduct(factor.transpose()));
  return true;
}

void CovarianceForm::restore(const Belief& belief, const Matrix& covariance) {
  mean_ = belief.mean.head(size_);
  covariance_.leftCols(size_) = covariance;
  converged_ = false;
}

// Cholesky's method, taking the least explained variable first, so that singular ones are safe.
Belief CovarianceForm::belief() const {
  Belief belief(size_ + observed_);
  belief.mean.head(size_) = mean_;
  Matrix left = covariance();
  for (Index column = 0; column < size_; ++column) {
    Index pivot = -1;
    double largest_share = kDependentInCovariance;
    for (Index i = 0; i < size_; ++i) {
      if (!(left(i, i) > largest_share * covariance_(i, i))) continue;
      largest_share = left(i, i) / covariance_(i, i);
      pivot = i;
    }
    if (pivot < 0) break;
    const Vector root = left.row(pivot) / std::sqrt(left(pivot, pivot));
    belief.factor.col(column).head(size_) = root;
    left -= root.lazyProduct(root.transpose());
  }
  return belief;
}

const Belief& CovarianceForm::marginals() {
  for (Index i = 0; i < size_; ++i) {
    marginals_.mean[i] = mean_[i];
    marginals_.factor(i, 0) = std::sqrt(std::max(covariance_(i, i), 0.0));
  }
  return marginals_;
}

std::optional<double> CovarianceForm::take_time(const Schedule& schedule, Position from,
                                                Extent extent) {
  if (size_ == 1) return take_scalar_time(schedule, from, extent);
  const bool regular = extent.steps == 1 && extent.rows == 1;
  const bool steady =
      regular && converged_ &&
      gains_still_hold(schedule.steps[from.step], schedule.rows[from.row], schedule.data[from.row]);
  mean_before_ = mean_;
  if (!steady) covariance_before_ = covariance_;

  bool safe = true;
  for (int step = from.step; safe && step < from.step + extent.steps; ++step) {
    if (!steady) {
      step_.prepare(schedule.steps[step]);
      safe = predict_covariance();
    }
    predict_mean();
  }
  double loglik = 0;
  for (int row = from.row; safe && row < from.row + extent.rows; ++row) {
    if (!steady) {
      observe_.prepare(schedule.rows[row]);
      safe = find_gains(schedule.data[row]);
    }
    if (safe) loglik += correct_mean(schedule.data[row]);
  }

  safe = safe && std::isfinite(loglik + mean_.sum());
  converged_ = safe && (steady || (regular && has_converged()));
  if (!steady && (converged_ || !safe)) covariance_ = covariance_before_;
  if (safe) return loglik;
  mean_ = mean_before_;
  return std::nullopt;
}

// With one state the variance needs no subtraction, so no digits are lost, and it stays in a
// register.
std::optional<double> CovarianceForm::take_scalar_time(const Schedule& schedule, Position from,
                                                       Extent extent) {
  double mean = mean_[0];
  double variance = covariance_(0, 0);
  for (int step = from.step; step < from.step + extent.steps; ++step) {
    step_.prepare(schedule.steps[step]);
    const Affine& map = step_.lineariser.exact();
    const double slope = map.state(0, 0);
    mean = map.offset[0] + slope * mean;
    variance = slope * slope * variance + step_.noise(0, 0);
  }
  double loglik = 0;
  for (int row = from.row; row < from.row + extent.rows; ++row) {
    observe_.prepare(schedule.rows[row]);
    if (!observe_.has_own_noises) return std::nullopt;
    const Affine& map = observe_.lineariser.exact();
    for (int datum = 0; datum < observed_; ++datum) {
      const double value = schedule.data[row][datum];
      if (std::isnan(value)) continue;
      const double slope = map.state(datum, 0);
      const double noise = observe_.noise(datum, datum);
      const double innovation = value - (map.offset[datum] + slope * mean);
      const double forecast_variance = slope * slope * variance + noise;
      const double scaled = innovation / forecast_variance;
      mean += slope * variance * scaled;
      variance *= noise / forecast_variance;
      loglik -= 0.5 * (std::log(forecast_variance) + innovation * scaled) + kLogRootTwoPi;
    }
  }
  if (!std::isfinite(loglik + mean + variance)) return std::nullopt;
  mean_[0] = mean;
  covariance_(0, 0) = variance;
  return loglik;
}

bool CovarianceForm::gains_still_hold(const double* step, const double* row, const double* data) {
  for (int i = 0; i < observed_; ++i) {
    if (std::isnan(data[i]) != std::isnan(inverse_sds_[i])) return false;
  }
  const bool same_step = step_.prepare(step);
  return observe_.prepare(row) && same_step;
}

bool CovarianceForm::has_converged() const {
  for (Index i = 0; i < size_; ++i) {
    for (Index j = 0; j <= i; ++j) {
      const double change = (covariance_(i, j) - covariance_before_(i, j)) / kCovarianceRounding;
      if (change * change > covariance_(i, i) * covariance_(j, j)) return false;
    }
  }
  return true;
}

void CovarianceForm::predict_mean() {
  for (Index i = 0; i < size_; ++i) next_mean_[i] = step_.mean(i, mean_);
  mean_.swap(next_mean_);
}

// Gives false if a state's variance is swamped by others', or is a small difference of large ones.
bool CovarianceForm::predict_covariance() {
  for (Index i = 0; i < size_; ++i) {
    multiply(step_.slopes[i], covariance_, size_, &product_(i, 0));
    for (Index j = 0; j < size_; ++j) transposed_(j, i) = product_(i, j);
  }
  for (Index i = 0; i < size_; ++i) {
    multiply(step_.slopes[i], transposed_, i + 1, &product_(i, 0));
    const double variance = product_(i, i) + step_.noise(i, i);
    double parts = 0;
    for (const Term& term : step_.slopes[i]) {
      parts += term.slope * term.slope * covariance_(term.column, term.column);
    }
    const double own = covariance_(i, i) + step_.noise(i, i);
    const double smaller = own > 0 ? std::min(own, variance) : variance;
    if (!(parts <= kMostVarianceRatio * smaller && variance < kInf)) return false;
  }
  for (Index i = 0; i < size_; ++i) {
    for (Index j = 0; j <= i; ++j) {
      covariance_(i, j) = covariance_(j, i) = product_(i, j) + step_.noise(i, j);
    }
  }
  return true;
}

// Updates the covariance by one datum at a time. Gives false if one is far more precise than the
// states.
bool CovarianceForm::find_gains(const double* data) {
  if (!observe_.has_own_noises) return false;
  log_normaliser_ = 0;
  for (int datum = 0; datum < observed_; ++datum) {
    inverse_sds_[datum] = kNaN;
    if (std::isnan(data[datum])) continue;
    double* gain = &gains_(datum, 0);
    multiply(observe_.slopes[datum], covariance_, size_, gain);
    const double noise = observe_.noise(datum, datum);
    double variance = noise;
    double parts = 0;
    for (const Term& term : observe_.slopes[datum]) {
      variance += term.slope * gain[term.column];
      parts += term.slope * term.slope * covariance_(term.column, term.column);
    }
    if (!(parts <= kMostVarianceRatio * noise)) return false;

    const double inverse_sd = 1 / std::sqrt(variance);
    inverse_sds_[datum] = inverse_sd;
    log_normaliser_ -= 0.5 * std::log(variance) + kLogRootTwoPi;
    const Index width = covariance_.cols();
    for (Index j = 0; j < width; j += kPiece) Piece::Map(gain + j) *= inverse_sd;
    for (Index i = 0; i < size_; ++i) {
      double* row = &covariance_(i, 0);
      const double own = gain[i];
      for (Index j = 0; j < width; j += kPiece) Piece::Map(row + j) -= own * Piece::Map(gain + j);
    }
  }
  return true;
}

double CovarianceForm::correct_mean(const double* data) {
  double loglik = log_normaliser_;
  for (int datum = 0; datum < observed_; ++datum) {
    if (std::isnan(data[datum])) continue;
    const double z = (data[datum] - observe_.mean(datum, mean_)) * inverse_sds_[datum];
    const double* gain = &gains_(datum, 0);
    for (Index i = 0; i < size_; ++i) mean_[i] += z * gain[i];
    loglik -= 0.5 * z * z;
  }
  return loglik;
}

}  // namespace reckon

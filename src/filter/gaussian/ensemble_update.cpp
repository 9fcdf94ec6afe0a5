#include "filter/gaussian/ensemble_update.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>
#include <vector>

namespace reckon {
namespace {

// A noise that earlier ones explain to within this share of its variance has none of its own.
constexpr double kDependentNoise = 1e-12;
// A datum further out than 5 sds is an outlier, and says no more about the spread.
constexpr double kMostSquaredInnovation = 25;

Vector take_means(Points& values) {
  Vector means = values.colwise().mean();
  values.rowwise() -= means.transpose();
  return means;
}

class SerialUpdate {
 public:
  SerialUpdate(EnsembleRow& row, const EnsembleOptions& options)
      : row_(row),
        options_(options),
        variables_(options.column_of(0)),
        degrees_(static_cast<double>(row.members.rows() - 1)),
        means_(take_means(row.members)),
        anchor_means_(take_means(row.anchors)),
        innovations_(options.observed),
        scales_(options.observed),
        noise_variances_(row.noise_covariance.diagonal()),
        sampling_errors_(Vector::Zero(variables_)) {
    take_means(row.perturbations);
    for (int i = 0; i < options.observed; ++i) {
      if (std::isnan(row.data[i])) continue;
      seen_.push_back(i);
      innovations_[i] = options.innovation(i, row.data, means_);
      scales_[i] = std::sqrt(expected(i).squaredNorm() / degrees_) + std::abs(row.data[i]);
    }
  }

  double run() {
    if (!row_.noise_covariance.isDiagonal(0)) decorrelate();
    double loglik = 0;
    for (std::size_t k = 0; k < seen_.size(); ++k) loglik += take_datum(k);
    if (!seen_.empty()) inflate();
    row_.members.rowwise() += means_.transpose();
    row_.anchors.rowwise() += anchor_means_.transpose();
    return loglik;
  }

 private:
  Points::ColXpr expected(int datum) { return row_.members.col(variables_ + datum); }
  bool is_perturbed() const { return row_.perturbations.cols() > 0; }
  double taper(Index column, int datum) const {
    return options_.taper.size() == 0 ? 1 : options_.taper(column, datum);
  }

  // Takes from each datum what the earlier ones tell of its noise. The Jacobian of this is 1.
  void decorrelate() {
    Matrix covariance = row_.noise_covariance;
    for (std::size_t k = 0; k < seen_.size(); ++k) {
      const int i = seen_[k];
      const bool has_noise = covariance(i, i) > kDependentNoise * noise_variances_[i];
      noise_variances_[i] = has_noise ? covariance(i, i) : 0;
      for (std::size_t later = k + 1; has_noise && later < seen_.size(); ++later) {
        const int j = seen_[later];
        const double slope = covariance(j, i) / covariance(i, i);
        if (slope == 0) continue;
        covariance.row(j) -= slope * covariance.row(i);
        innovations_[j] -= slope * innovations_[i];
        expected(j) -= slope * expected(i);
        if (is_perturbed()) row_.perturbations.col(j) -= slope * row_.perturbations.col(i);
      }
    }
  }

  double take_datum(std::size_t k) {
    const int datum = seen_[k];
    const double innovation = innovations_[datum];
    const auto signal = expected(datum);
    const double signal_variance = signal.squaredNorm() / degrees_;
    double variance = signal_variance + noise_variances_[datum];
    if (is_perturbed()) {
      shrinkage_ = signal + row_.perturbations.col(datum);
      variance = shrinkage_.squaredNorm() / degrees_;
    }
    const double sd = std::sqrt(variance);
    if (is_point_mass(sd, scales_[datum])) return point_mass_loglik(innovation, scales_[datum]);
    const double noise_share = std::min(noise_variances_[datum] / variance, 1.0);
    if (!is_perturbed()) shrinkage_ = signal / (1 + std::sqrt(noise_share));

    // Updates a column's anomalies, and gives the move of its mean.
    const auto regress = [&](Points::ColXpr anomalies, double weight) {
      if (weight == 0) return 0.0;
      const double gain = weight * anomalies.dot(signal) / (degrees_ * variance);
      anomalies -= gain * shrinkage_;
      return gain * innovation;
    };
    const double squared = innovation * innovation / variance;
    const double error =
        noise_share * (1 - noise_share) * std::min(squared, kMostSquaredInnovation) / degrees_;
    for (Index j = 0; j < variables_; ++j) {
      means_[j] += regress(row_.members.col(j), taper(j, datum));
      sampling_errors_[j] += taper(j, datum) * error;
    }
    for (Index j = 0; j < row_.anchors.cols(); ++j) {
      anchor_means_[j] += regress(row_.anchors.col(j), 1);
    }
    for (std::size_t later = k + 1; later < seen_.size(); ++later) {
      const int j = seen_[later];
      innovations_[j] -= regress(expected(j), taper(variables_ + j, datum));
    }
    return -0.5 * squared - std::log(sd) - kLogRootTwoPi;
  }

  // A sample correlation has variance 1 / (n - 1), so by chance alone a datum moves each mean by
  // `error` of its variance, in square. The spread grows by as much, as it does to first order in
  // the finite-size filter of Bocquet (2011). That vanishes as n grows, and rises when the
  // ensemble has lost the data.
  void inflate() {
    for (Index j = 0; j < variables_; ++j) {
      row_.members.col(j) *= options_.inflation.value_or(std::sqrt(1 + sampling_errors_[j]));
    }
  }

  EnsembleRow& row_;
  const EnsembleOptions& options_;
  Index variables_;  // the columns before the observed ones
  double degrees_;   // of freedom
  Vector means_;
  Vector anchor_means_;
  std::vector<int> seen_;
  Vector innovations_;
  Vector scales_;
  Vector noise_variances_;
  Vector sampling_errors_;  // as shares of each variance
  Vector shrinkage_;        // what a unit gain takes from the anomalies
};

}  // namespace

double update_ensemble(EnsembleRow row, const EnsembleOptions& options) {
  return SerialUpdate(row, options).run();
}

// Each random set of three members turns about its mean.
void rotate_members(Points members, Points anchors, Stream stream) {
  const Index count = members.rows();
  std::uint64_t draws = 0;
  std::vector<Index> order(count);
  std::iota(order.begin(), order.end(), 0);
  for (Index i = count - 1; i > 0; --i) {
    const auto other = static_cast<Index>(stream.uniform(draws++) * static_cast<double>(i + 1));
    std::swap(order[i], order[std::min(other, i)]);
  }
  const Index triples = count / 3;
  Vector cosines(triples);
  Vector sines(triples);
  for (Index k = 0; k < triples; ++k) {
    const double angle = 2 * kPi * stream.uniform(draws++);
    cosines[k] = std::cos(angle);
    sines[k] = std::sin(angle) / std::sqrt(3.0);
  }
  for (Points* values : {&members, &anchors}) {
    for (Index j = 0; j < values->cols(); ++j) {
      double* column = values->col(j).data();
      for (Index k = 0; k < triples; ++k) {
        double& first = column[order[3 * k]];
        double& second = column[order[3 * k + 1]];
        double& third = column[order[3 * k + 2]];
        // In differences, so that equal members stay exactly as they are.
        const double a = second - third;
        const double b = third - first;
        const double c = first - second;
        const double pull = (1 - cosines[k]) / 3;
        first += pull * (b - c) + sines[k] * a;
        second += pull * (c - a) + sines[k] * b;
        third += pull * (a - b) + sines[k] * c;
      }
    }
  }
}

}  // namespace reckon

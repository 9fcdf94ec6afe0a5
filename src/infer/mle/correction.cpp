#include "infer/mle/correction.h"

#include <cmath>
#include <vector>

#include "infer/mle/quasi_newton.h"

namespace reckon {
namespace {

// In standard errors. On binary pairs, whose correction is about 1, parabolas missed it by 0.25.
constexpr double kLongestCorrection = 0.5;
// As a share of the curvature. Changes between two directions are not measured, and are taken to be
// as small as those along them.
constexpr double kMostCurvatureCorrection = 0.45;
constexpr double kLeastCurvatureLeft = 0.25;

// The approximation plus its error, about a search's point and in the units of its root.
class CorrectedLikelihood final : public PointwiseTarget {
 public:
  CorrectedLikelihood(Target& approximate, const Search& search, const Eigen::MatrixXd& errors)
      : approximate_(approximate),
        search_(search),
        slopes_(errors.col(kErrorSlope)),
        curvatures_(errors.col(kErrorCurvature)) {}

  int size() const override { return static_cast<int>(slopes_.size()); }
  bool has_gradient() const override { return approximate_.has_gradient(); }

  Vector point_at(const Vector& move) const { return search_.point + product(search_.root, move); }

  double log_density(const Vector& move, Stream stream) override {
    return approximate_.log_density(point_at(move), stream) + error_at(move);
  }

  double log_density_and_gradient(const Vector& move, Stream stream, Vector& gradient) override {
    Vector own = Vector::Zero(search_.point.size());
    const double value = approximate_.log_density_and_gradient(point_at(move), stream, own);
    gradient = product(search_.root.transpose(), own) + slopes_ - curvatures_.cwiseProduct(move);
    return value + error_at(move);
  }

 private:
  double error_at(const Vector& move) const {
    return slopes_.dot(move) - curvatures_.dot(move.cwiseAbs2()) / 2;
  }

  Target& approximate_;
  const Search& search_;
  Vector slopes_;
  Vector curvatures_;
};

}  // namespace

bool correct_by_errors(Target& approximate, Search& search) {
  const Index size = search.root.cols();
  if (size == 0) return false;
  const Index sweeps = search.errors.rows() / size;
  Eigen::MatrixXd errors = Eigen::MatrixXd::Zero(size, kErrorFields);
  for (Index sweep = 0; sweep < sweeps; ++sweep) {
    errors += search.errors.middleRows(sweep * size, size) / static_cast<double>(sweeps);
  }
  const double largest_change = errors.col(kErrorCurvature).cwiseAbs().maxCoeff();
  if (!errors.allFinite() || largest_change > kMostCurvatureCorrection) return false;

  CorrectedLikelihood corrected(approximate, search, errors);
  const Basis axes = Basis::Identity(size, size);
  const ValuedPoint centre{Vector::Zero(size), search.approximate_loglik};
  const ValuedPoint top = quasi_newton(corrected, std::vector(size, Link::identity), axes, centre);
  if (top.point.cwiseAbs().maxCoeff() > kLongestCorrection) return false;
  const Eigen::MatrixXd information =
      observed_information(corrected, top, axes, std::vector(size, false));
  if (!information.allFinite()) return false;
  const Spectrum spectrum = spectrum_of(information);
  if (!(spectrum.values[0] > kLeastCurvatureLeft)) return false;

  const double rise_variance =
      errors.col(kErrorSlopeVariance).dot(top.point.cwiseAbs2()) / static_cast<double>(sweeps);
  search.loglik += top.value - centre.value;
  search.mcse = std::sqrt(search.mcse * search.mcse + rise_variance);
  search.point = corrected.point_at(top.point);
  search.root = product(search.root, spectrum.vectors);
  for (Index j = 0; j < size; ++j) search.root.col(j) /= std::sqrt(spectrum.values[j]);
  return true;
}

}  // namespace reckon

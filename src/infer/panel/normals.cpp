#include "infer/panel/normals.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <utility>

#include "infer/mle/line.h"

namespace reckon {
namespace {

// Far from its centre, the approximation stops growing.
constexpr double kMostGrowth = 5;

// A function of all the series' own coordinates, with a value for each series.
using SeriesFunction = std::function<Vector(const PointSet& own)>;

// Takes central differences in the standard scores of some normals.
class Differences {
 public:
  Differences(const SeriesNormals& normals, double width) : normals_(normals), width_(width) {}

  Quadratics quadratics(const SeriesFunction& function) const {
    const Index series = normals_.means.rows();
    Quadratics found{PointSet(series, size()), SeriesMatrices::zero(series, size(), size())};
    SeriesMatrices& information = found.information;
    const Vector centres = function(normals_.means);
    const double square = width_ * width_;
    for (Index i = 0; i < size(); ++i) {
      const Vector axis = Vector::Unit(size(), i);
      const Vector ahead = at(function, axis);
      const Vector behind = at(function, -axis);
      found.slopes.col(i) = (ahead - behind) / (2 * width_);
      information(i, i) = (2 * centres - ahead - behind).array() / square;
      for (Index j = 0; j < i; ++j) {
        const Vector both = axis + Vector::Unit(size(), j);
        const Vector falls = 2 * centres - at(function, both) - at(function, -both);
        information(i, j) = (falls.array() / square - information(i, i) - information(j, j)) / 2;
        information(j, i) = information(i, j);
      }
    }
    return found;
  }

 private:
  Index size() const { return normals_.means.cols(); }

  Vector at(const SeriesFunction& function, const Vector& direction) const {
    const PointSet scores = width_ * direction.transpose().replicate(normals_.means.rows(), 1);
    return function(normals_.points(scores));
  }

  const SeriesNormals& normals_;
  double width_;
};

// From standard scores to the coordinates themselves.
Quadratics unscored(const Quadratics& quadratics, const SeriesMatrices& roots) {
  return {times_root(roots, quadratics.slopes), sandwiched(roots, quadratics.information)};
}

SeriesNormals about_centre(const PanelApproximation& approximation) {
  return {approximation.centre.own, SeriesMatrices::diagonal(approximation.widths.cwiseInverse())};
}

Quadratics prior_quadratics(PanelPosterior& posterior, const SeriesNormals& about,
                            const Vector& shared) {
  const auto log_priors = [&](const PointSet& own) {
    return posterior.priors({shared, own}).own_priors;
  };
  return unscored(Differences(about, 1).quadratics(log_priors), about.roots);
}

// A series whose quadratic has no maximum keeps the normal `about` which that was measured.
SeriesNormals normals_of(const Quadratics& quadratics, const SeriesNormals& about) {
  SeriesNormals normals{{}, cholesky(quadratics.information)};
  const PointSet steps =
      solve_transpose(normals.roots, solve_root(normals.roots, quadratics.slopes));
  normals.means = about.means + steps;
  for (Index series = 0; series < steps.rows(); ++series) {
    if (steps.row(series).allFinite() && normals.roots.cells.row(series).allFinite()) continue;
    normals.means.row(series) = about.means.row(series);
    normals.roots.cells.row(series) = about.roots.cells.row(series);
  }
  return normals;
}

// Of the information in all the series together; 0 where that is not plain.
double log_growth(const SeriesMatrices& from, const SeriesMatrices& to) {
  constexpr double kLargestPlainGrowth = 2;
  double before = 0;
  double after = 0;
  for (Index series = 0; series < from.series(); ++series) {
    const double first = from.of(series).trace();
    const double second = to.of(series).trace();
    if (!std::isfinite(first + second)) continue;
    before += first;
    after += second;
  }
  const double growth = std::log(after / before);
  return before > 0 && std::abs(growth) < kLargestPlainGrowth ? growth : 0;
}

// In standard scores. A series that met an impossible point is taken to be as wide as before.
void make_concave(Quadratics& quadratics, SeriesMatrices& mixed) {
  const Index size = quadratics.slopes.cols();
  for (Index series = 0; series < quadratics.slopes.rows(); ++series) {
    if (!mixed.cells.row(series).allFinite()) mixed.cells.row(series).setZero();
    Eigen::MatrixXd information = quadratics.information.of(series);
    if (information.allFinite()) {
      const Spectrum spectrum = spectrum_of(information);
      const Eigen::MatrixXd scaled = spectrum.vectors * spectrum.values.cwiseMax(0).asDiagonal();
      information = product(scaled, spectrum.vectors.transpose());
    } else {
      information = Eigen::MatrixXd::Identity(size, size);
      quadratics.slopes.row(series).setZero();
    }
    quadratics.information.set(series, information);
  }
}

}  // namespace

double SeriesNormals::log_jacobian() const {
  double sum = 0;
  for (Index i = 0; i < roots.rows; ++i) sum -= roots(i, i).log().sum();
  return sum;
}

SeriesNormals population_normals(PanelPosterior& posterior, const PanelApproximation& approximation,
                                 const Vector& shared) {
  const SeriesNormals about = about_centre(approximation);
  return normals_of(prior_quadratics(posterior, about, shared), about);
}

SeriesNormals conditional_normals(PanelPosterior& posterior,
                                  const PanelApproximation& approximation, const Vector& shared) {
  const SeriesNormals about = about_centre(approximation);
  Quadratics sum = prior_quadratics(posterior, about, shared);
  const Vector moves = shared - approximation.centre.shared;
  const double growth = std::clamp(approximation.growth.dot(moves), -kMostGrowth, kMostGrowth);
  const double factor = std::exp(growth);
  sum.information.cells += factor * approximation.likelihood.information.cells;
  sum.slopes += factor * approximation.likelihood.slopes;
  const Index size = posterior.own_size();
  for (Index j = 0; j < shared.size(); ++j) {
    sum.slopes += factor * moves[j] * approximation.mixed.cells.middleCols(j * size, size);
  }
  return normals_of(sum, about);
}

void measure_likelihoods(PanelPosterior& posterior, const SeriesMatrices& roots,
                         const Vector& shared_sds, Stream stream,
                         PanelApproximation& approximation) {
  // Wider differences stand clear of a filter's noise.
  constexpr double kNoisyWidth = 1.5;
  constexpr int kNoisyRuns = 4;
  const int runs = posterior.noisy() ? kNoisyRuns : 1;
  const double width = posterior.noisy() ? kNoisyWidth : 1;
  const auto likelihoods_at = [&](const Vector& shared) {
    return [&posterior, shared, runs, stream](const PointSet& own) {
      Vector sums = Vector::Zero(own.rows());
      for (int run = 0; run < runs; ++run) {
        sums += posterior.evaluate({shared, own}, stream.branch(run)).likelihoods;
      }
      return Vector(sums / runs);
    };
  };
  const Vector& centre = approximation.centre.shared;
  const SeriesNormals normals{approximation.centre.own, roots};
  const Differences differences(normals, width);
  Quadratics quadratics = differences.quadratics(likelihoods_at(centre));

  const Index size = posterior.own_size();
  SeriesMatrices mixed = SeriesMatrices::zero(posterior.series(), size, centre.size());
  approximation.growth = Vector::Zero(centre.size());
  for (Index j = 0; j < centre.size(); ++j) {
    if (posterior.is_hyperparameter(j)) continue;
    const double step = width * shared_sds[j];
    const Vector move = step * Vector::Unit(centre.size(), j);
    const Quadratics ahead = differences.quadratics(likelihoods_at(centre + move));
    const Quadratics behind = differences.quadratics(likelihoods_at(centre - move));
    const double growth = log_growth(behind.information, ahead.information) / (2 * step);
    const PointSet change =
        (ahead.slopes - behind.slopes) / (2 * step) - growth * quadratics.slopes;
    mixed.cells.middleCols(j * size, size) = times_root(roots, change);
    approximation.growth[j] = growth;
  }
  make_concave(quadratics, mixed);
  approximation.likelihood = unscored(quadratics, roots);
  approximation.mixed = std::move(mixed);
}

}  // namespace reckon

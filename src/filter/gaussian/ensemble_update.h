// One row's update of an ensemble: the serial square-root filter (Whitaker and Hamill 2002).
//
// Each datum in turn moves the mean by the Kalman gain, and shrinks the anomalies so that their
// covariance is Kalman's too. Nothing is drawn, so no sampled noise is mistaken for information.
#ifndef RECKON_FILTER_GAUSSIAN_ENSEMBLE_UPDATE_H
#define RECKON_FILTER_GAUSSIAN_ENSEMBLE_UPDATE_H

#include <optional>

#include "filter/gaussian/recursion.h"

namespace reckon {

struct EnsembleOptions : GaussianOptions {
  // Multiplies the anomalies after each update. Without it, they grow by their sampling error.
  std::optional<double> inflation;
  // Localisation: what multiplies each column's gain from each datum. Empty for none.
  Eigen::MatrixXd taper;
};

struct EnsembleRow {
  // The observed columns hold each member's expected data, and are used up.
  Points members;
  Points anchors;  // further values that follow the members, for smoothing
  const Matrix& noise_covariance;
  // Draws of the noise, where the expected data are only estimates. They perturb the observations
  // (Burgers, van Leeuwen and Evensen 1998) in place of the square root. Otherwise it has no
  // columns.
  Points perturbations;
  const double* data;
};

// Gives the row's log density.
double update_ensemble(EnsembleRow row, const EnsembleOptions& options);

// Mixes the members at random, and keeps their mean and covariance. Without this, square-root
// updates of a nonlinear model leave the spread to a few outliers (Sakov and Oke 2008).
void rotate_members(Points members, Points anchors, Stream stream);

}  // namespace reckon

#endif

// Normal approximations of each series' own coordinates, given the shared ones.
//
// Each is the product of a quadratic log-likelihood, which warm-up measures, and a quadratic log
// prior, which is measured at the shared point in hand and is exact for a normal random effect.
// They only shape the proposals: the posterior stays exact however poor they are.
#ifndef RECKON_INFER_PANEL_NORMALS_H
#define RECKON_INFER_PANEL_NORMALS_H

#include "infer/panel/matrices.h"
#include "infer/panel/posterior.h"

namespace reckon {

// A log density of each series' own coordinates, about some centres.
struct Quadratics {
  PointSet slopes;
  SeriesMatrices information;
};

struct PanelApproximation {
  PanelPoint centre;
  PointSet widths;  // about the posterior sd of each own coordinate
  Quadratics likelihood;
  // How that changes with each shared coordinate: its slopes shift, and its logarithm grows, as it
  // does when an observation's sd falls.
  SeriesMatrices mixed;
  Vector growth;

  bool empty() const { return widths.size() == 0; }
};

struct SeriesNormals {
  PointSet means;
  SeriesMatrices roots;  // of the precisions

  // Between own coordinates and their standard scores.
  PointSet scores(const PointSet& own) const { return times_transpose(roots, own - means); }
  PointSet points(const PointSet& scores) const { return means + solve_transpose(roots, scores); }
  // Of the map from the scores of all the series.
  double log_jacobian() const;
};

// The approximate posterior, and the approximate prior alone.
SeriesNormals conditional_normals(PanelPosterior& posterior,
                                  const PanelApproximation& approximation, const Vector& shared);
SeriesNormals population_normals(PanelPosterior& posterior, const PanelApproximation& approximation,
                                 const Vector& shared);

// Sets the approximation's `likelihood`, `mixed` and `growth` about its centre. The differences
// span about an sd of the normals with these `roots`, and of each shared coordinate.
void measure_likelihoods(PanelPosterior& posterior, const SeriesMatrices& roots,
                         const Vector& shared_sds, Stream stream,
                         PanelApproximation& approximation);

}  // namespace reckon

#endif

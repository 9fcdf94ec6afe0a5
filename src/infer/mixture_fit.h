// Fits Student t distributions, and mixtures of them, to weighted points.
#ifndef RECKON_INFER_MIXTURE_FIT_H
#define RECKON_INFER_MIXTURE_FIT_H

#include "infer/mixture.h"

namespace reckon {

// Takes the points' mean and covariance. With few points for their dimension, the correlations are
// shrunk towards zero. The weights need not be normalised.
StudentT fit_student_t(const PointSet& points, const Vector& weights);
StudentT fit_student_t(const PointSet& points);

// Splits components in two, by EM, for as long as Schwarz's criterion says that it pays.
Mixture fit_mixture(const PointSet& points, const Vector& log_weights, Generator& generator);

// West's (1993) kernel estimate, shrunk to keep the variance. If it is `local`, each kernel is
// shaped by its neighbours instead (Givens and Raftery 1996).
Mixture kernel_estimate(const PointSet& points, const Vector& log_weights, bool local,
                        Generator& generator);

}  // namespace reckon

#endif

// Two ways to improve a Student t approximation of a posterior, whose scale matrix stands for the
// covariance.
#ifndef RECKON_INFER_APPROXIMATION_H
#define RECKON_INFER_APPROXIMATION_H

#include "infer/climb.h"
#include "infer/mixture.h"

namespace reckon {

// Its tails are as heavy as they can be at little cost on a normal target of that dimension.
StudentT posterior_approximation(const Vector& mean, const Matrix& covariance);

// The weight in a mixture of one of some modes, from a rough estimate of its share of the mass.
inline double mode_weight(double share, std::size_t modes) {
  constexpr double kEvenShare = 0.3;
  return kEvenShare / static_cast<double>(modes) + (1 - kEvenShare) * share;
}

// Regresses the log density on a quadratic, at rounds of draws from the approximation (Salimans and
// Knowles 2013). Each draw gives a number where a chain gets only a yes or a no, so with many
// variables this learns a covariance far sooner. With too few `evaluations` it changes nothing.
StudentT regressed(StudentT approximation, CountedDensity& density, double evaluations,
                   Generator& generator);

// Moves an approximation towards the moments of a chain's successive draws, by as much as they
// differ beyond their own error. A chain that has mixed little so leaves a good one as it is.
StudentT refitted(const StudentT& approximation, const PointSet& draws);

}  // namespace reckon

#endif

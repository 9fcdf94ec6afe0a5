// Measures the noise of an estimated likelihood, from which samplers pick the number of particles.
#ifndef RECKON_INFER_LIKELIHOOD_NOISE_H
#define RECKON_INFER_LIKELIHOOD_NOISE_H

#include <algorithm>

#include "infer/generator.h"

namespace reckon {

// A sampler stops raising the number of particles here.
inline constexpr int kMostTunedParticles = 20000;

// The variance between runs of the log-likelihood of the first `times` times. It is capped, and is
// at its cap if any run finds the data impossible.
inline double log_likelihood_variance(Target& target, const Vector& point, int times, int runs,
                                      Generator& generator) {
  constexpr double kCap = 100;
  const PointSet copies = point.transpose().replicate(runs, 1);
  const Vector logs = target.evaluate(copies, generator.streams(runs), times).total();
  if (!logs.allFinite()) return kCap;
  const double squares = (logs.array() - logs.mean()).square().sum();
  return std::min(squares / (runs - 1), kCap);
}

}  // namespace reckon

#endif

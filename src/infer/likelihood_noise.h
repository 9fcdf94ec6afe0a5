// Measures the noise of an estimated likelihood, from which samplers pick the number of particles.
#ifndef RECKON_INFER_LIKELIHOOD_NOISE_H
#define RECKON_INFER_LIKELIHOOD_NOISE_H

#include <algorithm>

#include "core/transforms.h"
#include "infer/generator.h"

namespace reckon {

// A sampler stops raising the number of particles here.
inline constexpr int kMostTunedParticles = 20000;

inline constexpr double kFewestTunedParticles = 32;
// Draws cost least at a variance near 1, and hardly more at this one (Doucet and others 2015),
// where each iteration is worth more and a chain is less apt to stick in a tail.
inline constexpr double kWantedLikelihoodVariance = 0.6;
// One tuning changes the number by a factor in this range.
inline constexpr Range kParticleFactors{0.2, 4};

// The particles, in whole vector groups, that would divide a variance by `excess`.
inline int scaled_particles(int particles, double excess) {
  const double factor = std::clamp(excess, kParticleFactors.lower, kParticleFactors.upper);
  const double wanted =
      std::clamp<double>(particles * factor, kFewestTunedParticles, kMostTunedParticles);
  return static_cast<int>(wanted) / kGroup * kGroup;
}

// Of some log-likelihoods. It is at its cap if any run found the data impossible.
inline double capped_variance(const Vector& logs) {
  constexpr double kCap = 100;
  if (!logs.allFinite()) return kCap;
  const double squares = (logs.array() - logs.mean()).square().sum();
  return std::min(squares / static_cast<double>(logs.size() - 1), kCap);
}

// The capped variance between runs of the log-likelihood of the first `times` times.
inline double log_likelihood_variance(Target& target, const Vector& point, int times, int runs,
                                      Generator& generator) {
  const PointSet copies = point.transpose().replicate(runs, 1);
  return capped_variance(target.evaluate(copies, generator.streams(runs), times).total());
}

}  // namespace reckon

#endif

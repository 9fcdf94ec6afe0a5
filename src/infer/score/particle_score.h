// A bootstrap filter's log-likelihood with the discounted gradient of Tan, Hooker and Ionides
// (2024), which they call MOP-alpha.
//
// Each particle's states are differentiated through its own noise. What resampling adds to the
// gradient is kept for earlier times with a discount: at 1 the estimate is consistent, and lower
// values trade that for less variance. With one particle of a model that has no noise, it is the
// exact gradient.
//
// The derivatives are taken in reverse. The cloud is kept once for each observation time, and the
// steps between are run again. A series too long for that is run twice, a stretch at a time.
#ifndef RECKON_INFER_SCORE_PARTICLE_SCORE_H
#define RECKON_INFER_SCORE_PARTICLE_SCORE_H

#include <vector>

#include "filter/particle/resampling.h"
#include "infer/likelihood.h"

namespace reckon {

struct ParticleScoreSettings {
  ResamplingOptions resampling;  // with no parts
  double discount = 1;           // for each observation time
  double most_bytes = 0;         // for the clouds that it keeps
};

// Throws Malformed for a callback, for exact events, or if a parameter reaches a row through a draw
// that is no function of standard noise.
ScoreMaker particle_score_maker(const ModelCode& model, const std::vector<int>& free,
                                const ParticleScoreSettings& settings);

}  // namespace reckon

#endif

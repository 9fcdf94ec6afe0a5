// A survey of a posterior before its chains start: it finds the modes, and approximates each.
//
// The chains then start apart, each about a mode, with a proposal that can carry them between the
// modes.
#ifndef RECKON_INFER_MODES_H
#define RECKON_INFER_MODES_H

#include "infer/mixture.h"
#include "infer/rounds.h"

namespace reckon {

struct SurveySettings {
  double evaluations;  // about the most that it may take
  int particles;       // of a noisy target
  bool tunes_particles;
  PointSet guesses;  // points to try beside draws from the prior
  ProgressReport report;
};

struct Survey {
  Mixture modes;  // the heaviest comes first
  int particles;
};

// Throws SamplerFailure if it finds no possible point.
Survey survey_posterior(Target& target, const SurveySettings& settings, Generator generator);

struct ApproximationFit {
  // The evidence lower bound, with a median in place of the mean. Of two forms of one posterior,
  // that with the higher bound is the better approximated.
  double elbo;
  double efficiency;  // the effective share of an importance sample from it
};

ApproximationFit judge_approximation(Target& target, const Mixture& modes, Generator generator);

// Whether a target's gradient accounts for the changes in its log density among the modes. It does
// not where that has steps.
bool is_smooth(Target& target, const Mixture& modes, Generator generator);

// How far a target that has no noise is from the `exact` one, which it approximates.
struct CorrectionTrial {
  int particles;          // that keep the noise in the importance weights small
  double variance;        // of the log weights over the posterior, without that noise
  double noise_variance;  // of one log weight
};

CorrectionTrial try_correction(Target& approximate, Target& exact, const Survey& survey,
                               bool tunes_particles, Generator generator);

}  // namespace reckon

#endif

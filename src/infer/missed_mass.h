// A check on a sample, for mass that its sampler never reached, as in the neck of a funnel.
//
// Slice-sampling chains, which need no proposal, start from the sample's bulk. If the sample is
// right they spend little time beyond its extremes, however slowly they mix.
#ifndef RECKON_INFER_MISSED_MASS_H
#define RECKON_INFER_MISSED_MASS_H

#include "infer/generator.h"

namespace reckon {

// The target has no noise. The points have equal weights, and so many of them are effective.
bool misses_mass(Target& target, const PointSet& points, double effective_size,
                 Generator generator);

}  // namespace reckon

#endif

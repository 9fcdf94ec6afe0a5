// The correlated pseudo-marginal method (Deligiannidis, Doucet and Pitt 2018). A chain keeps the
// random numbers of its filter, and a proposal changes only some. The errors of the two estimates
// then partly cancel, so fewer particles will do.
//
// The numbers are changed in whole parts (Tran, Kohn, Quiroz and Villani 2016), so that a chain
// need keep only a label for each. Each part is renewed from its own distribution, and is accepted
// with the point, which leaves the chain exact.
#ifndef RECKON_INFER_REUSED_NOISE_H
#define RECKON_INFER_REUSED_NOISE_H

#include <vector>

#include "infer/generator.h"

namespace reckon {

inline constexpr int kNoiseParts = 16;

// For each part, the branch that it takes of a chain's stream. Empty if no noise is reused.
using NoiseLabels = std::vector<int>;

// With some of the parts, picked at random, given a label that must be new to the chain.
NoiseLabels partly_renewed(NoiseLabels labels, int fresh, Generator& generator);

std::vector<Stream> noise_streams(const NoiseLabels& labels, Stream stream);

// Of the log-likelihood, at some points. Both are capped, as by `log_likelihood_variance()`.
struct NoiseVariances {
  double alone = 0;
  double reused = 0;  // half that of its change from one point to the next, with partly new noise

  bool reuse_pays() const;
};

// Takes each of the `points` to the next, so many times. Leaves the target with no noise parts.
NoiseVariances measure_reuse(Target& target, const PointSet& points, int runs,
                             Generator& generator);

}  // namespace reckon

#endif

// Corrects the maximum of an approximate likelihood by the errors that its check measured.
//
// Those errors are far smoother than the likelihood, so a parabola along each direction describes
// them, and the approximation itself gives the rest of the shape with no noise.
#ifndef RECKON_INFER_MLE_CORRECTION_H
#define RECKON_INFER_MLE_CORRECTION_H

#include "infer/mle/search.h"

namespace reckon {

// The search's `errors` must have whole sweeps over the columns of its root. Changes its `point`,
// `root`, `loglik` and `mcse`. Gives false instead if the errors are too large to be sure of their
// shape.
bool correct_by_errors(Target& approximate, Search& search);

}  // namespace reckon

#endif

// Laplace's approximation to the likelihood, with its exact gradient.
//
// The states are a function of standard normal noise, and that noise is integrated out about its
// mode given all the rows. Where the noise is added to the states this is the approximation that
// TMB makes (Kristensen and others 2016). It also holds where some states have no noise of their
// own. The mode is found by Newton's method, from a start that the parameters fix, so a value
// depends on nothing that was evaluated before it. The value is NaN where no mode is found.
#ifndef RECKON_INFER_SCORE_LAPLACE_H
#define RECKON_INFER_SCORE_LAPLACE_H

#include <vector>

#include "infer/likelihood.h"

namespace reckon {

// Throws Malformed for a callback, or for a draw that is no function of standard noise.
ScoreMaker laplace_maker(const ModelCode& model, const std::vector<int>& free);

}  // namespace reckon

#endif

// Likelihoods with gradients, from R.
#ifndef RECKON_BIND_LIKELIHOOD_H
#define RECKON_BIND_LIKELIHOOD_H

#include "bind/filter.h"

namespace reckon::bind {

// From a list as R's likelihood_request() makes, which must outlive the result. It may also have
// the `free` positions, and a `score` with its `kind` and settings.
LikelihoodSource as_smooth_likelihood(const Rcpp::List& request);

}  // namespace reckon::bind

#endif

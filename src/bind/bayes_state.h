// The saved forms of a PMMH chain and of SMC2's population. R/fit-pmmh.R and R/fit-smc2.R name
// their fields. Reading checks them, as they may come from a damaged file.
#ifndef RECKON_BIND_BAYES_STATE_H
#define RECKON_BIND_BAYES_STATE_H

#include "bind/sampling.h"
#include "infer/pmmh.h"
#include "infer/posterior.h"
#include "infer/tempered.h"

namespace reckon::bind {

PmmhChain as_pmmh_chain(const Rcpp::List& saved, const Target& target);
Rcpp::List wrap_pmmh_chain(const PmmhChain& chain);

// The log priors are not saved, as the posterior gives them again.
TemperedState as_tempered_state(const Rcpp::List& saved, Posterior& posterior);
Rcpp::List wrap_tempered_state(const TemperedState& state);

}  // namespace reckon::bind

#endif

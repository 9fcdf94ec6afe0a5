// The saved forms of a chain and of SMC2's population. R/fit-chains.R and R/fit-smc2.R name
// their fields. Reading checks them, as they may come from a damaged file.
#ifndef RECKON_BIND_BAYES_STATE_H
#define RECKON_BIND_BAYES_STATE_H

#include "bind/sampling.h"
#include "infer/adaptive_chain.h"
#include "infer/posterior.h"
#include "infer/tempered.h"

namespace reckon::bind {

Mixture as_mixture(const Rcpp::List& components, int size);
Rcpp::List wrap_mixture(const Mixture& mixture);
// Only its approximation is read unless the chain `has_begun`.
ChainProposal as_chain_proposal(const Rcpp::List& saved, int size, bool has_begun);
Rcpp::List wrap_chain_proposal(const ChainProposal& proposal);

// `weighted` says whether its draws after so many steps of `warmup` have importance weights.
AdaptiveChain as_adaptive_chain(const Rcpp::List& saved, const Target& target, int warmup,
                                bool weighted);
Rcpp::List wrap_adaptive_chain(const AdaptiveChain& chain);

// The log priors are not saved, as the posterior gives them again.
TemperedState as_tempered_state(const Rcpp::List& saved, Posterior& posterior);
Rcpp::List wrap_tempered_state(const TemperedState& state);

}  // namespace reckon::bind

#endif

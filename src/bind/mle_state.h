// The saved form of a search for a maximum. R's new_search() describes it.
#ifndef RECKON_BIND_MLE_STATE_H
#define RECKON_BIND_MLE_STATE_H

#include <vector>

#include "bind/sampling.h"
#include "infer/mle/search.h"

namespace reckon::bind {

std::vector<Link> as_links(SEXP names);
// For a point of `size` coordinates, in a model with so many parameters.
Search as_search(const Rcpp::List& saved, Index size, std::size_t parameters);
Rcpp::List wrap_search(const Search& search, double share_done);

}  // namespace reckon::bind

#endif

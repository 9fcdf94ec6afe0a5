// Compares an approximate likelihood with an unbiased estimate, at and about its maximum.
#ifndef RECKON_INFER_MLE_CHECK_H
#define RECKON_INFER_MLE_CHECK_H

#include <vector>

#include "infer/mle/search.h"

namespace reckon {

// Gives the search its `loglik`, `mcse` and `noise`. If that noise is large and there may be more
// than its `particles`, it raises those instead, and gives false.
bool measure_unbiased(Target& unbiased, int most_particles, Stream stream, Search& search);

// Whether an ordinary filter clearly finds more likelihood than that, as where the states have
// another mode.
bool misses_mass(Target& filter, Stream stream, const Search& search);

// Whether the unbiased likelihood is far wider or narrower along some coordinate, as where the
// approximation has a spike or a plateau of its own.
bool has_other_scales(Target& unbiased, const std::vector<Link>& links, Stream stream,
                      const Search& search);

enum class Discrepancy : std::uint8_t {
  slight,
  matters,  // it clearly moves the estimate, or changes its standard error
  gross,    // the approximation is no guide to the likelihood
};

// Along the next column of the search's root. Adds a row to its `errors`. It looks further out
// by the `widening`, which SearchSettings describes.
Discrepancy discrepancy_along(Target& approximate, Target& unbiased, const std::vector<Link>& links,
                              double widening, Stream stream, Search& search);

}  // namespace reckon

#endif

// Ascent on a noisy gradient by the Adam method (Kingma and Ba 2015), in units of each coordinate's
// standard error.
#ifndef RECKON_INFER_MLE_ASCENT_H
#define RECKON_INFER_MLE_ASCENT_H

#include <vector>

#include "infer/mle/search.h"

namespace reckon {

// Takes one of so many `steps`, and gives whether that was the last. The search needs its `scales`.
bool ascent_step(Target& target, const std::vector<Link>& links, int steps, Stream stream,
                 Search& search);

}  // namespace reckon

#endif

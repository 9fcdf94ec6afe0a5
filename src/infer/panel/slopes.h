// How each series' maximum moves with the shared coordinates.
#ifndef RECKON_INFER_PANEL_SLOPES_H
#define RECKON_INFER_PANEL_SLOPES_H

#include <vector>

#include "infer/panel/targets.h"

namespace reckon {

// The links of a series' coordinates: together, and in their two parts.
struct PanelLinks {
  PanelLinks(const std::vector<Link>& links, Index shared_size)
      : all(links),
        shared(links.begin(), links.begin() + shared_size),
        own(links.begin() + shared_size, links.end()) {}

  std::vector<Link> all;
  std::vector<Link> shared;
  std::vector<Link> own;
};

// Sets the search's `slopes` from mixed differences of each series' log-likelihood. The series must
// be at their maxima for the anchor, and have their roots.
void measure_slopes(SeriesTargets& targets, const PanelLinks& links, Stream stream,
                    PanelSearch& search);

}  // namespace reckon

#endif

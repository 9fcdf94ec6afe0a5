// A filter of any kind, as a loop uses it.
#ifndef RECKON_CONTROL_ESTIMATOR_H
#define RECKON_CONTROL_ESTIMATOR_H

#include <optional>

#include "control/estimate.h"
#include "filter/gaussian/recursion.h"

namespace reckon {

struct Estimator {
  ModelCode code;
  int size = 1;                             // of the cloud that a policy sees
  std::optional<GaussianOptions> gaussian;  // if it keeps a belief and no members

  // Before any row.
  FilterEstimate prior(const Schedule& schedule, Stream stream, Team& team) const;
  FilterEstimate of(const FilterState& state, Stream stream) const;
  // The filter must outlive the result.
  FilterEstimate of(Filter& filter, Stream stream) const;
};

}  // namespace reckon

#endif

// A flow's system of equations and events, from R.
#ifndef RECKON_BIND_FLOW_H
#define RECKON_BIND_FLOW_H

#include "bind/convert.h"
#include "model/flow_system.h"

namespace reckon::bind {

// From the list that R's solver_stage() makes. The name and the graph are left for the caller.
FlowSystem as_flow_system(const Rcpp::List& list);

}  // namespace reckon::bind

#endif

// The reverse derivative of a step that an adaptive solver takes.
//
// The solver runs forward and keeps its accepted steps. Each is then differentiated in turn, from
// the last, with its size held fixed: the discrete adjoint (Sandu 2006). Its cost does not grow
// with the number of parameters, and it keeps the steps of only a few particles over one interval.
//
// Step sizes suit the states, which near an equilibrium says nothing of their derivatives. So the
// embedded error of each explicit step is differentiated too, and where that is large the interval
// is taken again in shorter steps. If those do not help, the derivatives are NaN.
#ifndef RECKON_MODEL_FLOW_REVERSE_H
#define RECKON_MODEL_FLOW_REVERSE_H

#include <vector>

#include "model/flow_code.h"

namespace reckon {

// The stage reads the flow's states, and then the adjoints of its outputs, which are as many. It
// gives the adjoints of the states, and then of the parameters at `positions`. The flow must
// outlive it. Throws Malformed if the flow has events.
SharedCode reverse_flow_code(const FlowCode& flow, std::vector<int> positions);

}  // namespace reckon

#endif

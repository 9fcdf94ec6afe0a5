// One trial step of a solver for y' = f(y), as nodes of a graph.
//
// Every particle runs the same nodes with a step size of its own. A variable whose rate is a
// literal zero costs nothing.
#ifndef RECKON_MODEL_SOLVERS_H
#define RECKON_MODEL_SOLVERS_H

#include <functional>
#include <optional>
#include <vector>

#include "graph/term.h"

namespace reckon {

using Terms = std::vector<Term>;
using VectorField = std::function<Terms(const Terms& y)>;

std::vector<NodeId> nodes_of(const Terms& terms);

struct TrialStep {
  Terms end;
  Terms error;      // an estimate, for each variable
  int error_order;  // the power of the step size that it grows with
  // Whether the step is as long as the fastest decay, so that stability limits it and not accuracy.
  Term is_stiff;
};

// The explicit pair of orders 5 and 4 of Dormand and Prince (1980).
TrialStep dormand_prince_step(const VectorField& field, const Terms& y, Term h);

// The Rosenbrock method RODAS, of order 4, for stiff equations (Hairer and Wanner 1996, VI.4). Each
// of `y` that a rate depends on must be a state node. Nothing if its linear system is too large.
std::optional<TrialStep> rosenbrock_step(const VectorField& field, const Terms& y, Term h);

}  // namespace reckon

#endif

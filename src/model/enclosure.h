// Interval arithmetic written into a graph, so that each particle bounds its own values.
#ifndef RECKON_MODEL_ENCLOSURE_H
#define RECKON_MODEL_ENCLOSURE_H

#include <optional>

#include "graph/term.h"

namespace reckon {

struct Enclosure {
  Term lower;
  Term upper;
};

// Bounds on `value` while the node `variable` is anywhere in its `range`. They close in on the
// value as the range shrinks, except at a jump. Nothing if some operation on the way has no rule.
std::optional<Enclosure> enclose(Term value, Term variable, Enclosure range);

}  // namespace reckon

#endif

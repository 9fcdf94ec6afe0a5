// A node with operators, so that code which adds to a graph reads as formulas.
#ifndef RECKON_GRAPH_TERM_H
#define RECKON_GRAPH_TERM_H

#include "graph/graph.h"

namespace reckon {

struct Term {
  Graph* graph;
  NodeId id;

  Term(Graph& owner, NodeId node) : graph(&owner), id(node) {}

  Term number(double x) const { return {*graph, graph->constant(x)}; }
  Term apply(Op op) const { return {*graph, graph->add(op, {id})}; }
  Term apply(Op op, Term other) const { return {*graph, graph->add(op, {id, other.id})}; }
  // Whether it is this literal number.
  bool is(double x) const { return (*graph)[id].op == Op::constant && (*graph)[id].value == x; }

  Term operator-() const { return apply(Op::negate); }
  Term operator!() const { return apply(Op::logical_not); }
};

// Either side of an operator may be a number.
#define RECKON_TERM_OPERATOR(symbol, op)                                                 \
  inline Term operator symbol(Term a, Term b) { return a.apply(Op::op, b); }             \
  inline Term operator symbol(Term a, double b) { return a.apply(Op::op, a.number(b)); } \
  inline Term operator symbol(double a, Term b) { return b.number(a).apply(Op::op, b); }

RECKON_TERM_OPERATOR(+, add)
RECKON_TERM_OPERATOR(-, subtract)
RECKON_TERM_OPERATOR(*, multiply)
RECKON_TERM_OPERATOR(/, divide)
RECKON_TERM_OPERATOR(<, less)
RECKON_TERM_OPERATOR(<=, less_equal)
RECKON_TERM_OPERATOR(&, logical_and)
RECKON_TERM_OPERATOR(|, logical_or)

#undef RECKON_TERM_OPERATOR

inline Term pick(Term test, Term yes, Term no) {
  return {*test.graph, test.graph->add(Op::select, {test.id, yes.id, no.id})};
}

inline Term magnitude_of(Term x) { return x.apply(Op::abs); }
inline Term least_of(Term a, Term b) { return a.apply(Op::min, b); }
inline Term greatest_of(Term a, Term b) { return a.apply(Op::max, b); }
// Unlike a comparison, this is never NaN itself.
inline Term is_not_finite(Term x) { return (x - x).apply(Op::is_missing); }
// `x` where the test holds, and NaN elsewhere.
inline Term only_if(Term test, Term x) { return test.apply(Op::require, x); }

}  // namespace reckon

#endif

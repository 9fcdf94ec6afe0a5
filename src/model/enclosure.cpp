#include "model/enclosure.h"

#include <unordered_map>
#include <vector>

#include "core/constants.h"

namespace reckon {
namespace {

bool is_point(Enclosure x) { return x.lower.id == x.upper.id; }

Enclosure between(Term a, Term b) { return {least_of(a, b), greatest_of(a, b)}; }

Enclosure hull(Enclosure a, Enclosure b) {
  return {least_of(a.lower, b.lower), greatest_of(a.upper, b.upper)};
}

Enclosure chosen(Term test, Enclosure yes, Enclosure no) {
  return {pick(test, yes.lower, no.lower), pick(test, yes.upper, no.upper)};
}

// `x` where the test holds, and no bounds elsewhere.
Enclosure known_if(Term test, Enclosure x) {
  return chosen(test, x, {test.number(-kInf), test.number(kInf)});
}

Enclosure rising(Op op, Enclosure x) { return {x.lower.apply(op), x.upper.apply(op)}; }

Enclosure rising(Op op, Enclosure a, Enclosure b) {
  return {a.lower.apply(op, b.lower), a.upper.apply(op, b.upper)};
}

// A loose bound may lie outside a function's domain, though no value does.
Enclosure at_least(double least, Enclosure x) {
  return {greatest_of(x.lower, x.lower.number(least)), x.upper};
}

// For a function that is monotone in each operand, and so is extreme at a corner.
Enclosure over_corners(Op op, Enclosure a, Enclosure b) {
  const auto along_b = [&](Term x) { return between(x.apply(op, b.lower), x.apply(op, b.upper)); };
  if (is_point(a)) return along_b(a.lower);
  if (is_point(b)) return between(a.lower.apply(op, b.lower), a.upper.apply(op, b.lower));
  return hull(along_b(a.lower), along_b(a.upper));
}

// A sine's slope is at most 1.
Enclosure wave(Op op, Enclosure x) {
  const Term radius = (x.upper - x.lower) * 0.5;
  const Term middle = (x.lower + radius).apply(op);
  return {greatest_of(middle - radius, middle.number(-1)),
          least_of(middle + radius, middle.number(1))};
}

Enclosure magnitude(Enclosure x) {
  const Term nearest = greatest_of(greatest_of(x.lower, -x.upper), x.lower.number(0));
  return {nearest, greatest_of(-x.lower, x.upper)};
}

// Across zero, a power has its base's zero among its extremes too, or a pole there.
Enclosure power(Enclosure base, Term exponent) {
  const Enclosure ends = over_corners(Op::power, base, {exponent, exponent});
  const Term zero = exponent.number(0);
  const Enclosure across = known_if(0 <= exponent, hull(ends, {zero, zero}));
  return chosen((base.lower < 0) & (0 <= base.upper), across, ends);
}

Enclosure modulo(Enclosure x, Term period) {
  const Enclosure within = rising(Op::modulo, x, {period, period});
  const Term stays = (x.upper - x.lower < magnitude_of(period)) & (within.lower <= within.upper);
  return chosen(stays, within, between(period.number(0), period));
}

std::optional<Enclosure> enclose_operation(Op op, const std::vector<Enclosure>& x) {
  switch (op) {
    case Op::exp:
    case Op::expm1:
    case Op::atan:
    case Op::sinh:
    case Op::tanh:
    case Op::asinh:
    case Op::pnorm:
    case Op::floor:
    case Op::round:
    case Op::sign:
      return rising(op, x[0]);
    case Op::sqrt:
    case Op::log:
      return rising(op, at_least(0, x[0]));
    case Op::log1p:
      return rising(op, at_least(-1, x[0]));
    case Op::sin:
    case Op::cos:
      return wave(op, x[0]);
    case Op::abs:
      return magnitude(x[0]);
    case Op::negate:
      return Enclosure{-x[0].upper, -x[0].lower};
    case Op::add:
    case Op::min:
    case Op::max:
      return rising(op, x[0], x[1]);
    case Op::subtract:
      return Enclosure{x[0].lower - x[1].upper, x[0].upper - x[1].lower};
    case Op::multiply:
    case Op::chain:
      return over_corners(op, x[0], x[1]);
    case Op::divide:
      if (is_point(x[1])) return over_corners(op, x[0], x[1]);
      return known_if((0 < x[1].lower) | (x[1].upper < 0), over_corners(op, x[0], x[1]));
    case Op::power:
      if (is_point(x[1])) return power(x[0], x[1].lower);
      return known_if(0 <= x[0].lower, over_corners(op, x[0], x[1]));
    case Op::modulo:
      if (is_point(x[1])) return modulo(x[0], x[1].lower);
      return std::nullopt;
    case Op::less:
    case Op::less_equal:
      return Enclosure{x[0].upper.apply(op, x[1].lower), x[0].lower.apply(op, x[1].upper)};
    case Op::logical_and:
    case Op::logical_or:
      return rising(op, magnitude(x[0]), magnitude(x[1]));
    case Op::logical_not:
      return Enclosure{!magnitude(x[0]).upper, !magnitude(x[0]).lower};
    case Op::select: {
      const Enclosure test = magnitude(x[0]);
      return chosen(test.lower, x[1], chosen(test.upper, hull(x[1], x[2]), x[2]));
    }
    case Op::require:
      return x[1];
    default:
      return std::nullopt;
  }
}

}  // namespace

std::optional<Enclosure> enclose(Term value, Term variable, Enclosure range) {
  Graph& graph = *value.graph;
  const std::vector<bool> varies = graph.influence({variable.id}, false);
  std::unordered_map<NodeId, Enclosure> known{{variable.id, range}};
  const auto enclosure_of = [&](NodeId id) {
    return varies[id] ? known.at(id) : Enclosure{{graph, id}, {graph, id}};
  };
  for (const NodeId id : graph.ancestry({value.id})) {
    if (!varies[id] || id == variable.id) continue;
    // A copy, as the graph is about to grow.
    const Node node = graph[id];
    std::vector<Enclosure> operands;
    operands.reserve(node.arity());
    for (int i = 0; i < node.arity(); ++i) operands.push_back(enclosure_of(node.operands[i]));
    const std::optional<Enclosure> bounds = enclose_operation(node.op, operands);
    if (!bounds) return std::nullopt;
    known.emplace(id, *bounds);
  }
  return enclosure_of(value.id);
}

}  // namespace reckon

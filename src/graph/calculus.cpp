#include "graph/calculus.h"

#include <cmath>

#include "core/constants.h"
#include "core/errors.h"
#include "graph/term.h"

namespace reckon {
namespace {

// For the few special functions whose derivatives the engine lacks.
Term central_difference(const Node& node, int i, Term value) {
  const Term x{*value.graph, node.operands[i]};
  const Term step = value.number(1e-4) * x.apply(Op::abs).apply(Op::min, value.number(1e300)) +
                    value.number(1e-5);
  const auto at = [&](Term shifted) {
    Operands operands = node.operands;
    operands[i] = shifted.id;
    return Term{*value.graph, value.graph->add(node.op, operands, node.tag)};
  };
  return (at(x + step) - at(x - step)) / (step + step);
}

Term normal_log_density_at(Term x) { return x * x * -0.5 - kLogRootTwoPi; }

// The normal density at x over its distribution function, whose logarithm is `log_p`. Far below the
// mean their logarithms cancel, and the asymptotic series takes over.
Term inverse_mills_ratio(Term x, Term log_p) {
  constexpr double kFarTail = -100;
  const Term inverse = 1 / x;
  const Term square = inverse * inverse;
  const Term series = -x - inverse * (1 - square * (2 - square * 10));
  return pick(x < kFarTail, series, (normal_log_density_at(x) - log_p).apply(Op::exp));
}

// The partial derivative of a node's `value` in operand i; nothing where it is zero.
std::optional<Term> partial(const Node& node, int i, Term value) {
  const Term a{*value.graph, node.operands[0]};
  const Term b{*value.graph, node.operands[1]};
  const Term one = value.number(1);
  switch (node.op) {
    case Op::copy:
    case Op::wrap:
    case Op::add:
      return one;
    case Op::negate:
      return -one;
    case Op::subtract:
      return i == 0 ? one : -one;
    case Op::multiply:
    case Op::chain:
      return i == 0 ? b : a;
    case Op::divide:
      return i == 0 ? one / b : -value / b;
    case Op::power:
      return i == 0 ? b.apply(Op::chain, a.apply(Op::power, b - one))
                    : value.apply(Op::chain, a.apply(Op::log));
    case Op::modulo:
      return i == 0 ? one : -(a / b).apply(Op::floor);
    case Op::min:
      return i == 0 ? a.apply(Op::less_equal, b) : b.apply(Op::less, a);
    case Op::max:
      return i == 0 ? b.apply(Op::less_equal, a) : a.apply(Op::less, b);
    case Op::require:
      return i == 0 ? std::nullopt : std::optional(one);
    case Op::select:
      if (i == 0) return std::nullopt;
      return i == 1 ? one - a.apply(Op::logical_not) : a.apply(Op::logical_not);
    case Op::abs:
      return a.apply(Op::sign);
    case Op::sqrt:
      return value.number(0.5) / value;
    case Op::exp:
      return value;
    case Op::expm1:
      return a.apply(Op::exp);
    case Op::log:
      return one / a;
    case Op::log1p:
      return one / (one + a);
    case Op::sin:
      return a.apply(Op::cos);
    case Op::cos:
      return -a.apply(Op::sin);
    case Op::tan:
      return one + value * value;
    case Op::asin:
      return one / (one - a * a).apply(Op::sqrt);
    case Op::acos:
      return -one / (one - a * a).apply(Op::sqrt);
    case Op::atan:
      return one / (one + a * a);
    case Op::atan2:
      return (i == 0 ? b : -a) / (a * a + b * b);
    case Op::sinh:
      return a.apply(Op::cosh);
    case Op::cosh:
      return a.apply(Op::sinh);
    case Op::tanh:
      return one - value * value;
    case Op::asinh:
      return one / (a * a + one).apply(Op::sqrt);
    case Op::acosh:
      return one / (a * a - one).apply(Op::sqrt);
    case Op::atanh:
      return one / (one - a * a);
    case Op::lgamma:
      return a.apply(Op::digamma);
    case Op::digamma:
      return a.apply(Op::trigamma);
    case Op::pnorm:
      return normal_log_density_at(a).apply(Op::exp);
    case Op::log_pnorm:
      return inverse_mills_ratio(a, value);
    case Op::qnorm:
      return (-normal_log_density_at(value)).apply(Op::exp);
    case Op::qnorm_of_log:
      return one / inverse_mills_ratio(value, a);
    case Op::factorial_rest:
      return (a + one).apply(Op::digamma) - a.apply(Op::log);
    case Op::deviance:
      return i == 0 ? (a / b).apply(Op::log) : one - a.apply(Op::chain, one / b);
    case Op::normal_log_density: {
      if (i == 3) return -one;
      const Term sd{*value.graph, node.operands[2]};
      const Term slope = (a - b) / (sd * sd);
      return i == 0 ? -slope : i == 1 ? slope : slope * (a - b) / sd;
    }
    case Op::less:
    case Op::less_equal:
    case Op::equal:
    case Op::logical_and:
    case Op::logical_or:
    case Op::logical_not:
    case Op::is_missing:
    case Op::sign:
    case Op::floor:
    case Op::round:
    case Op::table_entry:
      return std::nullopt;
    default:
      ensure(!is_random(node.op), "a draw has no derivative");
      return central_difference(node, i, value);
  }
}

bool is_affine(const Node& node, const std::vector<bool>& varies) {
  const auto fixed = [&](int i) { return !varies[node.operands[i]]; };
  switch (node.op) {
    case Op::copy:
    case Op::add:
    case Op::subtract:
    case Op::negate:
    case Op::state:
    case Op::normal:
      return true;
    case Op::multiply:
    case Op::chain:
      return fixed(0) || fixed(1);
    case Op::divide:
      return fixed(1);
    case Op::select:
    case Op::require:
      return fixed(0);
    default:
      return false;
  }
}

}  // namespace

std::vector<NodeId> differentiate(Graph& graph, const std::vector<NodeId>& outputs,
                                  const Seed& seed) {
  const NodeId zero = graph.constant(0);
  const NodeId one = graph.constant(1);
  std::vector<NodeId> rates(graph.size(), zero);
  for (const NodeId id : graph.ancestry(outputs)) {
    const Node node = graph[id];  // a copy, as the graph grows
    if (node.level != Level::particle) continue;
    if (node.arity() == 0) rates[id] = seed(node).value_or(zero);
    for (int i = 0; i < node.arity(); ++i) {
      const NodeId rate = rates[node.operands[i]];
      if (rate == zero) continue;
      const auto slope = partial(node, i, {graph, id});
      if (!slope) continue;
      const NodeId term = slope->id == one ? rate : graph.add(Op::chain, {rate, slope->id});
      rates[id] = graph.add(Op::add, {rates[id], term});
    }
  }
  std::vector<NodeId> result;
  result.reserve(outputs.size());
  for (const NodeId output : outputs) result.push_back(rates[output]);
  return result;
}

std::vector<NodeId> nonlinear_nodes(const Graph& graph, const std::vector<NodeId>& outputs,
                                    const std::vector<bool>& varies) {
  std::vector<NodeId> bent;
  for (const NodeId id : graph.ancestry(outputs)) {
    if (varies[id] && !is_affine(graph[id], varies)) bent.push_back(id);
  }
  return bent;
}

std::vector<NodeId> nonlinear_sources(const Graph& graph, const std::vector<NodeId>& outputs) {
  std::vector<bool> varies(graph.size());
  for (NodeId id = 0; id < graph.size(); ++id) varies[id] = graph[id].level == Level::particle;
  std::vector<NodeId> sources;
  for (const NodeId id : graph.ancestry(nonlinear_nodes(graph, outputs, varies))) {
    if (graph[id].level == Level::particle && graph[id].arity() == 0) sources.push_back(id);
  }
  return sources;
}

}  // namespace reckon

#include "graph/ranges.h"

#include <algorithm>
#include <initializer_list>

#include "core/errors.h"

namespace reckon {
namespace {

Range hull(std::initializer_list<double> ends) {
  if (std::any_of(ends.begin(), ends.end(), [](double x) { return std::isnan(x); })) return {};
  return {std::min(ends), std::max(ends)};
}

Range product(Range a, Range b) {
  const auto times = [](double x, double y) { return x == 0 || y == 0 ? 0 : x * y; };
  return hull({times(a.lower, b.lower), times(a.lower, b.upper), times(a.upper, b.lower),
               times(a.upper, b.upper)});
}

Range inverse(Range a) {
  if (a.lower >= 0) return {1 / a.upper, 1 / std::abs(a.lower)};
  return a.upper < 0 ? Range{1 / a.upper, 1 / a.lower} : Range{};
}

Range magnitude(Range a) {
  const Range ends = hull({std::abs(a.lower), std::abs(a.upper)});
  return {a.holds(0) ? 0 : ends.lower, ends.upper};
}

Range range_of(const Node& node, const Range* in) {
  const Range a = in[0];
  const Range b = in[1];
  // For a function that never falls as an operand rises, and is defined from `least`.
  const auto rising = [&](double least) {
    const double lower[kMaxOperands] = {std::max(a.lower, least), b.lower};
    const double upper[kMaxOperands] = {a.upper, b.upper};
    return hull({evaluate(node, lower), evaluate(node, upper)});
  };
  switch (node.op) {
    case Op::copy:
    case Op::add:
    case Op::min:
    case Op::max:
    case Op::exp:
    case Op::expm1:
    case Op::floor:
    case Op::round:
    case Op::sign:
    case Op::tanh:
    case Op::atan:
    case Op::pnorm:
    case Op::log_pnorm:
      return rising(-kInf);
    case Op::log:
    case Op::sqrt:
      return rising(0);
    case Op::log1p:
      return rising(-1);
    case Op::qnorm: {
      const double lower = std::max(a.lower, 0.0);
      const double upper = std::min(a.upper, 1.0);
      return hull({evaluate(node, &lower), evaluate(node, &upper)});
    }
    case Op::qnorm_of_log: {
      const double upper = std::min(a.upper, 0.0);
      return hull({evaluate(node, &a.lower), evaluate(node, &upper)});
    }
    case Op::table_entry: {
      const SharedTable table = find_table(node.tag);
      return {table->least, table->greatest};
    }
    case Op::negate:
      return {-a.upper, -a.lower};
    case Op::subtract:
      return hull({a.lower - b.upper, a.upper - b.lower});
    case Op::multiply:
      if (node.operands[0] == node.operands[1]) return product(magnitude(a), magnitude(a));
      return product(a, b);
    case Op::chain:
      return product(a, b);
    case Op::divide:
      return product(a, inverse(b));
    case Op::abs:
      return magnitude(a);
    case Op::power:
      return a.lower >= 0 ? Range{0, kInf} : Range{};
    case Op::modulo:
      return hull({0, b.lower, b.upper});
    case Op::require:
      return b;
    case Op::select:
      if (a.lower == a.upper) return a.lower != 0 ? b : in[2];
      return hull({b.lower, b.upper, in[2].lower, in[2].upper});
    case Op::sin:
    case Op::cos:
      return {-1, 1};
    case Op::uniform:
    case Op::less:
    case Op::less_equal:
    case Op::equal:
    case Op::logical_and:
    case Op::logical_or:
    case Op::logical_not:
    case Op::is_missing:
      return {0, 1};
    case Op::draw_gamma:
    case Op::draw_poisson:
      return {0, kInf};
    case Op::draw_binomial:
      return {0, a.upper};
    case Op::quantile_between:
      return {b.lower, in[2].upper};
    default:
      return {};
  }
}

}  // namespace

std::vector<Range> output_ranges(const Graph& graph, const std::vector<NodeId>& outputs,
                                 const std::vector<double>& parameters,
                                 const std::vector<Range>& states) {
  std::vector<Range> ranges(graph.size());
  for (const NodeId id : graph.ancestry(outputs)) {
    const Node& node = graph[id];
    const auto index = static_cast<std::size_t>(node.tag);
    Range in[kMaxOperands];
    double points[kMaxOperands] = {};
    bool fixed = node.arity() > 0 && !is_random(node.op);
    for (int i = 0; i < node.arity(); ++i) {
      in[i] = ranges[node.operands[i]];
      points[i] = in[i].lower;
      fixed = fixed && in[i].lower == in[i].upper;
    }
    if (node.op == Op::constant) {
      ranges[id] = hull({node.value});
    } else if (node.op == Op::parameter) {
      ensure(index < parameters.size(), "a block reads a parameter that was not supplied");
      ranges[id] = hull({parameters[index]});
    } else if (node.op == Op::state) {
      ranges[id] = index < states.size() ? states[index] : Range{};
    } else {
      ranges[id] = fixed ? hull({evaluate(node, points)}) : range_of(node, in);
    }
  }
  std::vector<Range> result;
  result.reserve(outputs.size());
  for (const NodeId id : outputs) result.push_back(ranges[id]);
  return result;
}

}  // namespace reckon

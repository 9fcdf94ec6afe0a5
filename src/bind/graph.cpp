// Building and reading graphs from R.
#include <algorithm>
#include <vector>

#include "bind/model.h"
#include "graph/calculus.h"
#include "graph/ranges.h"

namespace {

using reckon::ensure;
using reckon::NodeId;
using reckon::bind::as_graph;

reckon::Op as_op(const std::string& name) {
  for (int i = 0; i < reckon::kOpCount; ++i) {
    if (reckon::kOps[i].name == name) return static_cast<reckon::Op>(i);
  }
  throw reckon::Malformed("an operation does not exist");
}

}  // namespace

SEXP graph_new() { return reckon::bind::new_graph(); }
RECKON_ROUTINE(graph_new);

int graph_size(SEXP graph) { return as_graph(graph).size(); }
RECKON_ROUTINE(graph_size);

std::vector<int> graph_constants(SEXP graph, const std::vector<double>& values) {
  std::vector<NodeId> ids(values.size());
  for (std::size_t i = 0; i < ids.size(); ++i) ids[i] = as_graph(graph).constant(values[i]);
  return ids;
}
RECKON_ROUTINE(graph_constants);

std::vector<int> graph_parameters(SEXP graph, int first, const std::vector<double>& values) {
  ensure(first >= 0 && first < reckon::Graph::kMaxTag, "a parameter's index is out of range");
  std::vector<NodeId> ids(values.size());
  for (std::size_t i = 0; i < ids.size(); ++i) {
    ids[i] = as_graph(graph).parameter(first + static_cast<int>(i), values[i]);
  }
  return ids;
}
RECKON_ROUTINE(graph_parameters);

// Gives the tag by which `table_entry` reads these numbers.
int graph_table(SEXP graph, const std::vector<double>& values) {
  return as_graph(graph).keep(reckon::make_table(values));
}
RECKON_ROUTINE(graph_table);

// Operands and tags are recycled to the longest.
std::vector<int> graph_add(SEXP graph, const std::string& op, const Rcpp::List& operands,
                           const std::vector<int>& tags) {
  const reckon::Op code = as_op(op);
  ensure(operands.size() == reckon::info(code).arity, "an operation has the wrong operands");
  ensure(!tags.empty(), "an operation has no tag");
  const auto columns = Rcpp::as<std::vector<std::vector<NodeId>>>(operands);
  std::size_t length = tags.size();
  for (const auto& column : columns) {
    ensure(!column.empty(), "an operand is empty");
    length = std::max(length, column.size());
  }
  reckon::Graph& target = as_graph(graph);
  std::vector<NodeId> ids(length);
  for (std::size_t i = 0; i < length; ++i) {
    reckon::Operands chosen{};
    for (std::size_t j = 0; j < columns.size(); ++j) chosen[j] = columns[j][i % columns[j].size()];
    ids[i] = target.add(code, chosen, tags[i % tags.size()]);
  }
  return ids;
}
RECKON_ROUTINE(graph_add);

// Levels count from 0 for a constant; operands have a column per node.
Rcpp::List graph_nodes(SEXP graph, const std::vector<int>& ids) {
  const int size = static_cast<int>(ids.size());
  Rcpp::CharacterVector op(size);
  Rcpp::IntegerVector level(size);
  Rcpp::IntegerVector tag(size);
  Rcpp::NumericVector value(size);
  Rcpp::IntegerMatrix operands(reckon::kMaxOperands, size);
  for (int i = 0; i < size; ++i) {
    as_graph(graph).check(ids[i]);
    const reckon::Node& node = as_graph(graph)[ids[i]];
    op[i] = std::string(reckon::info(node.op).name);
    level[i] = static_cast<int>(node.level);
    tag[i] = node.tag;
    value[i] = node.value;
    for (int j = 0; j < reckon::kMaxOperands; ++j) {
      operands(j, i) = j < node.arity() ? node.operands[j] : NA_INTEGER;
    }
  }
  using Rcpp::_;
  return Rcpp::List::create(_["op"] = op, _["level"] = level, _["tag"] = tag, _["value"] = value,
                            _["operands"] = operands);
}
RECKON_ROUTINE(graph_nodes);

std::vector<int> graph_ancestry(SEXP graph, const std::vector<int>& ids) {
  return as_graph(graph).ancestry(ids);
}
RECKON_ROUTINE(graph_ancestry);

std::vector<bool> graph_depends(SEXP graph, const std::vector<int>& ids,
                                const std::vector<int>& seeds, bool or_random) {
  const std::vector<bool> reached = as_graph(graph).influence(seeds, or_random);
  std::vector<bool> found(ids.size());
  for (std::size_t i = 0; i < ids.size(); ++i) {
    as_graph(graph).check(ids[i]);
    found[i] = reached[ids[i]];
  }
  return found;
}
RECKON_ROUTINE(graph_depends);

// Copies outputs of the graph `other`, with its nodes `from` replaced by this graph's nodes `to`.
std::vector<int> graph_import(SEXP graph, SEXP other, const std::vector<int>& outputs,
                              const std::vector<int>& from, const std::vector<int>& to) {
  ensure(from.size() == to.size(), "the replacements do not match");
  std::unordered_map<NodeId, NodeId> replaced;
  for (std::size_t i = 0; i < from.size(); ++i) replaced[from[i]] = to[i];
  return as_graph(graph).import(as_graph(other), outputs, std::move(replaced));
}
RECKON_ROUTINE(graph_import);

// The outputs' rates of change when some states or noise change at these rates.
std::vector<int> graph_derivative(SEXP graph, const std::vector<int>& outputs,
                                  const std::vector<int>& sources, const std::vector<int>& rates) {
  reckon::Graph& target = as_graph(graph);
  ensure(sources.size() == rates.size(), "the rates do not match");
  for (const NodeId id : sources) target.check(id);
  return differentiate(target, outputs, [&](const reckon::Node& node) -> std::optional<NodeId> {
    for (std::size_t i = 0; i < sources.size(); ++i) {
      if (target[sources[i]].op == node.op && target[sources[i]].tag == node.tag) return rates[i];
    }
    return std::nullopt;
  });
}
RECKON_ROUTINE(graph_derivative);

std::vector<int> graph_bends(SEXP graph, const std::vector<int>& outputs,
                             const std::vector<int>& seeds) {
  return nonlinear_nodes(as_graph(graph), outputs, as_graph(graph).influence(seeds, false));
}
RECKON_ROUTINE(graph_bends);

// Bounds on each output, given those on the states: matrices with a row for each end.
Rcpp::NumericMatrix graph_ranges(SEXP graph, const std::vector<int>& outputs,
                                 const std::vector<double>& parameters,
                                 const Rcpp::NumericMatrix& states) {
  ensure(states.nrow() == 2, "a range needs two ends");
  std::vector<reckon::Range> known(states.ncol());
  for (int j = 0; j < states.ncol(); ++j) known[j] = {states(0, j), states(1, j)};
  Rcpp::NumericMatrix result(2, static_cast<int>(outputs.size()));
  double* out = result.begin();
  for (const reckon::Range& range : output_ranges(as_graph(graph), outputs, parameters, known)) {
    *out++ = range.lower;
    *out++ = range.upper;
  }
  return result;
}
RECKON_ROUTINE(graph_ranges);

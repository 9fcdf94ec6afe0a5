// Building, reading and evaluating graphs from R.
#include <algorithm>
#include <thread>
#include <vector>

#include "bind.h"
#include "engine/calculus.h"
#include "engine/ranges.h"
#include "engine/tails.h"

#ifndef _WIN32
#include <unistd.h>
#endif

namespace {

using reckon::ensure;
using reckon::NodeId;
using reckon::bind::as_graph;
using reckon::bind::field;

reckon::Op as_op(const std::string& name) {
  for (int i = 0; i < reckon::kOpCount; ++i) {
    if (reckon::kOps[i].name == name) return static_cast<reckon::Op>(i);
  }
  throw reckon::Malformed("an operation does not exist");
}

// Innovations read from a table with a column per site.
class TabledInnovations final : public reckon::Innovations {
 public:
  explicit TabledInnovations(SEXP matrix)
      : sites_(Rf_ncols(matrix)), table_(reckon::bind::as_table(matrix, sites_)) {}

  void fill(const reckon::Kernels& /*kernels*/, reckon::Op /*op*/,
            const reckon::Call& call) const override {
    ensure(call.tag < sites_, "too few innovations were supplied");
    std::copy_n(table_[call.tag] + call.first, call.count, call.out);
  }

 private:
  int sites_;
  reckon::Table table_;
};

}  // namespace

// [[Rcpp::export(rng = false)]]
SEXP graph_new() { return reckon::bind::wrap_graph(std::make_unique<reckon::Graph>()); }

// [[Rcpp::export(rng = false)]]
int graph_size(SEXP graph) { return as_graph(graph).size(); }

// [[Rcpp::export(rng = false)]]
std::vector<int> graph_constants(SEXP graph, const std::vector<double>& values) {
  std::vector<NodeId> ids(values.size());
  for (std::size_t i = 0; i < ids.size(); ++i) ids[i] = as_graph(graph).constant(values[i]);
  return ids;
}

// [[Rcpp::export(rng = false)]]
std::vector<int> graph_parameters(SEXP graph, int first, const std::vector<double>& values) {
  ensure(first >= 0 && first < reckon::Graph::kMaxTag, "a parameter's index is out of range");
  std::vector<NodeId> ids(values.size());
  for (std::size_t i = 0; i < ids.size(); ++i) {
    ids[i] = as_graph(graph).parameter(first + static_cast<int>(i), values[i]);
  }
  return ids;
}

// Operands and tags are recycled to the longest.
// [[Rcpp::export(rng = false)]]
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

// Levels count from 0 for a constant; operands have a column per node.
// [[Rcpp::export(rng = false)]]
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

// [[Rcpp::export(rng = false)]]
std::vector<int> graph_ancestry(SEXP graph, const std::vector<int>& ids) {
  return as_graph(graph).ancestry(ids);
}

// [[Rcpp::export(rng = false)]]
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

// Copies outputs of the graph `other`, with its nodes `from` replaced by this graph's nodes `to`.
// [[Rcpp::export(rng = false)]]
std::vector<int> graph_import(SEXP graph, SEXP other, const std::vector<int>& outputs,
                              const std::vector<int>& from, const std::vector<int>& to) {
  ensure(from.size() == to.size(), "the replacements do not match");
  std::unordered_map<NodeId, NodeId> replaced;
  for (std::size_t i = 0; i < from.size(); ++i) replaced[from[i]] = to[i];
  return as_graph(graph).import(as_graph(other), outputs, std::move(replaced));
}

// The outputs' rates of change when some states or innovations change at these rates.
// [[Rcpp::export(rng = false)]]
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

// [[Rcpp::export(rng = false)]]
std::vector<int> graph_bends(SEXP graph, const std::vector<int>& outputs,
                             const std::vector<int>& seeds) {
  return bends(as_graph(graph), outputs, as_graph(graph).influence(seeds, false));
}

// Bounds on each output, given those on the states: matrices with a row for each end.
// [[Rcpp::export(rng = false)]]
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

// Runs one stage on a matrix of states, with innovations from the stream or from a matrix.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix engine_evaluate(const Rcpp::List& request) {
  namespace bind = reckon::bind;
  const auto stage = bind::as_stage(field(request, "stage"), field(request, "parameters"),
                                    bind::as_kernels(field(request, "path")));
  const reckon::StageShape shape = stage->shape();
  const Rcpp::NumericMatrix states(field(request, "states"));
  const Rcpp::NumericVector givens(field(request, "givens"));
  ensure(shape.reads.states <= states.ncol() && shape.reads.givens <= givens.size(),
         "a block reads a value that was not supplied");
  std::unique_ptr<reckon::Innovations> innovations;
  if (!Rf_isNull(field(request, "innovations"))) {
    const Rcpp::NumericMatrix supplied(field(request, "innovations"));
    ensure(supplied.nrow() == states.nrow(), "the innovations do not match the particles");
    innovations = std::make_unique<TabledInnovations>(supplied);
  }
  const reckon::Table in = bind::as_table(states, states.ncol());
  const reckon::Table out(states.nrow(), shape.outputs);
  stage->prepare(givens.begin(), {bind::as_stream(field(request, "stream")), innovations.get()});
  stage->run(0, {0, states.nrow()}, in.view(), out.view());
  return bind::wrap_columns(out.view(), states.nrow(), shape.outputs);
}

// [[Rcpp::export(rng = false)]]
std::vector<double> engine_uniforms(const Rcpp::List& stream, SEXP first, SEXP count) {
  const reckon::Stream source = reckon::bind::as_stream(stream);
  auto index = static_cast<std::uint64_t>(reckon::bind::whole(first, 0, 0x1p53));
  std::vector<double> uniforms(reckon::bind::count(count));
  for (double& uniform : uniforms) uniform = source.uniform(index++);
  return uniforms;
}

// The vector paths that this machine can run, widest first.
// [[Rcpp::export(rng = false)]]
std::vector<std::string> engine_paths() {
  std::vector<std::string> paths;
  for (const char* path : {"avx512", "avx2", "portable"}) {
    if (reckon::find_kernels(path) != nullptr) paths.emplace_back(path);
  }
  return paths;
}

// [[Rcpp::export(rng = false)]]
std::vector<std::string> engine_families() {
  std::vector<std::string> names;
  for (const reckon::Family& family : reckon::families()) names.emplace_back(family.name);
  return names;
}

// The machine's memory in bytes, or Inf where that is not known.
// [[Rcpp::export(rng = false)]]
double engine_memory() {
#ifdef _SC_PHYS_PAGES
  const auto pages = static_cast<double>(sysconf(_SC_PHYS_PAGES));
  if (pages > 0) return pages * static_cast<double>(sysconf(_SC_PAGESIZE));
#endif
  return R_PosInf;
}

// [[Rcpp::export(rng = false)]]
int engine_cores() { return std::max(static_cast<int>(std::thread::hardware_concurrency()), 1); }

# The graph's own operations, from src/bind/graph.cpp. A node is an integer, and follows its operands.

graph_new <- function() {
  .Call(C_graph_new)
}

graph_size <- function(graph) {
  .Call(C_graph_size, graph)
}

graph_constants <- function(graph, values) {
  .Call(C_graph_constants, graph, values)
}

# Nodes for elements of the parameter vector, from position `first`, counted from 0.
graph_parameters <- function(graph, first, values) {
  .Call(C_graph_parameters, graph, first, values)
}

# The tag by which the operation `table_entry` reads these numbers.
graph_table <- function(graph, values) {
  .Call(C_graph_table, graph, values)
}

graph_add <- function(graph, op, operands, tags) {
  .Call(C_graph_add, graph, op, operands, tags)
}

# The `op`, `level`, `tag` and `value` of each node, and a column of its `operands`.
graph_nodes <- function(graph, ids) {
  .Call(C_graph_nodes, graph, ids)
}

# These nodes and all that they are computed from, in order.
graph_ancestry <- function(graph, ids) {
  .Call(C_graph_ancestry, graph, ids)
}

# Whether each node is computed from any of `sources`, or from a random number if `or_random`.
graph_depends <- function(graph, ids, sources, or_random) {
  .Call(C_graph_depends, graph, ids, sources, or_random)
}

# Copies outputs of the graph `other`, with its nodes `from` replaced by this graph's nodes `to`.
graph_import <- function(graph, other, outputs, from, to) {
  .Call(C_graph_import, graph, other, outputs, from, to)
}

# The directional derivative of the outputs when `sources` change at these rates.
graph_derivative <- function(graph, outputs, sources, rates) {
  .Call(C_graph_derivative, graph, outputs, sources, rates)
}

# The operations that keep the outputs from being affine in `sources`.
graph_nonlinearities <- function(graph, outputs, sources) {
  .Call(C_graph_bends, graph, outputs, sources)
}

# Bounds on each output, given those on the states: matrices with a row for each end.
graph_ranges <- function(graph, outputs, parameters, states) {
  .Call(C_graph_ranges, graph, outputs, parameters, states)
}

# The families whose tail probabilities the engine knows, in the order of their tags.
engine_tails <- function() {
  .Call(C_engine_tails)
}

# The nodes that some outputs need, with their `id`.
needed_nodes <- function(graph, outputs) {
  ids <- graph_ancestry(graph, outputs)
  nodes <- graph_nodes(graph, ids)
  c(list(id = ids), nodes)
}

# Noise is a standard normal or uniform number, which a method may choose in place of the engine.
is_noise_op <- function(op) op %in% c("normal", "uniform")

# A sampler draws a count or a gamma variable, and may use any amount of randomness.
is_sampler_op <- function(op) startsWith(op, "draw_")

is_random_op <- function(op) is_noise_op(op) | is_sampler_op(op)

is_random <- function(graph, ids) {
  graph_depends(graph, ids, integer(), or_random = TRUE)
}

depends_on <- function(graph, ids, sources) {
  graph_depends(graph, ids, sources, or_random = FALSE)
}

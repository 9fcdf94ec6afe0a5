# The graph's own operations, which src/bind/graph.cpp describes. A node is an integer.

graph_new <- function() .Call(C_graph_new)

graph_size <- function(graph) .Call(C_graph_size, graph)

graph_constants <- function(graph, values) .Call(C_graph_constants, graph, values)

graph_parameters <- function(graph, first, values) .Call(C_graph_parameters, graph, first, values)

graph_add <- function(graph, op, operands, tags) .Call(C_graph_add, graph, op, operands, tags)

graph_nodes <- function(graph, ids) .Call(C_graph_nodes, graph, ids)

graph_ancestry <- function(graph, ids) .Call(C_graph_ancestry, graph, ids)

graph_depends <- function(graph, ids, seeds, or_random) .Call(C_graph_depends, graph, ids, seeds, or_random)

graph_import <- function(graph, other, outputs, from, to) .Call(C_graph_import, graph, other, outputs, from, to)

graph_derivative <- function(graph, outputs, sources, rates) .Call(C_graph_derivative, graph, outputs, sources, rates)

graph_bends <- function(graph, outputs, seeds) .Call(C_graph_bends, graph, outputs, seeds)

graph_ranges <- function(graph, outputs, parameters, states) .Call(C_graph_ranges, graph, outputs, parameters, states)

engine_tails <- function() .Call(C_engine_tails)

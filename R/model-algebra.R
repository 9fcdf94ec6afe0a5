# Derives new stages from a compiled model's graphs: proposals, densities and the like.

# What is derived from a compiled model is kept with it, unless that is a callback model. `value` is then evaluated
# only once.
derived <- function(compiled, key, value) {
  if (is.null(compiled$cache)) {
    return(value)
  }
  if (is.null(compiled$cache[[key]])) assign(key, list(value), envir = compiled$cache)
  compiled$cache[[key]][[1L]]
}

new_algebra <- function(name) new_context(name, NULL, list(), list())

as_stage <- function(ctx, outputs, name = ctx$name) list(name = name, graph = ctx$graph, outputs = as.integer(outputs))

# The nodes that read `count` columns or step inputs, after the first few.
source_nodes <- function(ctx, op, count, after = 0L) {
  if (count > 0L) emit(ctx, op, tag = after + seq_len(count) - 1L) else integer()
}

# Variables to differentiate by and then replace. They read columns that no cloud has.
placeholders <- function(ctx, count) {
  ctx$placeholders <- (ctx$placeholders %||% (10L * as.integer(limits$states))) + count
  source_nodes(ctx, "state", count, ctx$placeholders - count)
}

# The nodes that some outputs need, with their `id`.
needed_nodes <- function(graph, outputs) {
  ids <- graph_ancestry(graph, outputs)
  c(list(id = ids), graph_nodes(graph, ids))
}

is_random_op <- function(op) op %in% c("normal", "uniform") | startsWith(op, "draw_")

# Copies a stage's outputs into `ctx`, reading these nodes in place of its states and step inputs.
import_stage <- function(ctx, stage, states = NULL, step_inputs = NULL) {
  nodes <- needed_nodes(stage$graph, stage$outputs)
  by_state <- nodes$op == "state" & !is.null(states)
  by_step_input <- nodes$op == "step_input" & !is.null(step_inputs)
  ctx$sites <- max(ctx$sites, nodes$tag[is_random_op(nodes$op)] + 1L)
  graph_import(
    ctx$graph, stage$graph, stage$outputs, c(nodes$id[by_state], nodes$id[by_step_input]),
    as.integer(c(states[nodes$tag[by_state] + 1L], step_inputs[nodes$tag[by_step_input] + 1L]))
  )
}

# The same values with the nodes `from` replaced.
substituted <- function(ctx, ids, from, to) {
  with_shape(graph_import(ctx$graph, ctx$graph, ids, as.integer(from), rep_len(as.integer(to), length(from))), ids)
}

# A row for each output and a column for each source.
jacobian <- function(ctx, outputs, sources) {
  slopes <- lapply(sources, function(source) graph_derivative(ctx$graph, outputs, source, constant(ctx, 1)))
  matrix(as.integer(unlist(slopes)), length(outputs), length(sources))
}

is_affine_in <- function(ctx, outputs, sources) length(graph_bends(ctx$graph, outputs, sources)) == 0L

# A matrix product that may have no terms.
times <- function(ctx, x, y) {
  if (length(x) == 0L || length(y) == 0L) matrix(ctx$zero, NROW(x), NCOL(y)) else rule_product(ctx, x, y)
}

total_of <- function(ctx, x) reduce_all(ctx, "add", c(ctx$zero, x))

# Replaces NaN and infinities, leaving literal zeros as they are.
finite_or <- function(ctx, x, otherwise = ctx$zero) {
  open <- x != ctx$zero
  if (any(open)) x[open] <- derive(ctx, quote(pick(is_missing(x - x), y, x)), x = x[open], y = otherwise)
  x
}

# The sites of innovations that can be steered, which leaves out those that only feed a sampler.
free_sites <- function(ctx, outputs) {
  nodes <- needed_nodes(ctx$graph, outputs)
  setdiff(nodes$id[nodes$op %in% c("normal", "uniform")], nodes$operands[, startsWith(nodes$op, "draw_")])
}

# Makes outputs smooth in some sites. Gives the new `outputs`, the standard normal placeholders `z`,
# and whether samplers were `replaced` by their means: all of them, or those that the sites reach.
smoothed <- function(ctx, outputs, sites, all_samplers = FALSE) {
  z <- stand_ins <- placeholders(ctx, length(sites))
  uniform <- graph_nodes(ctx$graph, sites)$op == "uniform"
  if (any(uniform)) stand_ins[uniform] <- emit(ctx, "pnorm", z[uniform])
  outputs <- substituted(ctx, outputs, sites, stand_ins)
  nodes <- needed_nodes(ctx$graph, outputs)
  samplers <- which(startsWith(nodes$op, "draw_") & (all_samplers | graph_depends(ctx$graph, nodes$id, z, FALSE)))
  # The latest goes first, which leaves the earlier ones' nodes as they are.
  for (i in rev(samplers)) {
    first <- nodes$operands[1L, i]
    mean <- switch(nodes$op[i],
      draw_log_gamma = emit(ctx, "log", first), draw_binomial = emit(ctx, "multiply", first, nodes$operands[2L, i]),
      first
    )
    outputs <- substituted(ctx, outputs, nodes$id[i], mean)
  }
  list(outputs = outputs, z = z, replaced = length(samplers) > 0L)
}

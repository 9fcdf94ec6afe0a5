# Tools for deriving new stages from a compiled model's graphs, such as proposals and densities: copying, substitution
# and derivatives. Values are vectors and matrices of nodes of `ctx$graph`, as in a translation.

# What is derived from a compiled model is kept with it, unless that is a callback model. `value` is then evaluated
# only once.
derived <- function(compiled, key, value) {
  cache <- compiled$cache
  if (is.null(cache)) {
    return(value)
  }
  if (!exists(key, envir = cache, inherits = FALSE)) {
    # To find that something is too large may take longer than a run.
    assign(key, tryCatch(value, reckon_error_limit = identity), envir = cache)
  }
  if (inherits(cache[[key]], "reckon_error_limit")) stop(cache[[key]])
  cache[[key]]
}

# A context with an empty graph and no model.
new_algebra <- function(name) {
  new_context(name, code = NULL, model = list(), params = list())
}

as_stage <- function(ctx, outputs, name = ctx$name) {
  list(
    name = name,
    graph = ctx$graph,
    outputs = as.integer(outputs)
  )
}

# The nodes that read `count` columns or step inputs, after the first few.
source_nodes <- function(ctx, op, count, after = 0L) {
  if (count == 0L) {
    return(integer())
  }
  emit(ctx, op, tag = after + seq_len(count) - 1L)
}

# Variables to differentiate by and then replace. They read columns far beyond any that particles have.
placeholders <- function(ctx, count) {
  first <- ctx$placeholders %||% (10L * as.integer(limits$states))
  ctx$placeholders <- first + count
  source_nodes(ctx, "state", count, after = first)
}

# Copies a stage's outputs into `ctx`, reading these nodes in place of its states and step inputs.
import_stage <- function(ctx, stage, states = NULL, step_inputs = NULL) {
  if (!is.null(stage$system)) {
    stop_reckon("method", sprintf("This does not apply: %s.", why_no_graph(list(stages = list(step = stage)))))
  }
  nodes <- needed_nodes(stage$graph, stage$outputs)
  op <- nodes$op
  positions <- nodes$tag + 1L
  is_state <- op == "state" & !is.null(states)
  is_step_input <- op == "step_input" & !is.null(step_inputs)
  from <- c(nodes$id[is_state], nodes$id[is_step_input])
  to <- c(
    states[positions[is_state]],
    step_inputs[positions[is_step_input]]
  )
  # Later draws must not share a site with the stage's.
  sites <- positions[is_random_op(op)]
  ctx$sites <- max(ctx$sites, sites)
  graph_import(ctx$graph, stage$graph, stage$outputs, from, as.integer(to))
}

# The same values with the nodes `from` replaced.
substituted <- function(ctx, ids, from, to) {
  graph <- ctx$graph
  from <- as.integer(from)
  to <- rep_len(as.integer(to), length(from))
  copies <- graph_import(graph, graph, ids, from, to)
  with_shape(copies, ids)
}

# A row for each output and a column for each source.
jacobian <- function(ctx, outputs, sources) {
  columns <- lapply(sources, function(source) {
    graph_derivative(ctx$graph, outputs, source, constant(ctx, 1))
  })
  matrix(
    as.integer(unlist(columns)),
    nrow = length(outputs),
    ncol = length(sources)
  )
}

is_affine_in <- function(ctx, outputs, sources) {
  nonlinear <- graph_nonlinearities(ctx$graph, outputs, sources)
  length(nonlinear) == 0L
}

# A matrix product that may have no terms.
times <- function(ctx, x, y) {
  if (length(x) == 0L || length(y) == 0L) {
    return(matrix(ctx$zero, NROW(x), NCOL(y)))
  }
  rule_product(ctx, x, y)
}

# A sum that may have no terms.
total_of <- function(ctx, x) {
  reduce_all(ctx, "add", c(ctx$zero, x))
}

ones <- function(ctx, count) constant(ctx, rep(1, count))

# Replaces NaN and infinities, leaving literal zeros as they are.
finite_or <- function(ctx, x, otherwise = ctx$zero) {
  nonzero <- x != ctx$zero
  if (any(nonzero)) {
    x[nonzero] <- derive(
      ctx,
      quote(pick(is_missing(x - x), otherwise, x)),
      x = x[nonzero],
      otherwise = otherwise
    )
  }
  x
}

# The nodes of noise that a method may steer, which leaves out the noise that feeds a sampler.
free_sites <- function(ctx, outputs) {
  nodes <- needed_nodes(ctx$graph, outputs)
  noise <- nodes$id[is_noise_op(nodes$op)]
  sampler_operands <- nodes$operands[, is_sampler_op(nodes$op)]
  setdiff(noise, sampler_operands)
}

# Makes outputs smooth in some nodes of noise. Gives the new `outputs`, the standard normal placeholders `z` that
# stand for that noise, and whether samplers were `replaced` by their means: all of them, or those that it reaches.
smoothed <- function(ctx, outputs, sites, all_samplers = FALSE) {
  graph <- ctx$graph
  z <- placeholders(ctx, length(sites))
  stand_ins <- z
  is_uniform <- graph_nodes(graph, sites)$op == "uniform"
  if (any(is_uniform)) {
    stand_ins[is_uniform] <- emit(ctx, "pnorm", z[is_uniform])
  }
  outputs <- substituted(ctx, outputs, sites, stand_ins)
  nodes <- needed_nodes(graph, outputs)
  is_reached <- all_samplers | depends_on(graph, nodes$id, z)
  samplers <- nodes$id[is_sampler_op(nodes$op) & is_reached]
  # The latest goes first, which leaves the earlier ones' nodes as they are.
  for (sampler in rev(samplers)) {
    mean <- sampler_mean(ctx, sampler)
    outputs <- substituted(ctx, outputs, sampler, mean)
  }
  list(
    outputs = outputs,
    z = z,
    replaced = length(samplers) > 0L
  )
}

# For the logarithm of a gamma variable, this is the logarithm of its mean.
sampler_mean <- function(ctx, sampler) {
  node <- graph_nodes(ctx$graph, sampler)
  operands <- node$operands
  switch(node$op,
    draw_log_gamma = emit(ctx, "log", operands[1L]),
    draw_binomial = emit(ctx, "multiply", operands[1L], operands[2L]),
    operands[1L]
  )
}

# What the graphs say about a model: which states are angles, categories or static, what its stages draw, and whether
# it is linear and Gaussian. `init` and `step` are contexts, whose outputs are `started` and `moved`.

# The nodes that a value may be, looking through branches.
alternatives <- function(ctx, ids) {
  found <- integer()
  while (length(ids) > 0L) {
    nodes <- graph_nodes(ctx$graph, ids)
    is_branch <- nodes$op == "select"
    found <- c(found, ids[!is_branch])
    sides <- nodes$operands[2:3, is_branch]
    ids <- unique(c(sides))
  }
  unique(found)
}

# A column is an angle if either block leaves a wrapped draw in it. It is categorical if it can hold nothing but such
# draws and their levels.
column_kinds <- function(init, step, started, moved, roles) {
  angle <- logical(length(roles))
  levels <- integer(length(roles))
  marked <- c(init$angles, step$angles, init$levels, step$levels)
  if (length(marked) == 0L) {
    return(list(angle = angle, levels = levels))
  }
  for (i in which(roles %in% c("state", "step report"))) {
    first <- if (roles[i] == "state") alternatives(init, started[i])
    unchanged <- read_columns(step, i)
    later <- setdiff(alternatives(step, moved[i]), unchanged)
    angle[i] <- any(first %in% init$angles, later %in% step$angles)
    levels[i] <- category_count(list(init, step), list(first, later))
  }
  list(angle = angle, levels = levels)
}

# The most levels of any categorical draw among the nodes of each context; 0 if another node is not one of those levels.
category_count <- function(contexts, nodes) {
  count <- 0L
  others <- numeric()
  for (k in seq_along(contexts)) {
    ctx <- contexts[[k]]
    ids <- as.integer(nodes[[k]])
    keys <- as.character(ids)
    is_drawn <- keys %in% names(ctx$levels)
    count <- max(count, ctx$levels[keys[is_drawn]])
    numbers <- literal_numbers(ctx, ids[!is_drawn])
    others <- c(others, numbers %||% NA)
  }
  if (all(others %in% seq_len(count))) count else 0L
}

# The columns that start at random and are never reached by fresh noise.
static_columns <- function(init, step, started, moved) {
  starts_at_random <- is_random(init$graph, started)
  is_noisy <- logical(length(moved))
  repeat {
    static <- which(starts_at_random & !is_noisy)
    if (length(static) == 0L) {
      return(static)
    }
    sources <- integer()
    if (any(is_noisy)) {
      sources <- read_columns(step, which(is_noisy))
    }
    is_reached <- graph_depends(step$graph, moved, sources, or_random = TRUE)
    if (identical(is_reached, is_noisy)) {
      return(static)
    }
    is_noisy <- is_reached
  }
}

# A parameter of 0 may switch a state's noise off. The model is then as static as if its text had none.
with_silenced_states <- function(compiled, params) {
  zeros <- which(parameter_vector(params) == 0)
  if (length(zeros) == 0L || is.null(compiled$contexts)) {
    return(compiled)
  }
  compiled$static_states <- derived(compiled, paste("static", rlang::hash(zeros)), {
    step <- compiled$contexts$step
    moved <- compiled$stages$step$outputs
    moved <- substituted(step, moved, vanishing_nodes(step$graph, moved, zeros), step$zero)
    static_columns(compiled$contexts$init, step, compiled$stages$init$outputs, moved)
  })
  compiled$has_static_states <- length(compiled$static_states) > 0L
  compiled
}

# The nodes that are 0 when the parameters at these positions are.
vanishing_nodes <- function(graph, outputs, zeros) {
  nodes <- needed_nodes(graph, outputs)
  vanishes <- nodes$op == "parameter" & (nodes$tag + 1L) %in% zeros
  repeat {
    known <- nodes$id[vanishes]
    is_first_zero <- nodes$operands[1L, ] %in% known
    is_second_zero <- nodes$operands[2L, ] %in% known
    follows <- (is_first_zero & nodes$op %in% c("multiply", "divide", "sqrt")) |
      (is_second_zero & nodes$op %in% c("multiply", "require"))
    if (!any(follows & !vanishes)) {
      return(known)
    }
    vanishes <- vanishes | follows
  }
}

# What a stage draws: how many normal and uniform numbers (`count`), whether it has `samplers` that need more
# than those, and whether it inverts `tails`.
stage_noise <- function(stage) {
  if (!is.null(stage$system)) {
    return(stage$noise)
  }
  ops <- needed_nodes(stage$graph, stage$outputs)$op
  list(
    count = sum(is_noise_op(ops)),
    samplers = any(is_sampler_op(ops)),
    tails = "quantile_between" %in% ops
  )
}

# Whether the Kalman filter gives the exact likelihood.
is_linear_gaussian <- function(compiled) {
  columns <- compiled$columns
  observed <- compiled$observed
  has_angles <- any(columns$angle, observed$angle)
  if (is.null(compiled$contexts) || !all(observed$drawable) || has_angles) {
    return(FALSE)
  }
  stages <- compiled$stages
  is_state <- columns$role[seq_len(compiled$carried)] != "step report"
  forecast <- stages$forecast
  is_affine_normal(stages$init, stages$init$outputs[is_state]) &&
    is_affine_normal(stages$step, stages$step$outputs[is_state]) &&
    is_affine_normal(forecast, forecast_draws(forecast$outputs))
}

# Whether some outputs of a stage are affine in the states and normal noise, and draw nothing else.
is_affine_normal <- function(stage, outputs) {
  nodes <- needed_nodes(stage$graph, outputs)
  ops <- nodes$op
  sources <- nodes$id[ops %in% c("state", "normal")]
  all(ops[is_random_op(ops)] == "normal") &&
    is_affine_in(stage, outputs, sources)
}

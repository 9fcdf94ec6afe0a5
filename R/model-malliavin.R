# A scalar model whose paths carry their Malliavin weight H, for which E f'(X) = E f(X) H.
#
# Shift all the noise z[k] by e u[k], with u[k] the sign of its effect. If D and D2 are the first two derivatives of X
# in e, and S is sum(u z), integration by parts gives H = S / D + D2 / D^2. This is exact for the Euler scheme. A `step`
# may fold its state over, and D could then pass through zero, so there only the last step's noise is shifted.

# X, D, D2, S and H.
malliavin_columns <- c("x", "slope", "curvature", "noise_sum", "weight")

why_no_malliavin <- function(compiled) {
  step <- compiled$stages$step
  columns <- compiled$columns
  if (is.null(step$graph)) {
    return(why_no_graph(compiled))
  }
  if (sum(columns$role %in% c("state", "lag")) != 1L) {
    return("it needs a model with one state and no lags")
  }
  ops <- needed_nodes(step$graph, step$outputs[1L])$op
  random_ops <- ops[is_random_op(ops)]
  if (!setequal(random_ops, "normal")) {
    "the state must be driven by normal noise alone"
  } else if (columns$angle[1L]) {
    "the state is an angle"
  }
}

# The stage that moves `malliavin_columns`. If the model `flows`, the shifts add up over its steps.
malliavin_step <- function(compiled, flows) {
  derived(compiled, "malliavin", weighted_step(compiled, flows))
}

weighted_step <- function(compiled, flows) {
  ctx <- new_algebra("step with its weight")
  columns <- source_nodes(ctx, "state", length(malliavin_columns))
  names(columns) <- malliavin_columns
  before <- if (flows) columns else replace(columns, TRUE, ctx$zero)
  x <- import_stage(ctx, compiled$stages$step)[1L]
  z <- free_sites(ctx, x)
  effects <- c(jacobian(ctx, x, z))
  effects <- substituted(ctx, effects, z, ctx$zero)
  shifts <- emit(ctx, "sign", effects)
  slope <- graph_derivative(
    ctx$graph,
    x,
    sources = c(columns["x"], z),
    rates = c(before["slope"], shifts)
  )
  curvature <- graph_derivative(
    ctx$graph,
    slope,
    sources = c(columns[c("x", "slope")], z),
    rates = c(before[c("slope", "curvature")], shifts)
  )
  noise_sum <- derive(
    ctx,
    quote(before + sum(shifts * z)),
    before = before[["noise_sum"]],
    shifts = shifts,
    z = z
  )
  weight <- derive(
    ctx,
    quote((noise_sum + curvature / slope) / slope),
    noise_sum = noise_sum,
    curvature = curvature,
    slope = slope
  )
  # A path that noise has not yet reached has no weight, and NaN would stop it.
  weight <- finite_or(ctx, weight, constant(ctx, Inf))
  as_stage(ctx, c(x, slope, curvature, noise_sum, weight))
}

# A compiled model that starts at `from`, takes this `step` and observes nothing.
paths_model <- function(compiled, step, from) {
  # A callback's stage has a count of outputs in place of nodes.
  is_callback <- is.null(step$graph)
  size <- if (is_callback) step$outputs else length(step$outputs)
  compiled$columns <- list(
    label = as.character(seq_len(size)),
    role = rep("state", size),
    angle = logical(size),
    levels = integer(size)
  )
  compiled$observed <- lapply(compiled$observed, `[`, 0L)
  compiled$carried <- size
  compiled$rewritten <- integer()
  compiled[c("lagged", "waits")] <- list(NULL)
  ctx <- new_algebra("init")
  start <- constant(ctx, c(from, numeric(size - 1L)))
  compiled$stages <- list(
    init = as_stage(ctx, start),
    step = step,
    draw = as_stage(ctx, integer())
  )
  compiled
}

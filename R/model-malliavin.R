# A scalar model whose paths carry their Malliavin weight H, for which E f'(X) = E f(X) H.
#
# Shift every innovation z[k] by e u[k], with u[k] the sign of its effect. If D and D2 are the first
# two derivatives of X in e, and S is sum(u z), integration by parts gives H = S / D + D2 / D^2. This is
# exact for the Euler scheme. A `step` may fold its state over, and D could then pass through zero,
# so there only the last step's innovations are shifted.

malliavin_columns <- c("x", "slope", "bend", "sum", "weight")

why_no_malliavin <- function(compiled) {
  step <- compiled$stages$step
  if (is.null(step$graph)) {
    return("it needs the model's text")
  }
  if (sum(compiled$columns$role %in% c("state", "lag")) != 1L) {
    return("it needs a model with one state and no lags")
  }
  ops <- needed_nodes(step$graph, step$outputs[1L])$op
  if (!"normal" %in% ops || any(is_random_op(ops) & ops != "normal")) {
    "the state must be driven by normal noise alone"
  } else if (compiled$columns$angle[1L]) {
    "the state is an angle"
  }
}

malliavin_step <- function(compiled, flows) {
  derived(compiled, "malliavin", {
    ctx <- new_algebra("step with its weight")
    columns <- stats::setNames(source_nodes(ctx, "state", 5L), malliavin_columns)
    moved <- import_stage(ctx, compiled$stages$step)[1L]
    z <- free_sites(ctx, moved)
    shifts <- emit(ctx, "sign", substituted(ctx, c(jacobian(ctx, moved, z)), z, ctx$zero))
    held <- if (flows) columns[2:4] else rep(ctx$zero, 3L)
    slope <- graph_derivative(ctx$graph, moved, c(columns[1L], z), c(held[1L], shifts))
    bend <- graph_derivative(ctx$graph, slope, c(columns[1:2], z), c(held[1:2], shifts))
    sum <- derive(ctx, quote(before + sum(shifts * z)), before = held[[3L]], shifts = shifts, z = z)
    # A path that noise has not yet reached has no weight, and NaN would stop it.
    weight <- derive(ctx, quote((total + bend / slope) / slope), total = sum, bend = bend, slope = slope)
    as_stage(ctx, c(moved, slope, bend, sum, finite_or(ctx, weight, constant(ctx, Inf))))
  })
}

# A compiled model that starts at `from`, takes this `step` and observes nothing.
paths_model <- function(compiled, step, from) {
  ctx <- new_algebra("init")
  size <- if (is.null(step$graph)) step$outputs else length(step$outputs)
  compiled$columns <- list(
    label = as.character(seq_len(size)), role = rep("state", size), angle = logical(size), levels = integer(size)
  )
  compiled$observed <- lapply(compiled$observed, `[`, 0L)
  compiled[c("carried", "rewritten", "lagged", "waits")] <- list(size, integer(), NULL, NULL)
  compiled$stages <- list(
    init = as_stage(ctx, constant(ctx, c(from, numeric(size - 1L)))), step = step, draw = as_stage(ctx, integer())
  )
  compiled
}

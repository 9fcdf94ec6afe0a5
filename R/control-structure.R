# What the graphs say about a control problem: when the inputs take effect, and whether derivatives can guide them.

# Where some keys of step inputs hold the chosen inputs: a column for each, with its `position`, `input` and `lag`,
# all counted from 0.
input_slots <- function(keys, controls) {
  keys <- as.character(keys)
  pattern <- "^(input|prev([0-9]+)):"
  inputs <- match(sub(pattern, "", keys), controls)
  positions <- which(grepl(pattern, keys) & !is.na(inputs))
  lags <- sub(paste0(pattern, ".*"), "0\\2", keys[positions])
  rbind(position = positions - 1L, input = inputs[positions] - 1L, lag = as.integer(lags))
}

# Whether every row is like every other, but for its data and chosen inputs.
is_stationary <- function(compiled, controls) {
  keys <- unlist(compiled$step_inputs[c("step", "observe")], use.names = FALSE)
  is_chosen <- seq_along(keys) %in% (input_slots(keys, controls)["position", ] + 1L)
  # A chosen input is held over its row, so it has no slope.
  is_fixed <- keys %in% c("dt", input_key("slope", controls))
  all(is_chosen | is_fixed | startsWith(as.character(keys), "data:"))
}

# `planning` has a stage of costs. The result has
#   depth        the rows of chosen inputs that the plant or its costs read
#   delays       a function of the steps in a row; see `effect_delays()`
#   probes       whether the inputs can change how much a reading tells
#   nominal      the stages of the plant with no noise, unless it is opaque
#   is_smooth    whether the derivatives of those show all that an input does
control_structure <- function(planning, controls) {
  compiled <- planning$compiled
  keys <- compiled$step_inputs
  slots <- lapply(keys[c("step", "observe")], input_slots, controls)
  depth <- max(1L, slots$step["lag", ], slots$observe["lag", ] + 1L)
  if (is.null(compiled$stages$step$graph) || length(compiled$lagged) > 0L) {
    margins <- length(planning$loss$outputs) - 2L
    delays <- function(steps) list(loss = 0L, constraints = integer(margins))
    return(list(depth = depth, delays = delays, probes = TRUE, is_smooth = FALSE))
  }
  step <- open_step(compiled, compiled$stages$step, slots$step)
  row <- open_row(planning, slots$observe, length(controls), depth)
  first_steps <- first_affected_steps(step, slots$step)
  affected <- which(is.finite(first_steps))
  readings_change <- any(depends_on(row$graph, row$readings, row$inputs))
  list(
    depth = depth,
    delays = function(steps) effect_delays(row, first_steps, steps),
    probes = readings_change && !is_affine_in(row, row$readings, c(row$states, row$inputs, own_noise(row))),
    nominal = nominal_stages(planning, step, row, slots$step, depth),
    is_smooth = is_smooth_step(step, c(step$states[affected], step$inputs)) &&
      is_smooth_cost(row, c(row$states[affected], row$inputs))
  )
}

# The step in a graph of its own, whose chosen `inputs` are columns after the `states`.
open_step <- function(compiled, stage, slots) {
  ctx <- new_algebra("step")
  ctx$states <- source_nodes(ctx, "state", compiled$carried)
  ctx$inputs <- source_nodes(ctx, "state", ncol(slots), after = compiled$carried)
  shared <- source_nodes(ctx, "step_input", length(compiled$step_inputs$step))
  shared[slots["position", ] + 1L] <- ctx$inputs
  ctx$outputs <- import_stage(ctx, stage, step_inputs = shared)
  ctx
}

# The same for a row's `readings` and costs. Its `inputs` are those of each lag in turn, and `lags` says which.
open_row <- function(planning, slots, count, depth) {
  compiled <- planning$compiled
  keys <- as.character(compiled$step_inputs$observe)
  ctx <- new_algebra("loss")
  ctx$states <- source_nodes(ctx, "state", compiled$carried)
  ctx$inputs <- source_nodes(ctx, "state", count * depth, after = compiled$carried)
  ctx$lags <- rep(seq_len(depth) - 1L, each = count)
  shared <- source_nodes(ctx, "step_input", length(keys))
  shared[slots["position", ] + 1L] <- ctx$inputs[slots["lag", ] * count + slots["input", ] + 1L]
  shared[startsWith(keys, "data:")] <- constant(ctx, NaN)
  columns <- ctx$states
  columns[planning$request$model$written + 1L] <- import_stage(ctx, compiled$stages$draw, step_inputs = shared)
  ctx$readings <- columns[planning$columns$role == "observed"]
  ctx$outputs <- import_stage(ctx, planning$loss, columns, shared)
  ctx
}

own_noise <- function(ctx) {
  nodes <- needed_nodes(ctx$graph, c(ctx$outputs, ctx$readings))
  nodes$id[is_noise_op(nodes$op)]
}

# For each carried column, the first step whose result an input changes; Inf if none does.
first_affected_steps <- function(step, slots) {
  first_steps <- rep(Inf, length(step$states))
  lags <- slots["lag", ]
  count <- 0L
  repeat {
    count <- count + 1L
    sources <- c(step$states[first_steps < count], step$inputs[lags < count])
    is_new <- depends_on(step$graph, step$outputs, sources) & first_steps == Inf
    first_steps[is_new] <- count
    if (!any(is_new) && all(lags < count)) {
      return(first_steps)
    }
  }
}

# The rows that pass before an input reaches the `loss` by way of the states, NA if it never does; and before it
# reaches each of the `constraints` in any way.
effect_delays <- function(row, first_steps, steps) {
  state_delays <- ceiling(first_steps / max(steps, 1L)) - 1
  first_reached <- function(outputs, sources, delays) {
    found <- rep(NA_integer_, length(outputs))
    for (delay in sort(unique(delays[is.finite(delays)]), decreasing = TRUE)) {
      found[depends_on(row$graph, outputs, sources[delays == delay])] <- as.integer(delay)
    }
    found
  }
  losses <- first_reached(row$outputs[1:2], row$states, state_delays)
  margins <- first_reached(row$outputs[-(1:2)], c(row$states, row$inputs), c(state_delays, row$lags))
  list(
    loss = if (is.na(losses[1L])) losses[2L] else losses[1L],
    constraints = replace(margins, is.na(margins), 0L)
  )
}

nominal_stages <- function(planning, step, row, slots, depth) {
  is_linear_quadratic <- is_affine_with_noise(step, step$outputs) && is_quadratic_cost(row)
  list(
    step = noiseless_stage(with_central_draws(planning, step, slots)),
    costs = noiseless_stage(row),
    depth = depth,
    is_linear_quadratic = is_linear_quadratic
  )
}

# A skewed draw from a uniform number has its median at no noise, where its normal stand-in has the mean.
with_central_draws <- function(planning, step, slots) {
  if (!"uniform" %in% needed_nodes(step$graph, step$outputs)$op) {
    return(step)
  }
  stand_in <- tryCatch(compile_model(planning$model, planning$params, "step"), reckon_error = function(error) NULL)
  if (is.null(stand_in)) step else open_step(planning$compiled, stand_in$stages$step, slots)
}

noiseless_stage <- function(ctx) {
  smooth <- smoothed(ctx, ctx$outputs, own_noise(ctx), all_samplers = TRUE)
  as_stage(ctx, substituted(ctx, smooth$outputs, smooth$z, ctx$zero))
}

is_affine_with_noise <- function(ctx, outputs) {
  nodes <- needed_nodes(ctx$graph, outputs)
  is_normal <- nodes$op == "normal"
  has_other_draws <- any(is_random_op(nodes$op) & !is_normal)
  !has_other_draws && is_affine_in(ctx, outputs, c(ctx$states, ctx$inputs, nodes$id[is_normal]))
}

# The losses are quadratic if their derivative along a direction of no symmetry is affine.
is_quadratic_cost <- function(row) {
  losses <- row$outputs[1:2]
  ops <- needed_nodes(row$graph, losses)$op
  if (any(is_sampler_op(ops)) || !is_smooth_cost(row, c(row$states, row$inputs), allow_hinges = FALSE)) {
    return(FALSE)
  }
  sources <- c(row$states, row$inputs, own_noise(row))
  rates <- constant(row, sqrt(seq_along(sources) + 1))
  slopes <- graph_derivative(row$graph, losses, sources, rates)
  is_affine_with_noise(row, c(slopes, row$outputs[-(1:2)]))
}

# Operations whose derivative is 0 wherever it exists, and those with a corner.
flat_ops <- c("less", "less_equal", "equal", "floor", "round", "sign")
corner_ops <- c("abs", "min", "max")

# The nodes between `sources` and the values of `outputs`, leaving out what only tests a condition of `skipped` ops.
value_path <- function(ctx, outputs, sources, skipped) {
  nodes <- needed_nodes(ctx$graph, outputs)
  operands <- nodes$operands
  operands[1L, nodes$op %in% skipped] <- NA
  positions <- matrix(match(operands, nodes$id), nrow(operands))
  is_used <- nodes$id %in% outputs
  for (i in rev(seq_along(is_used))) {
    if (is_used[i]) is_used[stats::na.omit(positions[, i])] <- TRUE
  }
  kept <- is_used & depends_on(ctx$graph, nodes$id, sources)
  list(id = nodes$id[kept], op = nodes$op[kept], operands = operands[, kept, drop = FALSE])
}

# A step may saturate, stick and switch between smooth branches, but not between constants.
is_smooth_step <- function(step, sources) {
  path <- value_path(step, step$outputs, sources, c("require", "select"))
  branches <- path$operands[2:3, path$op == "select", drop = FALSE]
  varying_branches <- colSums(matrix(branches %in% path$id, 2L))
  !any(path$op %in% setdiff(flat_ops, "sign")) && all(varying_branches > 0)
}

# A loss may have a corner only under a power, as in `pmax(x, 0)^2`, which is a hinge. A margin may have any.
is_smooth_cost <- function(row, sources, allow_hinges = TRUE) {
  margins <- value_path(row, row$outputs[-(1:2)], sources, "require")
  path <- value_path(row, row$outputs[1:2], sources, "require")
  is_square <- path$op == "multiply" & path$operands[1L, ] == path$operands[2L, ]
  is_power <- allow_hinges & (is_square | path$op == "power")
  plain_uses <- c(row$outputs[1:2], path$operands[, !is_power])
  has_bare_corner <- any(path$id[path$op %in% corner_ops] %in% plain_uses)
  !has_bare_corner && !any(c(path$op, margins$op) %in% flat_ops)
}

# The values that differ in effect, for a bounded input that the plant and its costs only read rounded; else NULL.
rounded_levels <- function(planning, input, bounds) {
  stages <- list(step = planning$compiled$stages$step, observe = planning$compiled$stages$draw, observe = planning$loss)
  if (!all(is.finite(bounds)) || is.null(stages$step$graph)) {
    return(NULL)
  }
  readers <- unlist(Map(stages, names(stages), f = function(stage, block) {
    slots <- input_slots(planning$compiled$step_inputs[[block]], input)
    nodes <- needed_nodes(stage$graph, stage$outputs)
    reads <- nodes$id[nodes$op == "step_input" & nodes$tag %in% slots["position", ]]
    is_reader <- colSums(matrix(nodes$operands %in% reads, nrow(nodes$operands))) > 0
    c(nodes$op[is_reader], if (any(reads %in% stage$outputs)) "copy")
  }))
  rounding <- unique(readers)
  if (length(rounding) != 1L || !rounding %in% c("round", "floor") || diff(bounds) > most_actions) {
    return(NULL)
  }
  ends <- match.fun(rounding)(bounds)
  pmin(pmax(seq(ends[1L], ends[2L]), bounds[1L]), bounds[2L])
}

# The carried columns that the step reads, which are all that a later row depends on.
read_state_columns <- function(compiled) {
  step <- compiled$stages$step
  nodes <- needed_nodes(step$graph, step$outputs)
  sort(nodes$tag[nodes$op == "state"])
}

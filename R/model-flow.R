# Translates `flow` into a step. A pass runs the block's lines once, from some values of the states, and gives
#   increments  a node for each state column
#   jumps       the table of events (see R/model-jumps.R)
#   draws       each `value` that it drew, with a function that gives its `mean`
#   scope       all that it set
#
# The first pass is at the step's start, and is all that Euler's method needs. The other solvers make a second, on
# placeholders, which gives them a system of equations (see R/model-solver.R).

# The `solver` and the kind of `jumps` that a model's settings come to.
flow_scheme <- function(model, gaussian = FALSE) {
  has_dt <- is.finite(model$dt)
  solver <- model$solver %||% if (has_dt) "euler" else "adaptive"
  jumps <- "none"
  if (has_jump_lines(model)) {
    jumps <- model$jumps %||% if (has_dt) "leap" else "exact"
  }
  if (jumps == "exact") solver <- "adaptive"
  if (gaussian) {
    jumps <- switch(jumps, exact = "linear noise", leap = "diffusion", jumps)
  }
  list(solver = solver, jumps = jumps)
}

has_jump_lines <- function(model) {
  is.null(model$functions$jump) && is_called("jump", model$blocks$flow)
}

# Leaves the states after the step in `ctx$moved`, and for an adaptive solver its equations in `ctx$system`.
run_flow <- function(ctx) {
  ctx$scheme <- flow_scheme(ctx$model, ctx$gaussian)
  if ("impulse" %in% all.names(ctx$code)) {
    ctx$entry <- after_impulses(ctx)
  }
  first <- flow_pass(ctx, ctx$entry)
  ctx$first_pass <- first
  ctx$scope <- first$scope
  check_jump_rates(ctx, first)
  moved <- if (ctx$scheme$solver == "euler") euler_step(ctx, first) else solver_step(ctx, first)
  if (ctx$scheme$jumps == "leap") {
    moved <- with_leaps(ctx, moved, first$jumps)
  }
  ctx$moved <- moved
}

state_nodes_of <- function(states) as.integer(unlist(states, use.names = FALSE))

# Some nodes, one for each state column, as a list in the states' shapes.
as_states <- function(ctx, nodes) {
  lapply(ctx$layout$states, function(columns) with_shape(nodes[c(columns)], columns))
}

# The name of the state that each column belongs to.
column_owners <- function(ctx) {
  states <- ctx$layout$states
  rep(names(states), lengths(states))
}

flow_pass <- function(ctx, states) {
  scope <- list2env(states, parent = emptyenv())
  zeros <- lapply(ctx$layout$states, replace, TRUE, ctx$zero)
  names(zeros) <- increment_key(names(zeros))
  list2env(zeros, scope)
  ctx$scope <- scope
  ctx$flow_draws <- list()
  ctx$jump_lines <- list()
  translate(ctx$code, scope, ctx)
  check_has_effect(ctx$code, ctx)
  ctx$statement <- NULL
  list(
    increments = state_nodes_of(lapply(names(states), increment_of, ctx)),
    jumps = jump_table(ctx, scope),
    draws = ctx$flow_draws,
    scope = scope
  )
}

# A further pass, which draws from the same sites as the first and leaves no trace in the context. `settings` are
# fields of the context while it runs.
side_pass <- function(ctx, states, ...) {
  settings <- list(...)
  fresh <- list(
    entry = states,
    sites = 0L,
    passes = 0,
    wiener = NULL,
    globals = new.env(parent = emptyenv())
  )
  fields <- c(names(fresh), names(settings), "scope", "draws", "angles", "levels")
  saved <- mget(fields, ctx, ifnotfound = list(NULL))
  on.exit(list2env(saved, ctx))
  list2env(c(fresh, settings), ctx)
  flow_pass(ctx, states)
}

# One number may stand for the increment of a whole state.
increment_of <- function(name, ctx) {
  value <- final_value(ctx, increment_key(name))
  size <- length(ctx$layout$states[[name]])
  if (length(value) != 1L) check_state_size(ctx, name, value, size)
  rep_len(value, size)
}

note_flow_draw <- function(ctx, value, mean) {
  force(mean)
  ctx$flow_draws[[length(ctx$flow_draws) + 1L]] <- list(value = as.vector(value), mean = mean)
}

# The mean of a distribution; NULL where it has no formula.
distribution_mean <- function(distribution, name) {
  formula <- scalar_distributions[[name]]$moments$mean
  if (!is.null(formula)) {
    return(distribution$formula(formula))
  }
  if (name %in% c("normal", "mvnormal")) distribution$args$mean %||% distribution[["mean"]]
}

# Some nodes with the draws of a pass replaced by their means. The latest goes first, as its mean may read the others.
centred <- function(ctx, ids, pass) {
  for (draw in rev(pass$draws)) {
    mean <- draw$mean()
    is_drawn <- is_random(ctx$graph, draw$value)
    if (!is.null(mean) && any(is_drawn)) {
      mean <- rep_len(mean, length(is_drawn))
      ids <- substituted(ctx, ids, draw$value[is_drawn], mean[is_drawn])
    }
  }
  ids
}

euler_step <- function(ctx, pass) {
  increments <- pass$increments
  if (ctx$scheme$jumps == "mean") {
    increments <- with_mean_jumps(ctx, increments, pass)
  }
  moved <- emit(ctx, "add", state_nodes_of(ctx$entry), increments)
  if (ctx$scheme$jumps == "diffusion") {
    moved <- with_diffusion(ctx, moved, pass$jumps, keeps_counts = !ctx$gaussian)
  }
  moved
}

# The increments that a pass would give on average.
mean_increments <- function(ctx, pass) {
  increments <- pass$increments
  if (ctx$scheme$jumps %in% c("mean", "diffusion", "linear noise")) {
    increments <- with_mean_jumps(ctx, increments, pass)
  }
  centred(ctx, increments, pass)
}

# The power of `dt` that each node is proportional to: Inf for a zero, and NA where there is none.
powers_of_dt <- function(ctx, ids) {
  dt <- if ("dt" %in% ctx$step_inputs) step_input(ctx, "dt")
  nodes <- needed_nodes(ctx$graph, ids)
  powers <- numeric(length(nodes$id))
  powers[nodes$id %in% dt] <- 1
  powers[nodes$id == ctx$zero] <- Inf
  operands <- matrix(match(nodes$operands, nodes$id), nrow(nodes$operands))
  is_reached <- depends_on(ctx$graph, nodes$id, c(dt, ctx$zero))
  for (i in which(is_reached & !is.na(operands[1L, ]))) {
    own <- operands[, i]
    powers[i] <- power_of_operation(nodes$op[i], powers[own[!is.na(own)]])
  }
  powers[match(ids, nodes$id)]
}

power_of_operation <- function(op, powers) {
  shared <- function(powers) {
    finite <- unique(powers[!powers %in% Inf])
    if (length(finite) > 1L) NA else min(finite, Inf)
  }
  is_free <- powers %in% c(0, Inf)
  switch(op,
    multiply = ,
    chain = if (Inf %in% powers) Inf else sum(powers),
    divide = if (powers[2L] %in% Inf) NA else powers[1L] - powers[2L],
    sqrt = powers / 2,
    require = powers[2L],
    select = if (is_free[1L]) shared(powers[-1L]) else NA,
    add = ,
    subtract = ,
    negate = ,
    copy = ,
    abs = ,
    min = ,
    max = shared(powers),
    if (all(is_free)) 0 else NA
  )
}

# Whether each of some mean increments is a rate times `dt`.
is_rate_times_dt <- function(ctx, increments) {
  powers_of_dt(ctx, increments) %in% c(1, Inf) & !is_random(ctx$graph, increments)
}

# Stops at the last line that moved the state in this column.
stop_at_column <- function(ctx, column, ..., kind = "model") {
  ctx$statement <- ctx$movers[[column_owners(ctx)[column]]]
  on.exit(ctx$statement <- NULL)
  stop_model(ctx, ..., kind = kind)
}

# Impulses ------------------------------------------------------------------------------------------------------------

# An impulse is added before the step, so within the step it counts as 0.
translate_impulse <- function(expr, scope, ctx) {
  if (ctx$name != "flow") {
    stop_model(ctx, "`impulse()` belongs in an increment of `flow`.")
  }
  code <- match_arguments(expr, list(x = needed), ctx)$x
  name <- intersect(all.vars(code), ctx$input_names)
  if (length(name) != 1L) {
    stop_model(ctx, "`impulse()` must read just one input, whose values give its times. Multiply by others outside it.")
  }
  given <- step_input(ctx, input_key("impulse", input_labels(name, ctx)))
  inner <- new.env(parent = scope)
  inner[[name]] <- derive(ctx, quote(pick(is_missing(x), 0, x)), x = given)
  amount <- value_of(code, inner, ctx)
  if (is.null(ctx$impulses)) {
    return(replace(amount, TRUE, ctx$zero))
  }
  marks <- placeholders(ctx, length(amount))
  amounts <- derive(ctx, quote(pick(all(is_missing(given)), 0, amount)), given = given, amount = as.vector(amount))
  ctx$impulses$marks <- c(ctx$impulses$marks, marks)
  ctx$impulses$amounts <- c(ctx$impulses$amounts, amounts)
  with_shape(marks, amount)
}

after_impulses <- function(ctx) {
  impulses <- new.env(parent = emptyenv())
  pass <- side_pass(ctx, ctx$entry, impulses = impulses)
  marks <- impulses$marks
  if (is.null(marks)) {
    return(ctx$entry)
  }
  graph <- ctx$graph
  if (any(depends_on(graph, c(pass$jumps$rate, pass$jumps$amount), marks))) {
    stop_model(ctx, "`impulse()` belongs in an increment `d(x)`, and not in `jump()`.")
  }
  kicks <- graph_derivative(graph, pass$increments, marks, impulses$amounts)
  is_kicked <- depends_on(graph, pass$increments, marks)
  is_plain <- kicks != ctx$zero & !depends_on(graph, kicks, marks) & powers_of_dt(ctx, kicks) %in% c(0, Inf)
  if (!all(is_plain[is_kicked])) {
    column <- which(is_kicked & !is_plain)[1L]
    stop_at_column(ctx, column, "`impulse()` is added as it is. Make it a term of its own, with no `dt`.")
  }
  as_states(ctx, emit(ctx, "add", state_nodes_of(ctx$entry), kicks))
}

# A flow as a system of equations, for the solvers other than Euler's (see src/model/flow_system.h). A system has
#   variables, starts, rates  placeholders for what moves, their first values and their derivatives. The first is the
#                             time since the step began, and the states come next
#   columns                   the columns of those states
#   states                    every state column, as a variable or as it entered
#   pass                      the block's lines at those values
#
# Draws are made once, at the step's start. What they add to an increment, beyond its mean, is spread evenly over the
# step. That is an Ito scheme, and lets a fast decay damp its noise.

default_tolerance <- 1e-8

# Where no absolute tolerance is given, it is this share of the relative one.
absolute_share <- 1e-6

solver_tolerances <- function(model) {
  tolerance <- model$tolerance %||% default_tolerance
  if (length(tolerance) == 1L) c(tolerance, absolute_share * tolerance) else tolerance
}

solver_step <- function(ctx, first) {
  system <- flow_system(ctx, first)
  if (ctx$scheme$solver == "rk4") {
    ends <- runge_kutta_step(ctx, system)
    return(replace(system$states, system$columns, ends[-1L]))
  }
  moved <- replace(system$states, system$columns, without_undershoot(ctx, system))
  if (ctx$scheme$jumps == "linear noise") {
    system <- with_covariance(ctx, system)
    moved[system$columns] <- emit(ctx, "add", moved[system$columns], linear_noise(ctx, system))
  }
  # Reported values are then those at the step's end.
  ctx$scope <- system$pass$scope
  ctx$system <- system
  moved
}

flow_system <- function(ctx, first) {
  entry <- state_nodes_of(ctx$entry)
  jumping <- if (ctx$scheme$jumps != "leap") first$jumps$column
  columns <- sort(union(which(first$increments != ctx$zero), jumping))
  variables <- placeholders(ctx, 1L + length(columns))
  starts <- c(ctx$zero, entry[columns])
  states <- replace(entry, columns, variables[-1L])
  pass <- side_pass(ctx, as_states(ctx, states), elapsed = variables[1L])

  drift <- mean_increments(ctx, pass)
  check_rates_times_dt(ctx, drift)
  rates <- substituted(ctx, drift, step_input(ctx, "dt"), constant(ctx, 1))
  random <- first$increments
  if (ctx$scheme$jumps == "diffusion") {
    random <- with_diffusion(ctx, random, first$jumps, keeps_counts = FALSE)
  } else if (ctx$scheme$jumps %in% c("mean", "linear noise")) {
    random <- with_mean_jumps(ctx, random, first)
  }
  noisy <- which(is_random(ctx$graph, random))
  check_noise_has_dt(ctx, noisy, first$jumps)
  if (length(noisy) > 0L) {
    at_start <- substituted(ctx, rates[noisy], variables, starts)
    formula <- quote(rate + (increment / dt - at_start))
    rates[noisy] <- derive(ctx, formula, rate = rates[noisy], increment = random[noisy], at_start = at_start)
  }
  list(
    variables = variables,
    starts = starts,
    rates = c(constant(ctx, 1), rates[columns]),
    columns = columns,
    states = states,
    pass = with_first_draws(ctx, pass, first)
  )
}

check_rates_times_dt <- function(ctx, increments) {
  column <- which(!is_rate_times_dt(ctx, increments))[1L]
  if (!is.na(column)) {
    stop_at_column(
      ctx, column,
      sprintf("for `solver = \"%s\"`, this increment must be a rate times `dt`, and any noise.", ctx$scheme$solver),
      "Multiply each rate by `dt`, or give the model a `dt` and `solver = \"euler\"`."
    )
  }
}

check_noise_has_dt <- function(ctx, noisy, jumps) {
  if (is.finite(ctx$model$dt)) {
    return(invisible())
  }
  column <- c(noisy, jumps$column[is_random(ctx$graph, jumps$rate[jumps$event])])[1L]
  if (!is.na(column)) {
    problem <- "noise such as `dW()` needs `dt`, the longest sub-step for which it is drawn."
    stop_at_column(ctx, column, problem, kind = "argument")
  }
}

# The rates of events keep the draws from the step's start. Their amounts may draw afresh.
with_first_draws <- function(ctx, pass, first) {
  drawn <- function(pass) as.integer(unlist(lapply(pass$draws, `[[`, "value")))
  now <- drawn(pass)
  is_drawn <- is_random(ctx$graph, now)
  for (name in c("rate", "legal")) {
    pass$jumps[[name]] <- substituted(ctx, pass$jumps[[name]], now[is_drawn], drawn(first)[is_drawn])
  }
  pass
}

# The classical method of order 4.
runge_kutta_step <- function(ctx, system) {
  start <- system$starts
  rates_at <- function(values) substituted(ctx, system$rates, system$variables, values)
  ahead <- function(formula, ...) derive(ctx, formula, x = start, ...)
  first <- rates_at(start)
  second <- rates_at(ahead(quote(x + dt / 2 * k), k = first))
  third <- rates_at(ahead(quote(x + dt / 2 * k), k = second))
  fourth <- rates_at(ahead(quote(x + dt * k), k = third))
  ahead(quote(x + dt / 6 * (k1 + 2 * (k2 + k3) + k4)), k1 = first, k2 = second, k3 = third, k4 = fourth)
}

# The states at the step's end. One that decays to 0 may end below it by the absolute tolerance, and a density would
# then refuse it.
without_undershoot <- function(ctx, system) {
  ends <- system$variables[-1L]
  drifts <- system$rates[-1L] != ctx$zero
  if (any(drifts)) {
    ends[drifts] <- derive(
      ctx,
      quote(pick(x < 0 & x > -error & start >= 0, 0, x)),
      x = ends[drifts],
      start = system$starts[-1L][drifts],
      error = constant(ctx, solver_tolerances(ctx$model)[2L])
    )
  }
  ends
}

# The linear noise approximation, restarted at each step (Fearnhead, Giagos and Sherlock 2014): the `covariance` of the
# states about their mean path becomes further variables.
with_covariance <- function(ctx, system) {
  jumps <- system$pass$jumps
  if (any(is_random(ctx$graph, jumps$amount))) {
    stop_not_gaussian(ctx, "a jump of random size needs `dt` and `jumps = \"diffusion\"`.")
  }
  size <- length(system$columns)
  check_operations(ctx, as.double(size)^3)
  is_upper <- upper.tri(diag(size), diag = TRUE)
  covariance <- matrix(ctx$zero, size, size)
  covariance[is_upper] <- placeholders(ctx, sum(is_upper))
  covariance[!is_upper] <- t(covariance)[!is_upper]

  amounts <- matrix(ctx$zero, size, length(jumps$rate))
  cells <- cbind(match(jumps$column, system$columns), jumps$event)
  for (i in seq_along(jumps$event)) {
    cell <- cells[i, , drop = FALSE]
    amounts[cell] <- emit(ctx, "add", amounts[cell], jumps$amount[i])
  }
  weighted <- amounts
  if (length(amounts) > 0L) {
    weighted[] <- sparse_product(ctx, amounts, rep(diffusion_rates(ctx, jumps), each = size))
  }
  carried <- times(ctx, jacobian(ctx, system$rates[-1L], system$variables[-1L]), covariance)
  added <- times(ctx, weighted, t(amounts))
  growth <- derive(ctx, quote(a + t(a) + b), a = carried, b = added)

  system$covariance <- covariance
  system$variables <- c(system$variables, covariance[is_upper])
  system$starts <- c(system$starts, rep(ctx$zero, sum(is_upper)))
  system$rates <- c(system$rates, growth[is_upper])
  system
}

# What is left of a variance is rounding if it is this share of it, as where the events conserve a total.
conserved_share <- 1e-9

linear_noise <- function(ctx, system) {
  root <- bquote(pick(pivot > .(conserved_share) * abs(original), sqrt(pivot), 0))
  factor <- upper_factor(ctx, system$covariance, root)
  c(times(ctx, emit_random(ctx, "normal", nrow(factor)), factor))
}

system_events <- function(ctx) {
  if (ctx$scheme$jumps == "exact") ctx$system$pass$jumps else list()
}

# The step as the engine's solver takes it. Like a callback, it has no graph of its own and counts its `outputs`.
solver_stage <- function(outputs, ctx) {
  system <- ctx$system
  jumps <- system_events(ctx)
  tolerances <- solver_tolerances(ctx$model)
  slopes <- grep("^slope:", ctx$step_inputs, value = TRUE)
  list(
    name = stage_name(ctx),
    outputs = length(outputs),
    noise = solver_noise(ctx, outputs),
    system = list(
      graph = ctx$graph,
      variables = system$variables,
      starts = system$starts,
      rates = system$rates,
      hazards = as.integer(jumps$rate),
      checks = as.integer(jumps$legal),
      events = as.integer(jumps$event) - 1L,
      changed = match(jumps$column, system$columns),
      amounts = as.integer(jumps$amount),
      outputs = outputs,
      slopes = if (length(slopes) > 0L) step_input(ctx, slopes) else integer(),
      duration = step_input(ctx, "dt"),
      relative_tolerance = tolerances[1L],
      absolute_tolerance = tolerances[2L],
      most_steps = limits$solver_steps,
      most_events = limits$events
    )
  )
}

# As `stage_noise()` gives it. Events draw as samplers do.
solver_noise <- function(ctx, outputs) {
  jumps <- system_events(ctx)
  noise <- stage_noise(as_stage(ctx, c(ctx$system$rates, jumps$rate, outputs)))
  noise$samplers <- noise$samplers || length(jumps$rate) > 0L
  noise
}

# Nodes that read the same states and noise as a solver's outputs do, for questions about the model's structure.
solver_outline <- function(outputs, ctx) {
  system <- ctx$system
  jumps <- system_events(ctx)
  ends <- emit(ctx, "add", system$variables, system$rates)
  if (length(jumps$rate) > 0L) {
    jumps$column <- 1L + match(jumps$column, system$columns)
    counts <- derive(ctx, quote(runiform(rates) * rates), rates = jumps$rate)
    ends <- add_events(ctx, ends, jumps, counts)
  }
  outputs <- substituted(ctx, outputs, system$variables, ends)
  substituted(ctx, outputs, system$variables, system$starts)
}

# Why a method cannot read the step's graph, or NULL if it can.
why_no_graph <- function(compiled) {
  if (!is.null(compiled$stages$step$system)) {
    paste(
      "it needs steps of a fixed length, as from `update(model, dt = , solver = \"rk4\")`,",
      "with `jumps = \"diffusion\"` or `\"leap\"` for any events"
    )
  } else if (is.null(compiled$contexts)) {
    "it needs the model's text"
  }
}

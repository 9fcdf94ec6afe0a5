# Whether Euler's step is too long for a flow. A few paths are taken by Euler's method and by Heun's, of the next order,
# with the same noise. Each path keeps these columns for each state that moves:
#   euler, heun, start        its values by each method, and at the start
#   correction, increment     sums of squares of what Heun's method would add to a step of Euler's, and of that step
#   euler_reach, heun_reach   sums of squares of each path's distance from its start
#   largest                   the greatest size that Euler's path has had
euler_check_sums <- c("correction", "increment", "euler_reach", "heun_reach", "largest")

# A correction is about half the step times the fastest rate, as a share of the increment. Past this share, that rate
# times `dt` is over 0.5, and a stationary variance is wrong by a third.
largest_correction <- 0.25

# A correction that is this small beside the state's reach does no harm, whatever the increment.
harmless_correction <- 0.02

# Small errors add up where no data correct them, as when an oscillation gains amplitude.
largest_reach_ratio <- 1.25

# The check takes no more than about this many operations on a path.
euler_check_budget <- 2e6

# The stages of the check, or NULL if the model is not Euler's method for some rates.
euler_check <- function(compiled) {
  ctx <- compiled$flow
  if (is.null(ctx) || ctx$scheme$solver != "euler" || ctx$scheme$jumps == "leap") {
    return(NULL)
  }
  derived(compiled, "Euler check", euler_check_stages(compiled, ctx))
}

euler_check_stages <- function(compiled, flow) {
  drift <- mean_increments(flow, flow$first_pass)
  columns <- which(drift != flow$zero)
  if (length(columns) == 0L || !all(is_rate_times_dt(flow, drift))) {
    return(NULL)
  }
  entry <- state_nodes_of(flow$entry)
  later_drift <- substituted(flow, drift, entry, flow$moved)
  corrections <- derive(flow, quote((later - now) / 2), later = later_drift, now = drift)[columns]
  increments <- emit(flow, "subtract", flow$moved, entry)[columns]
  one_step <- as_stage(flow, c(compiled$stages$step$outputs, corrections, increments))

  ctx <- new_algebra("step")
  carried <- compiled$carried
  size <- length(columns)
  parts <- rep(c("euler", "heun", "start", euler_check_sums), c(carried, carried, rep(size, 6L)))
  parts <- factor(parts, unique(parts))
  before <- split(source_nodes(ctx, "state", length(parts)), parts)
  step_parts <- rep(c("state", "correction", "increment"), c(carried, size, size))
  euler <- split(import_stage(ctx, one_step, before$euler), step_parts)
  heun <- split(import_stage(ctx, one_step, before$heun), step_parts)
  heun$state[columns] <- emit(ctx, "add", heun$state[columns], heun$correction)
  reach <- function(path) emit(ctx, "subtract", path$state[columns], before$start)
  terms <- c(euler$correction, euler$increment, reach(euler), reach(heun))
  sums <- state_nodes_of(before[euler_check_sums])
  grown <- derive(
    ctx,
    quote(c(totals + terms^2, pmax(largest, abs(x)))),
    totals = sums[seq_along(terms)],
    terms = terms,
    largest = before$largest,
    x = euler$state[columns]
  )
  # The sums stand still once a path has overflowed.
  step <- as_stage(ctx, c(euler$state, heun$state, before$start, finite_or(ctx, grown, sums)))

  start <- new_algebra("init")
  states <- import_stage(start, compiled$stages$init)
  list(
    init = as_stage(start, c(states, states, states[columns], rep(start$zero, length(sums)))),
    step = step,
    parts = parts,
    columns = columns,
    most_steps = ceiling(euler_check_budget / graph_size(ctx$graph))
  )
}

# Tries the steps of one new series. Paths that are `free` follow no data.
check_euler_steps <- function(model, params, schedule, free) {
  compiled <- compile_model(model, params)
  check <- euler_check(compiled)
  if (is.null(check) || ncol(schedule$steps) == 0L) {
    return(invisible())
  }
  taken <- seq_len(min(ncol(schedule$steps), check$most_steps))
  ends <- .Call(C_engine_path_ends, list(
    init = check$init,
    step = check$step,
    start = schedule$start,
    steps = schedule$steps[, taken, drop = FALSE],
    parameters = parameter_vector(params),
    path = vector_path()
  ))
  part <- function(name) ends[, check$parts == name, drop = FALSE]
  ratio <- function(a, b) sqrt(part(a) / part(b))
  is_coarse <- ratio("correction", "increment") > largest_correction &
    ratio("correction", "heun_reach") > harmless_correction
  drifts <- abs(log(ratio("euler_reach", "heun_reach"))) > log(largest_reach_ratio) & length(taken) > 2L
  is_wrong <- is_coarse | (free & drifts)
  wrong <- which(colSums(is_wrong, na.rm = TRUE) > nrow(ends) / 2)
  if (length(wrong) > 0L) {
    warn_long_step(compiled, check$columns[wrong[1L]], max(part("largest")[, wrong[1L]]))
  }
}

warn_long_step <- function(compiled, column, largest) {
  ctx <- compiled$flow
  label <- compiled$columns$label[column]
  ctx$statement <- ctx$movers[[column_owners(ctx)[column]]]
  on.exit(ctx$statement <- NULL)
  warn_reckon(
    "step",
    sprintf("In %s: `dt` is too long for Euler's method to follow `%s`.", locate_statement(ctx), label),
    paste0("  ", show_code(ctx$statement)),
    if (largest > blown_up) sprintf("It blows up, to %s.", show_assignment(label, largest)),
    "Shorten `dt`, or use `solver = \"rk4\"` or `\"adaptive\"`, as in `update(model, solver = \"adaptive\")`."
  )
}

# The same kind of target as a block gives, from an R function of a log density.

function_target <- function(fn, start, lower, upper, data) {
  ends <- read_bounds(start, lower, upper)
  size <- length(start)
  ctx <- new_algebra("the bounds")
  states <- source_nodes(ctx, "state", size)
  end_nodes <- lapply(ends, constant, ctx = ctx)
  constrained <- transformed(ctx, "constrain", states, end_nodes)
  unconstrained <- transformed(ctx, "unconstrain", states, end_nodes)
  log_jacobians <- transformed(ctx, "log_jacobian", states, end_nodes)
  log_jacobian <- total_of(ctx, log_jacobians)

  log_density <- bounded_density(fn, names(start), ends, data)
  with_jacobian <- as_stage(ctx, c(log_jacobian, constrained))
  unconstrained_density <- function(points) {
    outputs <- run_stage(with_jacobian, list(), points)
    values <- outputs[, -1L, drop = FALSE]
    c(outputs[, 1L], log_density(values))
  }
  constrained_density <- function(points) {
    flat_prior <- numeric(nrow(points))
    c(flat_prior, log_density(points))
  }

  labels <- if (rlang::is_dictionaryish(start)) names(start) else element_labels("x", start)
  start_point <- t(as.double(start))
  centre <- run_stage(as_stage(ctx, unconstrained), list(), start_point)
  list(
    size = size,
    params = list(),
    unknowns = list(label = labels, whole = logical(size), angle = logical(size)),
    columns = draw_columns(labels),
    centre = c(centre),
    constrain = as_stage(ctx, constrained),
    unconstrained = list(
      density = density_callback(unconstrained_density, size),
      values = as_stage(ctx, constrained)
    ),
    constrained = list(
      density = density_callback(constrained_density, size),
      values = as_stage(ctx, states)
    )
  )
}

# `densities(points)` gives the log prior of each row, and then the log-likelihood of each.
density_callback <- function(densities, size) {
  list(
    name = "density",
    callback = function(points, ...) densities(points),
    step_inputs = 0L,
    states = size,
    outputs = 2L
  )
}

read_bounds <- function(start, lower, upper) {
  is_point <- is_plain_numbers(start) && length(start) > 0L
  if (!is_point || !all(is.finite(start))) {
    stop_argument("start", "a vector of numbers at which the log density is finite", start)
  }
  lower <- read_bound(lower, "lower", -Inf, start)
  upper <- read_bound(upper, "upper", Inf, start)
  if (!all(lower < start & start < upper)) {
    stop_reckon("argument", "`start` must lie strictly between `lower` and `upper`.")
  }
  list(lower = lower, upper = upper)
}

read_bound <- function(bound, name, default, start) {
  size <- length(start)
  is_named <- !is.null(names(bound))
  positions <- match(names(bound), names(start))
  fits <- if (is_named) {
    rlang::is_dictionaryish(bound) && !anyNA(positions)
  } else {
    length(bound) %in% c(1L, size)
  }
  if (!is_plain_numbers(bound) || !fits) {
    stop_argument(name, "one number, one for each of `start`, or numbers named as some of `start` are", bound)
  }
  if (!is_named) {
    return(rep_len(as.double(bound), size))
  }
  bounds <- rep(default, size)
  bounds[positions] <- bound
  bounds
}

# The user's function for each row of a matrix. It is never called at or beyond a bound.
bounded_density <- function(fn, labels, ends, data) {
  at_point <- if (is.null(data)) fn else function(point) fn(point, data)
  function(points) {
    columns <- t(points)
    rownames(columns) <- labels
    within <- columns > ends$lower & columns < ends$upper
    inside <- which(colSums(within) == nrow(columns))
    log_densities <- rep(-Inf, nrow(points))
    log_densities[inside] <- call_density(at_point, columns, inside)
    log_densities
  }
}

call_density <- function(at_point, columns, chosen) {
  values <- withCallingHandlers(
    lapply(chosen, function(i) at_point(columns[, i])),
    error = function(error) {
      stop_reckon("model", paste("The log density failed:", conditionMessage(error)))
    }
  )
  numbers <- unlist(values, use.names = FALSE)
  are_numbers <- is.numeric(numbers) || all(is.na(values))
  if (any(lengths(values) != 1L) || !are_numbers) {
    stop_reckon("model", "The log density must return one number.")
  }
  as.double(numbers)
}

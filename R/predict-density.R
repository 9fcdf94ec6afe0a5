#' Estimate a transition density
#'
#' The density of a model's one state at some points, a while after it had a known value.
#'
#' `"malliavin"` integrates by parts along each simulated path (Pequito 2010), with the localisation
#' and the control variate that have the least variance. It has no smoothing bias, so its error falls
#' as `1 / sqrt(n)`. It needs normal noise, and a `flow` or `step` that is smooth in the state; a
#' warning says when the paths show otherwise. Where it comes out negative it is given as 0.
#'
#' `"kernel"` smooths the paths with Silverman's bandwidth, and takes any model with one state. Its
#' `mcse` leaves out the bias of smoothing.
#'
#' Both give the density of the model as it is stepped, so that of a `flow` depends on `dt`.
#'
#' @param from Number. The state at the start.
#' @param at Numeric vector. Where to estimate the density.
#' @param over Positive number. The time that passes, on the scale of `t`; a whole number of steps for
#'   a model with no `dt`.
#' @param n Whole number. The number of paths.
#' @param method String. `"malliavin"` or `"kernel"`.
#' @param t0 Number or `NULL`. `t` at the start; the default is the model's own, or else 0.
#' @inheritParams particle_filter
#' @returns A tibble with `at`, `density` and its `mcse`.
#' @references Pequito, S. (2010). *From particle filters to Malliavin filtering with application to
#'   target tracking*. Course slides.
#' @export
#' @examples
#' growth <- state_space(init = x <- 1, flow = d(x) <- 0.1 * x * dt + 0.3 * x * dW(1), dt = 0.01)
#' transition_density(growth, from = 1, at = c(0.5, 1, 1.5, 2), over = 1, seed = 1)
transition_density <- function(model, from, at, over = 1, n = 10000, method = "malliavin", ..., t0 = NULL,
                               params = NULL, inputs = NULL, interpolate = "constant", seed = NULL, threads = NULL) {
  check_no_dots(...)
  model <- open_saved(model, "reckon_model")
  from <- check_number(if (!missing(from)) from, "from", "one number", is.finite)
  if (missing(at) || !is.numeric(at) || length(at) == 0L || !all(is.finite(at))) {
    stop_argument("at", "a vector of finite numbers", if (!missing(at)) at)
  }
  method <- check_choice(method, "method", c("malliavin", "kernel"))
  if (check_count(n, "n") < fewest_paths) stop_argument("n", paste("at least", fewest_paths), n)
  times <- transition_times(model, t0, over)
  model$t0 <- NULL
  start <- unfitted(model, reading_settings(NULL, NULL, "step", interpolate))
  settings <- list(n = as.integer(n), seed = check_seed(seed), keep = "particles")
  spec <- continue_spec(start, "simulate", settings, params, inputs, threads)
  estimate <- density_estimator(method, isTRUE(spec$compiled$columns$angle[1L]))
  ends <- path_ends(spec, method, from, times)
  order <- order(at)
  estimates <- estimate(ends, as.double(at[order]))
  estimates <- estimates[, order(order), drop = FALSE]
  as_result(list(
    at = as.vector(at),
    density = pmax(estimates[1L, ], 0),
    mcse = estimates[2L, ]
  ))
}

fewest_paths <- 20L

# A function of the paths' ends and some increasing points, which gives a column of density and mcse for each point.
density_estimator <- function(method, is_angle) {
  if (method == "malliavin") {
    malliavin_estimate
  } else if (is_angle) {
    circular_estimate
  } else {
    kernel_estimate
  }
}

# A row for each path, whose first column is the state.
path_ends <- function(spec, method, from, times) {
  step <- transition_step(spec, method)
  spec <- with_compiled(spec, paths_model(spec$compiled, step, from))
  planned <- plan_series(spec, rows_at(times), list())
  ends <- run_plans(spec, planned)[[1L]]$clouds[, , 2L]
  if (!all(is.finite(ends[, 1L])) || stats::sd(ends[, 1L]) == 0) {
    stop_reckon("method", "The paths have no density: they all end at one value, or some are infinite.")
  }
  ends
}

transition_times <- function(model, t0, over) {
  t0 <- check_number(t0 %||% if (is.numeric(model$t0)) model$t0 else 0, "t0", "one number", is.finite)
  if (!is.null(model$dt)) {
    return(t0 + c(0, check_positive(over, "over")))
  }
  if (!is_whole(t0)) stop_argument("t0", "a whole number for a model with no `dt`", t0)
  t0 + c(0, check_count(over, "over", limits$steps))
}

transition_step <- function(spec, method) {
  compiled <- spec$compiled
  if (sum(compiled$columns$role %in% c("state", "lag")) != 1L) {
    stop_reckon("method", "A transition density needs a model with one state and no lags. Use `simulate()`.")
  }
  if (method == "kernel") {
    return(compiled$stages$step)
  }
  problem <- why_no_malliavin(compiled)
  if (!is.null(problem)) refuse_method(method, problem, "`method = \"kernel\"`")
  malliavin_step(compiled, !is.null(spec$model$blocks$flow))
}

kernel_estimate <- function(ends, at) {
  x <- ends[, 1L]
  .Call(C_engine_kernel_density, x, stats::bw.nrd0(x), at)
}

circular_estimate <- function(ends, at) {
  x <- ends[, 1L]
  centre <- atan2(mean(sin(x)), mean(cos(x)))
  width <- stats::bw.nrd0(wrap_angle(x - centre))
  vapply(at, FUN.VALUE = numeric(2L), function(angle) {
    c(.Call(C_engine_kernel_density, wrap_angle(x - angle), width, 0))
  })
}

malliavin_estimate <- function(ends, at) {
  x <- ends[, 1L]
  weights <- ends[, length(malliavin_columns)]
  if (!all(is.finite(weights))) {
    stop_reckon("method", "Some paths do not depend smoothly on their noise. Use `method = \"kernel\"`.")
  }
  if (fails_integration_by_parts(x, weights) || has_dominant_weight(weights)) {
    warn_reckon(
      "malliavin", "The Malliavin weights fail a check, so the density may be further off than `mcse` says.",
      "The model may have a jump or a corner, or noise that vanishes. Compare with `method = \"kernel\"`."
    )
  }
  .Call(C_engine_malliavin_density, x, weights, at)
}

# The weights fail if an identity is out by this many standard `errors`, or if one of them has over this `share` of the
# sum of squares and is also this many `times` the mean square.
malliavin_limits <- list(errors = 5, share = 0.25, times = 40)

# The mean of f(x) times the weight must be that of f'(x) for any f, and so for a constant, a sine and a cosine.
fails_integration_by_parts <- function(x, weights) {
  spread <- stats::sd(x)
  z <- (x - mean(x)) / spread
  values <- cbind(1, sin(z), cos(z))
  slopes <- cbind(0, cos(z), -sin(z)) / spread
  residuals <- values * weights - slopes
  errors <- colMeans(residuals) / apply(residuals, 2L, standard_error)
  max(abs(errors)) > malliavin_limits$errors
}

has_dominant_weight <- function(weights) {
  squares <- weights^2
  largest <- max(squares)
  largest > malliavin_limits$share * sum(squares) && largest > malliavin_limits$times * mean(squares)
}

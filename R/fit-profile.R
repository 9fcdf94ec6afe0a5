#' Profile the likelihood of a fit
#'
#' Holds one parameter at each of some values, and fits the others again from their estimates. The points run on
#' whatever [plan][reckon_parallel] is set.
#'
#' @param fitted The result of [fit_mle()].
#' @param which Character vector or `NULL`. The free elements to profile; the default is all that are not in a simplex.
#' @param values Numeric vector or `NULL`. Where to hold them; the default is 9 values over 3 standard errors each way.
#' @param level Number between 0 and 1. The confidence of the limits.
#' @param object,x The result of `profile()`.
#' @inheritParams gaussian_filter
#' @returns A `reckon_profile`. `tidy()` gives each `term` and `value` with its `logLik` and that one's `mcse`.
#'   `glance()` gives a row for each `term`, with its `estimate` and the `lower` and `upper` limits at which the profile
#'   crosses the cut-off for `level`; they are `NA` where `values` does not reach that far. `plot()` marks the cut-off.
#' @export
#' @examples
#' fit <- fit_mle(example_model("nile"), Nile, list(sd_level = c(0, Inf), sd_flow = c(0, Inf)))
#' profiled <- profile(fit, "sd_level")
#' profiled
#' plot(profiled)
profile.reckon_mle <- function(fitted, which = NULL, values = NULL, ..., level = 0.95, threads = NULL) {
  check_no_dots(...)
  fitted <- open_saved(fitted, "reckon_mle")
  level <- check_level(level)
  space <- fitted$space
  plain <- setdiff(space$labels, space$labels[unlist(space$simplexes)])
  if (length(plain) == 0L) stop_reckon("method", "The elements of a simplex cannot be profiled. Use `confint()`.")
  which <- choose_variables(which, plain, Inf, "which")
  if (!is.null(values) && (!is_plain_numbers(values) || length(values) == 0L)) {
    stop_argument("values", "a vector of numbers", values)
  }
  points <- do.call(c, lapply(which, function(term) {
    lapply(
      values %||% profile_values(fitted, term), function(value) list(term = term, value = value, step = 0, steps = 1)
    )
  }))
  points <- Filter(function(point) point$step == 1, run_units(points, profile_stepper, fitted, check_threads(threads)))
  table <- list(
    term = pluck(points, "term", ""), value = pluck(points, "value", 0), logLik = pluck(points, "loglik", 0),
    mcse = pluck(points, "mcse", 0)
  )
  structure(class = c("reckon_profile", "reckon_result"), list(
    format_version = format_version, table = table, estimates = fitted$estimates[which], maximum = fitted$loglik,
    level = level
  ))
}

profile_values <- function(fit, term) {
  element <- match(term, fit$space$labels)
  i <- match(element, fit$space$owner)
  spread <- sqrt(fit$line_cov[i, i])
  if (is.na(spread)) spread <- line_scales(fit$space, fit$point)[i] / 2
  points <- matrix(fit$point, 9L, length(fit$point), byrow = TRUE)
  points[, i] <- points[, i] + spread * seq(-3, 3, length.out = 9L)
  free_values(fit$space)(points)[, element]
}

without_element <- function(space, element) {
  shift <- function(x) x - (x > element)
  for (name in c("positions", "lower", "upper", "labels", "names")) space[[name]] <- space[[name]][-element]
  replace(space, c("owner", "simplexes"), list(shift(setdiff(space$owner, element)), lapply(space$simplexes, shift)))
}

profile_stepper <- function(fit, threads) {
  function(point, deadline) {
    element <- match(point$term, fit$space$labels)
    start <- fit$point[fit$space$owner != element]
    flat <- replace(parameter_vector(fit$params), fit$space$positions[element], point$value)
    fit$problem$params <- with_parameter_vector(fit$params, flat)
    fit$space <- without_element(fit$space, element)
    if (length(start) == 0L) {
      likelihood <- likelihood_of(fit$problem, threads)
      stream <- as_stream(fit$settings$seed, "profile")
      return(c(replace(point, "step", 1), measured_loglik(fit$problem, likelihood, flat, stream)))
    }
    unit <- mle_unit(start, paste(point$term, point$value), fit)
    take_step <- mle_stepper(mle_task(fit), threads)
    while (unit$step < unit$steps) unit <- take_step(unit, Inf)
    c(replace(point, "step", 1), unit[c("loglik", "mcse")])
  }
}

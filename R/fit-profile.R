#' Profile the likelihood of a fit
#'
#' Holds one parameter at each of some values, and fits the others again from their estimates. The points run on
#' whatever [plan][reckon_parallel] is set.
#'
#' Where the points are noisy, the limits come from a smooth curve through them, and the cut-off is lowered to allow for
#' the Monte Carlo error of that curve's maximum (Ionides and others 2017). `confint(method = "profile")` chooses the
#' values itself, and goes on until it has both limits.
#'
#' @param fitted The result of [fit_mle()].
#' @param which Character vector or `NULL`. The free elements to profile; the default is all that are not in a simplex
#'   or a covariance matrix.
#' @param values Numeric vector or `NULL`. Where to hold them; the default is 9 values over 3 standard errors each way.
#' @param level Number between 0 and 1. The confidence of the limits.
#' @param object,x The result of `profile()`.
#' @inheritParams gaussian_filter
#' @returns A `reckon_profile`. `tidy()` gives each `term` and `value` with its `logLik` and that one's `mcse`.
#'   `glance()` gives a row for each `term`, with its `estimate` and the `lower` and `upper` limits at which the profile
#'   crosses the cut-off for `level`; they are `NA` where `values` does not reach that far. `plot()` marks the cut-off.
#' @references Ionides, E. L., Breto, C., Park, J., Smith, R. A. and King, A. A. (2017). Monte Carlo profile confidence
#'   intervals for dynamic systems. *Journal of the Royal Society Interface*, 14, 20170126.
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
  threads <- check_threads(threads)
  terms <- profiled_terms(fitted$space, which, "which")
  if (!is.null(values) && (!is_plain_numbers(values) || length(values) == 0L)) {
    stop_argument("values", "a vector of numbers", values)
  }
  tables <- list()
  for (term in terms) {
    wanted <- as.double(values %||% profile_values(fitted, term))
    tables[[term]] <- profile_term(fitted, term, wanted, threads)
    was_interrupted <- length(tables[[term]]$value) < length(wanted)
    if (was_interrupted) break
  }
  new_profile(fitted, do.call(Map, c(list(c), unname(tables))), terms, level)
}

new_profile <- function(fit, table, terms, level) {
  elements <- match(terms, fit$space$labels)
  profiled <- list(
    format_version = format_version,
    table = table,
    estimates = fit$estimates[terms],
    lower = stats::setNames(fit$space$lower[elements], terms),
    upper = stats::setNames(fit$space$upper[elements], terms),
    maximum = fit$loglik,
    level = level
  )
  structure(profiled, class = c("reckon_profile", "reckon_result"))
}

# In standard errors: where a profile is taken first, and then further out on a side that has not reached the cut-off.
first_profile_distances <- c(0.7, 1.4, 2.1, 2.8)
further_profile_distances <- c(3.6, 5, 8, 14, 30)

# An exact profile is then taken this many times at the limits themselves.
profile_refinements <- 3L

# A term's two limits. One that the profile never reaches is the term's bound.
profile_interval <- function(term, fit, level, threads) {
  table <- NULL
  limits_with <- function(values) {
    more <- profile_term(fit, term, values, threads)
    if (length(more$value) < length(values)) rlang::interrupt()
    table <<- if (is.null(table)) more else Map(c, table, more)
    profile_limits(term, new_profile(fit, table, term, level))
  }
  stretch <- stats::qnorm((1 + level) / 2) / stats::qnorm(0.975)
  limits_at <- function(distances) limits_with(profile_values(fit, term, stretch * distances))
  limits <- limits_at(c(-first_profile_distances, 0, first_profile_distances))
  for (distance in further_profile_distances) {
    if (anyNA(limits)) limits <- limits_at(distance * c(-1, 1)[is.na(limits)])
  }
  for (i in seq_len(profile_refinements)) {
    is_exact <- isTRUE(all(table$mcse == 0))
    if (is_exact && !all(is.na(limits))) limits <- limits_with(limits[!is.na(limits)])
  }
  element <- match(term, fit$space$labels)
  ifelse(is.na(limits), c(fit$space$lower[element], fit$space$upper[element]), limits)
}

profiled_terms <- function(space, terms, argument) {
  if (is_panel_space(space)) check_shared_terms(space, terms)
  single <- space$labels[setdiff(shared_elements(space), joint_elements(space))]
  if (length(single) == 0L) {
    stop_reckon("method", "The elements of a simplex or a covariance matrix cannot be profiled. Use `confint()`.")
  }
  choose_variables(terms, single, Inf, argument)
}

check_shared_terms <- function(space, terms) {
  own <- c(space$labels[own_elements(space)], term_space(space)$labels)
  own <- setdiff(own, space$labels[shared_elements(space)])
  if (space$panel$shared == 0L || any(terms %in% own)) {
    stop_reckon(
      "method", "Only the shared parameters of a fit with `per_series` can be profiled.",
      "Use `confint()`, or fit that series alone with the shared parameters in `params`."
    )
  }
}

# The values of a term at so many standard errors from its estimate.
profile_values <- function(fit, term, distances = seq(-3, 3, length.out = 9L)) {
  element <- match(term, fit$space$labels)
  i <- match(element, fit$space$owner)
  spread <- sqrt(fit$covariance[i, i])
  # With parameters by series, that of the first series.
  point <- fit$point[seq_along(fit$space$owner)]
  if (is.na(spread)) spread <- natural_scales(fit$space, point)[i] / 2
  points <- repeated_rows(point, length(distances))
  points[, i] <- points[, i] + spread * distances
  free_values(fit$space, points)[, element]
}

# The columns of the profile's table, for those of the values that were finished.
profile_term <- function(fit, term, values, threads) {
  element <- match(term, fit$space$labels)
  start <- fit$point[-match(element, fit$space$owner)]
  position <- fit$space$positions[element]
  plan <- fit[c("problem", "space", "settings")]
  plan$problem$params <- without_starting_values(fit$params, fit$space$positions)
  plan$space <- without_element(fit$space, element)
  search_at <- function(value) {
    parameters <- replace(parameter_vector(fit$params), position, value)
    plan$problem$params <- with_parameter_vector(plan$problem$params, parameters)
    start_search(start, paste(term, value), plan)
  }
  searches <- run_searches(lapply(values, search_at), plan, threads)
  finished <- !vapply(searches, is_unfinished, NA)
  list(
    term = rep(term, sum(finished)),
    value = values[finished],
    logLik = vapply(searches[finished], search_result, 0, "loglik"),
    mcse = vapply(searches[finished], search_result, 0, "mcse")
  )
}

without_element <- function(space, element) {
  shift <- function(elements) elements - (elements > element)
  for (name in c("positions", "lower", "upper", "labels", "names")) {
    space[[name]] <- space[[name]][-element]
  }
  space$owner <- shift(setdiff(space$owner, element))
  space$simplexes <- lapply(space$simplexes, shift)
  space$covariances <- lapply(space$covariances, shift)
  if (is_panel_space(space)) space$panel$shared <- space$panel$shared - 1L
  space
}

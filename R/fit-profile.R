#' Profile the likelihood of a fit
#'
#' Holds one parameter at each of some values, and fits the others again from their estimates. The points run on
#' whatever [plan][reckon_parallel] is set.
#'
#' @param fitted The result of [fit_mle()].
#' @param which Character vector or `NULL`. The free elements to profile; the default is all that are not in a simplex.
#' @param values Numeric vector or `NULL`. Where to hold them; the default is 9 values over 3 standard errors each way.
#' @param object,x The result of `profile()`.
#' @inheritParams gaussian_filter
#' @returns A tibble of class `reckon_profile`, with `term`, `value`, `logLik` and its `mcse`. Its `plot()` marks the
#'   level that bounds a 95% interval.
#' @export
#' @examples
#' fit <- fit_mle(example_model("nile"), Nile, list(sd_level = c(0, Inf), sd_flow = c(0, Inf)))
#' plot(profile(fit, "sd_level"))
profile.reckon_mle <- function(fitted, which = NULL, values = NULL, ..., threads = NULL) {
  check_no_dots(...)
  space <- check_mle(fitted, "fitted")$space
  plain <- setdiff(space$labels, space$labels[unlist(space$simplexes)])
  if (length(plain) == 0L) stop_reckon("method", "The elements of a simplex cannot be profiled. Use `confint()`.")
  which <- choose_variables(which, plain, length(plain))
  if (!is.null(values) && (!is_plain_numbers(values) || length(values) == 0L)) {
    stop_argument("values", "a vector of numbers", values)
  }
  points <- do.call(c, lapply(which, function(term) {
    lapply(
      values %||% profile_values(fitted, term), function(value) list(term = term, value = value, step = 0, steps = 1)
    )
  }))
  points <- Filter(function(point) point$step == 1, run_units(points, profile_stepper, fitted, check_threads(threads)))
  table <- as_result(list(
    term = pluck(points, "term", ""), value = pluck(points, "value", 0), logLik = pluck(points, "loglik", 0),
    mcse = pluck(points, "mcse", 0)
  ))
  structure(table, class = c("reckon_profile", class(table)), maximum = fitted$loglik)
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
    flat <- replace(flat_params(fit$params), fit$space$positions[element], point$value)
    fit$problem$params <- with_flat_params(fit$params, flat)
    fit$space <- without_element(fit$space, element)
    if (length(start) == 0L) {
      likelihood <- likelihood_of(fit$problem, threads)
      return(
        c(
          replace(point, "step", 1),
          measured_loglik(fit$problem, function(i) sum(likelihood(flat, as_stream(fit$settings$seed, "profile", i))))
        )
      )
    }
    unit <- mle_unit(start, paste(point$term, point$value), fit)
    take_step <- mle_stepper(mle_task(fit), threads)
    while (unit$step < unit$steps) unit <- take_step(unit, Inf)
    c(replace(point, "step", 1), unit[c("loglik", "mcse")])
  }
}

#' @rdname profile.reckon_mle
#' @export
autoplot.reckon_profile <- function(object, ...) {
  check_no_dots(...)
  table <- as.data.frame(object)[is.finite(object$logLik), ]
  level <- max(attr(object, "maximum"), table$logLik, na.rm = TRUE) - stats::qchisq(0.95, 1) / 2
  limits <- ggplot2::aes(ymin = .data$logLik - 1.96 * .data$mcse, ymax = .data$logLik + 1.96 * .data$mcse)
  ggplot2::ggplot(table, ggplot2::aes(.data$value, .data$logLik)) +
    ggplot2::geom_hline(yintercept = level, linetype = "dashed") + ggplot2::geom_line(colour = "#2166ac") +
    ggplot2::geom_pointrange(limits, colour = "#2166ac", fatten = 2) + ggplot2::facet_wrap("term", scales = "free_x") +
    ggplot2::labs(x = NULL, y = "profile log-likelihood") + ggplot2::theme_minimal()
}

#' @rdname profile.reckon_mle
#' @export
plot.reckon_profile <- function(x, ...) show_figure(autoplot(x, ...))

# Reading a profile of the likelihood.

# A point may be higher than the fit, by noise or because the fit stopped short.
profile_top <- function(x) max(x$maximum, x$table$logLik, na.rm = TRUE)

profile_cutoff <- function(x) profile_top(x) - stats::qchisq(x$level, 1) / 2

#' @rdname profile.reckon_mle
#' @export
tidy.reckon_profile <- function(x, ...) {
  check_no_dots(...)
  x <- open_saved(x, "reckon_profile")
  as_result(x$table)
}

#' @rdname profile.reckon_mle
#' @export
glance.reckon_profile <- function(x, ...) {
  check_no_dots(...)
  x <- open_saved(x, "reckon_profile")
  terms <- names(x$estimates)
  limits <- vapply(terms, profile_limits, c(0, 0), x = x, USE.NAMES = FALSE)
  as_result(list(term = terms, estimate = unname(x$estimates), lower = limits[1L, ], upper = limits[2L, ]))
}

# The outermost crossings. The signed root of the deviance is nearly straight, so that is interpolated.
profile_limits <- function(term, x) {
  own <- which(x$table$term == term & is.finite(x$table$logLik))
  estimate <- x$estimates[[term]]
  own <- own[abs(x$table$value[own] - estimate) > 1e-6 * abs(estimate) & !duplicated(x$table$value[own])]
  values <- c(x$table$value[own], estimate)
  logliks <- c(x$table$logLik[own], x$maximum)[order(values)]
  values <- sort(values)
  roots <- sqrt(2 * (profile_top(x) - logliks)) * sign(seq_along(values) - which.max(logliks) - 0.1)
  wanted <- stats::qnorm((1 + x$level) / 2)
  inside <- which(abs(roots) <= wanted)
  crossing <- function(pair, root) {
    if (!all(pair %in% seq_along(values))) {
      return(NA_real_)
    }
    curve <- stats::splinefun(values, roots - root)
    stats::uniroot(curve, values[pair], tol = 1e-6 * diff(values[pair]))$root
  }
  c(crossing(inside[1L] - 1:0, -wanted), crossing(rev(inside)[1L] + 0:1, wanted))
}

#' @export
summary.reckon_profile <- function(object, ...) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_profile")
  limits <- glance(object)
  fields <- list(Warning = if (isTRUE(profile_top(object) > object$maximum + 0.5 + 4 * max(object$table$mcse))) {
    "a point is higher than the fit, which has not reached the maximum"
  })
  title <- paste("A profile of the likelihood at", counted(length(object$table$term), "point"))
  new_summary(title, fields, NULL, limits, limits, sprintf("%s%% limits:", show_numbers(100 * object$level)))
}

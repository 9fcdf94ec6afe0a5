# Reading a profile of the likelihood.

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

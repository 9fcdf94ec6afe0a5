# Reading an expectation.

#' @export
tidy.reckon_expectation <- function(x, ...) {
  check_no_dots(...)
  x <- open_saved(x, "reckon_expectation")
  as_result(list(variable = x$labels, mean = x$mean, mcse = x$mcse))
}

#' @export
glance.reckon_expectation <- function(x, ...) {
  check_no_dots(...)
  x <- open_saved(x, "reckon_expectation")
  as_result(list(method = x$method, n = x$n))
}

#' @export
summary.reckon_expectation <- function(object, ...) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_expectation")
  table <- tidy(object)
  estimates <- stats::setNames(Map(show_estimate, table$mean, table$mcse), table$variable)
  title <- sprintf("An expectation (%s) from %s", object$method, counted(object$n, "draw"))
  new_summary(
    title, utils::head(estimates, 12L), object$params, glance(object), if (nrow(table) > 12L) table[-(1:12), ], "And:"
  )
}

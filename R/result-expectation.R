# Reading an expectation.

check_expectation <- function(x) check_saved(x, "x", "reckon_expectation", "the result of `mc_expect()`")

#' @export
tidy.reckon_expectation <- function(x, ...) {
  check_no_dots(...)
  check_expectation(x)
  as_result(list(variable = x$labels, mean = x$mean, mcse = x$mcse))
}

#' @export
glance.reckon_expectation <- function(x, ...) {
  check_no_dots(...)
  as_result(list(method = check_expectation(x)$method, n = x$n))
}

#' @export
summary.reckon_expectation <- function(object, ...) {
  check_no_dots(...)
  table <- tidy(object)
  estimates <- stats::setNames(Map(show_estimate, table$mean, table$mcse), table$variable)
  title <- sprintf("An expectation (%s) from %s", object$method, counted(object$n, "draw"))
  new_summary(
    title, utils::head(estimates, 12L), object$params, glance(object), if (nrow(table) > 12L) table[-(1:12), ], "And:"
  )
}

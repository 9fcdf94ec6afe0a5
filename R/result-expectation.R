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
  listed <- utils::head(table, listed_estimates)
  rest <- if (nrow(table) > listed_estimates) utils::tail(table, -listed_estimates)
  estimates <- Map(show_estimate, listed$mean, listed$mcse)
  names(estimates) <- listed$variable
  draws <- counted(object$n, "draw")
  title <- sprintf("An expectation (%s) from %s", object$method, draws)
  new_summary(title, estimates, object$params, glance(object), rest, "And:")
}

# A summary gives so many estimates a line each, and the rest a table.
listed_estimates <- 12L

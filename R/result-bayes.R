# What a Bayesian fit adds to the reading of its draws.

#' @export
glance.reckon_bayes <- function(x, ...) {
  overview <- NextMethod()
  x <- open_saved(x, "reckon_bayes")
  counts <- list(
    particles = x$particles,
    illegal = x$illegal,
    divergent = if (x$settings$method == "nuts") x$divergent else NA_real_
  )
  as_result(c(overview, counts))
}

#' @export
summary.reckon_bayes <- function(object, ...) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_bayes")
  method <- object$settings$method
  own_fields <- list(
    Likelihood = describe_likelihood(object),
    `By series` = describe_per_series(object$panel$elements, object$panel$labels),
    `Divergent transitions` = if (method == "nuts") big_number(object$divergent),
    `Illegal proposals` = if (object$illegal > 0) big_number(object$illegal),
    Interrupted = if (isTRUE(object$warming)) "in warm-up, so these are not yet posterior draws"
  )
  fields <- c(draw_fields(object), own_fields)
  title <- sprintf("A Bayesian fit (%s) with %s", method, counted(nrow(object$values), "draw"))
  new_summary(title, fields, NULL, glance(object), tidy(object), "Posterior:")
}

describe_likelihood <- function(fit) {
  if (is.na(fit$particles)) {
    return("exact")
  }
  parts <- describe_parts(chosen_problem(fit)$settings)
  filter <- sprintf("%s, with %s", parts, counted(fit$particles, "particle"))
  if (isTRUE(fit$choice$corrected)) paste("Laplace, corrected by importance weights from", filter) else filter
}

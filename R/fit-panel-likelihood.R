# The function that `log_likelihood()` gives when some parameters differ by series.

# A row for each series: its log-likelihood at its row of the free `elements`, and then any gradient.
run_series_likelihoods <- function(problem, request, elements, stream = as_stream(0), gradient = FALSE) {
  suppressWarnings(call_engine(problem, .Call(C_engine_series_scores, request, elements, stream, gradient)))
}

panel_start_terms <- function(space) {
  parameters <- series_parameter_rows(space$panel$params, space$panel$labels)
  terms_of_rows(space, parameters[, space$positions, drop = FALSE])
}

# As for one value of each parameter, with the gradient in the terms.
panel_loglik <- function(problem, request, terms, gradient, settings, space) {
  elements <- rows_of_terms(space, terms)
  if (settings$method != "particle") {
    scores <- run_series_likelihoods(problem, request, elements, gradient = gradient)
    found <- list(value = sum(scores[, 1L]), mcse = 0)
  } else {
    seed <- check_seed(settings$seed)
    found <- filtered_loglik(problem, params_with_terms(space, problem$params, terms), seed, settings$threads)
    gradient <- gradient && is.finite(found$value) && !is.null(request$score)
    if (gradient) scores <- run_series_likelihoods(problem, request, elements, as_stream(seed, "gradient"), TRUE)
  }
  if (!gradient || !all(is.finite(scores[, 1L]))) {
    return(found)
  }
  slopes <- scores[, -1L, drop = FALSE]
  if (anyNA(slopes) && settings$method != "particle") {
    values_at <- function(elements) run_series_likelihoods(problem, request, elements)[, 1L]
    slopes <- with_covariance_differences(slopes, values_at, elements, space)
  }
  for (members in space$covariances) {
    slopes[, c(members)] <- (slopes[, c(members)] + slopes[, c(t(members))]) / 2
  }
  found$gradient <- c(colSums(slopes[, shared_elements(space), drop = FALSE]), slopes[, own_elements(space)])
  found
}

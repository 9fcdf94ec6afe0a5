# Printing and summarising.

#' @export
print.reckon_loglik <- function(x, ...) {
  cat("log-likelihood ", show_loglik(x), "\n", sep = "")
  invisible(x)
}

show_loglik <- function(loglik) {
  estimate <- show_estimate(as.double(loglik), attr(loglik, "mcse"))
  bias <- attr(loglik, "bias")
  if (!is.null(bias)) estimate <- sprintf("%s, and too low by about %s", estimate, signif(-bias, 2L))
  blocks <- attr(loglik, "blocks")
  if (is.null(blocks)) {
    return(estimate)
  }
  sprintf("%s; an approximation by %s, whose own error is not in `mcse`", estimate, counted(blocks, "block"))
}

# Arithmetic gives plain numbers, so that no error is shown beside a value that it is not of.
#' @export
Ops.reckon_loglik <- function(e1, e2) {
  operator <- get(.Generic) # nolint: object_usage_linter.
  if (missing(e2)) operator(c(e1)) else operator(c(e1), c(e2))
}

#' @export
Math.reckon_loglik <- function(x, ...) get(.Generic)(c(x), ...) # nolint: object_usage_linter.

describe_estimates <- function(x) {
  overview <- glance(x)
  fields <- list(Times = c(
    show_span(x$clock, by_time(x, "timestamps")),
    if (!is.null(x$settings$by)) sprintf("in %s by `%s`", counted(overview$series, "series", "series"), x$settings$by)
  ))
  if (inherits(x, "reckon_filter")) fields$`Log-likelihood` <- show_loglik(logLik(x))
  if (isTRUE(overview[["nobs"]] == 0L)) fields$Observations <- "none, as every value in the data is missing"
  own <- describe_method(x, overview)
  list(title = own$title, fields = c(fields, own[-1L]))
}

# A result's title, and the lines that only its kind has.
describe_method <- function(x, overview) {
  method <- sub("_", "-", overview$method)
  weights <- function(noun, nouns, is_doubted) {
    list(
      `Fewest effective` = counted(signif(overview$min_ess, 3L), noun, nouns),
      Warning = if (is_doubted) "the weights collapsed or few ancestors were left, so errors may be larger than shown"
    )
  }
  trajectories <- if (!is.na(overview$n)) counted(overview$n, "trajectory", "trajectories")
  approximation <- paste0(method, if (!is.na(overview$n)) paste(",", counted(overview$n, "member")))
  switch(class(x)[1L],
    reckon_particle_filter = if (overview$method %in% exact_methods) {
      list(title = sprintf("An exact filter (%s), which needs no particles", describe_parts(x$settings)))
    } else {
      c(
        title = sprintf("A particle filter (%s) with %s", describe_parts(x$settings), counted(overview$n, "particle")),
        Resampling = sprintf("%s, at %s", x$settings$resample, counted(overview$resampled, "time")),
        Rescued = if (x$settings$rescue) counted(sum(filter_diagnostics(x)$rescued), "time"),
        weights("particle", "particles", is_doubted(x))
      )
    },
    reckon_gaussian_filter = list(title = sprintf("A Gaussian filter (%s)", approximation)),
    reckon_grid_filter = list(
      title = sprintf("A grid filter (%s) with %s a state", method, counted(overview$n, "point"))
    ),
    reckon_smoother = list(title = if (overview$method %in% exact_methods) {
      sprintf("An exact smoother (%s)", method)
    } else if (is.null(x$settings$lag)) {
      sprintf("A Gaussian smoother (%s)", approximation)
    } else {
      sprintf("A particle smoother (%s) with %s", method, counted(overview$n, "particle"))
    }),
    reckon_control_variate_filter = c(
      title = sprintf("A control-variate filter (%s) with %s", method, trajectories),
      weights("trajectory", "trajectories", overview$min_ess < degenerate_limit(overview$n))
    ),
    list(
      title = paste("A prediction from", trajectories %||% "a Gaussian approximation"),
      Method = if (method == x$choice) method else sprintf("%s (%s)", method, x$choice)
    )
  )
}

describe_parts <- function(settings) {
  refresh <- if (settings$refresh != "none") paste("refresh:", settings$refresh)
  chosen <- if (!is.null(settings$auto)) "chosen automatically"
  toString(c(sub("_", "-", settings$method), if (settings$quasi) "quasi", refresh, chosen))
}

# A fit of format 1 has no verdict, but its weights tell of a collapse.
is_doubted <- function(fit) {
  has_collapsed <- function(series) {
    outcomes <- list(ess = series_values(series, "ess"), loglik = series_values(series, "loglik"))
    is.null(series$loglik_bias) && length(collapsed_times(outcomes, fit$settings$n)) > 0L
  }
  isTRUE(fit$is_doubted) || any(vapply(fit$series, has_collapsed, NA))
}

end_estimates <- function(x, first = FALSE) {
  if (!has_summaries(x)) {
    return(NULL)
  }
  x$series <- lapply(x$series, series_at_end, first = first)
  tidy(x, detail = TRUE)
}

#' @rdname reckon_results
#' @export
summary.reckon_estimates <- function(object, ...) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_estimates")
  description <- describe_estimates(object)
  # At the last time a smoother has nothing to add to its filter.
  first <- inherits(object, "reckon_smoother")
  new_summary(
    description$title, description$fields, object$params, glance(object), end_estimates(object, first),
    sprintf("At the %s time:", if (first) "first" else "last")
  )
}

# `last` is the table to show, under its `heading`.
new_summary <- function(title, fields, params, glance, last, heading = "At the last time:") {
  structure(
    list(title = title, fields = fields, params = params, glance = glance, last = last, heading = heading),
    class = "reckon_summary"
  )
}

print_last <- function(summary, most) {
  if (is.null(summary$last)) {
    return(invisible())
  }
  cat(summary$heading, "\n", sep = "")
  shown <- as.data.frame(utils::head(summary$last, most))
  if (!is.null(shown$time)) shown$time <- format(shown$time)
  rough <- intersect(c("mcse", "bias", "reduction", "gaussian_error", "difference_mcse"), names(shown))
  shown[rough] <- lapply(shown[rough], signif, 2L)
  if (!is.null(shown$reduction) && all(shown$reduction %in% c(1, NA))) shown$reduction <- NULL
  shown$gaussian_mean <- NULL
  print(shown, digits = 4L, row.names = FALSE)
  if (nrow(summary$last) > most) cat("... and ", nrow(summary$last) - most, " more; see tidy()\n", sep = "")
}

#' @export
print.reckon_summary <- function(x, ...) {
  parameters <- unlist(Map(show_assignment, names(x$params), x$params))
  differing <- series_parameter_names(x$params)
  if (length(differing) > 0L) parameters[differing] <- paste(differing, "by series")
  print_fields(x$title, c(x$fields, list(Parameters = parameters)))
  print_last(x, 100L)
  invisible(x)
}

#' @export
print.reckon_result <- function(x, ...) {
  summary <- summary(x)
  print_fields(summary$title, summary$fields)
  print_last(summary, 12L)
  invisible(x)
}

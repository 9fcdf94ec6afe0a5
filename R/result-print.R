# Printing and summarising.

print_fields <- function(title, fields) {
  fields <- fields[lengths(fields) > 0L]
  shown <- vapply(fields, function(x) {
    toString(if (length(x) > 12L) c(x[1:10], sprintf("and %d more", length(x) - 10L)) else x)
  }, "")
  cat(title, "\n", paste0("  ", format(paste0(names(fields), ":")), " ", shown, "\n"), sep = "")
}

# An estimate to the precision of its error.
show_estimate <- function(value, mcse) {
  if (!isTRUE(mcse > 0)) {
    return(sprintf("%s (mcse %s)", format(value), mcse))
  }
  digits <- min(max(1 - floor(log10(mcse)), 0), 10)
  sprintf("%.*f (mcse %.*f)", digits, value, digits, mcse)
}

#' @export
print.reckon_loglik <- function(x, ...) {
  cat("log-likelihood ", show_estimate(as.double(x), attr(x, "mcse")), "\n", sep = "")
  invisible(x)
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
  span <- unique(show_times(x$clock, range(from_series(x, function(series) series$instants))))
  fields <- list(Times = c(
    paste0(big_number(overview$times), ", ", if (length(span) > 1L) "from " else "at ", paste(span, collapse = " to ")),
    if (!is.null(x$settings$by)) sprintf("in %s by `%s`", counted(overview$series, "series", "series"), x$settings$by)
  ))
  if (!inherits(x, "reckon_filter")) {
    title <- sprintf("A %s prediction from %s", overview$method, counted(overview$n, "trajectory", "trajectories"))
    return(list(title = title, fields = fields))
  }
  collapsed <- sum(outcomes(x, 1L) < collapse_limit(overview$n))
  list(
    title = sprintf("A %s particle filter with %s", overview$method, counted(overview$n, "particle")),
    fields = c(fields, list(
      `Log-likelihood` = show_estimate(overview$logLik, overview$mcse),
      Resampling = sprintf("%s, at %s", x$settings$resample, counted(overview$resampled, "time")),
      `Fewest effective` = counted(signif(overview$min_ess, 3L), "particle"),
      Warning = if (collapsed > 0L) {
        sprintf("the weights collapsed at %s, so errors may be larger than shown", counted(collapsed, "time"))
      }
    ))
  )
}

last_estimates <- function(x) {
  if (!has_summaries(x)) {
    return(NULL)
  }
  x$series <- lapply(x$series, function(series) {
    series$summaries <- series$summaries[, , length(series$instants)]
    series$instants <- series$last
    series
  })
  tidy(x)
}

#' @rdname reckon_results
#' @export
summary.reckon_estimates <- function(object, ...) {
  check_no_dots(...)
  structure(
    c(describe_estimates(object), list(params = object$params, glance = glance(object), last = last_estimates(object))),
    class = "reckon_summary"
  )
}

print_last <- function(last, most) {
  if (is.null(last)) {
    return(invisible())
  }
  cat("At the last time:\n")
  shown <- as.data.frame(utils::head(last, most))
  shown$time <- format(shown$time)
  shown$mcse <- signif(shown$mcse, 2L)
  print(shown, digits = 4L, row.names = FALSE)
  if (nrow(last) > most) cat("... and ", nrow(last) - most, " more; see tidy()\n", sep = "")
}

#' @export
print.reckon_summary <- function(x, ...) {
  parameters <- unlist(Map(show_assignment, names(x$params), x$params))
  print_fields(x$title, c(x$fields, list(Parameters = parameters)))
  print_last(x$last, 100L)
  invisible(x)
}

#' @export
print.reckon_estimates <- function(x, ...) {
  description <- describe_estimates(x)
  print_fields(description$title, description$fields)
  print_last(last_estimates(x), 8L)
  invisible(x)
}

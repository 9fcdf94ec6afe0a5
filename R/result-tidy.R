#' Read a filter or a prediction
#'
#' @param x,object A result of [particle_filter()] or [predict()][predict.reckon_model()].
#' @param row.names,optional Ignored.
#' @param ... Must be empty.
#'
#' @returns
#' `tidy()` gives a tibble, and `as.data.frame()` a data frame, with a row for each time and
#' variable: any `by` column, `time`, `variable`, `mean`, `sd`, `mcse`, `lower`, `median` and `upper`.
#' `sd` and the quantiles describe the variable; they are the exact weighted ones of the particles.
#' `mcse` is the sampling error of `mean`, and `NA` where it cannot be told.
#'
#' A categorical variable has a row for each level, named as in `regime=2`, whose mean is that level's
#' probability. An angle has its circular mean, between `-pi` and `pi`; its `sd` and quantiles are
#' measured the short way round from there, so `lower` and `upper` may pass those bounds.
#'
#' `glance()` gives one row: `method`, `n`, the numbers of `series` and `times`, and for a filter
#' `nobs`, `logLik`, its `mcse`, `min_ess` and the number of times `resampled`.
#'
#' `logLik()` has the attribute `mcse`. Its `df` is 0, as a filter estimates no parameter. `nobs()`
#' counts the observed values that are not missing.
#'
#' `summary()` holds the `glance()` and each variable's last estimate. `autoplot()` gives a ggplot of
#' each variable's mean and interval, and `plot()` draws it.
#'
#' @name reckon_results
#' @examples
#' fit <- particle_filter(example_model("nile"), Nile, seed = 1)
#' tidy(fit)
#' glance(fit)
#' logLik(fit)
#' summary(fit)
#' plot(fit)
NULL

as_result <- function(columns) tibble::new_tibble(columns, nrow = length(columns[[1L]]))

check_estimates <- function(x, name = "x") check_saved(x, name, "reckon_estimates", "a filter or prediction")

series_groups <- function(x) {
  groups <- unname(lapply(x$series, `[[`, "group"))
  if (length(unique(lapply(groups, class))) > 1L && !all(vapply(groups, is.numeric, NA))) {
    return(names(x$series))
  }
  do.call(c, groups)
}

from_series <- function(x, part) unlist(lapply(x$series, part), use.names = FALSE)

# A table whose first columns are the series and the time, each visit taking `each` rows.
by_visit <- function(x, each, columns, instants = lapply(x$series, `[[`, "instants")) {
  keys <- list(time = as_times(x$clock, rep(unlist(instants, use.names = FALSE), each = each)))
  by <- x$settings$by
  if (!is.null(by)) {
    if (by %in% names(columns)) {
      stop_reckon("data", sprintf("The `by` column `%s` has the name of a result's column. Rename it.", by))
    }
    keys <- c(stats::setNames(list(rep(series_groups(x), lengths(instants) * each)), by), keys)
  }
  as_result(c(keys, columns))
}

has_summaries <- function(x) !identical(x$settings$keep, "loglik")

#' @rdname reckon_results
#' @export
tidy.reckon_estimates <- function(x, ...) {
  check_no_dots(...)
  if (!has_summaries(check_estimates(x))) {
    stop_reckon("method", "This fit kept only its log-likelihood. Filter again with `keep = \"summary\"`.")
  }
  labels <- summary_variables(x$columns)$label
  values <- matrix(from_series(x, function(series) series$summaries), length(summary_fields))
  fields <- lapply(stats::setNames(seq_along(summary_fields), summary_fields), function(i) values[i, ])
  by_visit(x, length(labels), c(list(variable = rep_len(labels, ncol(values))), fields))
}

#' @rdname reckon_results
#' @export
as.data.frame.reckon_estimates <- function(x, row.names = NULL, optional = FALSE, ...) { # nolint: object_name_linter.
  as.data.frame(tidy(x))
}

#' @rdname reckon_results
#' @export
glance.reckon_estimates <- function(x, ...) {
  check_no_dots(...)
  check_estimates(x)
  columns <- list(
    method = x$settings$method, n = x$settings$n, series = length(x$series),
    times = sum(from_series(x, function(series) length(series$instants)))
  )
  if (inherits(x, "reckon_filter")) {
    loglik <- logLik(x)
    columns <- c(columns, list(
      nobs = nobs(x), logLik = as.double(loglik), mcse = attr(loglik, "mcse"),
      min_ess = min(outcomes(x, 1L)), resampled = as.integer(sum(outcomes(x, 3L)))
    ))
  }
  as_result(columns)
}

outcomes <- function(x, field) from_series(x, function(series) series$outcomes[field, ])

#' @rdname reckon_results
#' @export
logLik.reckon_filter <- function(object, ...) {
  check_no_dots(...)
  value <- sum(outcomes(check_estimates(object, "object"), 2L))
  variance <- sum(from_series(object, function(series) series$loglik_variance))
  mcse <- if (is.finite(value) && object$settings$n > 2L) sqrt(variance) else NA_real_
  structure(value, mcse = mcse, df = 0L, nobs = nobs(object), class = c("reckon_loglik", "logLik"))
}

#' @rdname reckon_results
#' @export
nobs.reckon_filter <- function(object, ...) {
  as.integer(sum(from_series(object, function(series) series$observations)))
}

#' How a particle filter fared at each time
#'
#' @param fit A `reckon_particle_filter`.
#' @returns A tibble with any `by` column, `time`, the effective sample size `ess` after weighing,
#'   that time's increment `loglik` to the log-likelihood, and whether the particles are `resampled`
#'   before they next move.
#' @export
#' @examples
#' filter_diagnostics(particle_filter(example_model("nile"), Nile, seed = 1))
filter_diagnostics <- function(fit) {
  check_fit(fit)
  by_visit(fit, 1L, list(ess = outcomes(fit, 1L), loglik = outcomes(fit, 2L), resampled = outcomes(fit, 3L) == 1))
}

#' The weighted cloud of a particle filter
#'
#' @param fit A `reckon_particle_filter`.
#' @param time Vector of the data's times, or `NULL` for all that the fit kept: every time with
#'   `keep = "particles"`, and otherwise the last.
#' @returns A tibble with a row for each particle at each time: any `by` column, `time`, each state
#'   and reported variable, and `.weight`, which sums to 1 at each time.
#' @export
#' @examples
#' particles(particle_filter(example_model("nile"), Nile, seed = 1))
particles <- function(fit, time = NULL) {
  check_fit(fit)
  kept <- lapply(fit$series, kept_clouds, columns = fit$columns)
  if (!is.null(time)) kept <- clouds_at(kept, as_instants(fit$clock, rows_at(time, "time")$time, "`time`"), fit)
  labels <- c(fit$columns$label, ".weight")
  shown <- stats::setNames(seq_along(labels), labels)[c(fit$columns$role != "lag", TRUE)]
  columns <- lapply(shown, function(j) unlist(lapply(kept, function(x) c(x$clouds[, j, ])), use.names = FALSE))
  by_visit(fit, fit$settings$n, columns, lapply(kept, `[[`, "instants"))
}

kept_clouds <- function(series, columns) {
  if (!is.null(series$clouds)) {
    return(series[c("clouds", "instants")])
  }
  values <- series$cloud$particles
  if (series$cloud$steps_taken == 0) values[, columns$role == "step report"] <- NA
  log_weights <- series$cloud$log_weights %||% numeric(nrow(values))
  weights <- exp(log_weights - max(log_weights))
  list(clouds = array(c(values, weights / sum(weights)), c(dim(values) + 0:1, 1L)), instants = series$last)
}

clouds_at <- function(kept, wanted, fit) {
  same <- function(a, b) abs(outer(a, b, "-")) <= 1e-12 * pmax(abs(a), 1)
  absent <- rowSums(same(wanted, unique(unlist(lapply(kept, `[[`, "instants"))))) == 0
  if (any(absent)) {
    stop_reckon(
      "argument", sprintf("The fit has no cloud at time %s.", show_times(fit$clock, wanted[absent][1L])),
      if (fit$settings$keep != "particles") "To keep every time's, filter with `keep = \"particles\"`."
    )
  }
  lapply(kept, function(x) {
    chosen <- rowSums(same(x$instants, wanted)) > 0
    list(clouds = x$clouds[, , chosen, drop = FALSE], instants = x$instants[chosen])
  })
}

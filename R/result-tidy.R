#' Read a filter, smoother or prediction
#'
#' @param x,object A result of a filter, [smooth_states()] or [predict()][predict.reckon_model()].
#' @param detail Logical. Whether to add the columns that a prediction or
#'   [control_variate_filter()] describes, such as its variance `reduction`.
#' @param row.names,optional Ignored.
#' @param ... Must be empty.
#'
#' @returns
#' `tidy()` gives a tibble, and `as.data.frame()` a data frame, with a row for each time and
#' variable: any `by` column, `time`, `variable`, `mean`, `sd`, `mcse`, `lower`, `median` and `upper`.
#' `sd` and the quantiles describe the variable; from particles, they are the exact weighted ones.
#' `mcse` is the sampling error of `mean`: 0 where nothing was sampled, and `NA` where it cannot be told.
#'
#' A categorical variable has a row for each level, named as in `regime=2`, whose mean is that level's
#' probability. An angle has its circular mean, between `-pi` and `pi`; its `sd` and quantiles are
#' measured the short way round from there, so `lower` and `upper` may pass those bounds.
#'
#' `glance()` gives one row: `method`, `n`, the numbers of `series` and `times`, and for a filter
#' `nobs`, `logLik`, its `mcse`, `min_ess` and the number of times `resampled`. A prediction adds its
#' `choice` of techniques and the median variance `reduction` at its last time. What does not apply is `NA`.
#'
#' `logLik()` has the attribute `mcse`, and for a panel any `bias` that is large beside it; see [particle_filter()].
#' Its `df` is 0, as a filter estimates no parameter. `nobs()`
#' counts the observed values that are not missing.
#'
#' `summary()` holds the `glance()` and each variable's last estimate, or a smoother's first.
#' [plot()][plot.reckon_estimates()] draws the estimates with the data.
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

from_series <- function(x, part) gather(x$series, part)

# A table whose first columns are the series and the time, each time taking `each` rows.
time_table <- function(x, each, columns, timestamps = lapply(x$series, series_values, "timestamps")) {
  keys <- list(time = as_times(x$clock, rep(unlist(timestamps, use.names = FALSE), each = each)))
  counts <- lengths(timestamps) * each
  keys <- with_series_column(keys, x$settings$by, rep(series_groups(x), counts), names(columns))
  as_result(c(keys, columns))
}

# Puts any `by` column, with these `groups`, before some columns. `taken` are names that it may not have.
with_series_column <- function(columns, by, groups, taken) {
  if (is.null(by)) {
    return(columns)
  }
  if (by %in% taken) {
    stop_reckon("data", sprintf("The `by` column `%s` has the name of a result's column. Rename it.", by))
  }
  c(stats::setNames(list(groups), by), columns)
}

has_summaries <- function(x) !identical(x$settings$keep, "loglik")

#' @rdname reckon_results
#' @export
tidy.reckon_estimates <- function(x, ..., detail = FALSE) {
  check_no_dots(...)
  x <- open_saved(x, "reckon_estimates")
  if (!has_summaries(x)) {
    stop_reckon("method", "This fit kept only its log-likelihood. Filter again with `keep = \"summary\"`.")
  }
  labels <- summary_variables(x$columns)$label
  fields <- as_fields(by_time(x, "summaries"), summary_fields)
  if (check_flag(detail, "detail")) fields <- c(fields, detail_fields(x, fields))
  time_table(x, length(labels), c(list(variable = rep_len(labels, length(fields$mean))), fields))
}

# How many times smaller a variance is than the crude one. Errors at the level of rounding are none.
variance_ratio <- function(crude, mcse) {
  ifelse(crude > 0, ifelse(mcse < 1e-9 * crude, Inf, (crude / mcse)^2), NA_real_)
}

detail_fields <- function(x, fields) {
  if (inherits(x, "reckon_prediction")) {
    n <- x$settings$n %||% NA
    crude <- if (x$settings$method == "crude") fields$mcse else fields$sd / sqrt(n)
    return(list(reduction = variance_ratio(crude, fields$mcse)))
  }
  if (inherits(x, "reckon_control_variate_filter")) {
    more <- as_fields(by_time(x, "details"), c("bias", "crude", "gaussian"))
    more <- lapply(more, function(field) replace(field, is.na(field) | is.na(fields$mean), NA))
    list(
      bias = more$bias, reduction = variance_ratio(more$crude, fields$mcse), gaussian_mean = more$gaussian,
      gaussian_error = more$gaussian - fields$mean
    )
  }
}

#' @rdname reckon_results
#' @export
as.data.frame.reckon_result <- function(x, row.names = NULL, optional = FALSE, ...) { # nolint: object_name_linter.
  as.data.frame(tidy(x))
}

#' @rdname reckon_results
#' @export
glance.reckon_estimates <- function(x, ...) {
  check_no_dots(...)
  x <- open_saved(x, "reckon_estimates")
  columns <- list(
    method = x$settings$method, n = x$settings$n %||% NA_integer_, series = length(x$series),
    times = length(by_time(x, "timestamps"))
  )
  if (inherits(x, "reckon_filter")) {
    loglik <- logLik(x)
    columns <- c(columns, list(
      nobs = nobs(x), logLik = as.double(loglik), mcse = attr(loglik, "mcse"),
      min_ess = min(by_time(x, "ess")), resampled = as.integer(sum(by_time(x, "resampled")))
    ))
  }
  if (inherits(x, "reckon_prediction")) {
    reduction <- stats::median(end_estimates(x)$reduction, na.rm = TRUE)
    columns <- c(columns, list(choice = x$choice, reduction = reduction))
  }
  as_result(columns)
}

# A bias of this many standard errors takes the coverage of 95% limits down to 90%.
notable_bias <- 0.65

#' @rdname reckon_results
#' @export
logLik.reckon_filter <- function(object, ...) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_estimates")
  value <- sum(by_time(object, "loglik"))
  variance <- sum(from_series(object, function(series) series$loglik_variance))
  biases <- from_series(object, function(series) series$loglik_bias)
  is_told <- !isTRUE(object$settings$n < 3L) || object$settings$method %in% exact_methods
  mcse <- if (is.finite(value) && is_told) sqrt(variance + sum(biases^2)) else NA_real_
  loglik <- structure(value, mcse = mcse, df = 0L, nobs = nobs(object), class = c("reckon_loglik", "logLik"))
  # The biases of many series or blocks add up, while their errors partly cancel.
  blocks <- length(object$series[[1L]][["blocks"]])
  if (isTRUE(sum(biases) > notable_bias * mcse) && max(length(biases), blocks) > 1L) {
    attr(loglik, "bias") <- -sum(biases)
  }
  if (blocks > 1L) attr(loglik, "blocks") <- blocks
  loglik
}

#' @rdname reckon_results
#' @export
nobs.reckon_filter <- function(object, ...) {
  object <- open_saved(object, "reckon_filter")
  as.integer(sum(from_series(object, function(series) series$observations)))
}

#' How a filter fared at each time
#'
#' @param fit The result of a filter.
#' @returns A tibble with any `by` column, `time`, the effective sample size `ess` after weighing,
#'   that time's increment `loglik` to the log-likelihood, and whether the particles are `resampled`
#'   before they next move. With `rescue = TRUE`, `rescued` marks the times that needed it.
#'   For the methods that look ahead, `resampled` is about the way to that time, and `ess` is the
#'   smaller of those before and after the move. A Gaussian or grid filter's `ess` is `NA`.
#' @export
#' @examples
#' filter_diagnostics(particle_filter(example_model("nile"), Nile, seed = 1))
filter_diagnostics <- function(fit) {
  fit <- open_saved(fit, "reckon_filter")
  columns <- list(ess = by_time(fit, "ess"), loglik = by_time(fit, "loglik"), resampled = by_time(fit, "resampled"))
  if (isTRUE(fit$settings$rescue)) columns$rescued <- by_time(fit, "rescued")
  time_table(fit, 1L, columns)
}

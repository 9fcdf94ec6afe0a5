#' The covariance of a filter's estimate
#'
#' Gives the covariance of the states at one time, given the rows up to it. Its diagonal is the square of the `sd` that
#' [tidy()][reckon_results] gives. For a time before the last, the filter runs again from its seed as far as that time,
#' unless it kept its particles.
#'
#' @param object The result of any filter.
#' @param time One of the data's times, or `NULL` for the last.
#' @param ... Must be empty.
#' @inheritParams particle_filter
#' @returns A matrix with a row and a column for each of `tidy()`'s variables. With `by`, a list of them, named by the
#'   series that have that time. An angle is measured the short way round from its mean. A block filter does not
#'   estimate the covariances between its blocks, so they are `NA`.
#' @export
#' @examples
#' trend <- state_space(
#'   init = c(level, slope) ~ normal(c(1100, 0), c(200, 10)),
#'   step = c(level, slope) ~ normal(c(level + slope, slope), c(38, 1)),
#'   observe = flow ~ normal(level, 123)
#' )
#' fit <- gaussian_filter(trend, Nile)
#' vcov(fit)
#' vcov(fit, 1900)
vcov.reckon_filter <- function(object, time = NULL, ..., threads = NULL) {
  check_no_dots(...)
  fit <- open_saved(object, "reckon_filter")
  series <- if (is.null(time)) fit$series else series_until(fit, one_timestamp(fit, time), threads)
  covariances <- lapply(series, last_covariance, fit = fit)
  if (is.null(fit$settings$by)) covariances[[1L]] else covariances
}

one_timestamp <- function(fit, time) {
  if (length(time) != 1L) stop_argument("time", "one time", time)
  wanted <- as_timestamps(fit$clock, rows_at(time, "time")$time, "`time`")
  known <- by_time(fit, "timestamps")
  found <- which(same_timestamps(wanted, known))
  if (length(found) == 0L) {
    stop_reckon("argument", sprintf("The fit has no row at time %s.", show_times(fit$clock, wanted)))
  }
  known[found[1L]]
}

# The series that have a time, each as it stood then.
series_until <- function(fit, timestamp, threads) {
  has_time <- function(series) timestamp %in% series_values(series, "timestamps")
  series <- Filter(has_time, fit$series)
  if (all(pluck(series, "last", 0) == timestamp)) {
    return(series)
  }
  if (!is.null(series[[1L]]$history[[1L]]$clouds) && !"moment" %in% fit$columns$role) {
    return(lapply(series, with_history_until, timestamp))
  }
  rerun_until(fit, timestamp, threads)[names(series)]
}

with_history_until <- function(series, timestamp) {
  history <- join_chunks(series$history)
  series$history <- list(chunk_at(history, history$timestamps <= timestamp))
  series
}

rerun_until <- function(fit, timestamp, threads) {
  course <- list()
  for (batch in fit_batches(fit)) {
    spec <- new_spec(fit$model, batch$params, "filter", fit$settings, threads)
    spec <- with_method(with_fields(spec, inputs = batch$inputs), fit$kind)
    planned <- plan_series(spec, batch$rows, course)
    has_begun <- function(plan) plan$schedule$timestamps[1L] <= timestamp
    planned$plans <- lapply(Filter(has_begun, planned$plans), plan_until, timestamp)
    if (length(planned$plans) > 0L) {
      course <- record_results(course, spec, planned, run_filter(spec, planned))
    }
  }
  course$series
}

plan_until <- function(plan, timestamp) {
  is_kept <- plan$schedule$timestamps <= timestamp
  schedule <- first_times_of(plan$schedule, sum(is_kept))
  schedule$timestamps <- schedule$timestamps[is_kept]
  schedule$unstepped <- schedule$unstepped[is_kept]
  schedule$series$stepped <- !all(schedule$unstepped)
  plan$schedule <- schedule
  plan
}

last_covariance <- function(series, fit) {
  variables <- summary_variables(fit$columns)
  series <- series_at_end(series)
  covariance <- if (is.null(series[["belief"]])) {
    cloud_covariance(series, fit, variables)
  } else {
    belief_covariance(series$belief, variables)
  }
  # Some filters know each sd better than their cloud does, as by a control variate.
  if (has_summaries(fit)) {
    sds <- as_fields(series_values(series, "summaries"), summary_fields)$sd
    own_sds <- sqrt(diag(covariance))
    ratios <- ifelse(own_sds > 0, sds / own_sds, 1)
    covariance <- covariance * outer(ratios, ratios)
  }
  if (!is.null(fit$settings$blocks)) covariance[in_different_blocks(fit, variables$column + 1L)] <- NA
  dimnames(covariance) <- list(variables$label, variables$label)
  covariance
}

belief_covariance <- function(belief, variables) {
  factor <- matrix(belief$factor, length(belief$mean), byrow = TRUE)
  tcrossprod(factor[variables$column + 1L, , drop = FALSE])
}

cloud_covariance <- function(series, fit, variables) {
  clouds <- kept_clouds(series, fit$columns, fit$settings$n)$clouds
  cloud <- matrix(clouds, nrow(clouds))
  cloud <- cloud[cloud[, ncol(cloud)] > 0, , drop = FALSE]
  weights <- cloud[, ncol(cloud)]
  values <- cloud[, variables$column + 1L, drop = FALSE]
  within <- matrix(0, ncol(values), ncol(values))
  if (fit$settings$method == "rao_blackwell") {
    moments <- conditional_moments(fit, cloud, weights)
    linear <- match(moments$columns, variables$column + 1L)
    is_shown <- !is.na(linear)
    linear <- linear[is_shown]
    values[, linear] <- moments$means[, is_shown]
    within[linear, linear] <- moments$covariance[is_shown, is_shown]
  }
  for (j in seq_len(ncol(values))) {
    values[, j] <- deviations_from_mean(values[, j], weights, variables$level[j], variables$angle[j])
  }
  within + crossprod(values * sqrt(weights))
}

# Of the `columns` that a Rao-Blackwellised filter integrates out: each particle's `means`, and their mean `covariance`.
conditional_moments <- function(fit, cloud, weights) {
  compiled <- compile_model(fit$model, fit$params)
  columns <- which(marginal_model(compiled)$moments[, 1L] >= 0L)
  layout <- moment_layout(compiled$carried, length(columns))
  entries <- weights %*% cloud[, layout$cov, drop = FALSE]
  means <- cloud[, layout$means, drop = FALSE]
  list(columns = columns, means = means, covariance = matrix(entries, length(columns)))
}

deviations_from_mean <- function(x, weights, level, is_angle) {
  if (is_angle) {
    centre <- atan2(sum(weights * sin(x)), sum(weights * cos(x)))
    return(wrap_angle(x - centre))
  }
  if (level > 0L) x <- x == level
  x - sum(weights * x)
}

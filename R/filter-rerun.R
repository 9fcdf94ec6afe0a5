# For methods that need a whole series at once: `update()` runs all its rows again.

# A twisted filter that was chosen for the user does so only for new rows that are this share of the old, so that a
# row's cost does not grow with the series. Otherwise it goes on from its last clouds, which is as right but less
# precise.
least_rerun_share <- 1 / 4

# Gives the results of the new times. Each series keeps its whole schedule as its `past`, for as long as it reruns.
run_all_rows <- function(spec, planned, runs) {
  goes_on <- vapply(runs, goes_on_from_cloud, NA, spec = spec)
  runs[!goes_on] <- lapply(runs[!goes_on], with_earlier_rows, params = spec$params)
  results <- if (is.null(spec$twisted)) run_plans(spec, planned, runs) else run_twisted(spec, planned, runs)
  for (i in seq_along(results)) {
    if (goes_on[i]) {
      results[[i]]$state["past"] <- list(NULL)
    } else {
      results[[i]] <- only_new_times(results[[i]], runs[[i]], planned$plans[[i]], spec$params)
    }
  }
  results
}

goes_on_from_cloud <- function(run, spec) {
  if (is.null(spec$settings$auto) || is.null(run$saved[["cloud"]])) {
    return(FALSE)
  }
  past <- run$saved$past
  is.null(past) || !identical(past$params, spec$params) ||
    ncol(run$schedule$rows) < least_rerun_share * ncol(past$rows)
}

with_earlier_rows <- function(run, params) {
  past <- run$saved$past
  if (!is.null(past) && !identical(past$params, params)) {
    stop_reckon(
      "method", "This filter runs all its rows again, so `params` cannot change part of the way.",
      "Filter all the rows with the new values, or use another method."
    )
  }
  unstepped <- run$schedule$unstepped
  run$schedule <- join_schedules(past, run$schedule)
  earlier_times <- length(run$schedule$steps_per_time) - length(unstepped)
  run$schedule$unstepped <- c(logical(earlier_times), unstepped)
  run$earlier <- list(steps = ncol(past$steps) %||% 0L, rows = ncol(past$rows) %||% 0L, times = earlier_times)
  run$saved <- NULL
  run
}

only_new_times <- function(result, run, plan, params) {
  earlier <- run$earlier
  run$schedule$unstepped <- NULL
  result$state$past <- c(run$schedule, list(params = params))
  result$all_outcomes <- result[c("ess", "loglik", "resampled")]
  if (earlier$rows == 0L) {
    return(result)
  }
  by_times <- intersect(c(history_fields, "estimates_ess"), names(result))
  new_times <- earlier$times + seq_along(plan$schedule$timestamps)
  result[by_times] <- chunk_at(result[by_times], new_times)
  result$forecasts <- result$forecasts[, , -seq_len(earlier$rows), drop = FALSE]
  after <- function(indices, count) if (any(indices > count)) indices[indices > count] - count
  result$impossible_rows <- after(result$impossible_rows, earlier$rows)
  result$overflowed_times <- after(result$overflowed_times, earlier$times)
  result$unknown_error_times <- after(result$unknown_error_times, earlier$times)
  result$degenerate_times <- after(result$degenerate_times, earlier$times)
  result
}

run_twisted <- function(spec, planned, runs) {
  twisted_spec <- with_fields(spec, request = spec$twisted$request, replicates = spec$twisted$replicates)
  if (spec$settings$keep == "loglik") {
    return(run_plans(twisted_spec, planned, runs))
  }
  twisted_runs <- lapply(runs, function(run) {
    if (!is.null(run$saved)) run$saved$cloud <- run$saved$twisted_cloud
    run
  })
  twisted <- run_plans(twisted_spec, planned, twisted_runs)
  guided <- run_plans(spec, planned, runs)
  Map(with_guided_estimates, twisted, guided, MoreArgs = list(spec = spec))
}

# Twisted particles know the future, so the states given the past come from a guided pass. So do the increments of the
# log-likelihood, which share out the difference between the two totals.
with_guided_estimates <- function(twisted, guided, spec) {
  if (misses_mode(twisted, guided, is_trusted(spec, list(guided)))) guided$missed_mode <- TRUE
  increments <- twisted$loglik
  has_data <- abs(guided$loglik) > 1e-12
  if (all(is.finite(c(guided$loglik, increments))) && any(has_data)) {
    difference <- sum(increments) - sum(guided$loglik)
    increments <- guided$loglik + has_data * difference / sum(has_data)
  }
  guided$estimates_ess <- guided$ess
  guided$loglik <- increments
  guided$degenerate_times <- sort(union(guided$degenerate_times, twisted$degenerate_times))
  guided$state$twisted_cloud <- twisted$state$cloud
  for (name in c("ess", "resampled", "loglik_variance", "impossible_rows", "impossible_cloud")) {
    guided[[name]] <- twisted[[name]]
  }
  guided
}

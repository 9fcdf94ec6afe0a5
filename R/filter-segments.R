# Plans a fit's rows again, with the batches that share their parameters joined into one segment.

# Gives each segment's `spec` and `planned` series.
planned_segments <- function(fit, threads) {
  settings <- replace(fit$settings, "keep", "loglik")
  batches <- fit_batches(fit)
  params <- lapply(batches, `[[`, "params")
  starts_segment <- c(TRUE, !vapply(seq_along(params)[-1L], function(i) identical(params[[i]], params[[i - 1L]]), NA))
  course <- list()
  lapply(unname(split(batches, cumsum(starts_segment))), function(own) {
    spec <- with_method(new_spec(fit$model, own[[1L]]$params, "filter", settings, threads), "particle")
    plans <- do.call(c, lapply(own, function(batch) {
      planned <- suppressMessages(plan_series(with_fields(spec, inputs = batch$inputs), batch$rows, course))
      course$clock <<- planned$clock
      course$series[names(planned$plans)] <<- lapply(planned$plans, function(plan) plan$schedule$series)
      planned$plans
    }))
    by_series <- split(plans, factor(names(plans), unique(names(plans))))
    list(spec = spec, planned = list(clock = course$clock, plans = lapply(by_series, join_plans)))
  })
}

# By halves, so that many small batches are not copied again and again.
join_plans <- function(plans) {
  if (length(plans) == 1L) {
    return(plans[[1L]])
  }
  first_half <- seq_len(length(plans) %/% 2L)
  earlier <- join_plans(plans[first_half])
  later <- join_plans(plans[-first_half])
  list(
    rows = join_own_rows(earlier$rows, later$rows),
    schedule = join_whole_schedules(earlier$schedule, later$schedule)
  )
}

# What a warning or a fault needs to name a row.
join_own_rows <- function(earlier, later) {
  numbers <- c(earlier$table$rows[earlier$source], later$table$rows[later$source])
  list(
    label = earlier$label,
    timestamps = c(earlier$timestamps, later$timestamps),
    values = Map(c, earlier$values, later$values),
    table = list(rows = numbers),
    source = seq_along(numbers)
  )
}

join_whole_schedules <- function(earlier, later) {
  joined <- join_schedules(earlier, later)
  # Rows at the last earlier time add no time of their own.
  times_before <- length(joined$steps_per_time) - length(later$steps_per_time)
  is_new <- times_before + seq_along(later$timestamps) > length(earlier$timestamps)
  c(joined, list(
    timestamps = c(earlier$timestamps, later$timestamps[is_new]),
    unstepped = c(earlier$unstepped, later$unstepped[is_new]),
    start_t = earlier$start_t,
    step_t = c(earlier$step_t, later$step_t),
    step_time_index = c(earlier$step_time_index, times_before + later$step_time_index),
    series = later$series
  ))
}

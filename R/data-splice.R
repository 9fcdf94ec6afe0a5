# Joins and cuts the parts of schedules that the engine reads.

schedule_fields <- c("start", "steps", "rows", "skipped", "steps_per_time", "rows_per_time")

# If `merge`, new rows at the earlier schedule's last time belong to that time.
join_schedules <- function(earlier, later, merge = TRUE) {
  if (is.null(earlier)) {
    return(later[schedule_fields])
  }
  steps_before <- earlier$steps_per_time
  rows_before <- earlier$rows_per_time
  steps_after <- later$steps_per_time
  rows_after <- later$rows_per_time
  if (merge && steps_after[1L] == 0L) {
    last <- length(rows_before)
    rows_before[last] <- rows_before[last] + rows_after[1L]
    steps_after <- steps_after[-1L]
    rows_after <- rows_after[-1L]
  }
  list(
    start = earlier$start,
    steps = cbind(earlier$steps, later$steps),
    rows = cbind(earlier$rows, later$rows),
    skipped = c(earlier$skipped, later$skipped),
    steps_per_time = c(steps_before, steps_after),
    rows_per_time = c(rows_before, rows_after)
  )
}

# The schedule of the first `count` observation times.
first_times_of <- function(schedule, count) {
  times <- seq_len(count)
  schedule$steps_per_time <- schedule$steps_per_time[times]
  schedule$rows_per_time <- schedule$rows_per_time[times]
  steps <- seq_len(sum(schedule$steps_per_time))
  rows <- seq_len(sum(schedule$rows_per_time))
  schedule$steps <- schedule$steps[, steps, drop = FALSE]
  schedule$rows <- schedule$rows[, rows, drop = FALSE]
  schedule$skipped <- schedule$skipped[rows]
  schedule
}

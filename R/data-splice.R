# Joins and cuts the parts of schedules that the engine reads.

schedule_fields <- c("start", "steps", "rows", "skipped", "steps_per_time", "rows_per_time")

join_schedules <- function(earlier, later, merge = TRUE) {
  if (is.null(earlier)) {
    return(later[schedule_fields])
  }
  joined <- list(
    start = earlier$start, steps = cbind(earlier$steps, later$steps), rows = cbind(earlier$rows, later$rows)
  )
  for (name in schedule_fields[4:6]) joined[[name]] <- c(earlier[[name]], later[[name]])
  # Rows at the last time belong to its visit.
  if (merge && later$steps_per_time[1L] == 0L) {
    last <- length(earlier$rows_per_time)
    joined$rows_per_time[last] <- sum(joined$rows_per_time[last + 0:1])
    for (name in schedule_fields[5:6]) joined[[name]] <- joined[[name]][-(last + 1L)]
  }
  joined
}

first_visits <- function(schedule, visits) {
  for (name in c("steps_per_time", "rows_per_time")) schedule[[name]] <- schedule[[name]][seq_len(visits)]
  rows <- seq_len(sum(schedule$rows_per_time))
  replace(schedule, c("steps", "rows", "skipped"), list(
    schedule$steps[, seq_len(sum(schedule$steps_per_time)), drop = FALSE], schedule$rows[, rows, drop = FALSE],
    schedule$skipped[rows]
  ))
}

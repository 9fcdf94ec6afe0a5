# For methods that need a whole series at once: `update()` runs all its rows again.

schedule_fields <- c("start", "steps", "rows", "skipped", "steps_per_visit", "rows_per_visit")

join_schedules <- function(earlier, later, merge = TRUE) {
  if (is.null(earlier)) {
    return(later[schedule_fields])
  }
  joined <- list(
    start = earlier$start, steps = cbind(earlier$steps, later$steps), rows = cbind(earlier$rows, later$rows)
  )
  for (name in schedule_fields[4:6]) joined[[name]] <- c(earlier[[name]], later[[name]])
  # Rows at the last time belong to its visit.
  if (merge && later$steps_per_visit[1L] == 0L) {
    last <- length(earlier$rows_per_visit)
    joined$rows_per_visit[last] <- sum(joined$rows_per_visit[last + 0:1])
    for (name in schedule_fields[5:6]) joined[[name]] <- joined[[name]][-(last + 1L)]
  }
  joined
}

# Wraps an engine so that it starts again, and gives the results of the new times.
rerunning <- function(engine) {
  function(job, request, plan) {
    earlier <- plan$schedule$series$past
    if (!is.null(earlier) && !identical(earlier$params, job$params)) {
      stop_reckon(
        "method", "This filter runs all its rows again, so `params` cannot change part of the way.",
        "Filter all the rows with the new values, or use another method."
      )
    }
    request[c("schedule", "cloud")] <- list(join_schedules(earlier, plan$schedule), NULL)
    plan$schedule$series$islands <- NULL
    result <- engine(job, request, plan)
    before <- c(step = ncol(earlier$steps) %||% 0L, row = ncol(earlier$rows) %||% 0L)
    if (!is.null(result$fault)) {
      result$fault[names(before)] <- pmax(unlist(result$fault[names(before)]) - before, 1L)
      return(result)
    }
    result$past <- c(request$schedule, list(params = job$params))
    result$all_outcomes <- matrix(result$outcomes, 3L)
    result$impossible_rows <- result$impossible_rows[result$impossible_rows >= before[["row"]]] - before[["row"]]
    if (before[["row"]] > 0L) {
      result$forecasts <- c(matrix(result$forecasts, ncol = ncol(request$schedule$rows))[, -seq_len(before[["row"]])])
    }
    share <- length(plan$schedule$instants) / ncol(result$all_outcomes)
    for (name in c("outcomes", "summaries", "clouds", "stages", "estimates_ess")) {
      if (share < 1) result[[name]] <- utils::tail(result[[name]], round(share * length(result[[name]])))
    }
    result
  }
}

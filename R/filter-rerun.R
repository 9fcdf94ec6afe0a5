# For methods that need a whole series at once: `update()` runs all its rows again.

# Wraps an engine so that it starts again, and gives the results of the new times.
rerunning <- function(engine) {
  function(spec, request, plan) {
    earlier <- plan$schedule$series$past
    if (!is.null(earlier) && !identical(earlier$params, spec$params)) {
      stop_reckon(
        "method", "This filter runs all its rows again, so `params` cannot change part of the way.",
        "Filter all the rows with the new values, or use another method."
      )
    }
    request[c("schedule", "cloud")] <- list(join_schedules(earlier, plan$schedule), NULL)
    plan$schedule$series$replicates <- NULL
    result <- engine(spec, request, plan)
    before <- c(step = ncol(earlier$steps) %||% 0L, row = ncol(earlier$rows) %||% 0L)
    if (!is.null(result$fault)) {
      result$fault[names(before)] <- pmax(unlist(result$fault[names(before)]) - before, 1L)
      return(result)
    }
    result$past <- c(request$schedule, list(params = spec$params))
    result$all_outcomes <- matrix(result$outcomes, 3L)
    result$impossible_rows <- result$impossible_rows[result$impossible_rows >= before[["row"]]] - before[["row"]]
    if (before[["row"]] > 0L) {
      result$forecasts <- c(matrix(result$forecasts, ncol = ncol(request$schedule$rows))[, -seq_len(before[["row"]])])
    }
    share <- length(plan$schedule$timestamps) / ncol(result$all_outcomes)
    for (name in c("outcomes", "summaries", "clouds", "stages", "estimates_ess")) {
      if (share < 1) result[[name]] <- utils::tail(result[[name]], round(share * length(result[[name]])))
    }
    result
  }
}

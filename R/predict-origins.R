# Shares out the rows of a backtest among its origins.

# Calendar periods differ in length, so this serves only for an origin that is not a whole number of them from a row.
days_per_month <- 365.25 / 12

# The timestamps of the `origins`, in order. One that is a row's time but for rounding becomes that time.
read_origins <- function(origins, rows, clock) {
  known <- sort(unique(rows$timestamps))
  count <- length(known)
  if (count < 2L) stop_reckon("data", "A backtest needs rows at two or more times.")
  if (is.null(origins)) {
    return(known[seq(count %/% 2L, count - 1L)])
  }
  origins <- as_timestamps(clock, rows_at(origins, "origins")$time, "`origins`")
  midpoints <- (known[-1L] + known[-count]) / 2
  nearest <- known[findInterval(origins, midpoints) + 1L]
  slack <- max(whole_step_slack * min(diff(known)), float_error(known), clock$grid$resolution)
  origins <- ifelse(abs(origins - nearest) <= slack, nearest, origins)
  if (min(origins) < known[1L]) {
    stop_reckon("argument", sprintf(
      "The origin %s is before the first row, at %s. `origins` are times of the data, and not row numbers.",
      show_times(clock, min(origins)),
      show_times(clock, known[1L])
    ))
  }
  sort(unique(origins))
}

# For each origin: its `timestamp`, the rows that have come in since the one before (`seen`), the rows to forecast
# (`ahead`), and the `horizons` of those.
plan_origins <- function(origins, rows, clock, horizon) {
  by_time <- order(rows$timestamps)
  timestamps <- rows$timestamps[by_time]
  series <- rows$series[by_time]
  first_rows <- match(seq_along(rows$labels), series)
  seen_counts <- findInterval(origins, timestamps)
  counts_rows <- clock$gaps == "ignore"
  if (counts_rows) {
    ranks <- stats::ave(timestamps, series, FUN = function(own) match(own, unique(own)))
    latest_ranks <- numeric(length(first_rows))
    reach <- rep(length(timestamps), length(origins))
  } else {
    reach <- findInterval(origins + 2 * horizon * period_length(clock), timestamps)
  }
  plans <- vector("list", length(origins))
  seen_before <- 0L
  for (k in seq_along(origins)) {
    seen <- seen_before + seq_len(seen_counts[k] - seen_before)
    seen_before <- seen_counts[k]
    later <- seen_before + seq_len(reach[k] - seen_before)
    later <- later[first_rows[series[later]] <= seen_before]
    if (counts_rows) {
      latest_ranks[series[seen]] <- ranks[seen]
      horizons <- ranks[later] - latest_ranks[series[later]]
    } else {
      horizons <- periods_after(clock, origins[k], timestamps[later])
    }
    is_near <- horizons <= horizon
    plans[[k]] <- list(
      timestamp = origins[k],
      seen = by_time[seen],
      ahead = by_time[later[is_near]],
      horizons = as.integer(horizons[is_near])
    )
  }
  plans
}

# The mean length of the clock's period, in timestamps.
period_length <- function(clock) {
  day <- if (clock$type == "date-time") seconds_per_day else 1
  unit <- switch(clock$unit %||% "number",
    month = days_per_month * day,
    day = day,
    1
  )
  unit * (clock$spacing %||% 1)
}

# In which period after the `origin` each timestamp falls, from 1.
periods_after <- function(clock, origin, timestamps) {
  if (length(timestamps) == 0L) {
    return(numeric())
  }
  # An origin that was rounded is itself a little off its grid.
  offsets <- elapsed(clock, clock$unit %||% "number", origin, c(origin, timestamps))
  periods <- (offsets[-1L] - offsets[1L]) / (clock$spacing %||% 1)
  is_off_calendar <- is.na(periods)
  periods[is_off_calendar] <- (timestamps[is_off_calendar] - origin) / period_length(clock)
  slack <- whole_step_slack + float_error(timestamps) / period_length(clock)
  pmax.int(ceiling(periods - slack), 1)
}

# An origin with nothing to forecast is an error only if they are all like that.
check_origins_have_rows <- function(plans, clock) {
  is_idle <- vapply(plans, function(plan) length(plan$ahead) == 0L, NA)
  if (!any(is_idle)) {
    return(invisible())
  }
  shown <- listing(show_times(clock, pluck(plans[is_idle], "timestamp", 0)))
  problem <- sprintf("The data have no row within `horizon` after %s, so there is nothing to score there.", shown)
  if (all(is_idle)) stop_reckon("argument", problem, "To forecast past the data, use `predict()`.")
  inform_reckon(problem)
}

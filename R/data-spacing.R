# The regular spacing of times: finding it, counting in it, and going on by it.

# The share of a step by which a time may be off, as when it was saved with seven digits. src/model/substeps.cpp
# allows the same.
whole_step_slack <- 1e-4

# The seconds by which a change of the clocks can move a time of day.
clock_changes <- c(0, 1800, 3600)

near_whole <- function(x, slack = whole_step_slack) {
  !is.na(x) & abs(x - round(x)) < slack
}

# Whole days, allowing for a change of the clocks. NA for any other time of day.
elapsed_days <- function(clock, origin, timestamps) {
  interval <- timestamps - origin
  if (clock$type == "date") {
    return(interval)
  }
  days <- round(interval / seconds_per_day)
  left_over <- abs(interval - seconds_per_day * days)
  days[!round(left_over, 3L) %in% clock_changes] <- NA
  days
}

# The time from `origin` in some unit. NA where a calendar unit does not fit.
elapsed <- function(clock, unit, origin, timestamps) {
  if (unit == "day") {
    return(elapsed_days(clock, origin, timestamps))
  }
  if (unit == "month") {
    first <- local_days(clock, origin)
    days <- elapsed_days(clock, origin, timestamps)
    return(months_between(first, first + days))
  }
  if (is.null(clock$grid)) {
    return(timestamps - origin)
  }
  unrounded_offsets(clock$grid, origin, timestamps)
}

# Gives the clock its unit and spacing, if the observation `times` show them.
find_spacing <- function(clock, times, model) {
  timestamps <- times$timestamps
  is_discrete <- is.null(model$dt)
  in_whole_units <- is_discrete && clock$type == "number" && all(timestamps == floor(timestamps), na.rm = TRUE)
  # Only the first time of a series can lack a previous one.
  has_intervals <- sum(times$is_new) > sum(is.na(times$previous[times$first_times]))
  if (in_whole_units && has_intervals) {
    origins <- times$origin[times$first_times]
    in_whole_units <- all(origins == floor(origins))
  }
  # A lone row says nothing of the spacing, unless steps from `t0` need one.
  if (in_whole_units && (has_intervals || !is.null(model$t0))) {
    return(with_spacing(clock, "number", 1))
  }
  if (!has_intervals) {
    return(clock)
  }
  ends <- which(times$is_new & !is.na(times$previous))
  intervals <- list(
    from = times$previous[ends],
    to = timestamps[ends],
    origin = times$origin[ends],
    series = times$series[ends]
  )
  spacing_of_intervals(clock, intervals, model)
}

with_spacing <- function(clock, unit, spacing) {
  clock$unit <- unit
  clock$spacing <- spacing
  clock
}

spacing_of_intervals <- function(clock, intervals, model) {
  lengths <- intervals$to - intervals$from
  for (unit in calendar_units(clock, min(lengths))) {
    to <- elapsed(clock, unit, intervals$origin, intervals$to)
    from <- elapsed(clock, unit, intervals$origin, intervals$from)
    spacing <- common_spacing(to - from, 0)
    if (!is.null(spacing)) {
      return(with_spacing(clock, unit, spacing))
    }
  }
  unit <- c(number = "number", date = "day", `date-time` = "second")[[clock$type]]
  error <- float_error(c(intervals$from, intervals$to))
  check_rate_is_held(clock, lengths, error)
  spacing <- common_spacing(lengths, error, length(unique(intervals$series)))
  clock$grid <- find_rounded_grid(clock, intervals, spacing, model$dt)
  spacing <- clock$grid$spacing %||% spacing
  if (is.null(spacing) && is.null(model$dt) && clock$gaps != "ignore") {
    stop_no_spacing(lengths)
  }
  with_spacing(clock, unit, spacing %||% stats::median(lengths))
}

# The calendar units that are no longer than the `shortest` interval, longest first.
calendar_units <- function(clock, shortest) {
  if (clock$type == "number") {
    return(character())
  }
  if (clock$type == "date-time") {
    shortest <- (shortest + max(clock_changes) + 1) / seconds_per_day
  }
  c("month", "day")[shortest >= c(28, 1)]
}

# The shortest interval if all others are multiples of it, freed of rounding. Otherwise NULL. `error` is how far
# floating point may have moved an interval.
common_spacing <- function(intervals, error, series = 1L) {
  if (anyNA(intervals) || min(intervals) <= 0) {
    return(NULL)
  }
  shortest <- min(intervals)
  error <- min(error, shortest / 4)
  # A long gap multiplies the error in one interval, so single steps are averaged first.
  singles <- intervals[intervals <= shortest + 2 * error]
  multiples <- intervals / mean(singles)
  slack <- whole_step_slack + (1 + multiples / sqrt(length(singles))) * error / shortest
  if (!all(near_whole(multiples, slack))) {
    return(NULL)
  }
  steps <- sum(round(multiples))
  # Within one of the `series`, the errors of the intervals cancel but for the two ends.
  simplest_spacing(sum(intervals) / steps, error * sqrt(series) / steps)
}

# The number within `error` of `spacing` that has the fewest digits, as an interval or as a rate.
simplest_spacing <- function(spacing, error) {
  rate <- round(1 / spacing)
  if (abs(rate * spacing - 1) < 1e-6) {
    return(1 / rate)
  }
  digits <- 1:10
  candidates <- c(rbind(signif(spacing, digits), 1 / signif(1 / spacing, digits)))
  close <- candidates[abs(candidates - spacing) <= error]
  c(close, signif(spacing, 10L))[1L]
}

stop_no_spacing <- function(lengths) {
  distinct <- sort(unique(signif(lengths, 7L)))
  shown <- show_numbers(utils::head(distinct, 4L))
  problem <- sprintf("The times fit no regular spacing: their intervals include %s.", listing(shown))
  stop_irregular(problem)
}

stop_irregular <- function(problem) {
  stop_reckon(
    "data", problem,
    "Give the model a `dt` to follow the times as they are, or set `gaps = \"ignore\"` to make each row one step."
  )
}

show_spacing <- function(clock) {
  if (clock$unit == "number") {
    return(show_numbers(clock$spacing))
  }
  counted(clock$spacing, clock$unit)
}

# The timestamps that lie whole numbers of `spacings` after `from`. `other` is another timestamp of the same series.
shift_timestamps <- function(clock, from, spacings, other) {
  shift <- spacings * clock$spacing
  unit <- clock$unit
  if (unit == "month") {
    days <- local_days(clock, from)
    shift <- add_months(days, shift, local_days(clock, other)) - days
  } else if (unit != "day") {
    return(from + shift)
  }
  if (clock$type == "date") {
    return(from + shift)
  }
  # The time of day stays the same across a change of the clocks.
  local <- local_times(clock, rep_len(from, length(shift)))
  local$mday <- local$mday + as.integer(shift)
  local$isdst[] <- -1L
  local$gmtoff <- NULL
  as.double(as.POSIXct(local))
}

# The timestamps that lie some `periods` after the `last` of a series.
timestamps_after <- function(clock, origin, last, periods) {
  if (is.null(clock$spacing)) {
    if (clock$type != "number") {
      stop_reckon("argument", "One row shows no spacing for `horizon` to follow. Give `times`.")
    }
    return(last + periods)
  }
  if (!is.null(clock$grid)) {
    last <- origin + unrounded_offsets(clock$grid, origin, last)
  }
  shift_timestamps(clock, last, periods, origin)
}

future_timestamps <- function(clock, series, horizon) {
  timestamps_after(clock, series$origin, series$last, seq_len(horizon))
}

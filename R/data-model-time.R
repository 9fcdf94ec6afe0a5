# Goes between the data's timestamps and the model's own `t`.

step_length <- function(clock, model) {
  if (!is.null(model$dt)) {
    model$dt
  } else if (clock$type == "number" && clock$gaps != "ignore") {
    clock$spacing %||% 1
  } else {
    1
  }
}

# With dates and `gaps = "ignore"`, `t` counts the observation times.
counts_times <- function(clock) {
  clock$gaps == "ignore" && clock$type != "number"
}

# The model's `t` at some timestamps, each in a series that began at its `origin`.
model_time <- function(clock, origin, timestamps, model) {
  if (clock$type == "number") {
    if (is.null(clock$grid)) {
      return(timestamps)
    }
    return(origin + elapsed(clock, "number", origin, timestamps))
  }
  if (is.null(model$dt)) {
    return(1 + steps_from_origin(clock, origin, timestamps))
  }
  if (clock$scale == 1) {
    return(elapsed(clock, "second", origin, timestamps))
  }
  check_midnights(clock, timestamps)
  round((timestamps - origin) / seconds_per_day)
}

steps_from_origin <- function(clock, origin, timestamps) {
  spacing <- clock$spacing
  if (is.null(spacing)) {
    if (any(timestamps != origin)) {
      stop_reckon("data", "One row shows no spacing in which to count the steps from `t0`. Give more, or a `dt`.")
    }
    return(numeric(length(timestamps)))
  }
  steps <- elapsed(clock, clock$unit, origin, timestamps) / spacing
  if (clock$unit == "second") {
    slack <- whole_step_slack + float_error(timestamps) / spacing
    whole <- near_whole(steps, slack)
    steps[whole] <- round(steps[whole])
  }
  steps
}

check_midnights <- function(clock, timestamps) {
  at_midnight <- is_midnight(clock, timestamps)
  if (!all(at_midnight)) {
    time <- show_times(clock, timestamps[!at_midnight][1L])
    stop_reckon("data", sprintf(
      "The time %s has a time of day, but the first times were all midnights, and count as dates. %s",
      time, "Give the times as numbers of seconds."
    ))
  }
}

# The model's `t` at the observation `times` of all series.
observation_t <- function(clock, times, past, model) {
  if (!counts_times(clock)) {
    return(model_time(clock, times$origin, times$timestamps, model))
  }
  counts <- cumsum(times$is_new)
  before <- c(0, counts)[times$first_times]
  last_t <- past$last_t
  last_t[!past$continues] <- 0
  counts + (last_t - before)[times$series]
}

# The reverse, for one series. `row_timestamps` are those of the rows that the times lead to.
timestamps_at <- function(clock, series, t, row_timestamps, model) {
  if (clock$type == "number") {
    t
  } else if (!is.null(model$dt)) {
    series$origin + t * clock$scale
  } else if (clock$gaps == "ignore" || is.null(clock$spacing)) {
    row_timestamps
  } else {
    latest <- max(row_timestamps)
    shift_timestamps(clock, series$origin, round(t) - 1, latest)
  }
}

# The `t` of `init` in new series, whose first rows are at `origin` and `first_t`.
init_time <- function(clock, origin, first_t, model) {
  t0 <- model$t0
  if (is.null(t0)) {
    return(first_t)
  }
  t0 <- if (is_date_like(t0)) as_timestamps(clock, t0, "`t0`") else as.double(t0)
  t0 <- rep(t0, length(origin))
  if (is_date_like(model$t0) && counts_times(clock)) {
    t0 <- 1 + sign(t0 - origin)
  } else if (is_date_like(model$t0) || clock$type == "number") {
    t0 <- model_time(clock, origin, t0, model)
  }
  late <- which(t0 > first_t)[1L]
  if (!is.na(late)) stop_before_t0(clock, origin[late], first_t[late], model$t0)
  t0
}

stop_before_t0 <- function(clock, origin, first_t, t0) {
  first <- show_times(clock, origin)
  problem <- sprintf("The first time, %s, is before the model's `t0` of %s.", first, format(t0))
  on_another_scale <- clock$type != "number" && !is_date_like(t0)
  hint <- if (on_another_scale) sprintf("On the scale of `t` it is %s.", first_t)
  stop_reckon("data", problem, hint)
}

# Lays out the steps and rows of one series, with the values that each block is given.
#
# A series remembers its `origin` and `last` timestamps, the model's time at them as `first_t` and
# `last_t`, the `ages` of its lagged observations, and whether it has `stepped`.

# The first of each run of timestamps that differ only by rounding.
is_new_timestamp <- function(sorted, before = -Inf) {
  sorted - preceding(sorted, before) > 8 * .Machine$double.eps * abs(sorted)
}

# Each element's predecessor.
preceding <- function(x, first) `length<-`(c(first, x), length(x))

step_length <- function(clock, model) {
  model$dt %||% if (clock$type == "number" && clock$gaps != "ignore") clock$spacing %||% 1 else 1
}

# The model's `t` at some timestamps. With `gaps = "ignore"` they must be the series' next visits.
model_time <- function(clock, series, timestamps, model) {
  if (clock$type == "number") {
    return(timestamps)
  }
  if (!is.null(model$dt)) {
    return(if (clock$scale == 1) timestamps - series$origin else whole_days(clock, series$origin, timestamps))
  }
  if (clock$gaps == "ignore") {
    return((series$last_t %||% 0) + cumsum(is_new_timestamp(timestamps, series$last %||% -Inf)))
  }
  if (is.null(clock$spacing)) {
    if (any(timestamps != series$origin)) {
      stop_reckon("data", "One row shows no spacing in which to count the steps from `t0`. Give more, or a `dt`.")
    }
    return(rep(1, length(timestamps)))
  }
  1 + elapsed(clock, clock$unit, series$origin, timestamps) / clock$spacing
}

whole_days <- function(clock, origin, timestamps) {
  if (!all(is_midnight(clock, timestamps))) {
    stop_reckon("data", sprintf(
      "The time %s has a time of day, but the first times were all midnights, and count as dates. %s",
      show_times(clock, timestamps[!is_midnight(clock, timestamps)][1L]), "Give the times as numbers of seconds."
    ))
  }
  round((timestamps - origin) / 86400)
}

# The reverse. `row_timestamps` are those of the rows that the times lead to.
timestamps_at <- function(clock, series, t, row_timestamps, model) {
  if (clock$type == "number") {
    t
  } else if (!is.null(model$dt)) {
    series$origin + t * clock$scale
  } else if (clock$gaps == "ignore" || is.null(clock$spacing)) {
    row_timestamps
  } else {
    shift_timestamps(clock, series$origin, round(t) - 1, max(row_timestamps))
  }
}

start_time <- function(clock, series, first_t, model) {
  t0 <- model$t0
  if (is.null(t0)) {
    return(first_t)
  }
  if (is_date_like(t0)) {
    timestamp <- as_timestamps(clock, t0, "`t0`")
    counts_rows <- is.null(model$dt) && clock$gaps == "ignore"
    t0 <- if (counts_rows) 1 + sign(timestamp - series$origin) else model_time(clock, series, timestamp, model)
  }
  if (isTRUE(t0 > first_t)) {
    stop_reckon("data", sprintf(
      "The first time, %s, is before the model's `t0` of %s.", show_times(clock, series$origin), format(model$t0)
    ), if (clock$type != "number" && !is_date_like(model$t0)) sprintf("On the scale of `t` it is %s.", first_t))
  }
  as.double(t0)
}

check_step_count <- function(total, model) {
  if (total > limits$steps) {
    stop_reckon("limit", sprintf(
      "The times need %s steps, past the limit of %s. %s", big_number(total), big_number(limits$steps),
      if (is.null(model$dt)) {
        "Give the model a `dt`, or set `gaps = \"ignore\"`."
      } else {
        "Raise `dt`; it is in days for dates and in seconds for date-times."
      }
    ))
  }
}

# The number of whole periods from the first row at which a time lies, rounded up.
periods_reached <- function(t, series, period) ceiling((t - series$first_t) / period - 1e-9)

# A counter's period may end between rows, and a sub-step must end with it.
reset_times <- function(series, from, to, model) {
  unlist(lapply(model$reset[!is.na(model$reset)], function(period) {
    reached <- periods_reached(c(from, to), series, period)
    check_step_count(diff(reached), model)
    times <- series$first_t + period * (reached[1L] - 1 + seq_len(diff(reached)))
    times[times > from]
  }))
}

# Legs run `from` one time `to` another in equal `steps`, on the way to a `visit`.
continuous_legs <- function(series, start, t, model) {
  ends <- c(start, t)
  extra <- sort(unique(reset_times(series, start, t[length(t)], model)))
  if (length(extra) > 0L) {
    near <- 1e-9 * min(model$reset, na.rm = TRUE)
    after <- findInterval(extra, ends)
    extra <- extra[pmin(extra - ends[after], ends[after + 1L] - extra, diff(c(-Inf, extra))) > near]
  }
  order <- order(c(t, extra))
  to <- c(t, extra)[order]
  from <- preceding(to, start)
  visit <- c(seq_along(t), findInterval(extra, t) + 1L)[order]
  # Rounding in the times must not add a sub-step.
  slack <- 1e-9 + 4 * .Machine$double.eps * abs(to) / model$dt
  steps <- pmax(ceiling((to - from) / model$dt - slack), to > from)
  list(from = from, to = to, steps = steps, visit = visit)
}

discrete_legs <- function(clock, start, t, timestamps, model) {
  from <- preceding(t, start)
  size <- step_length(clock, model)
  steps <- (t - from) / size
  if (clock$gaps == "ignore" && clock$type == "number") steps <- sign(steps)
  regular <- isTRUE(all(steps[-1L] == 1)) && steps[1L] %in% 0:1
  whole <- if (regular) steps else round(steps)
  off <- if (!regular) which(!near_whole(steps) | (whole == 0 & steps != 0))
  if (length(off) > 0L) {
    stop_irregular(sprintf(
      "The time %s is not a whole number of steps of %s after %s.", show_times(clock, timestamps[off[1L]]),
      if (is.null(clock$spacing)) "1" else show_spacing(clock),
      if (off[1L] == 1L) "the start" else show_times(clock, timestamps[off[1L] - 1L])
    ))
  }
  for (name in names(which(!is.na(model$reset) & !near_whole(model$reset / size)))) {
    stop_reckon("data", sprintf(
      "The period of `reset` for `%s` is not a whole number of steps of %s.", name, show_numbers(size)
    ))
  }
  list(from = from, to = t, steps = whole, visit = seq_along(t))
}

# Each step's `begin`, `end`, length `dt` and `visit`.
expand_legs <- function(legs, clock, model) {
  leg <- rep.int(seq_along(legs$steps), legs$steps)
  steps <- list(end = legs$to[leg], visit = legs$visit[leg], dt = step_length(clock, model))
  if (!is.null(model$dt) || max(legs$steps) > 1) {
    size <- ((legs$to - legs$from) / legs$steps)[leg]
    steps$end <- steps$end - (legs$steps[leg] - sequence(legs$steps)) * size
    if (!is.null(model$dt)) steps$dt <- size
  }
  if (!is.null(model$dt) || length(model$reset) > 0L) steps$begin <- preceding(steps$end, legs$from[1L])
  steps
}

reset_flags <- function(steps, series, period) {
  if (is.na(period)) {
    # Only steps that leave a row's time; the first from `t0` does not.
    return(!duplicated(steps$visit) & (steps$visit > 1L | !is.null(series$last)))
  }
  periods_reached(steps$end, series, period) > periods_reached(steps$begin, series, period)
}

# A matrix with a column per record and a row per key.
as_records <- function(keys, size, values_of) {
  records <- matrix(0, length(keys), size)
  kinds <- sub(":.*", "", keys)
  names <- sub("^[^:]*:", "", keys)
  for (i in seq_len(length(keys) * (size > 0L))) records[i, ] <- values_of(kinds[i], names[i])
  records
}

# `rows` are one series' rows in order of time: their `timestamps`, `values`, `inputs` and `source`, and
# the `first` row at each `distinct` timestamp.
make_schedule <- function(spec, clock, series, rows) {
  model <- spec$model
  merged <- spec$merge_ties && length(rows$first) < length(rows$timestamps)
  first_rows <- if (merged) rows$first else seq_along(rows$timestamps)
  row_time_index <- if (merged) findInterval(seq_along(rows$timestamps), first_rows) else first_rows
  timestamps <- if (merged) rows$distinct else rows$timestamps
  if (!is.null(series$last) && !is_new_timestamp(timestamps[1L], series$last)) {
    timestamps[timestamps == timestamps[1L]] <- series$last
  }
  series$origin <- series$origin %||% timestamps[1L]
  t <- model_time(clock, series, timestamps, model)
  series$first_t <- series$first_t %||% t[1L]
  start <- series$last_t %||% start_time(clock, series, t[1L], model)
  legs <- if (is.null(model$dt)) {
    discrete_legs(clock, start, t, timestamps, model)
  } else {
    continuous_legs(series, start, t, model)
  }
  check_step_count(sum(legs$steps), model)
  check_memory(8 * sum(legs$steps) * (length(spec$compiled$step_inputs$step) + 8), "Raise `dt`.")
  steps <- expand_legs(legs, clock, model)
  steps$t <- if (is.null(model$blocks$flow)) steps$end else steps$begin
  schedule <- list(
    series = series, timestamps = timestamps, row_time_index = row_time_index, start_t = start, step_t = steps$t,
    first_rows = first_rows, step_time_index = steps$visit,
    steps_per_time = tabulate(steps$visit, length(t)), rows_per_time = tabulate(row_time_index, length(t)),
    gaps = if (is.null(model$dt) && max(legs$steps) > 1) count_gaps(legs$steps, series) else 0
  )
  schedule <- c(schedule, schedule_records(spec, clock, series, rows, schedule, steps, t))
  schedule$unstepped <- seq_along(t) < if (isTRUE(series$stepped)) 1L else min(steps$visit[1L], Inf, na.rm = TRUE)
  schedule$series[c("last", "last_t", "ages", "stepped")] <-
    list(timestamps[length(t)], t[length(t)], schedule$ages, !schedule$unstepped[length(t)])
  schedule
}

# Steps from `t0` to the first row are no gap.
count_gaps <- function(steps, series) sum(pmax(steps - 1, 0)[if (is.null(series$last)) -1L else TRUE])

schedule_records <- function(spec, clock, series, rows, schedule, steps, t) {
  model <- spec$model
  step_inputs <- spec$compiled$step_inputs
  input <- function(name, at, row) {
    if (name %in% names(rows$inputs) || !name %in% names(spec$inputs$inputs)) {
      return(row_input(name, rows, row, clock))
    }
    wanted <- timestamps_at(clock, series, at, rows$timestamps[row], model)
    interpolate_input(spec, name, wanted, rows$label, clock)
  }
  ages <- observation_ages(spec, series, rows)
  data <- list2env(as.list(rows$values), parent = emptyenv())
  records <- function(keys, size, at, dt, row) {
    as_records(keys, size, function(kind, name) {
      switch(kind,
        t = at, dt = dt, input = input(name, at, row), age = ages$each[[name]],
        data = data[[name]] %||% NA, reset = reset_flags(steps, series, model$reset[[name]])
      )
    })
  }
  check_tied_inputs(rows, schedule, step_inputs$step)
  dt <- step_length(clock, model)
  unread <- matrix(0, length(step_inputs$init), 1L)
  skipped <- rep(spec$scores && length(spec$compiled$rewritten) == 0L, length(rows$timestamps))
  if (spec$scores) skipped <- Reduce(`&`, lapply(rows$values, is.na), skipped)
  list(
    start = if (is.null(series$last)) records(step_inputs$init, 1L, schedule$start_t, dt, 1L) else unread,
    steps = records(step_inputs$step, length(steps$t), steps$t, steps$dt, schedule$first_rows[steps$visit]),
    rows = records(step_inputs$observe, length(rows$timestamps), t[schedule$row_time_index], dt, seq_along(rows$timestamps)),
    skipped = skipped, ages = ages$last
  )
}

# For each lagged observation, how many rows lie between its first value and each row.
observation_ages <- function(spec, series, rows) {
  ages <- list(each = list(), last = series$ages)
  for (label in spec$compiled$lagged) {
    missing <- is.na(rows$values[[label]] %||% rep(0, length(rows$timestamps)))
    before <- series$ages[[label]] %||% 0
    counted <- before + cumsum(before > 0 | cumsum(!missing) > 0)
    ages$each[[label]] <- c(before, counted)[seq_along(counted)]
    ages$last[[label]] <- counted[length(counted)]
  }
  ages
}

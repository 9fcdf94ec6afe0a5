# A short way to read and plan one plain row of a lone series, which is what a live `update()` is given. The general way
# costs as much as filtering eight rows with 1,000 particles. Each function gives just what that would, or else NULL for
# anything that it might refuse or remark on.

read_plain_row <- function(data, argument, observed, time) {
  labels <- observed$label
  if (is.null(attributes(data))) {
    if (!is.numeric(data) || length(data) != 1L || length(labels) != 1L) {
      return(NULL)
    }
    columns <- list(data)
    names(columns) <- labels
  } else {
    columns <- plain_row_columns(data, time)
  }
  values <- if (!is.null(columns)) plain_values(columns[labels], observed$support)
  if (is.null(values)) {
    return(NULL)
  }
  list(
    table = list(argument = argument, columns = columns, rows = 1L),
    values = values,
    inputs = values[0L],
    time = if (!is.null(time)) columns[[time]],
    time_column = time
  )
}

plain_row_columns <- function(data, time) {
  if (is.null(time) || !is.data.frame(data) || length(attributes(data)) != 3L || .row_names_info(data, 2L) != 1L) {
    return(NULL)
  }
  columns <- data
  attributes(columns) <- list(names = names(data))
  is_plain <- is.integer(attr(data, "row.names")) && !anyDuplicated.default(names(columns))
  for (column in columns) is_plain <- is_plain && is.null(attr(column, "dim"))
  if (is_plain && is_plain_time(columns[[time]])) columns
}

is_plain_time <- function(x) {
  number <- unclass(x)
  if (!is.numeric(number) || !is.finite(number) || !is.null(names(x))) {
    return(FALSE)
  }
  if (is.object(x)) inherits(x, c("Date", "POSIXct")) else is.null(packed_days(x))
}

plain_values <- function(values, support) {
  for (j in seq_along(values)) {
    x <- values[[j]]
    if (is.object(x) || !is.numeric(x) || is.infinite(x)) {
      return(NULL)
    }
    if (support[j] != "real" && !is.na(x) && (x < 0 || x != floor(x))) {
      return(NULL)
    }
    values[[j]] <- as.double(x)
  }
  values
}

is_next_row <- function(rows, course) {
  length(rows$table$rows) == 1L && is.null(rows$group) && is.null(rows$row_clock) &&
    !is.null(course$clock$spacing) && !is.null(course$series[[whole_series]])
}

# A row that takes more steps than this has its memory checked.
most_plain_steps <- 1e4

plan_next_row <- function(spec, model, rows, course) {
  clock <- course$clock
  series <- course$series[[whole_series]]
  needs_more <- length(model$reset) + length(model$inputs) + length(spec$compiled$lagged) > 0L
  timestamp <- if (!needs_more && clock$gaps == "step") next_timestamp(rows, clock, series)
  if (is.null(timestamp)) {
    return(NULL)
  }
  t <- model_time(clock, series$origin, timestamp, model)
  timelines <- as_timelines(clock, model, timestamp, t, 1L, series$first_t, series$last_t)
  steps <- (t - series$last_t) / timelines$dt
  is_plain <- !is.na(steps) && steps > 0.5 && steps < most_plain_steps && abs(steps - round(steps)) < 1e-9
  if (!is_plain) {
    return(NULL)
  }
  own <- list(
    label = whole_series,
    group = NULL,
    timestamps = timestamp,
    values = rows$values,
    inputs = rows$inputs,
    source = 1L,
    table = rows$table[c("argument", "rows")]
  )
  schedule <- lay_out_schedules(spec, timelines, own, 1L, TRUE, series$stepped)[[1L]]
  times <- list(first_times = 1L, last_times = 1L, origin = series$origin, timestamps = timestamp)
  plans <- list(list(rows = own, schedule = with_series(schedule, series, 1L, times, timelines)))
  names(plans) <- whole_series
  list(clock = clock, plans = plans)
}

# NULL if it ties with the last, or may be a year and week written as one number.
next_timestamp <- function(rows, clock, series) {
  last <- series$last
  if (is.null(rows$time)) {
    return(timestamps_after(clock, series$origin, last, 1))
  }
  timestamp <- as_timestamps(clock, rows$time, ticked(rows$table$argument))
  interval <- timestamp - last
  may_be_packed <- !is.object(rows$time) && timestamp >= packed_years[1L] && interval > 1.5 * clock$spacing
  if (interval > tie_tolerance(timestamp) && !may_be_packed) timestamp
}

# Relates the data's times to the model's `t`. Times are handled as plain numbers, "timestamps": days
# for dates and seconds for date-times.
#
# A clock, shared by all series, has the `type` and `prototype` of the times, the `gaps` rule, the
# timestamps in one unit of continuous time as `scale`, and once they are known the regular `unit`
# and `spacing`. Each series adds its `origin`, the timestamp of its first row.

new_clock <- function(times, period, model, gaps) {
  if (gaps == "ignore" && !is.null(model$dt)) {
    stop_reckon("argument", "`gaps = \"ignore\"` is for models without `dt`. Number the rows instead.")
  }
  if (inherits(times, c("yearmon", "yearqtr"))) period <- 1 / if (inherits(times, "yearmon")) 12 else 4
  clock <- list(type = time_type(times), prototype = times[0L], gaps = gaps, scale = 1)
  if (!is.null(period)) clock[c("unit", "spacing")] <- list("number", period)
  if (clock$type == "date-time" && isTRUE(model$dt < 60) && all(is_midnight(clock, as.double(times)))) {
    inform_reckon("The times are all at midnight, so they are taken as dates and `dt` is in days.")
    clock$scale <- 86400
  }
  clock
}

as_times <- function(clock, timestamps) {
  prototype <- clock$prototype
  whole <- is.integer(prototype) && all(abs(timestamps) < 2^31 & timestamps == floor(timestamps))
  `attributes<-`(if (whole) as.integer(timestamps) else timestamps, attributes(prototype))
}

show_times <- function(clock, timestamps) {
  times <- as_times(clock, timestamps)
  if (is.object(times)) format(times) else vapply(times, format, "", digits = 10L, scientific = 10L)
}

# A matrix that says which of `a` are which of `b`, but for rounding.
same_timestamps <- function(a, b) abs(outer(a, b, "-")) <= 1e-12 * pmax(abs(a), 1)

show_span <- function(clock, timestamps) {
  ends <- unique(show_times(clock, range(timestamps)))
  paste0(big_number(length(timestamps)), if (length(ends) > 1L) ", from " else ", at ", paste(ends, collapse = " to "))
}

time_zone <- function(clock) attr(clock$prototype, "tzone")[1L] %||% ""

# Times of another source, on the clock's scale.
as_timestamps <- function(clock, times, what) {
  type <- time_type(times)
  if (inherits(times, "difftime") && inherits(clock$prototype, "difftime")) {
    units(times) <- units(clock$prototype)
  }
  if (type == clock$type) {
    return(as.double(times))
  }
  if (type == "date" && clock$type == "date-time") {
    return(as.double(as.POSIXct(format(times), tz = time_zone(clock))))
  }
  if (type == "date-time" && clock$type == "date" && all(format(times, "%T") == "00:00:00")) {
    return(as.double(as.Date(format(times, "%F"))))
  }
  stop_reckon("data", sprintf("%s has %ss for times, where the data have %ss.", what, type, clock$type))
}

is_midnight <- function(clock, timestamps) {
  local <- as.POSIXlt(.POSIXct(timestamps, time_zone(clock)))
  local$hour + local$min + local$sec == 0
}

calendar <- function(days) as.POSIXlt(.Date(days))

is_month_end <- function(days) calendar(days + 1)$mday == 1L

local_days <- function(clock, timestamps) {
  if (clock$type == "date") timestamps else as.double(as.Date(.POSIXct(timestamps), tz = time_zone(clock)))
}

# Whole days, allowing for a change of the clocks; NA for any other time of day.
elapsed_days <- function(clock, origin, timestamps) {
  if (clock$type == "date") {
    return(timestamps - origin)
  }
  days <- round((timestamps - origin) / 86400)
  replace(days, !round(abs(timestamps - origin - 86400 * days), 3L) %in% c(0, 1800, 3600), NA)
}

# Whole months, allowing for short ones; NA for any other day.
elapsed_months <- function(clock, origin, timestamps) {
  first <- local_days(clock, origin)
  days <- first + elapsed_days(clock, origin, timestamps)
  from <- calendar(first)
  to <- calendar(days)
  same_day <- to$mday == from$mday | (to$mday < from$mday & is_month_end(days)) |
    (to$mday > from$mday & is_month_end(first))
  ifelse(same_day, 12 * (to$year - from$year) + to$mon - from$mon, NA)
}

elapsed <- function(clock, unit, origin, timestamps) {
  switch(unit,
    month = elapsed_months(clock, origin, timestamps),
    day = elapsed_days(clock, origin, timestamps),
    timestamps - origin
  )
}

near_whole <- function(x) !is.na(x) & abs(x - round(x)) < 1e-4

# The least interval if all others are multiples of it, freed of rounding error; otherwise NULL.
common_spacing <- function(intervals) {
  if (anyNA(intervals) || min(intervals) <= 0) {
    return(NULL)
  }
  multiples <- intervals / min(intervals)
  if (!all(near_whole(multiples))) {
    return(NULL)
  }
  spacing <- sum(intervals) / sum(round(multiples))
  if (abs(1 / spacing - round(1 / spacing)) < 1e-6 / spacing) 1 / round(1 / spacing) else signif(spacing, 10L)
}

# Settles the unit and spacing from each series' distinct, sorted timestamps, if they show one.
settle_spacing <- function(clock, series, model) {
  if (!is.null(clock$spacing)) {
    return(clock)
  }
  whole <- clock$type == "number" && is.null(model$dt) &&
    (is.integer(clock$prototype) || all(vapply(series, function(x) all(x == floor(x)), NA)))
  # A lone row says nothing of the spacing, unless steps from `t0` need one.
  shown <- any(lengths(series) > 1L) || (whole && !is.null(model$t0))
  if (shown) {
    must_fit <- is.null(model$dt) && clock$gaps != "ignore"
    clock[c("unit", "spacing")] <- if (whole) list("number", 1) else find_spacing(clock, series, must_fit)
  }
  clock
}

find_spacing <- function(clock, series, must_fit) {
  for (unit in switch(clock$type, number = "number", date = c("month", "day"), c("month", "day", "second"))) {
    intervals <- unlist(lapply(series, function(x) diff(elapsed(clock, unit, x[1L], x))), use.names = FALSE)
    spacing <- common_spacing(intervals)
    if (!is.null(spacing)) {
      return(list(unit, spacing))
    }
  }
  if (must_fit) {
    stop_irregular(sprintf(
      "The times fit no regular spacing: their intervals include %s.",
      listing(show_numbers(utils::head(sort(unique(signif(intervals, 7L))), 4L)))
    ))
  }
  list(unit, stats::median(intervals))
}

stop_irregular <- function(problem) {
  stop_reckon(
    "data", problem,
    "Give the model a `dt` to follow the times as they are, or set `gaps = \"ignore\"` to make each row one step."
  )
}

show_spacing <- function(clock) {
  if (clock$unit == "number") show_numbers(clock$spacing) else counted(clock$spacing, clock$unit)
}

# The timestamps that lie whole numbers of spacings from `from`. `other` is another timestamp of the
# series, which tells a month's end from its 30th.
shift_timestamps <- function(clock, from, spacings, other = from) {
  shift <- spacings * clock$spacing
  by_calendar <- clock$unit == "month" || (clock$unit == "day" && clock$type == "date-time")
  if (!by_calendar) {
    return(from + shift)
  }
  known <- local_days(clock, c(from, other))
  if (clock$unit == "month") {
    start <- calendar(known[1L])
    month <- 12 * start$year + start$mon + shift
    first_of <- function(month) calendar_days(1900 + month %/% 12, month %% 12 + 1, 1L)
    day <- if (all(is_month_end(known))) 31L else max(calendar(known)$mday)
    shift <- pmin(first_of(month) + day, first_of(month + 1)) - 1 - known[1L]
  }
  if (clock$type == "date") {
    return(from + shift)
  }
  local <- as.POSIXlt(.POSIXct(rep(from, length(shift)), time_zone(clock)))
  local$mday <- local$mday + as.integer(shift)
  local$isdst[] <- -1L
  local$gmtoff <- NULL
  as.double(as.POSIXct(local))
}

# The timestamps of the next `horizon` periods of a series.
future_timestamps <- function(clock, series, horizon) {
  if (is.null(clock$spacing)) {
    if (clock$type != "number") {
      stop_reckon("argument", "One row shows no spacing for `horizon` to follow. Give `times`.")
    }
    clock[c("unit", "spacing")] <- list("number", 1)
  }
  shift_timestamps(clock, series$last, seq_len(horizon), series$origin)
}

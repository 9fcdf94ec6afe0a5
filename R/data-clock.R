# Times in the data's own class, and as the plain numbers that stand for them. These "timestamps" are days for
# dates and seconds for date-times.
#
# A clock is shared by all series. It has
#   type, prototype  the kind of the times, and an empty vector of their class
#   gaps             "step" or "ignore"
#   scale            the timestamps in one unit of continuous time
#   unit, spacing    the regular interval between rows, once it is known
#   grid             where the times were rounded, what they were rounded from
#   reset_origins    in a backtest, those of each series over all its rows; see data-resets.R

# Date-times at midnight count as dates if `dt` is below this. As seconds, it would mean over 1,440 steps a day.
longest_dt_in_days <- 60

is_date_like <- function(x) {
  inherits(x, c("Date", "POSIXt"))
}

time_type <- function(x) {
  if (!is.object(x)) {
    "number"
  } else if (inherits(x, "Date")) {
    "date"
  } else if (inherits(x, "POSIXt")) {
    "date-time"
  } else {
    "number"
  }
}

new_clock <- function(times, period, model, gaps) {
  if (gaps == "ignore" && !is.null(model$dt)) {
    stop_reckon("argument", "`gaps = \"ignore\"` is for models without `dt`. Number the rows instead.")
  }
  clock <- list(
    type = time_type(times),
    prototype = times[0L],
    gaps = gaps,
    scale = 1
  )
  if (inherits(times, "yearmon")) period <- 1 / 12
  if (inherits(times, "yearqtr")) period <- 1 / 4
  if (!is.null(period)) {
    clock$unit <- "number"
    clock$spacing <- period
  }
  may_be_dates <- clock$type == "date-time" && isTRUE(model$dt < longest_dt_in_days)
  if (may_be_dates && all(is_midnight(clock, times))) {
    inform_reckon("The times are all at midnight, so they are taken as dates and `dt` is in days.")
    clock$scale <- seconds_per_day
  }
  clock
}

as_times <- function(clock, timestamps) {
  if (is.integer(clock$prototype)) {
    fits <- abs(timestamps) < 2^31 & timestamps == floor(timestamps)
    if (all(fits)) timestamps <- as.integer(timestamps)
  }
  attributes(timestamps) <- attributes(clock$prototype)
  timestamps
}

# Times of another source, on the clock's scale. `what` names the source.
as_timestamps <- function(clock, times, what) {
  type <- time_type(times)
  if (type == clock$type) {
    if (type == "number" && is.object(times)) times <- in_clock_units(clock, times)
    return(as.double(unclass(times)))
  }
  if (type == "date" && clock$type == "date-time") {
    midnights <- as.POSIXct(format(times), tz = time_zone(clock))
    return(as.double(midnights))
  }
  if (type == "date-time" && clock$type == "date" && all(format(times, "%T") == "00:00:00")) {
    dates <- as.Date(format(times, "%F"))
    return(as.double(dates))
  }
  problem <- sprintf("%s has %ss for times, where the data have %ss.", what, type, clock$type)
  stop_reckon("data", problem)
}

in_clock_units <- function(clock, times) {
  prototype <- clock$prototype
  if (inherits(times, "difftime") && inherits(prototype, "difftime")) {
    units(times) <- units(prototype)
  }
  as.double(times)
}

time_zone <- function(clock) {
  attr(clock$prototype, "tzone")[1L] %||% ""
}

# The parts of date-times on the wall clock of the data's zone.
local_times <- function(clock, timestamps) {
  zone <- time_zone(clock)
  as.POSIXlt(.POSIXct(as.double(timestamps), zone))
}

is_midnight <- function(clock, timestamps) {
  local <- unclass(local_times(clock, timestamps))
  local$hour == 0L & local$min == 0L & local$sec == 0
}

local_days <- function(clock, timestamps) {
  if (clock$type == "date") {
    return(timestamps)
  }
  local <- unclass(local_times(clock, timestamps))
  first_of_month(local$year + 1900, 1) + local$yday
}

# A matrix that says which of `a` are which of `b`, but for rounding.
same_timestamps <- function(a, b) {
  distances <- abs(outer(a, b, "-"))
  margin <- pmin(1e-12 * pmax(abs(a), 1), pmax(tie_tolerance(a), 1e-8))
  distances <= margin
}

show_times <- function(clock, timestamps) {
  times <- as_times(clock, timestamps)
  if (is.object(times)) {
    return(format(times))
  }
  vapply(times, format, "", digits = 10L, scientific = 10L)
}

# "a to b", or "a" alone if they are the same.
show_range <- function(clock, timestamps) {
  ends <- show_times(clock, range(timestamps))
  paste(unique(ends), collapse = " to ")
}

show_span <- function(clock, timestamps) {
  count <- big_number(length(timestamps))
  span <- show_range(clock, timestamps)
  link <- if (grepl(" to ", span, fixed = TRUE)) ", from " else ", at "
  paste0(count, link, span)
}

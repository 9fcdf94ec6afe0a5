# Calendar arithmetic on day numbers, which count from 1 January 1970.

seconds_per_day <- 86400

# The `year`, `month` (from 1) and `day` of the month.
calendar <- function(days) {
  class(days) <- "Date"
  parts <- unclass(as.POSIXlt(days))
  list(
    year = parts$year + 1900L,
    month = parts$mon + 1L,
    day = parts$mday
  )
}

# Months outside 1 to 12 run on into other years. Years are counted from March, which puts leap days last.
first_of_month <- function(year, month) {
  months <- 12 * year + month - 3
  year <- months %/% 12
  leap_days <- year %/% 4 - year %/% 100 + year %/% 400
  # From March, each five months have 153 days.
  days_in_year <- (153 * (months %% 12) + 2) %/% 5
  days_before_1970 <- 719468
  365 * year + leap_days + days_in_year - days_before_1970
}

# NA for a date that does not exist.
calendar_days <- function(year, month, day) {
  days <- first_of_month(year, month) + day - 1
  next_month <- first_of_month(year, month + 1)
  exists <- month >= 1 & month <= 12 & day >= 1 & days < next_month
  days[!exists] <- NA
  days
}

# `date` is `calendar(days)`.
is_month_end <- function(days, date) {
  days + 1 == first_of_month(date$year, date$month + 1)
}

# The Monday of an ISO week, or NA if the year has no such week.
iso_week_days <- function(year, week) {
  days <- first_iso_monday(year) + 7 * (week - 1)
  next_year <- first_iso_monday(year + 1)
  days[week < 1 | days >= next_year] <- NA
  days
}

# Week 1 holds 4 January, and day number 4 was a Monday.
first_iso_monday <- function(year) {
  fourth <- first_of_month(year, 1) + 3
  fourth - (fourth - 4) %% 7
}

# Whole months from one day to another, allowing for short months. NA for any other day.
months_between <- function(from, to) {
  start <- calendar(from)
  end <- calendar(to)
  months <- 12 * (end$year - start$year)
  months <- months + end$month - start$month
  shift <- end$day - start$day
  if (anyNA(shift) || any(shift != 0L)) {
    cut_short <- shift < 0L & is_month_end(to, end)
    began_short <- shift > 0L & is_month_end(from, start)
    months[shift != 0L & !cut_short & !began_short] <- NA
  }
  months
}

# `other` is another day of the same series, which tells a month's end from its 30th.
add_months <- function(from, months, other) {
  start <- calendar(from)
  also <- calendar(other)
  day <- pmax.int(start$day, also$day)
  at_ends <- is_month_end(from, start) & is_month_end(other, also)
  day[at_ends] <- 31L
  month <- start$month + months
  first <- first_of_month(start$year, month)
  last <- first_of_month(start$year, month + 1) - 1
  pmin.int(first + day - 1, last)
}

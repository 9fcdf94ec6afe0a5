# Reads dates and date-times from text, where only one reading is possible.

clock_pattern <- paste0(
  "[ T]+([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}(?:[.][0-9]+)?))?",
  " *([AaPp][Mm])? *(?:Z|UTC|GMT|([-+])([0-9]{2}):?([0-9]{2})?)?$"
)

month_pattern <- paste0("(", paste(c(month.name, "Sept", month.abb), collapse = "|"), ")[.]?")

# Each form is a pattern, and the order of its year, month and day. "?" is a day or a month.
date_forms <- list(
  list("([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})", c("y", "m", "d")),
  list("([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4})", c("?", "?", "y")),
  list(paste0("([0-9]{1,2})[-/. ]*", month_pattern, "[-/, ]*([0-9]{4})"), c("d", "m", "y")),
  list(paste0(month_pattern, "[- ]([0-9]{1,2})[-, ]+([0-9]{4})"), c("m", "d", "y")),
  list(paste0(month_pattern, "[- ]([0-9]{4})"), c("m", "y")),
  list("([0-9]{4})[-/]([0-9]{2})", c("y", "m")),
  list("([0-9]{4})[- ]?Q([1-4])", c("y", "q")),
  list("([0-9]{4})-?W([0-9]{1,2})", c("y", "w")),
  list("([0-9]{1,2})[-/.]([0-9]{1,2}|[a-z]{3})[-/.]([0-9]{2})", c("short", "short", "short"))
)

captures <- function(pattern, text) {
  found <- regexpr(pattern, text, perl = TRUE, ignore.case = TRUE)
  start <- attr(found, "capture.start")
  parts <- substring(text, start, start + attr(found, "capture.length") - 1L)
  parts <- matrix(parts, length(text))
  parts[found < 0L | is.na(found), ] <- NA
  parts
}

without_clock <- function(text) sub(clock_pattern, "", text, perl = TRUE)

looks_like_dates <- function(x) {
  text <- without_clock(stats::na.omit(clean_text(utils::head(x, 200L))))
  any_form <- paste0("^(", paste(vapply(date_forms, `[[`, "", 1L), collapse = "|"), ")$")
  length(text) > 0L && mean(grepl(any_form, text, perl = TRUE, ignore.case = TRUE)) >= 0.5
}

calendar_days <- function(year, month, day) {
  month <- ifelse(grepl("^[0-9]", month), month, match(tolower(substr(month, 1L, 3L)), tolower(month.abb)))
  as.double(as.Date(paste(year, month, day, sep = "-"), format = "%Y-%m-%d"))
}

# The Monday of an ISO week. Week 1 holds 4 January, and day 4 of the epoch was a Monday.
week_days <- function(year, week) {
  first_monday <- function(year) {
    fourth <- calendar_days(year, 1L, 4L)
    fourth - (fourth - 4) %% 7
  }
  days <- first_monday(year) + 7 * (as.double(week) - 1)
  replace(days, as.double(week) < 1 | days >= first_monday(as.double(year) + 1), NA)
}

day_or_month_first <- function(parts, rows, text, fail, earlier) {
  # Dates that the fit has already read may settle it.
  parts <- rbind(parts, stats::na.omit(captures(paste0("^", date_forms[[2L]][[1L]], "$"), without_clock(earlier))))
  day_first <- calendar_days(parts[, 3L], parts[, 2L], parts[, 1L])
  month_first <- calendar_days(parts[, 3L], parts[, 1L], parts[, 2L])
  own <- seq_along(rows)
  differs <- which(day_first[own] != month_first[own])
  if (!anyNA(day_first) && !anyNA(month_first) && length(differs) > 0L) {
    row <- rows[differs[1L]]
    fail(
      row, sprintf("the day and month of %s could be swapped.", quoted(text[row])),
      "Convert the column first, as with `as.Date(x, \"%d/%m/%Y\")` or `as.Date(x, \"%m/%d/%Y\")`."
    )
  }
  # The earlier dates outweigh any number of new ones.
  unread <- function(days) sum(is.na(days[own])) + length(own) * sum(is.na(days[-own])) * 2
  (if (unread(day_first) <= unread(month_first)) day_first else month_first)[own]
}

form_days <- function(parts, order, rows, text, fail, earlier) {
  part <- function(name) if (name %in% order) parts[, order == name] else 1L
  if ("short" %in% order) {
    fail(rows[1L], sprintf(
      "%s has a two-digit year, so its day, month and year could be swapped.", quoted(text[rows[1L]])
    ), "Convert the column first, as with `as.Date(x, \"%d/%m/%y\")`.")
  }
  if ("?" %in% order) {
    day_or_month_first(parts, rows, text, fail, earlier)
  } else if ("q" %in% order) {
    calendar_days(part("y"), 3L * as.integer(part("q")) - 2L, 1L)
  } else if ("w" %in% order) {
    week_days(part("y"), part("w"))
  } else {
    calendar_days(part("y"), part("m"), part("d"))
  }
}

# Seconds from midnight UTC; NA for a time of day that does not exist.
clock_seconds <- function(clock) {
  number <- function(j) replace(as.double(clock[, j]), clock[, j] %in% c("", NA), 0)
  half <- match(toupper(clock[, 4L]), c("AM", "PM"))
  hour <- ifelse(is.na(half), number(1L), number(1L) %% 12 + 12 * (half - 1))
  zone <- ifelse(clock[, 5L] %in% "-", -1, 1) * (3600 * number(6L) + 60 * number(7L))
  seconds <- 3600 * hour + 60 * number(2L) + number(3L) - zone
  replace(seconds, number(1L) > 24 | number(2L) > 59 | number(3L) >= 61, NA)
}

# Weeks and seasons are also written as 2009-10.
check_months <- function(text, fail, name) {
  parts <- captures("^([0-9]{4})[-/]([0-9]{2})$", text)
  rows <- which(!is.na(parts[, 1L]))
  next_years <- (as.integer(parts[rows, 1L]) + 1L) %% 100L
  seasons <- length(unique(text[rows])) > 1L && all(next_years == as.integer(parts[rows, 2L]))
  if (seasons || (length(rows) > 0L && grepl("week|wk|season", name, ignore.case = TRUE))) {
    fail(
      rows[1L], sprintf("%s could be a month, a week or a season.", quoted(text[rows[1L]])),
      "Write a week as 2023-W10, a season as its first year, or a month as 2023-10-01."
    )
  }
}

# Of some dates as text, one whose day cannot be a month, or NULL.
telling_date <- function(x) {
  text <- clean_text(x)
  parts <- captures(paste0("^", date_forms[[2L]][[1L]], "$"), without_clock(c(text, NA)))
  telling <- which(pmax(as.double(parts[, 1L]), as.double(parts[, 2L])) > 12)
  if (length(telling) > 0L) text[telling[1L]]
}

# Text with no zone is taken as UTC, as readr takes it. `fail(row, ...)` reports a bad row.
parse_dates <- function(text, fail, name, earlier = NULL) {
  check_months(text, fail, name)
  dates <- without_clock(text)
  days <- rep(NA_real_, length(text))
  for (form in date_forms) {
    parts <- captures(paste0("^", form[[1L]], "$"), dates)
    rows <- which(!is.na(parts[, 1L]))
    if (length(rows) > 0L) {
      days[rows] <- form_days(parts[rows, , drop = FALSE], form[[2L]], rows, text, fail, c(earlier, NA))
    }
  }
  clock <- captures(clock_pattern, text)
  seconds <- clock_seconds(clock)
  unread <- which(!is.na(text) & is.na(days + seconds))
  if (length(unread) > 0L) {
    fail(unread[1L], sprintf("%s is not a date like the others.", quoted(text[unread[1L]])))
  }
  if (all(is.na(clock[, 1L]))) .Date(days) else .POSIXct(86400 * days + seconds, "UTC")
}

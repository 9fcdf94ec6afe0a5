# Reads dates and date-times from text, where only one reading is possible.

# Hours ahead of UTC, for the names of zones that have only one meaning.
zone_offsets <- c(
  Z = 0, UTC = 0, GMT = 0, WET = 0, WEST = 1, BST = 1, CET = 1, CEST = 2, EET = 2, EEST = 3, JST = 9, AEST = 10,
  AEDT = 11, NZST = 12, NZDT = 13, EST = -5, EDT = -4, MST = -7, MDT = -6, PST = -8, PDT = -7
)

# The groups are the hour, minute, second, half of the day, name of the zone, and its sign, hours and minutes.
time_of_day_pattern <- function(zones) {
  paste0(
    "[ T]+([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}(?:[.][0-9]+)?))?",
    " *([AaPp][Mm])? *(?:(", zones, ")|([-+])([0-9]{2}):?([0-9]{2})?)?$"
  )
}

utc_time_pattern <- time_of_day_pattern("Z|UTC|GMT")

any_time_pattern <- time_of_day_pattern("Z|[A-Z]{3,4}")

month_pattern <- paste0("(", paste(c(month.name, "Sept", month.abb), collapse = "|"), ")[.]?")

# A pattern, and what its groups are. Only a `common` form makes a column the time without being asked.
date_form <- function(groups, ..., common = TRUE) {
  list(pattern = paste0("^", ..., "$"), groups = groups, common = common)
}

date_forms <- list(
  year_first = date_form(c("year", "month", "day"), "([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})"),
  year_last = date_form(c("either", "other", "year"), "([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4})"),
  date_form(c("day", "month", "year"), "([0-9]{1,2})[-/. ]*", month_pattern, "[-/, ]*([0-9]{4})"),
  date_form(c("month", "day", "year"), month_pattern, "[- ]([0-9]{1,2})[-, ]+([0-9]{4})"),
  date_form(c("month", "year"), month_pattern, "[- ]([0-9]{4})"),
  year_month = date_form(c("year", "month"), "([0-9]{4})[-/]([0-9]{2})"),
  date_form(c("year", "quarter"), "([0-9]{4})[- ]?Q([1-4])"),
  date_form(c("year", "week"), "([0-9]{4})-?W([0-9]{1,2})"),
  date_form(c("short", "short", "short"), "([0-9]{1,2})[-/.]([0-9]{1,2}|[a-z]{3})[-/.]([0-9]{2})"),
  date_form(c("month", "year"), "([0-9]{1,2})[-/]([0-9]{4})", common = FALSE),
  date_form(c("year", "month"), "([0-9]{4})[-_ ]?M([0-9]{1,2})", common = FALSE),
  date_form(c("year", "month"), "([0-9]{4})[- ]", month_pattern, common = FALSE),
  date_form(c("quarter", "year"), "Q([1-4])[-/ ]?([0-9]{4})", common = FALSE),
  date_form(c("year", "week"), "([0-9]{4})[-_/ ]*(?:W|wk|week)[ ]?([0-9]{1,2})", common = FALSE),
  date_form(c("week", "year"), "(?:W|wk|week)[ ]?([0-9]{1,2})[-/, ]+([0-9]{4})", common = FALSE),
  date_form(c("short", "short"), month_pattern, "[- ']+([0-9]{2})", common = FALSE)
)

any_form_pattern <- function(forms) {
  patterns <- vapply(forms, `[[`, "", "pattern")
  paste(patterns, collapse = "|")
}

common_dates_pattern <- any_form_pattern(Filter(function(form) form$common, date_forms))

any_dates_pattern <- any_form_pattern(date_forms)

without_time_of_day <- function(text, pattern = any_time_pattern) {
  sub(pattern, "", text, perl = TRUE)
}

looks_like_dates <- function(x, common = TRUE) {
  text <- sample_text(x)
  if (!mostly_matches("[0-9]", text)) {
    return(FALSE)
  }
  dates <- without_time_of_day(text, if (common) utc_time_pattern else any_time_pattern)
  mostly_matches(if (common) common_dates_pattern else any_dates_pattern, dates)
}

# The commonest forms, which R itself reads fast and in only one way.
iso_forms <- c(
  "%Y-%m-%d" = "^\\d{4}-\\d\\d-\\d\\d$",
  "%Y-%m-%d %H:%M:%OS" = "^\\d{4}-\\d\\d-\\d\\d \\d\\d:\\d\\d:[0-5]\\d([.]\\d+)?Z?$",
  "%Y-%m-%dT%H:%M:%OS" = "^\\d{4}-\\d\\d-\\d\\dT\\d\\d:\\d\\d:[0-5]\\d([.]\\d+)?Z?$"
)

# Dates or date-times that are all in one of those forms, or else NULL.
iso_dates <- function(text) {
  distinct <- unique(text)
  fits <- function(pattern, text) all(grepl(pattern, text, perl = TRUE, useBytes = TRUE))
  form <- Position(function(pattern) fits(pattern, distinct[1L]), iso_forms)
  if (is.na(form) || !fits(iso_forms[[form]], distinct)) {
    return(NULL)
  }
  parts <- strptime(distinct, names(iso_forms)[form], "UTC")
  dates <- if (form == 1L) as.Date(parts) else as.POSIXct(parts)
  if (!anyNA(dates)) dates[match(text, distinct)]
}

# Text with no zone is taken as UTC, as readr takes it. `fail(row, ...)` reports a bad row. `name` is the column's,
# and `telling` an earlier date that shows whether days or months come first.
parse_dates <- function(text, fail, name, telling = NULL) {
  # A panel repeats each date.
  distinct <- unique(text)
  fail_distinct <- function(i, ...) fail(match(distinct[i], text), ...)
  check_months(distinct, fail_distinct, name)
  days <- text_days(distinct, fail_distinct, telling)
  parts <- captures(any_time_pattern, distinct)
  seconds <- seconds_of_day(parts, fail_distinct)
  unread <- which(!is.na(distinct) & is.na(days + seconds))[1L]
  if (!is.na(unread)) {
    fail_distinct(unread, sprintf("%s is not a date like the others.", quoted(distinct[unread])))
  }
  if (all(is.na(parts[, 1L]))) {
    dates <- .Date(days)
  } else {
    dates <- .POSIXct(seconds_per_day * days + seconds, "UTC")
  }
  dates[match(text, distinct)]
}

text_days <- function(text, fail, telling) {
  dates <- without_time_of_day(text)
  days <- rep(NA_real_, length(text))
  unread <- which(!is.na(text))
  for (form in date_forms) {
    if (length(unread) == 0L) break
    parts <- captures(form$pattern, dates[unread])
    fits <- !is.na(parts[, 1L])
    if (!any(fits)) next
    rows <- unread[fits]
    unread <- unread[!fits]
    parts <- parts[fits, , drop = FALSE]
    colnames(parts) <- form$groups
    refuse <- function(i, problem, advice) fail(rows[i], sprintf(problem, quoted(text[rows[i]])), advice)
    days[rows] <- form_days(parts, refuse, telling)
  }
  days
}

# `refuse(i, problem, advice)` reports a date, which takes the place of "%s" in the problem.
form_days <- function(parts, refuse, telling) {
  groups <- colnames(parts)
  if ("short" %in% groups) {
    refuse(
      1L, "%s has a two-digit year, so its day, month and year could be swapped.",
      "Convert the column first, as with `as.Date(x, \"%d/%m/%y\")`."
    )
  }
  if ("either" %in% groups) {
    return(day_or_month_first(parts, refuse, telling))
  }
  year <- as.double(parts[, "year"])
  if ("week" %in% groups) {
    return(iso_week_days(year, as.double(parts[, "week"])))
  }
  if ("quarter" %in% groups) {
    quarter <- as.double(parts[, "quarter"])
    return(first_of_month(year, 3 * quarter - 2))
  }
  day <- if ("day" %in% groups) as.double(parts[, "day"]) else 1
  calendar_days(year, month_numbers(parts[, "month"]), day)
}

month_numbers <- function(text) {
  starts <- tolower(substr(text, 1L, 3L))
  numbers <- match(starts, tolower(month.abb))
  in_digits <- is.na(numbers)
  numbers[in_digits] <- as.integer(text[in_digits])
  numbers
}

day_or_month_first <- function(parts, refuse, telling) {
  storage.mode(parts) <- "double"
  day_first <- calendar_days(parts[, 3L], parts[, 2L], parts[, 1L])
  month_first <- calendar_days(parts[, 3L], parts[, 1L], parts[, 2L])
  # A date that the fit has already read outweighs any number of new ones.
  if (!is.null(telling)) {
    first_number <- as.double(year_last_parts(telling)[1L])
    return(if (first_number > 12) day_first else month_first)
  }
  differs <- which(day_first != month_first)
  if (!anyNA(day_first) && !anyNA(month_first) && length(differs) > 0L) {
    refuse(
      differs[1L], "the day and month of %s could be swapped.",
      "Convert the column first, as with `as.Date(x, \"%d/%m/%Y\")` or `as.Date(x, \"%m/%d/%Y\")`."
    )
  }
  if (sum(is.na(day_first)) <= sum(is.na(month_first))) day_first else month_first
}

year_last_parts <- function(text) {
  captures(date_forms$year_last$pattern, without_time_of_day(text))
}

# Of some dates as clean text, one whose day cannot be a month, or NULL.
telling_date <- function(text) {
  text <- unique(text)
  parts <- year_last_parts(text)
  larger <- pmax(as.double(parts[, 1L]), as.double(parts[, 2L]))
  telling <- which(larger > 12)
  if (length(telling) > 0L) text[telling[1L]]
}

# Seconds from midnight UTC, from the groups of `any_time_pattern`. NA for a time of day that does not exist.
seconds_of_day <- function(parts, fail) {
  numbers <- parts[, c(1:3, 7:8), drop = FALSE]
  storage.mode(numbers) <- "double"
  numbers[is.na(numbers)] <- 0
  hour <- numbers[, 1L]
  minute <- numbers[, 2L]
  second <- numbers[, 3L]
  exists <- hour <= 24 & minute <= 59 & second < 61
  half <- match(toupper(parts[, 4L]), c("AM", "PM"))
  hour <- ifelse(is.na(half), hour, hour %% 12 + 12 * (half - 1))
  sign <- ifelse(parts[, 6L] %in% "-", -1, 1)
  offset <- sign * (3600 * numbers[, 4L] + 60 * numbers[, 5L])
  offset <- offset + 3600 * zone_hours(parts[, 5L], fail)
  seconds <- 3600 * hour + 60 * minute + second - offset
  seconds[!exists] <- NA
  seconds
}

zone_hours <- function(zones, fail) {
  zones[zones %in% c("", NA)] <- "UTC"
  hours <- unname(zone_offsets[toupper(zones)])
  row <- which(is.na(hours))[1L]
  if (!is.na(row)) {
    fail(
      row, sprintf("the zone %s is unknown, or has several meanings.", quoted(zones[row])),
      "Convert the column first, with `as.POSIXct(x, tz = )`."
    )
  }
  hours
}

# Weeks and seasons are also written as 2009-10.
check_months <- function(text, fail, name) {
  parts <- captures(date_forms$year_month$pattern, text)
  rows <- which(!is.na(parts[, 1L]))
  if (length(rows) == 0L) {
    return(invisible())
  }
  year <- as.integer(parts[rows, 1L])
  part <- as.integer(parts[rows, 2L])
  are_seasons <- length(rows) > 1L && all((year + 1L) %% 100L == part)
  are_weeks <- sum(part > 12L & part <= 53L) > 1L
  if (are_seasons || are_weeks || grepl("week|wk|season", name, ignore.case = TRUE)) {
    fail(
      rows[1L], sprintf("%s could be a month, a week or a season.", quoted(text[rows[1L]])),
      "Write a week as 2023-W10, a season as its first year, or a month as 2023-10-01."
    )
  }
}

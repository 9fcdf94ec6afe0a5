# Times written as one number, such as 202053 for a year and week. Their differences are not lengths of time.

# A time is `year * base + part`, once it is multiplied by `scale`. A year's last part is from `least` to `most`.
packed_form <- function(name, base, least, most, written, scale = 1) {
  list(name = name, base = base, least = least, most = most, written = written, scale = scale)
}

packed_forms <- list(
  quarter = packed_form("quarter", 10, 4, 4, "%d Q%d"),
  month = packed_form("month", 100, 12, 12, "%d-%02d-01"),
  week = packed_form("week", 100, 52, 53, "%d-W%02d"),
  day = packed_form("day", 1000, 365, 366, NULL),
  decimal_quarter = packed_form("quarter", 10, 4, 4, "%d Q%d", scale = 10),
  decimal_month = packed_form("month", 100, 12, 12, "%d-%02d-01", scale = 100),
  decimal_week = packed_form("week", 100, 52, 53, "%d-W%02d", scale = 100)
)

# The years that a packed time is taken to lie in.
packed_years <- c(1700, 2200)

# Numbers are called packed if ordinary ones would fit the form by less than this chance.
packed_chance <- 0.01

# The days of numbers that are all like 20240331, or else NULL.
packed_days <- function(x) {
  if (x[1L] < 19e6 || !all(x > 19e6 & x < 21e6 & x == round(x))) {
    return(NULL)
  }
  days <- calendar_days(x %/% 1e4, x %/% 100 %% 100, x %% 100)
  if (!anyNA(days)) days
}

# The first form that all of some numbers fit, or NULL.
find_packed_form <- function(x) {
  first <- x[1L]
  if (first < packed_years[1L] || (first < packed_years[2L] && first == round(first))) {
    return(NULL)
  }
  for (form in packed_forms) {
    year <- first * form$scale / form$base
    if (year < packed_years[1L] || year > packed_years[2L]) next
    scaled <- x * form$scale
    part <- round(scaled) %% form$base
    if (all(near_whole(scaled, 1e-6) & part >= 1 & part <= form$most)) {
      return(form)
    }
  }
  NULL
}

# The differences between packed numbers, with the turn of a year as one step.
packed_steps <- function(form, from, to) {
  from <- round(from * form$scale)
  to <- round(to * form$scale)
  steps <- to - from
  ends_year <- from %% form$base >= form$least
  next_year <- (from %/% form$base + 1) * form$base
  steps[which(ends_year & to == next_year + 1)] <- 1
  steps
}

# Within one year, packed times step as they should. `sorted` are the rows of `sort_rows()`.
check_not_packed <- function(sorted, rows) {
  timestamps <- sorted$timestamps
  if (timestamps[1L] < packed_years[1L]) {
    return(invisible())
  }
  if (timestamps[1L] > 19e8) {
    return(check_not_packed_hours(sorted, rows))
  }
  from <- sorted$previous
  known <- c(timestamps, from[!is.na(from)])
  form <- find_packed_form(known)
  if (is.null(form)) {
    return(invisible())
  }
  year_length <- form$base / form$scale
  turns <- which(from %/% year_length != timestamps %/% year_length)
  if (length(turns) > 0L && is_surely_packed(form, known, from[turns], timestamps[turns])) {
    row <- turns[1L]
    problem <- sprintf(
      "%s looks like a year and %s written as one number, and as a number it is far from %s.",
      show_numbers(timestamps[row]),
      form$name,
      show_numbers(from[row])
    )
    stop_data(rows$table, rows$time_column %||% "index", sorted$source[row], problem, unpacking_advice(form))
  }
}

# `from` and `to` are the times on either side of each new year.
is_surely_packed <- function(form, known, from, to) {
  parts <- unique(round(known * form$scale) %% form$base)
  turns_in_one_step <- any(packed_steps(form, from, to) == 1)
  chance <- (form$most / form$base)^length(parts)
  if (form$base == 10) {
    # Only four parts can be seen, and decimal years or counts of days often have some of them.
    return(turns_in_one_step && length(parts) == 4L)
  }
  turns_in_one_step || (length(parts) > 1L && chance < packed_chance)
}

unpacking_advice <- function(form) {
  code <- "as.Date(as.character(x), \"%Y%j\")"
  if (!is.null(form$written)) {
    x <- if (form$scale == 1) "x" else sprintf("round(%d * x)", form$scale)
    code <- sprintf("sprintf(\"%s\", %s %%/%% %d, %s %%%% %d)", form$written, x, form$base, x, form$base)
  }
  sprintf("Convert the column first, with `%s`, or set `gaps = \"ignore\"` to make each row one step.", code)
}

# Numbers such as 202403311430, with the hour, and perhaps the minute and second, after the date.
check_not_packed_hours <- function(sorted, rows) {
  timestamps <- sorted$timestamps
  digits <- floor(log10(timestamps[1L])) - 7
  if (!digits %in% c(2, 4, 6)) {
    return(invisible())
  }
  known <- c(timestamps, stats::na.omit(sorted$previous))
  hour <- known %/% 10^(digits - 2) %% 100
  is_packed <- all(known == round(known) & hour <= 24) && !is.null(packed_days(known %/% 10^digits))
  row <- which(sorted$previous %/% 100 != timestamps %/% 100)[1L]
  if (is_packed && !is.na(row)) {
    format <- substr("%Y%m%d%H%M%S", 1L, 6L + digits)
    stop_data(
      rows$table, rows$time_column %||% "index", sorted$source[row],
      sprintf("%.0f looks like a date and time written as one number.", timestamps[row]),
      sprintf("Convert the column first, with `as.POSIXct(sprintf(\"%%.0f\", x), \"UTC\", \"%s\")`.", format)
    )
  }
}

# Where a table has no column of times, each row is one step. This says so if some column, such as `year`, suggests
# that the rows are out of order, have gaps, or do not follow on from a fit's.
#
# A row clock is such a column: its `name`, its `values` as numbers or NULL if they cannot be read, the packed `form`
# of those if they have one, and whether it `counts` steps and so should rise by 1.

counting_names <- c("t", "date", "day", "week", "month", "year", "times", "step")

# Words in the names of columns of times, in English and in other languages that agencies publish in.
time_words <- c(
  counting_names, "time", "timestamp", "datetime", "dates", "days", "doy", "weeks", "wk", "epiweek", "isoweek",
  "yearweek", "months", "mon", "yearmonth", "years", "yr", "quarter", "qtr", "period", "epoch", "hour", "minute",
  "second", "seconds", "frame", "datum", "zeit", "jahr", "monat", "woche", "fecha", "ano", "a\u00f1o", "mes", "semana",
  "annee", "ann\u00e9e", "mois", "semaine", "jour", "jaar", "maand"
)

# Months differ in length by up to 31 to 28, and days across a change of the clocks by less.
calendar_unevenness <- 1.11

# Gives the row clock that agrees with the order of the rows, if there is one, and mentions any that does not.
find_row_clock <- function(rows, unused) {
  if (!is.null(rows$table$titles)) unused$`row names` <- title_years(rows$table$titles)
  words <- loose_name(names(unused))
  combined <- combined_clock(unused, words) %||% yearless_clock(unused, words)
  clocks <- if (!is.null(combined)) list(combined)
  for (j in seq_along(unused)) {
    name <- names(unused)[j]
    if (name %in% combined$name) next
    clock <- column_clock(unused[[j]], name, words[j])
    if (!is.null(clock)) clocks <- c(clocks, list(clock))
  }
  if (length(clocks) == 0L) {
    return(NULL)
  }
  series <- index_series(rows)$series
  for (clock in clocks) {
    if (is_in_step(clock, series)) {
      return(clock)
    }
  }
  mention_row_order(rows$table$argument, clocks[[1L]]$name)
  NULL
}

# Row names that are years, as `table()` and `tapply()` give.
title_years <- function(titles) {
  if (all(grepl("^(1[7-9]|2[01])[0-9]{2}$", titles, useBytes = TRUE))) as.double(titles)
}

mention_row_order <- function(argument, names) {
  if (identical(names, "row names")) {
    advice <- "To use its row names, put them in a column called `time`."
  } else if (length(names) > 1L) {
    advice <- sprintf("To use %s, combine them into one column of dates.", listing(ticked(names)))
  } else {
    advice <- sprintf("To use the column `%s`, set `time = %s`.", names, quoted(names))
  }
  inform_reckon(sprintf("Each row of `%s` is one step, in order. %s", argument, advice))
}

# One clock from a column of years and one of their parts, or NULL.
combined_clock <- function(columns, words) {
  year_at <- which(words %in% c("year", "yr", "isoyear", "mmwryear"))[1L]
  if (is.na(year_at) || length(columns) < 2L) {
    return(NULL)
  }
  parts <- sub("^(iso|epi|mmwr)", "", words)
  part_at <- match(c("month", "week", "quarter", "day"), parts)
  part_at <- part_at[!is.na(part_at)]
  year <- part_numbers(columns[[year_at]])
  if (is.null(year) || length(part_at) == 0L) {
    return(NULL)
  }
  part <- part_numbers(columns[[part_at[1L]]])
  form <- packed_forms[[parts[part_at[1L]]]]
  clock <- list(name = names(columns)[c(year_at, part_at)], counts = TRUE)
  if (is.null(part)) {
    return(clock)
  }
  day <- if (form$name == "month" && "day" %in% parts) part_numbers(columns[[match("day", parts)]])
  if (is.null(day)) {
    return(c(clock, list(values = year * form$base + part, form = form)))
  }
  clock$counts <- FALSE
  c(clock, list(values = calendar_days(year, part, day)))
}

# One clock from columns of months and days, or NULL. A January that follows a December begins a new year.
yearless_clock <- function(columns, words) {
  positions <- match(c("month", "day"), words)
  parts <- if (!anyNA(positions)) lapply(columns[positions], part_numbers)
  if (length(parts) == 0L || any(lengths(parts) == 0L)) {
    return(NULL)
  }
  month <- parts[[1L]]
  day <- parts[[2L]]
  years <- cumsum(c(0, diff(month) == -11))
  leap_day <- match(TRUE, month == 2 & day == 29)
  # 2000 was a leap year, and the three after it were not.
  first_year <- if (is.na(leap_day)) 2001 else 2000 - years[leap_day]
  list(name = names(parts), counts = FALSE, values = calendar_days(first_year + years, month, day))
}

# Numbers, from numbers or from text such as "Mar", "Q2" or "W07". NULL if they cannot all be read.
part_numbers <- function(x) {
  if (is_text(x)) {
    text <- sub("^[QW]", "", clean_text(x))
    x <- suppressWarnings(month_numbers(text))
  }
  if (is.numeric(x) && !anyNA(x)) as.double(x)
}

# The row clock that one column is, or NULL. `word` is its loose name.
column_clock <- function(x, name, word) {
  counts <- word %in% counting_names
  is_named <- counts || word %in% time_words || has_time_word(name, word)
  if (is_text(x)) {
    return(text_clock(x, name, is_named, counts))
  }
  load_class(x)
  if (inherits(x, "difftime")) x <- as.double(x)
  if (!is.numeric(x) || !is.null(dim(x))) {
    return(if (counts) list(name = name, counts = counts))
  }
  number_clock(as.double(x), name, is_named, counts)
}

has_time_word <- function(name, word) {
  # A name that is its own loose form is a single word.
  !identical(name, word) && any(name_words(name) %in% time_words[nchar(time_words) > 1L])
}

number_clock <- function(x, name, is_named, counts) {
  clock <- list(name = name, counts = counts)
  known <- x[!is.na(x)]
  if (length(known) == 0L) {
    return(NULL)
  }
  days <- packed_days(known)
  form <- find_packed_form(known)
  is_packed <- !is.null(days) || (!is.null(form) && form$base > 10 && form$scale == 1)
  if (!counts && !is_clock_like(known, is_named, is_packed)) {
    return(NULL)
  }
  if (!is.null(days)) {
    x[!is.na(x)] <- days
    clock$counts <- FALSE
  } else if (is_packed) {
    clock$form <- form
  }
  clock$values <- x
  clock
}

# A measurement may be named for a time, as `reaction_time` is, and times may have any name.
is_clock_like <- function(x, is_named, is_packed) {
  if (length(x) < 3L) {
    return(is_named && all(x == round(x)))
  }
  distinct <- sort(unique(x))
  if (length(distinct) < 3L) {
    return(FALSE)
  }
  intervals <- diff(distinct)
  is_regular <- mean(intervals <= calendar_unevenness * min(intervals)) >= 0.6
  if (!is_named && !is_packed) {
    return(is_regular && is_unnamed_clock(x))
  }
  steps <- diff(x)
  is_monotone <- all(steps > 0) | all(steps < 0)
  is_varied <- length(distinct) > length(x) / 2
  (is_named & is_monotone) | (is_regular & is_varied)
}

# With no name to go by, regular numbers count only if they fall, or are different years.
is_unnamed_clock <- function(x) {
  falls <- all(diff(x) < 0)
  are_years <- all(x >= packed_years[1L] & x <= packed_years[2L])
  length(x) > 4L && (falls || (are_years && !anyDuplicated(x)))
}

# What times look like as text, in any language: a year beside a month, digits with separators, or a time of day.
time_like_pattern <- paste(
  "\\b(1[7-9]|2[01])[0-9]{2}\\b.*[[:alnum:]]",
  "[[:alnum:]].*\\b(1[7-9]|2[01])[0-9]{2}\\b",
  "^(19|20)[0-9]{2}[a-z]{1,2}[0-9]",
  "^(19|20)[0-9]{6}",
  "^[0-9]{1,2}[-/.][0-9]{1,2}[-/.][0-9]{2}",
  "[0-9]:[0-9]{2}",
  paste0("^([0-9]{1,2}[- ]?)?", month_pattern, "([- ']*[0-9]{1,2})?$"),
  sep = "|"
)

text_clock <- function(x, name, is_named, counts) {
  text <- sample_text(x)
  has_digits <- mostly_matches("[0-9]", text)
  if (has_digits && mostly_matches("^[-+]?[0-9]+([.][0-9]+)?$", text)) {
    numbers <- suppressWarnings(as.double(clean_text(x)))
    return(number_clock(numbers, name, is_named, counts))
  }
  varies <- length(unique(text)) > length(text) / 2
  is_timed <- has_digits && varies && (is_named || mostly_matches(time_like_pattern, text))
  if (!is_timed && !counts) {
    return(NULL)
  }
  clock <- list(name = name, counts = FALSE)
  if (looks_like_dates(x, common = FALSE)) {
    fail <- function(...) stop_reckon("data", "The dates cannot be read.")
    clock$values <- tryCatch(
      as.double(parse_dates(clean_text(x), fail, name)),
      reckon_error_data = function(error) NULL
    )
  }
  clock
}

clock_steps <- function(clock, from, to) {
  if (is.null(clock$form)) to - from else packed_steps(clock$form, from, to)
}

are_even_steps <- function(clock, steps) {
  if (length(steps) == 0L) {
    return(TRUE)
  }
  if (anyNA(steps)) {
    return(FALSE)
  }
  if (clock$counts) {
    return(all(steps == 1))
  }
  min(steps) > 0 && max(steps) <= calendar_unevenness * min(steps)
}

# Whether a row clock rises evenly within each series.
is_in_step <- function(clock, series) {
  count <- length(series)
  if (is.null(clock$values) || count == 1L) {
    return(!is.null(clock$values))
  }
  order <- order(series)
  values <- clock$values[order]
  steps <- clock_steps(clock, values[-count], values[-1L])
  within_series <- diff(series[order]) == 0L
  are_even_steps(clock, steps[within_series])
}

# Has each series remember where its row clock ends, after checking that it goes on from where it was. `earlier` are
# the series as they stood.
with_row_clocks <- function(planned, clock, earlier) {
  stray <- NULL
  for (i in seq_along(planned$plans)) {
    rows <- planned$plans[[i]]$rows
    values <- clock$values[rows$source]
    count <- length(values)
    series <- earlier[[i]]
    memory <- series[["row_clock"]]
    # Rows without the column may have come since.
    is_current <- identical(memory$name, clock$name) && identical(memory$timestamp, series$last)
    known <- c(if (is_current) memory$values, values)
    if (is_current) {
      steps <- clock_steps(clock, known[-length(known)], known[-1L])
      follows <- are_even_steps(clock, steps)
    } else {
      follows <- is.null(series[["last"]]) || agrees_with_times(clock, values, rows$timestamps, series)
    }
    if (!follows) stray <- stray %||% rows
    planned$plans[[i]]$schedule$series$row_clock <- list(
      name = clock$name,
      values = if (follows) known[max(length(known) - 1L, 1L):length(known)] else values[count],
      timestamp = rows$timestamps[count]
    )
  }
  if (!is.null(stray)) mention_stray_rows(planned$clock, stray, clock$name)
  planned
}

# For a fit that had times of its own, such as a `ts`. Times that count from 1 say nothing about the column.
agrees_with_times <- function(clock, values, timestamps, series) {
  form <- clock$form
  slack <- 1e-6
  if (!is.null(form)) {
    values <- values %/% form$base + (values %% form$base - 1) / form$least
    slack <- 0.5 / form$least
  }
  series$origin == 1 || all(abs(values - timestamps) < slack)
}

mention_stray_rows <- function(clock, rows, names) {
  inform_reckon(
    sprintf(
      "The rows of `%s` are taken as the fit's next steps, from time %s, but their %s may not follow on from its own.",
      rows$table$argument,
      show_times(clock, rows$timestamps[1L]),
      listing(ticked(names))
    ),
    "To place rows by their times, give the fit and the new rows a column called `time`."
  )
}

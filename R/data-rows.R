# Reads a table into the rows that a model is run over:
#   time, period, time_column   the times in their own class; NULL if the rows are just in order
#   group                       the series of each row, or NULL
#   values, inputs              lists of numeric columns, by the model's names
#   table                       for reports
#   telling_date                one as written that shows whether days or months come first, or NULL

is_date_like <- function(x) inherits(x, c("Date", "POSIXt"))

time_type <- function(x) {
  if (inherits(x, "Date")) "date" else if (inherits(x, "POSIXt")) "date-time" else "number"
}

holds_dates <- function(x) {
  is_date_like(x) || inherits(x, c("yearmon", "yearqtr")) || (is_text(x) && looks_like_dates(x))
}

find_time_column <- function(table, time, taken) {
  if (!is.null(time)) {
    return(need_column(table, time, taken))
  }
  position <- find_column(table, "time", taken)
  if (!is.na(position) && !inherits(table$columns[[position]], "hms")) {
    return(position)
  }
  dated <- which(!names(table$columns) %in% taken)
  dated <- dated[vapply(table$columns[dated], holds_dates, NA)]
  names <- ticked(names(table$columns)[dated])
  if (!is.na(position) && length(dated) > 0L) {
    stop_reckon("data", sprintf(
      "In `%s`, `time` holds times of day and %s dates. Add them into one column, or choose one with `time`.",
      table$argument, names[1L]
    ))
  }
  if (length(dated) > 1L) {
    stop_reckon("data", sprintf(
      "`%s` has the date columns %s. Name the one to use with `time`.", table$argument, listing(names)
    ))
  }
  c(dated, position)[[1L]]
}

# A date of birth or of export is no clock, though it may be the only date.
check_clock_moves <- function(rows) {
  series <- if (is.null(rows$group)) rep(1L, length(rows$time)) else rows$group
  if (anyDuplicated(series) && all(rows$time == rows$time[match(series, series)])) {
    stop_reckon("data", sprintf(
      "In `%s`, the only date column, `%s`, never changes. Name the column of times with `time`, or drop this one.",
      rows$table$argument, rows$time_column
    ))
  }
}

read_times <- function(table, position) {
  name <- names(table$columns)[position]
  x <- table$columns[[position]]
  fail <- function(...) stop_data(table, name, ...)
  if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
  if (is_text(x) && looks_like_dates(x)) x <- parse_dates(clean_text(x), fail, name, table$telling_date)
  if (is.factor(x) || !typeof(x) %in% c("double", "integer") || inherits(x, "integer64")) {
    x <- read_numbers(table, position)
  }
  check_complete(table, position, x, "time")
  numbers <- as.double(x)
  if (!all(is.finite(numbers))) fail(which(!is.finite(numbers))[1L], "the time is not finite.")
  if (!is.object(x) && is_packed_date(numbers)) {
    fail(
      1L, sprintf("%.0f looks like a date written as one number.", numbers[1L]),
      "Convert the column first, with `as.Date(as.character(x), \"%Y%m%d\")`."
    )
  }
  unname(if (stats::is.ts(x)) as.vector(x) else x)
}

is_packed_date <- function(x) {
  all(x > 19e6 & x < 21e6 & x == round(x)) && !anyNA(as.Date(sprintf("%.0f", x), "%Y%m%d"))
}

find_group_column <- function(table, by, taken) {
  position <- match("sim", names(table$columns))
  several <- !is.na(position) && sum(!is.na(unique(table$columns[[position]]))) > 1L
  if (several && !is.null(by) && by != "sim") {
    stop_reckon("data", sprintf(
      "`%s` holds several simulations of each `%s`. Keep one `sim`, or paste the two into one column.",
      table$argument, by
    ))
  }
  if (!is.null(by) || !several) {
    return(if (is.null(by)) NA_integer_ else need_column(table, by, taken))
  }
  inform_reckon(sprintf("Each `sim` in `%s` is taken as its own series.", table$argument))
  position
}

read_groups <- function(table, position) {
  x <- table$columns[[position]]
  if (!is.atomic(x)) stop_data(table, names(table$columns)[position], 1L, "a series needs a plain label.")
  if (is.character(x)) x <- trimws(valid_text(x), whitespace = "[\\h\\v]")
  check_complete(table, position, replace(x, as.character(x) %in% "", NA), "series")
}

# A label that is the same whether a number is held as integer, double or text.
group_labels <- function(group) {
  if (is.numeric(group) && !is.object(group)) sprintf("%.15g", group) else valid_text(group)
}

# `observed` has the `label` and `support` of the columns to read. Of `inputs`, only the `required`
# ones are an error if the table lacks them.
read_rows <- function(data, argument, observed, inputs, time = NULL, by = NULL, required = NULL, telling = NULL) {
  table <- as_table(data, argument, if (argument == "inputs") inputs else observed$label)
  table$columns <- flat_columns(table$columns)
  table$telling_date <- telling
  if (length(table$rows) == 0L) stop_reckon("data", sprintf("`%s` has no rows.", argument))
  taken <- c(observed$label, inputs)
  locate <- function(names, find) locate_columns(table, names, taken, find)
  values <- locate(observed$label, need_column)
  drivers <- c(locate(required, need_column), locate(setdiff(inputs, required), find_column))
  drivers <- drivers[!is.na(drivers)]
  check_distinct_columns(table, c(values, drivers))
  groups <- find_group_column(table, by, taken)
  times <- find_time_column(table, time, c(taken, by))
  if (!is.na(times) || !is.na(groups) || length(drivers) > 0L) table <- drop_blank_rows(table)
  if (length(table$rows) == 0L) stop_reckon("data", sprintf("`%s` has no rows but blank ones.", argument))
  rows <- list(
    table = table, by = if (!is.na(groups)) by %||% "sim",
    group = if (!is.na(groups)) read_groups(table, groups),
    values = Map(read_observed, list(table)[length(values) > 0L], values, observed$support),
    inputs = lapply(drivers, read_input, table = table)
  )
  names(rows$values) <- observed$label
  rows <- c(rows, table_times(table, times))
  if (is.null(time) && !is.na(times) && is.na(find_column(table, "time", taken))) check_clock_moves(rows)
  rows
}

check_distinct_columns <- function(table, positions) {
  for (position in positions[duplicated(positions)]) {
    stop_reckon("data", sprintf(
      "In `%s`, the column `%s` could be %s. Give each its own column.", table$argument,
      names(table$columns)[position], listing(ticked(names(positions)[positions == position]), "or")
    ))
  }
}

table_times <- function(table, position) {
  if (!is.na(position)) {
    column <- table$columns[[position]]
    return(list(
      time = read_times(table, position), time_column = names(table$columns)[position],
      telling_date = table$telling_date %||% if (is_text(column)) telling_date(column)
    ))
  }
  if (is.null(table$index)) {
    mention_unused_clock(table)
    return(list(time = NULL, time_column = NULL))
  }
  table$columns <- list(index = table$index)
  list(time = read_times(table, 1L), time_column = NULL, period = table$period)
}

# Rows that are out of step with a column such as `year` are probably not meant to be the clock.
mention_unused_clock <- function(table) {
  clocks <- c("t", "date", "day", "week", "month", "year", "times", "step")
  for (name in names(table$columns)[tolower(valid_text(names(table$columns))) %in% clocks]) {
    x <- table$columns[[name]]
    if (!is.numeric(x) || !isTRUE(all(diff(x) == 1))) {
      inform_reckon(sprintf(
        "Each row of `%s` is one step, in order. To use the column `%s`, set `time = %s`.",
        table$argument, name, quoted(name)
      ))
    }
  }
}

# Rows from a `times` argument.
rows_at <- function(times, argument = "times") {
  if (!(is.atomic(times) || inherits(times, "POSIXlt")) || !is.null(dim(times))) {
    stop_argument(argument, "a vector of numbers, dates or date-times", times)
  }
  if (length(times) == 0L) stop_reckon("argument", sprintf("`%s` is empty.", argument))
  table <- list(argument = argument, columns = list(time = times), rows = seq_along(times))
  list(
    table = table, time = read_times(table, 1L), time_column = "time", values = list(), inputs = list(),
    period = if (stats::is.ts(times)) stats::deltat(times)
  )
}

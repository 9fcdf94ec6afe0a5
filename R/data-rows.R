# Reads a table into the rows that a model is run over:
#   time, period, time_column   the times in their own class; NULL if the rows are just in order
#   by, group                   the name of the column of series, and its value in each row; or NULL
#   values, inputs              lists of numeric columns, by the model's names
#   table                       for reports
#   telling_date                one as written that shows whether days or months come first, or NULL
#   row_clock                   where there are no times, a column that looks like them, or NULL

# `observed` has the `label` and `support` of the columns to read. Of `inputs`, only the `required` ones are an error
# if the table lacks them. `telling` is the `telling_date` of earlier rows.
read_rows <- function(data, argument, observed, inputs, time = NULL, by = NULL, required = NULL, telling = NULL) {
  reads_only_values <- !is.null(observed) && length(inputs) == 0L && is.null(by)
  rows <- if (reads_only_values) read_plain_row(data, argument, observed, time)
  rows %||% read_table_rows(data, argument, observed, inputs, time, by, required, telling)
}

read_table_rows <- function(data, argument, observed, inputs, time, by, required, telling) {
  labels <- observed$label
  table <- as_table(data, argument, if (argument == "inputs") inputs else labels)
  table$columns <- flat_columns(table$columns)
  if (length(table$rows) == 0L) stop_reckon("data", sprintf("`%s` has no rows.", argument))
  if (!is.null(table$titles)) check_row_titles(table)
  if (length(required) > 0L) inputs <- c(required, inputs[!inputs %in% required])
  variables <- c(labels, inputs)
  positions <- locate_columns(table, variables, c(labels, required), variables)
  group_position <- find_group_column(table, by, variables)
  time_position <- find_time_column(table, time, c(variables, by))
  used <- c(positions, group_position, time_position)
  for (position in used) {
    column <- table$columns[[position]]
    if (is.object(column)) table$columns[[position]] <- with_own_missing(column)
  }
  # Where the rows are the only clock, a blank one is a missing observation.
  if (length(used) > length(labels)) table <- drop_blank_rows(table, only_last = length(used) == length(positions))
  rows <- read_columns_at(table, observed, positions)
  if (!is.null(group_position)) {
    rows$by <- by %||% "sim"
    rows$group <- read_groups(table, group_position)
  }
  rows <- with_times(rows, time_position, telling)
  if (is.null(time) && !is.null(time_position)) check_clock_moves(rows)
  check_layout(rows, used)
}

# The first `positions` are those of the observed variables, and the rest those of inputs.
read_columns_at <- function(table, observed, positions) {
  support <- observed$support
  columns <- vector("list", length(positions))
  names(columns) <- names(positions)
  is_observed <- seq_along(positions) <= length(support)
  for (j in seq_along(positions)) {
    if (is_observed[j]) {
      columns[[j]] <- read_observed(table, positions[[j]], support[j])
    } else {
      columns[[j]] <- read_input(table, positions[[j]])
    }
  }
  list(
    table = table,
    values = columns[is_observed],
    inputs = columns[!is_observed],
    time = NULL,
    time_column = NULL
  )
}

# The position of the column of times, or NULL.
find_time_column <- function(table, time, taken) {
  if (!is.null(time)) {
    return(need_column(table, time, taken))
  }
  is_free <- !names(table$columns) %in% taken
  if (!any(is_free)) {
    return(NULL)
  }
  position <- find_column(table, "time", taken)
  if (!is.na(position) && !inherits(table$columns[[position]], "hms")) {
    return(position)
  }
  dated <- NULL
  for (j in seq_along(is_free)[is_free]) {
    if (holds_dates(table$columns[[j]])) dated <- c(dated, j)
  }
  if (is.na(position)) position <- NULL
  candidates <- c(dated, position)
  if (length(candidates) > 1L) stop_several_clocks(table, dated, position)
  candidates
}

holds_dates <- function(x) {
  if (is_text(x)) {
    return(looks_like_dates(x))
  }
  is.object(x) && inherits(x, c("Date", "POSIXt", "yearmon", "yearqtr"))
}

stop_several_clocks <- function(table, dated, time_of_day) {
  names <- ticked(names(table$columns)[dated])
  if (!is.null(time_of_day)) {
    stop_reckon("data", sprintf(
      "In `%s`, `time` holds times of day and %s dates. Add them into one column, or choose one with `time`.",
      table$argument, names[1L]
    ))
  }
  stop_reckon("data", sprintf(
    "`%s` has the date columns %s. Name the one to use with `time`.",
    table$argument, listing(names)
  ))
}

with_times <- function(rows, position, telling) {
  table <- rows$table
  if (!is.null(position)) {
    read <- read_times(table, position, telling)
    rows$time_column <- names(table$columns)[position]
    rows$telling_date <- read$telling_date
  } else if (!is.null(table$index)) {
    table$columns <- list(index = table$index)
    read <- read_times(table, 1L, telling)
    rows$period <- table$period
  } else {
    return(rows)
  }
  rows$time <- read$time
  rows
}

# Gives the `time` of each row, and the `telling_date` for later rows.
read_times <- function(table, position, telling = NULL) {
  x <- table$columns[[position]]
  if (is_text(x)) {
    dates <- iso_dates(as.character(x))
    if (is.null(dates) && looks_like_dates(x, common = FALSE)) {
      text <- clean_text(x)
      dates <- read_dates(table, position, text, telling)
      telling <- telling %||% telling_date(text)
    }
    x <- dates %||% read_numbers(table, position)
  } else if (!is.double(x) && !is.integer(x)) {
    x <- if (inherits(x, "POSIXlt")) as.POSIXct(x) else read_numbers(table, position)
  } else if (is.object(x) && inherits(x, c("integer64", "ts"))) {
    x <- if (stats::is.ts(x)) as.vector(x) else read_numbers(table, position)
  }
  check_times(table, position, x)
  if (!is.null(attr(x, "names"))) names(x) <- NULL
  list(time = x, telling_date = telling)
}

read_dates <- function(table, position, text, telling) {
  fail <- function(row, problem, advice = NULL) {
    stop_cell(table, position, row, problem, row_advice(table, position, row) %||% advice)
  }
  parse_dates(text, fail, names(table$columns)[position], telling)
}

check_times <- function(table, position, x) {
  numbers <- unclass(x)
  if (!all(is.finite(numbers))) {
    check_complete(table, position, numbers, "time")
    stop_cell(table, position, which(!is.finite(numbers))[1L], "the time is not finite.")
  }
  if (!is.object(x) && !is.null(packed_days(numbers))) {
    stop_cell(
      table, position, 1L, sprintf("%.0f looks like a date written as one number.", numbers[1L]),
      "Convert the column first, with `as.Date(as.character(x), \"%Y%m%d\")`."
    )
  }
}

# A date of birth or of export is no clock, though it may be the only date.
check_clock_moves <- function(rows) {
  if (length(rows$table$rows) == 1L || loose_name(rows$time_column) == "time") {
    return(invisible())
  }
  series <- index_series(rows)$series
  timestamps <- as.double(rows$time)
  firsts <- timestamps[match(series, series)]
  if (anyDuplicated(series) && all(timestamps == firsts)) {
    stop_reckon("data", sprintf(
      "In `%s`, the only date column, `%s`, never changes. Name the column of times with `time`, or drop this one.",
      rows$table$argument, rows$time_column
    ))
  }
}

# Looks at what the model does not read, for signs that the rows are not what they are taken for. `used` are the
# positions of the columns that it does read.
check_layout <- function(rows, used) {
  table <- rows$table
  unused <- if (length(used) > 0L) table$columns[-used] else table$columns
  if (!is.null(table$grouped_by)) mention_groups(rows, unused)
  if (is.null(rows$time)) {
    if (length(table$rows) > 2L) mention_total_row(rows, unused)
    if (length(unused) > 0L || !is.null(table$titles)) rows$row_clock <- find_row_clock(rows, unused)
  }
  rows
}

# Rows from a `times` argument.
rows_at <- function(times, argument = "times") {
  is_vector <- is.atomic(times) || inherits(times, "POSIXlt")
  if (!is_vector || !is.null(dim(times))) {
    stop_argument(argument, "a vector of numbers, dates or date-times", times)
  }
  if (length(times) == 0L) stop_reckon("argument", sprintf("`%s` is empty.", argument))
  table <- list(
    argument = argument,
    columns = list(time = with_own_missing(times)),
    rows = seq_along(times)
  )
  list(
    table = table,
    time = read_times(table, 1L)$time,
    time_column = "time",
    values = list(),
    inputs = list(),
    period = if (stats::is.ts(times)) stats::deltat(times)
  )
}

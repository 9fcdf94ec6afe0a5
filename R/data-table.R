# Brings each kind of data to one form.
#
# A table has `columns`, the original number of each of its `rows`, and the `argument` that it came from. It may
# have a series' own `index` and `period`, the `titles` of its rows, and the columns that it is `grouped_by`.

stop_data <- function(table, column, row, ...) {
  problem <- c(...)
  where <- sprintf("In `%s`, column `%s`, row %d: ", table$argument, column, table$rows[row])
  stop_reckon("data", paste0(where, problem[1L]), problem[-1L])
}

# `observed` are the names for columns that have none.
as_table <- function(data, argument, observed) {
  if (is.list(data) && inherits(data, "data.frame")) {
    table <- frame_table(data, argument)
  } else {
    table <- series_table(data, argument, observed)
  }
  titles <- table$titles
  if (!is.null(titles) && is.null(table$index) && looks_like_dates(titles)) {
    table$index <- titles
  }
  table
}

frame_table <- function(data, argument) {
  columns <- data
  attributes(columns) <- list(names = attr(data, "names"))
  titles <- attr(data, "row.names")
  table <- list(
    argument = argument,
    columns = columns,
    rows = seq_along(titles)
  )
  if (is.character(titles)) table$titles <- titles
  # These are dplyr's groups, or tsibble's keys.
  groups <- attr(data, "key", exact = TRUE) %||% attr(data, "groups", exact = TRUE)
  if (is.list(groups)) table$grouped_by <- setdiff(names(groups), ".rows")
  table
}

# A vector or matrix, which may be a `ts`, `zoo` or `xts` series.
series_table <- function(data, argument, observed) {
  table <- list(argument = argument)
  if (is.object(data) && inherits(data, "zoo")) {
    rlang::check_installed(if (inherits(data, "xts")) "xts" else "zoo")
    table$index <- zoo::index(data)
    is_regular <- inherits(data, "zooreg") && is.numeric(table$index)
    if (is_regular) table$period <- stats::deltat(data)
    data <- zoo::coredata(data)
  } else if (is.object(data) && stats::is.ts(data)) {
    table$index <- as.vector(stats::time(data))
    table$period <- stats::deltat(data)
    data <- unclass(data)
    attr(data, "tsp") <- NULL
  }
  check_bare(data, argument)
  columns <- bare_columns(data)
  names(columns) <- bare_names(data, length(columns), argument, observed)
  table$columns <- columns
  table$rows <- seq_len(dim(data)[1L] %||% length(data))
  table$titles <- if (is.matrix(data)) rownames(data) else names(data)
  table
}

check_bare <- function(data, argument) {
  if (!is.atomic(data) || is.null(data) || length(dim(data)) > 2L) {
    stop_argument(argument, "a data frame, time series, matrix or vector", data)
  }
  is_one_string <- is.character(data) && length(data) == 1L
  if (is_one_string && grepl("[.][a-zA-Z]{3,4}$", data)) {
    problem <- sprintf("`%s` looks like a file's name. Read it first, as with `read.csv()`.", argument)
    stop_reckon("data", problem)
  }
}

bare_columns <- function(data) {
  if (is.matrix(data)) {
    return(matrix_columns(data))
  }
  if (is.array(data)) data <- c(data)
  names(data) <- NULL
  list(data)
}

matrix_columns <- function(block) {
  dimnames(block) <- NULL
  lapply(seq_len(ncol(block)), function(j) block[, j])
}

# Columns without names are the `observed` variables in order. If none is wanted, only the times count.
bare_names <- function(data, count, argument, observed) {
  names <- if (is.matrix(data)) colnames(data)
  # `ts()` makes up names of this form.
  anonymous <- is.null(names) || all(grepl("^Series [0-9]+$", names))
  if (count == length(observed) && (anonymous || count == 1L)) {
    return(observed)
  }
  if (is.null(names) && length(observed) > 0L) {
    stop_reckon("data", sprintf(
      "`%s` has %s without names, and the model reads %s. Use a data frame.",
      argument,
      counted(count, "column"),
      listing(ticked(observed))
    ))
  }
  names %||% paste0(".", seq_len(count))
}

# A matrix held in one column stands for `y[1]`, `y[2]` and so on.
flat_columns <- function(columns) {
  is_wide <- logical(length(columns))
  for (j in seq_along(columns)) is_wide[j] <- is.matrix(columns[[j]])
  if (!any(is_wide)) {
    return(columns)
  }
  flat <- columns[!is_wide]
  for (j in which(is_wide)) {
    parts <- matrix_columns(columns[[j]])
    names(parts) <- element_labels(names(columns)[j], seq_along(parts))
    flat <- c(flat, parts)
  }
  flat
}

# A column with a plain NA wherever its own class says that a value is missing. The methods of a class may not be
# loaded, as after `readRDS()`.
with_own_missing <- function(x) {
  if (!is.object(x) || inherits(x, c("Date", "POSIXt", "factor"))) {
    return(x)
  }
  load_class(x)
  if (inherits(x, "haven_labelled")) {
    return(without_labels(x))
  }
  if (!is.atomic(x) || inherits(x, "integer64")) {
    return(x)
  }
  is_missing <- as.vector(is.na(x))
  kind <- oldClass(x)
  x <- unclass(x)
  x[is_missing] <- NA
  oldClass(x) <- kind
  x
}

# Without bit64's methods, its whole numbers read as tiny fractions.
load_class <- function(x) {
  if (inherits(x, "integer64")) rlang::check_installed("bit64")
}

# A column from SPSS, Stata or SAS, which may declare some codes to be missing.
without_labels <- function(x) {
  codes <- attr(x, "na_values")
  range <- attr(x, "na_range")
  attributes(x) <- NULL
  x[x %in% codes] <- NA
  if (!is.null(range)) {
    x[which(x >= range[1L] & x <= range[2L])] <- NA
  }
  x
}

is_blank <- function(x) {
  if (is_text(x)) {
    return(is.na(clean_text(x)))
  }
  if (is.data.frame(x)) {
    return(rowSums(!is.na(x)) == 0)
  }
  is.na(x)
}

# Whether each row has nothing in it, or just FALSE if none is like that.
blank_rows <- function(columns) {
  # One full column of numbers settles it, without the cost of cleaning any text.
  for (column in columns) {
    if (!is_text(column) && !anyNA(column)) {
      return(FALSE)
    }
  }
  blank <- TRUE
  for (column in columns) {
    blank <- blank & is_blank(column)
    if (!any(blank)) break
  }
  blank
}

drop_blank_rows <- function(table, only_last = FALSE) {
  blank <- blank_rows(table$columns)
  if (only_last) blank <- rev(cumprod(rev(blank)) == 1)
  if (!any(blank)) {
    return(table)
  }
  if (all(blank)) {
    stop_reckon("data", sprintf("`%s` has no rows but blank ones.", table$argument))
  }
  kept <- which(!blank)
  table$columns <- lapply(table$columns, column_rows, kept)
  table$rows <- table$rows[kept]
  table$index <- table$index[kept]
  table$titles <- table$titles[kept]
  table
}

column_rows <- function(column, rows) {
  load_class(column)
  if (is.data.frame(column)) column[rows, , drop = FALSE] else column[rows]
}

# Brings each kind of data to one form, and finds its columns.
#
# A table has `columns`, the original number of each of its `rows`, the `argument` that it came
# from, and a series' own `index` and `period`.

stop_data <- function(table, column, row, ...) {
  problem <- c(...)
  where <- sprintf("In `%s`, column `%s`, row %d: ", table$argument, column, table$rows[row])
  stop_reckon("data", paste0(where, problem[1L]), problem[-1L])
}

as_table <- function(data, argument, observed) {
  table <- list(argument = argument, bare = !is.data.frame(data))
  if (inherits(data, "zoo")) {
    rlang::check_installed(if (inherits(data, "xts")) "xts" else "zoo")
    table$index <- zoo::index(data)
    if (inherits(data, "zooreg") && is.numeric(table$index)) table$period <- stats::deltat(data)
    data <- zoo::coredata(data)
  } else if (stats::is.ts(data)) {
    table$index <- as.vector(stats::time(data))
    table$period <- stats::deltat(data)
    data <- structure(unclass(data), tsp = NULL)
  }
  table$columns <- if (is.data.frame(data)) as.list(data) else bare_columns(data, argument, observed)
  table$rows <- seq_len(NROW(data))
  titles <- if (is.data.frame(data)) attr(data, "row.names") else if (is.matrix(data)) rownames(data) else names(data)
  if (is.character(titles)) table$titles <- titles
  if (is.null(table$index) && is.character(titles) && looks_like_dates(titles)) table$index <- titles
  table
}

check_bare <- function(data, argument) {
  if (!is.atomic(data) || is.null(data) || length(dim(data)) > 2L) {
    stop_argument(argument, "a data frame, time series, matrix or vector", data)
  }
  if (rlang::is_string(data) && grepl("[.][a-zA-Z]{3,4}$", data)) {
    stop_reckon("data", sprintf("`%s` looks like a file's name. Read it first, as with `read.csv()`.", argument))
  }
}

# Columns without names are the `observed` variables in order. If none is wanted, only times count.
bare_columns <- function(data, argument, observed) {
  check_bare(data, argument)
  names <- if (is.matrix(data)) colnames(data)
  # `ts()` makes up names of this form.
  anonymous <- all(grepl("^Series [0-9]+$", names))
  if (NCOL(data) == length(observed) && (anonymous || length(observed) == 1L)) names <- observed
  if (length(observed) == 0L) names <- names %||% paste0(".", seq_len(NCOL(data)))
  if (is.null(names)) {
    stop_reckon("data", sprintf(
      "`%s` has %s without names, and the model reads %s. Use a data frame.", argument,
      counted(NCOL(data), "column"), listing(ticked(observed))
    ))
  }
  columns <- if (is.matrix(data)) lapply(seq_len(ncol(data)), function(j) data[, j]) else list(data)
  stats::setNames(lapply(columns, function(x) if (is.array(x)) c(x) else unname(x)), names)
}

# A matrix held in one column stands for `y[1]`, `y[2]` and so on.
flat_columns <- function(columns) {
  wide <- vapply(columns, is.matrix, NA)
  for (name in names(columns)[wide]) {
    block <- columns[[name]]
    parts <- lapply(seq_len(ncol(block)), function(j) block[, j])
    columns <- c(columns, stats::setNames(parts, element_labels(name, seq_along(parts))))
  }
  columns[!c(wide, logical(length(columns) - length(wide)))]
}

# Text in a legacy encoding would make R's string functions fail.
valid_text <- function(x) {
  x <- as.character(x)
  broken <- !is.na(x) & !validUTF8(x) & Encoding(x) != "latin1"
  x[broken] <- iconv(x[broken], "latin1", "UTF-8")
  unmarked <- Encoding(x) == "unknown"
  x[unmarked] <- iconv(x[unmarked], "UTF-8", "UTF-8")
  enc2utf8(x)
}

clean_text <- function(x) {
  text <- trimws(valid_text(x), whitespace = "[\\h\\v\ufeff]")
  replace(text, text %in% c("", "NA", "NaN", "N/A", "n/a", "#N/A"), NA)
}

is_text <- function(x) is.character(x) || is.factor(x)

is_blank <- function(x) if (is_text(x)) is.na(clean_text(x)) else is.na(x)

# A name without its case, spaces and byte-order mark, or what `read.csv()` makes of those.
loose_name <- function(names) {
  mark <- "^(\ufeff|\u00ef\u00bb\u00bf|\u00ef\\.\\.|X\\.U\\.FEFF\\.|X\\.+(?=[[:alpha:]]))"
  tolower(gsub("[][\\h._\"]", "", sub(mark, "", valid_text(names), perl = TRUE), perl = TRUE))
}

# The position of a column, or NA. `taken` are names that belong to other variables.
find_column <- function(table, name, taken = character()) {
  names <- names(table$columns)
  found <- which(names == name)
  if (length(found) == 0L) found <- which(!names %in% taken & loose_name(names) == loose_name(name))
  if (length(found) > 1L) {
    stop_reckon("data", sprintf(
      "In `%s`, the columns %s could each be `%s`. Keep one.",
      table$argument, listing(ticked(names[found])), name
    ))
  }
  found[1L]
}

need_column <- function(table, name, taken = character()) {
  position <- find_column(table, name, taken)
  if (is.na(position)) {
    stop_reckon("data", sprintf("`%s` has no column `%s`.", table$argument, name), why_missing(table, name))
  }
  position
}

# Exact names are matched all at once, as an image has thousands. `find` looks for the rest.
locate_columns <- function(table, wanted, taken, find) {
  names <- names(table$columns)
  positions <- stats::setNames(match(wanted, names), wanted)
  open <- is.na(positions) | wanted %in% names[duplicated(names)]
  replace(positions, open, vapply(wanted[open], find, 0L, table = table, taken = taken))
}

why_missing <- function(table, name) {
  names <- valid_text(names(table$columns))
  top <- lapply(c(table$columns, list(table$titles)), function(x) if (is_text(x)) valid_text(utils::head(x, 10L)))
  title_row <- unlist(lapply(top, function(x) match(loose_name(name), loose_name(x))))
  if (!all(is.na(title_row))) {
    row <- min(title_row, na.rm = TRUE)
    return(sprintf(
      "That name is in row %d, so a title was read as the header. Read the file with `skip = %d`%s",
      row, row, ", or more if it has blank lines there."
    ))
  }
  joined <- grepl(loose_name(name), loose_name(names), fixed = TRUE) & grepl("[;,|. \t]", names)
  packed <- grepl("[;,|\t]|[0-9] +[-0-9]", c(names, unlist(top)))
  if (length(names) == 1L && joined && any(packed)) {
    return(sprintf(
      "Its one column, `%s`, holds whole rows, so the file was read with the wrong separator. %s",
      names, "Set `sep` or `delim`, or use `read.csv2()`."
    ))
  }
  c(sprintf("Its columns are %s.", listing(ticked(names), most = 10L)), suggest_name(name, names))
}

drop_blank_rows <- function(table) {
  blank <- TRUE
  for (column in table$columns) {
    blank <- blank & is_blank(column)
    if (!any(blank)) {
      return(table)
    }
  }
  table$columns <- lapply(table$columns, function(column) column[!blank])
  table$rows <- table$rows[!blank]
  table$index <- table$index[!blank]
  table
}

# Finds a table's columns by name, and says why one is not there.

# The position of a column, or NA. `taken` are names that belong to other variables.
find_column <- function(table, name, taken = NULL) {
  names <- names(table$columns)
  found <- seq_along(names)[names == name & !is.na(names)]
  if (length(found) == 0L) {
    free <- seq_along(names)[!names %in% taken]
    if (length(free) == 0L) {
      return(NA_integer_)
    }
    loose <- loose_name(c(name, names[free]))
    found <- free[loose[-1L] %in% loose[1L]]
  }
  if (length(found) > 1L) {
    stop_reckon("data", sprintf(
      "In `%s`, the columns %s could each be `%s`. Keep one.",
      table$argument,
      listing(ticked(names[found])),
      name
    ))
  }
  found[1L]
}

has_column <- function(table, name) {
  !is.null(name) && !is.na(find_column(table, name))
}

need_column <- function(table, name, taken = NULL) {
  position <- find_column(table, name, taken)
  if (is.na(position)) {
    problem <- sprintf("`%s` has no column `%s`.", table$argument, name)
    stop_reckon("data", problem, why_missing(table, name, taken))
  }
  position
}

# The positions of the `wanted` columns, under those names. Any but the `required` may be absent.
locate_columns <- function(table, wanted, required, taken) {
  names <- names(table$columns)
  # Exact names are matched all at once, as an image has thousands.
  positions <- match(wanted, names)
  names(positions) <- wanted
  repeated <- names[match(names, names) != seq_along(names)]
  if (!anyNA(positions) && length(repeated) == 0L) {
    return(positions)
  }
  for (i in which(is.na(positions) | wanted %in% repeated)) {
    find <- if (wanted[i] %in% required) need_column else find_column
    positions[i] <- find(table, wanted[i], taken)
  }
  positions <- positions[!is.na(positions)]
  check_distinct_columns(table, positions)
  positions
}

check_distinct_columns <- function(table, positions) {
  shared <- positions[anyDuplicated(positions)]
  if (length(shared) > 0L) {
    claimants <- names(positions)[positions == shared]
    stop_reckon("data", sprintf(
      "In `%s`, the column `%s` could be %s. Give each its own column.",
      table$argument,
      names(table$columns)[shared],
      listing(ticked(claimants), "or")
    ))
  }
}

# `read.csv()` takes a line with one field more than the header to start with a row name. So it cuts a line at its
# decimal comma, and gives the digits after the comma as the value.
check_row_titles <- function(table) {
  titles <- sample_text(table$titles)
  is_cut <- length(table$columns) == 1L && mostly_matches("(^|[;\t|])[-+]?[0-9]+$", titles)
  if (!is_cut || !is.numeric(table$columns[[1L]])) {
    return(invisible())
  }
  example <- quoted(titles[1L])
  cause <- sprintf("The row names of `%s`, such as %s, look like the start of each line", table$argument, example)
  advice <- "If the file has decimal commas, read it with `read.csv2()`."
  if (mostly_matches("[;\t|]", titles)) {
    stop_reckon("data", paste0(cause, ", so the file was read with the wrong separator."), advice)
  }
  digits <- table$columns[[1L]]
  are_digits <- all(digits >= 0 & digits == round(digits), na.rm = TRUE)
  steps <- diff(suppressWarnings(as.double(titles)))
  if (are_digits && length(unique(steps)) > 1L) {
    warn_reckon("data", paste0(cause, ", cut off at a decimal comma."), advice)
  }
}

# Advice for a column that was not found, from the first cause that fits.
why_missing <- function(table, name, taken) {
  names <- valid_text(names(table$columns))
  tops <- lapply(c(list(table$titles), table$columns), top_cells)
  cause <- title_advice(tops, name) %||%
    separator_advice(names, tops, name) %||%
    long_format_advice(table, name) %||%
    header_advice(names)
  if (!is.null(cause)) {
    return(cause)
  }
  listed <- sprintf("Its columns are %s.", listing(ticked(names), most = 10L))
  other_roles <- c(taken, if (!loose_name(name) %in% time_words) c("time", "date"))
  c(listed, nearest_name_advice(name, setdiff(names, other_roles)))
}

# How far down a header is looked for.
most_title_rows <- 30L

top_cells <- function(column) {
  if (is_text(column)) clean_text(utils::head(column, most_title_rows))
}

# Whether `name` is one of the fields in each of some lines.
has_field <- function(lines, name) {
  fields <- strsplit(lines, "[,;|\t]")
  wanted <- loose_name(name)
  vapply(fields, function(one) wanted %in% loose_name(one), NA)
}

# A header is the one cell with that name in its column. Below it come numbers, or whole lines with numbers.
title_advice <- function(tops, name) {
  for (cells in Filter(length, tops)) {
    row <- which(has_field(cells, name))
    if (length(row) != 1L) next
    below <- stats::na.omit(cells[-seq_len(row)])
    if (mostly_matches("(^|[,;|\t]) *\"?[-+]?[0-9.]", below)) {
      return(sprintf(
        "That name is in row %d, so a title was read as the header. Read the file with `skip = %d`%s",
        row, row, ", or more if it has blank lines there."
      ))
    }
  }
  NULL
}

separator_advice <- function(names, tops, name) {
  cells <- stats::na.omit(unlist(tops))
  holds_name <- grepl(loose_name(name), loose_name(names), fixed = TRUE)
  is_joined <- holds_name & grepl("[;,|. \t]", names)
  separator <- if (length(names) == 1L) "[;,|\t]|[0-9] +[-0-9]" else "[;|\t]"
  if (any(is_joined) && any(grepl(separator, c(names, cells)))) {
    sprintf(
      "Its column `%s` holds several fields, so the file was read with the wrong separator. %s",
      names[is_joined][1L],
      "Set `sep` or `delim`, or use `read.csv2()` for semicolons and decimal commas."
    )
  }
}

long_format_advice <- function(table, name) {
  for (j in which(vapply(table$columns, is_text, NA))) {
    labels <- loose_name(unique(table$columns[[j]]))
    if (loose_name(name) %in% labels) {
      return(sprintf(
        "That name is a value in the column `%s`, so the table is in long format. %s",
        names(table$columns)[j],
        "Give each variable its own column, as with `tidyr::pivot_wider()` or `reshape()`."
      ))
    }
  }
  NULL
}

# Names that are numbers or dates come from a file with no header, or with a column for each time.
header_advice <- function(names) {
  are_values <- grepl("^X?[-+.]?[0-9][-0-9./: ]*$", names)
  are_dates <- grepl("^X?([0-9]{4}|[0-9]+[-./][0-9]+[-./][0-9]+|[0-9]{4}[-./][0-9]{2})$", names)
  if (sum(are_dates) >= 4L) {
    "Its columns are named by times. Give each time its own row, as with `tidyr::pivot_longer()` or `reshape()`."
  } else if (mean(are_values) > 0.5) {
    sprintf(
      "Its columns are %s, so a row of values was read as the header. Give the names when you read the file.",
      listing(ticked(names))
    )
  }
}

# A name that holds the wanted one, such as "Flow (m3/s)" for "flow", is nearer than one a few letters away.
nearest_name_advice <- function(name, names) {
  if (length(names) == 0L) {
    return(NULL)
  }
  wanted <- loose_name(name)
  loose <- loose_name(names)
  has_words <- vapply(names, function(one) all(name_words(name) %in% name_words(one)), NA)
  holds_name <- nchar(wanted) > 2L & grepl(wanted, loose, fixed = TRUE)
  is_short_for <- nchar(loose) > 2L & vapply(loose, grepl, NA, x = wanted, fixed = TRUE)
  edits <- c(utils::adist(wanted, loose))
  is_misspelt <- edits <= max(nchar(wanted) / 2, 1)
  for (is_near in list(has_words, holds_name, is_short_for, is_misspelt)) {
    if (any(is_near)) {
      return(suggest_name(name, names[is_near]))
    }
  }
  NULL
}

# Reads a column as numbers, by label and never by code, and says exactly what it cannot read.

# What loggers and agencies write for a missing value.
missing_codes <- c(-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999)

# The full-width forms of East Asian keyboards.
wide_characters <- intToUtf8(c(0xff0b, 0xff0e, 0xff10:0xff19))

stop_cell <- function(table, position, row, ...) {
  stop_data(table, names(table$columns)[position], row, ...)
}

read_numbers <- function(table, position) {
  x <- table$columns[[position]]
  if (is_text(x)) {
    x <- parse_numbers(table, position)
  } else if (!is.numeric(x) && !is.logical(x)) {
    stop_cell(table, position, 1L, sprintf("numbers are needed, not values of class %s.", class(x)[1L]))
  }
  x <- as.double(x)
  if (any(is.infinite(x))) {
    row <- which(is.infinite(x))[1L]
    stop_cell(table, position, row, sprintf("%s is not finite. Use NA if it is missing.", x[row]))
  }
  x
}

number_pattern <- "^[-+]?(([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)?|Inf)$"

parse_numbers <- function(table, position) {
  text <- as.character(table$columns[[position]])
  is_plain <- is.na(text) | grepl(number_pattern, text, perl = TRUE, useBytes = TRUE)
  if (all(is_plain)) {
    return(as.double(text))
  }
  text <- clean_text(text)
  text <- chartr(wide_characters, "+.0123456789", text)
  text <- gsub("[\u2212\uff0d]", "-", text)
  truth <- match(toupper(text), c("FALSE", "TRUE"))
  if (identical(is.na(truth), is.na(text))) {
    return(truth - 1)
  }
  row <- which(!is.na(text) & !grepl(number_pattern, text, perl = TRUE))[1L]
  if (!is.na(row)) {
    problem <- sprintf("%s is not a number.", quoted(text[row]))
    advice <- row_advice(table, position, row) %||% why_not_number(text[row])
    stop_cell(table, position, row, problem, advice)
  }
  as.double(text)
}

# Each is a pattern of text, and the advice for it. The first that fits applies.
number_advice <- list(
  c("^[-+]?[0-9]{1,3}(,[0-9]{3})+[.][0-9]+$", "Its commas mark thousands. Remove them."),
  c(
    "^[-+]?[0-9]{1,3}([\\h'\u2019][0-9]{3})+([.,][0-9]+)?$",
    "Its spaces or apostrophes mark thousands. Remove them, and make any decimal comma a point."
  ),
  c(
    "^[-+]?[0-9. ]*,[0-9,.]+$",
    "If that is a decimal comma, read the file with `dec = \",\"`. If it marks thousands, remove it."
  ),
  c("^([(][0-9.,]+[)]|[0-9.,]+-)$", "If it is a negative number, write it with a minus sign in front."),
  c("^[<>\u2264\u2265]", "For a value beyond a limit, enter the limit itself and use `censored()` in the model."),
  c("^[0-9]{1,2}:[0-9]{2}", "If that is a time of day, paste its date before it.")
)

why_not_number <- function(value) {
  fitting <- Find(function(advice) grepl(advice[1L], value, perl = TRUE), number_advice)
  fitting[2L] %||% "Correct it, or use NA if it is missing."
}

# Advice for a cell that cannot be read because its whole row is no observation, or NULL.
row_advice <- function(table, position, row) {
  cells <- lapply(Filter(is_text, table$columns), `[`, row)
  cells <- vapply(cells, clean_text, "")
  name <- names(table$columns)[position]
  if (any(is_total_label(cells))) {
    "That row holds a total or summary, and not an observation. Remove it."
  } else if (loose_name(name) %in% loose_name(cells)) {
    "That row repeats the header, as when files are pasted together. Remove it."
  } else if (row == 1L && is_second_header(table)) {
    "That row holds no number, so it looks like units or a second header. Remove it."
  }
}

is_second_header <- function(table) {
  has_number <- function(row) {
    cells <- vapply(table$columns, function(column) clean_text(column[row])[1L], "")
    any(grepl("^[-+]?[0-9.]", cells))
  }
  length(table$columns) > 1L && !has_number(1L) && has_number(2L)
}

is_total_label <- function(text) {
  totals <- "^((grand |sub ?-?)?total(s|e|es|t|en)?\\b.*|.* total|sum|summe|gesamt|insgesamt|totaal|average|mean):?$"
  grepl(totals, text, ignore.case = TRUE, perl = TRUE)
}

read_observed <- function(table, position, support) {
  x <- read_numbers(table, position)
  if (support != "real") {
    illegal <- x != round(x) | (support == "count" & x < 0)
    if (any(illegal, na.rm = TRUE)) stop_not_whole(table, position, x, which(illegal)[1L], support)
  }
  if (length(x) > 2L) mention_missing_code(table, position, x)
  x
}

stop_not_whole <- function(table, position, x, row, support) {
  value <- x[row]
  fraction <- abs(value - round(value))
  # A fraction that is only rounding needs every digit to show.
  digits <- if (fraction > 1e-9) 15L else 17L
  problem <- sprintf(
    "%s is %s, but the model observes a %s.",
    format(value, digits = digits),
    if (fraction > 0) "fractional" else "negative",
    if (support == "count") "count" else "whole number"
  )
  advice <- if (value %in% missing_codes) "If it stands for a missing value, replace it with NA."
  if (fraction > 1e-9 && has_thousands_points(x)) advice <- "If a point marks thousands, remove it from the file."
  stop_cell(table, position, row, problem, advice)
}

# Counts from 1,000 on, written as 1.120, read as small fractions beside whole numbers under 1,000.
has_thousands_points <- function(x) {
  x <- x[!is.na(x)]
  fractions <- x[x != round(x)]
  all(x < 1000) && all(fractions > 1 & near_whole(1000 * fractions, 1e-6)) && !all(near_whole(100 * fractions, 1e-6))
}

# A code stands out by lying further below all other values than they lie from each other.
mention_missing_code <- function(table, position, x) {
  lowest <- min(x, 0, na.rm = TRUE)
  if (lowest == 0 || !lowest %in% missing_codes) {
    return(invisible())
  }
  others <- x[which(x > lowest)]
  if (length(others) > 1L && min(others) - lowest > diff(range(others))) {
    inform_reckon(sprintf(
      "In `%s`, column `%s`, row %d: %s is taken as a value. If it stands for a missing one, replace it with NA.",
      table$argument,
      names(table$columns)[position],
      table$rows[match(lowest, x)],
      lowest
    ))
  }
}

check_complete <- function(table, position, x, what, advice = NULL) {
  if (anyNA(x)) {
    row <- which(is.na(x))[1L]
    problem <- sprintf("the %s is missing. Only observations may be missing.", what)
    stop_cell(table, position, row, problem, row_advice(table, position, row) %||% advice)
  }
  x
}

read_input <- function(table, position) {
  x <- read_numbers(table, position)
  if (length(x) > 2L) mention_missing_code(table, position, x)
  x
}

# Reads a column as numbers, by label and never by code, and says exactly what it cannot read.

read_numbers <- function(table, position) {
  name <- names(table$columns)[position]
  x <- table$columns[[position]]
  if (is_text(x)) {
    x <- parse_numbers(clean_text(x), function(...) stop_data(table, name, ...))
  } else if (!is.numeric(x) && !is.logical(x)) {
    stop_data(table, name, 1L, sprintf("numbers are needed, not values of class %s.", class(x)[1L]))
  }
  if (inherits(x, "integer64")) rlang::check_installed("bit64")
  x <- as.double(x)
  infinite <- which(is.infinite(x))
  if (length(infinite) > 0L) {
    stop_data(
      table, name, infinite[1L], sprintf("%s is not finite. Use NA if it is missing.", x[infinite[1L]])
    )
  }
  x
}

parse_numbers <- function(text, fail) {
  text <- chartr("\u2212", "-", text)
  truth <- match(toupper(text), c("FALSE", "TRUE"))
  if (identical(is.na(truth), is.na(text))) {
    return(truth - 1)
  }
  number <- "^[-+]?(([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)?|Inf)$"
  unread <- which(!is.na(text) & !grepl(number, text))
  if (length(unread) > 0L) {
    value <- text[unread[1L]]
    fail(unread[1L], sprintf("%s is not a number.", quoted(value)), why_not_number(value))
  }
  as.double(text)
}

why_not_number <- function(value) {
  if (grepl("^[-+]?[0-9. ]*,[0-9,.]+$", value)) {
    "If that is a decimal comma, read the file with `dec = \",\"`. If it marks thousands, remove it."
  } else if (grepl("^[<>\u2264\u2265]", value)) {
    "For a value beyond a limit, enter the limit itself and use `censored()` in the model."
  } else {
    "Correct it, or use NA if it is missing."
  }
}

read_observed <- function(table, position, support) {
  x <- read_numbers(table, position)
  illegal <- if (support != "real") which(x != round(x) | (support == "count" & x < 0))
  if (length(illegal) > 0L) {
    value <- x[illegal[1L]]
    stop_data(table, names(table$columns)[position], illegal[1L], sprintf(
      "%s is %s, but the model observes a %s.", format(value, digits = 17L - 2L * (abs(value - round(value)) > 1e-9)),
      if (value != round(value)) "fractional" else "negative",
      if (support == "count") "count" else "whole number"
    ))
  }
  x
}

check_complete <- function(table, position, x, what) {
  if (anyNA(x)) {
    stop_data(
      table, names(table$columns)[position], which(is.na(x))[1L],
      sprintf("the %s is missing. Only observations may be missing.", what)
    )
  }
  x
}

read_input <- function(table, position) {
  check_complete(table, position, read_numbers(table, position), "input")
}

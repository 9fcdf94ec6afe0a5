# Conditions, and the phrases that they are made of. Each argument of `...` is a line.

stop_reckon <- function(kind, ...) {
  class <- c(paste0("reckon_error_", kind), "reckon_error")
  stop(errorCondition(paste(c(...), collapse = "\n"), class = class))
}

warn_reckon <- function(kind, ...) {
  class <- c(paste0("reckon_warning_", kind), "reckon_warning")
  warning(warningCondition(paste(c(...), collapse = "\n"), class = class))
}

inform_reckon <- function(...) {
  text <- paste0(paste(c(...), collapse = "\n"), "\n")
  message(structure(list(message = text), class = c("reckon_message", "message", "condition")))
}

refuse_setting <- function(setting, problem, instead) {
  stop_reckon("method", sprintf("`%s` does not apply: %s.", setting, problem), sprintf("Use %s.", instead))
}

refuse_method <- function(method, problem, instead) {
  refuse_setting(paste("method =", quoted(method)), problem, instead)
}

ticked <- function(x) paste0("`", x, "`")

quoted <- function(x) encodeString(as.character(x), quote = "\"")

listing <- function(x, last = "and", most = 6L) {
  if (length(x) > most) x <- c(x[seq_len(most - 1L)], paste(length(x) - most + 1L, "more"))
  if (length(x) < 2L) {
    return(paste(x, collapse = ""))
  }
  paste(paste(x[-length(x)], collapse = ", "), last, x[length(x)])
}

counted <- function(n, noun, plural = paste0(noun, "s")) {
  paste(big_number(n), if (n == 1) noun else plural)
}

big_number <- function(n) format(n, big.mark = ",", scientific = n >= 1e15, trim = TRUE)

show_numbers <- function(x) vapply(x, format, "", digits = 7L, USE.NAMES = FALSE)

show_code <- function(expr, width = 90L) {
  lines <- deparse(expr, width.cutoff = 500L, nlines = 2L)
  text <- lines[1L]
  if (length(lines) > 1L || nchar(text) > width) paste(substr(text, 1L, width), "...") else text
}

show_value <- function(x) {
  if (is.atomic(x) && length(x) <= 1L && !is.object(x)) {
    return(show_code(x))
  }
  sprintf("a %s of length %d", class(x)[1L], length(x))
}

suggest_name <- function(name, known) {
  if (length(known) == 0L) {
    return(NULL)
  }
  # Case counts for less than spelling, and a swap of two letters for less than two changes.
  sorted <- function(x) vapply(strsplit(x, ""), function(s) paste(sort(s), collapse = ""), "")
  distance <- utils::adist(tolower(name), tolower(known))[1L, ] +
    utils::adist(name, known)[1L, ] / 10 - (sorted(known) == sorted(name))
  sprintf("Did you mean %s?", ticked(known[which.min(distance)]))
}

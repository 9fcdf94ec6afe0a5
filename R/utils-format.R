# Shows values to the user.

print_fields <- function(title, fields) {
  fields <- fields[lengths(fields) > 0L]
  shown <- vapply(fields, function(x) {
    toString(if (length(x) > 12L) c(x[1:10], sprintf("and %d more", length(x) - 10L)) else x)
  }, "")
  labels <- format(sprintf("  %s: ", names(fields)))
  writeLines(c(title, unlist(Map(wrap_field, labels, shown))))
}

# Lines break after commas, so that each `name = value` stays whole.
wrap_field <- function(label, text) {
  lines <- character()
  for (piece in strsplit(text, "(?<=,) ", perl = TRUE)[[1L]]) {
    last <- length(lines)
    fits <- last > 0L && nchar(label) + nchar(lines[last]) + nchar(piece) < getOption("width")
    if (fits) lines[last] <- paste(lines[last], piece) else lines[last + 1L] <- piece
  }
  paste0(c(label, rep(strrep(" ", nchar(label)), max(length(lines) - 1L, 0L))), lines)
}

# An estimate to the precision of its error.
show_estimate <- function(value, mcse) {
  if (!isTRUE(mcse > 0)) {
    return(sprintf("%s (mcse %s)", format(value), mcse))
  }
  digits <- min(max(1 - floor(log10(mcse)), 0), 10)
  sprintf("%.*f (mcse %.*f)", digits, value, digits, mcse)
}

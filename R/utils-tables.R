# Builds the tables of results.

as_result <- function(columns) tibble::new_tibble(columns, nrow = length(columns[[1L]]))

pluck <- function(items, name, type) vapply(items, `[[`, type, name, USE.NAMES = FALSE)

gather <- function(items, part) unlist(lapply(items, part), use.names = FALSE)

# Named columns from values that take turns among them.
as_fields <- function(values, names) {
  dim(values) <- c(length(names), length(values) / length(names))
  lapply(stats::setNames(seq_along(names), names), function(i) values[i, ])
}

# Stacks lists of plain columns that have the same names.
stacked_columns <- function(parts) {
  names <- stats::setNames(nm = names(parts[[1L]]))
  lapply(names, function(name) gather(parts, function(part) part[[name]]))
}

# Stacks lists of columns. Where the lists disagree on a column's class, it is shown as text.
bind_tables <- function(parts) {
  names <- unique(unlist(lapply(parts, names)))
  columns <- lapply(stats::setNames(nm = names), function(name) {
    known <- Find(Negate(is.null), lapply(parts, `[[`, name))
    pieces <- lapply(unname(parts), function(part) part[[name]] %||% known[rep(NA_integer_, length(part[[1L]]))])
    plain <- vapply(pieces, function(x) is.numeric(x) || is.logical(x), NA)
    alike <- all(plain) || length(unique(lapply(pieces, class))) == 1L
    do.call(c, if (alike) pieces else lapply(pieces, as.character))
  })
  as_result(columns[nzchar(names)])
}

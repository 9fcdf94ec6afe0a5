# Rows whose series and times are written out, whatever they were first read by, so that any of them can be taken.

# The rows of some batches as one set, in the order given. `series` numbers each row's among the `labels`, which are
# those of the `known` series where they have any.
placed_rows <- function(batches, clock, known = NULL) {
  ends <- list()
  parts <- vector("list", length(batches))
  for (i in seq_along(batches)) {
    rows <- batches[[i]]$rows
    panel <- index_series(rows, known)
    past <- series_pasts(ends[panel$labels], length(panel$labels))
    sorted <- sort_rows(rows, panel$series, clock, past)
    ends[panel$labels] <- lapply(sorted$ends, function(last) {
      list(origin = sorted$origin[last], last = sorted$timestamps[last], first_t = 0, last_t = 0, stepped = TRUE)
    })
    rows$timestamps[sorted$source] <- sorted$timestamps
    parts[[i]] <- rows
  }
  rows <- joined_rows(parts)
  rows$time <- as_times(clock, rows$timestamps)
  c(rows, index_series(rows, known))
}

joined_rows <- function(parts) {
  first <- parts[[1L]]
  timestamps <- gather(parts, function(rows) rows$timestamps)
  numbers <- if (length(parts) == 1L) first$table$rows else seq_along(timestamps)
  list(
    table = list(argument = first$table$argument, rows = numbers),
    timestamps = timestamps,
    time_column = first$time_column,
    by = first$by,
    group = joined_groups(parts),
    values = joined_columns(parts, "values"),
    inputs = joined_columns(parts, "inputs")
  )
}

# Batches may hold one label as a number, text or a factor.
joined_groups <- function(parts) {
  groups <- lapply(parts, `[[`, "group")
  load_class(groups[[1L]])
  classes <- unique(lapply(groups, class))
  if (length(classes) > 1L) groups <- lapply(groups, group_labels)
  do.call(c, groups)
}

# Only the columns that every part has.
joined_columns <- function(parts, field) {
  columns <- lapply(parts, `[[`, field)
  shared <- Reduce(intersect, lapply(columns, names))
  lapply(stats::setNames(nm = shared), function(name) gather(columns, function(part) part[[name]]))
}

# Some of the placed `rows`, for `plan_series()`.
rows_among <- function(rows, chosen) {
  list(
    table = list(argument = rows$table$argument, rows = rows$table$rows[chosen]),
    time = rows$time[chosen],
    time_column = rows$time_column,
    by = rows$by,
    group = rows$group[chosen],
    values = lapply(rows$values, `[`, chosen),
    inputs = lapply(rows$inputs, `[`, chosen)
  )
}

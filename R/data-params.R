# Reads a verb's `params`, which may hold data frames of values by series, and checks those against the data.

# The current parameters with some replaced, for all the series or, from a data frame, for each.
override_params <- function(current, params) {
  if (is.null(params)) {
    return(current)
  }
  given <- split_params(params, current)
  current <- override_shared_params(current, given$shared)
  held <- attr(params, "by_series")
  if (!is.null(held)) current <- with_series_values(current, held$by, held$values)
  for (table in given$tables) {
    for (name in intersect(names(table), names(given$shared))) {
      stop_reckon("argument", sprintf("`params` gives `%s` both by series and as one value.", name))
    }
    current <- with_series_table(current, table)
  }
  current
}

# Adds `values`, laid out as the attribute's are. A series that they leave out keeps any values that it has.
with_series_values <- function(params, by, values) {
  held <- attr(params, "by_series")
  if (!is.null(held) && loose_name(held$by) != loose_name(by)) {
    stop_reckon("argument", sprintf("`params` has values by `%s`, and also by `%s`.", held$by, by))
  }
  merged <- held$values %||% list()
  for (element in names(values)) {
    merged[[element]] <- replace(merged[[element]] %||% numeric(), names(values[[element]]), values[[element]])
  }
  attr(params, "by_series") <- list(by = held$by %||% by, values = merged)
  firsts <- vapply(merged, `[[`, 0, 1L)
  with_parameter_vector(params, replace(parameter_vector(params), series_positions(params), firsts))
}

# Splits the argument `params` into its `shared` values and its `tables`. A data frame of nothing but whole parameters
# is a list like any other.
split_params <- function(params, current) {
  if (is.data.frame(params)) {
    is_list <- all(names(params) %in% names(current)) &&
      (nrow(params) == 1L || all(lengths(params) == lengths(current[names(params)])))
    return(if (is_list) list(shared = params) else list(tables = list(params)))
  }
  is_table <- if (is.list(params)) vapply(params, is.data.frame, NA)
  if (!any(is_table)) {
    return(list(shared = params))
  }
  list(shared = if (!all(is_table)) params[!is_table], tables = unname(params[is_table]))
}

# The labels in the tables of the argument `params`.
given_series_labels <- function(params, current) {
  tables <- split_params(params, current)$tables
  unique(unlist(lapply(tables, function(table) table_labels(table, label_column(table, current)))))
}

with_series_table <- function(params, table) {
  by <- label_column(table, params)
  labels <- table_labels(table, by)
  columns <- as.list(table)[names(table) != by]
  values <- do.call(c, unname(Map(column_elements, names(columns), columns, MoreArgs = list(params, labels))))
  twice <- names(values)[duplicated(names(values))]
  if (length(twice) > 0L) stop_reckon("argument", sprintf("`params` gives `%s` twice.", twice[1L]))
  with_series_values(params, by, values)
}

# The one column that is not a parameter.
label_column <- function(table, params) {
  others <- setdiff(names(table), c(names(params), parameter_labels(params)))
  layout <- "A data frame in `params` has the `by` column, and a column for each parameter that differs by series."
  if (length(others) == 0L) stop_reckon("argument", "`params` has no column of series.", layout)
  if (length(others) > 1L) {
    problem <- sprintf("`params` has the columns %s, which are not parameters of the model.", listing(ticked(others)))
    stop_reckon("argument", problem, layout, unlist(lapply(others[-1L], suggest_name, names(params))))
  }
  if (ncol(table) == 1L || nrow(table) == 0L) stop_reckon("argument", "A data frame in `params` has no values.", layout)
  others
}

table_labels <- function(table, by) {
  column <- table[[by]]
  if (!is.atomic(column) || !is.null(dim(column)) || anyNA(column)) {
    stop_reckon("argument", sprintf("In `params`, each row needs a plain label in `%s`.", by))
  }
  labels <- tidy_text(group_labels(column))
  twice <- labels[duplicated(labels)]
  if (length(twice) > 0L) {
    stop_reckon("argument", sprintf("`params` has more than one row for the series %s.", quoted(twice[1L])))
  }
  labels
}

# A column holds one element, or a whole parameter: as a matrix with a row for each series, or as a list.
column_elements <- function(name, column, params, labels) {
  whole <- params[[name]]
  elements <- if (is.null(whole)) name else element_labels(name, whole)
  cells <- lapply(seq_along(labels), function(i) if (is.matrix(column)) column[i, ] else column[[i]])
  is_sound <- vapply(cells, function(cell) is_plain_numbers(cell) && length(cell) == length(elements), NA)
  if (!all(is_sound)) {
    stop_reckon("argument", sprintf(
      "In `params`, `%s` of the series %s must be %s, with no NA.",
      name, quoted(labels[!is_sound][1L]), counted(length(elements), "number")
    ))
  }
  if (!is.null(names(whole))) cells <- lapply(cells, in_order_of, names(whole))
  values <- matrix(as.double(unlist(cells, use.names = FALSE)), length(elements), dimnames = list(NULL, labels))
  stats::setNames(lapply(seq_along(elements), function(j) stats::setNames(values[j, ], labels)), elements)
}

check_series_in_data <- function(given, labels) {
  unknown <- setdiff(given, labels)
  if (length(unknown) > 0L) {
    stop_reckon("argument", sprintf("`params` has the series %s, which the data do not.", listing(quoted(unknown))))
  }
}

# `by` is the data's column of series, or NULL.
check_series_column <- function(params, by) {
  own <- attr(params, "by_series")$by
  if (is.null(by)) {
    stop_reckon(
      "argument", sprintf("`params` has values by `%s`, but the rows are one series.", own),
      sprintf("Give rows with that column and `by = %s`, or one value of each parameter.", quoted(own))
    )
  }
  if (loose_name(own) != loose_name(by)) {
    stop_reckon("argument", sprintf("`params` has values by `%s`, but the series are by `%s`.", own, by))
  }
}

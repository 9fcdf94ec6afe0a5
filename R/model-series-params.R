# Parameters that differ between series.
#
# A list of parameters may have the attribute `by_series`, which holds the name of the `by` column and, in `values`, a
# vector for each element that differs: under the element's label, with a value under each series' label. The list
# itself then has the first series' values, which stand for all where only a shape or a typical value is needed.

series_values_of <- function(params) attr(params, "by_series")$values

differs_by_series <- function(params) !is.null(attr(params, "by_series"))

# Where the elements that differ are in the parameter vector.
series_positions <- function(params) match(names(series_values_of(params)), parameter_labels(params))

# The names of the parameters that have such an element.
series_parameter_names <- function(params) unique(rep(names(params), lengths(params))[series_positions(params)])

# The series that have a value of every such element.
series_labels_of <- function(params) Reduce(intersect, lapply(series_values_of(params), names))

# A row for each element that differs, and a column for each of the series `labels`.
series_matrix <- function(params, labels) {
  check_series_have_values(params, labels)
  do.call(rbind, lapply(unname(series_values_of(params)), function(values) unname(values[labels])))
}

# One series' parameters, as a plain list.
params_of_series <- function(params, label) {
  if (!differs_by_series(params)) {
    return(params)
  }
  vector <- replace(parameter_vector(params), series_positions(params), series_matrix(params, label))
  attr(params, "by_series") <- NULL
  with_parameter_vector(params, vector)
}

# For each series, what the engine lays over the shared parameters; see `OwnParameters` in src/filter/panel.h.
own_parameters <- function(params, labels) {
  if (!differs_by_series(params)) {
    return(NULL)
  }
  positions <- series_positions(params) - 1L
  values <- series_matrix(params, labels)
  lapply(seq_along(labels), function(i) list(positions = positions, values = values[, i]))
}

# Makes the parameters with these names shared again.
without_series_values <- function(params, names) {
  held <- attr(params, "by_series")
  if (is.null(held)) {
    return(params)
  }
  owners <- rep(names(params), lengths(params))[series_positions(params)]
  held$values <- held$values[!owners %in% names]
  attr(params, "by_series") <- if (length(held$values) > 0L) held
  params
}

check_series_have_values <- function(params, labels) {
  values <- series_values_of(params)
  for (element in names(values)) {
    known <- names(values[[element]])
    lacking <- labels[!labels %in% known]
    if (length(lacking) == 0L) next
    spare <- setdiff(known, labels)
    stop_reckon(
      "argument",
      sprintf("`params` has no `%s` for the series %s.", element, listing(quoted(lacking))),
      if (length(spare) > 0L) sprintf("It has one for %s.", listing(quoted(spare)))
    )
  }
}

# All the series run one translation of the model.
check_series_structure <- function(params, compiled) {
  for (name in intersect(series_parameter_names(params), names(compiled$structural))) {
    stop_reckon("argument", sprintf("`%s` fixes a size or an index in the model, so it cannot differ by series.", name))
  }
}

# The free parameters of a fit in which some differ by series.
#
# Its space is that of one series, with the shared elements first. The space's `panel` has the count of `shared`
# elements, the `by` column, the series' `labels`, and the `params` from which a fit starts. A point holds the shared
# coordinates, and then each series' own. The terms that a user sees are the shared elements, and then each other
# element for all the series.

is_panel_space <- function(space) !is.null(space$panel)

check_per_series <- function(per_series, problem) {
  per_series <- check_names(per_series, "per_series")
  if (length(per_series) == 0L) {
    return(NULL)
  }
  if (is.null(problem$settings$by)) {
    stop_reckon("argument", "`per_series` needs several series. Name their column with `by`.")
  }
  per_series
}

# `free` is a list of ranges.
panel_space <- function(free, problem, per_series) {
  params <- problem$params
  positions <- lapply(names(free), free_positions, params)
  wanted <- lapply(per_series, free_positions, params, "per_series")
  for (i in seq_along(wanted)) {
    is_inside <- vapply(positions, function(own) all(own %in% wanted[[i]]), NA)
    if (!any(is_inside)) {
      problem <- sprintf("`per_series` names `%s`, which `free` does not.", per_series[i])
      stop_reckon("argument", problem, "Name it in the same way in both.")
    }
  }
  is_own <- vapply(positions, function(own) all(own %in% unlist(wanted)), NA)
  space <- read_free(free[order(is_own)], params)
  space$panel <- list(
    shared = sum(lengths(positions[!is_own])),
    by = problem$settings$by,
    labels = names(problem$schedules),
    params = params
  )
  space
}

shared_elements <- function(space) seq_len(space$panel$shared %||% length(space$positions))

own_elements <- function(space) setdiff(seq_along(space$positions), shared_elements(space))

shared_coordinates <- function(space) which(space$owner %in% shared_elements(space))

own_coordinates <- function(space) which(!space$owner %in% shared_elements(space))

# Values by series of the free parameters are only starts, which the engine must not lay over the fit's.
without_starting_values <- function(params, positions) {
  held <- attr(params, "by_series")
  held$values <- held$values[!series_positions(params) %in% positions]
  attr(params, "by_series") <- if (length(held$values) > 0L) held
  params
}

# The parameter vector of each series, in a row.
series_parameter_rows <- function(params, labels) {
  rows <- repeated_rows(parameter_vector(params), length(labels))
  if (differs_by_series(params)) rows[, series_positions(params)] <- t(series_matrix(params, labels))
  rows
}

repeated_rows <- function(values, count) matrix(values, count, length(values), byrow = TRUE)

# tau[a], or for an element mu[2,a]. The series change fastest.
series_term_labels <- function(elements, labels) {
  stems <- ifelse(endsWith(elements, "]"), sub("\\]$", ",", elements), paste0(elements, "["))
  paste0(rep(stems, each = length(labels)), labels, "]")
}

# The element of the space that each term is a value of.
term_elements <- function(space) {
  c(shared_elements(space), rep(own_elements(space), each = length(space$panel$labels)))
}

# The `labels` and bounds of the terms.
term_space <- function(space) {
  if (!is_panel_space(space)) {
    return(space)
  }
  elements <- term_elements(space)
  own_labels <- series_term_labels(space$labels[own_elements(space)], space$panel$labels)
  list(
    labels = c(space$labels[shared_elements(space)], own_labels),
    lower = space$lower[elements],
    upper = space$upper[elements]
  )
}

# Between the terms and a matrix of the elements, with a row for each series.
terms_of_rows <- function(space, rows) c(rows[1L, shared_elements(space)], rows[, own_elements(space)])

rows_of_terms <- function(space, terms) {
  count <- length(space$panel$labels)
  is_shared <- seq_along(terms) <= space$panel$shared
  cbind(repeated_rows(terms[is_shared], count), matrix(terms[!is_shared], count))
}

# Between a point and a matrix of the coordinates, with a row for each series.
point_of_rows <- function(space, rows) {
  c(rows[1L, shared_coordinates(space)], t(rows[, own_coordinates(space), drop = FALSE]))
}

rows_of_point <- function(space, point) {
  count <- length(space$panel$labels)
  is_shared <- seq_along(point) <= length(shared_coordinates(space))
  cbind(repeated_rows(point[is_shared], count), matrix(point[!is_shared], count, byrow = TRUE))
}

# The terms at a point of any space.
terms_at <- function(space, point) {
  if (!is_panel_space(space)) {
    return(free_values(space, point)[1L, ])
  }
  terms_of_rows(space, free_values(space, rows_of_point(space, point)))
}

params_with_terms <- function(space, params, terms) {
  shared <- shared_elements(space)
  vector <- replace(parameter_vector(params), space$positions[shared], terms[shared])
  params <- with_parameter_vector(params, vector)
  if (!is_panel_space(space)) {
    return(params)
  }
  own <- own_elements(space)
  values <- rows_of_terms(space, terms)[, own, drop = FALSE]
  with_series_columns(params, space$panel, space$labels[own], values)
}

# `values` has a row for each of the panel's `labels`, and a column for each of the `elements`.
with_series_columns <- function(params, panel, elements, values) {
  columns <- lapply(seq_along(elements), function(j) stats::setNames(values[, j], panel$labels))
  with_series_values(params, panel$by, stats::setNames(columns, elements))
}

# The point at which each series has its values in `params`.
panel_point <- function(space, params) {
  labels <- space$panel$labels
  parameters <- series_parameter_rows(params, labels)
  own <- own_elements(space)
  point_of <- function(i) {
    # An error then names the series.
    space$labels[own] <- series_term_labels(space$labels[own], labels[i])
    unconstrained_point(space, parameters[i, ])
  }
  point_of_rows(space, do.call(rbind, lapply(seq_along(labels), point_of)))
}

# A large change in each coordinate of a point of any space.
point_scales <- function(space, point) {
  if (!is_panel_space(space)) {
    return(natural_scales(space, point))
  }
  point_of_rows(space, row_scales(space, rows_of_point(space, point)))
}

row_scales <- function(space, rows) {
  links <- rep(coordinate_links(space), each = nrow(rows))
  matrix(linked_scales(links, c(rows)), nrow(rows))
}

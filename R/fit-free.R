# The free parameters of a fit by maximum likelihood. A search moves on the unconstrained scale, so their ranges always
# hold.
#
# A space has, for each free element, its `positions` in the parameter vector, its `lower` and `upper` bounds, its
# `labels` and the `names` of its parameter. `simplexes` lists the elements of each simplex, and any `covariances` those
# of each covariance matrix. Each coordinate of a point has an element that is its `owner`.

check_free <- function(free) {
  if (is.character(free) && is.null(names(free))) {
    free <- stats::setNames(vector("list", length(free)), free)
  }
  is_named <- (is.list(free) || is.character(free)) && rlang::is_dictionaryish(free)
  if (length(free) == 0L || !is_named) {
    stop_argument("free", "names of parameters, or a list such as list(sigma = c(0, Inf), p = \"simplex\")", free)
  }
  as.list(free)
}

read_free <- function(free, params) {
  free <- check_free(free)
  space <- list(positions = integer(), lower = numeric(), upper = numeric(), simplexes = list())
  for (name in names(free)) {
    positions <- free_positions(name, params)
    if (any(positions %in% space$positions)) {
      stop_reckon("argument", sprintf("`free` names `%s` twice.", name))
    }
    space <- with_free_range(space, positions, free[[name]], name, params[[name]])
  }
  space$labels <- parameter_labels(params)[space$positions]
  space$names <- rep(names(params), lengths(params))[space$positions]
  space$owner <- setdiff(seq_along(space$positions), dependent_elements(space))
  space
}

# Of a whole parameter or of one element. An element of any matrix may be named by its row and column.
free_positions <- function(name, params, argument = "free") {
  owners <- rep(names(params), lengths(params))
  cells <- unlist(Map(cell_labels, names(params), params), use.names = FALSE)
  label <- gsub(" ", "", name, fixed = TRUE)
  positions <- which(owners == name | parameter_labels(params) == label | cells == label)
  if (length(positions) == 0L) {
    problem <- sprintf("`%s` names `%s`, which is not a parameter.", argument, name)
    stop_reckon("argument", problem, suggest_name(name, names(params)))
  }
  positions
}

cell_labels <- function(name, value) {
  if (is.matrix(value)) {
    sprintf("%s[%d,%d]", name, row(value), col(value))
  } else {
    sprintf("%s[%d]", name, seq_along(value))
  }
}

# `value` is the parameter's, or NULL for a single element of one.
with_free_range <- function(space, positions, range, name, value) {
  elements <- length(space$positions) + seq_along(positions)
  if (identical(range, "simplex") && length(positions) > 1L) {
    has_rows <- is.matrix(value) && min(dim(value)) > 1L
    rows <- if (has_rows) c(row(value)) else 1L
    space$simplexes <- c(space$simplexes, unname(split(elements, rows)))
    bounds <- list(0, 1)
  } else if (identical(range, "covariance") && is_square(value)) {
    members <- matrix(elements, NROW(value))
    space$covariances <- c(space$covariances, list(members))
    bounds <- list(ifelse(c(row(members) == col(members)), 0, -Inf), Inf)
  } else {
    bounds <- check_free_bounds(range, name)
  }
  space$positions <- c(space$positions, positions)
  space$lower <- c(space$lower, rep_len(bounds[[1L]], length(positions)))
  space$upper <- c(space$upper, rep_len(bounds[[2L]], length(positions)))
  space
}

is_square <- function(value) {
  length(value) == 1L || (is.matrix(value) && nrow(value) == ncol(value))
}

check_free_bounds <- function(range, name) {
  range <- range %||% c(-Inf, Inf)
  if (!is.numeric(range) || length(range) != 2L || !isTRUE(range[1L] < range[2L])) {
    wanted <- "a lower and an upper bound, \"simplex\" for several elements, or \"covariance\" for a square matrix"
    stop_argument(paste0("free$", name), wanted, range)
  }
  as.double(range)
}

# The last element of a simplex, and the upper triangle of a covariance matrix, follow from the others.
dependent_elements <- function(space) {
  last <- vapply(space$simplexes, max, 0L)
  above <- lapply(space$covariances, function(members) members[upper.tri(members)])
  c(last, unlist(above))
}

# Those that cannot change alone.
joint_elements <- function(space) {
  unlist(c(space$simplexes, space$covariances))
}

# How each coordinate maps to its element. Those of a correlation spread out as a logarithm's do.
coordinate_links <- function(space) {
  bounds <- is.finite(space$lower) + is.finite(space$upper)
  links <- c("identity", "log", "logit")[1L + bounds]
  links[unlist(space$covariances)] <- "log"
  links[space$owner]
}

# A large change in each coordinate: 1 on a log or logit scale, and otherwise about the value's own size.
natural_scales <- function(space, point) linked_scales(coordinate_links(space), point)

linked_scales <- function(links, point) {
  size <- abs(point)
  own <- pmax(size, pmin(1, 10 * size))
  as.double(ifelse(links == "identity" & size > 0, own, 1))
}

# The stage from a point to the free elements. A simplex's coordinates are log ratios to its last element.
free_stage <- function(space) {
  ctx <- new_algebra("the parameters")
  coordinates <- rep(ctx$zero, length(space$positions))
  coordinates[space$owner] <- source_nodes(ctx, "state", length(space$owner))
  bounds <- lapply(space[c("lower", "upper")], constant, ctx = ctx)
  values <- transformed(ctx, "constrain", coordinates, bounds)
  for (members in space$simplexes) {
    values[members] <- derive(ctx, quote(exp(v - max(v)) / sum(exp(v - max(v)))), v = coordinates[members])
  }
  for (members in space$covariances) {
    values[c(members)] <- covariance_nodes(ctx, matrix(values[c(members)], nrow(members)))
  }
  as_stage(ctx, values)
}

# From a matrix with the variances on its diagonal and coordinates below it. The correlations are the cosines between
# the rows of a triangular matrix, which has 1 on its diagonal and the sinh of those coordinates below.
covariance_nodes <- function(ctx, nodes) {
  variances <- diag(nodes)
  below <- lower.tri(nodes)
  if (!any(below)) {
    return(nodes)
  }
  factor <- matrix(ctx$zero, nrow(nodes), ncol(nodes))
  diag(factor) <- constant(ctx, 1)
  factor[below] <- emit(ctx, "sinh", nodes[below])
  covariance <- quote(sum(a * b) / sqrt(sum(a^2) * sum(b^2)) * sqrt(u) * sqrt(v))
  for (cell in which(below)) {
    i <- row(nodes)[cell]
    j <- col(nodes)[cell]
    nodes[i, j] <- derive(ctx, covariance, a = factor[i, ], b = factor[j, ], u = variances[i], v = variances[j])
    nodes[j, i] <- nodes[i, j]
  }
  nodes
}

# A row of the free elements for a point, or for each row of a matrix of them.
free_values <- function(space, points) {
  if (!is.matrix(points)) points <- t(points)
  run_stage(free_stage(space), list(), points)
}

# The same with all the parameters.
parameters_at <- function(space, params, points) {
  values <- free_values(space, points)
  fixed <- parameter_vector(params)
  parameters <- matrix(fixed, nrow(values), length(fixed), byrow = TRUE)
  parameters[, space$positions] <- values
  parameters
}

unconstrained_point <- function(space, params) {
  values <- parameter_vector(params)[space$positions]
  check_inside(space, values)
  log_gap <- function(gap) log(ifelse(is.finite(gap), gap, 1))
  has_bound <- is.finite(space$lower) | is.finite(space$upper)
  point <- ifelse(has_bound, log_gap(values - space$lower) - log_gap(space$upper - values), values)
  for (members in space$simplexes) {
    point[members] <- log(values[members] / values[max(members)])
  }
  for (members in space$covariances) {
    factor <- covariance_factor(matrix(values[c(members)], nrow(members)))
    if (is.null(factor)) {
      name <- space$names[members[1L]]
      stop_reckon("argument", sprintf("`%s` must start symmetric and positive definite. Set it in `params`.", name))
    }
    below <- lower.tri(members)
    point[members[below]] <- asinh((factor / diag(factor))[below])
  }
  point[space$owner]
}

# The lower Cholesky factor, or NULL if the matrix is not a covariance.
covariance_factor <- function(matrix) {
  if (isSymmetric(unname(matrix))) tryCatch(t(chol(matrix)), error = function(error) NULL)
}

check_inside <- function(space, values) {
  outside <- which(!(values > space$lower & values < space$upper))
  if (length(outside) == 0L) {
    return(invisible())
  }
  i <- outside[1L]
  stop_reckon("argument", sprintf(
    "`%s` starts at %s, which is not strictly between its bounds of %s and %s. Start it elsewhere with `params`.",
    space$labels[i], show_numbers(values[i]), space$lower[i], space$upper[i]
  ))
}

# A list of points. If `starts` is a number, the first is the parameters' own values.
read_starts <- function(starts, space, params, seed) {
  if (is.data.frame(starts)) {
    starts <- lapply(seq_len(nrow(starts)), function(i) as.list(starts[i, , drop = FALSE]))
  }
  if (is.list(starts) && length(starts) > 0L) {
    if (!is.null(names(starts))) starts <- list(starts)
    return(lapply(starts, read_start, space, params))
  }
  own <- starting_point(space, params)
  count <- check_count(starts, "starts", 1e4)
  generator <- new_generator(seed, "starts")
  scatter <- function(i) own + point_scales(space, own) * c(generator$normal(1L, length(own)))
  c(list(own), lapply(seq_len(count - 1L), scatter))
}

read_start <- function(start, space, params) {
  given <- split_params(start, params)
  columns <- intersect(unlist(lapply(given$tables, names)), names(params))
  fixed <- setdiff(c(names(given$shared), columns), space$names)
  if (length(fixed) > 0L) {
    stop_reckon("argument", sprintf("`starts` sets `%s`, which is not free.", fixed[1L]))
  }
  changed <- override_params(params, start)
  if (!identical(lengths(changed), lengths(params))) {
    stop_reckon("argument", "`starts` changes the length of a parameter.")
  }
  starting_point(space, changed)
}

starting_point <- function(space, params) {
  check_not_by_series(params, space$positions[shared_elements(space)])
  if (is_panel_space(space)) panel_point(space, params) else unconstrained_point(space, params)
}

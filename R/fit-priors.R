# The free parameters of a Bayesian fit, from its block of priors. A point holds the block's unknowns on the
# unconstrained scale. Those need not be parameters themselves, as they may only feed others.

# Gives the `size` of a point, the table of `unknowns`, and these stages, which read the `fixed` parameters:
#   parameters  from a point: the log prior, and then the values that the `columns` name
#   constrain   from a point: the unknowns within their ranges
#   draw        points from the prior; NULL if it is not proper
# The first of those values are the free parameters, at their `positions` in the model's `parameter_vector`.
prior_space <- function(priors, problem, standardises = FALSE, per_series = NULL) {
  params <- problem$params
  free <- intersect(set_names_in(priors$code), names(params))
  check_not_structural(problem, free)
  fixed <- params[!names(params) %in% free]
  ctx <- translate_target(priors, fixed, character(), "unconstrained", standardises)
  unknowns <- ctx$unknowns
  by_parameter <- lapply(free, free_element_nodes, ctx, params)
  elements <- unlist(by_parameter)
  check_unknowns_used(ctx, elements, params)
  shown <- c(elements, hyperparameter_nodes(unknowns, elements))
  angles <- unknowns$node[unknowns$angle]
  log_prior <- total_of(ctx, ctx$prior)
  space <- list(
    size = length(ctx$reals),
    unknowns = unknowns,
    is_hierarchical = isTRUE(ctx$is_hierarchical),
    standardises = standardises,
    fixed = fixed,
    parameters = as_stage(ctx, c(log_prior, shown)),
    constrain = as_stage(ctx, ctx$reals),
    draw = if (!ctx$improper) prior_stage(priors, fixed, character(), standardises),
    columns = draw_columns(names(shown), shown %in% angles),
    parameter_vector = parameter_vector(params),
    positions = match(names(elements), parameter_labels(params))
  )
  if (!is.null(per_series)) {
    return(panel_prior_space(space, ctx, shown, problem, per_series))
  }
  check_not_by_series(params, space$positions)
  for (element in prior_covariates(ctx, c(ctx$prior, shown), params, fixed)$elements) {
    problem <- sprintf("`priors` reads `%s`, which differs by series.", element)
    stop_reckon("model", problem, "Name the lines that are drawn for each series in `per_series`.")
  }
  space
}

# The nodes of the elements of a parameter that the priors set, named by their labels.
free_element_nodes <- function(name, ctx, params) {
  value <- ctx$scope[[name]]
  given <- length(value)
  size <- length(params[[name]])
  is_drawn_whole <- name %in% ctx$unknowns$label
  if (given > size || (given < size && is_drawn_whole)) {
    elements <- counted(given, "element")
    example <- sprintf("A draw is as long as its arguments, as in `%s ~ normal(rep(0, %d), 1)`.", name, size)
    problem <- sprintf("`priors` gives `%s` %s, but it has %d.", name, elements, size)
    stop_reckon("model", problem, if (given < size) example)
  }
  nodes <- value[seq_len(size)]
  names(nodes) <- element_labels(name, params[[name]])
  nodes[!is.na(nodes)]
}

# The unknowns that are no parameter, and that no dot hides.
hyperparameter_nodes <- function(unknowns, elements) {
  labels <- unknowns$label
  is_parameter <- unknowns$node %in% elements | labels %in% names(elements)
  is_hidden <- startsWith(labels, ".")
  nodes <- stats::setNames(unknowns$node, labels)
  nodes[!is_parameter & !is_hidden]
}

check_unknowns_used <- function(ctx, elements, params) {
  ancestors <- graph_ancestry(ctx$graph, as.integer(elements))
  feeds_parameter <- ctx$unknowns$node %in% ancestors
  for (i in which(!feeds_parameter)) {
    if (!feeds_other_prior(ctx, i)) {
      label <- ctx$unknowns$label[i]
      problem <- sprintf("`priors` draws `%s`, which is not a parameter and feeds none.", label)
      stop_reckon("model", problem, suggest_name(label, names(params)))
    }
  }
}

# Whether a term of the log prior reads both unknown `i` and another.
feeds_other_prior <- function(ctx, i) {
  terms_reading <- function(coordinates) {
    graph_depends(ctx$graph, ctx$prior, coordinates, FALSE)
  }
  own <- terms_reading(ctx$coordinates[i])
  others <- terms_reading(ctx$coordinates[-i])
  any(own & others)
}

# The shown values, with a row for each point.
prior_values <- function(space, points) {
  outputs <- run_stage(space$parameters, space$fixed, points)
  outputs[, -1L, drop = FALSE]
}

# The model's parameter vector, with a row for each point.
prior_parameters <- function(space, points) {
  values <- prior_values(space, points)
  vector <- space$parameter_vector
  parameters <- matrix(vector, nrow(points), length(vector), byrow = TRUE)
  parameters[, space$positions] <- values[, seq_along(space$positions)]
  parameters
}

# The point at which the parameters that the priors draw have the model's own values, as a matrix of one row. The other
# unknowns are at 0 on the unconstrained scale.
point_of_parameters <- function(priors, space) {
  origin <- matrix(0, 1L, space$size)
  reals <- run_stage(space$constrain, space$fixed, origin)
  free_labels <- space$columns$label[seq_along(space$positions)]
  own <- space$positions[match(space$unknowns$label, free_labels)]
  reals[!is.na(own)] <- space$parameter_vector[own[!is.na(own)]]
  unconstrained_points(priors, space, reals)
}

# From rows of the unknowns within their ranges.
unconstrained_points <- function(priors, space, reals) {
  ctx <- translate_target(priors, space$fixed, character(), "constrained", space$standardises)
  run_stage(as_stage(ctx, ctx$inverses), space$fixed, reals)
}

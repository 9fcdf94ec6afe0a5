# The free parameters of a Bayesian fit, from its block of priors.

# The priors' target, with `at(points)`: a matrix of the log prior and then the flat parameters.
prior_space <- function(priors, problem) {
  free <- intersect(set_names_in(priors$code), names(problem$params))
  check_not_structural(problem, free)
  fixed <- problem$params[setdiff(names(problem$params), free)]
  ctx <- translate_target(priors, fixed, character(), "unconstrained")
  nodes <- unlist(lapply(free, function(name) {
    value <- ctx$scope[[name]]
    size <- length(problem$params[[name]])
    if (length(value) > size || (length(value) < size && name %in% ctx$unknowns$label)) {
      stop_reckon(
        "model", sprintf("`priors` gives `%s` %s, but it has %d.", name, counted(length(value), "element"), size)
      )
    }
    stats::setNames(value[seq_len(size)], element_labels(name, problem$params[[name]]))
  }))
  nodes <- nodes[!is.na(nodes)]
  for (i in which(!ctx$unknowns$node %in% graph_ancestry(ctx$graph, as.integer(nodes)) & !feeds_prior(ctx))) {
    label <- ctx$unknowns$label[i]
    stop_reckon(
      "model", sprintf("`priors` draws `%s`, which is not a parameter and feeds none.", label),
      suggest_name(label, names(problem$params))
    )
  }
  hyper <- !ctx$unknowns$node %in% nodes & !startsWith(ctx$unknowns$label, ".") & !ctx$unknowns$label %in% names(nodes)
  shown <- c(nodes, stats::setNames(ctx$unknowns$node, ctx$unknowns$label)[hyper])
  stage <- as_stage(ctx, c(total_of(ctx, ctx$prior), shown))
  flat <- parameter_vector(problem$params)
  positions <- match(names(nodes), parameter_labels(problem$params))
  drawing <- if (!ctx$improper) translate_target(priors, fixed, character(), "prior")
  list(
    size = length(ctx$reals), unknowns = ctx$unknowns, positions = positions, params = fixed,
    prior = if (!ctx$improper) as_stage(drawing, drawing$coordinates),
    columns = list(
      label = names(shown), angle = shown %in% ctx$unknowns$node[ctx$unknowns$angle],
      levels = integer(length(shown)), role = rep("state", length(shown))
    ),
    at = function(points) run_stage(stage, fixed, points),
    flat = function(values) replace(flat, positions, values[seq_along(positions)])
  )
}

# For each unknown, whether the prior of another depends on it.
feeds_prior <- function(ctx) {
  reads <- function(lines) graph_depends(ctx$graph, ctx$prior, lines, FALSE)
  vapply(seq_along(ctx$coordinates), function(i) any(reads(ctx$coordinates[i]) & reads(ctx$coordinates[-i])), NA)
}

draw_space <- function(space, count, generator) {
  if (is.null(space$prior)) {
    return(generator$normal(count, space$size))
  }
  run_stage(space$prior, space$params, count, generator$stream())
}

# Priors in which some lines are drawn once for each series.
#
# The block is translated once, for one series. Its space has the fields that R/fit-priors.R describes, for that series,
# but its `columns` and `positions` are those of the whole fit. Its `panel` has:
#   by, labels         the series
#   is_own             for each unknown, whether each series has its own
#   covariates         a row for each series, of the fixed parameters that differ between them and that the block reads
#   stage              from the shared unknowns, a series' own and its covariates: the two log priors and the `shown`
#   shown              the labels of the values that follow those, with the free parameters first
#   varies             for each of them, whether it differs by series
#   free               the positions of those free parameters
#   is_hyperparameter  for each shared unknown, whether no parameter changes with it while the own ones are held

# `shown` are the nodes of the values that the space shows.
panel_prior_space <- function(space, ctx, shown, problem, per_series) {
  is_own <- own_unknowns(ctx, per_series, names(shown))
  covariates <- prior_covariates(ctx, c(ctx$prior, shown), problem$params, space$fixed)
  by_series <- c(ctx$coordinates[is_own], covariates$nodes)
  is_own_term <- is_own[ctx$prior_owners]
  check_shared_lines(ctx, is_own_term, by_series)
  varies <- graph_depends(ctx$graph, as.integer(shown), by_series, FALSE)
  free <- seq_along(space$positions)
  check_per_series_drawn(per_series, names(shown), varies)
  check_not_by_series(problem$starts %||% problem$params, space$positions[!varies[free]])

  inputs <- c(ctx$coordinates[!is_own], by_series)
  outputs <- c(total_of(ctx, ctx$prior[!is_own_term]), total_of(ctx, ctx$prior[is_own_term]), shown)
  feeds_parameter <- function(coordinate) any(graph_depends(ctx$graph, as.integer(shown[free]), coordinate, FALSE))
  labels <- names(problem$schedules)
  space$panel <- list(
    by = problem$settings$by,
    labels = labels,
    is_own = is_own,
    covariates = covariate_rows(problem$params, covariates$elements, labels),
    stage = as_stage(ctx, substituted(ctx, outputs, inputs, source_nodes(ctx, "state", length(inputs)))),
    shown = names(shown),
    varies = varies,
    free = space$positions,
    is_hyperparameter = !vapply(ctx$coordinates[!is_own], feeds_parameter, NA)
  )
  angles <- space$columns$angle
  space$columns <- draw_columns(
    c(names(shown)[!varies], series_term_labels(names(shown)[varies], labels)),
    c(angles[!varies], rep(angles[varies], each = length(labels)))
  )
  space$positions <- space$positions[!varies[free]]
  space$is_hierarchical <- FALSE
  space
}

is_named_by <- function(labels, names) labels %in% names | variable_name(labels) %in% names

own_unknowns <- function(ctx, per_series, shown) {
  labels <- ctx$unknowns$label
  known <- c(labels, shown)
  for (name in setdiff(per_series, c(known, variable_name(known)))) {
    problem <- sprintf("`per_series` names `%s`, which `priors` does not draw.", name)
    stop_reckon("argument", problem, suggest_name(name, unique(variable_name(known))))
  }
  is_own <- is_named_by(labels, per_series)
  if (!any(is_own)) stop_not_drawn(per_series[1L])
  # The first unknown of its line stands for each.
  line <- findInterval(seq_along(labels), sort(unique(ctx$prior_owners)))
  for (i in which(!is_own & line %in% line[is_own])) {
    problem <- sprintf("`%s` is drawn on a line that `per_series` draws for each series.", labels[i])
    stop_reckon("argument", problem, "Name it there too, or give it a line of its own.")
  }
  is_own
}

stop_not_drawn <- function(name) {
  stop_reckon(
    "argument", sprintf("`per_series` names `%s`, which `priors` computes and does not draw.", name),
    "Name the variables that it is computed from, whose lines are to be drawn for each series."
  )
}

check_per_series_drawn <- function(per_series, labels, varies) {
  for (name in per_series) {
    is_named <- is_named_by(labels, name)
    if (any(is_named) && !any(varies[is_named])) stop_not_drawn(name)
  }
}

check_shared_lines <- function(ctx, is_own_term, by_series) {
  reads_series <- graph_depends(ctx$graph, ctx$prior, by_series, FALSE)
  for (term in which(reads_series & !is_own_term)) {
    label <- variable_name(ctx$unknowns$label[ctx$prior_owners[term]])
    problem <- sprintf("The prior of `%s` reads a value that differs by series, but it is drawn only once.", label)
    stop_reckon("model", problem, sprintf("Add `%s` to `per_series`.", label))
  }
}

# The `elements` of the `fixed` parameters that differ by series and that some `outputs` read, with their `nodes`.
prior_covariates <- function(ctx, outputs, params, fixed) {
  differing <- names(series_values_of(params))
  for (name in intersect(ctx$structural, series_parameter_names(params))) {
    stop_reckon("argument", sprintf("`%s` fixes a size or an index in `priors`, so it cannot differ by series.", name))
  }
  nodes <- needed_nodes(ctx$graph, as.integer(outputs))
  is_parameter <- nodes$op == "parameter"
  elements <- parameter_labels(fixed)[nodes$tag[is_parameter] + 1L]
  list(elements = elements[elements %in% differing], nodes = nodes$id[is_parameter][elements %in% differing])
}

covariate_rows <- function(params, elements, labels) {
  series_parameter_rows(params, labels)[, match(elements, parameter_labels(params)), drop = FALSE]
}

# The outputs of the panel's stage.
panel_outputs <- function(space, shared, own, covariates) {
  run_stage(space$panel$stage, space$fixed, cbind(shared, own, covariates))
}

# The shown values, with a row for each draw. A draw has the shared unknowns, and then each own one for all the series.
panel_prior_values <- function(space, draws) {
  panel <- space$panel
  count <- length(panel$labels)
  shared_size <- sum(!panel$is_own)
  shared <- draws[, seq_len(shared_size), drop = FALSE]
  columns_of <- function(series, before, size) before + series + count * (seq_len(size) - 1L)
  values <- matrix(0, nrow(draws), length(space$columns$label))
  for (series in seq_len(count)) {
    own <- draws[, columns_of(series, shared_size, sum(panel$is_own)), drop = FALSE]
    covariates <- repeated_rows(panel$covariates[series, ], nrow(draws))
    shown <- panel_outputs(space, shared, own, covariates)[, -(1:2), drop = FALSE]
    values[, columns_of(series, sum(!panel$varies), sum(panel$varies))] <- shown[, panel$varies]
  }
  values[, seq_len(sum(!panel$varies))] <- shown[, !panel$varies]
  values
}

# What a fit keeps to find its parameters by series: the series, the `elements`, and their `columns` among its values.
series_columns <- function(space) {
  panel <- space$panel
  count <- length(panel$labels)
  elements <- panel$shown[which(panel$varies[seq_along(panel$free)])]
  columns <- matrix(sum(!panel$varies) + seq_len(count * length(elements)), count)
  list(by = panel$by, labels = panel$labels, elements = elements, columns = columns)
}

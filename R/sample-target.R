# The distribution that `mc_sample()` draws from, as stages that the engine can run.
#
# A target has its `size`, its `params`, a table of its `unknowns`, the `columns` that results show, and two scales.
# Each scale has a stage for its `density`, which gives the log prior and the log-likelihood, and one for the shown
# `values`.
#   unconstrained  where the samplers move. `prior` draws points, if there is a proper prior; otherwise chains start
#                  about `centre`. `constrain` takes points to the other scale.
#   constrained    the variables' own, before any floor. Only Gibbs steps and the user's proposal need it.

block_target <- function(block, params, data, report, constrained_mode = NULL) {
  ctx <- translate_target(block, params, data, "unconstrained")
  size <- length(ctx$reals)
  shown <- shown_values(ctx, report)
  target <- list(
    size = size,
    params = params,
    unknowns = ctx$unknowns,
    columns = draw_columns(shown$label, shown$angle, shown$levels),
    centre = numeric(size),
    constrain = as_stage(ctx, ctx$reals),
    unconstrained = list(
      density = as_stage(ctx, density_nodes(ctx)),
      values = as_stage(ctx, shown$node),
      prior = if (!ctx$improper) prior_stage(block, params, data)
    )
  )
  if (!is.null(constrained_mode)) {
    ctx <- translate_target(block, params, data, constrained_mode)
    shown <- shown_values(ctx, report)
    target$constrained <- list(
      density = as_stage(ctx, density_nodes(ctx)),
      values = as_stage(ctx, shown$node),
      context = ctx
    )
  }
  target
}

density_nodes <- function(ctx) {
  log_prior <- total_of(ctx, ctx$prior)
  log_likelihood <- ctx$scope[[likelihood_key]]
  c(log_prior, log_likelihood)
}

# Draws points on the unconstrained scale.
prior_stage <- function(block, params, data, standardises = FALSE) {
  ctx <- translate_target(block, params, data, "prior", standardises)
  as_stage(ctx, ctx$coordinates)
}

# The table of unknowns, less those that a dot hides, and with a row for each element that is reported.
shown_values <- function(ctx, report) {
  visible <- !startsWith(ctx$unknowns$label, ".")
  shown <- lapply(ctx$unknowns, `[`, visible)
  for (name in setdiff(report, variable_name(shown$label))) {
    shown <- Map(c, shown, reported_values(ctx, name))
  }
  if (length(shown$label) == 0L) {
    stop_model(ctx, "every unknown is hidden by a dot. Name one in `report`.")
  }
  shown
}

reported_values <- function(ctx, name) {
  if (is.null(ctx$scope[[name]])) {
    stop_reckon("model", sprintf("`report` names `%s`, which the block does not set.", name))
  }
  value <- final_value(ctx, name)
  size <- length(value)
  list(
    label = element_labels(name, value),
    node = as.vector(value),
    whole = logical(size),
    angle = logical(size),
    levels = integer(size)
  )
}

# The user's proposal on the target's constrained scale: stages for its `density`, and to draw it as a `prior`.
proposal_stages <- function(proposal, target) {
  params <- target$params
  ctx <- translate_target(proposal, params, character(), "constrained")
  wanted <- target$unknowns
  order <- match(wanted$label, ctx$unknowns$label)
  same_kinds <- identical(ctx$unknowns$whole[order], wanted$whole)
  if (ctx$improper || length(ctx$reals) != target$size || !same_kinds) {
    labels <- listing(ticked(wanted$label))
    stop_reckon("model", sprintf("`proposal` must draw just %s, each real or whole as in the target.", labels))
  }
  states <- ctx$coordinates
  density <- substituted(ctx, density_nodes(ctx), states[order], states)
  drawing <- translate_target(proposal, params, character(), "prior")
  list(
    density = as_stage(ctx, density),
    prior = as_stage(drawing, drawing$reals[order])
  )
}

# The `stage` that draws the user's conditionals in turn, and which of the unknowns it has `drawn`.
conditional_stage <- function(conditionals, target) {
  ctx <- target$constrained$context
  if (is.null(ctx)) {
    stop_reckon("argument", "`conditionals` needs a block, not an R function.")
  }
  unknowns <- ctx$unknowns
  # Only the unknowns are in scope, as what the block computed from their old values would be stale.
  variables <- unique(variable_name(unknowns$label))
  values <- mget(variables, ctx$scope)
  own_scope <- list2env(values, parent = emptyenv())
  outputs <- ctx$reals
  draw_conditional <- function(expr, targets, scope, ctx) {
    drawn <- draw_statement(expr, targets, scope, ctx)
    value <- as.vector(drawn$value)
    labels <- target_labels(targets, length(value))
    columns <- match(labels, unknowns$label)
    if (anyNA(columns) || !identical(scope, own_scope)) {
      stop_model(ctx, "each line must draw unknowns of the block, outside any `if` or function.")
    }
    real <- value
    if (any(unknowns$whole[columns])) {
      real <- derive(ctx, quote(x + runiform(x)), x = value)
    }
    outputs[columns] <<- real
    value
  }
  ctx$is_observed <- NULL
  run_static(ctx, draw_conditional, conditionals, own_scope)
  list(
    stage = as_stage(ctx, outputs),
    drawn = outputs != ctx$reals
  )
}

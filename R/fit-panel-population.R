# Series that a Bayesian fit has not seen. Each draw of the posterior gives them parameters from its population.

# `params` has the fit's parameters at some `rows` of its draws. Adds values for the series in `data` that have none.
with_new_series <- function(params, fit, rows, data, given, seed) {
  panel <- fit$panel
  column <- if (!is.null(panel) && is.data.frame(data)) match(loose_name(panel$by), loose_name(names(data))) else NA
  if (is.na(column)) {
    return(params)
  }
  labels <- index_series(list(group = data[[column]]), fit$problem$course$series)$labels
  labels <- setdiff(labels, c(panel$labels, fully_given_series(fit, given)))
  if (length(labels) == 0L) {
    return(params)
  }
  inform_reckon(sprintf(
    "The fit has no series %s. A new series starts from `init`, with parameters drawn from the population.",
    listing(quoted(labels), "or")
  ))
  values <- population_draws(fit, rows, labels, given, seed)
  new <- list(by = panel$by, labels = labels)
  lapply(seq_along(params), function(i) {
    with_series_columns(params[[i]], new, panel$elements, matrix(values[i, , ], length(labels)))
  })
}

# The series that have a value in the `given` parameters of every element that was fitted by series.
fully_given_series <- function(fit, given) {
  values <- series_values_of(override_params(fit$problem$params, given))
  Reduce(intersect, lapply(fit$panel$elements, function(element) names(values[[element]])))
}

# An array of draws by series by elements. The `given` parameters may hold the new series' covariates.
population_draws <- function(fit, rows, labels, given, seed) {
  space <- fit_space(fit)
  is_own <- space$panel$is_own
  points <- matrix(0, length(rows), space$size)
  points[, !is_own] <- chain_sample(fit$state, fit$settings$warmup)$points[rows, seq_len(sum(!is_own))]
  shared <- run_stage(space$constrain, space$fixed, points)
  shared[, space$unknowns$whole] <- floor(shared[, space$unknowns$whole])
  stage <- population_stage(fit, space)
  fixed <- override_params(fit$problem$params, given)
  values <- array(0, c(length(rows), length(labels), length(fit$panel$elements)))
  for (i in seq_along(labels)) {
    own_fixed <- params_of_series(without_starting_values(fixed, space$panel$free), labels[i])[names(space$fixed)]
    values[, i, ] <- run_stage(stage, own_fixed, shared, as_stream(seed, "population", labels[i]))
  }
  values
}

# From the values of all the unknowns, of which it reads the shared ones, to draws of the parameters that differ.
population_stage <- function(fit, space) {
  ctx <- static_context(fit$priors, space$fixed)
  drawn <- 0L
  run_static(ctx, function(expr, targets, scope, ctx) {
    distribution <- unknown_distribution(expr[[3L]], targets, scope, ctx)
    if (!space$panel$is_own[drawn + 1L]) {
      value <- source_nodes(ctx, "state", distribution$size, drawn)
    } else if (is.null(distribution$draw)) {
      stop_reckon("method", "A new series cannot be drawn, as its line in `priors` is a `log_density()`.")
    } else {
      value <- as.vector(distribution$draw())
    }
    drawn <<- drawn + distribution$size
    write_targets(targets, value, scope, ctx)
    value
  })
  params <- fit$problem$params
  nodes <- unlist(lapply(unique(variable_name(fit$panel$elements)), free_element_nodes, ctx, params))
  as_stage(ctx, nodes[fit$panel$elements])
}

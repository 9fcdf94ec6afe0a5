# Translates a block of priors and data. Each `~` makes unknowns, or scores data.
#
# The `mode` says where the unknowns' values come from:
#   unconstrained  the states, by a transform into each one's range
#   constrained    the states themselves
#   periodic       the same, but an angle may go round any number of times, so that a chain can cross the cut
#   prior          draws
#
# A whole number is the floor of a real one. The context then holds these nodes:
#   coordinates  the unknowns on the scale of the states; for draws, on the unconstrained scale
#   reals        the unknowns within their ranges, before any floor
#   inverses     in the constrained mode, the states taken to the unconstrained scale
#   prior        terms of the log prior, with the Jacobian; `prior_owners` has the first unknown of each one's line
# and a table of the `unknowns`, whether the prior is `improper`, and whether it `is_hierarchical`: whether some normal
# variable has an unknown spread. If it `standardises`, such a variable's unconstrained scale is its standard score.

# The log-likelihood is a variable of the block, so that `if` treats it as it does the others.
likelihood_key <- " likelihood"

# `data` names the parameters that may stand left of `~`.
translate_target <- function(block, params, data, mode, standardises = FALSE) {
  ctx <- static_context(block, params)
  ctx$standardises <- standardises
  ctx$unknowns <- list(
    label = character(),
    node = integer(),
    whole = logical(),
    angle = logical(),
    levels = integer()
  )
  ctx$improper <- FALSE
  ctx$scope[[likelihood_key]] <- ctx$zero
  ctx$on_observed <- observed_statement
  ctx$is_observed <- function(left) {
    variable <- all.vars(left)[1L]
    length(ctx$calls) == 0L && variable %in% data
  }
  run_static(ctx, function(expr, targets, scope, ctx) {
    unknown_statement(expr, targets, scope, ctx, mode)
  })
  check_has_effect(ctx$code, ctx)
  ctx$statement <- NULL
  check_unknowns(ctx)
  ctx
}

check_unknowns <- function(ctx) {
  labels <- ctx$unknowns$label
  if (length(labels) == 0L) {
    stop_model(ctx, "nothing is unknown. Draw a variable that is not in `data`.")
  }
  repeated <- anyDuplicated(labels)
  if (repeated > 0L) {
    stop_model(ctx, sprintf("`%s` is drawn twice.", labels[repeated]))
  }
}

unknown_statement <- function(expr, targets, scope, ctx, mode) {
  code <- expr[[3L]]
  distribution <- unknown_distribution(code, targets, scope, ctx)
  whole <- distribution$support != "real"
  ends <- support_of(ctx, code, distribution)
  if (whole) {
    ends$lower <- derive(ctx, quote(ceiling(x)), x = ends$lower)
    ends$upper <- derive(ctx, quote(floor(x) + 1), x = ends$upper)
  }
  if (has_unknown_spread(ctx, code, distribution)) {
    ctx$is_hierarchical <- TRUE
    if (ctx$standardises) ends$standard <- lapply(distribution$args, rep_len, distribution$size)
  }
  unknown <- unknown_nodes(ctx, distribution, ends, mode)
  value <- unknown$value
  write_targets(targets, value, scope, ctx)
  density <- if (is_custom_density(code)) {
    custom_density(code, scope, ctx)
  } else {
    element_densities(ctx, distribution, value)
  }
  terms <- c(density, unknown$log_factor)
  ctx$prior <- c(ctx$prior, terms)
  ctx$prior_owners <- c(ctx$prior_owners, rep(length(ctx$reals) + 1L, length(terms)))
  ctx$improper <- ctx$improper || is_custom_density(code)
  ctx$reals <- c(ctx$reals, unknown$real)
  ctx$coordinates <- c(ctx$coordinates, unknown$coordinate)
  if (mode == "constrained") {
    ctx$inverses <- c(ctx$inverses, transformed(ctx, "unconstrain", unknown$real, ends))
  }
  add_unknowns(ctx, targets, value, distribution)
  value
}

has_unknown_spread <- function(ctx, code, distribution) {
  arguments <- distribution$args
  is_normal <- rlang::is_call(code, c("normal", "lognormal")) && length(arguments) == 2L
  is_normal && length(ctx$reals) > 0L && any(graph_depends(ctx$graph, arguments[[2L]], ctx$reals, FALSE))
}

is_custom_density <- function(code) {
  rlang::is_call(code, "log_density")
}

custom_density <- function(code, scope, ctx) {
  arguments <- match_arguments(code, list(expr = needed), ctx)
  density <- value_of(arguments$expr, scope, ctx)
  as.vector(density)
}

# `log_density()` gives only a size and a range, and cannot be drawn from.
unknown_distribution <- function(code, targets, scope, ctx) {
  size <- targets_size(targets)
  if (is_custom_density(code)) {
    return(list(size = size %||% 1L, support = "real", args = list()))
  }
  read_distribution(code, size, scope, ctx)
}

# Gives the `coordinate`, the `real` number and the `value` of each element, and the `log_factor` that the mode adds to
# the prior.
unknown_nodes <- function(ctx, distribution, ends, mode) {
  whole <- distribution$support != "real"
  earlier <- length(ctx$reals)
  coordinate <- source_nodes(ctx, "state", distribution$size, earlier)
  real <- coordinate
  if (mode == "unconstrained") {
    real <- transformed(ctx, "constrain", coordinate, ends)
  } else if (mode == "prior" && !is.null(distribution$draw)) {
    real <- as.vector(distribution$draw())
    if (whole) {
      real <- derive(ctx, quote(x + runiform(x)), x = real)
    }
    coordinate <- transformed(ctx, "unconstrain", real, ends)
  }
  in_range <- real
  if (mode == "periodic" && isTRUE(distribution$angle)) {
    in_range <- emit(ctx, "wrap", real)
  }
  log_factor <- switch(mode,
    unconstrained = transformed(ctx, "log_jacobian", coordinate, ends),
    prior = NULL,
    log_indicator(ctx, in_range, ends)
  )
  list(
    coordinate = coordinate,
    real = real,
    value = if (whole) emit(ctx, "floor", real) else in_range,
    log_factor = log_factor
  )
}

add_unknowns <- function(ctx, targets, value, distribution) {
  size <- length(value)
  added <- list(
    label = target_labels(targets, size),
    node = value,
    whole = rep(distribution$support != "real", size),
    angle = rep(isTRUE(distribution$angle), size),
    levels = rep(distribution$levels %||% 0L, size)
  )
  ctx$unknowns <- Map(c, ctx$unknowns, added)
}

observed_statement <- function(expr, scope, ctx) {
  value <- value_of(expr[[2L]], scope, ctx)
  value <- as.vector(value)
  code <- expr[[3L]]
  terms <- if (is_custom_density(code)) {
    custom_density(code, scope, ctx)
  } else {
    data_densities(code, value, scope, ctx)
  }
  so_far <- get(likelihood_key, scope)
  scope[[likelihood_key]] <- total_of(ctx, c(so_far, terms))
  value
}

data_densities <- function(code, value, scope, ctx) {
  distribution <- read_distribution(code, length(value), scope, ctx)
  data <- graph_nodes(ctx$graph, value)$value
  fractional <- any(data != round(data), na.rm = TRUE)
  if (fractional && distribution$support != "real") {
    stop_model(ctx, "the data must be whole numbers for this distribution.", kind = "data")
  }
  element_densities(ctx, distribution, value, seen = !is.na(data))
}

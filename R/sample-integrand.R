# Builds the stage whose mean `mc_expect()` takes. Most methods are a change to its graph.

# Gives the `stage`, the integrand's `labels` and whether each element is `random`. The method may add:
#   means       those of the controls
#   proposed    what `run_proposal()` gives
#   noise_size  for a tuned proposal, the standard normal numbers that the stage reads as its states
#   edges       for a quadrature, a stage that gives the size of its outermost terms
translate_integrand <- function(spec, watch = NULL) {
  ctx <- static_context(spec$block, spec$params, watch)
  proposed <- if (!is.null(spec$proposal)) run_proposal(ctx, spec$proposal)
  value <- integrand_nodes(ctx, spec, proposed)
  labels <- if (rlang::is_dictionaryish(value)) names(value) else element_labels("value", value)
  value <- as.vector(value)
  integrand <- switch(spec$method,
    antithetic = with_mirror(ctx, value),
    conditional = with_quadrature(ctx, value, spec$integrate),
    control = with_controls(ctx, value, spec),
    importance = if (is.null(proposed)) with_noise_as_states(ctx, value) else with_weight(ctx, value, proposed),
    list(outputs = value)
  )
  integrand$stage <- as_stage(ctx, integrand$outputs)
  integrand$labels <- labels
  integrand$proposed <- proposed
  integrand$random <- graph_depends(ctx$graph, value, integer(), TRUE)
  integrand
}

# Translates the block, and notes in `ctx$drawn` the sites of each variable's noise.
integrand_nodes <- function(ctx, spec, proposed) {
  # The other methods steer the noise, so each draw must be a function of it.
  invert <- !spec$method %in% c("crude", "control")
  ctx$drawn <- list()
  value <- run_static(ctx, function(expr, targets, scope, ctx) {
    variables <- target_names(targets)
    if (any(variables %in% names(proposed$scope))) {
      return(proposed_statement(expr, targets, scope, ctx, proposed))
    }
    first_site <- ctx$sites
    drawn <- draw_statement(expr, targets, scope, ctx, invert)
    sites <- seq(first_site, length.out = ctx$sites - first_site)
    for (name in variables) {
      ctx$drawn[[name]] <- c(ctx$drawn[[name]], sites)
    }
    drawn$value
  })
  code <- spec$block$code
  ctx$statement <- code[[length(code)]]
  watch_statement(ctx$statement, ctx$scope, ctx)
  ctx$statement <- NULL
  if (length(value) == 0L || anyNA(value)) {
    stop_model(ctx, "the last line must give a value, which is the integrand.")
  }
  value
}

# The standard normal and uniform numbers that outputs read: the `id` and site `tag` of each, and if it is `normal`.
noise_nodes <- function(ctx, outputs) {
  nodes <- needed_nodes(ctx$graph, outputs)
  chosen <- nodes$op %in% c("normal", "uniform")
  list(
    id = nodes$id[chosen],
    tag = nodes$tag[chosen],
    normal = nodes$op[chosen] == "normal"
  )
}

# The uniform numbers of the same rank as some standard normal ones, strictly between 0 and 1.
as_uniform <- function(ctx, normal) {
  derive(ctx, quote(pmin(pmax(pnorm(z), 1e-300), 1 - 2^-53)), z = normal)
}

# The mirror of normal noise is 0 less it, and that of uniform noise is 1 less it.
with_mirror <- function(ctx, value) {
  noise <- noise_nodes(ctx, value)
  if (length(noise$id) == 0L) {
    return(list(outputs = value))
  }
  sums <- constant(ctx, ifelse(noise$normal, 0, 1))
  opposite <- emit(ctx, "subtract", sums, noise$id)
  mirrored <- substituted(ctx, value, noise$id, opposite)
  average <- derive(ctx, quote((x + y) / 2), x = value, y = mirrored)
  list(outputs = average)
}

with_noise_as_states <- function(ctx, value) {
  noise <- noise_nodes(ctx, value)
  size <- length(noise$id)
  if (size == 0L) {
    return(list(outputs = value))
  }
  states <- source_nodes(ctx, "state", size)
  uniform <- !noise$normal
  if (any(uniform)) {
    states[uniform] <- as_uniform(ctx, states[uniform])
  }
  list(
    outputs = substituted(ctx, value, noise$id, states),
    noise_size = size
  )
}

most_controlled_outputs <- 500L

with_controls <- function(ctx, value, spec) {
  means <- spec$means
  if (is.null(spec$controls)) {
    return(with_noise_controls(ctx, value, means))
  }
  controls <- run_static(ctx, NULL, c(spec$controls, name = "controls"))
  count <- length(controls)
  one_each <- is.numeric(means) && length(means) == count
  if (!one_each || !all(is.finite(means))) {
    wanted <- sprintf("%s, the exact means of `controls`", counted(count, "number"))
    stop_argument("means", wanted, means)
  }
  outputs <- c(value, as.vector(controls))
  check_count(length(outputs), "the number of controls and integrands", most_controlled_outputs)
  list(outputs = outputs, means = as.double(means))
}

most_noise_controls <- 10L

# The default controls are the first few noises and their squares.
with_noise_controls <- function(ctx, value, given_means) {
  noise <- noise_nodes(ctx, value)
  first <- utils::head(noise$id, most_noise_controls)
  if (length(first) == 0L || !is.null(given_means)) {
    stop_reckon("argument", "`controls` is needed, such as `c(x, x^2)`.")
  }
  normal <- noise$normal[seq_along(first)]
  squares <- emit(ctx, "multiply", first, first)
  means <- ifelse(normal, 0, 1 / 2)
  mean_squares <- ifelse(normal, 1, 1 / 3)
  list(
    outputs = c(value, first, squares),
    means = c(means, mean_squares)
  )
}

# The points along each axis, by the number of axes; and the width that they span, in standard deviations.
quadrature_points <- c(64L, 40L, 20L)
quadrature_width <- 16.4

with_quadrature <- function(ctx, value, variables) {
  noise <- noise_nodes(ctx, value)
  axes <- which(noise$tag %in% integrated_sites(ctx, variables))
  if (length(axes) > length(quadrature_points)) {
    stop_reckon("limit", "`integrate` takes at most three elements. Name fewer, or use `method = \"quasi\"`.")
  }
  if (length(axes) == 0L) {
    return(list(outputs = value))
  }
  count <- quadrature_points[length(axes)]
  edges <- ctx$zero
  for (axis in axes) {
    rule <- shifted_trapezoid_rule(ctx, count)
    points <- if (noise$normal[axis]) rule$points else as_uniform(ctx, rule$points)
    at_point <- function(point) substituted(ctx, value, noise$id[axis], point)
    values <- matrix(vapply(points, at_point, value), ncol = count)
    for (end in c(1L, count)) {
      edges <- derive(ctx, quote(total + abs(x * w)), total = edges, x = values[, end], w = rule$weights[end])
    }
    value <- c(times(ctx, values, as.matrix(rule$weights)))
  }
  list(outputs = value, edges = as_stage(ctx, edges))
}

integrated_sites <- function(ctx, variables) {
  drawn <- names(ctx$drawn)
  variables <- variables %||% utils::head(drawn, 1L)
  unknown <- setdiff(variables, drawn)
  if (length(unknown) > 0L) {
    name <- unknown[1L]
    problem <- sprintf("`integrate` names `%s`, which the block does not draw.", name)
    stop_reckon("argument", problem, suggest_name(name, drawn))
  }
  unlist(ctx$drawn[variables])
}

# The `points` and `weights` for a standard normal variable. The random shift makes the rule unbiased.
shifted_trapezoid_rule <- function(ctx, count) {
  spacing <- constant(ctx, quadrature_width / count)
  steps <- constant(ctx, seq_len(count) - 1 - count / 2)
  points <- derive(ctx, quote((k + runiform(1)) * h), k = steps, h = spacing)
  weights <- derive(ctx, quote(h * exp(log_normal(z, 0, 1))), z = points, h = spacing)
  list(points = points, weights = weights)
}

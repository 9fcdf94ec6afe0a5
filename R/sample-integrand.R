# Builds the stage whose mean `mc_expect()` takes. Most methods are a change to its graph.

# Gives the `stage`, the integrand's `labels`, whether each element is `random`, and for controls their `means`.
translate_integrand <- function(spec, watch = NULL) {
  ctx <- static_context(spec$block, spec$params, watch)
  proposed <- if (!is.null(spec$proposal)) run_proposal(ctx, spec$proposal)
  ctx$drawn <- list()
  value <- run_static(ctx, function(expr, targets, scope, ctx) {
    if (any(target_names(targets) %in% names(proposed$scope))) {
      return(proposed_statement(expr, targets, scope, ctx, proposed))
    }
    first <- ctx$sites
    value <- draw_statement(expr, targets, scope, ctx, invert = !spec$method %in% c("crude", "control"))$value
    sites <- first + seq_len(ctx$sites - first) - 1L
    for (name in target_names(targets)) ctx$drawn[[name]] <- c(ctx$drawn[[name]], sites)
    value
  })
  ctx$statement <- spec$block$code[[length(spec$block$code)]]
  watch_statement(ctx$statement, ctx$scope, ctx)
  ctx$statement <- NULL
  if (length(value) == 0L || anyNA(value)) stop_model(ctx, "the last line must give a value, which is the integrand.")
  labels <- if (rlang::is_dictionaryish(value)) names(value) else element_labels("value", value)
  value <- as.vector(value)
  controls <- if (spec$method == "control") control_nodes(ctx, value, spec)
  outputs <- switch(spec$method,
    antithetic = with_mirror(ctx, value), conditional = integrated(ctx, value, spec$integrate),
    importance = if (is.null(proposed)) value else weighted(ctx, value, proposed), c(value, controls$nodes)
  )
  list(
    stage = as_stage(ctx, outputs), labels = labels, means = controls$means, proposed = proposed,
    edges = if (!is.null(ctx$edges)) as_stage(ctx, ctx$edges),
    random = graph_depends(ctx$graph, value, integer(), TRUE)
  )
}

innovation_nodes <- function(ctx, outputs) {
  nodes <- needed_nodes(ctx$graph, outputs)
  chosen <- nodes$op %in% c("normal", "uniform")
  list(id = nodes$id[chosen], tag = nodes$tag[chosen], normal = nodes$op[chosen] == "normal")
}

with_mirror <- function(ctx, value) {
  sites <- innovation_nodes(ctx, value)
  if (length(sites$id) == 0L) {
    return(value)
  }
  mirrored <- substituted(ctx, value, sites$id, emit(ctx, "subtract", constant(ctx, 1 - sites$normal), sites$id))
  derive(ctx, quote((x + y) / 2), x = value, y = mirrored)
}

# Gives the `scope` of the proposal's draws, and keeps the log ratio of the densities in `ctx`.
run_proposal <- function(ctx, proposal) {
  scope <- new.env(parent = emptyenv())
  densities <- kinds <- lower <- upper <- list()
  run_static(ctx, block = proposal, scope = scope, function(expr, targets, inner, ctx) {
    if (!identical(inner, scope)) stop_model(ctx, "a proposal's draws must not be inside `if` or a function.")
    drawn <- draw_statement(expr, targets, inner, ctx)
    terms <- element_densities(ctx, drawn$distribution, as.vector(drawn$value))
    labels <- target_labels(targets, length(terms))
    densities[labels] <<- terms
    kinds[labels] <<- drawn$distribution$support == "real"
    ends <- known_ends(ctx, expr[[3L]], drawn$distribution)
    lower[labels] <<- ends[[1L]]
    upper[labels] <<- ends[[2L]]
    drawn$value
  })
  names <- unique(variable_name(names(densities)))
  list2env(list(
    scope = mget(names, scope), densities = unlist(densities), own = integer(),
    real = unlist(kinds), lower = unlist(lower), upper = unlist(upper)
  ))
}

proposed_statement <- function(expr, targets, scope, ctx, proposed) {
  if (!identical(scope, ctx$scope)) stop_model(ctx, "a proposed variable must not be drawn inside `if` or a function.")
  value <- unlist(lapply(targets, function(target) {
    proposed$scope[[target$name]][target$subscript$fixed %||% TRUE]
  }), use.names = FALSE)
  distribution <- read_distribution(expr[[3L]], targets_size(targets), scope, ctx)
  labels <- target_labels(targets, distribution$size)
  waiting <- setdiff(names(proposed$densities), names(proposed$own))
  if (length(value) != distribution$size || !all(labels %in% waiting)) {
    stop_model(ctx, "`proposal` must draw just the elements that this line does, and each is drawn once.")
  }
  if (any(proposed$real[labels] != (distribution$support == "real"))) {
    stop_model(ctx, "`proposal` must draw whole numbers just where the block does.")
  }
  own <- element_densities(ctx, distribution, value)
  # An angle's density repeats, so only one turn counts.
  if (isTRUE(distribution$angle)) {
    own <- emit(ctx, "add", own, log_within(ctx, value, support_of(ctx, expr[[3L]], distribution)))
  }
  proposed$own[labels] <- own
  write_targets(targets, value, scope, ctx)
  value
}

weighted <- function(ctx, value, proposed) {
  for (label in setdiff(names(proposed$densities), names(proposed$own))) {
    stop_reckon("model", sprintf("`proposal` draws `%s`, which the block does not.", label))
  }
  # Outside the block's range the later terms may be NaN, and count for nothing.
  own <- Reduce(function(x, y) derive(ctx, quote(pick(x == -Inf, x, x + y)), x = x, y = y), unname(proposed$own))
  weight <- derive(ctx, quote(exp(own - sum(others))), own = own, others = unname(proposed$densities))
  emit(ctx, "chain", weight, value)
}

control_nodes <- function(ctx, value, spec) {
  if (is.null(spec$controls)) {
    sites <- lapply(innovation_nodes(ctx, value), utils::head, 10L)
    if (length(sites$id) == 0L || !is.null(spec$means)) {
      stop_reckon("argument", "`controls` is needed, such as `c(x, x^2)`.")
    }
    means <- c(ifelse(sites$normal, 0, 1 / 2), ifelse(sites$normal, 1, 1 / 3))
    return(list(nodes = c(sites$id, emit(ctx, "multiply", sites$id, sites$id)), means = means))
  }
  nodes <- as.vector(run_static(ctx, NULL, c(spec$controls, name = "controls")))
  if (!is.numeric(spec$means) || length(spec$means) != length(nodes) || !all(is.finite(spec$means))) {
    stop_argument("means", sprintf("%s, the exact means of `controls`", counted(length(nodes), "number")), spec$means)
  }
  check_count(length(nodes) + length(value), "the number of controls and integrands", 500L)
  list(nodes = nodes, means = as.double(spec$means))
}

integrated <- function(ctx, value, over) {
  over <- over %||% utils::head(names(ctx$drawn), 1L)
  for (name in setdiff(over, names(ctx$drawn))) {
    stop_reckon(
      "argument", sprintf("`integrate` names `%s`, which the block does not draw.", name),
      suggest_name(name, names(ctx$drawn))
    )
  }
  sites <- innovation_nodes(ctx, value)
  chosen <- which(sites$tag %in% unlist(ctx$drawn[over]))
  if (length(chosen) > 3L) {
    stop_reckon("limit", "`integrate` takes at most three elements. Name fewer, or use `method = \"quasi\"`.")
  }
  points <- c(64L, 40L, 20L)[length(chosen)]
  for (i in chosen) {
    z <- derive(
      ctx, quote((k + runiform(1)) * h), k = constant(ctx, seq_len(points) - 1 - points / 2),
      h = constant(ctx, 16.4 / points)
    )
    at <- if (sites$normal[i]) z else derive(ctx, quote(pmin(pnorm(z), 1 - 2^-53)), z = z)
    copies <- matrix(vapply(at, function(node) substituted(ctx, value, sites$id[i], node), value), length(value))
    weights <- derive(ctx, quote(h * exp(log_normal(z, 0, 1))), z = z, h = constant(ctx, 16.4 / points))
    ctx$edges <- derive(
      ctx, quote(sofar + abs(x * v) + abs(y * w)), sofar = ctx$edges %||% ctx$zero, x = copies[, 1L], v = weights[1L],
      y = copies[, points], w = weights[points]
    )
    value <- c(times(ctx, copies, as.matrix(weights)))
  }
  value
}

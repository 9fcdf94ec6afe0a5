# Checks for mass that a method cannot reach, and that its `mcse` would therefore not show.

reach_draws <- 4000L

# A distribution's least and greatest values as numbers; infinite where they depend on other draws.
known_ends <- function(ctx, code, distribution) {
  if (rlang::is_call(code, unmappable)) {
    return(list(-Inf, Inf))
  }
  Map(support_of(ctx, code, distribution), c(-Inf, Inf), f = function(ids, open) {
    ends <- graph_nodes(ctx$graph, ids)$value
    replace(ends, is.na(ends), open)
  })
}

# A proposal may leave out only where the integrand is zero.
check_proposal_reach <- function(spec) {
  proposed <- spec$integrand$proposed
  if (is.null(proposed) || !any(is.finite(c(proposed$lower, proposed$upper)))) {
    return(invisible())
  }
  ctx <- static_context(spec$block, spec$params)
  drawn <- integer()
  value <- run_static(ctx, function(expr, targets, scope, ctx) {
    value <- draw_statement(expr, targets, scope, ctx)$value
    if (identical(scope, ctx$scope)) drawn[target_labels(targets, length(value))] <<- as.vector(value)
    value
  })
  labels <- names(proposed$lower)
  size <- derive(ctx, quote(sum(abs(x))), x = as.vector(value))
  draws <- run_stage(as_stage(ctx, c(size, drawn[labels])), spec$params, reach_draws, spec$seed, "reach")
  across <- t(draws[, -1L, drop = FALSE])
  missed <- t(across < proposed$lower | across > proposed$upper) & draws[, 1L] > 0
  for (label in labels[colSums(missed, na.rm = TRUE) > 0]) {
    stop_reckon(
      "model", sprintf("`proposal` never draws some values of `%s` at which the integrand is not zero.", label),
      "Give it a distribution with a wider range."
    )
  }
}

warn_cut_tails <- function(estimate, spec) {
  if (is.null(spec$integrand$edges)) {
    return(invisible())
  }
  edges <- colMeans(run_stage(spec$integrand$edges, spec$params, 64L, spec$seed, "reach"))
  if (any(edges > pmax(estimate$mcse, 1e-9 * abs(estimate$mean), 1e-13), na.rm = TRUE)) {
    warn_reckon(
      "tails", "The integrand is large where the quadrature stops, so the mean is further off than `mcse` says.",
      "Use `method = \"importance\"`."
    )
  }
}

# Draws from the prior show what lies too near a bound for a double, or outside the proposal's range.
warn_neglected <- function(spec, sample) {
  target <- spec$target
  if (is.null(target$prior)) {
    return(invisible())
  }
  points <- run_stage(target$prior, target$params, reach_draws %/% 4L, spec$seed, "reach")
  logs <- run_stage(target$line, target$params, points)
  likelihoods <- replace(logs[, 2L], !is.finite(logs[, 2L]), -Inf)
  matters <- function(lost) {
    whole <- max(sample$evidence, log_mean_exp(likelihoods))
    isTRUE(log_mean_exp(replace(likelihoods, !lost %in% TRUE, -Inf)) - whole > log(0.005))
  }
  if (matters(logs[, 1L] == Inf | rowSums(abs(abs(points) + log(1e-300)) < 1e-6) > 0)) {
    warn_reckon(
      "bound", "Some of the distribution is too near a bound to be told from it, so the estimates are biased.",
      "Use a prior that piles up less at its bounds."
    )
  }
  if (!is.null(sample$misses) && matters(sample$misses(run_stage(target$reals, target$params, points)))) {
    warn_reckon("proposal", "`proposal` never draws some likely values, so the estimates are biased. Widen its range.")
  }
}

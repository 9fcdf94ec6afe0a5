# Metropolis and Gibbs sampling, with the chains side by side in the engine.

# Gives the `draws` by chain, variable and iteration, the `last` of them, and what the engine counted.
advance_chains <- function(spec, stage, start, iterations, ...) {
  bar <- new_progress("sample")
  on.exit(bar$close())
  request <- utils::modifyList(list(
    start = start, iterations = iterations, widths = numeric(ncol(start)), mean = numeric(), root = numeric(),
    stride = 1, leap_share = 0, adapts = FALSE, progress = bar$update
  ), list(...))
  result <- call_engine(
    spec, .Call(C_engine_chains, c(static_request(stage, spec$target$params, spec$seed, spec$generator$labels()), request))
  )
  if (!is.null(result$fault)) stop_reckon("nan", "`conditionals` gave NaN. Check each distribution's arguments.")
  dim(result$draws) <- c(dim(start), iterations)
  result$last <- matrix(result$draws[, , iterations], nrow(start))
  result
}

# A row for each draw, chain after chain.
stacked_draws <- function(draws) matrix(aperm(draws, c(3L, 1L, 2L)), ncol = dim(draws)[2L])

later_half <- function(draws) draws[, , -seq_len(dim(draws)[3L] %/% 2L), drop = FALSE]

# The spread within chains, which a straggler does not inflate.
within_cov <- function(draws) {
  crossprod(stacked_draws(draws - c(rowMeans(draws, dims = 2L)))) / (length(draws) / dim(draws)[2L])
}

# Legal points on the line: the likelier of some from the prior, or else near the given start.
starting_points <- function(spec, count) {
  target <- spec$target
  tries <- 20L * count
  points <- if (is.null(target$prior)) {
    reach <- 10^-((seq_len(tries) - 1L) %/% count / 2)
    (spec$generator$normal(tries, target$size) * reach + rep(target$start %||% 0, each = tries))
  } else {
    draw_prior(spec, tries)
  }
  logs <- log_densities(target, points)
  legal <- which(rowSums(logs) > -Inf)
  if (length(legal) == 0L) stop_no_mass(spec)
  if (!is.null(target$prior)) legal <- legal[order(-logs[legal, 2L])]
  points[rep_len(legal, count), , drop = FALSE]
}

stop_no_mass <- function(spec) {
  gappy <- vapply(spec$target$params, anyNA, NA)
  stop_reckon("data", sprintf(
    "The density is zero, or not a number, at every point tried %s.",
    if (is.null(spec$target$prior)) "near the start" else "from the prior"
  ), "Check that the data are possible, and that each distribution's arguments are in range.", if (any(gappy)) {
    sprintf("There is NA in %s, which can be skipped only left of `~`.", listing(ticked(names(which(gappy)))))
  })
}

# Slice steps find the bulk and each variable's scale, however far off the start is.
settle_chains <- function(spec, stage, start, sweeps, free = TRUE, conditionals = NULL, widest = Inf) {
  widths <- pmax(apply(start, 2L, stats::mad), 1e-3) * free
  for (round in 1:4) {
    run <- advance_chains(spec, stage, start, sweeps, widths = widths, conditionals = conditionals)
    start <- run$last
    widths <- pmax(3 * sqrt(diag(within_cov(later_half(run$draws)))), widths / 100) * free
    widths <- pmin(widths, widest)
  }
  c(run, list(widths = widths))
}

run_metropolis <- function(spec, n, chains = spec$chains) {
  target <- spec$target
  run <- settle_chains(spec, target$line, starting_points(spec, chains), 4L)
  run$stride <- 2.38 / sqrt(target$size)
  step <- function(run, iterations, leap_share, adapts) {
    recent <- later_half(run$draws)
    shape <- mixture_part(1, apply(run$last, 2L, stats::median), within_cov(recent))
    if (dim(recent)[3L] < 5L * target$size) shape$root <- diag(sqrt(colSums(shape$root^2)), target$size)
    if (dim(recent)[3L] >= 100L) shape <- fitted_part(stacked_draws(recent), rep(1, length(recent) / target$size))
    advance_chains(
      spec, target$line, run$last, iterations, mean = shape$mean, root = t(shape$root), stride = run$stride,
      leap_share = leap_share, adapts = adapts
    )
  }
  for (share in c(1, 1, 2, 4, 8) / 16) run <- step(run, max(ceiling(share * spec$warmup), 4L), 0.25, TRUE)
  # Leaps that are often taken give nearly independent draws.
  run <- step(run, ceiling(n / chains), min(0.1 + 3 * run$moved[2L] / max(run$tried[2L], 1), 0.85), FALSE)
  points <- stacked_draws(run$draws)
  list(
    points = points, values = run_stage(target$values, target$params, points), chains = chains,
    acceptance = sum(run$moved) / sum(run$tried)
  )
}

# The stage that draws the user's conditionals in turn, and the columns that it leaves `free`.
conditional_stage <- function(spec) {
  ctx <- spec$target$context
  if (is.null(spec$conditionals)) {
    return(list(free = TRUE))
  }
  if (is.null(ctx)) stop_reckon("argument", "`conditionals` needs a block, not an R function.")
  unknowns <- ctx$unknowns
  # What the block computed from the old values would be stale.
  scope <- list2env(mget(unique(variable_name(unknowns$label)), ctx$scope), parent = emptyenv())
  outputs <- ctx$reals
  ctx$is_observed <- NULL
  run_static(ctx, block = spec$conditionals, scope = scope, function(expr, targets, inner, ctx) {
    value <- as.vector(draw_statement(expr, targets, inner, ctx)$value)
    columns <- match(target_labels(targets, length(value)), unknowns$label)
    if (anyNA(columns) || !identical(inner, scope)) {
      stop_model(ctx, "each line must draw unknowns of the block, outside any `if` or function.")
    }
    outputs[columns] <<- if (any(unknowns$whole[columns])) derive(ctx, quote(x + runiform(x)), x = value) else value
    value
  })
  list(stage = as_stage(ctx, outputs), free = outputs == ctx$reals)
}

run_gibbs <- function(spec, n) {
  target <- spec$target
  given <- conditional_stage(spec)
  start <- settle_chains(spec, target$line, starting_points(spec, spec$chains), 2L)$last
  start <- run_stage(target$reals, target$params, start)
  widest <- ifelse(target$unknowns$angle %||% FALSE, 2 * pi, Inf)
  run <- settle_chains(spec, target$plain, start, max(spec$warmup %/% 16L, 4L), given$free, given$stage, widest)
  run <- advance_chains(
    spec, target$plain, run$last, ceiling(n / spec$chains), widths = run$widths, conditionals = given$stage
  )
  list(values = run_stage(target$plain_values, target$params, stacked_draws(run$draws)), chains = spec$chains)
}

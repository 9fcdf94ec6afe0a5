# Handschin's (1968) importance sampler. The proposal is the normal distribution that a second-order expansion of the
# log posterior gives, about the centre of the prior (4.3.4). The draws come in antithetic pairs, which leaves no error
# in the mean or the evidence of a linear Gaussian block (4.3.3).

sample_second_order <- function(spec) {
  target <- spec$target
  problem <- why_no_expansion(target)
  if (!is.null(problem)) refuse_expansion(problem)
  stages <- target$unconstrained
  proposal <- second_order_proposal(target)

  pairs <- spec$n %/% 2L
  families <- rep(seq_len(pairs), each = 2L)
  noise <- new_generator(spec$seed, "sample")$normal(pairs, target$size)
  noise <- noise[families, , drop = FALSE] * c(1, -1)
  points <- t(proposal$mean + backsolve(proposal$root, t(noise)))
  log_proposals <- rowSums(stats::dnorm(noise, log = TRUE)) + sum(log(diag(proposal$root)))
  log_weights <- rowSums(run_stage(stages$density, target$params, points)) - log_proposals
  log_weights[!is.finite(log_weights)] <- -Inf
  if (all(log_weights == -Inf)) stop_no_mass(target)

  pair_shares <- rowsum(normalised(log_weights), families)
  list(
    points = points,
    values = run_stage(stages$values, target$params, points),
    log_weights = log_weights,
    families = families,
    evidence = log_mean_exp(log_weights),
    variance = pairs * stats::var(c(pair_shares))
  )
}

why_no_expansion <- function(target) {
  if (!has_prior(target)) {
    "it needs a block with a proper prior"
  } else if (any(target$unknowns$whole)) {
    "the density has no derivatives in an unknown whole number"
  } else if (target$size > limits$expanded) {
    sprintf("it takes at most %d unknowns", limits$expanded)
  }
}

refuse_expansion <- function(problem) {
  refuse_method("second_order", problem, "`method = \"annealed\"`")
}

# The `mean` of equation 4.58, and the upper triangular `root` of the precision of equation 4.59.
second_order_proposal <- function(target) {
  size <- target$size
  ctx <- new_algebra("the expansion")
  unknowns <- source_nodes(ctx, "state", size)
  log_posterior <- total_of(ctx, import_stage(ctx, target$unconstrained$density))
  gradient <- c(jacobian(ctx, log_posterior, unknowns))
  hessian <- jacobian(ctx, gradient, unknowns)

  centre <- prior_centre(target)
  values <- run_stage(as_stage(ctx, c(log_posterior, gradient, hessian)), target$params, centre)
  if (!all(is.finite(values))) {
    refuse_expansion("the log density has no finite derivatives at the centre of the prior")
  }
  slope <- values[1L + seq_len(size)]
  precision <- -matrix(utils::tail(c(values), size^2), size)
  root <- tryCatch(chol(precision), error = function(error) {
    refuse_expansion("the log density is not concave at the centre of the prior")
  })
  list(mean = c(centre) + c(chol2inv(root) %*% slope), root = root)
}

# The prior's draw with all its noise at the median, and any sampler at its mean. For a normal prior it is the mean.
prior_centre <- function(target) {
  ctx <- new_algebra("the prior")
  draws <- import_stage(ctx, target$unconstrained$prior)
  smooth <- smoothed(ctx, draws, free_sites(ctx, draws), all_samplers = TRUE)
  centre <- substituted(ctx, smooth$outputs, smooth$z, ctx$zero)
  run_stage(as_stage(ctx, centre), target$params, 1L)
}

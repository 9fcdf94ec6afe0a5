# Values of the parameters that carry the uncertainty of a fit by maximum likelihood.

# The chance with which a sound draw is taken for one that the data rule out.
ruled_out_chance <- 1e-3

# Draws from the estimates' normal approximation on the unconstrained scale, in the fields that `new_pool()` reads of a
# posterior. An estimate with no standard error stays as it is. NULL if none has one.
approximate_posterior <- function(fit, draws, seed) {
  varied <- which(is.finite(diag(fit$covariance)))
  root <- covariance_factor(fit$covariance[varied, varied, drop = FALSE])
  if (length(varied) == 0L || is.null(root)) {
    return(NULL)
  }
  draws <- max(draws, fewest_pooled_values)
  points <- matrix(fit$point, draws, length(fit$point), byrow = TRUE)
  deviations <- tcrossprod(new_generator(seed, "estimates")$normal(draws, length(varied)), root)
  points[, varied] <- points[, varied] + deviations
  parameters <- parameters_at(fit$space, fit$problem$params, points)
  is_kept <- are_plausible(fit$problem, parameters, length(varied))
  if (!any(is_kept)) {
    return(NULL)
  }
  list(
    problem = fit$problem,
    positions = fit$space$positions,
    values = parameters[is_kept, fit$space$positions, drop = FALSE],
    independent_draws = sum(is_kept)
  )
}

# The approximation's tails can reach values that are illegal or absurd, as on the far side of a variance that is near
# 0. The median is the reference, as a noisy likelihood is too low on average.
are_plausible <- function(problem, parameters, dimension) {
  request <- likelihood_request(problem)
  logliks <- apply(parameters, 1L, function(own) run_likelihood(problem, request, own))
  logliks[is.na(logliks)] <- -Inf
  greatest_fall <- stats::qchisq(1 - ruled_out_chance, dimension) / 2
  is.finite(logliks) & logliks >= stats::median(logliks) - greatest_fall
}

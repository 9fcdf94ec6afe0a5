# Importance sampling that tunes itself. The proposal is a mixture on the block's innovations, fitted in
# turn to the standard normal times the size of the integrand (Rubinstein's cross-entropy method).

tuning_rounds <- 8L

tuned_estimate <- function(spec, n, round) {
  sites <- innovation_nodes(spec$integrand$stage, spec$integrand$stage$outputs)
  if (length(sites$id) == 0L) {
    return(estimate_once(replace(spec, "method", "crude"), n, round))
  }
  generator <- new_generator(spec$seed, c("tune", round))
  prior <- list(mixture_part(1, numeric(length(sites$id)), diag(length(sites$id)), Inf))
  sample <- function(mixture, count) {
    z <- draw_mixture(mixture, count, generator)
    list(
      z = z, logs = mixture_density(prior, z) - mixture_density(mixture, z),
      values = integrand_at(spec, sites, z, generator)
    )
  }
  pilot <- min(n %/% (5L * tuning_rounds), 20000L)
  mixture <- tune_proposal(sample, prior, pilot, generator)
  counts <- diff(
    round(seq(0, n - pilot * tuning_rounds, length.out = 1L + max(32L, ceiling(n * length(sites$id) / 4e6))))
  )
  moments <- vapply(counts, FUN.VALUE = numeric(2L * length(spec$integrand$labels)), function(count) {
    drawn <- sample(mixture, count)
    terms <- checked_terms(drawn)
    c(colMeans(terms), colSums((terms - rep(colMeans(terms), each = count))^2))
  })
  first <- seq_along(spec$integrand$labels)
  c(
    pooled_estimate(list(means = moments[first, , drop = FALSE], squares = moments[-first, , drop = FALSE]), counts),
    list(n = n)
  )
}

integrand_at <- function(spec, sites, z, generator) {
  innovations <- matrix(0, nrow(z), max(sites$tag) + 1L)
  z[, !sites$normal] <- pmin(pmax(stats::pnorm(z[, !sites$normal]), 1e-300), 1 - 2^-53)
  innovations[, sites$tag + 1L] <- z
  call_engine(spec, run_stage(spec$integrand$stage, spec$params, nrow(z), spec$seed, generator$labels(), innovations))
}

# The proposal reaches where the block never would, and what goes wrong there counts for nothing.
checked_terms <- function(drawn) {
  terms <- drawn$values * exp(drawn$logs)
  terms[!is.finite(drawn$values) & drawn$logs < -30] <- 0
  if (anyNA(terms)) stop_integrand_fault(list(), NULL)
  terms
}

tune_proposal <- function(sample, prior, pilot, generator) {
  size <- length(prior[[1L]]$mean)
  mixture <- prior
  found <- FALSE
  for (round in seq_len(tuning_rounds)) {
    drawn <- sample(mixture, pilot)
    logs <- log_importance(drawn)
    hits <- sum(logs > -Inf)
    if (!found) wide <- list(replace(prior[[1L]], "root", list(diag(size) * 1.8^round)))
    if (hits < (if (found) 4 else max(pilot / 100, 4))) {
      if (!found) mixture <- wide
      next
    }
    found <- TRUE
    logs <- logs * flattening_power(logs, min(hits / 3, 20 + 10 * size))
    fitted <- defended(fit_mixture(drawn$z, logs, generator), prior, effective_size(logs) > 25 * size)
    # The wide part goes on finding places that the fit has missed.
    searching <- if (round < tuning_rounds) 0.4 else 0.1
    mixture <- c(with_shares(fitted, 1 - searching), with_shares(wide, searching))
  }
  if (found) mixture else prior
}

# Each element counts in proportion to its own mean, so that a rare one is not neglected.
log_importance <- function(drawn) {
  logs <- log(abs(drawn$values)) + drawn$logs
  logs[!is.finite(logs)] <- -Inf
  row_log_sums(logs - rep(pmax(apply(logs, 2L, log_mean_exp), -1e300), each = nrow(logs)))
}

# Parts as wide as the prior keep the weights' variance finite. They count for more if the shape is in doubt.
defended <- function(fitted, prior, trusted) {
  shifted <- lapply(fitted, function(part) replace(prior[[1L]], c("share", "mean"), part[c("share", "mean")]))
  share <- if (trusted) 0.8 else 0.3
  c(with_shares(fitted, share), with_shares(shifted, 0.95 - share), with_shares(prior, 0.05))
}

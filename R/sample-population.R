# The samplers that weigh a population. Each gives `values`, any `log_weights` and `families`, and the `evidence`
# with its variance.
#
# They work on whole matrices of draws, so only their few rounds loop in R. They start from a reference: the
# prior, or where there is none a wide mixture fitted to a short chain.

draw_prior <- function(spec, count) {
  run_stage(spec$target$prior, spec$target$params, count, spec$seed, spec$generator$labels())
}

# `draw(count)` gives points, and `logs(points)` their log density and the target's log ratio to it.
reference_of <- function(spec) {
  target <- spec$target
  if (!is.null(target$prior)) {
    return(list(draw = function(count) draw_prior(spec, count), logs = function(points) log_densities(target, points)))
  }
  pilot <- run_metropolis(spec, 2000L, 16L)$points
  whole <- fitted_part(pilot, rep(1, nrow(pilot)))
  wide <- replace(whole, c("share", "root", "df"), list(0.4, 3 * whole$root, 2))
  as_reference(spec, c(with_shares(fit_mixture(pilot, numeric(nrow(pilot)), spec$generator), 0.6), list(wide)))
}

as_reference <- function(spec, mixture) {
  list(draw = function(count) draw_mixture(mixture, count, spec$generator), logs = function(points) {
    own <- mixture_density(mixture, points)
    cbind(own, rowSums(log_densities(spec$target, points)) - own, deparse.level = 0L)
  })
}

weighted_sample <- function(spec, values, logs) {
  if (all(logs == -Inf)) stop_no_mass(spec)
  list(
    values = values, log_weights = logs, evidence = log_mean_exp(logs),
    variance = sum(normalised(logs)^2) - 1 / length(logs)
  )
}

values_at <- function(spec, points) run_stage(spec$target$values, spec$target$params, points)

run_importance <- function(spec, n) {
  if (!is.null(spec$proposal)) {
    return(from_proposal(spec, n))
  }
  reference <- reference_of(spec)
  points <- reference$draw(n)
  weighted_sample(spec, values_at(spec, points), reference$logs(points)[, 2L])
}

from_proposal <- function(spec, n) {
  target <- spec$target
  proposal <- block_target(spec$proposal, target$params, plain_mode = "plain")
  order <- match(target$unknowns$label, proposal$unknowns$label)
  alike <- !anyNA(order) && proposal$size == target$size && all(proposal$unknowns$whole[order] == target$unknowns$whole)
  if (is.null(proposal$prior) || !alike) {
    stop_reckon("model", sprintf(
      "`proposal` must draw just %s, each real or whole as in the target.", listing(ticked(target$unknowns$label))
    ))
  }
  reals <- run_stage(proposal$reals, target$params, draw_prior(replace(spec, "target", list(proposal)), n))
  own <- log_densities(proposal, reals, proposal$plain)[, 1L]
  reals <- reals[, order, drop = FALSE]
  logs <- rowSums(log_densities(target, reals, target$plain)) - own
  c(
    weighted_sample(spec, run_stage(target$plain_values, target$params, reals), replace(logs, own == -Inf, -Inf)),
    list(misses = function(at) log_densities(proposal, at[, order(order), drop = FALSE], proposal$plain)[, 1L] == -Inf)
  )
}

# The greatest log ratio, by climbing from the best few of some points.
find_log_bound <- function(reference, points, ratios) {
  heights <- vapply(utils::head(order(-ratios), 3L), FUN.VALUE = 0, function(i) {
    depth <- function(point) min(-reference$logs(t(point))[2L], 1e300)
    scales <- pmax(apply(points, 2L, stats::mad), 1e-8)
    found <- try(
      stats::optim(points[i, ], depth, method = "BFGS", control = list(parscale = scales / 10)), silent = TRUE
    )
    if (is.list(found)) -found$value else -Inf
  })
  max(heights, ratios) + 0.01
}

run_rejection <- function(spec, n) {
  reference <- reference_of(spec)
  bound <- spec$log_bound
  kept <- list()
  sums <- c(tried = 0, mean = 0, squares = 0)
  while ((have <- sum(vapply(kept, nrow, 0L))) < n) {
    points <- reference$draw(
      if (have == 0L) max(n, 10000L) else min(ceiling(1.1 * (n - have) * sums[[1L]] / have) + 100, 2e5)
    )
    ratios <- reference$logs(points)[, 2L]
    if (all(ratios == -Inf) && sums[[1L]] == 0) stop_no_mass(spec)
    if (max(ratios) > (bound %||% -Inf)) {
      if (!is.null(spec$log_bound)) {
        stop_reckon("bound", sprintf(
          "The log-likelihood reached %s, which exceeds `log_bound` of %s. Raise it, or leave it out.",
          show_numbers(max(ratios)), show_numbers(bound)
        ))
      }
      # Draws that were accepted under too low a bound are not from the target.
      bound <- find_log_bound(reference, points, ratios)
      kept <- list()
      sums[] <- 0
    }
    chances <- exp(ratios - bound)
    sums <- sums + c(length(chances), sum(chances), sum(chances^2))
    check_acceptance(sums[[2L]] / sums[[1L]], n)
    kept <- c(kept, list(points[spec$generator$uniform(length(chances)) < chances, , drop = FALSE]))
  }
  list(
    values = values_at(spec, do.call(rbind, kept)[seq_len(n), , drop = FALSE]), acceptance = sums[[2L]] / sums[[1L]],
    evidence = bound + log(sums[[2L]] / sums[[1L]]), variance = max(sums[[3L]] / sums[[2L]]^2 - 1 / sums[[1L]], 0)
  )
}

check_acceptance <- function(rate, n) {
  if (n / rate > limits$particles / 5) {
    stop_reckon("limit", sprintf(
      "Rejection would accept only a share of %s of its draws. Use `method = \"annealed\"`.", format(signif(rate, 2L))
    ))
  }
}

most_temperatures <- 200L

# Sequential Monte Carlo through powers of the likelihood, each of which keeps 70% of the effective draws.
run_annealed <- function(spec, n) {
  reference <- reference_of(spec)
  state <- list(points = reference$draw(n))
  state$logs <- reference$logs(state$points)
  if (all(state$logs[, 2L] == -Inf)) stop_no_mass(spec)
  families <- seq_len(n)
  evidence <- variance <- power <- 0
  for (stage in seq_len(most_temperatures)) {
    ratios <- state$logs[, 2L]
    rise <- if (stage < most_temperatures) flattening_power(ratios, 0.7 * sum(ratios > -Inf), 1 - power) else 1 - power
    last <- rise == 1 - power
    power <- if (last) 1 else power + rise
    evidence <- evidence + log_mean_exp(rise * ratios)
    variance <- variance + family_concentration(rise * ratios, families)
    mixture <- fit_mixture(state$points, rise * ratios, spec$generator)
    parents <- spec$generator$resample(rise * ratios, n)
    families <- families[parents]
    state <- move_population(
      lapply(state, function(x) x[parents, , drop = FALSE]), reference, mixture, power, spec$generator
    )
    if (last) break
  }
  list(
    values = values_at(spec, state$points), families = families, evidence = evidence, variance = max(variance, 0),
    stages = stage, distinct = sum(!duplicated(state$points[, 1L]))
  )
}

# Leaps to draws from the mixture carry a point between modes; short steps serve where it fits badly.
propose_points <- function(points, mixture, leaps, generator) {
  count <- nrow(points)
  if (leaps) {
    proposed <- draw_mixture(mixture, count, generator)
    return(list(points = proposed, odds = mixture_density(mixture, points) - mixture_density(mixture, proposed)))
  }
  steps <- draw_mixture(lapply(mixture, function(part) replace(part, "mean", list(0 * part$mean))), count, generator)
  list(points = points + steps * exp(1 - 4 * generator$uniform(count)) / sqrt(ncol(points)), odds = 0)
}

move_population <- function(state, reference, mixture, power, generator) {
  count <- nrow(state$points)
  unmoved <- 1
  for (sweep in 1:30) {
    leaps <- sweep %% 3L != 0L
    proposal <- propose_points(state$points, mixture, leaps, generator)
    proposed <- proposal$points
    logs <- reference$logs(proposed)
    accepted <- which(log(generator$uniform(count)) < c((logs - state$logs) %*% c(1, power)) + proposal$odds)
    state$points[accepted, ] <- proposed[accepted, ]
    state$logs[accepted, ] <- logs[accepted, ]
    unmoved <- unmoved * (1 - length(accepted) / count * if (leaps) 1 else 0.2 / ncol(proposed))
    if (unmoved < 0.05 && sweep >= 3L) break
  }
  state
}

# Draws from a mixture, but a twentieth from the reference, which bounds the weights. Gives the `points`, and
# their `logs`: of the reference over the proposal, and of the target over the reference.
defended_draws <- function(spec, reference, mixture, count) {
  plain <- if (is.null(mixture)) count else sum(spec$generator$uniform(count) < 0.05)
  points <- rbind(
    if (plain > 0L) reference$draw(plain), if (plain < count) draw_mixture(mixture, count - plain, spec$generator)
  )
  logs <- reference$logs(points)
  own <- logs[, 1L]
  if (!is.null(mixture)) own <- row_log_sums(cbind(log(0.05) + own, log(0.95) + mixture_density(mixture, points)))
  list(points = points, logs = cbind(ifelse(logs[, 1L] > -Inf, logs[, 1L] - own, -Inf), logs[, 2L]))
}

# `refit(drawn, fit, stage)` gives the next `mixture`, and whether it is `done`. The last sample is fresh.
run_adaptive <- function(spec, n, refit) {
  reference <- reference_of(spec)
  fit <- list(power = 0)
  for (stage in seq_len(most_temperatures)) {
    drawn <- defended_draws(spec, reference, fit$mixture, max(min(n, 4000L), 1000L, 100L * spec$target$size))
    if (all(rowSums(drawn$logs) == -Inf)) stop_no_mass(spec)
    fit <- refit(drawn, fit, stage)
    if (fit$done) break
  }
  drawn <- defended_draws(spec, reference, fit$mixture, n)
  c(weighted_sample(spec, values_at(spec, drawn$points), rowSums(drawn$logs)), list(stages = stage))
}

# Evans (1991): each sampler is fitted to a target a little colder than the one before.
run_chained <- function(spec, n) {
  run_adaptive(spec, n, function(drawn, fit, stage) {
    ratios <- drawn$logs[, 2L]
    now <- ifelse(ratios > -Inf, drawn$logs[, 1L] + fit$power * ratios, -Inf)
    power <- min(fit$power + flattening_power(ratios, 0.3 * effective_size(now), 1.001 - fit$power, now), 1)
    list(
      mixture = fit_mixture(drawn$points, drawn$logs[, 1L] + power * ratios, spec$generator), power = power,
      done = fit$power == 1
    )
  })
}

# West (1993): each sampler is a kernel estimate from the one before, until the weights get no more even.
run_iterated <- function(spec, n) {
  run_adaptive(spec, n, function(drawn, fit, stage) {
    logs <- rowSums(drawn$logs)
    size <- effective_size(logs)
    enough <- min(30 + 10 * spec$target$size, sum(logs > -Inf) / 2)
    mixture <- kernel_mixture(
      drawn$points, logs * flattening_power(logs, enough), spec$generator, spec$kernels == "local"
    )
    list(mixture = mixture, size = size, done = stage >= 40L || (size > 2 * enough && size < 1.1 * (fit$size %||% 0)))
  })
}

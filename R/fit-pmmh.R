# Particle marginal Metropolis-Hastings. A chain is a unit of work with its `points` so far, its present `prior`,
# `loglik` and `flat` parameters, its number of particles `n`, and its proposal's `shape` and `stride`.

start_pmmh <- function(fit, threads, checkpoint) {
  fit$state <- lapply(seq_len(fit$settings$chains), function(index) {
    list(index = index, step = 0, n = fit$problem$settings$n, illegal = 0, accepted = 0)
  })
  run_pmmh(fit, threads, checkpoint)
}

run_pmmh <- function(fit, threads, checkpoint) {
  settings <- fit$settings
  chains <- lapply(fit$state, replace, "steps", as.double(settings$warmup + settings$iter))
  chains <- run_units(chains, pmmh_stepper, fit[c("problem", "priors", "settings")], threads, checkpoint)
  reached <- min(pluck(chains, "step", 0))
  if (reached == 0) stop_reckon("interrupted", "The fit was interrupted before it had any draws.")
  # An early interrupt leaves only the warm-up to show.
  kept <- if (reached >= settings$warmup + 4L) (settings$warmup + 1L):reached else seq_len(reached)
  sample <- list(
    points = do.call(rbind, lapply(chains, function(chain) chain$points[kept, , drop = FALSE])),
    chains = length(chains),
    acceptance = sum(pluck(chains, "accepted", 0)) / sum(pmax(pluck(chains, "step", 0) - settings$warmup, 0))
  )
  particles <- if (fit$problem$kind == "particle") max(pluck(chains, "n", 0L)) else NA_integer_
  new_bayes(
    fit, sample, chains,
    list(particles = particles, illegal = sum(pluck(chains, "illegal", 0)), warming = kept[1L] == 1L)
  )
}

pmmh_stepper <- function(fit, threads) {
  space <- prior_space(fit$priors, fit$problem)
  likelihood <- likelihood_of(fit$problem, threads)
  function(chain, deadline) {
    if (chain$step == 0) chain <- open_chain(chain, fit, space, likelihood)
    points <- rbind(chain$points, matrix(NA_real_, min(chain$steps - chain$step, 2000), space$size))
    chain$points <- NULL
    while (chain$step < nrow(points)) {
      chain <- step_chain(chain, fit$settings, space, likelihood)
      points[chain$step, ] <- chain$point
      if (chain$step <= fit$settings$warmup) chain <- adapt_chain(chain, points, fit, likelihood)
      if (elapsed_seconds() >= deadline) break
    }
    replace(chain, "points", list(points[seq_len(chain$step), , drop = FALSE]))
  }
}

# A chain starts at the likeliest of some draws from the prior.
open_chain <- function(chain, fit, space, likelihood) {
  generator <- new_generator(fit$settings$seed, c("open", chain$index))
  for (count in c(20L + 10L * space$size, 1000L)) {
    points <- draw_space(space, count, generator)
    values <- space$at(points)
    logliks <- vapply(seq_len(count), FUN.VALUE = 0, function(i) {
      if (!is.finite(values[i, 1L])) {
        return(-Inf)
      }
      sum(likelihood(space$flat(values[i, -1L]), generator$stream(), chain$n))
    })
    if (any(is.finite(logliks))) break
  }
  if (!any(is.finite(logliks))) {
    if (all(is.na(logliks))) check_start(fit$problem, space$flat(values[1L, -1L]), FALSE)
    stop_reckon("data", "The data are impossible for every value tried from `priors`. Check both, or raise `n`.")
  }
  best <- which.max(logliks)
  shape <- mixture_part(1, points[best, ], diag(pmin(apply(points, 2L, stats::mad), 100)^2 / 25, space$size))
  c(chain, list(
    point = points[best, ], prior = values[best, 1L], loglik = logliks[best], flat = space$flat(values[best, -1L]),
    shape = shape, stride = 2.38 / sqrt(space$size), leap_share = 0, leaps = c(0, 0)
  ))
}

student_depth <- function(white) (6 + length(white)) / 2 * log1p(sum(white^2) / 6)

step_chain <- function(chain, settings, space, likelihood) {
  chain$step <- chain$step + 1
  stream <- as_stream(settings$seed, "chain", chain$index, chain$step)
  uniforms <- engine_uniforms(stream, 0, space$size + 5L)
  white <- stats::qnorm(uniforms[-(1:5)])
  shape <- chain$shape
  chain$leapt <- uniforms[1L] < chain$leap_share
  odds <- 0
  if (chain$leapt) {
    # An independent draw of a Student t with 6 degrees of freedom.
    white <- white * sqrt(-3 / sum(log(uniforms[3:5])))
    odds <- student_depth(white) - student_depth(backsolve(shape$root, chain$point - shape$mean, transpose = TRUE))
  }
  offset <- c(white %*% shape$root)
  point <- if (chain$leapt) shape$mean + offset else chain$point + chain$stride * offset
  values <- space$at(t(point))
  flat <- space$flat(values[-1L])
  loglik <- if (is.finite(values[1L])) sum(likelihood(flat, stream, chain$n)) else -Inf
  chain$illegal <- chain$illegal + is.na(loglik)
  chain$moved <- isTRUE(log(uniforms[2L]) < values[1L] + loglik - chain$prior - chain$loglik + odds)
  if (chain$moved) chain[c("point", "prior", "loglik", "flat")] <- list(point, values[1L], loglik, flat)
  chain$accepted <- chain$accepted + (chain$moved && chain$step > settings$warmup)
  chain
}

adapt_chain <- function(chain, points, fit, likelihood) {
  step <- chain$step
  warmup <- fit$settings$warmup
  noisy <- fit$problem$kind == "particle"
  stream <- as_stream(fit$settings$seed, "adapt", chain$index, step)
  if (chain$leapt) {
    chain$leaps <- chain$leaps + c(chain$moved, 1)
  } else {
    chain$stride <- chain$stride * exp((chain$moved - if (noisy) 0.15 else 0.3) * max(2 / sqrt(step), 0.05))
  }
  if (step %% 25 == 0) chain <- reshape_chain(chain, points[(step %/% 2):step, , drop = FALSE], step > 0.6 * warmup)
  if (fit$settings$tunes && step %in% ceiling(warmup * c(0.1, 0.25, 0.5, 0.8))) {
    noise <- likelihood_noise(likelihood, chain$flat, stream, chain$n, if (step > 0.3 * warmup) 40L else 15L)
    chain$n <- as.integer(min(max(chain$n * min(max(noise, 0.2), 4), 32), 20000) %/% 16 * 16)
    chain$loglik <- Inf
  }
  # A lucky estimate would hold a young chain fast, so it is measured again now and then.
  if (noisy && (chain$loglik == Inf || (step < 0.5 * warmup && step %% 20 == 0))) {
    fresh <- sum(likelihood(chain$flat, stream, chain$n))
    chain$loglik <- if (is.finite(fresh)) fresh else -Inf
  }
  if (step == warmup) chain$leap_share <- min(4 * chain$leaps[1L] / max(chain$leaps[2L], 1), 0.7)
  chain
}

# A little of the last shape is kept, so that a stuck spell cannot leave none.
reshape_chain <- function(chain, recent, late) {
  moves <- sum(rowSums(diff(recent) != 0) > 0)
  if (moves > ncol(recent) + 1L) {
    kept <- ncol(recent) / (ncol(recent) + moves)
    usual <- 2.38 / sqrt(ncol(recent))
    before <- crossprod(chain$shape$root) * min(chain$stride / usual, 1)^2
    chain$shape <- mixture_part(1, colMeans(recent), (1 - kept) * stats::cov(recent) + kept * before)
    chain$stride <- min(max(chain$stride, usual / 4), 2 * usual)
  }
  replace(chain, "leap_share", 0.3 * late)
}

# Particle marginal Metropolis-Hastings; the sampler is src/infer/pmmh.h.
#
# A chain is a task for `run_tasks()`, with its `index` and its number of `particles`. Once it has begun it also has:
#   draws              a point for each step, with those of warm-up
#   log_prior, loglik  at the last of them
#   proposal           its `approximation` of the posterior, `step_size` and `independence_share`
#   independent        the independence proposals that were accepted in warm-up, and all that were made
#   accepted, illegal  the proposals that were accepted after warm-up, and all at which the model was illegal

new_chain <- function(index, particles) {
  list(index = index, step = 0, particles = particles)
}

run_pmmh <- function(fit, space, threads, checkpoint) {
  settings <- fit$settings
  warmup <- settings$warmup
  chains <- fit$state %||% lapply(seq_len(settings$chains), new_chain, first_particles(fit$problem))
  steps <- as.double(warmup + settings$iter)
  chains <- lapply(chains, replace, "steps", steps)
  shared <- fit[c("problem", "priors", "settings")]
  chains <- run_tasks(chains, prepare_pmmh, shared, threads, checkpoint)

  reached <- pluck(chains, "step", 0)
  kept <- kept_steps(min(reached), warmup)
  draws <- lapply(chains, function(chain) chain$draws[kept, , drop = FALSE])
  accepted <- pluck(chains, "accepted", 0)
  proposed <- pmax(reached - warmup, 0)
  sample <- list(
    points = do.call(rbind, draws),
    chains = length(chains),
    acceptance = sum(accepted) / sum(proposed)
  )
  counts <- list(
    particles = max(pluck(chains, "particles", 0L)),
    illegal = sum(pluck(chains, "illegal", 0)),
    warming = kept[1L] == 1L
  )
  new_bayes(fit, space, sample, chains, counts)
}

# The least that split R-hat can be taken from.
fewest_kept_steps <- 4L

# An early interrupt leaves only the warm-up to show.
kept_steps <- function(reached, warmup) {
  if (reached == 0) {
    stop_reckon("interrupted", "The fit was interrupted before it had any draws.")
  }
  first <- if (reached >= warmup + fewest_kept_steps) warmup + 1L else 1L
  first:reached
}

prepare_pmmh <- function(fit, threads) {
  space <- prior_space(fit$priors, fit$problem)
  request <- posterior_request(fit, space, threads)
  function(chains, seconds) {
    result <- call_posterior(fit, .Call(C_engine_pmmh, request, chains, seconds))
    check_posterior_failure(result$failure, fit, space)
    result$chains
  }
}

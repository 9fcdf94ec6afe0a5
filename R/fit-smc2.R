# Sequential Monte Carlo over the parameters; the sampler is src/infer/tempered.h.
#
# Its state is a population:
#   points, log_weights, families  the values, and the draw from the prior that each descends from
#   keys, last_key, particles      what fixes each value's filter
#   logliks                        each filter's increments, up to a horizon; they can be had again from the keys
#   time, power                    it has taken in so many whole times, and this power of the next
#   evidence, variance             the log evidence, and its variance up to the last resampling
#   stage, sweep                   the resamplings so far; and the next Metropolis sweep, or 0
#   proposal, unmoved, acceptance  of those sweeps
#   illegal                        the values at which the model was illegal

run_smc2 <- function(fit, space, threads, checkpoint) {
  if (is.null(space$draw)) {
    stop_reckon("method", "`\"smc2\"` needs priors that it can draw from. Use `method = \"pmmh\"`.")
  }
  fit$choice <- checkpoint$choice %||% fit$choice %||% list(method = "smc2")
  checkpoint$choice <- fit$choice
  request <- posterior_request(fit, space, threads)
  on_workers <- if (plan_workers() > 0L) posterior_on_workers(fit)
  advance <- function(population) {
    seconds <- round_seconds()
    result <- call_posterior(fit, .Call(C_engine_smc2, request, population, seconds, on_workers))
    check_posterior_failure(result$failure, fit, space)
    result$population
  }
  share <- function(population) {
    population$time / fit$problem$time_count
  }
  population <- checkpoint$saved %||% fit$state %||% new_population(fit, request)
  population <- run_rounds(population, advance, share, checkpoint)

  sample <- population_sample(population)
  population$logliks <- population$logliks[, 0L, drop = FALSE]
  new_bayes(fit, space, sample, population, population[c("particles", "illegal")])
}

new_population <- function(fit, request) {
  particles <- first_particles(fit$problem)
  call_posterior(fit, .Call(C_engine_smc2_start, request, fit$settings$iter, particles))
}

population_sample <- function(population) {
  sample <- population[c("points", "log_weights", "families", "evidence")]
  since_resampling <- .Call(C_engine_family_concentration, sample$log_weights, sample$families)
  sample$variance <- population$variance + since_resampling
  sample$distinct <- distinct_points(population$points, normalised(sample$log_weights))
  if (!is.na(population$acceptance)) {
    sample$acceptance <- population$acceptance
  }
  sample
}

# Moves among copies of one point differ only by rounding, past this many digits.
telling_digits <- 12L

# Their effective number, by the coordinate that has the fewest. Each is continuous, even that of a whole number.
distinct_points <- function(points, weights) {
  count_values <- function(coordinate) 1 / sum(rowsum(weights, signif(coordinate, telling_digits))^2)
  min(apply(points, 2L, count_values))
}

# The engine calls this function for the log prior and the log-likelihoods of some points.
posterior_on_workers <- function(fit) {
  shared <- fit[posterior_fields]
  function(points, streams, times, particles) {
    share_of <- function(rows) {
      list(
        points = points[rows, , drop = FALSE],
        streams = streams[, rows, drop = FALSE],
        times = times,
        particles = particles
      )
    }
    shares <- lapply(worker_shares(nrow(points)), share_of)
    do.call(rbind, map_tasks(shares, evaluate_share, shared, 1L))
  }
}

evaluate_share <- function(share, fit, threads) {
  space <- fit_space(fit)
  request <- posterior_request(fit, space, threads)
  call_posterior(fit, .Call(C_engine_posterior, request, share))
}

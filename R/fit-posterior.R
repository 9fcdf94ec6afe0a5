# The engine's view of a Bayesian fit. See src/infer/posterior.h.

# What a worker needs of a fit.
posterior_fields <- c("problem", "priors", "settings", "choice")

posterior_request <- function(fit, space, threads) {
  settings <- fit$settings
  request <- static_request(space$fixed, as_stream(settings$seed))
  request$prior <- list(
    size = space$size,
    parameters = space$parameters,
    positions = space$positions - 1L,
    draw = space$draw
  )
  sampled_request <- if (isTRUE(fit$choice$laplace)) smooth_request else free_request
  request$likelihood <- sampled_request(chosen_problem(fit), space$positions)
  if (isTRUE(fit$choice$corrected)) {
    request$exact <- likelihood_request(chosen_problem(fit))
  }
  request$nuts <- identical(fit$choice$method, "nuts")
  request$warmup <- settings$warmup
  request$tunes <- settings$tunes
  request$threads <- threads
  request
}

fit_space <- function(fit) {
  prior_space(fit$priors, fit$problem, isTRUE(fit$choice$standardised), fit$settings$per_series)
}

chosen_problem <- function(fit) {
  problem <- fit$problem
  problem$settings$method <- fit$choice$filter %||% problem$settings$method
  problem
}

# A model's own warnings are of proposals that are then rejected.
call_posterior <- function(fit, call) {
  suppressWarnings(call_engine(fit$problem, call))
}

# src/infer/failure.h lists the causes.
check_posterior_failure <- function(failure, fit, space) {
  if (is.null(failure)) {
    return(invisible())
  }
  cause <- failure$cause
  if (cause == "improper") {
    stop_improper()
  }
  if (cause == "extinct") {
    stop_reckon("data", "No value of the parameters can explain the data. Check `priors`, or raise `n`.")
  }
  if (cause == "illegal") {
    parameters <- prior_parameters(space, t(failure$values))
    check_start(fit$problem, parameters, FALSE)
  }
  stop_reckon("data", "The data are impossible for every value tried from `priors`. Check both, or raise `n`.")
}

# A sampler's state has 0 particles if its likelihood is exact.
first_particles <- function(problem) {
  if (problem$kind == "particle") problem$settings$n else 0L
}

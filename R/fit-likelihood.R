# A problem's log-likelihood as a function of its parameters.

# What the engine makes a likelihood from; see src/infer/likelihood.h.
likelihood_request <- function(problem, threads = 1L) {
  series <- Map(problem$schedules, names(problem$schedules), f = function(schedule, label) {
    list(schedule = schedule, label = label, panel_times = schedule$units - 1L)
  })
  request <- likelihood_pass(problem_spec(problem, threads))
  c(request, list(series = unname(series), times = problem$units, noisy = problem$kind == "particle"))
}

# Gives a function of the parameter vector, a stream and a number of particles. That gives each time's increment to
# the log-likelihood, up to `until`; or NA where the model is illegal.
likelihood_of <- function(problem, threads, until = problem$units) {
  request <- likelihood_request(problem, threads)
  function(parameters, stream, n = NULL) {
    request$n <- n %||% request$n
    evaluate <- function() .Call(C_engine_likelihood, request, matrix(parameters), list(stream), until)
    c(suppressWarnings(call_engine(problem, evaluate())))
  }
}

repeated_logliks <- function(likelihood, flat, stream, runs, n = NULL) {
  vapply(seq_len(runs), function(i) sum(likelihood(flat, substream(stream, i), n)), 0)
}

# The variance of the log-likelihood between runs, at most 100.
likelihood_noise <- function(likelihood, flat, stream, n, runs) {
  logliks <- repeated_logliks(likelihood, flat, stream, runs, n)
  if (all(is.finite(logliks))) min(stats::var(logliks), 100) else 100
}

# The log of the mean likelihood over some runs, with its `mcse` and the `noise` of one run.
measured_loglik <- function(problem, likelihood, flat, stream) {
  logliks <- repeated_logliks(likelihood, flat, stream, if (problem$kind == "gaussian") 2L else 20L)
  logliks[is.na(logliks)] <- -Inf
  mcse <- if (any(logliks > -Inf)) standard_error(normalised(logliks)) * length(logliks) else NA_real_
  list(loglik = log_mean_exp(logliks), mcse = mcse, noise = stats::sd(logliks))
}

# An ordinary filter explains what is wrong with an illegal start.
check_start <- function(problem, flat, needs_mass) {
  loglik <- sum(likelihood_of(problem, 1L)(c(flat), as_stream(0, "check")))
  if (is.na(loglik)) problem_filter(problem, with_parameter_vector(problem$params, flat))
  if (needs_mass && !is.finite(loglik)) {
    stop_reckon("data", "The data are impossible at the starting values. Start elsewhere with `params`.")
  }
}

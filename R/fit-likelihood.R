# A problem's log-likelihood, as the engine takes it.

# What the engine makes a likelihood from; see src/infer/likelihood.h.
likelihood_request <- function(problem, threads = 1L) {
  request <- likelihood_pass(problem_spec(problem, threads))
  series <- Map(series_request, problem$schedules, names(problem$schedules))
  request$series <- unname(series)
  request$times <- problem$time_count
  request$noisy <- problem$kind == "particle"
  request
}

series_request <- function(schedule, label) {
  list(schedule = schedule, label = label, panel_times = schedule$panel_times - 1L)
}

# The same for a likelihood that is a function of the parameters at some `positions`.
free_request <- function(problem, positions, threads = 1L) {
  request <- likelihood_request(problem, threads)
  request$free <- positions - 1L
  request
}

# The likelihood of a model whose states have no noise is exactly that of one particle.
path_request <- function(problem, positions, threads = 1L) {
  request <- free_request(with_plain_filter(problem, n = 1L), positions, threads)
  request$noisy <- FALSE
  request
}

# A column for each stream: the log-likelihood at a parameter vector, which is NaN where the model is illegal, and then
# any gradient. A model's own warnings are of values that a search then leaves.
run_likelihood <- function(problem, request, parameters, streams = list(as_stream(0)), gradient = FALSE) {
  suppressWarnings(call_engine(problem, .Call(C_engine_score, request, c(parameters), streams, gradient)))
}

trial_loglik <- function(problem, parameters, label = "check") {
  c(run_likelihood(problem, likelihood_request(problem), parameters, list(as_stream(0, label))))
}

# An ordinary filter explains what is wrong with an illegal start.
check_start <- function(problem, parameters, needs_mass) {
  loglik <- trial_loglik(problem, parameters)
  if (is.na(loglik)) {
    problem_filter(problem, with_parameter_vector(problem$params, parameters))
  }
  if (needs_mass && !is.finite(loglik)) {
    stop_reckon("data", "The data are impossible at the starting values. Start elsewhere with `params`.")
  }
}

# Whether the states follow from the parameters alone.
is_deterministic <- function(problem) {
  compiled <- compile_model(problem$model, problem$params)
  if (is.null(compiled$contexts)) {
    return(FALSE)
  }
  draws <- function(stage) any(is_random(stage$graph, stage$outputs))
  !any(vapply(compiled$stages[c("init", "step", "score")], draws, NA))
}

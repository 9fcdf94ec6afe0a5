# A problem's log-likelihood as a function of its parameters.

# A schedule's visits up to a unit.
schedule_until <- function(schedule, unit) {
  visits <- sum(schedule$units <= unit)
  if (visits == length(schedule$units)) {
    return(schedule)
  }
  schedule <- first_visits(schedule, visits)
  replace(schedule, c("units", "data"), list(
    schedule$units[seq_len(visits)], schedule$data[, seq_along(schedule$skipped), drop = FALSE]
  ))
}

# Gives a function of the flat parameters, a stream and a number of particles. That gives each unit's increment to the
# log-likelihood, up to `until`; or NA where the model is illegal.
likelihood_of <- function(problem, threads, until = problem$units) {
  spec <- problem_spec(problem, threads)
  pass <- spec$twisted %||% spec$pass
  request <- c(
    spec_request(spec), list(parts = pass$parts, method = spec$method, keep_forecasts = FALSE, keep_beliefs = FALSE)
  )
  request[c("threshold", "without_errors")] <- list(pass$threshold %||% spec$threshold, TRUE)
  schedules <- Filter(function(schedule) length(schedule$units) > 0L, lapply(problem$schedules, schedule_until, until))
  function(flat, stream, n = NULL) {
    request$n <- n %||% spec$n
    request$system$parameters <- flat
    if (!is.null(spec$model$callbacks)) assign("params", with_parameter_vector(problem$params, flat), spec$compiled$current)
    increments <- numeric(until)
    for (label in names(schedules)) {
      schedule <- schedules[[label]]
      own <- c(request, list(schedule = schedule, data = schedule$data, stream = substream(stream, label)))
      visits <- visit_logliks(problem$kind, own, spec)
      if (is.null(visits)) {
        return(NA_real_)
      }
      increments[schedule$units] <- increments[schedule$units] + visits
    }
    increments
  }
}

visit_logliks <- function(kind, request, spec) {
  if (kind == "gaussian") {
    rows <- .Call(C_engine_gaussian, request)$logliks
    ends <- request$schedule$rows_per_time
    return(if (length(rows) > length(ends)) c(rowsum(rows, rep(seq_along(ends), ends))) else rows)
  }
  result <- if (is.null(spec$model$callbacks)) {
    .Call(C_engine_particles, request)
  } else {
    suppressWarnings(call_engine(spec, .Call(C_engine_particles, request)))
  }
  result$outcomes[c(FALSE, TRUE, FALSE)]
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

# A Gaussian filter's `mcse` cannot show the error of its approximation, so a small particle filter checks its first
# times.

audit <- list(particles = 4096L, visits = 200L, steps = 1000L, series = 3L)

warn_approximation <- function(spec, planned, results) {
  plain <- new_spec(spec$model, spec$params, "filter", list(n = audit$particles, threshold = 0.5), 1L)
  exact <- derived(plain$compiled, "linear", is_linear_gaussian(plain$compiled))
  if (exact || spec$keep == "loglik" || is.null(plain$compiled$stages$score)) {
    return(invisible())
  }
  fresh <- utils::head(which(vapply(planned$plans, starts_afresh, NA)), audit$series)
  planned$plans <- planned$plans[fresh]
  marks <- Map(planned$plans, results[fresh], f = function(plan, result) {
    tryCatch(contradicted_visits(plain, plan, result$summaries), reckon_error = function(error) FALSE)
  })
  where <- marked_visits(planned, marks, identity)
  if (!is.null(where)) {
    warn_reckon(
      "approximation", sprintf("The Gaussian approximation is poor at %s, by a check with particles.", where),
      "A mean there is off by more than its `sd`, or an `sd` is under half of what it should be.",
      "Use `particle_filter()`."
    )
  }
}

starts_afresh <- function(plan) is.null(plan$schedule$series$timestamps)

# Once the particles' own weights thin out, they are no judge.
contradicted_visits <- function(spec, plan, summaries) {
  schedule <- plan$schedule
  visits <- min(sum(cumsum(schedule$steps_per_time) <= audit$steps), audit$visits)
  if (visits == 0L) {
    return(FALSE)
  }
  plan$schedule <- first_visits(schedule, visits)
  request <- series_request(spec_request(spec), spec, plan, NULL)
  result <- suppressWarnings(call_engine(spec, .Call(C_engine_particles, request)))
  if (!is.null(result$fault)) {
    return(FALSE)
  }
  sampled <- as_fields(result$summaries, summary_fields)
  stated <- as_fields(c(summaries[, , seq_len(visits)]), summary_fields)
  gaps <- abs(mean_gaps(result$summaries, c(summaries[, , seq_len(visits)]), request$variables$angle))
  doubt <- 2 * sampled$mcse + 1e-9 * abs(sampled$mean)
  far <- gaps - doubt > stated$sd | sampled$sd - 2 * doubt > 2 * stated$sd
  trusted <- cumsum(matrix(result$outcomes, 3L)[1L, ] < collapse_limit(spec$n)) == 0
  trusted & colSums(matrix(far, ncol = visits), na.rm = TRUE) > 0
}

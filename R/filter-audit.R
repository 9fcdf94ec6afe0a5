# A Gaussian filter's `mcse` cannot show the error of its approximation, so a small particle filter checks its first
# times.

# Small enough to cost a few milliseconds.
audit <- list(particles = 4096L, times = 200L, steps = 1000L, series = 3L, least_ess = 13)

warn_approximation <- function(spec, planned, results) {
  is_fresh <- vapply(planned$plans, function(plan) is.null(plan$schedule$series$history), NA)
  if (spec$settings$keep == "loglik" || !any(is_fresh)) {
    return(invisible())
  }
  bootstrap <- new_spec(spec$model, spec$params, "filter", list(n = audit$particles, threshold = 0.5), 1L)
  compiled <- bootstrap$compiled
  is_exact <- derived(compiled, "linear", is_linear_gaussian(compiled))
  if (is_exact || is.null(compiled$stages$score)) {
    return(invisible())
  }
  checked <- utils::head(which(is_fresh), audit$series)
  planned$plans <- planned$plans[checked]
  marks <- Map(planned$plans, results[checked], f = function(plan, result) {
    one_series <- list(clock = planned$clock, plans = list(plan))
    tryCatch(contradicted_times(bootstrap, one_series, result$summaries), reckon_error = function(error) NULL)
  })
  where <- marked_times(planned, marks, identity)
  if (!is.null(where)) {
    warn_reckon(
      "approximation",
      sprintf("The Gaussian approximation is poor at %s, by a check with particles.", where),
      "A mean there is off by more than its `sd`, or an `sd` is under half of what it should be.",
      "Use `particle_filter()`."
    )
  }
}

# The times of one planned series at which particles disagree with its `summaries`.
contradicted_times <- function(spec, planned, summaries) {
  runs <- series_runs(spec, planned)
  schedule <- runs[[1L]]$schedule
  times <- min(sum(cumsum(schedule$steps_per_time) <= audit$steps), audit$times)
  if (times == 0L) {
    return(NULL)
  }
  runs[[1L]]$schedule <- first_times_of(schedule, times)
  result <- suppressWarnings(run_engine(spec, planned, runs))[[1L]]

  summaries <- summaries[, , seq_len(times)]
  stated <- as_fields(summaries, summary_fields)
  sampled <- as_fields(result$summaries, summary_fields)
  gaps <- abs(mean_gaps(result$summaries, summaries, spec$request$variables$angle))
  doubt <- 2 * sampled$mcse + 1e-9 * abs(sampled$mean)
  is_off <- gaps - doubt > stated$sd
  is_too_narrow <- sampled$sd - 2 * doubt > 2 * stated$sd
  disagreements <- colSums(matrix(is_off | is_too_narrow, ncol = times), na.rm = TRUE)
  # Once the particles' own weights thin out, they are no judge.
  is_trusted <- cumsum(result$ess < audit$least_ess) == 0
  which(is_trusted & disagreements > 0)
}

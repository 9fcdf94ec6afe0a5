# Smoothing with particles: the filter runs again and keeps its history, which the engine then reads from the end.

# The particles that stand in for a grid.
grid_stand_in_particles <- 10000

# A fit's settings for a rerun in which each particle has one parent and moves by the model's step.
plain_particle_fit <- function(fit, n = NULL, seed = NULL) {
  settings <- fit$settings
  method <- method_table[[fit$kind]][[settings$method]]$smoother
  if (method == "itself") method <- settings$method
  # What needed a rescue needs more than the bootstrap filter.
  if (method == "bootstrap" && isTRUE(settings$rescue)) method <- "guided"
  own_n <- if (fit$kind == "grid") grid_stand_in_particles else settings$n
  plain <- list(
    n = check_count(n %||% own_n, "n"),
    seed = check_seed(seed %||% settings$seed),
    method = first_applicable(c(method, "bootstrap"), fit$model, fit$params),
    resample = settings$resample %||% "systematic",
    threshold = settings$threshold %||% 0.5,
    refresh = "none",
    quasi = FALSE,
    rescue = FALSE
  )
  fit$settings[names(plain)] <- plain
  fit
}

# Gives the smoother's `method`, and any `density` of a step that it needs.
choose_smoother <- function(fit, method) {
  if (!is.null(method) && method != "backward") {
    return(list(method = method))
  }
  params <- unique(lapply(fit_batches(fit), `[[`, "params"))
  models <- lapply(params, compile_model, model = fit$model)
  has_one_structure <- length(unique(lapply(models, `[[`, "structural"))) == 1L
  density <- if (has_one_structure) block_density(models[[1L]], "step")
  if (!is.null(density)) {
    return(list(method = "backward", density = density$stage))
  }
  problem <- "Backward sampling needs the density of a step, which cannot be found for this model."
  if (!is.null(method)) stop_reckon("method", problem, "Use `method = \"fixed_lag\"` or `\"genealogy\"`.")
  inform_reckon(paste(problem, "This follows the genealogy."))
  list(method = "genealogy")
}

# What the engine needs of one series, over all the runs that it was in.
smoothing_history <- function(runs, label) {
  runs <- Filter(function(run) label %in% names(run$results), runs)
  history <- list()
  for (name in c("clouds", "parents", "closes", "departures")) {
    history[[name]] <- gather(runs, function(run) run$results[[label]]$history[[name]])
  }
  first_step_inputs <- gather(runs, function(run) {
    schedule <- run$planned$plans[[label]]$schedule
    steps <- schedule$steps_per_time
    first_steps <- ifelse(steps > 0L, cumsum(steps) - steps + 1L, NA_integer_)
    schedule$steps[, first_steps]
  })
  parameters <- gather(runs, function(run) {
    rep(parameter_vector(run$spec$params), length(run$results[[label]]$loglik))
  })
  history$timestamps <- over_runs(runs, label, "timestamps")
  history$unstepped <- over_runs(runs, label, "unstepped")
  history$stepped <- over_runs(runs, label, "steps_per_time") > 0L
  times <- length(history$timestamps)
  history$step_inputs <- matrix(as.double(first_step_inputs), ncol = times)
  history$parameters_by_time <- matrix(as.double(parameters), ncol = times)
  history
}

# Gives the `runs` of the filter, and for each series its `summaries` and any `clouds`. `replicate` labels the streams
# of a run that serves only for the errors.
run_smoother <- function(fit, smoother, threads, replicate = NULL) {
  wanted <- list(keep_history = TRUE, keep_departures = !is.null(smoother$density))
  runs <- rerun_filter(fit, "particle", function(spec) wanted, threads, replicate)
  spec <- runs[[1L]]$spec
  model <- spec$request$model
  keeps_trajectories <- smoother$keep == "particles" && is.null(replicate)
  request <- c(
    spec$request[c("path", "threads", "n", "level")],
    model[c("columns", "carried", "parameters")],
    list(
      density = smoother$density,
      variables = summary_variables(spec$columns),
      lag = if (smoother$method == "fixed_lag") smoother$lag else limits$steps,
      keep_trajectories = keeps_trajectories
    )
  )
  series <- lapply(stats::setNames(nm = names(fit$series)), function(label) {
    history <- smoothing_history(runs, label)
    stream <- as_stream(spec$settings$seed, "smooth", label, replicate)
    result <- call_engine(spec, .Call(C_engine_smooth_particles, c(history, request, list(stream = stream))))
    list(
      timestamps = history$timestamps,
      unstepped = history$unstepped,
      summaries = result$summaries,
      clouds = if (keeps_trajectories) trajectories(history, result$indices, request$n)
    )
  })
  list(runs = runs, series = series)
}

# Clouds whose rows are the sampled trajectories, equally weighted.
trajectories <- function(history, indices, n) {
  times <- length(history$timestamps)
  columns <- length(history$clouds) / n / times
  clouds <- array(history$clouds, c(n, columns, times))
  indices <- matrix(indices + 1L, n)
  for (time in seq_len(times)) clouds[, , time] <- clouds[indices[, time], , time]
  clouds[, columns, ] <- 1 / n
  clouds
}

smooth_particles <- function(fit, smoother, threads) {
  times <- length(by_time(fit, "timestamps"))
  bytes <- 48 * (length(fit$columns$label) + 1) * fit$settings$n * times
  check_memory(bytes, "Lower `n`, or smooth fewer rows at once.")
  main <- run_smoother(fit, smoother, threads)
  for (run in main$runs) warn_unreliable(run$spec, run$planned, run$results)
  columns <- main$runs[[1L]]$spec$columns
  variables <- summary_variables(columns)
  series <- main$series
  # Redrawn parents mix the families, which then miss part of the error.
  if (smoother$method == "backward") series <- with_smoother_replicates(series, fit, smoother, variables, threads)
  series <- lapply(series, function(one) {
    dim(one$summaries) <- c(length(summary_fields), length(variables$label), length(one$timestamps))
    if (!is.null(one$clouds)) one$clouds[, which(columns$role == "step report"), one$unstepped] <- NA
    one
  })
  warn_thin_smoother(series, fit, smoother$method)
  list(series = series, columns = columns)
}

with_smoother_replicates <- function(series, fit, smoother, variables, threads) {
  plan <- replicate_plan(fit$settings$n)
  fit$settings$n <- plan$size
  replicates <- lapply(seq_len(plan$count), function(i) {
    run_smoother(fit, smoother, threads, c("replicate", i))$series
  })
  for (label in names(series)) {
    own <- series[[label]]$summaries
    others <- lapply(replicates, function(replicate) replicate[[label]]$summaries)
    summaries <- with_replicate_errors(own, others, variables, plan)
    # Where few families are left the replicates have collapsed too, and their spread says too little.
    series[[label]]$summaries <- replace(summaries, is.nan(own), NaN)
  }
  series
}

warn_thin_smoother <- function(series, fit, method) {
  planned <- list(clock = fit$clock, plans = lapply(series, function(one) list(schedule = one)))
  unknown <- marked_times(planned, series, function(one) {
    errors <- one$summaries[3L, , , drop = FALSE]
    which(colSums(is.nan(errors), dims = 2L) > 0)
  })
  if (!is.null(unknown)) {
    other_method <- if (method != "fixed_lag") ", or use `method = \"fixed_lag\"`"
    warn_reckon(
      "ancestors",
      sprintf("`mcse` is NA at %s, as the trajectories share too few ancestors there.", unknown),
      paste0("The estimates there may be far off. Raise `n`", other_method, ".")
    )
  }
}

# Smoothing with particles: the filter runs again and keeps its history, which the engine then reads
# from the end.

# A fit's settings for a rerun in which each particle has one parent and moves by the model's step.
plain_particle_fit <- function(fit, n = NULL, seed = NULL) {
  settings <- fit$settings
  method <- if (fit$kind == "particle") settings$method else "bootstrap"
  if (!method %in% c("auxiliary", "stratified") && (method != "bootstrap" || isTRUE(settings$rescue))) {
    method <- if (is.null(why_no_method("guided", compile_model(fit$model, fit$params)))) "guided" else "bootstrap"
  }
  fit$settings[c("n", "seed", "method", "refresh", "quasi", "rescue")] <- list(
    check_count(n %||% if (fit$kind == "grid") 10000 else settings$n, "n"), check_seed(seed %||% settings$seed),
    method, "none", FALSE, FALSE
  )
  if (fit$kind != "particle") fit$settings[c("resample", "threshold")] <- list("systematic", 0.5)
  fit
}

choose_smoother <- function(fit, method) {
  models <- lapply(fit$batches, function(batch) compile_model(fit$model, batch$params))
  backward <- (method %||% "backward") == "backward"
  one_model <- all(vapply(models, function(x) identical(x$structural, models[[1L]]$structural), NA))
  density <- if (backward && one_model) block_density(models[[1L]], "step")
  if (!backward || !is.null(density)) {
    return(list(method = method %||% "backward", density = density$stage))
  }
  problem <- "Backward sampling needs the density of a step, which cannot be found for this model."
  if (!is.null(method)) stop_reckon("method", problem, "Use `method = \"fixed_lag\"` or `\"genealogy\"`.")
  inform_reckon(paste(problem, "This follows the genealogy."))
  list(method = "genealogy")
}

# What the engine needs of one series, over all the runs that it was in.
series_history <- function(runs, label) {
  runs <- Filter(function(run) label %in% names(run$results), runs)
  across <- function(part) gather(runs, function(run) part(run, run$planned$plans[[label]]$schedule))
  fields <- c("clouds", "parents", "closes", "departures")
  history <- lapply(
    stats::setNames(nm = fields), function(name) across(function(run, ...) run$results[[label]]$history[[name]])
  )
  timestamps <- across(function(run, schedule) schedule$timestamps)
  step_inputs <- across(function(run, schedule) {
    counts <- schedule$steps_per_time
    schedule$steps[, ifelse(counts > 0L, cumsum(counts) - counts + 1L, NA_integer_)]
  })
  parameters <- across(function(run, schedule) rep(parameter_vector(run$spec$params), length(schedule$timestamps)))
  c(history, list(
    timestamps = timestamps, stepped = across(function(run, schedule) schedule$steps_per_time > 0L),
    unstepped = across(function(run, schedule) schedule$unstepped),
    step_inputs = matrix(as.double(step_inputs), ncol = length(timestamps)),
    parameters_by_visit = matrix(as.double(parameters), ncol = length(timestamps))
  ))
}

# Gives the `runs` of the filter, and for each series its `summaries` and any `clouds`.
run_smoother <- function(fit, smoother, threads, replicate = NULL) {
  runs <- rerun_filter(fit, threads = threads, function(spec) {
    spec <- as_particle_spec(spec)
    spec$pass <- spec$pass %||% list(threshold = spec$threshold)
    spec$engine <- function(spec, request, plan) {
      request$stream$labels <- c(request$stream$labels, replicate)
      run_passes(spec, c(request, list(history = list(departures = !is.null(smoother$density)))), plan)
    }
    spec
  })
  spec <- runs[[1L]]$spec
  columns <- spec$compiled$columns
  keeps <- smoother$keep == "particles" && is.null(replicate)
  series <- lapply(stats::setNames(nm = names(fit$series)), function(label) {
    history <- series_history(runs, label)
    result <- call_engine(spec, .Call(C_engine_smooth_particles, c(history, list(
      path = spec$path, threads = spec$threads, n = spec$n, columns = length(columns$label),
      carried = spec$compiled$carried, parameters = parameter_vector(spec$params), density = smoother$density,
      variables = summary_variables(columns), level = spec$level,
      lag = if (smoother$method == "fixed_lag") smoother$lag else limits$steps,
      keep_trajectories = keeps, stream = as_stream(spec$seed, "smooth", label, replicate)
    ))))
    c(history[c("timestamps", "unstepped")], list(
      summaries = result$summaries, clouds = if (keeps) trajectories(history, result$indices, spec$n)
    ))
  })
  list(runs = runs, series = series)
}

trajectories <- function(history, indices, n) {
  visits <- length(history$timestamps)
  clouds <- array(history$clouds, c(n, length(history$clouds) / n / visits, visits))
  indices <- matrix(indices + 1L, n)
  for (visit in seq_len(visits)) clouds[, , visit] <- clouds[indices[, visit], , visit]
  clouds[, ncol(clouds), ] <- 1 / n
  clouds
}

smooth_particles <- function(fit, smoother, threads) {
  size <- length(fit$columns$label)
  check_memory(48 * (size + 1) * fit$settings$n * glance(fit)$times, "Lower `n`, or smooth fewer rows at once.")
  main <- run_smoother(fit, smoother, threads)
  spec <- main$runs[[1L]]$spec
  for (run in main$runs) warn_unreliable(run$spec, run$planned, run$results)
  variables <- summary_variables(spec$compiled$columns)
  # Redrawn parents mix the families, which then miss part of the error.
  plan <- if (smoother$method == "backward") replicate_plan(spec$n)
  replicates <- lapply(seq_len(plan$count %||% 0L), function(i) {
    run_smoother(
      replace(fit, "settings", list(replace(fit$settings, "n", plan$size))), smoother, threads, c("replicate", i)
    )$series
  })
  series <- Map(main$series, names(main$series), f = function(one, label) {
    own <- one$summaries
    if (!is.null(plan)) {
      summaries <- with_replicate_errors(own, lapply(replicates, function(x) x[[label]]$summaries), variables, plan)
      # Where few families are left the replicates have collapsed too, and their spread says too little.
      one$summaries <- replace(summaries, is.nan(own), NaN)
    }
    dim(one$summaries) <- c(length(summary_fields), length(variables$label), length(one$timestamps))
    if (!is.null(one$clouds)) one$clouds[, spec$compiled$columns$role == "step report", one$unstepped] <- NA
    one
  })
  warn_thin_smoother(series, fit, smoother$method)
  list(series = series, columns = spec$compiled$columns)
}

warn_thin_smoother <- function(series, fit, method) {
  planned <- list(clock = fit$clock, plans = lapply(series, function(one) list(schedule = one)))
  unknown <- marked_visits(
    planned, series, function(one) colSums(is.nan(one$summaries[3L, , , drop = FALSE]), dims = 2L) > 0
  )
  if (!is.null(unknown)) {
    warn_reckon(
      "ancestors", sprintf("`mcse` is NA at %s, as the trajectories share too few ancestors there.", unknown),
      paste0(
        "The estimates there may be far off. Raise `n`",
        if (method != "fixed_lag") ", or use `method = \"fixed_lag\"`", "."
      )
    )
  }
}

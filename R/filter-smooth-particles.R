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
  instants <- across(function(run, schedule) schedule$instants)
  givens <- across(function(run, schedule) {
    counts <- schedule$steps_per_visit
    schedule$steps[, ifelse(counts > 0L, cumsum(counts) - counts + 1L, NA_integer_)]
  })
  parameters <- across(function(run, schedule) rep(flat_params(run$job$params), length(schedule$instants)))
  c(history, list(
    instants = instants, stepped = across(function(run, schedule) schedule$steps_per_visit > 0L),
    unstepped = across(function(run, schedule) schedule$unstepped),
    givens = matrix(as.double(givens), ncol = length(instants)),
    parameters_by_visit = matrix(as.double(parameters), ncol = length(instants))
  ))
}

# Gives the `runs` of the filter, and for each series its `summaries` and any `clouds`.
run_smoother <- function(fit, smoother, threads, island = NULL) {
  runs <- rerun_filter(fit, threads = threads, function(job) {
    job <- as_particle_job(job)
    job$pass <- job$pass %||% list(threshold = job$threshold)
    job$engine <- function(job, request, plan) {
      request$stream$labels <- c(request$stream$labels, island)
      run_passes(job, c(request, list(history = list(departures = !is.null(smoother$density)))), plan)
    }
    job
  })
  job <- runs[[1L]]$job
  columns <- job$compiled$columns
  keeps <- smoother$keep == "particles" && is.null(island)
  series <- lapply(stats::setNames(nm = names(fit$series)), function(label) {
    history <- series_history(runs, label)
    result <- call_engine(job, engine_smooth_particles(c(history, list(
      path = job$path, threads = job$threads, n = job$n, columns = length(columns$label),
      carried = job$compiled$carried, parameters = flat_params(job$params), density = smoother$density,
      variables = summary_variables(columns), level = job$level,
      lag = if (smoother$method == "fixed_lag") smoother$lag else limits$steps,
      keep_trajectories = keeps, stream = as_stream(job$seed, "smooth", label, island)
    ))))
    c(history[c("instants", "unstepped")], list(
      summaries = result$summaries, clouds = if (keeps) trajectories(history, result$indices, job$n)
    ))
  })
  list(runs = runs, series = series)
}

trajectories <- function(history, indices, n) {
  visits <- length(history$instants)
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
  job <- main$runs[[1L]]$job
  for (run in main$runs) warn_unreliable(run$job, run$planned, run$results)
  variables <- summary_variables(job$compiled$columns)
  # Redrawn parents mix the families, which then miss part of the error.
  plan <- if (smoother$method == "backward") island_plan(job$n)
  islands <- lapply(seq_len(plan$count %||% 0L), function(i) {
    run_smoother(
      replace(fit, "settings", list(replace(fit$settings, "n", plan$size))), smoother, threads, c("island", i)
    )$series
  })
  series <- Map(main$series, names(main$series), f = function(one, label) {
    own <- one$summaries
    if (!is.null(plan)) {
      summaries <- with_island_errors(own, lapply(islands, function(x) x[[label]]$summaries), variables, plan)
      # Where few families are left the islands have collapsed too, and their spread says too little.
      one$summaries <- replace(summaries, is.nan(own), NaN)
    }
    dim(one$summaries) <- c(length(summary_fields), length(variables$label), length(one$instants))
    if (!is.null(one$clouds)) one$clouds[, job$compiled$columns$role == "step report", one$unstepped] <- NA
    one
  })
  warn_thin_smoother(series, fit, smoother$method)
  list(series = series, columns = job$compiled$columns)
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

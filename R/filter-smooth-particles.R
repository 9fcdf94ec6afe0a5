# Smoothing with particles: the filter runs again and keeps its history, which the engine then reads from the end.

# The particles that stand in for a grid.
grid_stand_in_particles <- 10000

# Backward sampling's errors come from this many runs, which together are as large as the main one.
smoother_replicates <- list(count = 10L, fewest = 100L)

# A smoother that keeps what a filter knew, with the `filter` that it runs again; NULL if there is none. A twisted
# filter's trajectories are nearly draws from the answer, and a Rao-Blackwellised one's carry Kalman smoothers.
own_smoother <- function(fit) {
  method <- fit$settings$method
  if (fit$kind != "particle" || !method %in% c("kalman", "rao_blackwell", "twisted")) {
    return(NULL)
  }
  params <- unique(lapply(fit_batches(fit), `[[`, "params"))
  if (method != "twisted" && all(vapply(params, can_anchor, NA, model = fit$model))) {
    list(method = "rao_blackwell", filter = "rao_blackwell")
  } else if (length(params) == 1L && identical(first_applicable("twisted", fit$model, fit$params), "twisted")) {
    list(method = "genealogy", filter = "twisted")
  }
}

# What `observe` reports would be of the filter's draws, and not the smoother's.
can_anchor <- function(params, model) {
  compiled <- compile_model(model, params)
  if (2L * compiled$carried > limits$guided || length(compiled$columns$label) > compiled$carried) {
    return(FALSE)
  }
  !is.null(marginal_model(compiled))
}

# A fit's settings for a rerun in which each particle has one parent. Unless a `method` is given, each also moves by
# the model's step and holds all the states.
plain_particle_fit <- function(fit, n = NULL, seed = NULL, method = NULL) {
  settings <- fit$settings
  own_n <- if (fit$kind == "grid") grid_stand_in_particles else settings$n
  plain <- list(
    n = check_count(n %||% own_n, "n"),
    seed = check_seed(seed %||% settings$seed),
    method = method %||% first_applicable(c(stand_in_method(fit), "bootstrap"), fit$model, fit$params),
    resample = settings$resample %||% "systematic",
    threshold = settings$threshold %||% 0.5,
    refresh = "none",
    quasi = FALSE,
    rescue = FALSE
  )
  fit$settings[names(plain)] <- plain
  fit$settings$anchored <- if (identical(method, "rao_blackwell")) TRUE
  fit
}

stand_in_method <- function(fit) {
  settings <- fit$settings
  method <- method_table[[fit$kind]][[settings$method]]$smoother
  if (method == "itself") method <- settings$method
  # What needed a rescue needs more than the bootstrap filter.
  if (method == "bootstrap" && isTRUE(settings$rescue)) "guided" else method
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

# Runs a fit's segments with some `replicates`, or with none. Each segment gains the `results` of each series, or of
# each replicate of each.
run_segments <- function(segments, smoother, n, replicates = list(NULL)) {
  states <- list()
  lapply(segments, function(segment) {
    spec <- segment$spec
    request <- spec$twisted$request %||% spec$request
    request[c("n", "keep_history", "keep_departures")] <- list(n, TRUE, !is.null(smoother$density))
    request$anchors <- spec$compiled$anchors
    labels <- names(segment$planned$plans)
    runs <- do.call(c, lapply(replicates, function(replicate) {
      own <- series_runs(spec, segment$planned, "filter", replicate)
      stats::setNames(own, run_key(labels, replicate))
    }))
    for (key in names(runs)) runs[[key]]["saved"] <- list(states[[key]])
    segment$results <- stats::setNames(run_engine(spec, segment$planned, runs, request), names(runs))
    states[names(runs)] <<- lapply(segment$results, `[[`, "state")
    segment
  })
}

run_key <- function(label, replicate) if (is.null(replicate)) label else paste(replicate[2L], label)

# What the engine needs of one series' times, over all the segments that it is in.
smoothing_schedule <- function(segments, label) {
  segments <- Filter(function(segment) label %in% names(segment$planned$plans), segments)
  stepped <- over_runs(segments, label, "steps_per_time") > 0L
  first_step_inputs <- gather(segments, function(segment) {
    schedule <- segment$planned$plans[[label]]$schedule
    steps <- schedule$steps_per_time
    first_steps <- ifelse(steps > 0L, cumsum(steps) - steps + 1L, NA_integer_)
    schedule$steps[, first_steps]
  })
  parameters <- gather(segments, function(segment) {
    times <- length(segment$planned$plans[[label]]$schedule$timestamps)
    rep(parameter_vector(params_of_series(segment$spec$params, label)), times)
  })
  list(
    stepped = stepped,
    step_inputs = matrix(as.double(first_step_inputs), ncol = length(stepped)),
    parameters_by_time = matrix(as.double(parameters), ncol = length(stepped))
  )
}

joined_history <- function(segments, key) {
  histories <- lapply(segments, function(segment) segment$results[[key]]$history)
  if (length(histories) == 1L) {
    return(histories[[1L]])
  }
  fields <- c("clouds", "parents", "closes", "departures")
  lapply(stats::setNames(nm = fields), function(name) gather(histories, function(history) history[[name]]))
}

smoothing_request <- function(spec, smoother) {
  c(
    spec$request[c("path", "threads", "n", "level")],
    spec$request$model[c("columns", "carried", "parameters")],
    list(
      density = smoother$density,
      moment_columns = spec$compiled$moment_columns,
      variables = shown_variables(spec),
      lag = if (smoother$method == "fixed_lag") smoother$lag else limits$steps
    )
  )
}

smooth_series <- function(segments, request, label, replicate = NULL) {
  spec <- segments[[1L]]$spec
  request$stream <- as_stream(spec$settings$seed, "smooth", label, replicate)
  history <- joined_history(segments, run_key(label, replicate))
  call_engine(spec, .Call(C_engine_smooth_particles, request, history))
}

# Gives the `runs` of the filter's segments, and for each series its `summaries`, any `clouds`, and its `request`.
run_smoother <- function(fit, smoother, threads) {
  n <- fit$settings$n
  runs <- run_segments(planned_segments(fit, threads), smoother, n)
  shared <- smoothing_request(runs[[1L]]$spec, smoother)
  keeps <- smoother$keep == "particles"
  series <- lapply(stats::setNames(nm = names(fit$series)), function(label) {
    request <- c(shared, smoothing_schedule(runs, label))
    result <- smooth_series(runs, c(request, list(keep_trajectories = keeps)), label)
    times <- length(request$stepped)
    list(
      timestamps = over_runs(runs, label, "timestamps"),
      unstepped = over_runs(runs, label, "unstepped"),
      summaries = array(result$summaries, c(length(summary_fields), length(request$variables$label), times)),
      clouds = if (keeps) array(result$clouds, c(n, request$columns + 1L, times)),
      request = request
    )
  })
  list(runs = runs, series = series)
}

smooth_particles <- function(fit, smoother, threads) {
  times <- length(by_time(fit, "timestamps"))
  # Anchors double the linear states, which about quadruples their moments.
  columns <- length(fit$columns$label) * if (is.null(fit$settings$anchored)) 1 else 4
  check_memory(48 * (columns + 1) * fit$settings$n * times, "Lower `n`, or smooth fewer rows at once.")
  main <- run_smoother(fit, smoother, threads)
  is_doubted <- vapply(main$runs, function(run) warn_unreliable(run$spec, run$planned, run$results), NA)
  series <- main$series
  # Redrawn parents mix the families, which then miss part of the error.
  if (smoother$method == "backward") series <- with_smoother_replicates(series, main$runs, smoother)
  warn_thin_smoother(series, fit, smoother$method, any(is_doubted))
  list(series = series, columns = main$runs[[1L]]$spec$columns)
}

with_smoother_replicates <- function(series, segments, smoother) {
  n <- segments[[1L]]$spec$settings$n
  size <- min(n, max(n %/% smoother_replicates$count, smoother_replicates$fewest))
  plan <- list(n = n, ratio = size / n)
  replicates <- lapply(seq_len(smoother_replicates$count), function(i) c("replicate", i))
  segments <- run_segments(segments, smoother, size, replicates)
  Map(series, names(series), f = function(own, label) {
    request <- replace(own$request, c("n", "skips_quantiles"), list(size, TRUE))
    others <- lapply(replicates, function(replicate) smooth_series(segments, request, label, replicate)$summaries)
    summaries <- with_replicate_errors(own$summaries, others, request$variables, plan)
    # Where few families are left the replicates have collapsed too, and their spread says too little.
    own$summaries <- replace(summaries, is.nan(own$summaries), NaN)
    own$apart <- lasting_disagreement(others, request$variables, plan)$times
    own
  })
}

# A smoothed mean that is no better than this many independent draws rests on too few ancestors to tell its error.
fewest_smoothing_draws <- 5

thin_smoothed_times <- function(own) {
  fields <- as_fields(own$summaries, summary_fields)
  is_continuous <- own$request$variables$level == 0L
  is_thin <- is_continuous & fields$mcse^2 * fewest_smoothing_draws > fields$sd^2 & fields$sd > 0
  is_thin <- colSums(matrix(is_thin, ncol = length(own$timestamps)), na.rm = TRUE) > 0
  sort(union(own$apart, if (mean(is_thin) > lasting_limits$share) which(is_thin)))
}

warn_thin_smoother <- function(series, fit, method, has_warned) {
  planned <- list(clock = fit$clock, plans = lapply(series, function(one) list(schedule = one)))
  unknown <- marked_times(planned, series, function(one) {
    errors <- one$summaries[3L, , , drop = FALSE]
    which(colSums(is.nan(errors), dims = 2L) > 0)
  })
  thin <- if (!has_warned) marked_times(planned, series, thin_smoothed_times)
  if (is.null(unknown) && is.null(thin)) {
    return(invisible())
  }
  problem <- if (is.null(unknown)) paste("may be too small at", thin) else paste("is NA at", unknown)
  other_method <- if (method != "fixed_lag") ", or use `method = \"fixed_lag\"`"
  warn_reckon(
    "ancestors",
    sprintf("`mcse` %s, as the trajectories share too few ancestors there.", problem),
    paste0("The estimates there may be far off. Raise `n`", other_method, ".")
  )
}

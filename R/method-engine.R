# Runs a specification's series in the engine, in one call.
#
# A run is one series' `schedule`, `stream`, `saved` state and any `own` parameters, with the index of its `plan`. Its
# result has the fields of src/filter/result.h that apply, and the `state` from which to go on.

# `purpose` and any further labels name the streams.
series_runs <- function(spec, planned, purpose = spec$purpose, ...) {
  reads_data <- !is.null(spec$request$observed)
  runs <- vector("list", length(planned$plans))
  own <- own_parameters(spec$params, plan_labels(planned))
  for (i in seq_along(runs)) {
    plan <- planned$plans[[i]]
    schedule <- plan$schedule
    if (reads_data) schedule$data <- scored_data(spec, schedule)
    stream <- as_stream(spec$settings$seed, purpose, plan$rows$label, ...)
    runs[[i]] <- list(plan = i, schedule = schedule, stream = stream, saved = schedule$series, own = own[[i]])
  }
  runs
}

plan_labels <- function(planned) vapply(planned$plans, function(plan) plan$rows$label, "", USE.NAMES = FALSE)

# The specification at one planned series' own parameters, for explaining what went wrong in it.
spec_of_series <- function(spec, plan) with_fields(spec, params = params_of_series(spec$params, plan$rows$label))

# Gives each planned series' result, under its label.
run_plans <- function(spec, planned, runs = series_runs(spec, planned)) {
  times <- integer(length(runs))
  for (i in seq_along(runs)) times[i] <- length(runs[[i]]$schedule$steps_per_time)
  check_spec_memory(spec, times)
  results <- run_engine(spec, planned, runs)
  if (!is.null(spec$replicates)) results <- with_replicates(spec, planned, runs, results)
  for (i in seq_along(results)) {
    unstepped <- runs[[i]]$schedule$unstepped
    if (any(unstepped)) results[[i]] <- without_early_reports(results[[i]], spec, which(unstepped))
  }
  names(results) <- names(planned$plans)
  results
}

run_engine <- function(spec, planned, runs, request = spec$request) {
  if (differs_by_series(spec$params) && has_series_bounds(request)) {
    return(run_with_own_bounds(spec, planned, runs, request))
  }
  bar <- new_progress(spec$purpose)
  on.exit(bar$close())
  answer <- call_engine(spec, .Call(C_engine_filter, request, runs, bar$update))
  if (!is.null(answer$fault)) stop_engine_fault(answer$fault, spec, planned, runs[[answer$run]])
  answer$results
}

stop_engine_fault <- function(fault, spec, planned, run) {
  plan <- planned$plans[[run$plan]]
  when <- fault_time(fault, spec, planned$clock, plan, run$earlier)
  if (identical(fault$cause, "support")) stop_too_many_points(fault, when)
  stop_fault(fault, spec_of_series(spec, plan), when)
}

# Where a request may have axes, whose bounds follow from the parameters, under the name of their range.
axes_paths <- list(
  start = "start_axes", later = "later_axes",
  ever = c("parts", "kernel", "axes"), ever = c("parts", "rejuvenation", "axes"), ever = c("parts", "quasi", "order")
)

axes_at <- function(request, path) Reduce(function(within, name) within[[name]], path, request)

has_series_bounds <- function(request) any(vapply(axes_paths, function(path) isTRUE(axes_at(request, path)$varies), NA))

# One call shares its grid's or kernel's bounds, so series whose states have bounds of their own run apart.
run_with_own_bounds <- function(spec, planned, runs, request) {
  compiled <- compile_model(spec$model, spec$params)
  results <- vector("list", length(runs))
  for (members in split(seq_along(runs), pluck(runs, "plan", 0L))) {
    own <- spec_of_series(spec, planned$plans[[runs[[members[1L]]]$plan]])
    ranges <- state_ranges(compiled, own$params)
    for (i in seq_along(axes_paths)) {
      axes <- axes_at(request, axes_paths[[i]])
      if (is.null(axes)) next
      bounds <- state_axes(compiled, ranges[[names(axes_paths)[i]]], axes$column + 1L)[c("lower", "upper")]
      request[[axes_paths[[i]]]][names(bounds)] <- bounds
    }
    results[members] <- run_engine(own, planned, runs[members], request)
  }
  results
}

# What a step reports is NA at the times before the first step.
without_early_reports <- function(result, spec, times) {
  is_report <- spec$columns$role == "step report"
  if (!any(is_report)) {
    return(result)
  }
  if (!is.null(result$summaries)) result$summaries[, spec$request$variables$role == "step report", times] <- NA
  if (!is.null(result$clouds)) result$clouds[, which(is_report), times] <- NA
  result
}

most_held_warnings <- 10L

# A warning raised inside the engine, by R's mathematics or a callback, is held until it returns: a handler that exits
# must not jump over C++. Its errors arrive once it has returned.
call_engine <- function(spec, call) {
  held <- list()
  hold <- function(warning) {
    held[[conditionMessage(warning)]] <<- warning
    invokeRestart("muffleWarning")
  }
  result <- withCallingHandlers(
    if (is.null(spec$model$callbacks)) call else with_own_stream(call),
    warning = hold, `std::bad_alloc` = stop_out_of_memory, `C++Error` = stop_damaged
  )
  for (i in seq_len(min(length(held), most_held_warnings))) warning(held[[i]])
  result
}

stop_out_of_memory <- function(error) stop_reckon("limit", "The memory ran out. Use fewer particles.")

stop_damaged <- function(error) {
  stop_reckon("state", sprintf("A saved model or fit is damaged: %s.", conditionMessage(error)))
}

show_series_time <- function(clock, label, timestamp) {
  series <- if (label != whole_series) paste(" of series", quoted(label))
  paste0("time ", show_times(clock, timestamp), series)
}

# `earlier` counts any `steps` and `rows` that the engine ran before the plan's own.
fault_time <- function(fault, spec, clock, plan, earlier = NULL) {
  schedule <- plan$schedule
  step <- max(fault$step - sum(earlier$steps), 1L)
  row <- max(fault$row - sum(earlier$rows), 1L)
  timestamp_at <- function(t, time) {
    timestamps_at(clock, schedule$series, t, schedule$timestamps[time], spec$model)
  }
  block <- sub(" .*", "", fault$block)
  timestamp <- switch(block,
    init = timestamp_at(schedule$start_t, 1L),
    observe = plan$rows$timestamps[row],
    timestamp_at(schedule$step_t[step], schedule$step_time_index[step])
  )
  show_series_time(clock, plan$rows$label, timestamp)
}

# Outputs of a stage for each row of a matrix of states.
evaluate_stage <- function(stage, params, step_inputs, states, seed = 1, noise = NULL) {
  .Call(C_engine_evaluate, list(
    stage = stage, parameters = parameter_vector(params), step_inputs = step_inputs, states = states,
    path = vector_path(), stream = as_stream(seed, "evaluate"), noise = noise
  ))
}

#' Simulate an ensemble of trials
#'
#' Summarises `n` independent runs at each time, with confidence limits for the mean and the standard
#' deviation that allow for heavy tails (Taylor 2019). Only the summaries are kept, so the memory does
#' not grow with the steps.
#'
#' A run has diverged once any of its values is `NaN` or beyond `limit` at a reported time. Such runs
#' are counted and left out from then on, with a warning: the summaries are then those of the survivors.
#'
#' Given several models, trial `i` of each uses the same random numbers, matched by their order in each
#' block and by step. The differences from the first model, named as in `"b - a"`, are then far more
#' precise than those of separate runs.
#'
#' @param model A `reckon_model`, or a named list of them.
#' @param n Whole number. The number of trials.
#' @param time String or `NULL`. The column of times in `data`.
#' @param limit Positive number. The size past which a value has diverged.
#' @param level Number between 0 and 1. The probability between `lower` and `upper`, and the confidence
#'   of the limits.
#' @param params Named list. Values to use in each model that has them.
#' @inheritParams simulate.reckon_model
#' @param x,object A `reckon_ensemble`.
#' @param detail Logical. Whether to add the confidence limits of the mean.
#'
#' @returns A `reckon_ensemble`. `tidy()` gives `model` if there are several, the columns of
#'   [reckon_results], and `kurtosis`, the confidence limits `sd_lower` and `sd_upper`, and the number of
#'   runs `diverged`. With `detail = TRUE` it adds `mean_lower` and `mean_upper`, which use `sd_upper`.
#'   A sample's kurtosis is itself uncertain, and usually too low where the tails are heavy:
#'   [plot()][plot.reckon_ensemble()] shows whether the estimates have settled. `glance()` gives `n`, the
#'   numbers of `models` and `times`, and the most runs `diverged` and the `max_kurtosis` anywhere.
#' @references `r cited_work("taylor")`
#' @seealso [sd_limits()], [trials_needed()].
#' @export
#' @examples
#' simulate_ensemble(example_model("tracker"), times = seq(0, 0.25, by = 0.05), seed = 1)
simulate_ensemble <- function(model, times = NULL, n = 1000, ..., data = NULL, limit = 1e50, level = 0.95,
                              params = NULL, time = NULL, gaps = "step", inputs = NULL, interpolate = "constant",
                              seed = NULL, threads = NULL) {
  check_no_dots(...)
  models <- check_models(if (!missing(model)) model)
  params <- check_params(params)
  all_params <- do.call(c, unname(lapply(models, `[[`, "params")))
  override_params(all_params, params)
  settings <- list(
    n = check_count(n, "n"),
    level = check_level(level),
    seed = check_seed(seed),
    limit = check_limit(limit)
  )
  if (n < 2) stop_argument("n", "at least 2", n)
  ensemble <- list(
    format_version = format_version,
    models = models,
    params = params,
    times = times,
    data = data,
    inputs = inputs,
    settings = c(reading_settings(time, NULL, gaps, interpolate), settings)
  )
  run <- run_trials(ensemble, threads)
  ensemble[c("clock", "timestamps", "results")] <- run[c("clock", "timestamps", "results")]
  shape <- lengths(list(trial_fields, run$results$variable, run$timestamps))
  ensemble$summaries <- array(run$values, shape)
  ensemble$summaries[trial_fields != "diverged", run$results$report, run$unstepped] <- NA
  class(ensemble) <- c("reckon_ensemble", "reckon_result")
  warn_diverged(ensemble)
  ensemble
}

trial_fields <- c("mean", "sd", "mcse", "lower", "median", "upper", "kurtosis", "diverged")

# One field of an ensemble's summaries, as a matrix of results by times.
trial_field <- function(ensemble, name) {
  values <- ensemble$summaries[match(name, trial_fields), , ]
  matrix(values, length(ensemble$results$variable))
}

check_models <- function(model) {
  if (!is.list(model) || is.object(model)) {
    return(list(open_saved(model, "reckon_model")))
  }
  if (length(model) == 0L || !rlang::is_dictionaryish(model)) {
    stop_reckon("argument", "`model` is a list, so it must be a named list of models, with distinct names.")
  }
  Map(open_saved, model, "reckon_model", paste0("model$", names(model)))
}

# Past this a fourth power would overflow.
largest_limit <- 1e75

check_limit <- function(limit) {
  if (!identical(limit, Inf)) check_positive(limit, "limit")
  min(limit, largest_limit)
}

# If `sampled` is the number of a time, the `values` are each trial's at that time in place of summaries.
run_trials <- function(ensemble, threads, sampled = 0L) {
  bar <- new_progress("ensemble")
  on.exit(bar$close())
  runs <- lapply(ensemble$models, plan_trials, ensemble, threads)
  first <- runs[[1L]]
  check_trials_memory(runs, ensemble$settings$n, sampled > 0L)
  requests <- lapply(runs, function(run) with_partners(run$request, first$request))
  with_callbacks <- Find(function(run) !is.null(run$spec$model$callbacks), runs) %||% first
  limit <- ensemble$settings$limit
  result <- call_engine(with_callbacks$spec, .Call(C_engine_trials, unname(requests), limit, sampled, bar$update))
  if (!is.null(result$fault)) {
    run <- runs[[result$model]]
    when <- fault_time(result$fault, run$spec, run$clock, run$plan)
    stop_fault(result$fault, run$spec, when)
  }
  list(
    values = result$values,
    clock = first$clock,
    timestamps = first$plan$schedule$timestamps,
    unstepped = first$plan$schedule$unstepped,
    results = trial_results(requests)
  )
}

plan_trials <- function(model, ensemble, threads) {
  params <- ensemble$params[names(ensemble$params) %in% names(model$params)]
  inputs <- if (length(model$inputs) > 0L) ensemble$inputs
  spec <- continue_spec(unfitted(model, ensemble$settings), "ensemble", list(), params, inputs, threads)
  rows <- chosen_rows(spec, ensemble$times, ensemble$data, "data")
  planned <- plan_series(spec, rows, list())
  if (length(planned$plans) > 1L) stop_reckon("data", "`data` has several series. Keep one.")
  run <- series_runs(spec, planned)[[1L]]
  list(
    spec = spec,
    clock = planned$clock,
    plan = planned$plans[[1L]],
    request = c(spec$request, run[c("schedule", "stream")])
  )
}

check_trials_memory <- function(runs, n, keeps_values) {
  columns <- sum(vapply(runs, function(run) run$request$model$columns, 0L))
  column_bytes <- if (keeps_values) 48 else 16
  model_bytes <- 120
  check_memory(n * (column_bytes * columns + model_bytes * length(runs)), "Lower `n`.")
}

# Adds the `first` model's column of each variable, or -1 where it has none.
with_partners <- function(request, first) {
  shared <- match(request$variables$label, first$variables$label)
  request$partners <- ifelse(is.na(shared), -1L, first$variables$column[shared])
  request
}

# The `model` and `variable` of each result, in the engine's order: each model's own, then its differences from the
# first.
trial_results <- function(requests) {
  results_of <- function(request, name, kept = TRUE) {
    variables <- lapply(request$variables[c("label", "angle", "role")], `[`, kept)
    list(
      model = rep(name, length(variables$label)),
      variable = variables$label,
      angle = variables$angle,
      report = variables$role == "step report"
    )
  }
  names <- names(requests) %||% ""
  own <- Map(results_of, requests, names)
  differences <- Map(requests[-1L], names[-1L], f = function(request, name) {
    results_of(request, paste(name, "-", names[1L]), request$partners >= 0L)
  })
  stacked_columns(c(own, differences))
}

warn_diverged <- function(ensemble) {
  diverged <- trial_field(ensemble, "diverged")
  if (max(diverged) == 0) {
    return(invisible())
  }
  models <- ensemble$results$model
  model <- models[match(TRUE, diverged[, ncol(diverged)] > 0)]
  counts <- diverged[match(model, models), ]
  problem <- sprintf(
    "%s of %s runs%s diverged, the first by time %s.",
    big_number(max(counts)),
    big_number(ensemble$settings$n),
    if (nzchar(model)) paste(" of", ticked(model)) else "",
    show_times(ensemble$clock, ensemble$timestamps[counts > 0][1L])
  )
  warn_reckon("diverged", problem, "The summaries leave them out. If it was by a NaN, `predict()` names the line.")
}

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
#' @references Taylor, J. H. (2019). *Digital simulation of stochastic nonlinear systems: the Monte Carlo
#'   method*. Lecture notes, University of New Brunswick.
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
  override_params(do.call(c, unname(lapply(models, `[[`, "params"))), params)
  ensemble <- list(
    format_version = format_version, models = models, params = params, times = times, data = data, inputs = inputs,
    settings = c(reading_settings(time, NULL, gaps, interpolate), list(
      n = check_count(n, "n"), level = check_level(level), seed = check_seed(seed),
      limit = check_limit(limit)
    ))
  )
  if (n < 2) stop_argument("n", "at least 2", n)
  run <- run_trials(ensemble, threads)
  ensemble[c("clock", "timestamps", "results")] <- run[c("clock", "timestamps", "results")]
  ensemble$summaries <- array(run$values, c(length(trial_fields), length(run$results$variable), length(run$timestamps)))
  ensemble$summaries[1:7, run$results$report, run$unstepped] <- NA
  class(ensemble) <- c("reckon_ensemble", "reckon_result")
  warn_diverged(ensemble)
  ensemble
}

trial_fields <- c("mean", "sd", "mcse", "lower", "median", "upper", "kurtosis", "diverged")

check_models <- function(model) {
  if (!is.list(model) || is.object(model)) {
    return(list(open_saved(model, "reckon_model")))
  }
  if (length(model) == 0L || !rlang::is_dictionaryish(model)) {
    stop_reckon("argument", "`model` is a list, so it must be a named list of models, with distinct names.")
  }
  Map(open_saved, model, "reckon_model", paste0("model$", names(model)))
}

# With `sampled`, the values are each trial's at that visit instead of summaries.
run_trials <- function(ensemble, threads, sampled = 0L) {
  bar <- new_progress("ensemble")
  on.exit(bar$close())
  runs <- lapply(ensemble$models, function(model) {
    params <- ensemble$params[names(ensemble$params) %in% names(model$params)]
    inputs <- if (length(model$inputs) > 0L) ensemble$inputs
    spec <- continue_spec(unfitted(model, ensemble$settings), "ensemble", list(), params, inputs, threads)
    planned <- plan_series(spec, chosen_rows(spec, ensemble$times, ensemble$data, "data"), list())
    if (length(planned$plans) > 1L) stop_reckon("data", "`data` has several series. Keep one.")
    request <- c(spec$request, series_runs(spec, planned)[[1L]][c("schedule", "stream")])
    list(spec = spec, clock = planned$clock, plan = planned$plans[[1L]], request = request)
  })
  first <- runs[[1L]]
  columns <- sum(vapply(runs, function(run) run$request$model$columns, 0L))
  check_memory(ensemble$settings$n * ((if (sampled > 0L) 48 else 16) * columns + 120 * length(runs)), "Lower `n`.")
  shared <- first$request$variables
  requests <- lapply(runs, function(run) {
    partners <- shared$column[match(run$request$variables$label, shared$label)]
    c(run$request, list(partners = replace(partners, is.na(partners), -1L)))
  })
  callbacks <- Find(function(run) !is.null(run$spec$model$callbacks), runs) %||% first
  result <- call_engine(callbacks$spec, .Call(C_engine_trials, unname(requests), ensemble$settings$limit, sampled, bar$update))
  if (!is.null(result$fault)) {
    run <- runs[[result$model]]
    stop_fault(result$fault, run$spec, fault_time(result$fault, run$spec, run$clock, run$plan))
  }
  list(
    values = result$values, clock = first$clock, timestamps = first$plan$schedule$timestamps,
    unstepped = first$plan$schedule$unstepped, results = trial_results(requests)
  )
}

# The `model` and `variable` of each result, in the engine's order.
trial_results <- function(requests) {
  part <- function(request, name, kept = TRUE) {
    labels <- request$variables$label[kept]
    list(
      model = rep(name, length(labels)), variable = labels, angle = request$variables$angle[kept],
      report = request$variables$role[kept] == "step report"
    )
  }
  names <- names(requests) %||% ""
  differences <- Map(requests[-1L], names[-1L], f = function(request, name) {
    part(request, paste(name, "-", names[1L]), request$partners >= 0L)
  })
  do.call(Map, c(list(c), unname(c(Map(part, requests, names), differences))))
}

warn_diverged <- function(ensemble) {
  diverged <- matrix(ensemble$summaries[8L, , ], length(ensemble$results$variable))
  if (max(diverged) > 0) {
    model <- ensemble$results$model[which.max(diverged[, ncol(diverged)] > 0)]
    own <- diverged[match(model, ensemble$results$model), ]
    warn_reckon("diverged", sprintf(
      "%s of %s runs%s diverged, the first by time %s.", big_number(max(own)), big_number(ensemble$settings$n),
      if (nzchar(model)) paste(" of", ticked(model)) else "", show_times(ensemble$clock, ensemble$timestamps[own > 0][1L])
    ), "The summaries leave them out. If it was by a NaN, `predict()` names the line.")
  }
}

# Past 1e75 a fourth power would overflow.
check_limit <- function(limit) {
  if (!identical(limit, Inf)) check_positive(limit, "limit")
  min(limit, 1e75)
}

#' Predict states and observations
#'
#' From a model, the distribution of its states and observed variables at some times, given no data.
#' From a fit, their distribution after its last row, given all its data; `mcse` then includes the
#' filter's own sampling error. Observed variables that cannot be drawn are left out.
#'
#' @section Methods:
#' Every sampling method runs the real model and is unbiased. They differ in the variance of `mean` at
#' equal `n`. Sections are those of Handschin (1968).
#'
#' | `method` | How |
#' |---|---|
#' | `"crude"` | independent trajectories (3.2) |
#' | `"antithetic"` | pairs with opposite noise (3.3.1) |
#' | `"permuted"` | those, in every order of a step's random numbers, or each rotation of over four (3.3.3) |
#' | `"linearised"` | less a twin in the statistically linearised model (3.4.1) |
#' | `"regression"` | less a weighted sum of the noise, fitted to a pilot by least squares (3.4.2) |
#' | `"adaptive"` | the same, fitted by gradient steps with the known second derivative (3.4.3) |
#' | `"quasi"` | 30 to 59 independently scrambled Sobol sequences |
#' | `"auto"` | Sobol points through a Brownian bridge, with whichever pairs and twins did best in a pilot |
#' | `"gaussian"` | from a deterministic [gaussian_filter()]: it goes on without data or sampling |
#'
#' Unlike the thesis, `"permuted"` reverses one sign in each odd order, as a plain swap repeats the
#' product of two random numbers; and `"adaptive"` takes all its steps on one pilot.
#' `"gaussian"` carries a statistical filter on by the unscented transform, which keeps more variance.
#'
#' The three with a control variate also correct `sd`; quantiles are always the trajectories' own.
#' `"auto"` can add the second-order terms to its twin, and `print()` shows what it chose. With Sobol
#' points, `mcse` allows for the small number of replicates, and random numbers past the 3,667th are
#' pseudo-random. What error Sobol points leave lies in the tails, so for a strongly skewed variable,
#' such as a lognormal one, `mean` +/- 1.96 `mcse` covers less often than 95% of the time.
#' A method that does not apply is an error that names one that does.
#'
#' `tidy(x, detail = TRUE)` adds the `reduction` that was achieved: the variance of the mean of `n`
#' independent draws, over `mcse^2`. From a fit, the filter's own error keeps it low.
#'
#' @param object A `reckon_model`, or the result of a filter.
#' @param times Vector of numbers, dates or date-times. The times to report. For a model, `init` is
#'   the state at the first of them unless there is a `t0`.
#' @param horizon Whole number. How many periods of the data to go on for; the default is 1. For
#'   times with no regular spacing, a period is their median interval, so give `times` for trading days.
#' @param newdata Data frame or `NULL`, in place of `times`. Rows that give the times and any inputs;
#'   observed columns are not read.
#' @param n Whole number. The most trajectories of the real model, pilots included; a method that needs
#'   whole groups may use a few less. From a fit with particles, the default is their number.
#' @param method String; see above. The default is `"crude"`, or `"gaussian"` from a deterministic
#'   Gaussian filter when `n` is not given.
#' @inheritParams particle_filter
#'
#' @returns A `reckon_prediction`. Read it with the functions of [reckon_results].
#' @inherit gaussian_filter references
#' @export
#' @examples
#' predict(example_model("cubic"), times = 1:10, n = 4096, method = "auto", seed = 1)
#'
#' fit <- particle_filter(example_model("nile"), Nile, seed = 1)
#' tidy(predict(fit, horizon = 3, seed = 2))
predict.reckon_model <- function(object, times = NULL, n = 1000, method = "crude", ..., newdata = NULL,
                                 level = 0.95, params = NULL, time = NULL, by = NULL, gaps = "step",
                                 inputs = NULL, interpolate = "constant", seed = NULL, threads = NULL) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_model")
  start <- unfitted(object, reading_settings(time, by, gaps, interpolate))
  spec <- continue_spec(start, "predict", prediction_settings(n, method, level, seed), params, inputs, threads)
  run_prediction(spec, chosen_rows(spec, times, newdata, "newdata"), list())
}

#' @rdname predict.reckon_model
#' @export
predict.reckon_filter <- function(object, horizon = NULL, newdata = NULL, n = NULL, method = NULL, ..., times = NULL,
                                  level = NULL, params = NULL, inputs = NULL, seed = NULL, threads = NULL) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_filter")
  fit <- object
  deterministic <- is.null(fit$settings$n)
  method <- method %||% if (deterministic && is.null(n)) "gaussian" else "crude"
  level <- level %||% fit$settings$level
  settings <- if (deterministic && identical(method, "gaussian")) {
    list(level = check_level(level), keep = "summary")
  } else {
    prediction_settings(n %||% (if (fit$kind != "grid") fit$settings$n) %||% 1000, method, level, seed)
  }
  is_gaussian <- is.null(settings$n)
  # With no data to correct it, the variance that a least-squares line leaves out would add up.
  if (is_gaussian && fit$settings$method == "statistical") settings$method <- "unscented"
  spec <- continue_spec(fit, "predict", settings, params, inputs, threads)
  if (is_gaussian) {
    spec <- with_method(spec, "gaussian")
  } else if (fit$kind == "gaussian") {
    hint <- "The fit's Gaussian states need not be whole or in range. Predict from `particle_filter()`."
    spec <- with_fields(spec, nan_hint = hint)
  }
  start <- prediction_start(fit, spec, horizon, newdata, times)
  run_prediction(spec, start$rows, start$course, horizon)
}

# The `rows` to predict, and the `course` from the fit that leads to them.
prediction_start <- function(fit, spec, horizon, newdata, times) {
  if (is.data.frame(horizon)) stop_reckon("argument", "`horizon` is a number of periods. Give rows as `newdata =`.")
  if (!is.null(horizon)) horizon <- check_count(horizon, "horizon", limits$steps)
  rows <- if (is.null(times) && is.null(newdata)) {
    rows_ahead(fit, function(series) future_timestamps(fit$clock, series, horizon %||% 1L))
  } else if (is.null(newdata)) {
    timestamps <- as_timestamps(fit$clock, rows_at(times)$time, "`times`")
    rows_ahead(fit, function(series) timestamps)
  } else {
    chosen_rows(spec, times, newdata, "newdata", fit)
  }
  for (label in setdiff(names(series_rows(rows, fit$series)), names(fit$series))) {
    stop_reckon("data", sprintf("`newdata` has the series %s, which the fit does not.", quoted(label)))
  }
  # A prediction starts from the fit's clouds, but has results of its own.
  kept <- c(series_fields, "cloud", "belief")
  series <- lapply(fit$series[names(series_rows(rows, fit$series))], function(series) {
    series <- with_starting_cloud(series, fit, spec)
    series[names(series) %in% kept]
  })
  list(rows = rows, course = list(clock = fit$clock, series = series))
}

with_starting_cloud <- function(series, fit, spec) {
  if (fit$kind == "grid") {
    grid_as_cloud(series, spec$settings$n, spec$compiled$carried)
  } else if (!is.null(series$replicates)) {
    replicates_as_cloud(series)
  } else if (identical(fit$settings$method, "ensemble")) {
    ensemble_as_cloud(series, fit)
  } else {
    series
  }
}

# An ensemble's members depend on each other, but its replicates do not, so they serve as families.
ensemble_as_cloud <- function(series, fit) {
  groups <- filter_spec(fit, NULL, NULL, 1L)$request$groups
  if (length(groups) > 1L) {
    series$cloud$particles <- series$cloud$particles[-seq_len(groups[1L]), , drop = FALSE]
    groups <- groups[-1L]
  }
  series$cloud <- with_families(series$cloud, groups)
  series
}

prediction_settings <- function(n, method, level, seed) {
  list(
    n = check_count(n, "n"), method = check_choice(method, "method", prediction_methods),
    level = check_level(level), seed = check_seed(seed), threshold = 0, keep = "summary"
  )
}

chosen_rows <- function(spec, times, data, argument, fit = NULL) {
  if (is.null(times) == is.null(data)) {
    stop_reckon("argument", sprintf("Give either `times` or `%s`.", argument))
  }
  if (is.null(data)) {
    if (!is.null(spec$settings$by)) stop_reckon("argument", sprintf("`by` needs `%s`.", argument))
    return(rows_at(times))
  }
  read_spec_rows(spec, data, argument, fit)
}

# Rows for every series of a fit, at the timestamps that `timestamps_of(series)` gives.
rows_ahead <- function(fit, timestamps_of) {
  timestamps <- lapply(fit$series, timestamps_of)
  times <- as_times(fit$clock, unlist(timestamps, use.names = FALSE))
  list(
    table = list(argument = "times", rows = sequence(lengths(timestamps))), time = times,
    time_column = "time", by = fit$settings$by, group = rep(series_groups(fit), lengths(timestamps))
  )
}

check_horizon <- function(spec, planned, course, horizon) {
  for (label in names(planned$plans)) {
    timestamps <- planned$plans[[label]]$schedule$timestamps
    end <- future_timestamps(planned$clock, course$series[[label]], horizon)[horizon]
    if (length(timestamps) != horizon && timestamps[length(timestamps)] != end) {
      inputs <- if (length(spec$model$inputs) > 0L) paste0(", with ", listing(ticked(spec$model$inputs)), ",")
      stop_reckon("data", sprintf(
        "`horizon` reaches time %s, but the new rows%s end at time %s. Make them agree, or leave `horizon` out.",
        show_times(planned$clock, end), inputs %||% "", show_times(planned$clock, timestamps[length(timestamps)])
      ))
    }
  }
}

run_prediction <- function(spec, rows, course, horizon = NULL) {
  planned <- plan_series(spec, rows, course)
  if (!is.null(horizon)) check_horizon(spec, planned, course, horizon)
  if (spec$request$kind == "gaussian") {
    run <- list(spec = spec, results = run_plans(spec, planned), choice = sub("_", "-", spec$settings$method))
    settings <- list(method = "gaussian")
  } else {
    run <- run_sampling_method(spec, planned)
    warn_unreliable(run$spec, planned, run$results)
    settings <- list(method = spec$settings$method, n = run$used, seed = spec$settings$seed)
  }
  prediction <- list(
    format_version = format_version, model = spec$model, params = spec$params, choice = run$choice,
    settings = c(settings, list(level = spec$settings$level, by = rows$by))
  )
  class(prediction) <- c("reckon_prediction", "reckon_estimates", "reckon_result")
  record_results(prediction, spec, planned, run$results)
}

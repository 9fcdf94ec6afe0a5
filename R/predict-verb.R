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
#' * `"crude"` simulates independent trajectories (3.2).
#' * `"antithetic"` simulates pairs of trajectories with opposite noise (3.3.1).
#' * `"permuted"` simulates such pairs with a step's random numbers in every order, or in every rotation if there are
#'   more than four (3.3.3).
#' * `"linearised"` runs the statistically linearised model on the same noise, as a control variate (3.4.1).
#' * `"regression"` takes a weighted sum of the noise as a control variate, and fits the weights to a pilot run by least
#'   squares (3.4.2).
#' * `"adaptive"` has that control variate too, and fits its weights by gradient steps with the known second derivative
#'   (3.4.3).
#' * `"quasi"` takes its noise from 30 to 59 independently scrambled Sobol sequences.
#' * `"auto"` passes Sobol points through a Brownian bridge, and adds whichever antithetic pairs and control variates
#'   did best in a pilot run.
#' * `"gaussian"` carries the mean and covariance of a deterministic [gaussian_filter()] forward, and draws nothing.
#'
#' Unlike the thesis, `"permuted"` reverses one sign in each odd order, as a plain swap repeats the
#' product of two random numbers; and `"adaptive"` takes all its steps on one pilot.
#' `"gaussian"` carries a statistical filter on by the unscented transform, which keeps more variance.
#'
#' The three with a control variate also correct `sd`; quantiles are always the trajectories' own.
#' `"auto"` can add the second-order terms to its control variate, and `print()` shows what it chose. With Sobol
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
#' @param method String; see Methods. The default is `"crude"`, or `"gaussian"` from a deterministic
#'   Gaussian filter when `n` is not given.
#' @inheritParams particle_filter
#'
#' @returns A `reckon_prediction`. Read it with the functions of [reckon_results], and with
#'   [quantile()][quantile.reckon_prediction()].
#' @seealso [backtest()], to score a model's forecasts on its past.
#' @references `r cited_work("handschin")`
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
  reading <- reading_settings(time, by, gaps, interpolate)
  settings <- prediction_settings(n, method, level, seed)
  spec <- continue_spec(unfitted(object, reading), "predict", settings, params, inputs, threads)
  rows <- chosen_rows(spec, times, newdata, "newdata")
  run_prediction(spec, list(rows = rows, course = list()))
}

#' @rdname predict.reckon_model
#' @export
predict.reckon_filter <- function(object, horizon = NULL, newdata = NULL, n = NULL, method = NULL, ..., times = NULL,
                                  level = NULL, params = NULL, inputs = NULL, seed = NULL, threads = NULL) {
  check_no_dots(...)
  fit <- open_saved(object, "reckon_filter")
  settings <- forecast_settings(fit, n, method, level, seed)
  spec <- forecast_spec(fit, settings, params, inputs, threads)
  start <- prediction_start(fit, spec, horizon, newdata, times)
  prediction <- run_prediction(spec, start)
  prediction$batches <- fit$batches
  if (spec$settings$level == fit$settings$level) prediction$filtered <- filtered_estimates(fit)
  prediction
}

prediction_settings <- function(n, method, level, seed) {
  list(
    n = check_count(n, "n"),
    method = check_choice(method, "method", prediction_methods),
    level = check_level(level),
    seed = check_seed(seed),
    threshold = 0,
    keep = "summary"
  )
}

# From a filter that has no particles of its own.
default_trajectories <- 1000L

# The settings of a prediction from a filter. A Gaussian one has no `n`.
forecast_settings <- function(fit, n, method, level, seed) {
  is_deterministic <- is.null(fit$settings$n)
  level <- level %||% fit$settings$level
  method <- method %||% if (is_deterministic && is.null(n)) "gaussian" else "crude"
  if (is_deterministic && identical(method, "gaussian")) {
    settings <- list(level = check_level(level), keep = "summary")
    # With no data to correct it, the variance that a least-squares line leaves out would add up.
    if (fit$settings$method == "statistical") settings$method <- "unscented"
    return(settings)
  }
  own_n <- if (fit$kind != "grid") fit$settings$n
  prediction_settings(n %||% own_n %||% default_trajectories, method, level, seed)
}

forecast_spec <- function(fit, settings, params, inputs, threads, purpose = "predict") {
  spec <- continue_spec(fit, purpose, settings, params, inputs, threads)
  if (is.null(settings$n)) {
    return(with_method(spec, "gaussian"))
  }
  if (fit$kind == "gaussian") {
    hint <- "The fit's Gaussian states need not be whole or in range. Predict from `particle_filter()`."
    spec <- with_fields(spec, nan_hint = hint)
  }
  spec
}

# A prediction keeps its `source`, from which `quantile()` runs the same trajectories again.
run_prediction <- function(spec, start) {
  planned <- plan_prediction(spec, start)
  source <- NULL
  if (spec$request$kind == "gaussian") {
    run <- list(results = run_plans(spec, planned), choice = sub("_", "-", spec$settings$method))
    settings <- list(method = "gaussian")
  } else {
    run <- run_sampling_method(spec, planned)
    warn_unreliable(run$spec, planned, run$results)
    settings <- list(method = spec$settings$method, n = run$used, seed = spec$settings$seed)
    source <- list(settings = spec$settings, inputs = spec$inputs, start = start)
  }
  prediction <- list(
    format_version = format_version,
    model = spec$model,
    params = spec$params,
    choice = run$choice,
    settings = c(settings, list(level = spec$settings$level, by = start$rows$by)),
    source = source
  )
  class(prediction) <- prediction_class
  record_results(prediction, spec, planned, run$results)
}

prediction_class <- c("reckon_prediction", "reckon_estimates", "reckon_result")

# What a plot shows before a forecast: a filter's `columns`, and its `series` without their particles.
filtered_estimates <- function(fit) {
  if (fit$settings$keep == "loglik") {
    return(NULL)
  }
  series <- lapply(fit$series, function(series) {
    history <- lapply(series$history, `[`, c("timestamps", "summaries"))
    list(group = series$group, history = history)
  })
  list(columns = fit$columns, series = series)
}

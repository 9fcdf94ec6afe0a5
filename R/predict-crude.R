#' Predict states and observations
#'
#' From a model, the distribution of its states and observed variables at some times, given no data.
#' From a fit, their distribution after its last row, given all its data; `mcse` then includes the
#' filter's own error. Observed variables that cannot be drawn are left out.
#'
#' @param object A `reckon_model` or a `reckon_particle_filter`.
#' @param times Vector of numbers, dates or date-times. The times to report. For a model, `init` is
#'   the state at the first of them unless there is a `t0`.
#' @param horizon Whole number. How many periods of the data to go on for; the default is 1. For
#'   times with no regular spacing, a period is their median interval.
#' @param newdata Data frame or `NULL`, in place of `times`. Rows that give the times and any inputs;
#'   observed columns are not read.
#' @param n Whole number. The number of trajectories. From a fit, the default carries on each of its
#'   particles.
#' @param method String. `"crude"` uses independent trajectories.
#' @inheritParams particle_filter
#'
#' @returns A `reckon_prediction`. Read it with the functions of [reckon_results].
#' @export
#' @examples
#' predict(example_model("growth"), times = 1:5, seed = 1)
#'
#' fit <- particle_filter(example_model("nile"), Nile, seed = 1)
#' tidy(predict(fit, horizon = 3, seed = 2))
predict.reckon_model <- function(object, times = NULL, n = 1000, method = "crude", ..., newdata = NULL,
                                 level = 0.95, params = NULL, time = NULL, by = NULL, gaps = "step",
                                 inputs = NULL, interpolate = "constant", seed = NULL, threads = NULL) {
  check_no_dots(...)
  start <- unfitted(check_model(object, "object"), reading_settings(time, by, gaps, interpolate))
  job <- continue_job(start, "predict", prediction_settings(n, method, level, seed), params, inputs, threads)
  run_prediction(job, chosen_rows(job, times, newdata, "newdata"), list())
}

#' @rdname predict.reckon_model
#' @export
predict.reckon_particle_filter <- function(object, horizon = NULL, newdata = NULL, n = NULL,
                                           method = "crude", ..., times = NULL, level = NULL,
                                           params = NULL, inputs = NULL, seed = NULL, threads = NULL) {
  check_no_dots(...)
  fit <- check_fit(object, "object")
  settings <- prediction_settings(n %||% fit$settings$n, method, level %||% fit$settings$level, seed)
  job <- continue_job(fit, "predict", settings, params, inputs, threads)
  if (!is.null(horizon)) horizon <- check_count(horizon, "horizon", limits$steps)
  rows <- if (is.null(times) && is.null(newdata)) {
    rows_ahead(fit, function(series) future_instants(fit$clock, series, horizon %||% 1L))
  } else if (is.null(newdata)) {
    instants <- as_instants(fit$clock, rows_at(times)$time, "`times`")
    rows_ahead(fit, function(series) instants)
  } else {
    chosen_rows(job, times, newdata, "newdata", fit)
  }
  for (label in setdiff(names(series_rows(rows)), names(fit$series))) {
    stop_reckon("data", sprintf("`newdata` has the series %s, which the fit does not.", quoted(label)))
  }
  # A prediction starts from the fit's clouds, but has results of its own.
  kept <- c("group", "origin", "last", "first_t", "last_t", "ages", "cloud")
  series <- lapply(fit$series[names(series_rows(rows))], function(x) x[names(x) %in% kept])
  run_prediction(job, rows, list(clock = fit$clock, series = series), horizon)
}

unfitted <- function(model, settings) list(model = model, params = model$params, settings = settings)

prediction_settings <- function(n, method, level, seed) {
  list(
    n = check_count(n, "n"), method = check_choice(method, "method", "crude"),
    level = check_level(level), seed = check_seed(seed), threshold = 0, keep = "summary"
  )
}

chosen_rows <- function(job, times, data, argument, fit = NULL) {
  if (is.null(times) == is.null(data)) {
    stop_reckon("argument", sprintf("Give either `times` or `%s`.", argument))
  }
  if (is.null(data)) {
    if (!is.null(job$by)) stop_reckon("argument", sprintf("`by` needs `%s`.", argument))
    return(rows_at(times))
  }
  read_job_rows(job, data, argument, fit)
}

# Rows for every series of a fit, at the instants that `instants_of(series)` gives.
rows_ahead <- function(fit, instants_of) {
  instants <- lapply(fit$series, instants_of)
  times <- as_times(fit$clock, unlist(instants, use.names = FALSE))
  list(
    table = list(argument = "times", rows = sequence(lengths(instants))), time = times,
    time_column = "time", by = fit$settings$by, group = rep(series_groups(fit), lengths(instants))
  )
}

check_horizon <- function(job, planned, course, horizon) {
  for (label in names(planned$plans)) {
    instants <- planned$plans[[label]]$schedule$instants
    end <- future_instants(planned$clock, course$series[[label]], horizon)[horizon]
    if (length(instants) != horizon && instants[length(instants)] != end) {
      inputs <- if (length(job$model$inputs) > 0L) paste0(", with ", listing(ticked(job$model$inputs)), ",")
      stop_reckon("data", sprintf(
        "`horizon` reaches time %s, but the new rows%s end at time %s. Make them agree, or leave `horizon` out.",
        show_times(planned$clock, end), inputs %||% "", show_times(planned$clock, instants[length(instants)])
      ))
    }
  }
}

run_prediction <- function(job, rows, course, horizon = NULL) {
  planned <- plan_series(job, rows, course)
  if (!is.null(horizon)) check_horizon(job, planned, course, horizon)
  results <- run_plans(job, planned)
  warn_unreliable(job, planned, results)
  prediction <- list(
    format_version = format_version, model = job$model, params = job$params,
    settings = c(job[c("n", "method", "level", "seed")], list(by = rows$by))
  )
  class(prediction) <- c("reckon_prediction", "reckon_estimates")
  record_results(prediction, job, planned, results)
}

#' Filter data with particles
#'
#' Estimates a model's states at each time from the data up to that time, and the log-likelihood,
#' each with its Monte Carlo standard error. `update()` carries a fit on with new rows, to the same
#' result as one call on all of them.
#'
#' @section Standard errors:
#' Particles with different distant ancestors are nearly independent, so the spread between their
#' families measures an estimate's error (Chan and Lai 2013). Families die out, so the ancestors are
#' moved forward whenever their effective number falls to `n^(2/3)`. This misses error that lasts
#' longer than the families do, so a state that forgets very slowly needs more particles. For a state
#' that no noise reaches, such as an unknown constant, the first particles stay the ancestors.
#'
#' When one observation leaves few effective particles, a warning names the time. The
#' log-likelihood's `mcse` is then too small, often by half, and a mean's is `NA` while fewer than
#' three effective families remain.
#'
#' The likelihood itself is estimated without bias, so its logarithm is low by about `mcse^2 / 2`.
#' A row that no particle can explain makes it `-Inf`, with a warning; the filter goes on as if that
#' row were missing.
#'
#' @param model A `reckon_model`.
#' @param data,newdata Data frame, time series, matrix or vector; see [reckon_data]. New rows without
#'   times follow on from the last.
#' @param n Whole number. The number of particles.
#' @param method String. `"bootstrap"` proposes from the model's own step.
#' @param resample String. The resampling scheme: `"systematic"`, `"stratified"`, `"residual"` or
#'   `"multinomial"`.
#' @param threshold Number from 0 to 1. Resample when the effective share of particles is below
#'   this: 0 is never and 1 is always.
#' @param keep String. `"summary"` keeps each time's estimates, `"loglik"` skips them and is faster,
#'   and `"particles"` also keeps each time's cloud. The last cloud is always kept.
#' @param level Number between 0 and 1. The probability between `lower` and `upper`.
#' @param params Named list. Values to use in place of the model's, or of the fit's from here on.
#' @param time,by String or `NULL`. The column of times, and that of independent series.
#' @param gaps String. `"step"` steps through times with no row; `"ignore"` makes each row one step.
#' @param inputs Data frame, time series or `NULL`. Inputs on their own clock. A fit keeps its own
#'   until it is given others.
#' @param interpolate String. How `inputs` are read between their times: `"constant"` or `"linear"`.
#' @param seed Whole number, or `NULL` to take one from R's generator. A seed leaves R's stream
#'   untouched, and gives the same result on any number of threads.
#' @param threads Whole number or `NULL`. The most threads to use; see [reckon-package].
#' @param ... Must be empty.
#'
#' @returns A `reckon_particle_filter`, which is a plain list. Read it with the functions of
#'   [reckon_results], and with [filter_diagnostics()], [particles()] and
#'   [augment()][augment.reckon_particle_filter()].
#' @references Chan, H. P. and Lai, T. L. (2013). A general theory of particle filters in hidden
#'   Markov models and some applications. *The Annals of Statistics*, 41, 2877-2904.
#' @export
#' @examples
#' fit <- particle_filter(example_model("nile"), window(Nile, end = 1960), seed = 1)
#' fit
#' tidy(fit)
#' logLik(update(fit, window(Nile, start = 1961)))
particle_filter <- function(model, data, n = 1000, method = "bootstrap", ..., resample = "systematic",
                            threshold = 0.5, keep = "summary", level = 0.95, params = NULL,
                            time = NULL, by = NULL, gaps = "step", inputs = NULL,
                            interpolate = "constant", seed = NULL, threads = NULL) {
  check_no_dots(...)
  check_model(if (!missing(model)) model)
  if (missing(data)) stop_reckon("argument", "`data` is needed. With none, use `predict()` or `simulate()`.")
  settings <- c(reading_settings(time, by, gaps, interpolate), list(
    n = check_count(n, "n"),
    method = check_choice(method, "method", "bootstrap"),
    resample = check_choice(resample, "resample", c("systematic", "stratified", "residual", "multinomial")),
    threshold = check_number(threshold, "threshold", "a number from 0 to 1", function(x) x >= 0 && x <= 1),
    keep = check_choice(keep, "keep", c("summary", "loglik", "particles")),
    level = check_level(level), seed = check_seed(seed)
  ))
  fit <- list(format_version = format_version, model = model, params = model$params, settings = settings)
  class(fit) <- c("reckon_particle_filter", "reckon_filter", "reckon_estimates")
  filter_rows(fit, data, "data", params, inputs, threads)
}

#' @rdname particle_filter
#' @param object A `reckon_particle_filter`.
#' @export
update.reckon_particle_filter <- function(object, newdata, ..., params = NULL, inputs = NULL,
                                          threads = NULL) {
  check_no_dots(...)
  check_fit(object, "object")
  if (missing(newdata)) stop_reckon("argument", "`newdata` is needed: the rows to go on with.")
  filter_rows(object, newdata, "newdata", params, inputs, threads)
}

check_fit <- function(fit, name = "fit") {
  check_saved(fit, name, "reckon_particle_filter", "a result of `particle_filter()`")
  check_model(fit$model, paste0(name, "$model"))
  fit
}

reading_settings <- function(time, by, gaps, interpolate) {
  list(
    time = check_optional_name(time, "time"), by = check_optional_name(by, "by"),
    gaps = check_choice(gaps, "gaps", c("step", "ignore")),
    interpolate = check_choice(interpolate, "interpolate", c("constant", "linear"))
  )
}

# A job that carries a fit on, with any new parameters and inputs.
continue_job <- function(fit, purpose, settings, params, inputs, threads) {
  settings <- replace(fit$settings, names(settings), settings)
  job <- new_job(fit$model, override_params(fit$params, params), purpose, settings, threads)
  job$inputs <- read_input_table(inputs, fit$model, job$time, job$by) %||% fit$inputs
  if (!is.null(fit$columns) && !identical(job$compiled$columns$label, fit$columns$label)) {
    stop_reckon("argument", "These `params` would change the states that the fit holds.")
  }
  job
}

# Reads rows for a job. Those that carry a fit on must be laid out as its own were.
read_job_rows <- function(job, data, argument, fit = NULL) {
  per_row <- setdiff(used_inputs(job$compiled), names(job$inputs$inputs))
  observed <- if (job$scores) job$compiled$observed
  time <- if (is.data.frame(data)) job$time
  rows <- read_rows(data, argument, observed, per_row, time, job$by, required = job$scores)
  if (is.null(fit$series)) {
    return(rows)
  }
  if (!identical(rows$by, job$by)) {
    stop_reckon("data", sprintf("`%s` has several series, but the fit has one.", argument))
  }
  if (is.null(rows$time) && !rows$table$bare && !is.null(fit$time_column)) {
    need_column(rows$table, fit$time_column)
  }
  rows
}

filter_rows <- function(fit, data, argument, params, inputs, threads) {
  job <- continue_job(fit, "filter", list(), params, inputs, threads)
  if (length(job$compiled$observed$label) == 0L || is.null(job$compiled$stages$score)) {
    stop_reckon(
      "method", "The model gives no density for data, so there is nothing to filter.",
      "Add `observe` or `log_density`, or use `simulate()` or `predict()`."
    )
  }
  rows <- read_job_rows(job, data, argument, fit)
  planned <- plan_series(job, rows, fit)
  check_lagged_data(job, rows)
  if (!isTRUE(fit$has_gaps)) mention_gaps(planned)
  mention_panel(rows)
  results <- run_plans(job, planned)
  warn_unreliable(job, planned, results)
  if (is.null(fit$series)) {
    fit$settings["by"] <- list(rows$by)
    fit$time_column <- rows$time_column
  }
  fit$has_gaps <- isTRUE(fit$has_gaps) || any(vapply(planned$plans, function(p) p$schedule$gaps > 0, NA))
  fit$batches <- c(fit$batches, list(list(rows = rows, params = job$params, inputs = job$inputs)))
  fit[c("params", "inputs")] <- list(job$params, job$inputs)
  record_results(fit, job, planned, results)
}

check_lagged_data <- function(job, rows) {
  observed <- job$compiled$observed
  for (label in intersect(job$compiled$lagged, observed$label[!observed$drawable])) {
    if (anyNA(rows$values[[label]])) {
      stop_data(rows$table, label, which(is.na(rows$values[[label]]))[1L], paste(
        "the value is missing, but `prev()` needs it, and `log_density()` cannot draw one in its place."
      ))
    }
  }
}

# Adds a run's results to a fit or prediction.
record_results <- function(result, job, planned, results) {
  series <- result$series %||% list()
  series[names(results)] <- Map(extend_series, planned$plans, results)
  result$series <- sort_series(series)
  result$clock <- planned$clock
  result$columns <- job_columns(job)
  result
}

# A first new row at the last time is one more measurement there, and replaces that time's results.
extend_series <- function(plan, result) {
  series <- plan$schedule$series
  instants <- plan$schedule$instants
  kept <- length(series$instants)
  if (kept > 0L && instants[1L] == series$instants[kept]) {
    result$outcomes[2L, 1L] <- result$outcomes[2L, 1L] + series$outcomes[2L, kept]
    kept <- kept - 1L
  }
  append_visits <- function(name) {
    shape <- dim(result[[name]])
    if (kept == 0L || is.null(shape)) {
      return(if (!is.null(shape)) result[[name]])
    }
    last <- length(shape)
    earlier <- series[[name]][seq_len(prod(shape[-last]) * kept)]
    `dim<-`(c(earlier, result[[name]]), c(shape[-last], kept + shape[last]))
  }
  for (name in c("outcomes", "summaries", "clouds")) series[[name]] <- append_visits(name)
  series$instants <- c(series$instants[seq_len(kept)], instants)
  series$observations <- (series$observations %||% 0) + sum(!is.na(unlist(plan$rows$values, use.names = FALSE)))
  series$cloud <- result$cloud
  series$loglik_variance <- result$loglik_variance
  series
}

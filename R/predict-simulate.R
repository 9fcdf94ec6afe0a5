#' Simulate a model
#'
#' Simulation `i` is the same whatever `nsim` is, and the result is valid as data.
#'
#' @param object A `reckon_model`.
#' @param nsim Whole number. The number of simulations.
#' @param times Vector of numbers, dates or date-times. `init` is the state at the first of them
#'   unless the model has a `t0`.
#' @param data Data frame, time series or `NULL`, in place of `times`. Rows that give the times and
#'   any inputs; observed columns are not read.
#' @inheritParams particle_filter
#'
#' @returns A tibble with columns `sim`, any `by`, `time`, each state, reported and observed
#'   variable, and any inputs that came with the rows.
#' @export
#' @examples
#' simulate(example_model("outbreak"), nsim = 2, seed = 1, times = 1:5)
simulate.reckon_model <- function(object, nsim = 1, seed = NULL, times = NULL, data = NULL, ...,
                                  params = NULL, time = NULL, by = NULL, gaps = "step", inputs = NULL,
                                  interpolate = "constant", threads = NULL) {
  check_no_dots(...)
  simulate_model(
    object, nsim = nsim, seed = seed, times = times, data = data, params = params, time = time, by = by, gaps = gaps,
    inputs = inputs, interpolate = interpolate, threads = threads
  )
}

# `kept_inputs` are a fit's, already read.
simulate_model <- function(object, ..., nsim, seed, times = NULL, data = NULL, params = NULL, time = NULL, by = NULL,
                           gaps = "step", inputs = NULL, interpolate = "constant", threads = NULL, kept_inputs = NULL) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_model")
  start <- unfitted(object, reading_settings(time, by, gaps, interpolate))
  start$inputs <- kept_inputs
  settings <- list(n = check_count(nsim, "nsim"), seed = check_seed(seed), keep = "particles", merge_ties = FALSE)
  spec <- continue_spec(start, "simulate", settings, params, inputs, threads)
  observed <- spec$compiled$observed
  if (!all(observed$drawable) && is.null(object$callbacks)) {
    stop_reckon("method", sprintf(
      "%s cannot be simulated, as `log_density()` gives no way to draw. `predict()` covers the rest of the model.",
      listing(ticked(observed$label[!observed$drawable]))
    ))
  }
  rows <- chosen_rows(spec, times, data, "data")
  if (identical(rows$by, "sim")) stop_reckon("data", "`data` has several values of `sim`. Keep one, or rename it.")
  planned <- plan_series(spec, rows, list())
  simulation_table(spec, rows$by, planned, run_plans(spec, planned))
}

simulation_table <- function(spec, by, planned, results) {
  columns <- spec$columns
  parts <- lapply(planned$plans, `[[`, "rows")
  stacked <- function(part) do.call(c, unname(lapply(parts, part)))
  timestamps <- stacked(function(rows) rows$timestamps)
  if (as.double(spec$settings$n) * length(timestamps) > .Machine$integer.max) {
    stop_reckon("limit", "The simulations have more rows than a table can hold. Lower `nsim`.")
  }
  shown <- stats::setNames(seq_along(columns$label), columns$label)[is_shown(columns)]
  values <- lapply(shown, function(j) {
    c(t(do.call(cbind, lapply(results, function(result) matrix(result$clouds[, j, ], spec$settings$n)))))
  })
  shared <- c(
    if (!is.null(by)) stats::setNames(list(stacked(function(rows) rep(rows$group, length(rows$timestamps)))), by),
    list(time = as_times(planned$clock, timestamps))
  )
  inputs <- lapply(stats::setNames(nm = names(parts[[1L]]$inputs)), function(name) {
    stacked(function(rows) rows$inputs[[name]])
  })
  each_sim <- function(x) lapply(x, function(column) column[rep.int(seq_along(timestamps), spec$settings$n)])
  as_result(c(
    list(sim = rep(seq_len(spec$settings$n), each = length(timestamps))), each_sim(shared), values, each_sim(inputs)
  ))
}

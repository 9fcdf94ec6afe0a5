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
  object <- open_saved(object, "reckon_model")
  start <- unfitted(object, reading_settings(time, by, gaps, interpolate))
  settings <- simulation_settings(nsim, seed)
  spec <- continue_spec(start, "simulate", settings, params, inputs, threads)
  simulate_rows(spec, chosen_rows(spec, times, data, "data"))
}

#' Simulate paths that go on from the data
#'
#' Each path starts from its own draw of the filter's last states. Use paths for what
#' [predict()][predict.reckon_model()] cannot give, such as the time of a peak or a total over several weeks.
#'
#' @param object The result of a filter.
#' @param times Vector of numbers, dates or date-times, none before the filter's last.
#' @param data Data frame or `NULL`, in place of `times`. Rows that give the times and any inputs.
#' @param horizon Whole number or `NULL`, in place of `times`. How many periods to go on for; the default is 1.
#' @inheritParams simulate.reckon_model
#' @inherit simulate.reckon_model return
#' @export
#' @examples
#' fit <- particle_filter(example_model("nile"), Nile, seed = 1)
#' simulate(fit, nsim = 2, seed = 1, horizon = 3)
simulate.reckon_filter <- function(object, nsim = 1, seed = NULL, times = NULL, data = NULL, ..., horizon = NULL,
                                   params = NULL, inputs = NULL, threads = NULL) {
  check_no_dots(...)
  fit <- open_saved(object, "reckon_filter")
  spec <- forecast_spec(fit, simulation_settings(nsim, seed), params, inputs, threads, "simulate")
  if (!is.null(horizon)) horizon <- check_count(horizon, "horizon", limits$steps)
  rows <- future_rows(fit, spec, horizon, data, times)
  course <- onward_course(fit, spec, rows, grid_stand_in_particles)
  course$series <- Map(with_drawn_states, course$series, names(course$series), MoreArgs = list(spec$settings))
  simulate_rows(spec, rows, course, horizon)
}

simulation_settings <- function(nsim, seed) {
  list(
    n = check_count(nsim, "nsim"),
    seed = check_seed(seed),
    keep = "particles",
    merge_ties = FALSE
  )
}

# Replaces a series' cloud by independent draws from it, so that no path depends on how many there are.
with_drawn_states <- function(series, label, settings) {
  cloud <- series[["cloud"]]
  if (is.null(cloud)) {
    return(series)
  }
  stream <- as_stream(settings$seed, "starting states", label)
  chosen <- pick_by_weight(cloud_weights(cloud), engine_uniforms(stream, 0, settings$n))
  cloud$particles <- cloud$particles[chosen, , drop = FALSE]
  cloud$log_weights <- NULL
  series$cloud <- with_families(cloud, rep(1L, settings$n))
  series
}

# The position that each uniform picks among some weights that sum to 1.
pick_by_weight <- function(weights, uniforms) {
  ends <- cumsum(weights)
  findInterval(uniforms * ends[length(ends)], ends, left.open = TRUE) + 1L
}

simulate_rows <- function(spec, rows, course = list(), horizon = NULL) {
  observed <- spec$compiled$observed
  if (!all(observed$drawable) && is.null(spec$model$callbacks)) {
    stop_reckon("method", sprintf(
      "%s cannot be simulated, as `log_density()` gives no way to draw. `predict()` covers the rest of the model.",
      listing(ticked(observed$label[!observed$drawable]))
    ))
  }
  if (identical(rows$by, "sim")) stop_reckon("data", "`data` has several values of `sim`. Keep one, or rename it.")
  if (as.double(spec$settings$n) * length(rows$table$rows) > .Machine$integer.max) {
    stop_reckon("limit", "The simulations have more rows than a table can hold. Lower `nsim`.")
  }
  planned <- plan_prediction(spec, list(rows = rows, course = course, horizon = horizon))
  results <- run_trajectories(spec, planned, series_runs(spec, planned))
  simulation_table(spec, rows$by, planned, results)
}

simulation_table <- function(spec, by, planned, results) {
  nsim <- spec$settings$n
  parts <- unname(lapply(planned$plans, `[[`, "rows"))
  timestamps <- lapply(parts, `[[`, "timestamps")
  counts <- lengths(timestamps)
  keys <- list(time = as_times(planned$clock, unlist(timestamps)))
  if (!is.null(by)) {
    groups <- do.call(c, lapply(parts, `[[`, "group"))
    keys <- c(stats::setNames(list(rep(groups, counts)), by), keys)
  }
  input_names <- stats::setNames(nm = names(parts[[1L]]$inputs))
  inputs <- lapply(input_names, function(name) gather(parts, function(rows) rows$inputs[[name]]))
  values <- lapply(shown_columns(spec$columns), simulated_values, results, nsim)
  repeated <- rep.int(seq_len(sum(counts)), nsim)
  sim <- rep(seq_len(nsim), each = sum(counts))
  as_result(c(list(sim = sim), lapply(keys, `[`, repeated), values, lapply(inputs, `[`, repeated)))
}

# The positions of the columns that a user sees, under their labels.
shown_columns <- function(columns) {
  positions <- stats::setNames(seq_along(columns$label), columns$label)
  positions[is_shown(columns)]
}

# One column of all the series, a simulation at a time.
simulated_values <- function(column, results, nsim) {
  values <- gather(results, function(result) result$clouds[, column, ])
  c(t(matrix(values, nsim)))
}

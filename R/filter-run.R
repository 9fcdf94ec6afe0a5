# What all filters share: starting, carrying on, and running again.
#
# A fit holds its `model`, `params`, `settings` and `inputs`, the `clock` and `series` of its course
# with their results, and the `batches` of rows that it has seen.

# Each kind's way to adapt a bootstrap filter's job.
filter_kinds <- function() {
  list(particle = as_particle_spec, gaussian = as_gaussian_spec, control_variate = as_ratio_spec, grid = as_grid_spec)
}

start_filter <- function(kind, model, data, settings, params, inputs, threads) {
  model <- open_saved(model, "reckon_model")
  if (missing(data)) stop_reckon("argument", "`data` is needed. With none, use `predict()` or `simulate()`.")
  filter_rows(new_filter(kind, model, settings), data, "data", params, inputs, threads)
}

new_filter <- function(kind, model, settings) {
  fit <- list(format_version = format_version, kind = kind, model = model, params = model$params, settings = settings)
  structure(fit, class = c(sprintf("reckon_%s_filter", kind), "reckon_filter", "reckon_estimates", "reckon_result"))
}

#' Carry a filter on with new rows
#'
#' The result is that of one call on all the rows. A failure leaves the fit as it was.
#' [particle_filter()] names the methods that run the earlier rows again to get it.
#'
#' @param object A result of any filter, such as [particle_filter()].
#' @param newdata New rows, laid out as the fit's were, and none before its last time. A vector, or
#'   rows for a fit that had no time column, follow on from there.
#' @param params Named list. Values to use in place of the fit's, from here on.
#' @inheritParams particle_filter
#' @returns A fit of the same kind.
#' @export
#' @examples
#' fit <- particle_filter(example_model("nile"), window(Nile, end = 1960), seed = 1)
#' update(fit, window(Nile, start = 1961))
update.reckon_filter <- function(object, newdata, ..., params = NULL, inputs = NULL, threads = NULL) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_filter")
  if (missing(newdata)) stop_reckon("argument", "`newdata` is needed: the rows to go on with.")
  filter_rows(object, newdata, "newdata", params, inputs, threads)
}

reading_settings <- function(time, by, gaps, interpolate) {
  list(
    time = check_optional_name(time, "time"), by = check_optional_name(by, "by"),
    gaps = check_choice(gaps, "gaps", c("step", "ignore")),
    interpolate = check_choice(interpolate, "interpolate", c("constant", "linear"))
  )
}

# A job that carries a fit on, with any new parameters and inputs.
continue_spec <- function(fit, purpose, settings, params, inputs, threads) {
  settings <- replace(fit$settings, names(settings), settings)
  spec <- new_spec(fit$model, override_params(fit$params, params), purpose, settings, threads)
  supplied <- read_input_table(inputs, fit$model, spec$time, spec$by)
  spec[c("inputs", "supplied")] <- list(supplied %||% fit$inputs, names(supplied$inputs))
  held <- fit$columns$label[!fit$columns$role %in% c("forecast", "moment")]
  if (!is.null(held) && !identical(spec$compiled$columns$label, held)) {
    stop_reckon("argument", "These `params` would change the states that the fit holds.")
  }
  spec
}

# Reads rows for a job. Those that carry a fit on must be laid out as its own were.
read_spec_rows <- function(spec, data, argument, fit = NULL) {
  per_row <- setdiff(used_inputs(spec$compiled), spec$supplied)
  required <- if (spec$filters) setdiff(per_row, names(spec$inputs$inputs))
  known <- if (spec$filters || any(names(data) %in% fit$time_column)) fit$time_column
  time <- if (is.data.frame(data)) spec$time %||% known
  observed <- if (spec$filters) spec$compiled$observed
  rows <- read_rows(data, argument, observed, per_row, time, spec$by, required, fit$telling_date)
  if (!is.null(fit$series) && !identical(rows$by, spec$by)) {
    stop_reckon("data", sprintf("`%s` has several series, but the fit has one.", argument))
  }
  rows
}

check_scorable <- function(spec, needs_density = TRUE) {
  if (length(spec$compiled$observed$label) == 0L) {
    stop_reckon(
      "method", "The model observes nothing, so there is nothing to filter.",
      "Add `observe` or `log_density`, or use `simulate()` or `predict()`."
    )
  }
  if (needs_density && is.null(spec$compiled$stages$score)) {
    stop_reckon("method", "The model has no `log_density`. `gaussian_filter(method = \"ensemble\")` needs none.")
  }
}

filter_spec <- function(fit, params, inputs, threads) {
  spec <- continue_spec(fit, "filter", list(), params, inputs, threads)
  check_scorable(spec, fit$kind != "gaussian")
  filter_kinds()[[fit$kind]](spec)
}

filter_rows <- function(fit, data, argument, params, inputs, threads) {
  spec <- filter_spec(fit, params, inputs, threads)
  filter_read_rows(fit, spec, read_spec_rows(spec, data, argument, fit))
}

# A job holds pointers, so a worker makes its own from the fit.
run_series <- function(fit, spec, planned) {
  if (length(planned$plans) == 1L || plan_workers() == 0L) {
    return(run_plans(spec, planned))
  }
  shares <- lapply(worker_shares(length(planned$plans)), function(share) {
    replace(planned, "plans", list(planned$plans[share]))
  })
  plain <- c(fit[c("kind", "model", "settings")], list(params = spec$params, inputs = spec$inputs))
  do.call(c, map_tasks(shares, run_series_share, plain, 1L))
}

run_series_share <- function(planned, fit, threads) run_plans(filter_spec(fit, NULL, NULL, threads), planned)

filter_read_rows <- function(fit, spec, rows) {
  planned <- plan_series(spec, rows, fit)
  check_lagged_data(spec, rows)
  if (!isTRUE(fit$has_gaps)) mention_gaps(planned)
  mention_panel(rows)
  mention_series(spec, planned, fit)
  results <- run_series(fit, spec, planned)
  (spec$warn %||% warn_unreliable)(spec, planned, results)
  if (is.null(fit$series)) {
    fit$settings["by"] <- list(rows$by)
    fit$time_column <- rows$time_column
  }
  fit$telling_date <- rows$telling_date %||% fit$telling_date
  fit$has_gaps <- isTRUE(fit$has_gaps) || any(vapply(planned$plans, function(p) p$schedule$gaps > 0, NA))
  fit$batches <- c(fit$batches, list(list(rows = rows, params = spec$params, inputs = spec$inputs)))
  fit[c("params", "inputs")] <- list(spec$params, spec$inputs)
  record_results(fit, spec, planned, results)
}

check_lagged_data <- function(spec, rows) {
  observed <- spec$compiled$observed
  for (label in intersect(spec$compiled$lagged, observed$label[!observed$drawable])) {
    if (anyNA(rows$values[[label]])) {
      stop_data(
        rows$table, label, which(is.na(rows$values[[label]]))[1L],
        "the value is missing, but `prev()` needs it, and `log_density()` cannot draw one in its place."
      )
    }
  }
}

# The data that count, with a row for each observed element and a column for each row.
scored_data <- function(spec, plan) {
  keys <- spec$compiled$step_inputs$observe
  records <- plan$schedule$rows
  wanted <- sprintf("data:%s", spec$compiled$observed$label)
  data <- if (identical(wanted, keys)) records else records[match(wanted, keys), , drop = FALSE]
  for (wait in spec$compiled$waits) {
    data[wait$observed, colSums(records[match(wait$ages, keys), , drop = FALSE] < wait$rows) > 0] <- NA
  }
  data
}

# Runs a fit's batches again, with each job adapted by `adapt`. Gives each batch's `job`, `rows`,
# `planned` series and `results`.
rerun_filter <- function(fit, adapt, threads) {
  course <- list()
  runs <- vector("list", length(fit$batches))
  for (i in seq_along(runs)) {
    batch <- fit$batches[[i]]
    spec <- new_spec(fit$model, batch$params, "filter", replace(fit$settings, "keep", "loglik"), threads)
    spec$inputs <- batch$inputs
    spec <- adapt(spec)
    planned <- plan_series(spec, batch$rows, course)
    runs[[i]] <- list(spec = spec, rows = batch$rows, planned = planned, results = run_plans(spec, planned))
    course <- record_results(course, spec, planned, runs[[i]]$results)
  }
  runs
}

# Adds a run's results to a fit or prediction.
record_results <- function(result, spec, planned, results) {
  series <- result$series %||% list()
  series[names(results)] <- Map(extend_series, planned$plans, results, MoreArgs = list(spec = spec))
  result$series <- sort_series(series)
  result$clock <- planned$clock
  result$columns <- spec_columns(spec)
  result
}

# What a series needs to go on from its last time.
carried_fields <- c(
  "cloud", "belief", "twin", "loglik_totals", "replicate_logliks", "loglik_variance", "grid", "replicates", "past"
)

# A first new row at the last time is one more measurement there, and replaces that time's results.
extend_series <- function(plan, result, spec) {
  series <- plan$schedule$series
  timestamps <- plan$schedule$timestamps
  kept <- length(series$timestamps)
  if (kept > 0L && timestamps[1L] == series$timestamps[kept]) {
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
  for (name in c("outcomes", "summaries", "details", "clouds", "stages")) series[[name]] <- append_visits(name)
  series$outcomes <- result$all_outcomes %||% series$outcomes
  for (name in carried_fields) series[[name]] <- result[[name]]
  series$timestamps <- if (kept == 0L) timestamps else c(series$timestamps[seq_len(kept)], timestamps)
  if (spec$filters) series$observations <- (series$observations %||% 0) + sum(!is.na(scored_data(spec, plan)))
  series
}

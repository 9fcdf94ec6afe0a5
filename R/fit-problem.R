# What both kinds of fit share: the data and the filter.
#
# A problem is plain data, so that it can be saved and sent to workers: a filter's `model`, `params`, `kind`,
# `settings` and `batches` of rows, the `data` as given, and the `course` of their schedules.

new_problem <- function(model, data, reading, filter, params, inputs) {
  model <- open_saved(model, "reckon_model")
  if (is.null(data)) stop_reckon("argument", "`data` is needed.")
  settings <- c(reading, filter, list(keep = "loglik", level = 0.95, seed = 0))
  problem <- unclass(new_filter("particle", model, settings))
  problem$params <- override_params(model$params, params)
  problem <- with_batch(problem, data, "data", inputs)
  check_series_in_data(given_series_labels(params, problem$params), names(problem$schedules))
  problem
}

# Each series' `schedules` run through all the batches. A schedule's `panel_times` number its observation times among
# those of all the series, one batch after another, and `time_count` is the last of those numbers.
with_batch <- function(problem, data, argument, inputs) {
  spec <- continue_spec(problem, "filter", list(), NULL, inputs, 1L)
  check_scorable(spec)
  so_far <- c(problem[c("time_column", "telling_date")], problem$course)
  rows <- read_spec_rows(spec, data, argument, so_far)
  planned <- plan_series(spec, rows, problem$course)
  check_lagged_data(spec, rows)
  mention_gaps(planned)
  mention_panel(rows)

  problem <- with_schedules(problem, spec, planned)
  problem$settings["by"] <- list(rows$by)
  problem["time_column"] <- list(problem$time_column %||% rows$time_column)
  problem$telling_date <- rows$telling_date %||% problem$telling_date
  new_inputs <- if (!identical(spec$inputs, problem$inputs)) spec$inputs
  problem["inputs"] <- list(spec$inputs)
  problem$batches <- c(problem$batches, list(list(rows = rows, inputs = new_inputs)))
  problem$data <- c(problem$data, list(data))
  problem
}

with_schedules <- function(problem, spec, planned) {
  schedules <- lapply(planned$plans, `[[`, "schedule")
  timestamps <- sort(unique(unlist(lapply(schedules, `[[`, "timestamps"))))
  times_before <- problem$time_count %||% 0L
  for (label in names(schedules)) {
    schedule <- schedules[[label]]
    earlier <- problem$schedules[[label]]
    joined <- join_schedules(earlier, schedule, merge = FALSE)
    joined$panel_times <- c(earlier$panel_times, times_before + match(schedule$timestamps, timestamps))
    joined$data <- cbind(earlier$data, scored_data(spec, schedule))
    problem$schedules[[label]] <- joined
    problem$course$series[[label]] <- schedule$series
  }
  problem$course$clock <- planned$clock
  problem$time_count <- times_before + length(timestamps)
  problem
}

problem_nobs <- function(problem) sum(vapply(problem$schedules, function(schedule) sum(!is.na(schedule$data)), 0L))

# What must be the same for a checkpoint to serve.
problem_identity <- function(problem, settings) {
  model <- unclass(problem$model)
  model$callbacks <- lapply(model$callbacks, deparse)
  list(model = model, parameters = problem$params, data = problem$schedules, settings = c(problem$settings, settings))
}

as_gaussian_problem <- function(problem, method = "statistical") {
  problem$kind <- "gaussian"
  problem$settings <- c(
    problem$settings[c("time", "by", "gaps", "interpolate", "keep", "level")], list(method = method)
  )
  problem
}

# The same data under a particle filter with the default options.
with_plain_filter <- function(problem, n, method = "bootstrap") {
  filter <- particle_settings(n, method)
  problem$kind <- "particle"
  problem$settings[names(filter)] <- filter
  problem
}

problem_spec <- function(problem, threads, params = problem$params) {
  spec <- new_spec(problem$model, params, "filter", problem$settings, threads)
  with_method(with_fields(spec, inputs = problem$inputs), problem$kind)
}

# An ordinary filter of the problem's rows.
problem_filter <- function(problem, params, settings = list(), threads = NULL, kind = problem$kind) {
  settings <- utils::modifyList(problem$settings, c(list(keep = "summary"), settings), keep.null = TRUE)
  fit <- new_filter(kind, problem$model, settings)
  fit$params <- params
  for (batch in problem$batches) {
    spec <- filter_spec(fit, NULL, NULL, threads)
    spec <- with_fields(spec, inputs = batch$inputs %||% fit$inputs)
    fit <- suppressMessages(filter_read_rows(fit, spec, batch$rows), classes = "reckon_message")
  }
  fit
}

# `positions` are those of the free parameters.
check_not_by_series <- function(params, positions) {
  for (element in parameter_labels(params)[intersect(positions, series_positions(params))]) {
    problem <- sprintf("`params` gives `%s` by series, so it cannot be fitted as one value.", element)
    stop_reckon("argument", problem, "To start each series from its own value, name it in `per_series`.")
  }
}

# The engine's tables cannot change, so a parameter that is to be fitted must stay in the graph. `names` may be those of
# elements.
with_fitted_tables <- function(problem, names) {
  structural <- compile_model(problem$model, problem$params)$structural
  fitted <- intersect(sub("[[].*", "", names), names(structural))
  if (length(fitted) > 0L) problem$model$fitted <- fitted
  problem
}

check_not_structural <- function(problem, names) {
  for (name in intersect(names, names(compile_model(problem$model, problem$params)$structural))) {
    stop_reckon("argument", sprintf("`%s` fixes a size or an index in the model, so it cannot be fitted.", name))
  }
}

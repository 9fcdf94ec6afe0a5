# The specification with which a fit goes on, and the rows that it reads.

reading_settings <- function(time, by, gaps, interpolate) {
  list(
    time = check_optional_name(time, "time"), by = check_optional_name(by, "by"),
    gaps = check_choice(gaps, "gaps", c("step", "ignore")),
    interpolate = check_choice(interpolate, "interpolate", c("constant", "linear"))
  )
}

# What stands for a fit before any row.
unfitted <- function(model, settings) list(model = model, params = model$params, settings = settings)

# `settings`, `params` and `inputs` are in place of the fit's own.
continue_spec <- function(fit, purpose, settings, params, inputs, threads) {
  settings <- replace(fit$settings, names(settings), settings)
  spec <- new_spec(fit$model, override_params(fit$params, params), purpose, settings, threads)
  held <- fit$columns$label[!fit$columns$role %in% c("forecast", "moment")]
  if (!is.null(held) && !identical(spec$compiled$columns$label, held)) {
    stop_reckon("argument", "These `params` would change the states that the fit holds.")
  }
  if (differs_by_series(spec$params)) {
    spec <- with_fields(spec, given_series = setdiff(given_series_labels(params, spec$params), names(fit$series)))
  }
  with_inputs(spec, fit, inputs)
}

with_inputs <- function(spec, fit, inputs) {
  if (is.null(inputs)) {
    return(if (is.null(fit$inputs)) spec else with_fields(spec, inputs = fit$inputs))
  }
  supplied <- read_input_table(inputs, fit$model, spec$settings$time, spec$settings$by)
  with_fields(spec, inputs = supplied %||% fit$inputs, supplied = names(supplied$inputs))
}

# Setting a method up takes far longer than filtering one row, so the last few specifications are kept.
recent_specs <- new.env(parent = emptyenv())

most_recent_specs <- 8L

filter_spec <- function(fit, params, inputs, threads) {
  key <- list(
    fit$kind, fit$settings, params, fit$params, fit$model, fit$columns, check_threads(threads), getOption("reckon.simd")
  )
  for (entry in recent_specs$entries) {
    if (identical(entry$key, key, num.eq = FALSE)) {
      return(with_inputs(entry$spec, fit, inputs))
    }
  }
  spec <- continue_spec(fit[!names(fit) %in% c("inputs", "series")], "filter", list(), params, NULL, threads)
  check_scorable(spec, needs_density = fit$kind != "gaussian")
  spec <- with_method(spec, fit$kind)
  entries <- c(list(list(key = key, spec = spec)), recent_specs$entries)
  recent_specs$entries <- entries[seq_len(min(length(entries), most_recent_specs))]
  with_inputs(spec, fit, inputs)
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

# Rows that carry a fit on must be laid out as its own were.
read_spec_rows <- function(spec, data, argument, fit = NULL) {
  settings <- spec$settings
  per_row <- if (length(spec$model$inputs) > 0L) setdiff(used_inputs(spec$compiled), spec$supplied) else character()
  observed <- NULL
  required <- NULL
  if (spec$filters) {
    observed <- spec$compiled$observed
    required <- per_row[!per_row %in% names(spec$inputs$inputs)]
  }
  time <- NULL
  if (is.data.frame(data)) {
    follows_fit <- spec$filters || any(names(data) %in% fit$time_column)
    time <- settings$time %||% if (follows_fit) fit$time_column
  }
  rows <- read_rows(data, argument, observed, per_row, time, settings$by, required, fit$telling_date)
  if (!is.null(fit$series) && !identical(rows$by, settings$by)) {
    stop_reckon("data", sprintf("`%s` has several series, but the fit has one.", argument))
  }
  rows
}

check_lagged_data <- function(spec, rows) {
  observed <- spec$compiled$observed
  for (label in spec$compiled$lagged) {
    first_missing <- match(TRUE, is.na(rows$values[[label]]))
    if (label %in% observed$label[!observed$drawable] && !is.na(first_missing)) {
      problem <- "the value is missing, but `prev()` needs it, and `log_density()` cannot draw one in its place."
      stop_data(rows$table, label, first_missing, problem)
    }
  }
}

#' Plot a filter, smoother or prediction
#'
#' Each variable's mean and interval over time, with the observations as points. Observations that measure a state
#' directly, as in `flow ~ normal(level, sd)`, are drawn on that state. Others have their own panels, unless
#' `variables` is given. A forecast follows the recent data and filtered states, which are grey. A filter that kept only
#' its log-likelihood shows its [filter_diagnostics()].
#'
#' `type = "check"` shows a filter's one-step transforms from [augment()][augment.reckon_filter()]. If the model is
#' right their histogram is flat and they have no autocorrelation, and about 95% of the bars end between the dashed
#' lines. A U shape means that the forecasts are too narrow, a hump that they are too wide, and a slope that they are
#' biased. Autocorrelation means that the model misses some of the dynamics.
#'
#' @param x,object A result of a filter, [smooth_states()] or [predict()][predict.reckon_model()].
#' @param variables Character vector or `NULL`. The variables to plot: by default the first 12, or 4 for several series.
#' @param series Vector of values of the `by` column, or `NULL` for as many as fit. A caption says what is left out.
#' @param type String. `"estimates"`, or for a filter `"check"`.
#' @param ... Must be empty.
#' @returns A ggplot, which `plot()` also draws.
#' @export
#' @examples
#' fit <- gaussian_filter(example_model("nile"), Nile)
#' plot(fit)
#' plot(predict(fit, horizon = 10))
#' plot(fit, type = "check")
plot.reckon_estimates <- function(x, ..., variables = NULL, series = NULL, type = "estimates") {
  check_no_dots(...)
  show_figure(autoplot(x, variables = variables, series = series, type = type))
}

#' @rdname plot.reckon_estimates
#' @export
autoplot.reckon_estimates <- function(object, ..., variables = NULL, series = NULL, type = "estimates") {
  check_no_dots(...)
  object <- open_saved(object, "reckon_estimates")
  if (check_choice(type, "type", c("estimates", "check")) == "check") {
    plot_check(object, variables, series)
  } else if (!has_summaries(object)) {
    plot_diagnostics(object, series)
  } else if (inherits(object, "reckon_prediction")) {
    plot_forecast(object, variables, series)
  } else {
    plot_states(object, variables, series)
  }
}

# The estimates of some series, as a table to draw.
estimate_table <- function(x, series) {
  x$series <- x$series[series]
  table <- tidy(x)
  times <- lengths(lapply(x$series, series_values, "timestamps"))
  variables <- summary_variables(x$columns)
  table$.series <- rep(series, times * length(variables$label))
  without_indicator_bands(table, variables)
}

# The placed rows that a result was given, or NULL if it kept none.
given_rows <- function(x) {
  if (!is.null(x$batches)) placed_rows(fit_batches(x), x$clock, x$series)
}

estimate_figure <- function(x, table, rows, panels, series, notes) {
  ggplot2::ggplot(table, ggplot2::aes(.data$time, .data$mean)) +
    panel_facets(panels, series) +
    time_scale(table$time) +
    ggplot2::labs(x = rows$time_column %||% "time", y = interval_label("mean", x$settings$level)) +
    plot_caption(notes) +
    plot_theme()
}

plot_states <- function(x, variables, series) {
  labels <- names(x$series)
  most <- most_variables(labels)
  known <- summary_variables(x$columns)$label
  states <- plotted_variables(variables, known, most)
  rows <- given_rows(x)
  observed <- as.character(names(rows$values))
  homes <- measured_states(x$model, observed, known)
  apart <- if (is.null(variables)) observed[is.na(homes)]
  own_panels <- utils::head(apart, most_panels_down)
  panels <- c(own_panels, states$shown)
  series <- plotted_series(series, labels, panels)
  table <- in_panels(estimate_table(x, series$shown), panels, series$shown)
  observations <- NULL
  if (!is.null(rows)) {
    homes[is.na(homes)] <- observed[is.na(homes)]
    observations <- observation_table(rows, observed[homes %in% panels])
    observations$variable <- homes[match(observations$variable, observed)]
    observations <- in_panels(observations, panels, series$shown)
  }
  unseen <- if (length(own_panels) < length(apart)) {
    sprintf("Shows %d of %d observed variables; `augment()` gives them all.", length(own_panels), length(apart))
  }
  estimate_figure(x, table, rows, panels, series$shown, c(states$note, series$note, unseen)) +
    band_layers(table, "mean", blue) +
    observation_layers(observations)
}

# A forecast is shown after this many times as long a history, or after the `least` number of times.
history_shown <- list(ratio = 4L, least = 30L)

plot_forecast <- function(x, variables, series) {
  labels <- names(x$series)
  known <- summary_variables(x$columns)
  observed_first <- known$label[order(known$role != "observed")]
  variables <- plotted_variables(variables, observed_first, most_variables(labels))
  series <- plotted_series(series, labels, variables$shown)
  in_plot <- function(table) in_panels(table, variables$shown, series$shown)
  table <- in_plot(estimate_table(x, series$shown))
  rows <- given_rows(x)
  figure <- estimate_figure(x, table, rows, variables$shown, series$shown, c(variables$note, series$note)) +
    band_layers(table, "mean", blue)
  if (is.null(rows)) {
    return(figure)
  }
  count <- max(history_shown$ratio * length(unique(table$time)), history_shown$least)
  windows <- lapply(split(rows$timestamps, rows$series), function(own) range(utils::tail(sort(unique(own)), count)))
  windows <- do.call(rbind, windows)
  recent <- function(table) {
    starts <- windows[match(table$.series, rows$labels), 1L]
    in_plot(table[as.double(table$time) >= starts, ])
  }
  ends <- as_result(list(time = plot_times(as_times(x$clock, unname(windows[, 2L]))), .series = rows$labels))
  ends <- ends[ends$.series %in% series$shown, ]
  ends$.series <- factor(ends$.series, series$shown)
  filtered <- if (!is.null(x$filtered)) recent(estimate_table(as_filtered(x), series$shown))
  figure +
    (if (NROW(filtered) > 0L) band_layers(filtered, "mean", grey)) +
    ggplot2::geom_vline(ggplot2::aes(xintercept = .data$time), ends, colour = grey, linetype = "dashed") +
    observation_layers(recent(observation_table(rows, variables$shown)))
}

# The estimates that a forecast went on from, in the form of a result.
as_filtered <- function(prediction) {
  prediction[c("columns", "series")] <- prediction$filtered[c("columns", "series")]
  prediction
}

plot_diagnostics <- function(fit, series) {
  diagnostics <- filter_diagnostics(fit)
  values <- list(`effective sample size` = diagnostics$ess, `log-likelihood increment` = diagnostics$loglik)
  values <- Filter(function(value) !all(is.na(value)), values)
  series <- plotted_series(series, names(fit$series), names(values))
  times <- lengths(lapply(fit$series, series_values, "timestamps"))
  repeated <- rep(seq_len(sum(times)), length(values))
  table <- as_result(list(
    time = diagnostics$time[repeated],
    variable = rep(names(values), each = sum(times)),
    .series = rep(names(fit$series), times)[repeated],
    value = unlist(values, use.names = FALSE)
  ))
  table <- in_panels(table, names(values), series$shown)
  ggplot2::ggplot(table, ggplot2::aes(.data$time, .data$value)) +
    ggplot2::geom_line(colour = blue, na.rm = TRUE) +
    panel_facets(names(values), series$shown) +
    time_scale(table$time) +
    ggplot2::labs(y = NULL) +
    plot_caption(series$note) +
    plot_theme()
}

# For the distributions that have one, the name and position of the argument that is their centre.
centre_arguments <- list(
  normal = c(mean = 1L), mvnormal = c(mean = 1L), wrapped_normal = c(mean = 1L), poisson = c(lambda = 1L),
  cauchy = c(location = 1L), laplace = c(location = 1L), student_t = c(location = 2L), neg_binomial = c(mu = 2L)
)

# For each of the `observed` labels, the one of the `states` that is the centre of its distribution, or NA.
measured_states <- function(model, observed, states) {
  block <- model$blocks$observe
  homes <- rep(NA_character_, length(observed))
  for (line in c(list(block), block_lines(block))) {
    if (!rlang::is_call(line, "~", n = 2L)) next
    centre <- centre_code(line[[3L]])
    if (is.null(centre)) next
    left <- deparse1(line[[2L]])
    is_left <- observed == left | startsWith(observed, paste0(left, "["))
    elements <- substring(observed[is_left], nchar(left) + 1L)
    centre <- deparse1(centre)
    homes[is_left] <- if (centre %in% states) centre else paste0(centre, elements)
  }
  replace(homes, !homes %in% states, NA)
}

centre_code <- function(distribution) {
  if (rlang::is_call(distribution, c("censored", "rounded"))) {
    return(centre_code(distribution[[2L]]))
  }
  if (!rlang::is_call(distribution, names(centre_arguments))) {
    return(NULL)
  }
  centre <- centre_arguments[[rlang::call_name(distribution)]]
  arguments <- rlang::call_args(distribution)
  is_in_place <- length(arguments) >= centre && !any(nzchar(names(arguments)[seq_len(centre)]))
  arguments[[names(centre)]] %||% if (is_in_place) arguments[[centre]]
}

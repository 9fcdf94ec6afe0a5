#' Plot an ensemble
#'
#' `"bands"` shows each variable's mean and standard deviation over time, with their confidence limits.
#' `"convergence"` shows both at one time as the trials accumulate; jumps are the mark of heavy tails.
#' `"distribution"` shows the trials' distribution function at one time, beside the normal one with the
#' same mean and standard deviation. The last two run the ensemble again from its seed.
#'
#' @param x,object A `reckon_ensemble`.
#' @param type String. `"bands"`, `"convergence"` or `"distribution"`.
#' @param when One of the ensemble's times, or `NULL` for its last.
#' @param variables Character vector or `NULL`. The variables to plot; the default is the first 4.
#' @param ... Must be empty.
#' @returns A ggplot, which `plot()` also draws.
#' @export
#' @examples
#' ensemble <- simulate_ensemble(example_model("intercept"), times = 0:12 / 2, n = 500, seed = 1)
#' plot(ensemble, variables = "separation")
#' plot(ensemble, "convergence", variables = "separation")
#' plot(ensemble, "distribution", variables = "separation")
plot.reckon_ensemble <- function(x, type = "bands", ..., when = NULL, variables = NULL) {
  check_no_dots(...)
  show_figure(autoplot(x, type, when = when, variables = variables))
}

#' @rdname plot.reckon_ensemble
#' @export
autoplot.reckon_ensemble <- function(object, type = "bands", ..., when = NULL, variables = NULL) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_ensemble")
  variables <- plotted_variables(variables, unique(object$results$variable), most_panels_down)
  type <- check_choice(type, "type", c("bands", "convergence", "distribution"))
  caption <- plot_caption(variables$note)
  if (type == "bands") {
    table <- tidy(object, detail = TRUE)
    table <- table[table$variable %in% variables$shown, ]
    table$at <- plot_times(table$time)
    return(plot_limits(object, table, "time") + caption)
  }
  time <- find_ensemble_time(object, when)
  samples <- sample_trials(object, time, variables$shown)
  figure <- if (type == "convergence") plot_convergence(object, samples) else plot_distribution(object, samples)
  subtitle <- paste("at time", show_times(object$clock, object$timestamps[time]))
  figure + ggplot2::labs(subtitle = subtitle) + caption
}

find_ensemble_time <- function(ensemble, when) {
  if (is.null(when)) {
    return(length(ensemble$timestamps))
  }
  wanted <- as_timestamps(ensemble$clock, rows_at(when, "when")$time, "`when`")
  time <- if (length(wanted) == 1L) which(same_timestamps(ensemble$timestamps, wanted))
  if (length(time) == 0L) stop_argument("when", "one of the ensemble's times", when)
  time[1L]
}

# For each result, its `model`, its `variable` and the `values` of the runs that have not diverged.
sample_trials <- function(ensemble, time, variables) {
  values <- matrix(run_trials(ensemble, NULL, time)$values, ensemble$settings$n)
  results <- ensemble$results
  means <- trial_field(ensemble, "mean")[, time]
  has_values <- !is.na(trial_field(ensemble, "sd")[, time])
  chosen <- which(results$variable %in% variables & has_values)
  if (length(chosen) == 0L) stop_reckon("argument", "At that time there are no values to plot.")
  lapply(chosen, function(j) {
    x <- values[!is.na(values[, j]), j]
    if (results$angle[j]) x <- means[j] + wrap_angle(x - means[j])
    list(model = results$model[j], variable = results$variable[j], values = x)
  })
}

by_model <- function(ensemble, table, mapping) {
  models <- unique(ensemble$results$model)
  table$model <- factor(table[["model"]] %||% "", models)
  ggplot2::ggplot(table, mapping) +
    ggplot2::aes(colour = .data$model, fill = .data$model, linetype = .data$model) +
    group_style(length(models), "model")
}

# The mean and the sd against `at`, each in its confidence band.
plot_limits <- function(ensemble, table, label) {
  keys <- as.data.frame(table[intersect(c("model", "variable", "at"), names(table))])
  statistic <- function(name) {
    low <- table[[paste0(name, "_lower")]]
    high <- table[[paste0(name, "_upper")]]
    cbind(keys, statistic = name, value = table[[name]], low, high)
  }
  long <- rbind(statistic("mean"), statistic("sd"))
  long <- long[!is.na(long$value), ]
  band <- ggplot2::aes(.data$at, .data$value, ymin = .data$low, ymax = .data$high)
  layers <- if (length(unique(long$at)) > 1L) {
    list(ggplot2::geom_ribbon(alpha = band_alpha, colour = NA), ggplot2::geom_line())
  } else {
    ggplot2::geom_pointrange()
  }
  title <- function(keys) list(paste(keys$statistic, "of", keys$variable))
  percent <- show_numbers(100 * ensemble$settings$level)
  by_model(ensemble, long, band) +
    layers +
    ggplot2::facet_wrap(c("variable", "statistic"), ncol = 2L, scales = "free_y", labeller = title) +
    ggplot2::labs(x = label, y = sprintf("estimate and %s%% limits", percent))
}

# A curve of convergence starts from this many trials. A curve has at most this many points.
first_plotted_trials <- 20L
most_curve_points <- 2000L

plot_convergence <- function(ensemble, samples) {
  tables <- lapply(samples, function(sample) {
    size <- length(sample$values)
    first <- max(min(first_plotted_trials, size / 2), 2)
    at <- unique(round(seq(first, size, length.out = most_curve_points)))
    moments <- running_moments(sample$values, at)
    moments$mcse <- moments$sd / sqrt(at)
    limits <- trial_limits(moments, at, ensemble$settings$level)
    data.frame(sample[c("model", "variable")], at, moments, limits)
  })
  plot_limits(ensemble, do.call(rbind, tables), "trials")
}

# Those of the first so many values, for each of the `counts`.
running_moments <- function(x, counts) {
  centre <- mean(x)
  raw_moment <- function(power) cumsum((x - centre)^power)[counts] / counts
  shift <- raw_moment(1)
  second <- raw_moment(2)
  variance <- pmax(second - shift^2, 0)
  fourth <- raw_moment(4) - 4 * shift * raw_moment(3) + 6 * shift^2 * second - 3 * shift^4
  list(
    mean = centre + shift,
    sd = sqrt(variance * counts / (counts - 1)),
    kurtosis = fourth / variance^2
  )
}

plot_distribution <- function(ensemble, samples) {
  tables <- lapply(samples, function(sample) {
    x <- sort(sample$values)
    ranks <- unique(round(seq(1, length(x), length.out = most_curve_points)))
    even <- seq(min(x), max(x), length.out = length(ranks))
    data.frame(
      sample[c("model", "variable")],
      value = x[ranks],
      share = ranks / length(x),
      even = even,
      normal = stats::pnorm(even, mean(x), stats::sd(x))
    )
  })
  by_model(ensemble, do.call(rbind, tables), ggplot2::aes(.data$value, .data$share)) +
    ggplot2::geom_step(ggplot2::aes(linewidth = "trials")) +
    ggplot2::geom_line(ggplot2::aes(.data$even, .data$normal, linewidth = "normal")) +
    ggplot2::scale_discrete_manual("linewidth", name = NULL, values = c(trials = 0.9, normal = 0.3)) +
    ggplot2::facet_wrap("variable", scales = "free_x") +
    ggplot2::labs(x = "value", y = "share at or below")
}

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
  known <- unique(object$results$variable)
  variables <- choose_variables(variables, known, 4L)
  type <- check_choice(type, "type", c("bands", "convergence", "distribution"))
  if (type == "bands") {
    table <- tidy(object, detail = TRUE)
    table$at <- if (is_date_like(table$time)) table$time else as.double(table$time)
    return(plot_limits(object, table[table$variable %in% variables, ], "time"))
  }
  visit <- find_visit(object, when)
  samples <- sample_trials(object, visit, variables)
  figure <- if (type == "convergence") plot_convergence(object, samples) else plot_distribution(object, samples)
  figure + ggplot2::labs(subtitle = paste("at time", show_times(object$clock, object$timestamps[visit])))
}

find_visit <- function(ensemble, when) {
  if (is.null(when)) {
    return(length(ensemble$timestamps))
  }
  wanted <- as_timestamps(ensemble$clock, rows_at(when, "when")$time, "`when`")
  visit <- if (length(wanted) == 1L) which(same_timestamps(ensemble$timestamps, wanted))
  if (length(visit) == 0L) stop_argument("when", "one of the ensemble's times", when)
  visit[1L]
}

# For each result, its `model`, its `variable` and the `values` of the runs that have not diverged.
sample_trials <- function(ensemble, visit, variables) {
  values <- matrix(run_trials(ensemble, NULL, visit)$values, ensemble$settings$n)
  results <- ensemble$results
  centres <- ensemble$summaries[1L, , visit]
  chosen <- which(results$variable %in% variables & !is.na(ensemble$summaries[2L, , visit]))
  if (length(chosen) == 0L) stop_reckon("argument", "At that time there are no values to plot.")
  lapply(chosen, function(j) {
    x <- values[!is.na(values[, j]), j]
    if (results$angle[j]) x <- centres[j] + wrap_angle(x - centres[j])
    list(model = results$model[j], variable = results$variable[j], values = x)
  })
}

by_model <- function(ensemble, table, mapping) {
  table$model <- factor(if (is.null(table[["model"]])) "" else table$model, unique(ensemble$results$model))
  ggplot2::ggplot(table, mapping) +
    ggplot2::aes(colour = .data$model, fill = .data$model) +
    series_style(!is.null(names(ensemble$models)), "model", TRUE)
}

# The mean and the sd against `at`, each in its confidence band.
plot_limits <- function(ensemble, table, label) {
  part <- function(name) {
    cbind(
      as.data.frame(table[intersect(c("model", "variable", "at"), names(table))]), statistic = name,
      value = table[[name]], low = table[[paste0(name, "_lower")]], high = table[[paste0(name, "_upper")]]
    )
  }
  long <- rbind(part("mean"), part("sd"))
  long <- long[!is.na(long$value), ]
  band <- ggplot2::aes(.data$at, .data$value, ymin = .data$low, ymax = .data$high)
  layers <- if (length(unique(long$at)) > 1L) {
    list(ggplot2::geom_ribbon(alpha = 0.25, colour = NA), ggplot2::geom_line())
  } else {
    ggplot2::geom_pointrange()
  }
  by_model(ensemble, long, band) + layers +
    ggplot2::facet_wrap(c("variable", "statistic"), ncol = 2L, scales = "free_y", labeller = function(x) {
      list(paste(x$statistic, "of", x$variable))
    }) +
    ggplot2::labs(x = label, y = sprintf("estimate and %s%% limits", show_numbers(100 * ensemble$settings$level)))
}

plot_convergence <- function(ensemble, samples) {
  table <- do.call(rbind, lapply(samples, function(sample) {
    size <- length(sample$values)
    at <- unique(round(seq(max(min(20, size / 2), 2), size, length.out = 500L)))
    centre <- mean(sample$values)
    raw <- lapply(1:4, function(power) cumsum((sample$values - centre)^power)[at] / at)
    variance <- pmax(raw[[2L]] - raw[[1L]]^2, 0)
    fourth <- raw[[4L]] - 4 * raw[[1L]] * raw[[3L]] + 6 * raw[[1L]]^2 * raw[[2L]] - 3 * raw[[1L]]^4
    mean <- centre + raw[[1L]]
    sd <- sqrt(variance * at / (at - 1))
    data.frame(
      sample[c("model", "variable")], at, mean, sd,
      trial_limits(mean, sd, sd / sqrt(at), fourth / variance^2, at, ensemble$settings$level)
    )
  }))
  plot_limits(ensemble, table, "trials")
}

plot_distribution <- function(ensemble, samples) {
  table <- do.call(rbind, lapply(samples, function(sample) {
    x <- sort(sample$values)
    rank <- unique(round(seq(1, length(x), length.out = 2000L)))
    even <- seq(x[1L], x[length(x)], length.out = length(rank))
    data.frame(
      sample[c("model", "variable")], value = x[rank], share = rank / length(x), even,
      normal = stats::pnorm(even, mean(x), stats::sd(x))
    )
  }))
  by_model(ensemble, table, ggplot2::aes(.data$value, .data$share)) +
    ggplot2::geom_step(ggplot2::aes(linetype = "trials")) +
    ggplot2::geom_line(ggplot2::aes(.data$even, .data$normal, linetype = "normal")) +
    ggplot2::scale_linetype_manual(NULL, values = c(trials = "solid", normal = "dashed")) +
    ggplot2::facet_wrap("variable", scales = "free_x") +
    ggplot2::labs(x = "value", y = "share at or below")
}

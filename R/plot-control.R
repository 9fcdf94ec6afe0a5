#' @rdname reckon_loop_results
#' @export
autoplot.reckon_control_loop <- function(object, ..., type = "rate", replicate = 1, variables = NULL) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_control_loop")
  if (check_choice(type, "type", c("rate", "path")) == "rate") {
    return(plot_rates(object))
  }
  most <- dim(object$runs[[1L]])[3L]
  wanted <- sprintf("a whole number from 1 to %d", most)
  replicate <- check_number(replicate, "replicate", wanted, function(x) x %in% seq_len(most))
  plot_paths(object, replicate, variables)
}

#' @rdname reckon_loop_results
#' @export
plot.reckon_control_loop <- function(x, ..., type = "rate", replicate = 1, variables = NULL) {
  show_figure(autoplot(x, ..., type = type, replicate = replicate, variables = variables))
}

plot_rates <- function(loops) {
  steps <- length(loops$times)
  table <- bind_tables(Map(loops$runs, names(loops$runs), f = function(records, name) {
    totals <- matrix(apply(loop_losses(records), 2L, cumsum), steps)
    rates <- totals / seq_len(steps)
    list(
      policy = rep(name, steps),
      time = loops$times,
      rate = rowMeans(rates),
      margin = errors_in_limits * apply(rates, 1L, standard_error)
    )
  }))
  table$policy <- factor(table$policy, names(loops$runs))
  band <- ggplot2::aes(ymin = .data$rate - .data$margin, ymax = .data$rate + .data$margin, fill = .data$policy)
  ggplot2::ggplot(table, ggplot2::aes(.data$time, .data$rate)) +
    (if (!anyNA(table$margin)) ggplot2::geom_ribbon(band, alpha = band_alpha)) +
    ggplot2::geom_line(ggplot2::aes(colour = .data$policy, linetype = .data$policy)) +
    ggplot2::labs(y = "mean loss per step so far") +
    group_style(length(loops$runs), "policy")
}

path_linetypes <- c(truth = "solid", estimate = "42", input = "12")

most_path_panels <- 6L

# An input shares its target's panel.
plot_paths <- function(loops, replicate, variables) {
  observed <- compile_model(loops$model, loops$params)$observed$label
  table <- bind_tables(Map(loops$runs, loops$policies, names(loops$runs), f = function(records, policy, name) {
    values <- as_fields(records[, , replicate], rownames(records))
    paths <- true_paths(loops, values[setdiff(names(values), c(observed, loop_fields))], policy)
    estimates <- estimated_paths(loops, values)
    paths <- bind_tables(list(paths, estimates[estimates$panel %in% paths$panel, ]))
    c(paths, list(policy = rep(name, nrow(paths))))
  }))
  panels <- plotted_variables(variables, unique(table$panel), most_path_panels)
  table <- table[table$panel %in% panels$shown, ]
  table$panel <- factor(table$panel, panels$shown)
  table$policy <- factor(table$policy, names(loops$runs))
  table$line <- factor(table$line, names(path_linetypes))
  band <- ggplot2::aes(ymin = .data$lower, ymax = .data$upper)
  ggplot2::ggplot(table, ggplot2::aes(.data$time, .data$value)) +
    ggplot2::geom_ribbon(band, table[!is.na(table$lower), ], fill = blue, alpha = band_alpha) +
    ggplot2::geom_line(ggplot2::aes(colour = .data$line, linetype = .data$line), na.rm = TRUE) +
    ggplot2::facet_grid(panel ~ policy, scales = "free_y") +
    ggplot2::scale_colour_manual(NULL, values = c(truth = "black", estimate = blue, input = red)) +
    ggplot2::scale_linetype_manual(NULL, values = path_linetypes) +
    ggplot2::labs(y = NULL) +
    plot_caption(panels$note) +
    plot_theme()
}

true_paths <- function(loops, values, policy) {
  labels <- names(values)
  panels <- labels
  has_target <- labels %in% names(policy$target)
  panels[has_target] <- policy$target[labels[has_target]]
  each <- function(x) rep(x, each = length(loops$times))
  list(
    panel = each(panels),
    line = each(ifelse(labels %in% loops$model$inputs, "input", "truth")),
    time = rep(loops$times, length(labels)),
    value = unlist(values, use.names = FALSE),
    lower = each(rep(NA_real_, length(labels)))
  )
}

# A loop keeps only the plant's values, so its filter runs again on the readings and inputs among those. NULL if the
# loop has not kept the inputs that it was given.
estimated_paths <- function(loops, values) {
  lacks_inputs <- !all(loops$model$inputs %in% c(names(values), names(loops$inputs$inputs)))
  if (lacks_inputs) {
    return(NULL)
  }
  settings <- replace(loops$settings, "keep", "summary")
  kind <- if (settings$method %in% names(method_table$gaussian)) "gaussian" else "particle"
  fit <- new_filter(kind, loops$model, settings)
  fit[c("params", "inputs")] <- list(loops$params, loops$inputs)
  fit$settings$level <- default_settings$level
  data <- as_result(c(list(time = loops$times), values))
  fit <- suppressMessages(suppressWarnings(filter_rows(fit, data, "data", NULL, NULL, NULL)))
  table <- tidy(fit)
  as_result(list(
    panel = table$variable,
    line = rep("estimate", nrow(table)),
    time = table$time,
    value = table$mean,
    lower = table$lower,
    upper = table$upper
  ))
}

#' @rdname controller
#' @param variables Character vector or `NULL`. The states to plot; the default is the first 12.
#' @export
autoplot.reckon_controller <- function(object, ..., variables = NULL) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_controller")
  cloud <- particles(latest_fit(object, "object"))
  variables <- plotted_variables(variables, setdiff(names(cloud), c("time", ".weight")))
  table <- long_table(as.matrix(cloud[variables$shown]))
  table$weight <- cloud$.weight
  target <- object$policy$target[object$policy$target %in% variables$shown]
  advice <- data.frame(variable = factor(target, variables$shown), value = unname(object$advice[names(target)]))
  ggplot2::ggplot(table[is.finite(table$value), ], ggplot2::aes(.data$value, weight = .data$weight)) +
    ggplot2::geom_histogram(bins = histogram_bins, fill = blue, alpha = 0.6) +
    ggplot2::geom_vline(ggplot2::aes(xintercept = .data$value), advice, linetype = "dashed") +
    ggplot2::facet_wrap("variable", scales = "free") +
    ggplot2::labs(x = if (nrow(advice) > 0L) "state, with a line at the next input", y = "probability") +
    plot_caption(variables$note) +
    plot_theme()
}

#' @export
plot.reckon_controller <- function(x, ...) show_figure(autoplot(x, ...))

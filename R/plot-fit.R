#' @rdname reckon_fits
#' @param type String. `"estimates"`, or `"check"` for [the check of the one-step forecasts][plot.reckon_estimates].
#' @export
autoplot.reckon_mle <- function(object, ..., type = "estimates") {
  check_no_dots(...)
  object <- open_saved(object, "reckon_mle")
  if (check_choice(type, "type", c("estimates", "check")) == "check") {
    return(plot_check(filter_to_check(object), NULL, NULL))
  }
  traced <- Filter(function(start) !is.null(start$trace), object$starts)
  if (is_panel_space(object$space)) {
    return(if (length(traced) == 0L) plot_panel_estimates(object) else plot_panel_passes(object, traced))
  }
  if (length(traced) == 0L) plot_coefficients(object) else plot_passes(object, traced)
}

#' @export
plot.reckon_mle <- function(x, ...) show_figure(autoplot(x, ...))

plot_coefficients <- function(fit) {
  table <- tidy(fit)
  limits <- confint(fit)
  table$lower <- limits[, 1L]
  table$upper <- limits[, 2L]
  table$term <- factor(table$term, table$term)
  columns <- ceiling(nrow(table) / most_panels_down)
  ggplot2::ggplot(table, ggplot2::aes(.data$estimate, "", xmin = .data$lower, xmax = .data$upper)) +
    ggplot2::geom_linerange(colour = blue, na.rm = TRUE) +
    ggplot2::geom_point(colour = blue) +
    ggplot2::facet_wrap("term", scales = "free_x", ncol = columns) +
    ggplot2::labs(x = "estimate and 95% limits", y = NULL) +
    plot_theme()
}

# The first column of a trace is the log-likelihood, and the rest are the parameters on their unconstrained scale.
plot_passes <- function(fit, traced) {
  labels <- c("perturbed logLik", fit$space$labels)
  table <- bind_tables(Map(traced, seq_along(traced), f = function(start, index) {
    parameters <- free_values(fit$space, start$trace[, -1L, drop = FALSE])
    values <- cbind(start$trace[, 1L], parameters)
    list(
      start = rep(index, length(values)),
      pass = c(row(values)),
      term = labels[col(values)],
      value = c(values)
    )
  }))
  table$term <- factor(table$term, labels)
  table$start <- factor(table$start)
  table <- table[is.finite(table$value), ]
  ggplot2::ggplot(table, ggplot2::aes(.data$pass, .data$value, colour = .data$start, linetype = .data$start)) +
    ggplot2::geom_line() +
    ggplot2::facet_wrap("term", scales = "free_y") +
    ggplot2::labs(y = NULL) +
    group_style(length(traced), "start")
}

#' @rdname profile.reckon_mle
#' @export
autoplot.reckon_profile <- function(object, ...) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_profile")
  table <- tidy(object)
  table <- table[is.finite(table$logLik), ]
  table$term <- factor(table$term, unique(table$term))
  table$margin <- errors_in_limits * table$mcse
  limits <- ggplot2::aes(ymin = .data$logLik - .data$margin, ymax = .data$logLik + .data$margin)
  ggplot2::ggplot(table, ggplot2::aes(.data$value, .data$logLik)) +
    ggplot2::geom_hline(yintercept = profile_cutoff(object), linetype = "dashed") +
    ggplot2::geom_line(colour = blue) +
    ggplot2::geom_linerange(limits, colour = blue, na.rm = TRUE) +
    ggplot2::geom_point(colour = blue) +
    ggplot2::facet_wrap("term", scales = "free_x") +
    ggplot2::labs(x = NULL, y = "profile log-likelihood") +
    plot_theme()
}

#' @rdname profile.reckon_mle
#' @export
plot.reckon_profile <- function(x, ...) show_figure(autoplot(x, ...))

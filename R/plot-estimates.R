#' @importFrom ggplot2 autoplot
#' @export
ggplot2::autoplot

#' @rdname reckon_results
#' @param variables Character vector or `NULL`. The variables to plot; the default is the first 12.
#' @export
autoplot.reckon_estimates <- function(object, ..., variables = NULL) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_estimates")
  if (!has_summaries(object)) {
    return(plot_diagnostics(object))
  }
  table <- tidy(object)
  known <- summary_variables(object$columns)
  variables <- choose_variables(variables, known$label, 12L)
  table <- table[table$variable %in% variables, ]
  # The quantiles of an indicator are only ever 0 or 1, which would hide its probability.
  table[table$variable %in% known$label[known$level > 0L], c("lower", "upper")] <- NA
  table$variable <- factor(table$variable, variables)
  band <- ggplot2::aes(ymin = .data$lower, ymax = .data$upper)
  layers <- if (anyDuplicated(paste(table$variable, series_of(object, table)))) {
    list(
      ggplot2::geom_ribbon(band, function(rows) rows[!is.na(rows$lower), ], alpha = 0.25, colour = NA),
      ggplot2::geom_line(na.rm = TRUE)
    )
  } else {
    ggplot2::geom_pointrange(band, na.rm = TRUE)
  }
  plot_by_time(object, table, "mean") + layers +
    ggplot2::labs(y = sprintf("mean and %s%% interval", show_numbers(100 * object$settings$level)))
}

#' @rdname reckon_results
#' @export
plot.reckon_estimates <- function(x, ..., variables = NULL) {
  check_no_dots(...)
  show_figure(autoplot(x, variables = variables))
}

series_of <- function(x, table) if (is.null(x$settings$by)) "" else factor(table[[x$settings$by]])

# A panel for each `variable`, and a colour for each series.
plot_by_time <- function(x, table, y) {
  if (!is_date_like(table$time)) table$time <- as.double(table$time)
  table$.series <- series_of(x, table)
  ggplot2::ggplot(table, ggplot2::aes(.data$time, .data[[y]], colour = .data$.series, fill = .data$.series)) +
    ggplot2::facet_wrap("variable", scales = "free_y", ncol = ceiling(length(unique(table$variable)) / 4)) +
    (if (!is_date_like(table$time)) ggplot2::scale_x_continuous(breaks = pretty(table$time, min.n = 0L))) +
    series_style(!is.null(x$settings$by), x$settings$by, length(x$series) <= 12L)
}

plot_diagnostics <- function(fit) {
  table <- filter_diagnostics(fit)
  long <- table[rep(seq_len(nrow(table)), 2L), ]
  long$variable <- rep(c("effective sample size", "log-likelihood increment"), each = nrow(table))
  long$value <- c(table$ess, table$loglik)
  plot_by_time(fit, long[!is.na(long$value), ], "value") + ggplot2::geom_line() + ggplot2::labs(y = NULL)
}

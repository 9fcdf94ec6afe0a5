# Plots of fits with parameters by series: a panel for each parameter, however many series there are.

# With more series than this, their labels would overlap.
most_labelled_series <- 30L

# `table` has each `term`'s `estimate`, `lower` and `upper`, with the shared ones first. The rest are the `elements`,
# each for all the series' `labels`, and are drawn in order of their estimates.
plot_series_intervals <- function(table, elements, labels, axis) {
  shared <- nrow(table) - length(elements) * length(labels)
  terms <- c(table$term[seq_len(shared)], rep(elements, each = length(labels)))
  table$parameter <- factor(terms, unique(terms))
  table$series <- c(rep("", shared), rep(labels, length(elements)))
  table <- table[order(table$parameter, table$estimate), ]
  table$row <- factor(seq_len(nrow(table)))
  is_labelled <- length(labels) <= most_labelled_series
  shown_labels <- if (is_labelled) function(rows) table$series[as.integer(rows)]
  ggplot2::ggplot(table, ggplot2::aes(.data$estimate, .data$row, xmin = .data$lower, xmax = .data$upper)) +
    ggplot2::geom_linerange(colour = blue, alpha = if (is_labelled) 1 else 0.4, na.rm = TRUE) +
    ggplot2::geom_point(colour = blue, size = if (is_labelled) 1.5 else 0.5) +
    ggplot2::scale_x_continuous(n.breaks = 4L, guide = ggplot2::guide_axis(check.overlap = TRUE)) +
    ggplot2::scale_y_discrete(labels = shown_labels) +
    ggplot2::facet_wrap("parameter", scales = "free") +
    ggplot2::labs(x = axis, y = if (!is_labelled) paste(counted(length(labels), "series", "series"), "in order")) +
    plot_theme() +
    ggplot2::theme(panel.grid.major.y = ggplot2::element_blank())
}

plot_panel_estimates <- function(fit) {
  limits <- confint(fit)
  table <- data.frame(term = rownames(limits), estimate = coef(fit), lower = limits[, 1L], upper = limits[, 2L])
  space <- fit$space
  plot_series_intervals(table, space$labels[own_elements(space)], space$panel$labels, "estimate and 95% limits")
}

plot_panel_posterior <- function(fit) {
  if (is.null(fit$panel)) stop_reckon("method", "`type = \"series\"` is for a Bayesian fit with `per_series`.")
  summaries <- fit$table
  columns <- c(seq_len(min(fit$panel$columns) - 1L), fit$panel$columns)
  table <- data.frame(
    term = summaries$variable, estimate = summaries$median, lower = summaries$lower, upper = summaries$upper
  )
  axis <- interval_label("median", fit$settings$level)
  plot_series_intervals(table[columns, ], fit$panel$elements, fit$panel$labels, axis)
}

# A line for each series, in the panel of its parameter.
plot_panel_passes <- function(fit, traced) {
  space <- fit$space
  labels <- c("perturbed logLik", space$labels[term_elements(space)])
  table <- bind_tables(Map(traced, seq_along(traced), f = function(start, index) {
    terms <- apply(start$trace[, -1L, drop = FALSE], 1L, terms_at, space = space)
    values <- cbind(start$trace[, 1L], matrix(terms, nrow(start$trace), byrow = TRUE))
    list(
      start = rep(index, length(values)),
      pass = c(row(values)),
      line = paste(index, col(values)),
      term = labels[col(values)],
      value = c(values)
    )
  }))
  table$term <- factor(table$term, unique(labels))
  table$start <- factor(table$start)
  table$alpha <- ifelse(as.integer(table$term) <= 1L + space$panel$shared, 1, 1 / length(space$panel$labels)^0.3)
  lines <- ggplot2::aes(.data$pass, .data$value, group = .data$line, colour = .data$start, alpha = .data$alpha)
  ggplot2::ggplot(table[is.finite(table$value), ], lines) +
    ggplot2::geom_line() +
    ggplot2::scale_alpha_identity() +
    ggplot2::facet_wrap("term", scales = "free_y") +
    ggplot2::labs(y = NULL) +
    group_style(length(traced), "start")
}

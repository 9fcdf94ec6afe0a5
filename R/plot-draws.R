#' @rdname reckon_draws
#' @export
autoplot.reckon_draws <- function(object, ..., type = "density", variables = NULL) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_draws")
  is_posterior <- inherits(object, "reckon_bayes")
  type <- check_choice(type, "type", c("density", "trace", if (is_posterior) c("check", "series")))
  if (type == "check") {
    return(plot_check(filter_to_check(object), variables, NULL))
  }
  if (type == "series") {
    return(plot_panel_posterior(object))
  }
  labels <- object$columns$label
  variables <- plotted_variables(variables, labels)
  values <- object$values[, match(variables$shown, labels), drop = FALSE]
  colnames(values) <- variables$shown
  if (type == "trace") {
    return(plot_traces(values, object$chains) + plot_caption(variables$note))
  }
  values <- values[equal_rows(object), , drop = FALSE]
  priors <- if (is_posterior) prior_curves(object, values)
  no_prior <- if (is_posterior && is.null(priors)) "The prior is not drawn, as it cannot be sampled."
  plot_densities(values, priors) + plot_caption(variables$note, no_prior)
}

#' @rdname reckon_draws
#' @export
plot.reckon_draws <- function(x, ..., type = "density", variables = NULL) {
  show_figure(autoplot(x, ..., type = type, variables = variables))
}

# A matrix with named columns, as a table of each `variable` and `value`.
long_table <- function(values) {
  labels <- colnames(values)
  data.frame(variable = factor(labels[col(values)], labels), value = c(values))
}

plot_densities <- function(values, priors) {
  density <- ggplot2::aes(y = ggplot2::after_stat(.data$density), fill = "posterior")
  key <- c(fill = !is.null(priors), linetype = FALSE)
  figure <- ggplot2::ggplot(long_table(values), ggplot2::aes(.data$value)) +
    ggplot2::geom_histogram(density, bins = histogram_bins, alpha = 0.6, show.legend = key) +
    ggplot2::scale_fill_manual(NULL, values = c(posterior = blue)) +
    ggplot2::facet_wrap("variable", scales = "free") +
    ggplot2::labs(x = NULL, y = "density") +
    plot_theme()
  if (is.null(priors)) {
    return(figure)
  }
  figure +
    ggplot2::geom_line(ggplot2::aes(y = .data$density, linetype = "prior"), priors, show.legend = c(fill = FALSE)) +
    ggplot2::scale_linetype_manual(NULL, values = c(prior = "solid"))
}

# A prior is drawn from `most_draws` of it, or fewer if they would be over `most_values` numbers. It is shown for a
# `margin` beyond the posterior's range.
prior_plot <- list(most_draws = 2e5, most_values = 4e6, margin = 0.3, bins = 60L)

# The prior `density` of each column of `values`, near those; NULL if the prior cannot be sampled.
prior_curves <- function(fit, values) {
  space <- prior_space(fit$priors, fit$problem, per_series = fit$settings$per_series)
  if (is.null(space$draw)) {
    return(NULL)
  }
  sources <- prior_sources(space)
  count <- min(prior_plot$most_draws, ceiling(prior_plot$most_values / max(sources, space$size, na.rm = TRUE)))
  draws <- prior_values(space, run_stage(space$draw, space$fixed, count))
  drawn <- intersect(colnames(values), names(sources)[!is.na(sources)])
  if (length(drawn) == 0L) {
    return(NULL)
  }
  curves <- lapply(drawn, function(name) {
    c(list(variable = rep(name, prior_plot$bins)), density_near(draws[, sources[[name]]], values[, name]))
  })
  curves <- bind_tables(curves)
  curves$variable <- factor(curves$variable, colnames(values))
  curves[is.finite(curves$density), ]
}

# For each column of a fit, that of `prior_values()` which has its prior. NA where that differs between the series.
prior_sources <- function(space) {
  panel <- space$panel
  sources <- seq_along(space$columns$label)
  if (!is.null(panel)) {
    own <- if (ncol(panel$covariates) == 0L) which(panel$varies) else rep(NA, sum(panel$varies))
    sources <- c(which(!panel$varies), rep(own, each = length(panel$labels)))
  }
  stats::setNames(sources, space$columns$label)
}

# Counts in bins, unlike a kernel, stay right at the edge of a bounded prior.
density_near <- function(draws, near) {
  known <- draws[is.finite(draws)]
  ends <- range(near) + c(-1, 1) * prior_plot$margin * diff(range(near))
  support <- range(known, near)
  edges <- seq(max(ends[1L], support[1L]), min(ends[2L], support[2L]), length.out = prior_plot$bins + 1L)
  width <- edges[2L] - edges[1L]
  counts <- tabulate(findInterval(known, edges, rightmost.closed = TRUE), prior_plot$bins)
  list(value = edges[-1L] - width / 2, density = counts / (length(draws) * width))
}

plot_traces <- function(values, chains) {
  if (is.null(chains)) stop_reckon("method", "These draws are not from chains, so they have no trace.")
  length <- nrow(values) / chains
  table <- long_table(values)
  table$iteration <- seq_len(length)
  table$chain <- factor(rep(seq_len(chains), each = length))
  ggplot2::ggplot(table, ggplot2::aes(.data$iteration, .data$value, colour = .data$chain)) +
    ggplot2::geom_line(alpha = 0.7, linewidth = 0.3) +
    ggplot2::facet_wrap("variable", scales = "free") +
    ggplot2::labs(y = NULL) +
    group_style(chains, "chain")
}

# The limits are the final error, scaled to the draws so far.
#' @export
autoplot.reckon_expectation <- function(object, ..., variables = NULL) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_expectation")
  variables <- plotted_variables(variables, tidy(object)$variable)
  so_far <- cumsum(object$counts)
  share <- so_far / sum(object$counts)
  table <- bind_tables(lapply(match(variables$shown, object$labels), function(i) {
    list(
      variable = rep(object$labels[i], length(so_far)),
      draws = share * object$n,
      mean = cumsum(object$batches[i, ] * object$counts) / so_far,
      margin = errors_in_limits * object$mcse[i] / sqrt(share)
    )
  }))
  band <- ggplot2::aes(ymin = .data$mean - .data$margin, ymax = .data$mean + .data$margin)
  ggplot2::ggplot(table, ggplot2::aes(.data$draws, .data$mean)) +
    ggplot2::geom_ribbon(band, fill = blue, alpha = band_alpha) +
    ggplot2::geom_line(colour = blue) +
    ggplot2::facet_wrap("variable", scales = "free_y") +
    ggplot2::labs(y = "mean so far, with 95% limits") +
    plot_caption(variables$note) +
    plot_theme()
}

#' @export
plot.reckon_expectation <- function(x, ...) show_figure(autoplot(x, ...))

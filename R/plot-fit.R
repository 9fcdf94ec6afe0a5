#' @rdname reckon_fits
#' @export
autoplot.reckon_mle <- function(object, ...) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_mle")
  traced <- Filter(function(start) !is.null(start$trace), object$starts)
  if (length(traced) == 0L) plot_coefficients(object) else plot_passes(object, traced)
}

#' @export
plot.reckon_mle <- function(x, ...) show_figure(autoplot(x, ...))

plot_coefficients <- function(fit) {
  table <- data.frame(tidy(fit), `colnames<-`(confint(fit), c("lower", "upper")))
  table$term <- factor(table$term, table$term)
  ggplot2::ggplot(table, ggplot2::aes(.data$estimate, "", xmin = .data$lower, xmax = .data$upper)) +
    ggplot2::geom_linerange(colour = blue, na.rm = TRUE) + ggplot2::geom_point(colour = blue) +
    ggplot2::facet_wrap("term", scales = "free_x", ncol = 1L) +
    ggplot2::labs(x = "estimate and 95% limits", y = NULL) + ggplot2::theme_minimal()
}

plot_passes <- function(fit, traced) {
  labels <- c("perturbed logLik", fit$space$labels)
  table <- bind_tables(Map(traced, seq_along(traced), f = function(start, index) {
    values <- cbind(start$trace[, 1L], free_values(fit$space, start$trace[, -1L, drop = FALSE]))
    list(start = rep(index, length(values)), pass = c(row(values)), term = labels[col(values)], value = c(values))
  }))
  table$term <- factor(table$term, labels)
  table <- table[is.finite(table$value), ]
  ggplot2::ggplot(table, ggplot2::aes(.data$pass, .data$value, colour = factor(.data$start))) +
    ggplot2::geom_line() + ggplot2::facet_wrap("term", scales = "free_y") +
    series_style(length(traced) > 1L, "start", length(traced) <= 12L) + ggplot2::labs(y = NULL)
}

#' @rdname profile.reckon_mle
#' @export
autoplot.reckon_profile <- function(object, ...) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_profile")
  table <- tidy(object)
  table <- table[is.finite(table$logLik), ]
  table$term <- factor(table$term, unique(table$term))
  limits <- ggplot2::aes(ymin = .data$logLik - 1.96 * .data$mcse, ymax = .data$logLik + 1.96 * .data$mcse)
  ggplot2::ggplot(table, ggplot2::aes(.data$value, .data$logLik)) +
    ggplot2::geom_hline(yintercept = profile_cutoff(object), linetype = "dashed") + ggplot2::geom_line(colour = blue) +
    ggplot2::geom_linerange(limits, colour = blue, na.rm = TRUE) + ggplot2::geom_point(colour = blue) +
    ggplot2::facet_wrap("term", scales = "free_x") +
    ggplot2::labs(x = NULL, y = "profile log-likelihood") + ggplot2::theme_minimal()
}

#' @rdname profile.reckon_mle
#' @export
plot.reckon_profile <- function(x, ...) show_figure(autoplot(x, ...))

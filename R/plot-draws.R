#' @rdname reckon_draws
#' @export
autoplot.reckon_draws <- function(object, ..., type = "density", variables = NULL) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_draws")
  labels <- object$columns$label
  variables <- choose_variables(variables, labels, 12L)
  count <- nrow(object$values)
  table <- data.frame(
    variable = factor(rep(variables, each = count), variables), value = c(object$values[, match(variables, labels)])
  )
  panels <- ggplot2::facet_wrap("variable", scales = "free")
  if (check_choice(type, "type", c("density", "trace")) == "density") {
    table <- table[equal_rows(object) + rep(count * (seq_along(variables) - 1L), each = count), ]
    bars <- ggplot2::geom_histogram(
      ggplot2::aes(y = ggplot2::after_stat(.data$density)), bins = 40L, fill = blue, alpha = 0.6
    )
    figure <- ggplot2::ggplot(table, ggplot2::aes(.data$value)) + bars + panels
    return(figure + ggplot2::labs(x = NULL) + ggplot2::theme_minimal())
  }
  if (is.null(object$chains)) stop_reckon("method", "These draws are not from chains, so they have no trace.")
  table$iteration <- seq_len(count / object$chains)
  table$chain <- factor(rep(seq_len(object$chains), each = count / object$chains))
  ggplot2::ggplot(table, ggplot2::aes(.data$iteration, .data$value, colour = .data$chain)) +
    ggplot2::geom_line(alpha = 0.6) + panels + ggplot2::labs(y = NULL) +
    series_style(object$chains > 1L, "chain", object$chains <= 8L)
}

#' @rdname reckon_draws
#' @export
plot.reckon_draws <- function(x, ..., type = "density", variables = NULL) {
  show_figure(autoplot(x, ..., type = type, variables = variables))
}

# The limits are the final error, scaled to the draws so far.
#' @export
autoplot.reckon_expectation <- function(object, ..., variables = NULL) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_expectation")
  variables <- choose_variables(variables, tidy(object)$variable, 12L)
  so_far <- cumsum(object$counts)
  table <- bind_tables(lapply(match(variables, object$labels), function(i) {
    list(
      variable = rep(object$labels[i], length(so_far)), draws = so_far / sum(object$counts) * object$n,
      mean = cumsum(object$batches[i, ] * object$counts) / so_far,
      reach = 1.96 * object$mcse[i] * sqrt(sum(object$counts) / so_far)
    )
  }))
  band <- ggplot2::aes(ymin = .data$mean - .data$reach, ymax = .data$mean + .data$reach)
  ggplot2::ggplot(table, ggplot2::aes(.data$draws, .data$mean)) +
    ggplot2::geom_ribbon(band, fill = blue, alpha = 0.25) + ggplot2::geom_line(colour = blue) +
    ggplot2::facet_wrap("variable", scales = "free_y") + ggplot2::labs(y = "mean so far, with 95% limits") +
    ggplot2::theme_minimal()
}

#' @export
plot.reckon_expectation <- function(x, ...) show_figure(autoplot(x, ...))

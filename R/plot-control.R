#' @rdname reckon_loop_results
#' @export
autoplot.reckon_control_loop <- function(object, ..., type = "rate", replicate = 1) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_control_loop")
  if (check_choice(type, "type", c("rate", "path")) == "rate") {
    return(plot_rates(object))
  }
  most <- dim(object$runs[[1L]])[3L]
  plot_paths(
    object,
    check_number(replicate, "replicate", sprintf("a whole number from 1 to %d", most), function(x) x %in% seq_len(most))
  )
}

#' @rdname reckon_loop_results
#' @export
plot.reckon_control_loop <- function(x, ..., type = "rate", replicate = 1) {
  show_figure(autoplot(x, ..., type = type, replicate = replicate))
}

plot_rates <- function(loops) {
  table <- bind_tables(Map(loops$runs, names(loops$runs), f = function(records, name) {
    running <- matrix(apply(loop_losses(records), 2L, cumsum), length(loops$times)) / seq_along(loops$times)
    list(
      policy = rep(name, nrow(running)), time = loops$times, rate = rowMeans(running),
      mcse = apply(running, 1L, standard_error)
    )
  }))
  table$policy <- factor(table$policy, names(loops$runs))
  band <- ggplot2::aes(ymin = .data$rate - 1.96 * .data$mcse, ymax = .data$rate + 1.96 * .data$mcse)
  ggplot2::ggplot(table, ggplot2::aes(.data$time, .data$rate, colour = .data$policy, fill = .data$policy)) +
    (if (!anyNA(table$mcse)) ggplot2::geom_ribbon(band, alpha = 0.2, colour = NA)) + ggplot2::geom_line() +
    series_style(length(loops$runs) > 1L, "policy", TRUE) + ggplot2::labs(y = "mean loss per step so far")
}

# An input shares its target's panel.
plot_paths <- function(loops, replicate) {
  observed <- compile_model(loops$model, loops$params)$observed$label
  table <- bind_tables(Map(loops$runs, loops$policies, names(loops$runs), f = function(records, policy, name) {
    labels <- setdiff(rownames(records), c(observed, ".loss", ".ess"))
    panels <- labels
    following <- which(labels %in% names(policy$target))
    panels[following] <- policy$target[labels[following]]
    each <- function(x) rep_len(x, length(labels) * length(loops$times))
    list(
      policy = each(name), panel = each(panels), line = each(ifelse(labels %in% loops$model$inputs, "input", "state")),
      time = rep(loops$times, each = length(labels)), value = c(records[labels, , replicate])
    )
  }))
  table$policy <- factor(table$policy, names(loops$runs))
  ggplot2::ggplot(table, ggplot2::aes(.data$time, .data$value, colour = .data$line)) +
    ggplot2::geom_line(na.rm = TRUE) + ggplot2::facet_grid(panel ~ policy, scales = "free_y") +
    ggplot2::scale_colour_manual(values = c(state = blue, input = red)) +
    ggplot2::labs(y = NULL, colour = NULL) + ggplot2::theme_minimal()
}

#' @rdname controller
#' @export
autoplot.reckon_controller <- function(object, ...) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_controller")
  cloud <- particles(latest_fit(object, "object"))
  labels <- utils::head(setdiff(names(cloud), c("time", ".weight")), 12L)
  table <- data.frame(variable = rep(labels, each = nrow(cloud)), value = unlist(cloud[labels]), weight = cloud$.weight)
  target <- object$policy$target[object$policy$target %in% labels]
  advice <- data.frame(variable = as.character(target), value = unname(object$advice[names(target)]))
  ggplot2::ggplot(table[is.finite(table$value), ], ggplot2::aes(.data$value, weight = .data$weight)) +
    ggplot2::geom_histogram(bins = 40L, fill = blue, alpha = 0.6) +
    ggplot2::geom_vline(ggplot2::aes(xintercept = .data$value), advice, colour = red) +
    ggplot2::facet_wrap("variable", scales = "free") + ggplot2::theme_minimal() +
    ggplot2::labs(x = if (nrow(advice) > 0L) "state, with a line at the next input", y = "probability")
}

#' @export
plot.reckon_controller <- function(x, ...) show_figure(autoplot(x, ...))

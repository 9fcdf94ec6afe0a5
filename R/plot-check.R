# Shows whether a filter's one-step transforms are uniform and independent.

# A bin of the histogram should expect about this many transforms, within these numbers of bins.
transform_bins <- list(expected = 10L, least = 4L, most = 20L)

most_lags <- 30L

# The transforms of all the chosen series are pooled.
plot_check <- function(fit, variables, series) {
  if (!inherits(fit, "reckon_filter")) {
    stop_reckon("method", "`type = \"check\"` takes a filter or a fit, whose one-step forecasts it checks.")
  }
  rows <- given_rows(fit)
  chosen <- if (is.null(series)) rows$labels else plotted_series(series, rows$labels, NULL)$shown
  in_order <- order(rows$series, rows$timestamps)
  in_order <- in_order[rows$labels[rows$series[in_order]] %in% chosen]
  transforms <- one_step_transforms(fit, names(rows$values), in_order)
  variables <- plotted_variables(variables, names(transforms), most_panels_down)
  panels <- lapply(variables$shown, function(name) {
    list(
      transform_histogram(transforms[[name]], name),
      transform_autocorrelation(transforms[[name]], rows$series[in_order], name)
    )
  })
  table <- bind_tables(do.call(c, panels))
  table$panel <- factor(table$panel, unique(table$panel))
  bars <- ggplot2::aes(
    xmin = .data$at - .data$half_width, xmax = .data$at + .data$half_width, ymin = 0, ymax = .data$value
  )
  limit <- function(name) {
    mapping <- ggplot2::aes(.data$at + .data$side * .data$reach, .data[[name]])
    ends <- rbind(cbind(table, side = -1), cbind(table, side = 1))
    ggplot2::geom_line(mapping, ends, linetype = "dashed")
  }
  ggplot2::ggplot(table) +
    ggplot2::geom_rect(bars, fill = blue, alpha = 0.6, na.rm = TRUE) +
    limit("lower") +
    limit("upper") +
    ggplot2::facet_wrap("panel", scales = "free", ncol = 2L) +
    ggplot2::labs(x = NULL, y = NULL) +
    plot_caption("If the model is right, about 95% of the bars end between the dashed lines.", variables$note) +
    plot_theme()
}

# For each of the `observed` variables that has any among these `rows`.
one_step_transforms <- function(fit, observed, rows) {
  columns <- if (length(observed) > 1L) paste0(".pit_", observed) else ".pit"
  forecasts <- as.list(augment(fit))
  transforms <- lapply(stats::setNames(columns, observed), function(column) forecasts[[column]][rows])
  transforms <- Filter(function(own) sum(!is.na(own)) > 2L, transforms)
  if (length(transforms) == 0L) stop_reckon("data", "There are too few observations to check.")
  transforms
}

transform_histogram <- function(transforms, name) {
  transforms <- transforms[!is.na(transforms)]
  count <- length(transforms)
  bins <- min(max(count %/% transform_bins$expected, transform_bins$least), transform_bins$most)
  counts <- tabulate(pmax(ceiling(transforms * bins), 1), bins)
  limits <- stats::qbinom(c(0.025, 0.975), count, 1 / bins)
  per_count <- bins / count
  data.frame(
    panel = paste0(name, ": density of the transforms"),
    at = (seq_len(bins) - 0.5) / bins,
    half_width = 0.47 / bins,
    reach = 0.5 / bins,
    value = counts * per_count,
    lower = limits[1L] * per_count,
    upper = limits[2L] * per_count
  )
}

# Lags count the rows of a series, and pairs with a missing value are left out.
transform_autocorrelation <- function(transforms, series, name) {
  centred <- transforms - mean(transforms, na.rm = TRUE)
  variance <- mean(centred^2, na.rm = TRUE)
  longest <- max(tabulate(series))
  lags <- seq_len(min(ceiling(10 * log10(longest)), longest %/% 2L, most_lags))
  products <- lapply(lags, function(lag) {
    later <- (lag + 1L):length(centred)
    later <- later[series[later] == series[later - lag]]
    stats::na.omit(centred[later] * centred[later - lag])
  })
  pairs <- lengths(products)
  has_pairs <- pairs > 0L
  if (!any(has_pairs)) {
    return(list(panel = character()))
  }
  limits <- errors_in_limits / sqrt(pairs[has_pairs])
  data.frame(
    panel = paste0(name, ": autocorrelation by lag"),
    at = lags[has_pairs],
    half_width = 0.2,
    reach = 0.2,
    value = vapply(products[has_pairs], mean, 0) / variance,
    lower = -limits,
    upper = limits
  )
}

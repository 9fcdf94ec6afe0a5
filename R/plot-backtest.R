#' @rdname reckon_backtests
#' @param horizons Vector of whole numbers, or `NULL`. Forecasts that overlap have a panel for each of these horizons:
#'   by default up to four, from the first to the last. Others are drawn together, each from its origin.
#' @inheritParams plot.reckon_estimates
#' @export
autoplot.reckon_backtest <- function(object, ..., variables = NULL, series = NULL, horizons = NULL) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_backtest")
  rows <- object$source$rows
  table <- without_indicator_bands(tidy(object), object$variables)
  table$.series <- if (is.null(rows$by)) whole_series else group_labels(table[[rows$by]])
  forecasts <- unique(table[c(".series", "origin", "time")])
  overlaps <- anyDuplicated(row_codes(forecasts[c(".series", "time")])) > 0L
  by_horizon <- overlaps || !is.null(horizons)
  labels <- unique(table$.series)
  variables <- plotted_variables(variables, object$variables$label, if (by_horizon) 1L else most_variables(labels))
  observations <- observation_table(rows, variables$shown)
  observations <- observations[is_near_forecasts(observations$time, table), ]
  if (by_horizon) {
    horizons <- plotted_horizons(horizons, sort(unique(table$horizon)))
    name_panel <- function(rows, horizon) sprintf("%s, %d ahead", rows$variable, horizon)
    panels <- c(t(outer(variables$shown, horizons$shown, sprintf, fmt = "%s, %d ahead")))
    table$variable <- name_panel(table, table$horizon)
    observations <- bind_tables(lapply(horizons$shown, function(horizon) {
      replace(observations, "variable", list(name_panel(observations, horizon)))
    }))
  } else {
    panels <- variables$shown
  }
  series <- plotted_series(series, labels, panels)
  table <- in_panels(table, panels, series$shown)
  is_fanned <- !by_horizon && max(table$horizon) > 1L
  groups <- table[c("variable", ".series", if (is_fanned) "origin")]
  estimate_figure(object, table, rows, panels, series$shown, c(variables$note, series$note, horizons$note)) +
    band_layers(table, "mean", blue, groups) +
    observation_layers(in_panels(observations, panels, series$shown)) +
    ggplot2::labs(y = interval_label("forecast mean", object$settings$level))
}

#' @rdname reckon_backtests
#' @export
plot.reckon_backtest <- function(x, ..., variables = NULL, series = NULL, horizons = NULL) {
  check_no_dots(...)
  show_figure(autoplot(x, variables = variables, series = series, horizons = horizons))
}

# Up to the last forecast, from before the first origin by half as long as the forecasts last.
is_near_forecasts <- function(times, table) {
  first <- min(as.double(table$origin))
  last <- max(as.double(table$time))
  times <- as.double(times)
  times >= first - (last - first) / 2 & times <= last
}

plotted_horizons <- function(horizons, known) {
  if (is.null(horizons)) {
    shown <- known[unique(round(seq(1, length(known), length.out = most_panels_down)))]
    return(list(shown = shown, note = omission_note(shown, known, "horizons")))
  }
  if (!is.numeric(horizons) || length(horizons) == 0L || !all(horizons %in% known)) {
    stop_argument("horizons", paste("some of", listing(known)), horizons)
  }
  list(shown = as.integer(unique(horizons)))
}

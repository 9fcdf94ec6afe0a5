# Lays out a panel for each variable of each series, against time.
#
# The tables that are drawn have `time`, `variable`, and the label of each row's `.series`.

# With several series and variables, a plot shows up to this many of each.
most_panels_across <- 4L

# Panels are stacked up to this many, so that they share their times.
most_panels_down <- 4L

# The `series` that are `shown`, by their labels, with a `note` if it was the default that left some out.
plotted_series <- function(series, labels, variables) {
  if (is.null(series)) {
    shown <- utils::head(labels, if (length(variables) > 1L) most_panels_across else most_panels)
    return(list(shown = shown, note = omission_note(shown, labels, "series")))
  }
  if (identical(labels, whole_series)) stop_reckon("argument", "`series` is for a result with a `by` column.")
  if (!is.atomic(series) || length(series) == 0L) stop_argument("series", "some values of the `by` column", series)
  shown <- unique(group_labels(series))
  unknown <- setdiff(shown, labels)
  if (length(unknown) > 0L) {
    problem <- sprintf("There is no series %s. They are %s.", quoted(unknown[1L]), listing(quoted(labels)))
    stop_reckon("argument", problem)
  }
  list(shown = shown)
}

most_variables <- function(labels) {
  if (length(labels) > 1L) most_panels_across else most_panels
}

# The rows of a table that are in some panel, in a form that puts the panels in order.
in_panels <- function(table, variables, series) {
  table <- table[table$variable %in% variables & table$.series %in% series, ]
  table$variable <- factor(table$variable, variables)
  table$.series <- factor(table$.series, series)
  table$time <- plot_times(table$time)
  table
}

panel_facets <- function(variables, series) {
  count <- length(variables)
  if (identical(series, whole_series)) {
    columns <- if (count < most_panels_down) 1L else max(ceiling(count / most_panels_down), 2L)
    return(ggplot2::facet_wrap("variable", scales = "free_y", ncol = columns))
  }
  title <- function(keys) list(paste0(keys$.series, ": ", keys$variable))
  columns <- if (count > 1L) length(series) else ceiling(length(series) / most_panels_down)
  ggplot2::facet_wrap(c("variable", ".series"), scales = "free_y", ncol = columns, labeller = title, drop = FALSE)
}

# The observed values among some placed rows, as a table to draw.
observation_table <- function(rows, variables = names(rows$values)) {
  values <- rows$values[intersect(variables, names(rows$values))]
  repeated <- rep(seq_along(rows$series), length(values))
  table <- as_result(list(
    time = rows$time[repeated],
    variable = rep(as.character(names(values)), each = length(rows$series)),
    .series = rows$labels[rows$series][repeated],
    observed = as.double(unlist(values, use.names = FALSE))
  ))
  table[!is.na(table$observed), ]
}

# Points shrink as they crowd.
observation_layers <- function(observations) {
  if (NROW(observations) == 0L) {
    return(NULL)
  }
  size <- min(max(15 / sqrt(nrow(observations)), 0.4), 1.5)
  mapping <- ggplot2::aes(.data$time, .data$observed, shape = "observed")
  list(
    ggplot2::geom_point(mapping, observations, inherit.aes = FALSE, size = size),
    ggplot2::scale_shape_manual(NULL, values = c(observed = 16L))
  )
}

# A band and a line, or a bar where each of the `groups` has one time. `table` also has `lower` and `upper`.
band_layers <- function(table, centre, colour, groups = table[c("variable", ".series")]) {
  table$.group <- row_codes(groups)
  is_lone <- tabulate(table$.group)[table$.group] == 1L
  lines <- table[!is_lone, ]
  bands <- lines[!is.na(lines$lower), ]
  band <- ggplot2::aes(.data$time, ymin = .data$lower, ymax = .data$upper, group = .data$.group)
  line <- ggplot2::aes(.data$time, .data[[centre]], group = .data$.group)
  layer <- function(geom, mapping, rows, ...) geom(mapping, rows, ..., na.rm = TRUE, inherit.aes = FALSE)
  c(
    if (nrow(lines) > 0L) {
      list(
        layer(ggplot2::geom_ribbon, band, bands, fill = colour, alpha = band_alpha),
        layer(ggplot2::geom_line, line, lines, colour = colour)
      )
    },
    if (any(is_lone)) {
      list(
        layer(ggplot2::geom_linerange, band, table[is_lone, ], colour = colour, alpha = 2 * band_alpha, linewidth = 1),
        layer(ggplot2::geom_point, line, table[is_lone, ], colour = colour, shape = 5L, size = 2)
      )
    }
  )
}

# The quantiles of a category's indicator are only ever 0 or 1, which would hide its probability.
without_indicator_bands <- function(table, variables) {
  is_indicator <- table$variable %in% variables$label[variables$level > 0L]
  table[is_indicator, c("lower", "upper")] <- NA
  table
}

# What all plots share. Nothing is told apart by its hue alone, so that they can be printed in grey.

blue <- "#2166ac"
red <- "#d6604d"
grey <- "grey45"
band_alpha <- 0.25

# From Okabe and Ito's palette, with those that stay dark in grey first.
group_colours <- c("#0072B2", "#D55E00", "#000000", "#009E73", "#E69F00", "#56B4E9", "#CC79A7", "#999999")
group_linetypes <- c("solid", "42", "12", "4212", "82", "22", "8222", "14")

most_panels <- 12L
histogram_bins <- 40L

# The half-width of a 95% interval, in standard errors.
errors_in_limits <- stats::qnorm(0.975)

#' @importFrom ggplot2 autoplot
#' @export
ggplot2::autoplot

show_figure <- function(figure) {
  print(figure)
  invisible(figure)
}

plot_theme <- function() {
  ggplot2::theme_minimal() +
    ggplot2::theme(
      panel.grid.minor = ggplot2::element_blank(),
      panel.spacing = ggplot2::unit(1, "lines"),
      legend.position = "bottom",
      plot.caption = ggplot2::element_text(hjust = 0, colour = "grey30")
    )
}

# The colours and line types of `count` groups, with a key if there are several and each has its own.
group_style <- function(count, title) {
  has_key <- count > 1L && count <= length(group_colours)
  guide <- if (has_key) ggplot2::guide_legend(title) else "none"
  colours <- if (count == 1L) blue else rep_len(group_colours, count)
  list(
    ggplot2::scale_colour_manual(values = colours, aesthetics = c("colour", "fill"), guide = guide),
    ggplot2::scale_linetype_manual(values = rep_len(group_linetypes, count), guide = guide),
    plot_theme()
  )
}

# Dates stay dates. Other classes of time have no scale in ggplot2.
plot_times <- function(times) {
  if (is_date_like(times)) times else as.double(times)
}

# Whole times have whole breaks.
time_scale <- function(times) {
  if (!is_date_like(times) && all(times == round(times))) {
    ggplot2::scale_x_continuous(breaks = whole_breaks)
  }
}

whole_breaks <- function(limits) {
  breaks <- pretty(limits, n = 4L)
  breaks[breaks == round(breaks)]
}

interval_label <- function(centre, level) {
  sprintf("%s and %s%% interval", centre, show_numbers(100 * level))
}

# Says how many of some things a plot shows, and which argument picks others. NULL if it shows them all.
omission_note <- function(shown, known, argument) {
  if (length(shown) < length(known)) {
    sprintf("Shows %d of %s %s; choose with `%s =`.", length(shown), big_number(length(known)), argument, argument)
  }
}

# The `variables` that are `shown`, with a `note` if it was the default that left some out.
plotted_variables <- function(variables, known, most = most_panels) {
  shown <- choose_variables(variables, known, most)
  if (length(shown) == 0L) stop_reckon("argument", "There are no `variables` to plot.")
  list(shown = shown, note = if (is.null(variables)) omission_note(shown, known, "variables"))
}

plot_caption <- function(...) {
  notes <- c(...)
  if (length(notes) > 0L) ggplot2::labs(caption = paste(notes, collapse = "\n"))
}

# What all plots share.

blue <- "#2166ac"
red <- "#d6604d"

show_figure <- function(figure) {
  print(figure)
  invisible(figure)
}

# One blue for a lone series; otherwise colours, with a key if there is room.
series_style <- function(several, title, keyed) {
  guide <- if (several && keyed) ggplot2::guide_legend(title) else "none"
  list(
    if (!several) ggplot2::scale_colour_manual(values = blue, aesthetics = c("colour", "fill")),
    ggplot2::guides(colour = guide, fill = guide), ggplot2::theme_minimal()
  )
}

# Bounds that the states provably keep, so that kernels and grids stay within them. They come from interval arithmetic
# on the graphs. Ranges are matrices with a column for each carried value, and rows for the lower and upper ends.

# A bound follows the step for this many rounds. If it still moves, it jumps to 0 or 1, and then to infinity.
exact_range_rounds <- 2L

# The ranges at the `start`, after any step (`later`), and `ever`.
state_ranges <- function(compiled, params) {
  if (differs_by_series(params)) {
    return(ranges_over_series(compiled, params))
  }
  no_states <- matrix(0, 2L, 0L)
  start <- block_ranges(compiled, "init", params, no_states)
  ever <- start
  # Enough for a few jumps of each bound, one after another.
  most_rounds <- 3L * compiled$carried + 6L
  for (round in seq_len(most_rounds)) {
    later <- block_ranges(compiled, "step", params, ever)
    lower <- later[1L, ]
    upper <- later[2L, ]
    falls <- lower < ever[1L, ]
    rises <- upper > ever[2L, ]
    if (!any(falls, rises)) {
      return(list(start = start, later = later, ever = ever))
    }
    if (round > exact_range_rounds) {
      lower <- ifelse(lower >= 0, 0, -Inf)
      upper <- ifelse(upper <= 1, 1, Inf)
    }
    ever[1L, falls] <- lower[falls]
    ever[2L, rises] <- upper[rises]
  }
  ever[] <- c(-Inf, Inf)
  list(start = start, later = ever, ever = ever)
}

# Ranges that hold for every series. Each says whether it `varies` between them.
ranges_over_series <- function(compiled, params) {
  labels <- unique(unlist(lapply(series_values_of(params), names)))
  positions <- series_positions(params)
  each <- lapply(labels, function(label) {
    own <- vapply(series_values_of(params), function(values) values[match(label, names(values), 1L)], 0)
    state_ranges(compiled, list(replace(parameter_vector(params), positions, own)))
  })
  lapply(stats::setNames(nm = names(each[[1L]])), function(name) {
    distinct <- unique(lapply(each, `[[`, name))
    widest <- Reduce(function(a, b) rbind(pmin(a[1L, ], b[1L, ]), pmax(a[2L, ], b[2L, ])), distinct)
    structure(widest, varies = length(distinct) > 1L)
  })
}

# The ranges after a block, given those before it. Nothing is known of a callback.
block_ranges <- function(compiled, block, params, before) {
  stage <- compiled$stages[[block]]
  if (is.null(stage$graph)) {
    return(matrix(c(-Inf, Inf), 2L, compiled$carried))
  }
  parameters <- parameter_vector(params)
  graph_ranges(stage$graph, stage$outputs, parameters, before)
}

# Whether `step` leaves each carried column alone.
is_constant_state <- function(compiled) {
  stage <- compiled$stages$step
  if (is.null(stage$graph)) {
    return(logical(compiled$carried))
  }
  nodes <- graph_nodes(stage$graph, stage$outputs)
  own_tags <- seq_along(nodes$tag) - 1L
  nodes$op == "state" & nodes$tag == own_tags
}

# The `chosen` states, counted from 1, as the engine reads them. An angle or a single point is given no bounds.
state_axes <- function(compiled, ranges, chosen) {
  lower <- ranges[1L, chosen]
  upper <- ranges[2L, chosen]
  is_angle <- compiled$columns$angle[chosen]
  is_unbounded <- is_angle | lower >= upper
  list(
    column = chosen - 1L,
    lower = replace(lower, is_unbounded, -Inf),
    upper = replace(upper, is_unbounded, Inf),
    angle = is_angle,
    constant = is_constant_state(compiled)[chosen],
    varies = isTRUE(attr(ranges, "varies"))
  )
}

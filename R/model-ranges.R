# Bounds that the states provably keep, so that kernels and grids stay within them.

# Matrices with a column for each carried value and a row for each end: at the `start`, after
# any step (`later`), and `ever`.
state_ranges <- function(compiled, params) {
  reach <- function(block, states) {
    stage <- compiled$stages[[block]]
    if (is.null(stage$graph)) {
      return(matrix(c(-Inf, Inf), 2L, compiled$carried))
    }
    graph_ranges(stage$graph, stage$outputs, parameter_vector(params), states)
  }
  start <- ever <- reach("init", matrix(0, 2L, 0L))
  for (round in seq_len(3L * compiled$carried + 6L)) {
    later <- reach("step", ever)
    lower <- later[1L, ] < ever[1L, ]
    upper <- later[2L, ] > ever[2L, ]
    if (!any(lower, upper)) {
      return(list(start = start, later = later, ever = ever))
    }
    # A bound that keeps moving jumps to 0 or 1, and then to infinity.
    ever[1L, lower] <- (if (round < 3L) later[1L, ] else ifelse(later[1L, ] >= 0, 0, -Inf))[lower]
    ever[2L, upper] <- (if (round < 3L) later[2L, ] else ifelse(later[2L, ] <= 1, 1, Inf))[upper]
  }
  ever[] <- c(-Inf, Inf)
  list(start = start, later = ever, ever = ever)
}

# Whether `step` leaves each carried column alone.
is_constant_state <- function(compiled) {
  stage <- compiled$stages$step
  if (is.null(stage$graph)) {
    return(logical(compiled$carried))
  }
  nodes <- graph_nodes(stage$graph, stage$outputs)
  nodes$op == "state" & nodes$tag == seq_along(nodes$tag) - 1L
}

# Some states, from 1, as the engine reads them.
state_axes <- function(compiled, ranges, chosen) {
  ranges[, ranges[1L, ] >= ranges[2L, ] | compiled$columns$angle[seq_len(ncol(ranges))]] <- c(-Inf, Inf)
  list(
    column = chosen - 1L, lower = ranges[1L, chosen], upper = ranges[2L, chosen],
    angle = compiled$columns$angle[chosen], constant = is_constant_state(compiled)[chosen]
  )
}

# The estimates' covariance, and which of them the data cannot tell apart.

# Less than this share of the curvature along the axes is lost in rounding.
least_curvature <- 1e-8

# NA for coordinates that are not identified, or are at a bound.
line_covariance <- function(fit, unit) {
  space <- fit$space
  labels <- space$labels[space$owner]
  size <- length(labels)
  information <- unit$information
  if (is.null(information) || !all(is.finite(information))) {
    warn_reckon(
      "bound", "The model is illegal next to the estimates, so they have no standard errors. Give bounds in `free`."
    )
    return(matrix(NA_real_, size, size))
  }
  bounded <- !is_unbounded(space)
  by_text <- unidentified_by_text(fit$problem, free_flats(space, fit$problem$params), unit$point, unit$scales)
  level <- if (fit$settings$method == "gaussian") which(diag(information) * unit$scales^2 < 1e-3) else unit$vague
  # On a log scale, a maximum at the bound shows as a plateau.
  edge <- setdiff(level[bounded[level]], by_text)
  rest <- setdiff(seq_len(size), c(edge, by_text))
  lost <- c(
    by_text, if (length(rest) > 0L) rest[flat_directions(information[rest, rest, drop = FALSE], least_curvature)],
    if (fit$settings$method == "iterated") setdiff(level, edge)
  )
  warn_unidentified(labels[sort(unique(lost))], paste0("their standard errors are NA", if (!all(lost %in% by_text)) {
    ". Or else the search stopped short of the maximum, so first try a nearer start"
  }))
  if (length(edge) > 0L) {
    warn_reckon("bound", sprintf(
      "The likelihood is flat in %s, which may be at a bound or not identified, so it has no standard error.",
      listing(ticked(labels[edge]))
    ))
  }
  inverse_within(information, setdiff(seq_len(size), edge), c(edge, lost))
}

# The inverse over the `kept` coordinates, leaving out its flat directions.
inverse_within <- function(information, kept, unknown) {
  cov <- matrix(NA_real_, nrow(information), nrow(information))
  if (length(kept) == 0L) {
    return(cov)
  }
  spread <- tcrossprod(sqrt(pmax(diag(information)[kept], 1e-200)))
  parts <- eigen(information[kept, kept, drop = FALSE] / spread, symmetric = TRUE)
  inverses <- ifelse(parts$values > least_curvature, 1 / parts$values, 0)
  cov[kept, kept] <- parts$vectors %*% (t(parts$vectors) * inverses) / spread
  cov[unknown, ] <- cov[, unknown] <- NA
  cov
}

# The elements that the model reads only in combinations, or not at all. `flat_at(v)` gives the parameters for each
# row of points on the line.
unidentified_by_text <- function(problem, flat_at, point, scales) {
  compiled <- compile_model(problem$model, problem$params)
  if (is.null(compiled$contexts)) {
    return(integer())
  }
  shifts <- diag(1e-4 * scales, length(point))
  flats <- flat_at(t(point + cbind(shifts, -shifts)))
  read <- do.call(rbind, lapply(compiled$stages[c("init", "step", "score")], function(stage) {
    nodes <- needed_nodes(stage$graph, stage$outputs)
    stage$outputs <- intersect(nodes$id[nodes$level == 1L], c(nodes$operands[, nodes$level > 1L], stage$outputs))
    matrix(apply(flats, 1L, function(flat) run_stage(stage, flat, 1L)), length(stage$outputs), nrow(flats))
  }))
  slopes <- read[, seq_along(point), drop = FALSE] - read[, -seq_along(point), drop = FALSE]
  slopes <- slopes[is.finite(rowSums(slopes)) & rowSums(abs(slopes)) > 0, , drop = FALSE]
  flat_directions(crossprod(slopes / sqrt(rowSums(slopes^2))), 1e-11)
}

# The variables with a part in any direction along which a matrix is all but flat.
flat_directions <- function(matrix, tolerance) {
  spread <- sqrt(pmax(diag(matrix), 1e-300))
  parts <- eigen(matrix / tcrossprod(spread), symmetric = TRUE)
  which(rowSums(parts$vectors[, parts$values < tolerance, drop = FALSE]^2) > 0.01)
}

warn_unidentified <- function(labels, consequence) {
  if (length(labels) > 0L) {
    warn_reckon("identified", sprintf(
      "%s %s not identified: other values fit the data as well, so %s.", listing(ticked(labels)),
      if (length(labels) == 1L) "is" else "are", consequence
    ), "Fix some at known values, or fit their combination as one parameter.")
  }
}

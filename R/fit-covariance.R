# The estimates' covariance, and why some of them may have none.

# On the unconstrained scale, with NA and a warning for each coordinate that is not regular.
search_covariance <- function(search, fit) {
  size <- length(search$point)
  if (search$phase != "done" || is.null(search$root)) {
    return(matrix(NA_real_, size, size))
  }
  findings <- search$findings
  # Quadratics that have not settled say nothing of the curvature, and the search warns of that.
  if (is_unsettled_noisy_search(search)) findings[] <- "unsettled"
  parameters_of <- function(points) parameters_at(fit$space, fit$problem$params, points)
  scales <- natural_scales(fit$space, search$point)
  unidentified <- unidentified_by_text(fit$problem, parameters_of, search$point, scales)
  is_rounded_away <- findings == "bound" & abs(search$point) > rounding_coordinate
  findings[setdiff(unidentified, which(is_rounded_away))] <- "flat"
  warn_findings(findings, fit$space$labels[fit$space$owner])

  covariance <- tcrossprod(search$root)
  unknown <- findings != "regular" | diag(covariance) == 0
  covariance[unknown, ] <- NA
  covariance[, unknown] <- NA
  covariance
}

is_unsettled_noisy_search <- function(search) !search$converged && isTRUE(search_result(search, "mcse") > 0)

# This far out on a log or logit scale, a small change to `p` no longer shows in `1 - p`.
rounding_coordinate <- 20

# For each finding but "flat", the kind of its warning and what that says.
finding_warnings <- list(
  bound = c("bound", "The likelihood levels off in %s, as it does at a bound, so there is no standard error."),
  steps = c("steps", "The likelihood changes in steps with %s, so there is no standard error. Use `profile()`."),
  jump = c("steps", "The likelihood jumps at the estimate of %s, so there is no standard error. Use `profile()`."),
  illegal = c(
    "bound", "The model is illegal next to the estimate of %s, so there is no standard error. Give bounds in `free`."
  )
)

warn_findings <- function(findings, labels) {
  warn_unidentified(labels[findings == "flat"], "their standard errors are NA")
  for (finding in intersect(names(finding_warnings), findings)) {
    warning <- finding_warnings[[finding]]
    named <- listing(ticked(labels[findings == finding]))
    warn_reckon(warning[1L], sprintf(warning[2L], named))
  }
}

# The coordinates that the model reads only in combinations, or not at all. `parameters_of(points)` gives a parameter
# vector for each row of points.
unidentified_by_text <- function(problem, parameters_of, point, scales) {
  read <- slopes_read(problem, parameters_of, point, scales)
  lost <- flat_directions(crossprod(read$slopes), text_tolerance)
  lost[read$changes[lost]]
}

text_tolerance <- 1e-11

# The `slopes` of the functions of the parameters that the model reads, each in a row of length 1; and for each
# coordinate, whether it `changes` any parameter. So near a bound that rounding hides a change, nothing can be told.
slopes_read <- function(problem, parameters_of, point, scales) {
  compiled <- compile_model(problem$model, problem$params)
  if (is.null(compiled$contexts)) {
    return(list(slopes = matrix(0, 0L, length(point)), changes = logical(length(point))))
  }
  shifts <- diag(1e-4 * scales, length(point))
  parameters <- parameters_of(t(point + cbind(shifts, -shifts)))
  read <- do.call(rbind, lapply(compiled$stages[c("init", "step", "score")], values_read, parameters))
  ahead <- seq_along(point)
  slopes <- read[, ahead, drop = FALSE] - read[, -ahead, drop = FALSE]
  lengths <- sqrt(rowSums(slopes^2))
  moves <- is.finite(lengths) & lengths > 0
  changes <- rowSums(parameters[ahead, , drop = FALSE] != parameters[-ahead, , drop = FALSE]) > 0
  list(slopes = slopes[moves, , drop = FALSE] / lengths[moves], changes = changes)
}

# The functions of the parameters alone that the rest of a stage reads, with a column for each row of `parameters`.
values_read <- function(stage, parameters) {
  nodes <- needed_nodes(stage$graph, stage$outputs)
  read <- c(nodes$operands[, nodes$level > 1L], stage$outputs)
  stage$outputs <- intersect(nodes$id[nodes$level == 1L], read)
  values <- apply(parameters, 1L, function(own) run_stage(stage, own, 1L))
  matrix(values, length(stage$outputs), nrow(parameters))
}

# The variables with a part in any direction along which a matrix is all but flat.
flat_directions <- function(matrix, tolerance) {
  spread <- sqrt(pmax(diag(matrix), 1e-300))
  parts <- eigen(matrix / tcrossprod(spread), symmetric = TRUE)
  flat <- parts$vectors[, parts$values < tolerance, drop = FALSE]
  which(rowSums(flat^2) > 0.01)
}

warn_unidentified <- function(labels, consequence) {
  if (length(labels) == 0L) {
    return(invisible())
  }
  subject <- paste(listing(ticked(labels)), if (length(labels) == 1L) "is" else "are")
  warn_reckon(
    "identified",
    sprintf("%s not identified: other values fit the data as well, so %s.", subject, consequence),
    "Fix some at known values, or fit their combination as one parameter."
  )
}

# Maximum likelihood with parameters by series. src/infer/panel/search.h describes the fields of a search.

new_panel_search <- function(point, label, plan) {
  space <- plan$space
  rows <- rows_of_point(space, point)
  scales <- row_scales(space, rows)
  template <- new_search(rows[1L, ], label, plan)
  part <- function(series, coordinates, label) {
    search <- template
    search$label <- label
    search$start <- rows[series, coordinates]
    search$point <- search$start
    search$scales <- scales[series, coordinates]
    search$findings <- template$findings[coordinates]
    search
  }
  shared <- part(1L, shared_coordinates(space), template$label)
  own <- Map(part, seq_len(nrow(rows)), list(own_coordinates(space)), paste(label, space$panel$labels))
  list(
    phase = if (template$phase == "passes") "passes" else "own",
    cycle = 0L,
    shared = shared,
    own = own,
    anchor = shared$point,
    slopes = matrix(0, length(point) - length(shared$point), length(shared$point)),
    is_curved = FALSE,
    step = 0,
    steps = 1
  )
}

# What an ordinary search has of the same. The series are independent, so their likelihoods are each averaged over
# their runs before they are multiplied, which has the less error (Breto, Ionides and King 2020).
as_whole_search <- function(search, space) {
  shared <- search$shared
  parts <- c(if (length(shared$point) > 0L) list(shared), search$own)
  of_series <- function(name) vapply(search$own, search_result, 0, name)
  noises <- unlist(lapply(parts, function(part) part$measured$noise))
  measured <- list(
    loglik = sum(of_series("loglik")),
    mcse = sqrt(sum(of_series("mcse")^2)),
    noise = max(0, noises, na.rm = TRUE),
    approximate_loglik = sum(of_series("approximate_loglik")),
    is_corrected = any(vapply(parts, function(part) isTRUE(part$measured$is_corrected), NA))
  )
  own_traces <- lapply(search$own, function(own) own$trace[, -1L, drop = FALSE])
  is_settled <- pluck(search$own, "converged", NA)
  list(
    phase = search$phase,
    point = c(shared$point, gather(search$own, function(own) own$point)),
    trace = do.call(cbind, c(list(shared$trace), own_traces)),
    measured = measured,
    converged = shared$converged && all(is_settled),
    unsettled = space$panel$labels[!is_settled],
    parts = search,
    step = search$step,
    steps = search$steps
  )
}

# The covariance of the terms is `shared` times its transpose, plus a block for each series: that series' slice of `own`
# times its transpose. So its size is linear in the series. `unknown` marks the terms that have no standard error.
panel_covariance <- function(search, fit) {
  space <- fit$space
  count <- length(space$panel$labels)
  terms <- length(term_elements(space))
  own <- own_coordinates(space)
  factors <- list(
    shared = matrix(0, terms, 0L),
    own = array(0, c(count, length(own_elements(space)), length(own))),
    unknown = rep(TRUE, terms)
  )
  if (search$phase != "done") {
    return(factors)
  }
  parts <- search$parts
  rows <- rows_of_point(space, search$point)
  findings <- panel_findings(parts, rows, fit)
  warn_findings(coordinate_terms(space, findings), coordinate_labels(space))

  slopes <- element_slopes(space, rows)
  shared_root <- parts$shared$root %||% matrix(0, length(parts$shared$point), 0L)
  shared_moves <- rbind(shared_root, parts$slopes %*% shared_root)
  shared_column <- function(move) terms_of_rows(space, element_changes(slopes, rows_of_point(space, move)))
  factors$shared <- vapply(seq_len(ncol(shared_moves)), function(j) shared_column(shared_moves[, j]), numeric(terms))
  dim(factors$shared) <- c(terms, ncol(shared_moves))
  for (j in seq_along(own)) {
    moves <- 0 * rows
    moves[, own] <- t(vapply(parts$own, root_column, numeric(length(own)), j))
    factors$own[, , j] <- element_changes(slopes, moves)[, own_elements(space)]
  }
  reached <- element_changes(lapply(slopes, abs), findings != "regular")
  factors$unknown <- terms_of_rows(space, reached) > 0 | factored_variances(factors) == 0
  factors
}

# Of the shared coordinates alone, from which their profiles are planned.
shared_covariance <- function(search, fit) {
  shared <- search$parts$shared
  size <- length(shared$point)
  covariance <- tcrossprod(shared$root %||% matrix(NA_real_, size, 1L))
  unknown <- fit$covariance_factors$unknown[fit$space$owner[seq_len(size)]]
  covariance[unknown, ] <- NA
  covariance[, unknown] <- NA
  covariance
}

# A root has no column for a direction with no curvature.
root_column <- function(search, j) {
  if (j <= NCOL(search$root) && !is.null(search$root)) search$root[, j] else 0 * search$point
}

factored_variances <- function(factors) {
  own <- c(rowSums(factors$own^2, dims = 2L))
  rowSums(factors$shared^2) + c(numeric(nrow(factors$shared) - length(own)), own)
}

# For each coordinate, the derivatives in it of the elements, with a row for each series.
element_slopes <- function(space, rows) {
  steps <- 1e-5 * row_scales(space, rows)
  lapply(seq_len(ncol(rows)), function(j) {
    shift <- steps * (col(rows) == j)
    (free_values(space, rows + shift) - free_values(space, rows - shift)) / (2 * steps[, j])
  })
}

element_changes <- function(slopes, moves) {
  Reduce(`+`, lapply(seq_along(slopes), function(j) slopes[[j]] * moves[, j]))
}

# A matrix of the coordinates in the order of the terms, and their labels.
coordinate_terms <- function(space, rows) c(rows[1L, shared_coordinates(space)], rows[, own_coordinates(space)])

coordinate_labels <- function(space) {
  labels <- space$labels[space$owner]
  c(labels[shared_coordinates(space)], series_term_labels(labels[own_coordinates(space)], space$panel$labels))
}

# A row for each series. An own coordinate that follows a level shared one is no better known than that.
panel_findings <- function(search, rows, fit) {
  space <- fit$space
  own <- own_coordinates(space)
  by_series <- function(name) do.call(rbind, lapply(search$own, `[[`, name))
  findings <- cbind(repeated_rows(search$shared$findings, nrow(rows)), by_series("findings"))
  findings[, panel_unidentified_by_text(fit, rows)] <- "flat"
  for (j in which(findings[1L, shared_coordinates(space)] == "flat")) {
    moves <- matrix(search$slopes[, j], nrow(rows), byrow = TRUE) * search$shared$scales[j]
    follows <- abs(moves) > least_following * by_series("scales")
    findings[, own][follows] <- "flat"
  }
  findings
}

# In standard errors, and well above the error of the slopes.
least_following <- 0.2

# Enough to show whether the series between them tell the shared parameters apart.
most_series_read <- 8L

# The coordinates that the model reads only in combinations, over some of the series together.
panel_unidentified_by_text <- function(fit, rows) {
  space <- fit$space
  problem <- fit$problem
  chosen <- unique(round(seq(1, nrow(rows), length.out = most_series_read)))
  shared <- shared_coordinates(space)
  own <- own_coordinates(space)
  scales <- row_scales(space, rows)
  blocks <- lapply(seq_along(chosen), function(i) {
    params <- params_of_series(problem$params, space$panel$labels[chosen[i]])
    parameters_of <- function(points) parameters_at(space, params, points)
    read <- slopes_read(problem, parameters_of, rows[chosen[i], ], scales[chosen[i], ])
    slopes <- matrix(0, nrow(read$slopes), length(shared) + length(chosen) * length(own))
    slopes[, c(shared, own + (i - 1L) * length(own))] <- read$slopes
    list(slopes = slopes, changes = read$changes)
  })
  slopes <- do.call(rbind, lapply(blocks, `[[`, "slopes"))
  coordinates <- c(shared, rep(own, length(chosen)))
  lost <- coordinates[flat_directions(crossprod(slopes), text_tolerance)]
  # A coordinate that is lost in only some series may be at a special value there, which their searches report.
  is_lost <- tabulate(lost, ncol(rows)) == tabulate(coordinates)
  # Series that were not read may tell the shared ones apart, by values that only they have.
  if (differs_by_series(problem$params) && length(chosen) < nrow(rows)) is_lost[] <- FALSE
  which(is_lost & Reduce(`&`, lapply(blocks, `[[`, "changes")))
}

# Standard errors from small independent runs, for methods whose particles' families do not tell them.

# The islands' `size`, and the ratio of the main run's variance to theirs if it falls as `n^-rate`.
island_plan <- function(n, rate = 1, fewest = 100L) {
  # An uncertain rate matters less to islands that are nearer in size.
  size <- min(n, max(n %/% if (rate == 1) 8L else 4L, fewest))
  list(count = 16L, n = n, size = size, ratio = (size / n)^rate)
}

# The differences between the means of two runs' summaries.
mean_gaps <- function(summaries, from, angles) {
  means <- seq(1L, length(from), by = length(summary_fields))
  gaps <- summaries[means] - from[means]
  angles <- rep_len(angles, length(gaps))
  replace(gaps, angles, wrap_angle(gaps[angles]))
}

# The main run's summaries, with the errors that the islands' summaries show.
with_island_errors <- function(summaries, islands, variables, plan) {
  gaps <- lapply(islands, mean_gaps, from = summaries, angles = variables$angle)
  gaps <- matrix(unlist(gaps), ncol = length(islands))
  errors <- sqrt(rowSums((gaps - rowMeans(gaps))^2) / (length(islands) - 1L) * plan$ratio)
  means <- seq(1L, length(summaries), by = length(summary_fields))
  # The islands may all miss a category that a few of the main run's particles hold.
  rare <- pmin(summaries[means], 1 - summaries[means], 1 / plan$n) * (variables$level > 0L)
  replace(summaries, means + 2L, pmax(errors, rare))
}

# `run(request, size, saved)` gives the main run for a NULL size, and otherwise goes on from what an
# island has `saved`.
with_islands <- function(request, plan, saved, run) {
  result <- run(request, NULL, NULL)
  request$keep_clouds <- FALSE
  labels <- request$stream$labels
  islands <- vector("list", plan$count)
  for (i in seq_along(islands)) {
    if (!is.null(result$fault)) {
      return(result)
    }
    request$stream$labels <- c(labels, "island", i)
    islands[[i]] <- run(request, plan$size, saved[[i]])
    if (!is.null(islands[[i]]$fault)) result <- islands[[i]]
  }
  if (!is.null(result$fault)) {
    return(result)
  }
  if (!is.null(request$variables)) {
    result$summaries <- with_island_errors(
      result$summaries, lapply(islands, `[[`, "summaries"), request$variables, plan
    )
  }
  if (!is.null(request$forecast)) {
    result$forecasts <- with_island_errors(
      result$forecasts, lapply(islands, `[[`, "forecasts"), request$forecast$variables, plan
    )
  }
  result$islands <- lapply(seq_along(islands), function(i) {
    # Adding in order makes a run in pieces agree with a whole one to the last digit.
    loglik <- Reduce(`+`, matrix(islands[[i]]$outcomes, 3L)[2L, ], saved[[i]]$loglik %||% 0)
    list(cloud = islands[[i]][["cloud"]], grid = islands[[i]][["grid"]], loglik = loglik)
  })
  logliks <- pluck(result$islands, "loglik", 0)
  result$loglik_variance <- if (all(is.finite(logliks))) stats::var(logliks) * plan$ratio else NA_real_
  result
}

warn_lost_islands <- function(results, size) {
  lost <- vapply(
    results, function(result) is.na(result$loglik_variance %||% 0) && all(result$outcomes[2L, ] > -Inf), NA
  )
  if (any(lost)) {
    warn_reckon("sections", sprintf(
      "The log-likelihood's `mcse` is NA, as a smaller run could not explain some row. Raise `%s`.", size
    ))
  }
}

# A saved cloud whose families are runs of these sizes.
with_families <- function(cloud, sizes) {
  families <- list(last = cumsum(sizes) - 1L, baseline = 0)
  replace(cloud, c("older", "newer", "founders", "settled", "immediate", "memory", "outlived"), list(
    families, families, list(last = integer(), baseline = 0), 0, 0, 0L, FALSE
  ))
}

# The islands are independent, so to a prediction they serve as families.
islands_as_cloud <- function(series) {
  clouds <- lapply(series$islands, `[[`, "cloud")
  sizes <- vapply(clouds, function(cloud) nrow(cloud$particles), 0L)
  series$cloud$particles <- do.call(rbind, lapply(clouds, `[[`, "particles"))
  series$cloud$log_weights <- log(unlist(lapply(clouds, cloud_weights)))
  series$cloud <- with_families(series$cloud, sizes)
  series
}

cloud_weights <- function(cloud, n = nrow(cloud$particles)) normalised(cloud$log_weights %||% numeric(n))

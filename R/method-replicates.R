# Standard errors from small independent runs, for methods whose particles' families do not tell them.

# The replicates' `size`, and the ratio of the main run's variance to theirs if it falls as `n^-rate`.
replicate_plan <- function(n, rate = 1, fewest = 100L) {
  # An uncertain rate matters less to replicates that are nearer in size.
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

# The main run's summaries, with the errors that the replicates' summaries show.
with_replicate_errors <- function(summaries, replicates, variables, plan) {
  gaps <- lapply(replicates, mean_gaps, from = summaries, angles = variables$angle)
  gaps <- matrix(unlist(gaps), ncol = length(replicates))
  errors <- sqrt(rowSums((gaps - rowMeans(gaps))^2) / (length(replicates) - 1L) * plan$ratio)
  means <- seq(1L, length(summaries), by = length(summary_fields))
  # The replicates may all miss a category that a few of the main run's particles hold.
  rare <- pmin(summaries[means], 1 - summaries[means], 1 / plan$n) * (variables$level > 0L)
  replace(summaries, means + 2L, pmax(errors, rare))
}

# `run(request, size, saved)` gives the main run for a NULL size, and otherwise goes on from what an
# replicate has `saved`.
with_replicates <- function(request, plan, saved, run) {
  result <- run(request, NULL, NULL)
  request$keep_clouds <- FALSE
  labels <- request$stream$labels
  replicates <- vector("list", plan$count)
  for (i in seq_along(replicates)) {
    if (!is.null(result$fault)) {
      return(result)
    }
    request$stream$labels <- c(labels, "replicate", i)
    replicates[[i]] <- run(request, plan$size, saved[[i]])
    if (!is.null(replicates[[i]]$fault)) result <- replicates[[i]]
  }
  if (!is.null(result$fault)) {
    return(result)
  }
  if (!is.null(request$variables)) {
    result$summaries <- with_replicate_errors(
      result$summaries, lapply(replicates, `[[`, "summaries"), request$variables, plan
    )
  }
  if (!is.null(request$forecast)) {
    result$forecasts <- with_replicate_errors(
      result$forecasts, lapply(replicates, `[[`, "forecasts"), request$forecast$variables, plan
    )
  }
  result$replicates <- lapply(seq_along(replicates), function(i) {
    # Adding in order makes a run in pieces agree with a whole one to the last digit.
    loglik <- Reduce(`+`, matrix(replicates[[i]]$outcomes, 3L)[2L, ], saved[[i]]$loglik %||% 0)
    list(cloud = replicates[[i]][["cloud"]], grid = replicates[[i]][["grid"]], loglik = loglik)
  })
  logliks <- pluck(result$replicates, "loglik", 0)
  result$loglik_variance <- if (all(is.finite(logliks))) stats::var(logliks) * plan$ratio else NA_real_
  result
}

warn_lost_replicates <- function(results, size) {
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
  replace(cloud, c("older", "newer", "initial_ancestors", "settled", "immediate", "memory", "outlived"), list(
    families, families, list(last = integer(), baseline = 0), 0, 0, 0L, FALSE
  ))
}

# The replicates are independent, so to a prediction they serve as families.
replicates_as_cloud <- function(series) {
  clouds <- lapply(series$replicates, `[[`, "cloud")
  sizes <- vapply(clouds, function(cloud) nrow(cloud$particles), 0L)
  series$cloud$particles <- do.call(rbind, lapply(clouds, `[[`, "particles"))
  series$cloud$log_weights <- log(unlist(lapply(clouds, cloud_weights)))
  series$cloud <- with_families(series$cloud, sizes)
  series
}

cloud_weights <- function(cloud, n = nrow(cloud$particles)) normalised(cloud$log_weights %||% numeric(n))

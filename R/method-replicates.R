# Standard errors from small independent runs, for methods whose particles' families do not tell them.

# With 16, an error is itself known to about a fifth.
replicate_count <- 16L

# The replicates' `size`, and the `ratio` of the main run's variance to theirs if that falls as `n^-rate`. `sized` is
# the field of the request that `n` is.
replicate_plan <- function(n, rate = 1, fewest = 100L, sized = "n") {
  # An uncertain rate matters less to replicates that are nearer in size.
  times_smaller <- if (rate == 1) 8L else 4L
  size <- min(n, max(n %/% times_smaller, fewest))
  list(count = replicate_count, n = n, size = size, ratio = (size / n)^rate, sized = sized)
}

# The positions of one field among some summaries.
field_positions <- function(summaries, field) {
  seq(match(field, summary_fields), length(summaries), by = length(summary_fields))
}

# The differences between the means of two runs' summaries.
mean_gaps <- function(summaries, from, angles) {
  means <- field_positions(from, "mean")
  gaps <- summaries[means] - from[means]
  angles <- rep_len(angles, length(gaps))
  gaps[angles] <- wrap_angle(gaps[angles])
  gaps
}

# The main run's summaries, with the errors that the replicates' summaries show.
with_replicate_errors <- function(summaries, replicates, variables, plan) {
  gaps <- lapply(replicates, mean_gaps, from = summaries, angles = variables$angle)
  gaps <- matrix(unlist(gaps), ncol = length(replicates))
  variances <- rowSums((gaps - rowMeans(gaps))^2) / (length(replicates) - 1L)
  errors <- sqrt(variances * plan$ratio)
  # The replicates may all miss a category that a few of the main run's particles hold.
  means <- summaries[field_positions(summaries, "mean")]
  least <- pmin(means, 1 - means, 1 / plan$n) * (variables$level > 0L)
  summaries[field_positions(summaries, "mcse")] <- pmax(errors, least)
  summaries
}

# Runs the replicates of all the series, and gives the main runs' `results` with their errors. Each replicate's state
# and total `loglik` join the series' state.
with_replicates <- function(spec, planned, runs, results) {
  plan <- spec$replicates
  request <- spec$request
  request[c(plan$sized, "keep_clouds", "keep_history")] <- list(plan$size, FALSE, FALSE)
  replicate_runs <- lapply(runs, function(run) {
    lapply(seq_len(plan$count), function(i) {
      replace(run, c("stream", "saved"), list(substream(run$stream, "replicate", i), run$saved$replicates[[i]]))
    })
  })
  replicates <- run_engine(spec, planned, do.call(c, replicate_runs), request)
  by_series <- split(replicates, rep(seq_along(runs), each = plan$count))
  Map(combine_replicates, results, by_series, runs, MoreArgs = list(request = request, plan = plan))
}

combine_replicates <- function(result, replicates, run, request, plan) {
  if (!is.null(result$summaries)) {
    summaries <- lapply(replicates, `[[`, "summaries")
    result$summaries <- with_replicate_errors(result$summaries, summaries, request$variables, plan)
    has_no_error <- colSums(!is.finite(result$summaries[3L, , , drop = FALSE]), dims = 2L) > 0
    result$unknown_error_times <- if (any(has_no_error)) which(has_no_error)
  }
  if (!is.null(result$forecasts)) {
    forecasts <- lapply(replicates, `[[`, "forecasts")
    result$forecasts <- with_replicate_errors(result$forecasts, forecasts, request$forecast_variables, plan)
  }
  states <- lapply(seq_along(replicates), function(i) {
    # Adding in order makes a run in pieces agree with a whole one to the last digit.
    before <- run$saved$replicates[[i]]$loglik %||% 0
    c(replicates[[i]]$state, list(loglik = Reduce(`+`, replicates[[i]]$loglik, before)))
  })
  logliks <- pluck(states, "loglik", 0)
  result$loglik_variance <- if (all(is.finite(logliks))) stats::var(logliks) * plan$ratio else NA_real_
  result$state$replicates <- states
  result
}

# A saved cloud whose families are runs of these sizes.
with_families <- function(cloud, sizes) {
  families <- list(last = cumsum(sizes) - 1L, baseline = 0)
  genealogy <- list(
    older = families, newer = families, initial_ancestors = list(last = integer(), baseline = 0),
    settled = 0, immediate = 0, memory = 0L, outlived = FALSE
  )
  replace(cloud, names(genealogy), genealogy)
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

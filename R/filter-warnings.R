# Warnings that a particle filter's answers are unreliable.

# With fewer effective particles than this, the spread between families understates the error.
collapse_limit <- function(n) min(max(sqrt(n) / 5, 2), 25)

# With fewer effective starting values than this, a static state's posterior is little more than those values.
fewest_initial_ancestors <- 10

most_named_times <- 5L

# Names the times whose indices `chosen(result)` gives for each series; NULL if there are none.
marked_times <- function(planned, results, chosen) {
  marks <- lapply(results, chosen)
  total <- sum(lengths(marks))
  if (total == 0L) {
    return(NULL)
  }
  marked_series <- utils::head(which(lengths(marks) > 0L), most_named_times)
  shown <- gather(marked_series, function(i) {
    times <- utils::head(marks[[i]], most_named_times)
    show_series_time(planned$clock, names(marks)[i], planned$plans[[i]]$schedule$timestamps[times])
  })
  shown <- utils::head(shown, most_named_times)
  more <- if (total > length(shown)) paste(total - length(shown), "more")
  listing(c(shown, more))
}

# Nearly every run is sound, and that is much quicker to see than what is wrong.
is_plainly_sound <- function(spec, results) {
  if (!isFALSE(spec$compiled$has_static_states)) {
    return(FALSE)
  }
  limit <- collapse_limit(spec$request$n)
  for (result in results) {
    doubts <- c(result$impossible_rows, result$overflowed_times, result$unknown_error_times)
    if (length(doubts) > 0L || is.na(result$loglik_variance) || min(result$ess, result$estimates_ess) < limit) {
      return(FALSE)
    }
  }
  TRUE
}

warn_unreliable <- function(spec, planned, results) {
  if (is_plainly_sound(spec, results)) {
    return(invisible())
  }
  warn_impossible(spec, planned, results)
  if (spec$scores) warn_lost_replicates(results, "n")
  warn_twisted_estimates(spec, planned, results)
  warn_widened(spec, results)

  limit <- if (spec$scores) collapse_limit(spec$request$n) else 0
  collapsed <- marked_times(planned, results, function(result) which(result$ess < limit))
  infinite <- marked_times(planned, results, function(result) result$overflowed_times)
  unknown <- marked_times(planned, results, function(result) result$unknown_error_times)
  if (!is.null(unknown)) unknown <- sprintf("`mcse` is NA at %s, as too few independent particles are left.", unknown)
  ancestors <- effective_initial_ancestors(spec, results)

  if (!is.null(infinite)) {
    warn_reckon("diverged", sprintf("Some values are too large to summarise at %s.", infinite))
  } else if (!is.null(collapsed)) {
    warn_collapse(spec, results, collapsed, unknown)
  } else if (ancestors < fewest_initial_ancestors) {
    left <- counted(round(ancestors), "distinct starting value")
    problem <- sprintf("A state that no noise reaches has in effect only %s left.", left)
    warn_reckon("ancestors", problem, unknown, "Raise `n`, or set `refresh`.")
  } else if (!is.null(unknown)) {
    advice <- "The estimates there may be far off. Raise `n`; for a state that forgets slowly, set `refresh` too."
    warn_reckon("ancestors", unknown, advice)
  }
}

least_ess <- function(results) min(gather(results, function(result) result$ess))

warn_collapse <- function(spec, results, collapsed, unknown) {
  rescue_advice <- if (isFALSE(spec$settings$rescue)) "set `rescue = TRUE`, " else ""
  warn_reckon(
    "collapse",
    sprintf("The weights collapsed at %s, to as few as %.1f effective particles.", collapsed, least_ess(results)),
    "Estimates from there on, and the log-likelihood, may be further off than `mcse` says.",
    unknown,
    sprintf("Raise `n`, %sor check the data and the model at that time.", rescue_advice)
  )
}

# The fewest of any series; Inf where the starting values do not matter, or replicates tell the error.
effective_initial_ancestors <- function(spec, results) {
  if (!isTRUE(spec$compiled$has_static_states) || !is.null(spec$replicates)) {
    return(Inf)
  }
  counts <- vapply(results, FUN.VALUE = 0, function(result) {
    cloud <- result$state$cloud
    family_ends <- cloud$initial_ancestors$last + 1L
    if (length(family_ends) == 0L) {
      return(Inf)
    }
    family_weights <- diff(c(0, cumsum(cloud_weights(cloud))[family_ends]))
    1 / sum(family_weights^2)
  })
  min(counts)
}

# `size_name` is the argument that sets the size of the runs.
warn_lost_replicates <- function(results, size_name) {
  is_lost <- vapply(results, function(result) is.na(result$loglik_variance) && all(result$loglik > -Inf), NA)
  if (any(is_lost)) {
    problem <- "The log-likelihood's `mcse` is NA, as a smaller run could not explain some row."
    warn_reckon("sections", sprintf("%s Raise `%s`.", problem, size_name))
  }
}

# At each resampling this kernel adds a share of about n^-0.4 to a constant's variance, which never sheds it.
warn_widened <- function(spec, results) {
  if (!identical(spec$settings$refresh, "augment") || isFALSE(spec$compiled$has_static_states)) {
    return(invisible())
  }
  resamplings <- max(vapply(results, function(result) sum(result$resampled), 0L))
  if (resamplings * spec$request$n^-0.4 > 1) {
    warn_reckon(
      "widened",
      sprintf("`refresh = \"augment\"` widened the cloud %d times, so a constant's `sd` is too large.", resamplings),
      "Use `refresh = \"smooth\"`, which keeps the variance."
    )
  }
}

warn_twisted_estimates <- function(spec, planned, results) {
  limit <- collapse_limit(spec$request$n)
  collapsed <- marked_times(planned, results, function(result) which(result$estimates_ess < limit))
  if (!is.null(collapsed)) {
    warn_reckon(
      "collapse",
      sprintf("The states come from a guided filter, whose weights collapsed at %s.", collapsed),
      "They may be further off than `mcse` says; the twisted log-likelihood is not affected.",
      "Raise `n`, set `rescue = TRUE`, or set `keep = \"loglik\"`."
    )
  }
}

warn_impossible <- function(spec, planned, results, has_particles = spec$scores) {
  counts <- lengths(lapply(results, `[[`, "impossible_rows"))
  if (all(counts == 0L)) {
    return(invisible())
  }
  first <- match(TRUE, counts > 0L)
  plan <- planned$plans[[first]]
  result <- results[[first]]
  row <- result$impossible_rows[1L]
  values <- vapply(plan$rows$values, `[`, 0, row)
  is_blamed <- has_particles
  if (has_particles) is_blamed <- impossible_columns(spec, result$impossible_cloud, plan$schedule$rows[, row])
  values <- values[!is.na(values) & (is_blamed | !any(is_blamed))]

  problem <- sprintf(
    "No %s can explain %s at %s (row %d), so the log-likelihood is -Inf.",
    if (has_particles) "particle" else "state",
    listing(paste(ticked(names(values)), "=", show_numbers(values))),
    show_series_time(planned$clock, plan$rows$label, plan$rows$timestamps[row]),
    plan$rows$table$rows[plan$rows$source[row]]
  )
  warn_reckon(
    "impossible",
    problem,
    if (sum(counts) > 1L) sprintf("The same holds for %s.", counted(sum(counts) - 1L, "later row")),
    "The estimates treat such rows as missing. Check the value and the model.",
    if (has_particles) "Raising `n` may help."
  )
}

# The observed columns that every live particle rules out by themselves.
impossible_columns <- function(spec, cloud, step_inputs) {
  stage <- spec$compiled$stages$terms
  if (is.null(stage)) {
    return(FALSE)
  }
  cloud <- matrix(cloud, spec$request$n)
  weights <- cloud[, ncol(cloud)]
  live <- cloud[weights > 0, , drop = FALSE]
  terms <- call_engine(spec, evaluate_stage(stage, spec$params, step_inputs, live))
  colSums(terms > -Inf, na.rm = TRUE) == 0
}

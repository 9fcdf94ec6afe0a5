# Warnings that a run's answers are unreliable.

# With fewer effective particles than this, the spread between families understates the error.
collapse_limit <- function(n) min(max(sqrt(n) / 5, 2), 25)

# Names the visits that `chosen(result)` marks in each series.
marked_visits <- function(planned, results, chosen) {
  marks <- lapply(results, function(result) which(chosen(result)))
  total <- sum(lengths(marks))
  if (total == 0L) {
    return(NULL)
  }
  shown <- unlist(lapply(utils::head(which(lengths(marks) > 0L), 5L), function(i) {
    instants <- planned$plans[[i]]$schedule$instants[utils::head(marks[[i]], 5L)]
    show_visit(planned$clock, names(marks)[i], instants)
  }), use.names = FALSE)
  shown <- utils::head(shown, 5L)
  listing(c(shown, if (total > length(shown)) paste(total - length(shown), "more")))
}

warn_unreliable <- function(job, planned, results) {
  warn_impossible(job, planned, results)
  warn_lost_islands(results, "n")
  warn_twisted_estimates(job, planned, results)
  warn_widened(job, results)
  collapsed <- if (job$scores) {
    marked_visits(planned, results, function(result) result$outcomes[1L, ] < collapse_limit(job$n))
  }
  infinite <- marked_visits(planned, results, function(result) result$overflowed %||% FALSE)
  unknown <- marked_visits(planned, results, function(result) result$unknown_error %||% FALSE)
  if (!is.null(unknown)) unknown <- sprintf("`mcse` is NA at %s, as too few independent particles are left.", unknown)
  founders <- vapply(results, function(result) effective_founders(result[["cloud"]]), 0)
  if (!is.null(infinite)) {
    warn_reckon("diverged", sprintf("Some values are too large to summarise at %s.", infinite))
  } else if (!is.null(collapsed)) {
    fewest <- min(vapply(results, function(result) min(result$outcomes[1L, ]), 0))
    warn_reckon(
      "collapse", sprintf("The weights collapsed at %s, to as few as %.1f effective particles.", collapsed, fewest),
      "Estimates from there on, and the log-likelihood, may be further off than `mcse` says.", unknown,
      sprintf(
        "Raise `n`, %sor check the data and the model at that time.",
        if (isFALSE(job$rescue)) "set `rescue = TRUE`, " else ""
      )
    )
  } else if (isTRUE(job$compiled$never_forgets) && is.null(job$pass$islands) && any(founders < 10)) {
    warn_reckon("ancestors", sprintf(
      "A state that no noise reaches has in effect only %s left.",
      counted(round(min(founders)), "distinct starting value")
    ), unknown, "Raise `n`, or set `refresh`.")
  } else if (!is.null(unknown)) {
    warn_reckon(
      "ancestors", unknown,
      "The estimates there may be far off. Raise `n`; for a state that forgets slowly, set `refresh` too."
    )
  }
}

effective_founders <- function(cloud) {
  if (length(cloud$founders$last) == 0L) {
    return(Inf)
  }
  1 / sum(diff(c(0, cumsum(cloud_weights(cloud))[cloud$founders$last + 1L]))^2)
}

# Each time, this kernel adds its own variance to a constant, which never sheds it.
warn_widened <- function(job, results) {
  if (!identical(job$refresh, "augment") || isFALSE(job$compiled$never_forgets)) {
    return(invisible())
  }
  times <- max(vapply(results, function(result) sum(result$outcomes[3L, ]), 0))
  if (times * job$n^-0.4 > 1) {
    warn_reckon("widened", sprintf(
      "`refresh = \"augment\"` widened the cloud %d times, so a constant's `sd` is too large.", times
    ), "Use `refresh = \"smooth\"`, which keeps the variance.")
  }
}

warn_twisted_estimates <- function(job, planned, results) {
  collapsed <- marked_visits(planned, results, function(result) result$estimates_ess < collapse_limit(job$n))
  if (!is.null(collapsed)) {
    warn_reckon(
      "collapse", sprintf("The states come from a guided filter, whose weights collapsed at %s.", collapsed),
      "They may be further off than `mcse` says; the twisted log-likelihood is not affected.",
      "Raise `n`, set `rescue = TRUE`, or set `keep = \"loglik\"`."
    )
  }
}

warn_impossible <- function(job, planned, results) {
  counts <- vapply(results, function(result) length(result$impossible_rows), 0L)
  if (all(counts == 0L)) {
    return(invisible())
  }
  first <- which(counts > 0L)[1L]
  plan <- planned$plans[[first]]
  row <- results[[first]]$impossible_rows[1L] + 1L
  values <- vapply(plan$rows$values, `[`, 0, row)
  blamed <- impossible_columns(job, results[[first]]$impossible_cloud, plan$schedule$rows[, row])
  values <- values[!is.na(values) & (blamed | !any(blamed))]
  warn_reckon(
    "impossible",
    sprintf(
      "No %s can explain %s at %s (row %d), so the log-likelihood is -Inf.", if (job$scores) "particle" else "state",
      listing(paste(ticked(names(values)), "=", show_numbers(values))),
      show_visit(planned$clock, plan$rows$label, plan$rows$instants[row]),
      plan$rows$table$rows[plan$rows$source[row]]
    ),
    if (sum(counts) > 1L) sprintf("The same holds for %s.", counted(sum(counts) - 1L, "later row")),
    "The estimates treat such rows as missing. Check the value and the model.", if (job$scores) "Raising `n` may help."
  )
}

# The columns that every live particle rules out by themselves.
impossible_columns <- function(job, cloud, givens) {
  if (is.null(job$compiled$stages$terms) || !job$scores) {
    return(FALSE)
  }
  cloud <- matrix(cloud, job$n)
  live <- cloud[cloud[, ncol(cloud)] > 0, , drop = FALSE]
  terms <- call_engine(job, evaluate_stage(job$compiled$stages$terms, job$params, givens, live))
  colSums(terms > -Inf, na.rm = TRUE) == 0
}

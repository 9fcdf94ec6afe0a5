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
    timestamps <- planned$plans[[i]]$schedule$timestamps[utils::head(marks[[i]], 5L)]
    show_visit(planned$clock, names(marks)[i], timestamps)
  }), use.names = FALSE)
  shown <- utils::head(shown, 5L)
  listing(c(shown, if (total > length(shown)) paste(total - length(shown), "more")))
}

warn_unreliable <- function(spec, planned, results) {
  warn_impossible(spec, planned, results)
  warn_lost_replicates(results, "n")
  warn_twisted_estimates(spec, planned, results)
  warn_widened(spec, results)
  collapsed <- if (spec$scores) {
    marked_visits(planned, results, function(result) result$outcomes[1L, ] < collapse_limit(spec$n))
  }
  infinite <- marked_visits(planned, results, function(result) result$overflowed %||% FALSE)
  unknown <- marked_visits(planned, results, function(result) result$unknown_error %||% FALSE)
  if (!is.null(unknown)) unknown <- sprintf("`mcse` is NA at %s, as too few independent particles are left.", unknown)
  initial_ancestors <- vapply(results, function(result) effective_initial_ancestors(result[["cloud"]]), 0)
  if (!is.null(infinite)) {
    warn_reckon("diverged", sprintf("Some values are too large to summarise at %s.", infinite))
  } else if (!is.null(collapsed)) {
    fewest <- min(vapply(results, function(result) min(result$outcomes[1L, ]), 0))
    warn_reckon(
      "collapse", sprintf("The weights collapsed at %s, to as few as %.1f effective particles.", collapsed, fewest),
      "Estimates from there on, and the log-likelihood, may be further off than `mcse` says.", unknown,
      sprintf(
        "Raise `n`, %sor check the data and the model at that time.",
        if (isFALSE(spec$rescue)) "set `rescue = TRUE`, " else ""
      )
    )
  } else if (isTRUE(spec$compiled$has_static_states) && is.null(spec$pass$replicates) && any(initial_ancestors < 10)) {
    warn_reckon("ancestors", sprintf(
      "A state that no noise reaches has in effect only %s left.",
      counted(round(min(initial_ancestors)), "distinct starting value")
    ), unknown, "Raise `n`, or set `refresh`.")
  } else if (!is.null(unknown)) {
    warn_reckon(
      "ancestors", unknown,
      "The estimates there may be far off. Raise `n`; for a state that forgets slowly, set `refresh` too."
    )
  }
}

effective_initial_ancestors <- function(cloud) {
  if (length(cloud$initial_ancestors$last) == 0L) {
    return(Inf)
  }
  1 / sum(diff(c(0, cumsum(cloud_weights(cloud))[cloud$initial_ancestors$last + 1L]))^2)
}

# Each time, this kernel adds its own variance to a constant, which never sheds it.
warn_widened <- function(spec, results) {
  if (!identical(spec$refresh, "augment") || isFALSE(spec$compiled$has_static_states)) {
    return(invisible())
  }
  times <- max(vapply(results, function(result) sum(result$outcomes[3L, ]), 0))
  if (times * spec$n^-0.4 > 1) {
    warn_reckon("widened", sprintf(
      "`refresh = \"augment\"` widened the cloud %d times, so a constant's `sd` is too large.", times
    ), "Use `refresh = \"smooth\"`, which keeps the variance.")
  }
}

warn_twisted_estimates <- function(spec, planned, results) {
  collapsed <- marked_visits(planned, results, function(result) result$estimates_ess < collapse_limit(spec$n))
  if (!is.null(collapsed)) {
    warn_reckon(
      "collapse", sprintf("The states come from a guided filter, whose weights collapsed at %s.", collapsed),
      "They may be further off than `mcse` says; the twisted log-likelihood is not affected.",
      "Raise `n`, set `rescue = TRUE`, or set `keep = \"loglik\"`."
    )
  }
}

warn_impossible <- function(spec, planned, results) {
  counts <- vapply(results, function(result) length(result$impossible_rows), 0L)
  if (all(counts == 0L)) {
    return(invisible())
  }
  first <- which(counts > 0L)[1L]
  plan <- planned$plans[[first]]
  row <- results[[first]]$impossible_rows[1L] + 1L
  values <- vapply(plan$rows$values, `[`, 0, row)
  blamed <- impossible_columns(spec, results[[first]]$impossible_cloud, plan$schedule$rows[, row])
  values <- values[!is.na(values) & (blamed | !any(blamed))]
  warn_reckon(
    "impossible",
    sprintf(
      "No %s can explain %s at %s (row %d), so the log-likelihood is -Inf.", if (spec$scores) "particle" else "state",
      listing(paste(ticked(names(values)), "=", show_numbers(values))),
      show_visit(planned$clock, plan$rows$label, plan$rows$timestamps[row]),
      plan$rows$table$rows[plan$rows$source[row]]
    ),
    if (sum(counts) > 1L) sprintf("The same holds for %s.", counted(sum(counts) - 1L, "later row")),
    "The estimates treat such rows as missing. Check the value and the model.", if (spec$scores) "Raising `n` may help."
  )
}

# The columns that every live particle rules out by themselves.
impossible_columns <- function(spec, cloud, step_inputs) {
  if (is.null(spec$compiled$stages$terms) || !spec$scores) {
    return(FALSE)
  }
  cloud <- matrix(cloud, spec$n)
  live <- cloud[cloud[, ncol(cloud)] > 0, , drop = FALSE]
  terms <- call_engine(spec, evaluate_stage(spec$compiled$stages$terms, spec$params, step_inputs, live))
  colSums(terms > -Inf, na.rm = TRUE) == 0
}

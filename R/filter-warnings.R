# Warnings that a particle filter's answers are unreliable. R/method-diagnosis.R decides when they are.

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

# Gives whether the errors are in doubt.
warn_unreliable <- function(spec, planned, results) {
  if (identical(spec$settings$refresh, "augment")) warn_widened(spec, results)
  if (is_trusted(spec, results)) {
    return(invisible(FALSE))
  }
  warn_impossible(spec, planned, results)
  if (spec$scores) warn_lost_replicates(results, "n")
  doubts <- lapply(results, diagnose, spec = spec)
  where <- function(kind) marked_times(planned, doubts, function(own) own[[kind]])
  unknown <- where("unknown")
  if (!is.null(unknown)) unknown <- sprintf("`mcse` is NA at %s, as too few independent particles are left.", unknown)
  ancestors <- gather(doubts, function(own) own$static)

  if (!is.null(where("overflow"))) {
    warn_reckon("diverged", sprintf("Some values are too large to summarise at %s.", where("overflow")))
  } else if (!is.null(where("collapse"))) {
    warn_collapse(spec, results, where("collapse"), unknown)
  } else if (length(ancestors) > 0L) {
    left <- counted(round(min(ancestors)), "distinct starting value")
    problem <- sprintf("A state that no noise reaches has in effect only %s left.", left)
    warn_reckon("ancestors", problem, unknown, remedies(spec, "set `refresh`"))
  } else if (!is.null(where("slow"))) {
    warn_reckon(
      "ancestors",
      sprintf("Too few independent particles are left at %s, for states that forget this slowly.", where("slow")),
      "Estimates from there on, and the log-likelihood, may be further off than `mcse` says.",
      unknown,
      remedies(spec, "check whether the model lets the states move as far as the data do")
    )
  } else if (!is.null(unknown)) {
    warn_reckon("ancestors", unknown, "The estimates there may be far off.", remedies(spec))
  } else if (!is.null(where("mode"))) {
    warn_reckon(
      "mode",
      "The twisted filter has missed a mode of the states that a guided one found, so its log-likelihood is too low.",
      "Use `method = \"guided\"` or `\"bootstrap\"`."
    )
  } else {
    warn_contradicted(spec, planned, results)
  }
  invisible(any(vapply(doubts, function(own) any(lengths(own) > 0L), NA)))
}

warn_contradicted <- function(spec, planned, results) {
  is_contradicted <- vapply(results, function(result) isFALSE(result$witness$agrees), NA)
  if (!any(is_contradicted)) {
    return(invisible())
  }
  first <- which.max(is_contradicted)
  witness <- results[[first]]$witness
  check <- sprintf("A check with `method = %s`", quoted(witness$method))
  times <- marked_times(planned, results, function(result) result$witness$times)
  problem <- if (is.null(times)) {
    series <- if (length(results) > 1L) paste(" of series", quoted(names(results)[first])) else ""
    own <- sum(results[[first]]$loglik)
    sprintf("%s puts the log-likelihood%s at %.2f, and not %.2f.", check, series, witness$loglik, own)
  } else {
    sprintf("%s gives other means at %s.", check, times)
  }
  warn_reckon("ancestors", problem, "This run is further off than its `mcse` says.", remedies(spec))
}

# What to do next, in the order in which it is worth trying.
remedies <- function(spec, last = NULL) {
  has_choice <- spec$scores && is.null(spec$settings$auto) && !is.null(spec$compiled$contexts)
  steps <- c(if (has_choice) "use `method = \"auto\"` with no other setting", "raise `n`", last)
  if (is_block_spec(spec)) steps <- c("raise `n`", "check the data and the model there")
  steps <- c(block_remedy(spec), steps)
  sentence <- listing(steps, last = "or")
  paste0(toupper(substr(sentence, 1L, 1L)), substring(sentence, 2L), ".")
}

least_ess <- function(results) min(gather(results, function(result) c(result$ess, result$estimates_ess)))

warn_collapse <- function(spec, results, collapsed, unknown) {
  warn_reckon(
    "collapse",
    sprintf("The weights collapsed at %s, to as few as %.1f effective particles.", collapsed, least_ess(results)),
    collapsed_blocks_note(spec, results),
    "Estimates from there on, and the log-likelihood, may be further off than `mcse` says.",
    unknown,
    remedies(spec, c(if (isFALSE(spec$settings$rescue)) "set `rescue = TRUE`", "check the data and the model there"))
  )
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
  resamplings <- max(vapply(results, function(result) sum(result$resampled), 0L))
  if (!isFALSE(spec$compiled$has_static_states) && resamplings * spec$request$n^-0.4 > 1) {
    warn_reckon(
      "widened",
      sprintf("`refresh = \"augment\"` widened the cloud %d times, so a constant's `sd` is too large.", resamplings),
      "Use `refresh = \"smooth\"`, which keeps the variance."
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
  if (has_particles) {
    is_blamed <- impossible_columns(spec_of_series(spec, plan), result$impossible_cloud, plan$schedule$rows[, row])
  }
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

# Sets up the Gaussian filters, and the filter that corrects them by control variates.

# An ensemble's error comes from this many smaller ones. Fewer than the least would tell it too roughly.
ensemble_replicates <- c(least = 10L, most = 20L)

why_no_ensemble <- function(spec) {
  if (!is.null(spec$model$callbacks) && !all(spec$compiled$observed$drawable)) "it needs a `simulate` function"
}

as_gaussian_spec <- function(spec) {
  blocks <- c("init", "step", "observe")
  spec <- with_compiled(spec, compile_model(spec$model, spec$params, blocks), scores = FALSE)
  spec <- with_fields(
    spec,
    gaussian = blocks,
    nan_hint = "A Gaussian approximation reaches values that the model may not. Try `particle_filter()`."
  )
  columns <- length(spec$columns$label)
  check_memory(200 * columns^2, "Use `particle_filter()`.")
  observed <- length(spec$compiled$observed$label)
  spec <- with_request(spec, kind = "gaussian", approximation = spec$settings$method, observed = observed, groups = 1L)
  if (spec$settings$method != "ensemble") {
    return(spec)
  }
  groups <- ensemble_groups(spec$settings$n, observed)
  spec <- with_fields(spec, extra_bytes = 32 * columns)
  with_request(spec, kind = "ensemble", groups = groups, n = sum(groups))
}

# With fewer members than this, the covariance of the observed variables is singular.
fewest_members <- function(observed) observed + 2L

# A replicate needs three times that, or its own error is no guide.
fewest_replicate_members <- function(observed) 3L * fewest_members(observed)

# The ensemble's size, and then those of its replicates, which together are as large again.
ensemble_groups <- function(n, observed) {
  if (n < fewest_members(observed)) stop_argument("n", paste("at least", fewest_members(observed)), as.double(n))
  replicates <- min(ensemble_replicates[["most"]], n %/% fewest_replicate_members(observed))
  if (replicates < ensemble_replicates[["least"]]) {
    return(n)
  }
  c(n, rep(n %/% replicates, replicates))
}

why_no_control_variate <- function(spec) {
  compiled <- spec$compiled
  problem <- why_no_twin(spec)
  if (!is.null(problem)) {
    return(problem)
  }
  noise <- lapply(compiled$stages[c("init", "step")], stage_noise)
  if (any(compiled$columns$angle, compiled$observed$angle)) {
    "an angle has no linear control variate"
  } else if (length(compiled$lagged) > 0L) {
    "the model reads `prev()` of an observation"
  } else if (spec$settings$method == "second_order" && any(pluck(noise, "tails", NA))) {
    "a truncated draw has no derivative here"
  }
}

# The errors here are sums over single trajectories, and need more of them than families do.
degenerate_limit <- function(n) min(n / 10, 50)

as_control_variate_spec <- function(spec) {
  spec <- with_fields(spec, extra_bytes = 80)
  spec <- with_request(spec, kind = "control_variate", least_ess = degenerate_limit(spec$settings$n))
  if (spec$settings$method == "none") {
    return(spec)
  }
  gaussian <- model_request(compile_model(spec$model, spec$params, "observe"), spec$params, scores = FALSE)
  spec <- with_fields(
    spec,
    gaussian = "observe",
    nan_hint = "The linear model reaches values that the real one may not. Try `method = \"none\"`.",
    extra_bytes = 100 + 24 * gaussian$columns
  )
  observed <- length(spec$compiled$observed$label)
  with_request(spec, gaussian_model = gaussian, approximation = spec$settings$method, observed = observed)
}

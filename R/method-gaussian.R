# Sets up the Gaussian filters, and the filter that corrects them by control variates.

# Working memory, in bytes.
gaussian_bytes <- list(
  per_covariance_entry = 200,
  per_member_column = 96,
  per_crude_trajectory = 80,
  per_trajectory = 100,
  per_trajectory_column = 24
)

observed_count <- function(spec) length(spec$compiled$observed$label)

as_gaussian_spec <- function(spec) {
  method <- spec$settings$method
  blocks <- c("init", "step", "observe")
  compiled <- compile_model(spec$model, spec$params, blocks)
  spec <- with_compiled(spec, compiled, scores = FALSE)
  hint <- "A Gaussian approximation reaches values that the model may not. Try `particle_filter()`."
  spec <- with_fields(spec, gaussian = blocks, nan_hint = hint)

  spec <- with_request(spec, approximation = method, observed = observed_count(spec))
  if (method == "ensemble") {
    return(as_ensemble_spec(spec))
  }
  columns <- length(spec$columns$label)
  bytes <- gaussian_bytes$per_covariance_entry * columns^2
  check_memory(bytes, "Use `method = \"ensemble\"`, or `particle_filter()`.")
  with_request(spec, kind = "gaussian", groups = 1L)
}

why_no_control_variate <- function(spec) {
  problem <- why_no_twin(spec)
  if (!is.null(problem)) {
    return(problem)
  }
  compiled <- spec$compiled
  has_angles <- any(compiled$columns$angle, compiled$observed$angle)
  noise <- lapply(compiled$stages[c("init", "step")], stage_noise)
  has_truncated_draws <- any(pluck(noise, "tails", NA))
  if (has_angles) {
    "an angle has no linear control variate"
  } else if (length(compiled$lagged) > 0L) {
    "the model reads `prev()` of an observation"
  } else if (spec$settings$method == "second_order" && has_truncated_draws) {
    "a truncated draw has no derivative here"
  }
}

# The least effective sample size to trust. The errors here are sums over single trajectories, and need more of them
# than families do.
degenerate_limit <- function(n) min(n / 10, 50)

as_control_variate_spec <- function(spec) {
  method <- spec$settings$method
  least_ess <- degenerate_limit(spec$settings$n)
  spec <- with_request(spec, kind = "control_variate", least_ess = least_ess)
  if (method == "none") {
    return(with_fields(spec, extra_bytes = gaussian_bytes$per_crude_trajectory))
  }
  params <- spec$params
  compiled <- compile_model(spec$model, params, "observe")
  gaussian <- model_request(compiled, params, scores = FALSE)
  column_bytes <- gaussian_bytes$per_trajectory_column * gaussian$columns
  spec <- with_fields(
    spec,
    gaussian = "observe",
    nan_hint = "The linear model reaches values that the real one may not. Try `method = \"none\"`.",
    extra_bytes = gaussian_bytes$per_trajectory + column_bytes
  )
  observed <- observed_count(spec)
  with_request(spec, gaussian_model = gaussian, approximation = method, observed = observed)
}

# The filter inside a controller or a loop.

# A `fit` with no rows yet, of the kind that `method` calls for. `...` are that kind's own settings.
estimator_fit <- function(model, params, settings, n, method, ...) {
  gaussian_methods <- names(method_table$gaussian)
  check_unbiased_method(method, "method", unique(c("auto", particle_methods, "kalman", gaussian_methods)))
  settings$policy_particles <- check_count(n, "n")
  if (method %in% c("auto", "kalman")) {
    method <- automatic_estimator(model, params, method, has_settings = ...length() > 0L)
  }
  if (!method %in% gaussian_methods) {
    return(new_filter("particle", model, c(settings, particle_loop_settings(n, method, ...))))
  }
  new_filter("gaussian", model, c(settings, gaussian_loop_settings(n, method, settings$seed, ...)))
}

# On a linear Gaussian model the statistical filter is Kalman's.
automatic_estimator <- function(model, params, method, has_settings) {
  compiled <- compile_model(model, override_params(model$params, params))
  is_linear <- is_linear_gaussian(compiled)
  if (method == "kalman" && !is_linear) {
    refuse_method(method, "the model is not linear and Gaussian", "`\"extended\"`, `\"unscented\"` or the default")
  }
  if (method == "kalman" || (is_linear && !has_settings)) "statistical" else "bootstrap"
}

# A loop that loses a small mode can run away from its target, so here a rescue is the default, and
# draws more particles well before the weights collapse.
particle_loop_settings <- function(n, method, ..., rescue = TRUE) {
  c(particle_settings(n, method, ..., rescue = rescue), list(wanted_share = 0.5))
}

gaussian_loop_settings <- function(n, method, seed, ..., inflation = "auto", distance = NULL, radius = NULL) {
  check_no_dots(...)
  if (method != "ensemble") {
    check_no_ensemble_settings(inflation, distance, radius)
    return(list(method = method))
  }
  own <- ensemble_settings(n, seed, inflation, distance, radius)
  c(list(method = method), own[names(own) != "seed"])
}

# The specification of a fit's filter, which must take one row at a time.
estimator_spec <- function(fit, params, inputs, threads) {
  spec <- continue_spec(fit, "filter", list(), params, inputs, threads)
  check_scorable(spec, needs_density = fit$kind != "gaussian")
  spec <- with_method(spec, fit$kind)
  if (!isTRUE(spec$reruns)) {
    return(spec)
  }
  problem <- "here it needs all the rows at each update"
  if (spec$settings$method == "twisted") refuse_method("twisted", problem, "`\"guided\"`")
  refuse_setting("refresh = \"move\"", problem, "`\"smooth\"`")
}

# A fit that was saved in format 1 has only `n`.
policy_particles <- function(settings) settings$policy_particles %||% settings$n

# What the engine needs to give a policy the filter's estimate: that of a `series`, or else one from `init`, with
# the step inputs `start`.
estimator_request <- function(spec, series = NULL, rows_seen = 0, start = NULL) {
  request <- spec$request
  request$policy_particles <- policy_particles(spec$settings)
  request$stream <- as_stream(spec$settings$seed, "policy")
  request$rows_seen <- rows_seen
  if (is.null(series)) {
    request$schedule <- starting_schedule(spec, start)
  } else {
    request$saved <- series
  }
  request
}

starting_schedule <- function(spec, start) {
  keys <- spec$compiled$step_inputs
  list(
    start = start %||% matrix(0, length(keys$init), 1L),
    steps = matrix(0, length(keys$step), 0L),
    rows = matrix(0, length(keys$observe), 0L),
    skipped = logical(),
    steps_per_time = integer(),
    rows_per_time = integer()
  )
}

# The step inputs of `init`, for a series whose first row is that of `ahead(1)`.
starting_inputs <- function(spec, ahead, controls) {
  if (length(spec$compiled$step_inputs$init) == 0L) {
    return(NULL)
  }
  starting <- drawing_spec(spec)
  starting$compiled$step_inputs[c("step", "observe")] <- list(character())
  open_request(starting, ahead(1L), controls, NULL)$schedule$start
}

# Gives a Gaussian fit's series a cloud of draws from its belief, in mirrored pairs.
with_drawn_cloud <- function(fit) {
  belief <- fit$series[[1L]][["belief"]]
  if (is.null(belief)) {
    return(fit)
  }
  n <- policy_particles(fit$settings)
  size <- length(belief$mean)
  pairs <- n %/% 2L
  uniforms <- engine_uniforms(as_stream(fit$settings$seed, "cloud"), 0, pairs * size)
  noise <- matrix(stats::qnorm(uniforms), pairs, size)
  noise <- rbind(noise, -noise, matrix(0, n %% 2L, size))
  # The factor is saved by rows, so this is its transpose.
  deviations <- noise %*% matrix(belief$factor, size)
  fit$series[[1L]]$cloud <- list(particles = sweep(deviations, 2L, belief$mean, "+"))
  fit$settings$n <- n
  fit
}

#' Filter data with a Gaussian approximation
#'
#' Carries a mean and a covariance in place of particles. All but the ensemble method draw nothing,
#' so their `mcse` is 0, and on a linear Gaussian model they are the Kalman filter. On any other they
#' are approximations, whose error is not in `mcse`; [control_variate_filter()] measures it. A warning
#' names any time at which an update overshoots so far that it fits the data much worse than before.
#' The first two methods, and the second-order one, leave out the scatter about their line, so their
#' spreads are too narrow where a block is strongly curved.
#'
#' | `method` | Each block becomes |
#' |---|---|
#' | `"statistical"` | its least-squares line under the current Gaussian (Handschin 1968, 5.4.1) |
#' | `"extended"` | its tangent at the mean |
#' | `"unscented"` | its line through sigma points, with the scatter about it added to the noise |
#' | `"second_order"` | its tangent, and the update allows for the observations' curvature (5.5.2) |
#' | `"ensemble"` | itself, run on `n` members that each observation shifts (Evensen 1994) |
#'
#' Derivatives come from the model's text. Covariances are held as square roots, so zero noise,
#' singular covariances and very wide priors need no care.
#'
#' @section The check with particles:
#' Unless the model is linear and Gaussian or `keep` is `"loglik"`, 4,096 particles with a fixed seed filter the first
#' 200 times of the first three series too, as far as 1,000 steps. A warning names any time at which they show a mean
#' to be off by more than its `sd`, or an `sd` to be under half of theirs. They judge only until their own weights
#' collapse, and not in `update()`, so silence is no proof.
#'
#' @section Quadrature:
#' Only the states and noises that enter a block nonlinearly are integrated over. Up to 6 of them
#' take a Gauss-Hermite rule of about a thousand points, up to 30 a rule of degree 5, and more the
#' sigma points. If the model is not finite at a far point, that step uses the sigma points too.
#'
#' @section When the second-order precision is not positive:
#' A residual that is large beside the curvature can make the updated precision negative. That row
#' then takes the extended filter's update, and a warning names its time. The log-likelihood always
#' uses the tangent.
#'
#' @section Other distributions:
#' Each is replaced by a normal one with its mean and variance, so counts become real numbers. A
#' lognormal step is kept as it is. There is no stand-in for `cauchy`, `categorical`, a `bernoulli`
#' state, the wrappers or `log_density`, and nothing can be learnt from an observation whose spread
#' alone depends on the state: these are errors. A [callback_model()] with a `simulate` function runs
#' under the ensemble method.
#'
#' @section The ensemble's error:
#' Twenty small independent ensembles run beside the main one, which doubles the work, and their
#' spread gives `mcse`. With too few members for that it is `NA`, with a warning.
#'
#' @inheritParams particle_filter
#' @param method String; see above.
#' @param n Whole number. The ensemble's members; other methods do not use it, nor `seed`.
#' @param keep String. `"summary"` keeps each time's estimates, and `"loglik"` skips them.
#' @returns A `reckon_gaussian_filter`. Read it with the functions of [reckon_results], and go on with
#'   [update()][update.reckon_filter()], [predict()][predict.reckon_model()] or [smooth_states()].
#' @references Handschin, J. E. (1968). *Monte Carlo techniques for filtering and prediction of
#'   nonlinear stochastic processes*. PhD thesis, University of London.
#' @export
#' @examples
#' gaussian_filter(example_model("nile"), Nile)
#' tidy(gaussian_filter(example_model("squared"), rep(0.95, 5), "second_order"))
gaussian_filter <- function(model, data, method = "statistical", ..., n = 1000, keep = "summary", level = 0.95,
                            params = NULL, time = NULL, by = NULL, gaps = "step", inputs = NULL,
                            interpolate = "constant", seed = NULL, threads = NULL) {
  check_no_dots(...)
  method <- check_choice(method, "method", c(moment_methods, "ensemble"))
  settings <- c(reading_settings(time, by, gaps, interpolate), list(
    method = method, keep = check_choice(keep, "keep", c("summary", "loglik")), level = check_level(level)
  ))
  if (method == "ensemble") {
    settings[c("n", "seed")] <- list(check_count(n, "n", limits$particles / 2), check_seed(seed))
  }
  start_filter("gaussian", model, data, settings, params, inputs, threads)
}

moment_methods <- c("statistical", "extended", "unscented", "second_order")

as_gaussian_spec <- function(spec) {
  ensemble <- spec$method == "ensemble"
  if (!is.null(spec$model$callbacks) && !(ensemble && all(spec$compiled$observed$drawable))) {
    stop_reckon(
      "method", "A Gaussian filter needs the model's text, or for `method = \"ensemble\"` a `simulate` function.",
      "`particle_filter()` runs any `callback_model()`."
    )
  }
  spec$gaussian <- c("init", "step", "observe")
  spec$compiled <- compile_model(spec$model, spec$params, spec$gaussian)
  spec[c("scores", "engine", "warn", "groups")] <- list(FALSE, run_gaussian, warn_gaussian, 1L)
  spec$nan_hint <- "A Gaussian approximation reaches values that the model may not. Try `particle_filter()`."
  columns <- length(spec_columns(spec)$label)
  check_memory(200 * columns^2, "Use `particle_filter()`.")
  if (ensemble) {
    fewest <- length(spec$compiled$observed$label) + 2L
    if (spec$n < fewest) stop_argument("n", paste("at least", fewest), as.double(spec$n))
    sections <- min(20L, spec$n %/% (3L * fewest))
    spec$groups <- c(spec$n, if (sections >= 10L) rep(spec$n %/% sections, sections))
    spec[c("n", "extra_bytes")] <- list(sum(spec$groups), 32 * columns)
  }
  spec
}

run_gaussian <- function(spec, request, plan) {
  series <- plan$schedule$series
  request <- c(request, list(
    method = spec$method, data = scored_data(spec, plan), belief = series$belief, groups = spec$groups,
    keep_forecasts = isTRUE(spec$keep_forecasts), keep_beliefs = isTRUE(spec$keep_beliefs)
  ))
  result <- if (spec$method == "ensemble") .Call(C_engine_ensemble_filter, request) else .Call(C_engine_gaussian, request)
  if (!is.null(result$fault)) {
    return(result)
  }
  logliks <- `dim<-`(result$logliks, c(length(spec$groups), length(plan$rows$source)))
  increments <- if (nrow(logliks) == 1L) result$logliks else logliks[1L, ]
  result$impossible_rows <- if (min(increments) == -Inf) which(increments == -Inf) - 1L
  if (length(increments) > length(plan$schedule$timestamps)) increments <- c(rowsum(increments, plan$schedule$row_time_index))
  result$outcomes <- rbind(NA, increments, 0, deparse.level = 0L)
  if (nrow(logliks) > 1L) result$replicate_logliks <- (series$replicate_logliks %||% 0) + rowSums(logliks)[-1L]
  result$loglik_variance <- section_error(spec, matrix(c(0, result$replicate_logliks)))^2
  if (!is.null(request$variables)) {
    result$summaries <- normal_summaries(spec, result$moments, request$angles)[, request$variables$column + 1L, ]
  }
  result
}

# The error of the first row's estimates, from the sections' in the rows below.
section_error <- function(spec, estimates) {
  sections <- length(spec$groups) - 1L
  if (sections == 0L) {
    return(rep(if (spec$method == "ensemble") NA_real_ else 0, ncol(estimates)))
  }
  gaps <- estimates[-1L, , drop = FALSE]
  gaps <- gaps - rep(colMeans(gaps), each = sections)
  sqrt(colSums(gaps^2) / (sections - 1L) * spec$groups[2L] / spec$groups[1L])
}

# From the engine's means and sds, by variable, group and record, to summaries by variable and record.
normal_summaries <- function(spec, moments, angles) {
  groups <- length(spec$groups)
  dim(moments) <- c(2L, length(angles), groups, length(moments) / (2 * length(angles) * groups))
  mean <- c(moments[1L, , 1L, ])
  sd <- c(moments[2L, , 1L, ])
  gaps <- matrix(aperm(moments[1L, , , , drop = FALSE], c(3L, 1L, 2L, 4L)), groups) - rep(mean, each = groups)
  angles <- rep_len(angles, length(mean))
  gaps[, angles] <- wrap_angle(gaps[, angles])
  mean[angles] <- wrap_angle(mean[angles])
  reach <- stats::qnorm((1 + spec$level) / 2) * sd
  array(rbind(mean, sd, section_error(spec, gaps), mean - reach, mean, mean + reach), c(6L, dim(moments)[c(2L, 4L)]))
}

warn_gaussian <- function(spec, planned, results) {
  warn_impossible(spec, planned, results)
  marked_rows <- function(field) {
    visits <- Map(function(plan, result) plan$schedule$row_time_index[result[[field]] + 1L], planned$plans, results)
    marked_visits(planned, visits, function(visits) tabulate(visits) > 0L)
  }
  overshot <- marked_rows("overshot_rows")
  if (!is.null(overshot)) {
    warn_reckon(
      "overshoot", sprintf("The update overshot at %s: the new mean fits the data far worse than the old.", overshot),
      "The observation is too nonlinear over the states' spread. Use `particle_filter()`, or a narrower `init`."
    )
  } else {
    warn_approximation(spec, planned, results)
  }
  fell_back <- marked_rows("fallback_rows")
  if (!is.null(fell_back)) {
    warn_reckon(
      "precision", sprintf("The second-order precision was not positive at %s.", fell_back),
      "The extended filter's update was used there. The posterior is far from Gaussian: try `particle_filter()`."
    )
  }
  if (spec$method == "ensemble" && length(spec$groups) == 1L) {
    warn_reckon("sections", sprintf(
      "`mcse` is NA, as the ensemble is too small to tell it. Raise `n` to %d.",
      30L * (length(spec$compiled$observed$label) + 2L)
    ))
  }
}

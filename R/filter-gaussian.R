#' Filter data with a Gaussian approximation
#'
#' Carries a mean and a covariance in place of particles. All but the ensemble method draw nothing,
#' so their `mcse` is 0, and on a linear Gaussian model they are the Kalman filter. On any other they
#' are approximations, whose error is not in `mcse`; [control_variate_filter()] measures it.
#' The statistical, extended and second-order filters leave out the scatter about their line, so their
#' spreads are too narrow where a block is strongly curved.
#'
#' `r method_help("gaussian")`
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
#' @section Wide priors:
#' A line that is fitted over the prior is no guide where the posterior is far narrower, as for a large count
#' whose log rate is barely known. So each nonlinear update is compared with the model at the new mean. If the line is
#' off there by more than the noise's sd, or its slope by a factor of 2, the row is taken again
#' at the posterior's mode, by the iterated extended Kalman filter (Bell and Cathey 1993). The extended, unscented and
#' second-order methods do that only where the noise depends on the states, as for counts; with additive noise they
#' stay as published. A warning names any time that is far off and not mended. An ensemble is never mended.
#'
#' @section The ensemble:
#' The update is the serial square root of Whitaker and Hamill (2002). In a nonlinear model a random rotation then
#' mixes the members. A [callback_model()] has its observations perturbed instead, and needs two more members than
#' observed variables.
#'
#' Chance correlations make a small ensemble too sure of itself. `inflation = "auto"` gives back the variance that
#' they are expected to take at each row, which vanishes as `n` grows and rises when the forecasts miss. With fewer
#' members than the model has unstable directions, localise too: the gain of each state from each datum is then
#' tapered by their `distance` (Gaspari and Cohn 1999). A localised ensemble has no smoother.
#'
#' `mcse` comes from 10 to 20 independent ensembles that run beside the main one. They double the work of a large
#' ensemble. For a small one they are as large as itself, so the work is 11 times as much.
#'
#' @inheritParams particle_filter
#' @param method String. One of the methods under Details.
#' @param n Whole number. The ensemble's members; other methods do not use it, nor `seed`.
#' @param inflation `"auto"`, or a number of at least 1 that multiplies the members' distances from their mean after
#'   each row with data.
#' @param distance Numeric matrix or `NULL`, with a row for each element of the states and a column for each observed
#'   one: in the model's order, or named as `x[2]` is. Give a state that bears on all the data distances of 0.
#' @param radius Positive number, needed with `distance`. The taper's half-width: a datum's weight is 0.21 at this
#'   distance, and 0 from twice it.
#' @param keep String. `"summary"` keeps each time's estimates, and `"loglik"` skips them.
#' @returns A `reckon_gaussian_filter`. Read it with the functions of [reckon_results], and go on with
#'   [update()][update.reckon_filter()], [predict()][predict.reckon_model()] or [smooth_states()].
#' @references Bell, B. M. and Cathey, F. W. (1993). The iterated Kalman filter update as a Gauss-Newton method.
#'   *IEEE Transactions on Automatic Control*, 38, 294-297.
#'
#'   Evensen, G. (1994). Sequential data assimilation with a nonlinear quasi-geostrophic model using Monte Carlo methods
#'   to forecast error statistics. *Journal of Geophysical Research*, 99, 10143-10162.
#'
#'   Gaspari, G. and Cohn, S. E. (1999). Construction of correlation functions in two and three dimensions.
#'   *Quarterly Journal of the Royal Meteorological Society*, 125, 723-757.
#'
#'   `r cited_work("handschin")`
#'
#'   Whitaker, J. S. and Hamill, T. M. (2002). Ensemble data assimilation without perturbed observations.
#'   *Monthly Weather Review*, 130, 1913-1924.
#' @export
#' @examples
#' gaussian_filter(example_model("nile"), Nile)
#' tidy(gaussian_filter(example_model("squared"), rep(0.95, 5), "second_order"))
gaussian_filter <- function(model, data, method = "statistical", ..., n = 1000, keep = "summary", level = 0.95,
                            params = NULL, time = NULL, by = NULL, gaps = "step", inputs = NULL,
                            interpolate = "constant", seed = NULL, threads = NULL, inflation = "auto",
                            distance = NULL, radius = NULL) {
  check_no_dots(...)
  method <- check_method(method, "gaussian")
  settings <- reading_settings(time, by, gaps, interpolate)
  settings$method <- method
  settings$keep <- check_choice(keep, "keep", c("summary", "loglik"))
  settings$level <- check_level(level)
  if (method == "ensemble") {
    settings <- c(settings, ensemble_settings(n, seed, inflation, distance, radius))
  } else {
    check_no_ensemble_settings(inflation, distance, radius)
  }
  start_filter("gaussian", model, data, settings, params, inputs, threads)
}

warn_gaussian <- function(spec, planned, results) {
  warn_impossible(spec, planned, results)
  overshot <- times_of_rows(planned, results, "overshot_rows")
  if (is.null(overshot)) {
    warn_approximation(spec, planned, results)
  } else {
    warn_overshoot(overshot)
  }
  warn_fallback(planned, results)
  warn_no_replicates(spec$request)
}

# Names the times of the rows that each result lists in a `field`; NULL if there are none.
times_of_rows <- function(planned, results, field) {
  rows <- lapply(results, `[[`, field)
  if (all(lengths(rows) == 0L)) {
    return(NULL)
  }
  times <- Map(time_indices_of_rows, planned$plans, rows)
  marked_times(planned, times, identity)
}

time_indices_of_rows <- function(plan, rows) {
  indices <- plan$schedule$row_time_index
  unique(indices[rows])
}

warn_overshoot <- function(where) {
  warn_reckon(
    "overshoot",
    sprintf("The update overshot at %s: its linear approximation fails at the new mean.", where),
    "The observation is too nonlinear over the states' spread. Use `particle_filter()`, or a narrower `init`."
  )
}

warn_fallback <- function(planned, results) {
  where <- times_of_rows(planned, results, "fallback_rows")
  if (!is.null(where)) {
    warn_reckon(
      "precision",
      sprintf("The second-order precision was not positive at %s.", where),
      "The extended filter's update was used there. The posterior is far from Gaussian: try `particle_filter()`."
    )
  }
}

# Only an ensemble that was saved in format 1 can lack them.
warn_no_replicates <- function(request) {
  if (request$kind == "ensemble" && length(request$groups) == 1L) {
    warn_reckon("sections", "`mcse` is NA, as this saved ensemble has no replicates. Filter all the rows again.")
  }
}

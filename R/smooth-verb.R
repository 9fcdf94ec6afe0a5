#' Estimate the states from all the data
#'
#' Runs a filter again from its seed, and gives each time's states given all the rows.
#'
#' By default the smoother keeps what the filter knew. A Kalman or forward filter is smoothed exactly. A
#' Rao-Blackwellised one runs a Kalman smoother along each of its trajectories, unless `observe` reports something. A
#' twisted one follows its genealogy, as its trajectories are nearly draws from the answer. The rest sample backward,
#' or follow the genealogy, with a message, where the density of a step is unknown. These can be asked for by name:
#'
#' * `"backward"` traces `n` trajectories back from the end, and redraws each one's parent by a few Metropolis steps.
#' * `"fixed_lag"` weights each time's particles by their descendants `lag` times later.
#' * `"genealogy"` weights each time's particles by their descendants at the last time.
#'
#' Backward sampling (see Dau and Chopin 2023) costs time in proportion to `n`, and its `mcse` comes from
#' 10 smaller runs. It needs the density of a step, which is found from the model's text where each
#' state is a draw, a sum or product with one, or linear in normal noise. A state with no noise of its
#' own ties a particle to its parent, and the result is then that of the genealogy. That thins out on a
#' long series, until a warning says so. A fixed lag does not, but leaves out what later rows say, and
#' `mcse` does not show that.
#'
#' The rerun uses no `refresh`, `quasi` or `rescue`, as they break the link between a particle and its
#' parent. For a method that is asked for by name, a guided filter stands in for a Kalman, rescued, Metropolis, twisted
#' or Rao-Blackwellised one where it can, and a bootstrap filter for a forward, grid or control-variate one.
#'
#' For a [gaussian_filter()] this is the smoother of Rauch, Tung and Striebel (1965), on the filter's
#' own linearisations. It inverts no covariance, so singular ones are fine.
#'
#' @param fit The result of a filter, or [a fit][reckon_fits] of the parameters.
#' @param draws Whole number. For a Bayesian fit, the values of the parameters; `n` is then the trajectories in all.
#' @param method String or `NULL`; see Details.
#' @param lag Whole number. For `"fixed_lag"`, how many later times to use.
#' @param n Whole number or `NULL`. The number of particles; the default is the fit's, or 10,000 for
#'   a grid.
#' @param keep String. `"particles"` also keeps `n` sampled trajectories, for [particles()].
#' @param level Number between 0 and 1, or `NULL` for the fit's own. The probability between `lower` and `upper`.
#' @param params Named list. Values to use in place of the fit's, for all the rows.
#' @param seed Whole number, or `NULL` for the fit's own.
#' @inheritParams particle_filter
#' @returns A `reckon_smoother`. Read it with the functions of [reckon_results].
#' @references Dau, H.-D. and Chopin, N. (2023). On backward smoothing algorithms. *The Annals of Statistics*.
#' \doi{10.1214/23-AOS2324}.
#'
#'   Rauch, H. E., Tung, F. and Striebel, C. T. (1965). Maximum likelihood estimates of linear dynamic systems. *AIAA
#'   Journal*, 3, 1445-1450.
#' @export
#' @examples
#' fit <- particle_filter(example_model("nile"), Nile, seed = 1)
#' smoothed <- smooth_states(fit, keep = "particles")
#' tidy(smoothed)
#' particles(smoothed, times = 1900)
#'
#' tidy(smooth_states(gaussian_filter(example_model("nile"), Nile)))
smooth_states <- function(fit, method = NULL, ..., lag = 20, n = NULL, keep = "summary", draws = 100, level = NULL,
                          params = NULL, seed = NULL, threads = NULL) {
  check_no_dots(...)
  if (!is.null(method)) check_choice(method, "method", c("backward", "fixed_lag", "genealogy"))
  lag <- check_count(lag, "lag", limits$steps)
  keep <- check_choice(keep, "keep", c("summary", "particles"))
  if (missing(fit)) fit <- NULL
  if (inherits(fit, "reckon_bayes")) {
    fit <- with_fixed_params(open_saved(fit, "reckon_bayes"), params)
    return(smooth_posterior(fit, method, draws, n, keep, level, seed, threads))
  }
  if (inherits(fit, "reckon_mle")) fit <- filter_at_estimates(open_saved(fit, "reckon_mle"), threads)
  fit <- with_rerun_settings(open_saved(fit, "reckon_filter"), level, params)
  check_has_smoother(fit)
  wants_particles <- !is.null(n) || keep != "summary" || (method %||% "backward") != "backward"
  if (fit$kind == "gaussian" && wants_particles) {
    stop_reckon("method", "A Gaussian filter has one smoother, which has no particles. Smooth a `particle_filter()`.")
  }
  if (keep == "particles" && identical(method, "fixed_lag")) {
    stop_reckon("method", "A fixed lag gives no whole trajectories. Use `method = \"backward\"` or `\"genealogy\"`.")
  }
  if (fit$kind == "gaussian") {
    return(new_smoother(fit, smooth_gaussian(fit, threads), list(keep = keep)))
  }
  exact <- if (is.null(method)) smooth_exactly(fit, keep, n, seed, threads)
  exact %||% smooth_by_particles(fit, method, lag, keep, n, seed, threads)
}

smooth_by_particles <- function(fit, method, lag, keep, n, seed, threads) {
  own <- if (is.null(method)) own_smoother(fit)
  fit <- plain_particle_fit(fit, n, seed, own$filter)
  smoother <- c(own %||% choose_smoother(fit, method), list(lag = lag, keep = keep))
  new_smoother(fit, smooth_particles(fit, smoother, threads), smoother[c("method", "lag", "keep")])
}

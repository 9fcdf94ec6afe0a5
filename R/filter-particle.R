#' Filter data with particles
#'
#' Estimates a model's states at each time from the data up to that time, and the log-likelihood,
#' each with its Monte Carlo standard error.
#'
#' @section Standard errors:
#' Particles with different distant ancestors are nearly independent, so the spread between their
#' families measures an estimate's error (Chan and Lai 2013). Families die out, so the ancestors are
#' moved forward whenever their effective number falls to `n^(2/3)`. This misses error that lasts
#' longer than the families do, so a state that forgets very slowly needs more particles. For a state
#' that no noise reaches, such as an unknown constant, the first particles stay the ancestors.
#'
#' When one observation leaves few effective particles, a warning names the time. The
#' log-likelihood's `mcse` is then too small, often by half, and a mean's is `NA` while fewer than
#' three effective families remain.
#'
#' The likelihood itself is estimated without bias, so its logarithm is low by about `mcse^2 / 2`.
#' A row that no particle can explain makes it `-Inf`, with a warning; the filter goes on as if that
#' row were missing.
#'
#' @param model A `reckon_model`.
#' @param data Data frame, time series, matrix or vector; see [reckon_data].
#' @param n Whole number. The number of particles.
#' @param method String. `"bootstrap"` proposes from the model's own step.
#' @param resample String. The resampling scheme: `"systematic"`, `"stratified"`, `"residual"` or
#'   `"multinomial"`.
#' @param threshold Number from 0 to 1. Resample when the effective share of particles is below
#'   this: 0 is never and 1 is always.
#' @param keep String. `"summary"` keeps each time's estimates, `"loglik"` skips them and is faster,
#'   and `"particles"` also keeps each time's cloud. The last cloud is always kept.
#' @param level Number between 0 and 1. The probability between `lower` and `upper`.
#' @param params Named list. Values to use in place of the model's, or of the fit's from here on.
#' @param time,by String or `NULL`. The column of times, and that of independent series.
#' @param gaps String. `"step"` steps through times with no row; `"ignore"` makes each row one step.
#' @param inputs Data frame, time series or `NULL`. Inputs on their own clock. A fit keeps its own
#'   until it is given others.
#' @param interpolate String. How `inputs` are read between their times: `"constant"` or `"linear"`.
#' @param seed Whole number, or `NULL` to take one from R's generator. A seed leaves R's stream
#'   untouched, and gives the same result on any number of threads.
#' @param threads Whole number or `NULL`. The most threads to use; see [reckon-package].
#' @param ... Must be empty.
#'
#' @returns A `reckon_particle_filter`, which is a plain list. Read it with the functions of
#'   [reckon_results], and with [filter_diagnostics()], [particles()] and
#'   [augment()][augment.reckon_filter()]. Carry it on with [update()][update.reckon_filter()].
#' @references Chan, H. P. and Lai, T. L. (2013). A general theory of particle filters in hidden
#'   Markov models and some applications. *The Annals of Statistics*, 41, 2877-2904.
#' @export
#' @examples
#' fit <- particle_filter(example_model("nile"), Nile, seed = 1)
#' fit
#' tidy(fit)
#' logLik(fit)
particle_filter <- function(model, data, n = 1000, method = "bootstrap", ..., resample = "systematic",
                            threshold = 0.5, keep = "summary", level = 0.95, params = NULL,
                            time = NULL, by = NULL, gaps = "step", inputs = NULL,
                            interpolate = "constant", seed = NULL, threads = NULL) {
  check_no_dots(...)
  settings <- c(reading_settings(time, by, gaps, interpolate), list(
    n = check_count(n, "n"),
    method = check_choice(method, "method", "bootstrap"),
    resample = check_choice(resample, "resample", c("systematic", "stratified", "residual", "multinomial")),
    threshold = check_number(threshold, "threshold", "a number from 0 to 1", function(x) x >= 0 && x <= 1),
    keep = check_choice(keep, "keep", c("summary", "loglik", "particles")),
    level = check_level(level), seed = check_seed(seed)
  ))
  start_filter("particle", model, data, settings, params, inputs, threads)
}

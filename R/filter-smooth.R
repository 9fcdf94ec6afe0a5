#' Estimate the states from all the data
#'
#' Runs a filter again from its seed, and gives each time's states given all the rows.
#'
#' | `method` | How |
#' |---|---|
#' | `"backward"` | traces `n` trajectories back, redrawing each one's parent by a few Metropolis steps |
#' | `"fixed_lag"` | weighs each time's particles by their descendants `lag` times later |
#' | `"genealogy"` | weighs them by their descendants at the end |
#'
#' Backward sampling (Bunch and Godsill 2013) costs time in proportion to `n`, and its `mcse` comes from
#' 16 smaller runs. It needs the density of a step, which is found from the model's text where each
#' state is a draw, a sum or product with one, or linear in normal noise. A state with no noise of its
#' own ties a particle to its parent, and the result is then that of the genealogy. That thins out on a
#' long series, until `mcse` is `NA`. A fixed lag does not, but leaves out what later rows say, and
#' `mcse` does not show that.
#'
#' The rerun uses no `refresh`, `quasi` or `rescue`, as they break the link between a particle and its
#' parent. In place of a rescued, Metropolis, twisted or Rao-Blackwellised filter it is a guided one
#' where it can be, and for a grid or control-variate filter it is a bootstrap one.
#'
#' For a [gaussian_filter()] this is the smoother of Rauch, Tung and Striebel (1965), on the filter's
#' own linearisations. It inverts no covariance, so singular ones are fine.
#'
#' @param fit The result of a filter, or [a fit][reckon_fits] of the parameters.
#' @param draws Whole number. For a Bayesian fit, the values of the parameters; `n` is then the trajectories in all.
#' @param method String or `NULL`; see above. The default is `"backward"` where that applies, and
#'   otherwise `"genealogy"`, with a message.
#' @param lag Whole number. For `"fixed_lag"`, how many later times to use.
#' @param n Whole number or `NULL`. The number of particles; the default is the fit's, or 10,000 for
#'   a grid.
#' @param keep String. `"particles"` also keeps `n` sampled trajectories, for [particles()].
#' @param level Number between 0 and 1, or `NULL` for the fit's own. The probability between `lower` and `upper`.
#' @param params Named list. Values to use in place of the fit's, for all the rows.
#' @param seed Whole number, or `NULL` for the fit's own.
#' @inheritParams particle_filter
#' @returns A `reckon_smoother`. Read it with the functions of [reckon_results].
#' @references Bunch, P. and Godsill, S. (2013). Improved particle approximations to the joint smoothing
#'   distribution using Markov chain Monte Carlo. *IEEE Transactions on Signal Processing*, 61, 956-963.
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
    fit <- with_fixed_params(check_bayes(fit, "fit"), params)
    return(smooth_posterior(fit, method, draws, n, keep, level, seed, threads))
  }
  if (inherits(fit, "reckon_mle")) fit <- filter_at_estimates(check_mle(fit, "fit"), threads)
  fit <- with_rerun_settings(check_fit(fit), level, params)
  if (fit$kind == "gaussian") {
    if (!is.null(n) || keep != "summary" || (method %||% "backward") != "backward") {
      stop_reckon("method", "A Gaussian filter has one smoother, which has no particles. Smooth a `particle_filter()`.")
    }
    return(new_smoother(fit, smooth_gaussian(fit, threads), list(keep = keep)))
  }
  if (keep == "particles" && identical(method, "fixed_lag")) {
    stop_reckon("method", "A fixed lag gives no whole trajectories. Use `method = \"backward\"` or `\"genealogy\"`.")
  }
  fit <- plain_particle_fit(fit, n, seed)
  smoother <- c(choose_smoother(fit, method), list(lag = lag, keep = keep))
  new_smoother(fit, smooth_particles(fit, smoother, threads), smoother[c("method", "lag", "keep")])
}

with_rerun_settings <- function(fit, level, params) {
  fit$settings$level <- check_level(level %||% fit$settings$level)
  fit$params <- continue_job(fit, "filter", list(), params, NULL, 1L)$params
  fit$batches <- lapply(fit$batches, function(batch) {
    replace(batch, "params", list(override_params(batch$params, params)))
  })
  fit
}

# `smoothed` has the `columns`, and for each series the `instants`, `unstepped`, `summaries` and `clouds`.
new_smoother <- function(fit, smoothed, settings) {
  smoother <- c(fit[c("format_version", "model", "params", "clock")], smoothed["columns"])
  smoother$settings <- replace(fit$settings, names(settings), settings)
  reports <- summary_variables(smoothed$columns)$role == "step report"
  smoother$series <- Map(fit$series, smoothed$series, f = function(series, own) {
    own$summaries[, reports, own$unstepped] <- NA
    own$summaries[3L, , ][is.nan(own$summaries[3L, , ])] <- NA
    # A time that two batches share is smoothed twice.
    once <- !duplicated(own$instants, fromLast = TRUE)
    list(
      group = series$group, last = series$last, instants = series$instants,
      summaries = own$summaries[, , once, drop = FALSE], clouds = own$clouds[, , once, drop = FALSE]
    )
  })
  structure(smoother, class = c("reckon_smoother", "reckon_estimates", "reckon_result"))
}

smooth_gaussian <- function(fit, threads) {
  size <- length(fit$columns$label)
  groups <- if (fit$settings$method == "ensemble") 21 else 1
  check_memory(100 * size^2 * groups * glance(fit)$times, "Smooth fewer rows at once.")
  runs <- rerun_filter(fit, function(job) c(as_gaussian_job(job), keep_beliefs = TRUE), threads)
  job <- runs[[1L]]$job
  series <- lapply(names(fit$series), function(label) {
    beliefs <- gather(runs, function(run) run$results[[label]]$beliefs)
    summaries <- normal_summaries(job, engine_smooth(beliefs, size, length(job$groups)), fit$columns$angle)
    list(
      summaries = summaries[, summary_variables(fit$columns)$column + 1L, , drop = FALSE],
      unstepped = gather(runs, function(run) run$planned$plans[[label]]$schedule$unstepped),
      instants = gather(runs, function(run) run$planned$plans[[label]]$schedule$instants)
    )
  })
  list(series = series, columns = fit$columns)
}

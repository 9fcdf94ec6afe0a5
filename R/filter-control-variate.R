#' Filter data with control variates
#'
#' Handschin's (1968) filter draws whole trajectories from the model and weighs each by all the data
#' so far, with no resampling (5.3). Beside each it runs one of a linear model, on the same random
#' numbers. The linear model's answer is known, so only the difference is left to sampling (5.4 and
#' 5.5). The estimate converges to the true posterior mean, and so shows how far off the Gaussian
#' filter is. Where all is linear in the states, its means have no sampling error.
#'
#' `r method_help("control_variate")`
#'
#' The weights degenerate on a long series, and a warning then names the time. It suits tens of rows;
#' past that, use [particle_filter()].
#'
#' The mean, the `sd` and the log-likelihood are corrected, but the quantiles are those of the weighted
#' trajectories. `tidy(fit, detail = TRUE)` adds these columns:
#'
#' | Column | Holds |
#' |---|---|
#' | `bias` | the ratio estimator's bias, of order `1 / n`; it is not subtracted |
#' | `reduction` | the crude estimator's variance over this one's |
#' | `gaussian_mean` | the mean by [gaussian_filter()] with the same `method` |
#' | `gaussian_error` | that less `mean`: the approximation error, known to within `mcse` |
#'
#' @inheritParams particle_filter
#' @param n Whole number. The number of trajectories.
#' @param method String. The Gaussian filter that the linear model is fitted about, `"statistical"` or
#'   `"second_order"`; or `"none"` for the crude estimator, which suits any model.
#' @returns A `reckon_control_variate_filter`. Read it with the functions of [reckon_results], and go
#'   on with [update()][update.reckon_filter()] or [predict()][predict.reckon_model()].
#' @references `r cited_work("handschin")`
#' @export
#' @examples
#' fit <- control_variate_filter(example_model("squared"), rep(0.95, 10), n = 500, seed = 1)
#' fit
#' tidy(fit, detail = TRUE)
control_variate_filter <- function(model, data, n = 1000, method = "statistical", ..., level = 0.95, params = NULL,
                                   time = NULL, by = NULL, gaps = "step", inputs = NULL, interpolate = "constant",
                                   seed = NULL, threads = NULL) {
  check_no_dots(...)
  settings <- c(reading_settings(time, by, gaps, interpolate), list(
    n = check_count(n, "n"), method = check_method(method, "control_variate"),
    keep = "summary", level = check_level(level), seed = check_seed(seed)
  ))
  if (settings$n < 10L) stop_argument("n", "at least 10", n)
  start_filter("control_variate", model, data, settings, params, inputs, threads)
}

warn_degenerate <- function(spec, planned, results) {
  warn_impossible(spec, planned, results)
  first <- marked_times(planned, results, function(result) {
    utils::head(sort(c(result$degenerate_times, result$unknown_error_times)), 1L)
  })
  if (!is.null(first)) {
    warn_reckon(
      "collapse",
      sprintf("The weights degenerated at %s, and fell to %.1f effective trajectories.", first, least_ess(results)),
      "From there on, estimates may be further off than `mcse` says. Raise `n`, or use `particle_filter()`."
    )
  }
}

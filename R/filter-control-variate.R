#' Filter data with control variates
#'
#' Handschin's (1968) filter draws whole trajectories from the model and weighs each by all the data
#' so far, with no resampling (5.3). Beside each it runs a twin in a linear model, on the same random
#' numbers. The linear model's answer is known, so only the difference is left to sampling (5.4 and
#' 5.5). The estimate converges to the true posterior mean, and so shows how far off the Gaussian
#' filter is. Where all is linear in the states, its means have no sampling error.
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
#' @inherit gaussian_filter references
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
    n = check_count(n, "n"), method = check_choice(method, "method", c("statistical", "second_order", "none")),
    keep = "summary", level = check_level(level), seed = check_seed(seed)
  ))
  if (settings$n < 10L) stop_argument("n", "at least 10", n)
  start_filter("control_variate", model, data, settings, params, inputs, threads)
}

as_ratio_spec <- function(spec) {
  spec[c("engine", "warn", "extra_bytes")] <- list(run_ratio_filter, warn_degenerate, 80)
  if (spec$method == "none") {
    return(spec)
  }
  compiled <- spec$compiled
  problem <- why_no_twin(spec) %||% if (any(compiled$columns$angle, compiled$observed$angle)) {
    "an angle has no linear twin"
  } else if (length(compiled$lagged) > 0L) {
    "the model reads `prev()` of an observation"
  } else if (spec$method == "second_order" && any(pluck(lapply(compiled$stages[1:2], stage_noise), "tails", NA))) {
    "a truncated draw has no derivative here"
  }
  if (!is.null(problem)) refuse_method(spec$method, problem, "`method = \"none\"`, or `particle_filter()`")
  spec$gaussian <- "observe"
  spec$nan_hint <- "The linear model reaches values that the real one may not. Try `method = \"none\"`."
  guide <- replace(spec, c("compiled", "scores"), list(compile_model(spec$model, spec$params, spec$gaussian), FALSE))
  spec$guide <- list(system = spec_system(guide), angles = spec_columns(guide)$angle)
  spec$extra_bytes <- 100 + 24 * spec$guide$system$columns
  spec
}

run_ratio_filter <- function(spec, request, plan) {
  series <- plan$schedule$series
  request$angles <- spec$guide$angles
  result <- .Call(C_engine_ratio_filter, c(request, list(
    method = spec$method, data = scored_data(spec, plan), guide = spec$guide$system, twin = series$twin %||% list(),
    crude_loglik = series$loglik_totals[["crude"]] %||% 0
  )))
  if (!is.null(result$fault)) {
    return(result)
  }
  totals <- matrix(result$totals, 3L)
  outcomes <- matrix(result$outcomes, 3L)
  increments <- diff(c(series$loglik_totals[["corrected"]] %||% 0, totals[1L, ]))
  # Once the total is -Inf, only the crude increments are left.
  outcomes[2L, is.finite(increments)] <- increments[is.finite(increments)]
  visits <- ncol(totals)
  replace(result, c("outcomes", "details", "fewest", "loglik_variance", "loglik_totals"), list(
    outcomes, array(result$details, c(3L, length(request$variables$label), visits)),
    pmin(outcomes[1L, ], totals[3L, ]), totals[2L, visits],
    c(crude = result$crude_loglik, corrected = totals[1L, visits])
  ))
}

# The errors here are sums over single trajectories, and need more of them than families do.
degenerate_limit <- function(n) min(n / 10, 50)

warn_degenerate <- function(spec, planned, results) {
  warn_impossible(spec, planned, results)
  first <- marked_visits(planned, results, function(result) {
    seq_along(result$fewest) %in% match(TRUE, result$fewest < degenerate_limit(spec$n) | result$unknown_error)
  })
  if (!is.null(first)) {
    fewest <- min(vapply(results, function(result) min(result$fewest), 0))
    warn_reckon(
      "collapse", sprintf("The weights degenerated at %s, and fell to %.1f effective trajectories.", first, fewest),
      "From there on, estimates may be further off than `mcse` says. Raise `n`, or use `particle_filter()`."
    )
  }
}

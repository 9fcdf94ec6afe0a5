#' Read draws from a distribution
#'
#' @param x,object The result of [mc_sample()] or [fit_bayes()].
#' @param detail Logical. Whether to add each variable's effective sample size `ess` and, for chains, its `rhat`.
#' @param type String. `"density"`, which draws a posterior with its prior, or for chains `"trace"`.
#'   For [fit_bayes()], `"check"` is [the check of the one-step forecasts][plot.reckon_estimates].
#' @param variables Character vector or `NULL`. The variables to plot; the default is the first 12.
#' @param ... Must be empty.
#'
#' @returns
#' `tidy()` gives a row for each `variable`, with `mean`, `sd`, `mcse`, `lower`, `median` and `upper`, as for
#' [a filter][reckon_results].
#'
#' `glance()` gives the `method`, the number of draws `n`, the least `ess`, the greatest `rhat`, the
#' `tail_index` of any weights, the `acceptance` rate, and the log evidence `logLik` with its `mcse`. What does
#' not apply is `NA`.
#'
#' `logLik()` is the log evidence, where the method gives one.
#'
#' `posterior::as_draws()` gives the draws. Weighted ones are first resampled, so that plain summaries are right.
#' @name reckon_draws
#' @examples
#' fit <- mc_sample(x ~ gamma(3, 1), method = "metropolis", seed = 1)
#' tidy(fit, detail = TRUE)
#' posterior::as_draws(fit)
#' plot(fit, type = "trace")
NULL

#' @rdname reckon_draws
#' @export
tidy.reckon_draws <- function(x, ..., detail = FALSE) {
  check_no_dots(...)
  x <- open_saved(x, "reckon_draws")
  columns <- c("variable", summary_fields)
  if (check_flag(detail, "detail")) {
    columns <- c(columns, "ess", "rhat")
  }
  as_result(x$table[columns])
}

#' @rdname reckon_draws
#' @export
glance.reckon_draws <- function(x, ...) {
  check_no_dots(...)
  x <- open_saved(x, "reckon_draws")
  diagnostics <- draw_diagnostics(x)
  as_result(list(
    method = x$settings$method,
    n = nrow(x$values),
    ess = diagnostics$ess,
    rhat = diagnostics$rhat,
    tail_index = diagnostics$tail_index,
    acceptance = x$acceptance %||% NA_real_,
    logLik = x$evidence %||% NA_real_,
    mcse = evidence_mcse(x)
  ))
}

# The estimate of a variance near 0 can be negative.
evidence_mcse <- function(draws) {
  variance <- draws$variance %||% NA_real_
  sqrt(max(variance, 0))
}

#' @rdname reckon_draws
#' @export
logLik.reckon_draws <- function(object, ...) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_draws")
  if (!is.null(object$panel)) {
    stop_reckon("method", "A Bayesian fit with `per_series` gives no evidence. Compare such fits with `backtest()`.")
  }
  if (is.null(object$evidence)) {
    instead <- if (inherits(object, "reckon_sample")) "annealed" else "smc2"
    stop_reckon("method", sprintf("Chains give no evidence. Use `method = %s`.", quoted(instead)))
  }
  structure(
    object$evidence,
    mcse = evidence_mcse(object),
    df = 0L,
    class = c("reckon_loglik", "logLik")
  )
}

#' @importFrom posterior as_draws
#' @export
posterior::as_draws

#' @rdname reckon_draws
#' @export
as_draws.reckon_draws <- function(x, ...) {
  x <- open_saved(x, "reckon_draws")
  values <- x$values[equal_rows(x), , drop = FALSE]
  chains <- x$chains %||% 1L
  iterations <- nrow(values) / chains
  dim(values) <- c(iterations, chains, ncol(values))
  dimnames(values) <- list(NULL, NULL, x$columns$label)
  posterior::as_draws_array(values)
}

# The lines that a summary shows of any draws.
draw_fields <- function(x) {
  diagnostics <- draw_diagnostics(x)
  ess <- diagnostics$ess
  rhat <- diagnostics$rhat
  list(
    Chains = x$chains,
    `Fewest effective` = if (!is.na(ess)) round(ess),
    `R-hat` = if (!is.na(rhat)) sprintf("%.3f", rhat),
    `Log evidence` = if (!is.null(x$evidence)) show_estimate(x$evidence, evidence_mcse(x)),
    Warning = draw_problems(x)
  )
}

#' @export
summary.reckon_sample <- function(object, ...) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_draws")
  draws <- counted(nrow(object$values), "draw")
  title <- sprintf("%s by the %s sampler", draws, object$settings$method)
  new_summary(title, draw_fields(object), NULL, glance(object), tidy(object), "Estimates:")
}

#' Read draws from a distribution
#'
#' @param x,object The result of [mc_sample()] or [fit_bayes()].
#' @param detail Logical. Whether to add each variable's effective sample size `ess` and, for chains, its `rhat`.
#' @param type String. `"density"`, or for chains `"trace"`.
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

# `sample` has the `values`, with a row for each draw and chain after chain, and any of `log_weights`, `families`,
# `chains`, `acceptance`, `evidence` and its `variance`.
new_draws <- function(class, sample, columns, settings) {
  kept <- sample[intersect(
    c("values", "log_weights", "families", "chains", "acceptance", "evidence", "variance", "distinct"), names(sample)
  )]
  draws <- c(list(format_version = format_version, settings = settings, columns = columns), kept)
  draws$table <- summarise_draws(draws)
  structure(draws, class = c(class, "reckon_draws", "reckon_result"))
}

summarise_draws <- function(draws) {
  variables <- summary_variables(draws$columns)
  count <- nrow(draws$values)
  last <- if (is.null(draws$families)) seq_len(count) else cumsum(rle(draws$families)$lengths)
  table <- as_fields(names = summary_fields, .Call(C_engine_summarise, list(
    values = draws$values, log_weights = draws$log_weights %||% numeric(count), last = last - 1L, variables = variables,
    level = draws$settings$level, path = vector_path()
  )))
  table$mcse[is.nan(table$mcse)] <- NA
  table$rhat <- rep(NA_real_, length(variables$label))
  for (i in seq_along(variables$label)[!is.null(draws$chains)]) {
    x <- draws$values[, variables$column[i] + 1L]
    if (variables$level[i] > 0L) x <- as.double(x == variables$level[i])
    x <- matrix(if (variables$angle[i]) wrap_angle(x - table$mean[i]) else x, ncol = draws$chains)
    # The cap that posterior warns of is one that suits us.
    inflation <- sqrt(count / suppressWarnings(posterior::ess_mean(x)))
    table$mcse[i] <- if (isTRUE(table$sd[i] == 0)) 0 else table$mcse[i] * inflation
    table$rhat[i] <- posterior::rhat(x[unique(round(seq(1, nrow(x), length.out = 500L))), , drop = FALSE])
  }
  c(list(variable = variables$label), table[summary_fields], list(ess = (table$sd / table$mcse)^2, rhat = table$rhat))
}

#' @rdname reckon_draws
#' @export
tidy.reckon_draws <- function(x, ..., detail = FALSE) {
  check_no_dots(...)
  x <- open_saved(x, "reckon_draws")
  as_result(x$table[c("variable", summary_fields, if (check_flag(detail, "detail")) c("ess", "rhat"))])
}

extreme <- function(x, pick) if (all(is.na(x))) NA_real_ else pick(x, na.rm = TRUE)

#' @rdname reckon_draws
#' @export
glance.reckon_draws <- function(x, ...) {
  check_no_dots(...)
  x <- open_saved(x, "reckon_draws")
  logs <- x$log_weights
  as_result(list(
    method = x$settings$method, n = nrow(x$values),
    ess = extreme(c(x$table$ess, if (!is.null(logs)) effective_size(logs), x$distinct), min),
    rhat = extreme(x$table$rhat, max),
    tail_index = if (is.null(logs)) NA_real_ else tail_index(normalised(logs)), acceptance = x$acceptance %||% NA_real_,
    logLik = x$evidence %||% NA_real_, mcse = sqrt(max(x$variance %||% NA_real_, 0))
  ))
}

#' @rdname reckon_draws
#' @export
logLik.reckon_draws <- function(object, ...) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_draws")
  if (is.null(object$evidence)) {
    instead <- if (inherits(object, "reckon_sample")) "annealed" else "smc2"
    stop_reckon("method", sprintf("Chains give no evidence. Use `method = %s`.", quoted(instead)))
  }
  structure(object$evidence, mcse = sqrt(max(object$variance, 0)), df = 0L, class = c("reckon_loglik", "logLik"))
}

# Rows of the draws that may be taken as equally weighted, in no order of family.
equal_rows <- function(x, count = nrow(x$values)) {
  generator <- new_generator(x$settings$seed, "draws")
  rows <- generator$resample(x$log_weights %||% numeric(nrow(x$values)), count)
  if (is.null(x$chains)) rows[order(generator$uniform(count))] else rows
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
  posterior::as_draws_array(
    array(values, c(nrow(values) / chains, chains, ncol(values)), list(NULL, NULL, x$columns$label))
  )
}

draw_problems <- function(x) {
  overview <- glance(x)
  unknown <- anyNA(x$table$mcse) || (!is.null(x$chains) && isTRUE(x$acceptance == 0))
  c(
    if (isTRUE(overview$rhat > 1.05)) sprintf("the chains disagree (R-hat %.2f)", overview$rhat),
    if (unknown) "too few draws are effective to tell `mcse`",
    if (isTRUE(overview$ess < min(100, overview$n / 4))) sprintf("only %.0f draws are effective", overview$ess),
    # Weights that are nearly even have a bounded tail, whatever a fit to it says.
    if (isTRUE(overview$tail_index > 0.7) && max(normalised(x$log_weights)) > 20 / overview$n) {
      sprintf("the weights have a heavy tail (index %.2f)", overview$tail_index)
    }
  )
}

warn_poor_draws <- function(x, advice = NULL) {
  problems <- draw_problems(x)
  if (length(problems) > 0L) {
    other <- if (x$settings$method != "annealed") ", or use `method = \"annealed\"`"
    advice <- advice %||% paste0("Raise `n`", other, ".")
    warn_reckon("draws", sprintf("The estimates may be further off than `mcse` says: %s.", listing(problems)), advice)
  }
}

draw_fields <- function(x) {
  overview <- glance(x)
  list(
    Chains = x$chains, `Fewest effective` = if (!is.na(overview$ess)) round(overview$ess),
    `R-hat` = if (!is.na(overview$rhat)) sprintf("%.3f", overview$rhat),
    `Log evidence` = if (!is.null(x$evidence)) show_estimate(overview$logLik, overview$mcse), Warning = draw_problems(x)
  )
}

#' @export
summary.reckon_sample <- function(object, ...) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_draws")
  title <- sprintf(
    "%s by the %s sampler", counted(nrow(object$values), "draw"), object$settings$method
  )
  new_summary(title, draw_fields(object), NULL, glance(object), tidy(object), "Estimates:")
}

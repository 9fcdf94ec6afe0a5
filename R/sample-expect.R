#' Estimate an expectation by Monte Carlo
#'
#' Runs a block many times, and gives the mean of its last value with a standard error. Memory does not grow
#' with `n`. Every method is unbiased.
#'
#' | `method` | How |
#' |---|---|
#' | `"crude"` | independent draws |
#' | `"antithetic"` | pairs with opposite innovations |
#' | `"stratified"` | 32 Latin hypercubes: each innovation falls once in each of many equal strata |
#' | `"quasi"` | 32 to 63 scrambled Sobol sequences |
#' | `"importance"` | draws from `proposal`, or from a mixture that it tunes on a fifth of the draws |
#' | `"control"` | less multiples of `controls`, whose `means` are known |
#' | `"conditional"` | integrates the variables in `integrate` out by quadrature, and draws the rest |
#'
#' The draws come in 32 batches. A batch's control coefficients are learnt from the others, so no draw is wasted
#' and none biases its own. The schemes are those of Handschin (1968, 2.4): `"first_order"` takes gradient steps,
#' `"second_order"` averages a Newton step on each batch, and `"two_stage"` fits the first eighth of the draws and
#' then sets them aside.
#'
#' The quadrature is the trapezoid rule on the normal scale, shifted at random. It is very accurate for a smooth
#' integrand, and for one with jumps its error is part of `mcse`. It stops at 8 sd, and warns if that matters.
#'
#' The tuned proposal seeks out where the integrand is large, even if the block alone would never go there; it
#' may miss one of several such places.
#'
#' A warning says when a few draws carry most of the variance, as `mcse` is then unreliable.
#'
#' @param block Block in [the model language][reckon_language]. Its last value, which may be a vector, is the integrand.
#' @param n Whole number, at least 64. The evaluations of the block, pilots included; a method that needs whole groups
#'   may use a few less. For `"conditional"`, each evaluation is a whole quadrature.
#' @param method String; see above.
#' @param proposal Block or `NULL`. Draws some of the block's variables from other distributions.
#' @param controls Expression in the block's variables, such as `c(x, x^2)`; or `NULL` for the first innovations and
#'   their squares.
#' @param means Numeric vector. The exact means of `controls`.
#' @param scheme String. `"regression"`, `"first_order"`, `"second_order"` or `"two_stage"`.
#' @param integrate Character vector or `NULL`. The variables to integrate out, with at most three elements between
#'   them; the default is the first that is drawn.
#' @param tolerance Positive number or `NULL`. Starts from `n`, and draws more until every `mcse` is at most this.
#' @param params Named list of the numbers, vectors and matrices that the block reads.
#' @inheritParams particle_filter
#'
#' @returns A `reckon_expectation`. `tidy()` gives each element's `variable`, `mean` and `mcse`; `glance()` gives the
#'   `method` and the `n` that were used; `plot()` shows the estimate settling.
#' @inherit gaussian_filter references
#' @export
#' @examples
#' mc_expect({
#'   x ~ uniform(0, 1)
#'   (exp(x) - 1) / (exp(1) - 1)
#' }, n = 800, method = "control", controls = c(x, x^2), means = c(1 / 2, 1 / 3), seed = 1)
#'
#' mc_expect({
#'   z ~ normal(0, 1)
#'   z > 6
#' }, n = 1e5, method = "importance", seed = 1)
mc_expect <- function(block, n = 10000, method = "crude", ..., proposal = NULL, controls = NULL, means = NULL,
                      scheme = "regression", integrate = NULL, tolerance = NULL, params = NULL, seed = NULL,
                      threads = NULL) {
  check_no_dots(...)
  spec <- list(
    block = capture_static(rlang::enquo(block), "block"), proposal = capture_static(rlang::enquo(proposal), "proposal"),
    controls = capture_expression(rlang::enquo(controls), "controls"), means = means,
    integrate = if (!is.null(integrate)) check_names(integrate, "integrate"),
    method = check_choice(method, "method", expectation_methods),
    scheme = check_choice(scheme, "scheme", names(control_schemes)), params = check_params(params),
    seed = check_seed(seed), threads = check_threads(threads)
  )
  if (is.null(spec$block)) stop_reckon("argument", "`block` is needed: its last value is the integrand.")
  check_method_arguments(
    spec, c(proposal = "importance", controls = "control", means = "control", integrate = "conditional")
  )
  if (check_count(n, "n") < 64L) stop_argument("n", "at least 64", n)
  if (!is.null(tolerance)) check_positive(tolerance, "tolerance")
  spec$integrand <- translate_integrand(spec)
  check_proposal_reach(spec)
  estimate <- estimate_until(spec, n, tolerance)
  warn_cut_tails(estimate, spec)
  warn_rough_estimate(estimate, spec)
  structure(class = c("reckon_expectation", "reckon_result"), c(
    list(format_version = format_version, method = method, params = spec$params, labels = spec$integrand$labels),
    estimate[c("n", "mean", "mcse", "counts", "batches")]
  ))
}

expectation_methods <- c("crude", "antithetic", "stratified", "quasi", "importance", "control", "conditional")

# `owners` gives the methods that each optional argument belongs to.
check_method_arguments <- function(spec, owners) {
  for (name in names(owners)) {
    if (!is.null(spec[[name]]) && !spec$method %in% owners[[name]]) {
      stop_reckon("argument", sprintf("`%s` needs `method = %s`.", name, listing(quoted(owners[[name]]), "or")))
    }
  }
}

# Each round starts afresh, so that no draw decides whether it is itself kept.
estimate_until <- function(spec, n, tolerance) {
  for (round in seq_len(30L)) {
    estimate <- estimate_once(spec, n, round)
    excess <- max(estimate$mcse / (tolerance %||% Inf))
    if (!isTRUE(excess > 1 && excess < Inf)) break
    if (n >= limits$particles || (spec$method == "crude" && n * excess^2 > 10 * limits$particles)) {
      warn_reckon("tolerance", sprintf(
        "`tolerance` is out of reach: it needs about %s draws. Try another method.",
        big_number(signif(n * excess^2, 2L))
      ))
      break
    }
    power <- if (spec$method %in% c("stratified", "quasi")) 1 else 2
    n <- min(ceiling(n * min(max(1.2 * excess^power, 2 / power + 0.2), 100)), limits$particles)
  }
  estimate
}

# Gives the `mean` and `mcse`, the `batches` of means with their `counts` and `squares`, and the `n` used.
estimate_once <- function(spec, n, round) {
  if (spec$method == "importance" && is.null(spec$proposal)) {
    return(tuned_estimate(spec, n, round))
  }
  each <- if (spec$method == "antithetic") 2L else 1L
  even <- spec$method %in% c("stratified", "quasi")
  size <- if (spec$method == "quasi") 2^floor(log2(n / 32)) else n %/% 32
  counts <- if (even) rep(size, n %/% size) else diff(round(seq(0, n %/% each, length.out = 33L)))
  moments <- run_batches(spec, counts, round)
  estimate <- if (spec$method == "control") {
    controlled_estimate(moments, counts, spec)
  } else {
    pooled_estimate(moments, counts, even)
  }
  c(estimate, list(n = each * sum(counts)))
}

run_batches <- function(spec, counts, round) {
  bar <- new_progress("sample")
  on.exit(bar$close())
  result <- call_engine(spec, .Call(C_engine_moments, c(static_request(
    spec$integrand$stage, spec$params, spec$seed, c("expect", round)
  ), list(
    counts = counts, spread = spec$method, pairs = spec$method == "control", threads = spec$threads, progress = bar$update
  ))))
  if (!is.null(result$fault)) stop_integrand_fault(result$fault, spec)
  lapply(result, matrix, ncol = length(counts))
}

stop_integrand_fault <- function(fault, spec) {
  if (!is.null(fault$node)) translate_integrand(spec, c(fault, list(when = "one draw")))
  stop_reckon("nan", "The integrand is NaN for some draws.", "`method = \"crude\"` may name the line.")
}

# Even batches are independent replicates, and only their means tell the error.
pooled_estimate <- function(moments, counts, even = FALSE) {
  total <- sum(counts)
  mean <- c(moments$means %*% counts) / total
  between <- (moments$means - mean)^2 * rep(counts, each = length(mean))
  squares <- if (even) between else moments$squares + between
  freedom <- if (even) length(counts) - 1 else total - 1
  mcse <- sqrt(rowSums(squares) / freedom / total) * if (even) stats::qt(0.975, freedom) / stats::qnorm(0.975) else 1
  # The squares of a very small mean underflow.
  for (i in which(mean != 0 & abs(mean) < 1e-140)) {
    mcse[i] <- abs(mean[i]) * stats::sd(moments$means[i, ] / mean[i]) / sqrt(length(counts))
  }
  list(
    mean = mean, mcse = ifelse(mcse > 0, pmax(mcse, 1e-15 * abs(mean)), mcse), batches = moments$means, counts = counts,
    squares = moments$squares + between
  )
}

warn_rough_estimate <- function(estimate, spec) {
  labels <- spec$integrand$labels
  named <- function(marked) listing(ticked(labels[which(marked)]))
  totals <- rowSums(estimate$squares)
  lopsided <- apply(estimate$squares, 1L, max) > 0.5 * totals & estimate$mcse > 1e-13 * abs(estimate$mean)
  unvaried <- totals == 0 & spec$integrand$random & (estimate$mean %in% 0:1 | spec$method == "crude")
  if (!all(is.finite(estimate$mcse))) {
    warn_reckon("diverged", sprintf("%s is infinite for some draws.", named(!is.finite(estimate$mcse))))
  } else if (any(unvaried)) {
    warn_reckon(
      "unvaried", sprintf("Every draw of %s was the same, so `mcse` is 0 and may be wrong.", named(unvaried)),
      if (spec$method != "importance") "For a rare event, use `method = \"importance\"`."
    )
  } else if (any(lopsided) && estimate$n >= 500) {
    warn_reckon(
      "tails", sprintf("A few draws carry most of the variance of %s, so `mcse` is unreliable.", named(lopsided)),
      "The mean or variance may not exist. Raise `n`, or use `method = \"importance\"`."
    )
  }
}

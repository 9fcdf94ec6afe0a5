#' Estimate an expectation by Monte Carlo
#'
#' Runs a block many times, and gives the mean of its last value with a standard error. Memory does not grow
#' with `n`. Every method is unbiased.
#'
#' * `"crude"` averages independent draws.
#' * `"antithetic"` draws in pairs whose random numbers are opposite.
#' * `"stratified"` draws 32 Latin hypercubes, in each of which every random number falls once in each of many equal
#'   strata.
#' * `"quasi"` takes its random numbers from 32 to 63 independently scrambled Sobol sequences.
#' * `"importance"` is importance sampling from `proposal`, or else from a mixture that it tunes on a fifth of the
#'   draws.
#' * `"control"` subtracts fitted multiples of the control variates in `controls`, whose `means` are known.
#' * `"conditional"` integrates the variables in `integrate` out by quadrature, and draws the rest.
#'
#' The draws come in 32 batches. A batch's control coefficients are learnt from the others, so no draw is wasted
#' and none biases its own. The schemes are those of Handschin (1968, 2.4): `"first_order"` takes gradient steps,
#' `"second_order"` averages a Newton step on each batch, and `"two_stage"` fits the first eighth of the draws and
#' then sets them aside.
#'
#' The quadrature is the trapezoid rule on the normal scale, shifted at random. It is very accurate for a smooth
#' integrand, and for one with jumps its error is part of `mcse`. It stops at 8 sd, and warns if that matters.
#'
#' The tuned proposal seeks out where the integrand is large, even if the block alone would never go there. With
#' more than two random numbers, short Markov chains from far apart then look for places that it has missed. If they
#' find any it is tuned again on longer chains, with more draws than `n`, and a warning says if that fails too. A place
#' that no start falls in is still missed.
#'
#' A warning says when a few draws carry most of the variance, as `mcse` is then unreliable.
#'
#' @param block Block in [the model language][reckon_language]. Its last value, which may be a vector, is the integrand.
#' @param n Whole number, at least 64. The evaluations of the block, pilots included; a method that needs whole groups
#'   may use a few less. For `"conditional"`, each evaluation is a whole quadrature.
#' @param method String. One of the methods under Details.
#' @param proposal Block or `NULL`. Draws some of the block's variables from other distributions.
#' @param controls Expression in the block's variables, such as `c(x, x^2)`; or `NULL` for the first ten standard
#'   normal or uniform numbers that the block draws, and their squares.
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
#' @references `r cited_work("handschin")`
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
    block = capture_static(rlang::enquo(block), "block"),
    proposal = capture_static(rlang::enquo(proposal), "proposal"),
    controls = capture_expression(rlang::enquo(controls), "controls"),
    means = means,
    integrate = if (!is.null(integrate)) check_names(integrate, "integrate"),
    method = check_choice(method, "method", expectation_methods),
    scheme = check_choice(scheme, "scheme", names(control_schemes)),
    params = check_params(params),
    seed = check_seed(seed),
    threads = check_threads(threads)
  )
  if (is.null(spec$block)) {
    stop_reckon("argument", "`block` is needed: its last value is the integrand.")
  }
  owners <- c(proposal = "importance", controls = "control", means = "control", integrate = "conditional")
  check_method_arguments(spec, owners)
  check_draw_count(n)
  if (!is.null(tolerance)) {
    check_positive(tolerance, "tolerance")
  }
  spec$integrand <- translate_integrand(spec)
  check_proposal_reach(spec)

  estimate <- estimate_until(spec, n, tolerance %||% Inf)
  warn_cut_tails(estimate, spec)
  warn_rough_estimate(estimate, spec)
  result <- list(
    format_version = format_version,
    method = method,
    params = spec$params,
    labels = spec$integrand$labels
  )
  result <- c(result, estimate[c("n", "mean", "mcse", "counts", "batches")])
  structure(result, class = c("reckon_expectation", "reckon_result"))
}

expectation_methods <- c("crude", "antithetic", "stratified", "quasi", "importance", "control", "conditional")

most_attempts <- 30L

# Each attempt starts afresh, so that no draw decides whether it is itself kept.
estimate_until <- function(spec, n, tolerance) {
  for (attempt in seq_len(most_attempts)) {
    estimate <- estimate_once(spec, n, attempt)
    excess <- max(estimate$mcse / tolerance)
    if (!is.finite(excess) || excess <= 1) {
      break
    }
    needed <- n * excess^2
    hopeless <- spec$method == "crude" && needed > 10 * limits$particles
    if (hopeless || n >= limits$particles) {
      draws <- big_number(signif(needed, 2L))
      problem <- sprintf("`tolerance` is out of reach: it needs about %s draws. Try another method.", draws)
      warn_reckon("tolerance", problem)
      break
    }
    n <- ceiling(n * draw_growth(spec$method, excess))
    n <- min(n, limits$particles)
  }
  estimate
}

# By how much to multiply the draws when `mcse` is `excess` times too large: a fifth more than should do, within limits.
# Evenly spread draws may cut the error in proportion to their number, and others only to its square root.
draw_growth <- function(method, excess) {
  wanted <- if (is_evenly_spread(method)) {
    max(1.2 * excess, 2.2)
  } else {
    1.2 * excess^2
  }
  min(wanted, 100)
}

warn_rough_estimate <- function(estimate, spec) {
  named <- function(marked) {
    labels <- spec$integrand$labels[which(marked)]
    listing(ticked(labels))
  }
  infinite <- !is.finite(estimate$mcse)
  unvaried <- is_unvaried(estimate, spec)
  lopsided <- is_lopsided(estimate)
  if (any(infinite)) {
    warn_reckon("diverged", sprintf("%s is infinite for some draws.", named(infinite)))
  } else if (any(unvaried)) {
    warn_reckon(
      "unvaried",
      sprintf("Every draw of %s was the same, so `mcse` is 0 and may be wrong.", named(unvaried)),
      if (spec$method != "importance") "For a rare event, use `method = \"importance\"`."
    )
  } else if (isTRUE(estimate$misses)) {
    warn_reckon(
      "tails",
      "The proposal seldom goes to some places where the integrand is large, so `mcse` is unreliable.",
      "Raise `n`, or give a `proposal`."
    )
  } else if (any(lopsided)) {
    warn_reckon(
      "tails",
      sprintf("A few draws carry most of the variance of %s, so `mcse` is unreliable.", named(lopsided)),
      "The mean or variance may not exist. Raise `n`, or use `method = \"importance\"`."
    )
  }
}

# The other methods can be exact, so for them only what looks like an event's indicator is suspect.
is_unvaried <- function(estimate, spec) {
  no_variance <- rowSums(estimate$squares) == 0
  suspect <- spec$method == "crude" | estimate$mean %in% 0:1
  no_variance & suspect & spec$integrand$random
}

# With fewer draws than this, one batch may hold half the variance by chance.
draws_to_judge_tails <- 500

# Where the tail is heavy, a batch's sum of squares is about its largest square. Hill's (1975) estimate from those is
# then over 1 if the variance is infinite. Taking it from both a half and a quarter of the batches spares a count of
# rare events.
has_heavy_tail <- function(squares) {
  logs <- log(sort(squares, decreasing = TRUE))
  hill_estimate <- function(count) mean(logs[seq_len(count)]) - logs[count + 1L]
  estimates <- vapply(length(logs) %/% c(2L, 4L), hill_estimate, 0)
  isTRUE(all(estimates > c(1.2, 0.8)))
}

# Whether a few draws hold most of a variance that is more than rounding.
is_lopsided <- function(estimate) {
  squares <- estimate$squares
  largest <- apply(squares, 1L, max)
  dominated <- largest > rowSums(squares) / 2 | apply(squares, 1L, has_heavy_tail)
  beyond_rounding <- estimate$mcse > 1e-13 * abs(estimate$mean)
  dominated & beyond_rounding & estimate$n >= draws_to_judge_tails
}

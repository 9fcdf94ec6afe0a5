# Checks a fit by the one-step forecasts of a filter at its estimates.

# A sampler may get by on a few dozen particles, which are too few for a forecast's quantiles.
fewest_checking_particles <- 1000L

#' @rdname augment.reckon_filter
#' @export
augment.reckon_fit <- function(x, ..., threads = NULL) {
  check_no_dots(...)
  augment(filter_to_check(open_saved(x, "reckon_fit"), threads), threads = threads)
}

filter_to_check <- function(fit, threads = NULL) {
  if (inherits(fit, "reckon_bayes")) {
    fit$values <- t(coef(fit))
    fit$params <- posterior_params(fit, 1L)[[1L]]
    fit$problem$settings$n <- max(fit$problem$settings$n, fewest_checking_particles)
    # The automatic choice takes all the rows at once, and `update()` may have added some.
    fit$picks_filter <- isTRUE(fit$picks_filter) && length(fit$problem$batches) == 1L
    fit$picks_n <- TRUE
  }
  filter_at_estimates(fit, threads)
}

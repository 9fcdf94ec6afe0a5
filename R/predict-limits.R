#' Confidence limits for a standard deviation
#'
#' The variance of a sample variance is `(kurtosis - 1) / n` times its square, so heavy tails make a
#' standard deviation much harder to estimate (Taylor 2019, equation 18). The limits rest on a normal
#' approximation, and are good once they are near 1.
#'
#' @param n Whole number. The number of trials.
#' @param kurtosis Number of at least 1; 3 for a normal variable.
#' @param level Number between 0 and 1. The confidence.
#' @param precision Positive number. The largest relative error to allow, such as 0.1 for 10%.
#' @returns `sd_limits()` gives `c(lower, upper)`, which times a sample's standard deviation are its
#'   confidence limits; `upper` is `Inf` if there are too few trials. `trials_needed()` gives the least
#'   `n` for which both are within `precision` of 1.
#' @inherit simulate_ensemble references
#' @export
#' @examples
#' sd_limits(256, kurtosis = 6)
#' trials_needed(0.1, kurtosis = 15)
sd_limits <- function(n, kurtosis = 3, level = 0.95) {
  n <- check_number(n, "n", "a whole number of at least 2", function(x) x >= 2 && x == round(x))
  unlist(sd_multipliers(n, check_kurtosis(kurtosis), check_level(level)))
}

#' @rdname sd_limits
#' @export
trials_needed <- function(precision, kurtosis = 3, level = 0.95) {
  precision <- check_positive(precision, "precision")
  kurtosis <- check_kurtosis(kurtosis)
  z <- stats::qnorm((1 + check_level(level)) / 2)
  # The upper limit is always the further from 1. This is the relative error of the variance that it allows.
  margin <- -expm1(-2 * log1p(precision))
  needed <- (kurtosis - 1) * (z / margin)^2
  # A whole number must not be rounded up for its last bit.
  max(ceiling(needed * (1 - 1e-12)), 2)
}

check_kurtosis <- function(kurtosis) {
  check_number(kurtosis, "kurtosis", "a number of at least 1", function(x) x >= 1)
}

sd_multipliers <- function(n, kurtosis, level) {
  relative_error <- sqrt(pmax(kurtosis - 1, 0) / n)
  margin <- stats::qnorm((1 + level) / 2) * relative_error
  list(
    lower = 1 / sqrt(1 + margin),
    upper = 1 / sqrt(pmax(1 - margin, 0))
  )
}

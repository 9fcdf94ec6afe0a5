#' Resample and judge importance weights
#'
#' The building blocks of the particle filters, on plain vectors.
#'
#' @param weights Numeric vector. They need not sum to 1, but must not be negative, `NA`, infinite or all zero.
#' @param n Whole number. How many to draw; the default is the number of weights.
#' @param method String. `"systematic"`, `"stratified"`, `"residual"` or `"multinomial"`.
#' @param log Logical. Whether `weights` holds their logarithms, of which `-Inf` is a weight of zero.
#' @inheritParams particle_filter
#'
#' @returns `resample_indices()` gives `n` positions in `weights`, in increasing order.
#'
#' `weight_diagnostics()` gives a tibble of one row. With `w` the normalised weights:
#'
#' | Column | Holds |
#' |---|---|
#' | `n` | their number |
#' | `ess` | the effective sample size, `1 / sum(w^2)` |
#' | `entropy` | `-sum(w * log(w)) / log(n)`, which is 1 for equal weights |
#' | `distinct` | the different values to expect in `n` draws, over those for equal weights (Givens and Raftery 1996) |
#' | `tail_index` | the shape of a Pareto fit to the largest (Vehtari and others 2024); `NA` for too few |
#'
#' Past a tail index of 0.5 the weights have no variance, and past 0.7 estimates from them are unreliable.
#' @references `r cited_work("givens")`
#'
#'   Vehtari, A., Simpson, D., Gelman, A., Yao, Y. and Gabry, J. (2024). Pareto smoothed importance sampling. *Journal
#'   of Machine Learning Research*, 25(72), 1-58.
#' @export
#' @examples
#' resample_indices(c(0.1, 0.6, 0.3), 10, seed = 1)
#' weight_diagnostics(-rexp(1000), log = TRUE)
resample_indices <- function(weights, n = length(weights), method = "systematic", ..., log = FALSE, seed = NULL) {
  check_no_dots(...)
  log_weights <- as_log_weights(if (!missing(weights)) weights, log)
  method <- check_choice(method, "method", resampling_schemes)
  bytes_per_draw <- 24
  check_memory(bytes_per_draw * check_count(n, "n"), "Lower `n`.")
  stream <- as_stream(check_seed(seed), "resample")
  resample_logs(log_weights, n, method, stream)
}

as_log_weights <- function(weights, are_logs) {
  are_numbers <- is.numeric(weights) || is.logical(weights)
  if (!are_numbers || length(weights) == 0L) {
    stop_argument("weights", "a numeric vector", weights)
  }
  weights <- as.double(weights)
  check_flag(are_logs, "log")
  refuse_weights(is.na(weights), "NA")
  refuse_weights(!are_logs & weights < 0, "negative", "For log weights, set `log = TRUE`.")
  refuse_weights(weights == Inf, "infinite")
  log_weights <- if (are_logs) weights else log(weights)
  largest <- max(log_weights)
  if (largest == -Inf) {
    stop_reckon("argument", "The weights are all zero.")
  }
  log_weights - largest
}

refuse_weights <- function(faulty, problem, hint = NULL) {
  if (any(faulty)) {
    first <- which.max(faulty)
    stop_reckon("argument", sprintf("`weights[%d]` is %s.", first, problem), hint)
  }
}

#' @rdname resample_indices
#' @export
weight_diagnostics <- function(weights, ..., log = FALSE) {
  check_no_dots(...)
  log_weights <- as_log_weights(if (!missing(weights)) weights, log)
  shares <- normalised(log_weights)
  as_result(list(
    n = length(shares),
    ess = 1 / sum(shares^2),
    entropy = relative_entropy(shares),
    distinct = relative_distinct(shares),
    tail_index = tail_index(shares)
  ))
}

relative_entropy <- function(shares) {
  n <- length(shares)
  if (n == 1L) {
    return(1)
  }
  positive <- shares[shares > 0]
  entropy <- -sum(positive * log(positive))
  entropy / log(n)
}

relative_distinct <- function(shares) {
  n <- length(shares)
  chance_drawn <- function(share) -expm1(n * log1p(-share))
  expected <- sum(chance_drawn(shares))
  if_equal <- n * chance_drawn(1 / n)
  expected / if_equal
}

# The shape of a generalised Pareto distribution, fitted to as many of the largest weights as Vehtari and others (2024)
# advise. It is NA if they are too few, or all but equal.
tail_index <- function(weights) {
  n <- length(weights)
  count <- floor(min(n / 5, 3 * sqrt(n)))
  if (count < 5L) {
    return(NA_real_)
  }
  largest <- utils::tail(sort(weights), count + 1L)
  threshold <- largest[1L]
  excesses <- (largest[-1L] - threshold) / max(largest)
  quartile <- excesses[floor(count / 4 + 0.5)]
  if (!isTRUE(quartile > 1e-300 && max(excesses) > 1e-9)) {
    return(NA_real_)
  }
  pareto_shape(excesses, quartile)
}

# The estimate of Zhang and Stephens (2009), which averages over their grid of the rate by its profile likelihood.
pareto_shape <- function(excesses, quartile) {
  count <- length(excesses)
  grid_size <- 30 + floor(sqrt(count))
  midpoints <- seq_len(grid_size) - 0.5
  offsets <- 1 - sqrt(grid_size / midpoints)
  rates <- 1 / max(excesses) + offsets / (3 * quartile)
  shape_at <- function(rate) mean(log1p(-rate * excesses))
  shapes <- vapply(rates, shape_at, 0)
  logliks <- count * (log(-rates / shapes) - shapes - 1)
  shape_at(sum(rates * normalised(logliks)))
}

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
#' @export
#' @examples
#' resample_indices(c(0.1, 0.6, 0.3), 10, seed = 1)
#' weight_diagnostics(-rexp(1000), log = TRUE)
resample_indices <- function(weights, n = length(weights), method = "systematic", ..., log = FALSE, seed = NULL) {
  check_no_dots(...)
  logs <- as_log_weights(if (!missing(weights)) weights, log)
  method <- check_choice(method, "method", resampling_schemes)
  check_memory(24 * check_count(n, "n"), "Lower `n`.")
  resample_logs(logs, n, method, as_stream(check_seed(seed), "resample"))
}

as_log_weights <- function(weights, log) {
  if (!(is.numeric(weights) || is.logical(weights)) || length(weights) == 0L) {
    stop_argument("weights", "a numeric vector", weights)
  }
  weights <- as.double(weights)
  check_flag(log, "log")
  problems <- list(`NA` = is.na(weights), negative = !log & weights < 0, infinite = weights == Inf)
  for (name in names(Filter(function(x) any(x, na.rm = TRUE), problems))) {
    hint <- if (name == "negative") "For log weights, set `log = TRUE`."
    stop_reckon("argument", sprintf("`weights[%d]` is %s.", which(problems[[name]])[1L], name), hint)
  }
  logs <- if (log) weights else base::log(weights)
  if (all(logs == -Inf)) stop_reckon("argument", "The weights are all zero.")
  logs - max(logs)
}

#' @rdname resample_indices
#' @export
weight_diagnostics <- function(weights, ..., log = FALSE) {
  check_no_dots(...)
  w <- normalised(as_log_weights(if (!missing(weights)) weights, log))
  n <- length(w)
  drawn <- function(w) -expm1(n * log1p(-w))
  as_result(list(
    n = n, ess = 1 / sum(w^2), entropy = if (n > 1L) -sum(w[w > 0] * base::log(w[w > 0])) / base::log(n) else 1,
    distinct = sum(drawn(w)) / (n * drawn(1 / n)), tail_index = tail_index(w)
  ))
}

# What the weights add to the families' concentration, which is the evidence's relative variance.
family_concentration <- function(log_weights, families) {
  sum(rowsum(normalised(log_weights), families)^2) - sum((tabulate(families) / length(families))^2)
}

# The generalised Pareto fit of Zhang and Stephens (2009), which averages over a grid of its rate.
tail_index <- function(weights) {
  count <- floor(min(length(weights) / 5, 3 * sqrt(length(weights))))
  largest <- utils::tail(sort(weights), count + 1L)
  excess <- (largest[-1L] - largest[1L]) / largest[count + 1L]
  quartile <- excess[floor(count / 4 + 0.5)]
  if (count < 5L || !isTRUE(quartile > 1e-300 && excess[count] > 1e-9)) {
    return(NA_real_)
  }
  points <- 30 + floor(sqrt(count))
  rates <- 1 / excess[count] + (1 - sqrt(points / (seq_len(points) - 0.5))) / (3 * quartile)
  shapes <- colMeans(log1p(-outer(excess, rates)))
  rate <- sum(rates * normalised(count * (log(-rates / shapes) - shapes - 1)))
  mean(log1p(-rate * excess))
}

# The largest power, at most `most`, of some weights that leaves this effective size.
flattening_power <- function(logs, wanted, most = 1, base = 0) {
  holds <- function(power) effective_size(base + power * logs) >= wanted
  if (holds(most)) {
    return(most)
  }
  bounds <- c(-80, 0)
  for (round in 1:14) bounds[2L - holds(most * 2^mean(bounds))] <- mean(bounds)
  most * 2^bounds[1L]
}

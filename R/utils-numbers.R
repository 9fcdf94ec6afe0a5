# Small sums that several methods share.

wrap_angle <- function(x) x - 2 * pi * round(x / (2 * pi))

standard_error <- function(x) stats::sd(x) / sqrt(length(x))

normalised <- function(logs) {
  weights <- exp(logs - max(logs))
  weights / sum(weights)
}

effective_size <- function(logs) if (any(logs > -Inf)) 1 / sum(normalised(logs)^2) else 0

log_mean_exp <- function(logs) if (any(logs > -Inf)) max(logs) + log(mean(exp(logs - max(logs)))) else -Inf

row_log_sums <- function(logs) {
  top <- pmax(logs[cbind(seq_len(nrow(logs)), max.col(logs, "first"))], -1e300)
  top + log(rowSums(exp(logs - top)))
}

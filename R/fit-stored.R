# What `update()` keeps of a Bayesian fit's results. Another vector path or release may round a transform differently,
# so a draw that was stored is never worked out again.

stored_draws <- function(fit) {
  unclass(fit)[intersect(c("settings", "state", "values", "log_weights", "table"), names(fit))]
}

stored_points <- function(stored) {
  if (stored$settings$method == "smc2") {
    stored$state$points
  } else {
    chain_sample(stored$state, stored$settings$warmup)$points
  }
}

# The stored draws are the first of each chain, unless they were of warm-up. In a population they are those that have
# not moved.
with_stored_values <- function(values, sample, stored) {
  if (is.null(stored) || nrow(stored$values) > nrow(values)) {
    return(values)
  }
  by_chain <- matrix(seq_len(nrow(values)), ncol = sample$chains %||% 1L)
  rows <- c(by_chain[seq_len(nrow(stored$values) / ncol(by_chain)), ])
  is_unmoved <- rowSums(sample$points[rows, , drop = FALSE] != stored_points(stored)) == 0
  values[rows[is_unmoved], ] <- stored$values[is_unmoved, ]
  values
}

is_stored_sample <- function(sample, stored) {
  identical(sample$values, stored$values) && identical(sample$log_weights, stored$log_weights)
}

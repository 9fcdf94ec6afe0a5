# Exact filters in plain R, which share no code with the package. Each gives the `loglik`, and the filtered `means` with
# a row for each time and a column for each state. The first state is at the first row.

# x becomes `move` x plus noise of covariance `noise`; y is `read` x plus independent noise of sd `sd`.
kalman_filter <- function(y, mean, covariance, move, noise, read, sd) {
  y <- as.matrix(y)
  read <- matrix(read, ncol(y))
  means <- matrix(0, nrow(y), length(mean))
  loglik <- 0
  for (time in seq_len(nrow(y))) {
    for (j in which(!is.na(y[time, ]))) {
      cross <- drop(covariance %*% read[j, ])
      variance <- sum(read[j, ] * cross) + sd^2
      innovation <- y[time, j] - sum(read[j, ] * mean)
      loglik <- loglik + dnorm(innovation, 0, sqrt(variance), log = TRUE)
      mean <- mean + cross * innovation / variance
      covariance <- covariance - tcrossprod(cross) / variance
    }
    means[time, ] <- mean
    mean <- drop(move %*% mean)
    covariance <- move %*% covariance %*% t(move) + noise
  }
  list(loglik = loglik, means = means)
}

# The forward algorithm. `points` has a row for each value of the states, `mass` their probabilities at the first time,
# `move(mass, time)` takes those to a time, and `log_density(time)` scores that time's row at each point.
forward_filter <- function(y, points, mass, move, log_density) {
  points <- as.matrix(points)
  means <- matrix(0, length(y), ncol(points))
  loglik <- 0
  for (time in seq_along(y)) {
    if (time > 1L) mass <- move(mass, time)
    if (!is.na(y[time])) {
      log_mass <- log(mass) + log_density(time)
      top <- max(log_mass)
      mass <- exp(log_mass - top)
      loglik <- loglik + top + log(sum(mass))
      mass <- mass / sum(mass)
    }
    means[time, ] <- colSums(c(mass) * points)
  }
  list(loglik = loglik, means = means)
}

# The same on an even grid `x`, from the densities `init(x)`, `step(to, from)` and `log_density(y, x)`.
quadrature_filter <- function(y, x, init, step, log_density) {
  spacing <- x[2L] - x[1L]
  kernel <- outer(x, x, step) * spacing
  move <- function(mass, time) drop(kernel %*% mass)
  forward_filter(y, x, init(x) * spacing, move, function(time) log_density(y[time], x))
}

# For regimes that move by a matrix with a row for each, starting equally likely.
regime_filter <- function(y, transitions, log_density) {
  count <- nrow(transitions)
  move <- function(mass, time) drop(mass %*% transitions)
  forward_filter(y, diag(count), rep(1 / count, count), move, log_density)
}

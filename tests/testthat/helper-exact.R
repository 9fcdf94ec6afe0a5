# Exact answers, in plain R.

# x' = transition x + noise, y = observation x + noise. Rows of `y` may be partly missing.
exact_kalman <- function(y, mean, cov, transition, process, observation, noise) {
  y <- as.matrix(y)
  result <- list(mean = NULL, sd = NULL, increments = numeric(nrow(y)), forecast = NULL, forecast_sd = NULL)
  for (k in seq_len(nrow(y))) {
    if (k > 1) {
      mean <- transition %*% mean
      cov <- transition %*% cov %*% t(transition) + process
    }
    spread <- observation %*% cov %*% t(observation) + noise
    result$forecast <- rbind(result$forecast, c(observation %*% mean))
    result$forecast_sd <- rbind(result$forecast_sd, sqrt(diag(spread)))
    seen <- !is.na(y[k, ])
    if (any(seen)) {
      rows <- as.matrix(observation)[seen, , drop = FALSE]
      spread <- spread[seen, seen, drop = FALSE]
      residual <- y[k, seen] - rows %*% mean
      gain <- cov %*% t(rows) %*% solve(spread)
      result$increments[k] <- -(log(det(2 * pi * spread)) + sum(residual * solve(spread, residual))) / 2
      mean <- mean + gain %*% residual
      cov <- cov - gain %*% spread %*% t(gain)
    }
    result$mean <- rbind(result$mean, c(mean))
    result$sd <- rbind(result$sd, sqrt(pmax(diag(as.matrix(cov)), 0)))
  }
  c(result, loglik = sum(result$increments))
}

exact_nile <- function(y = Nile) exact_kalman(c(y), 1000, 200^2, 1, 1469.1, 1, 15099)

dax_returns <- function() {
  returns <- 100 * diff(log(as.numeric(EuStockMarkets[, "DAX"])))
  returns - mean(returns)
}

# A scalar filter by quadrature. `density(k, x)` is that of row k.
exact_grid <- function(grid, prior, mean_next, sd_next, density, rows) {
  kernel <- outer(grid, mean_next(grid), dnorm, sd = sd_next) * diff(grid[1:2])
  mass <- prior(grid) * diff(grid[1:2])
  result <- list(mean = numeric(rows), sd = numeric(rows), loglik = 0)
  for (k in seq_len(rows)) {
    if (k > 1) mass <- drop(kernel %*% mass)
    mass <- mass * density(k, grid)
    result$loglik <- result$loglik + log(sum(mass))
    mass <- mass / sum(mass)
    result$mean[k] <- sum(mass * grid)
    result$sd[k] <- sqrt(sum(mass * (grid - result$mean[k])^2))
  }
  result
}

exact_volatility <- function(y) {
  exact_grid(
    seq(-6, 6, by = 0.04), function(x) dnorm(x, -0.25, 0.2 / sqrt(1 - 0.96^2)),
    function(x) -0.25 + 0.96 * (x + 0.25), 0.2, function(k, x) dnorm(y[k], 0, exp(x / 2)), length(y)
  )
}

school_data <- function() read.csv(system.file("extdata", "boarding-school.csv", package = "reckon"))

# The joint normal distribution of all states and data, conditioned in one piece.
exact_smoother <- function(y, mean, cov, transition, process, observation, noise) {
  y <- as.matrix(y)
  size <- length(mean)
  power <- function(k) Reduce(`%*%`, rep(list(transition), k), diag(size))
  rows <- seq_len(nrow(y))
  spread <- do.call(
    rbind, lapply(rows, function(i) do.call(cbind, lapply(rows, function(j) (j <= i) * power(abs(i - j)))))
  )
  shocks <- diag(rows == 1) %x% cov + diag(rows > 1) %x% process
  mean <- spread[, seq_len(size), drop = FALSE] %*% mean
  cov <- spread %*% shocks %*% t(spread)
  seen <- !is.na(c(t(y)))
  reads <- (diag(nrow(y)) %x% observation)[seen, , drop = FALSE]
  gain <- cov %*% t(reads) %*% solve(reads %*% cov %*% t(reads) + (diag(nrow(y)) %x% noise)[seen, seen])
  list(
    mean = c(mean + gain %*% (c(t(y))[seen] - reads %*% mean)), sd = sqrt(pmax(diag(cov - gain %*% reads %*% cov), 0))
  )
}

# A linear model with dense noise, with the arguments of its exact filter.
linear_case <- function(...) {
  params <- utils::modifyList(list(
    m = c(1, -2, 0.5), P = diag(3) + 0.5, A = rbind(c(0.9, 0.2, 0), c(-0.3, 0.7, 0.1), c(0.1, 0, 0.5)),
    Q = 0.3 * diag(3) + 0.2, H = rbind(c(1, 0, 1), c(0, 2, -1)), R = rbind(c(0.5, 0.2), c(0.2, 0.8))
  ), list(...))
  model <- state_space(x ~ mvnormal(m, P), x ~ mvnormal(A %*% x, Q), y ~ mvnormal(H %*% x, R), params)
  y <- matrix(3 * sin(1:24), 12)
  y[c(3, 7, 19, 22)] <- NA
  list(model = model, y = y, args = c(list(y), unname(params)))
}

exact_cubic <- function(sd0 = sqrt(0.001), sd = sqrt(0.05), density = function(k, x) 1) {
  exact_grid(seq(-2.5, 2.5, by = 0.005), function(x) dnorm(x, 1, sd0), function(x) x - 0.2 * x^3, sd, density, 10)
}

saturating_data <- c(1.1, 0.79, 0.68, 0.58, 0.5, 0.44, 0.4, 0.36, 0.33, 0.28)

# Takes vectors of the two sds.
nile_loglik <- function(level, flow, y = Nile) {
  mean <- 1000
  variance <- 200^2 - level^2
  total <- 0
  for (value in y) {
    variance <- variance + level^2
    total <- total + dnorm(value, mean, sqrt(variance + flow^2), log = TRUE)
    mean <- mean + variance / (variance + flow^2) * (value - mean)
    variance <- variance * flow^2 / (variance + flow^2)
  }
  total
}

nile_posterior <- function(y = Nile) {
  grid <- expand.grid(level = exp(seq(0.5, 6, by = 0.05)), flow = exp(seq(3, 6, by = 0.02)))
  mass <- exp(nile_loglik(grid$level, grid$flow, y)) * 0.001 *
    dnorm(log(grid$level), log(40), 0.7) * dnorm(log(grid$flow), log(120), 0.5)
  moments <- cov.wt(grid, mass)
  list(mean = unname(moments$center), sd = unname(sqrt(diag(moments$cov))), evidence = log(sum(mass)))
}

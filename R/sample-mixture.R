# Mixtures of Student t distributions, the samplers' proposals. A mixture is a list of parts, each with
# its `share`, `mean`, upper triangular `root` and degrees of freedom `df`. Points are rows.

mixture_part <- function(share, mean, cov, df = 7) {
  if (!all(is.finite(cov))) {
    stop_reckon("model", "The draws ran off to infinity. The density may be improper, with no finite integral.")
  }
  spread <- sqrt(pmax(diag(cov), (1e-12 * mean)^2, 1e-200))
  correlation <- cov / tcrossprod(spread)
  diag(correlation) <- 1 + 1e-9
  list(share = share, mean = mean, root = chol(correlation) * rep(spread, each = length(mean)), df = df)
}

# With few points for its dimension, the correlations are shrunk towards zero.
fitted_part <- function(points, weights, share = 1) {
  weights <- weights / sum(weights)
  mean <- colSums(points * weights)
  cov <- crossprod((points - rep(mean, each = nrow(points))) * sqrt(weights))
  kept <- 1 / (1 + (ncol(points) * sum(weights^2))^2)
  mixture_part(share, mean, kept * cov + (1 - kept) * diag(diag(cov), ncol(points)))
}

# A column for each part.
part_densities <- function(mixture, points) {
  size <- ncol(points)
  across <- t(points)
  matrix(nrow = nrow(points), vapply(mixture, FUN.VALUE = numeric(nrow(points)), function(part) {
    squares <- colSums(backsolve(part$root, across - part$mean, transpose = TRUE)^2)
    log(part$share) - sum(log(diag(part$root))) + if (part$df == Inf) {
      -(size * log(2 * pi) + squares) / 2
    } else {
      half <- (part$df + size) / 2
      lgamma(half) - lgamma(part$df / 2) - size / 2 * log(pi * part$df) - half * log1p(squares / part$df)
    }
  }))
}

mixture_density <- function(mixture, points) row_log_sums(part_densities(mixture, points))

draw_mixture <- function(mixture, count, generator) {
  shares <- cumsum(pluck(mixture, "share", 0))
  chosen <- findInterval(generator$uniform(count) * shares[length(shares)], shares) + 1L
  points <- generator$normal(count, length(mixture[[1L]]$mean))
  for (rows in split(seq_len(count), chosen)) {
    part <- mixture[[chosen[rows[1L]]]]
    stretch <- if (part$df == Inf) 1 else sqrt(part$df / chi_squares(length(rows), part$df, generator))
    points[rows, ] <- stretch * points[rows, , drop = FALSE] %*% part$root + rep(part$mean, each = length(rows))
  }
  points
}

chi_squares <- function(count, df, generator) rowSums(generator$normal(count, df)^2)

with_shares <- function(mixture, total) lapply(mixture, function(part) replace(part, "share", part$share * total))

# Splits parts in two along their longest axis, by EM, while Schwarz's criterion says that it pays.
fit_mixture <- function(points, log_weights, generator, most = 6L) {
  worth <- min(effective_size(log_weights), 1000)
  best <- list(fitted_part(points, normalised(log_weights)))
  chosen <- rle(generator$resample(log_weights, 1000L))
  points <- points[chosen$values, , drop = FALSE]
  weights <- chosen$lengths / 1000
  height <- function(mixture) worth * sum(weights * mixture_density(mixture, points))
  penalty <- (ncol(points) + 1) * (ncol(points) + 2) / 4 * log(worth) + 5
  while (length(best) < min(most, worth / (10 + 5 * ncol(points)))) {
    tries <- lapply(
      seq_along(best), function(i) improve_mixture(split_part(best, i, points, weights), points, weights, worth)
    )
    heights <- vapply(tries, function(mixture) if (is.null(mixture)) -Inf else height(mixture), 0)
    if (max(heights) < height(best) + penalty) break
    best <- tries[[which.max(heights)]]
  }
  best
}

# Each point's membership of each part, with part `i` cut in two.
split_part <- function(mixture, i, points, weights) {
  logs <- part_densities(mixture, points)
  shares <- exp(logs - row_log_sums(logs))
  part <- mixture[[i]]
  spread <- sqrt(colSums(part$root^2))
  axis <- svd(part$root / rep(spread, each = length(spread)), 0L, 1L)$v / spread
  gaps <- points - rep(part$mean, each = nrow(points))
  # Two humps show as short tails, which they may have along one variable and not the main axis.
  sides <- cbind(gaps %*% axis, gaps)
  kurtosis <- colSums(weights * shares[, i] * sides^4) / colSums(weights * shares[, i] * sides^2)^2
  above <- sides[, which.min(replace(kurtosis, is.na(kurtosis), Inf))] > 0
  cbind(shares[, -i], shares[, i] * above, shares[, i] * !above)
}

# NULL if a part is left with too few points.
improve_mixture <- function(shares, points, weights, worth) {
  for (round in 1:6) {
    masses <- colSums(shares * weights)
    if (!isTRUE(min(masses) * worth > 5 + 2 * ncol(points))) {
      return(NULL)
    }
    mixture <- lapply(seq_along(masses), function(k) fitted_part(points, shares[, k] * weights, masses[k]))
    logs <- part_densities(mixture, points)
    shares <- exp(logs - row_log_sums(logs))
  }
  mixture
}

# Leaps to draws from the mixture carry a point between modes; short steps serve where it fits badly.
propose_points <- function(points, mixture, leaps, generator) {
  count <- nrow(points)
  if (leaps) {
    proposed <- draw_mixture(mixture, count, generator)
    return(list(points = proposed, odds = mixture_density(mixture, points) - mixture_density(mixture, proposed)))
  }
  steps <- draw_mixture(lapply(mixture, function(part) replace(part, "mean", list(0 * part$mean))), count, generator)
  list(points = points + steps * exp(1 - 4 * generator$uniform(count)) / sqrt(ncol(points)), odds = 0)
}

# What the weights add to the families' concentration, which is the evidence's relative variance.
family_concentration <- function(log_weights, families) {
  sum(rowsum(normalised(log_weights), families)^2) - sum((tabulate(families) / length(families))^2)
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

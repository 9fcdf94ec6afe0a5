# Stavropoulos (1998), 2.5.1 and 2.5.2: the weighted bootstrap against its smoothed relatives.

source("common.R")
refreshes <- c("none", "smooth", "partial", "augment", "roughen")
by_refresh <- function(run) do.call(rbind, lapply(refreshes, function(refresh) data.frame(refresh, run(refresh))))

# 2.5.1. The thesis finds that "augment" and "partial" overstate the variance.
set.seed(1)
y <- rnorm(100)
unknown_mean <- state_space(init = mu ~ normal(0.1, 1), observe = y ~ normal(mu, 1))
exact <- tidy(gaussian_filter(unknown_mean, y))[100L, ]
show_table("2.5.1: the last posterior over the exact, in 10 runs of 10,000 particles", by_refresh(function(refresh) {
  runs <- sapply(1:10, function(seed) {
    fit <- quietly(particle_filter(unknown_mean, y, 10000, refresh = refresh, threshold = 1, seed = seed))
    last <- tidy(fit)[100L, ]
    c(
      squared_error = ((last$mean - exact$mean) / exact$sd)^2,
      variance = (last$sd / exact$sd)^2,
      width = (last$upper - last$lower) / (exact$upper - exact$lower),
      distinct = length(unique(particles(fit)$mu))
    )
  })
  data.frame(t(rowMeans(runs)), variance_mcse = standard_error(runs["variance", ]))
}))

# 2.5.2
bivariate <- state_space(
  init = x ~ mvnormal(c(5, 3), start),
  step = x ~ mvnormal(G %*% x + c(1, -1), noise),
  observe = y ~ mvnormal(H %*% x + c(-1, 1), noise),
  params = list(
    start = rbind(c(2, 1), c(1, 1.5)), noise = rbind(c(1, 0.5), c(0.5, 1)), G = rbind(c(2, 2), c(1, 3)),
    H = rbind(c(1.1, 0.8), c(0.6, 1.3))
  ),
  t0 = 0
)
rows <- simulate(bivariate, times = 1:6, seed = 1)[c("time", "y[1]", "y[2]")]
kalman <- gaussian_filter(bivariate, rows)
exact <- tidy(kalman)
correlation <- function(fit, time) stats::cov2cor(vcov(fit, time))[1L, 2L]
show_table("Table 2.5: the exact correlations", data.frame(
  time = 1:6, correlation = sapply(1:6, correlation, fit = kalman),
  printed = c(-0.296, -0.313, -0.31, -0.308, -0.308, -0.307)
))

# Ours are those of the weighted cloud, before the kernel that his include.
printed <- c(none = -0.3, smooth = -0.302, partial = -0.304, augment = -0.329, roughen = -0.322)
show_table("The worst errors in exact sds, and the last correlation of table 2.6", by_refresh(function(refresh) {
  fit <- particle_filter(bivariate, rows, 20000, refresh = refresh, threshold = 1, seed = 1)
  worst_error <- function(name) max(abs(tidy(fit)[[name]] - exact[[name]]) / exact$sd)
  errors <- sapply(c("mean", "lower", "upper"), worst_error)
  data.frame(t(errors), correlation = correlation(fit, 6), printed = printed[[refresh]])
}))

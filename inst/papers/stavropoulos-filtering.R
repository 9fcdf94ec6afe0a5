# Stavropoulos (1998), 2.5: the weighted bootstrap against its smoothed relatives.

source("common.R")
refreshes <- c("none", "smooth", "partial", "augment", "roughen", "move")
by_refresh <- function(run) do.call(rbind, lapply(refreshes, function(refresh) data.frame(refresh, run(refresh))))
quietly <- function(code) suppressWarnings(code, classes = "reckon_warning")

# 2.5.1. The thesis finds that "augment" and "partial" overstate the variance.
set.seed(1)
y <- rnorm(100)
unknown_mean <- state_space(init = mu ~ normal(0.1, 1), observe = y ~ normal(mu, 1))
exact <- tidy(gaussian_filter(unknown_mean, y))[100L, ]
show_table("2.5.1: the last posterior over the exact one, in 30 runs of 10,000 particles",
  by_refresh(function(refresh) {
  rowMeans(sapply(1:30, function(seed) {
    fit <- quietly(particle_filter(unknown_mean, y, 10000, refresh = refresh, threshold = 1, seed = seed))
    last <- tidy(fit)[100L, ]
    c(
      squared_error = ((last$mean - exact$mean) / exact$sd)^2, variance = (last$sd / exact$sd)^2,
      width = (last$upper - last$lower) / (exact$upper - exact$lower), distinct = length(unique(particles(fit)$mu))
    )
  })) |> t()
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
exact <- tidy(gaussian_filter(bivariate, rows))
show_table("2.5.2: the worst errors over six posteriors, in exact sds, with 20,000 particles",
  by_refresh(function(refresh) {
  table <- tidy(particle_filter(bivariate, rows, 20000, refresh = refresh, threshold = 1, seed = 1))
  t(sapply(c("mean", "lower", "upper"), function(name) max(abs(table[[name]] - exact[[name]]) / exact$sd)))
}))

# 2.5.3. The thesis starts from a million Metropolis steps on the first image; here a rescue does that.
rectangle <- example_model("rectangle")
truth <- list(x1 = 40, y1 = 40, x2 = 40, y2 = 80, half_width = 10, omega = 0.1)
set.seed(1)
images <- t(sapply(0:9, function(t) rectangle$callbacks$simulate(truth, t, 1L, rectangle$params)))
images <- stats::ts(`colnames<-`(images, rectangle$observed), start = 0)
fit <- particle_filter(rectangle, images, 500, refresh = "smooth", rescue = TRUE, seed = 1)
show_table("2.5.3: after ten images", cbind(utils::tail(tidy(fit), 6L), truth = unlist(truth)))

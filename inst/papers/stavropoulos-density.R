# Stavropoulos (1998), 2.5.6: the integrated squared error of a kernel estimate from 50 particles, in 200 runs.
#
# His results are figures 2.12 and 2.13, so each table ends with what his text says of them. The iterated smooth
# bootstrap is left out, as the package has it only for a static block.

source("common.R")

refreshes <- c("none", "smooth", "partial", "augment", "roughen")
runs <- 200L

# The state rests after the `last` observation, so a blank row shows the sample that is drawn then.
walk <- state_space(
  init = x ~ normal(0, 1),
  step = x ~ normal(x, drift_sd * (t <= last)),
  observe = y ~ normal(x, 1),
  params = list(drift_sd = 0, last = 30)
)

# From the normal density, with the bandwidth of equation 2.17. The print has 2 pi for 4 pi in the last term.
squared_distance <- function(x, mean, sd) {
  bandwidth <- 1.06 * stats::sd(x) * length(x)^(-1 / 5)
  mean(stats::dnorm(outer(x, x, `-`), 0, sqrt(2) * bandwidth)) -
    2 * mean(stats::dnorm(x, mean, sqrt(bandwidth^2 + sd^2))) +
    1 / sqrt(4 * pi * sd^2)
}

study <- function(y, drift_sd) {
  rows_for(c(10L, 20L, 30L), function(last) {
    params <- list(drift_sd = drift_sd, last = last)
    exact <- tidy(gaussian_filter(walk, y[1:last], params = params))[last, ]
    panel <- data.frame(run = rep(seq_len(runs), each = last + 1L), y = c(y[1:last], NA))
    cells <- vapply(refreshes, FUN.VALUE = "", function(refresh) {
      cloud <- particles(quietly(particle_filter(
        walk, panel, 50, resample = "multinomial", threshold = 1, refresh = refresh,
        params = params, by = "run", seed = 1
      )))
      distances <- tapply(cloud$x, cloud$run, squared_distance, exact$mean, exact$sd)
      # A sample of one value has no bandwidth, and is infinitely far off.
      sprintf("%.3g (%.1g)", mean(distances), standard_error(distances))
    })
    data.frame(time = last, t(cells))
  })
}

set.seed(1)
show_table("Figure 2.12: a constant mean; the mean distance (mcse)", study(stats::rnorm(30L), 0))
cat("Printed: the weighted bootstrap drifts far off, the rest slowly, and the partially smooth bootstrap is best.\n")
y <- simulate(walk, times = 1:30, params = list(drift_sd = sqrt(0.1)), seed = 1)$y
show_table("Figure 2.13: a random walk", study(y, sqrt(0.1)))
cat("Printed: all are under 0.2, and the partially smooth bootstrap is best.\n")

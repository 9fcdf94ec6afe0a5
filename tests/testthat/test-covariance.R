pair <- state_space(c(a, b) ~ normal(0, 1), c(a, b) ~ normal(c(a, b), 0.5), y ~ normal(a + b, 1))
readings <- c(1, 2, NA, 0.5)

# The sum is a local level, and the difference a random walk that is never seen.
exact_pair <- function(time) {
  sum_variance <- exact_kalman(readings, 0, 2, 1, 0.5, 1, 1)$sd[time]^2
  difference_variance <- 2 + 0.5 * (time - 1)
  covariance <- (sum_variance + difference_variance * rbind(c(1, -1), c(-1, 1))) / 4
  structure(covariance, dimnames = list(c("a", "b"), c("a", "b")))
}

test_that("every kind of filter gives the covariance at any time", {
  particle <- function(...) particle_filter(pair, readings, 4e4, ..., seed = 1)
  exact <- list(gaussian_filter(pair, readings), particle(method = "rao_blackwell"))
  for (fit in exact) {
    expect_equal(vcov(fit), exact_pair(4))
    expect_equal(vcov(fit, 2), exact_pair(2))
  }
  sampled <- list(
    particle(method = "bootstrap"), particle(method = "bootstrap", keep = "particles"),
    particle(method = "twisted"), particle(method = "bootstrap", quasi = TRUE), grid_filter(pair, readings),
    gaussian_filter(pair, readings, "ensemble", n = 4e4, seed = 1),
    control_variate_filter(pair, readings, n = 4e4, seed = 1)
  )
  for (fit in sampled) {
    for (time in c(2, 4)) {
      covariance <- vcov(fit, time)
      expect_within(covariance, exact_pair(time), 0.05)
      expect_equal(unname(diag(covariance)), tidy(fit)$sd[tidy(fit)$time == time]^2)
    }
  }
  expect_within(vcov(particle(method = "bootstrap", keep = "loglik"), 2), exact_pair(2), 0.05)
})

test_that("it follows updates, panels, dates, categories and angles", {
  fit <- update(gaussian_filter(pair, readings[1]), readings[-1])
  for (time in 1:3) expect_equal(vcov(fit, time), exact_pair(time))
  days <- c(1:4, 1:2)
  panel <- data.frame(id = rep(c("p", "q"), c(4, 2)), day = as.Date("2023-12-31") + days, y = readings[days])
  fit <- gaussian_filter(pair, panel, by = "id")
  expect_equal(vcov(fit), list(p = exact_pair(4), q = exact_pair(2)))
  expect_equal(vcov(fit, as.Date("2024-01-03")), list(p = exact_pair(3)))
  expect_refusal(vcov(fit, as.Date("2025-01-01")), "argument", "no row")
  expect_refusal(vcov(fit, 1:2), "argument", "one time")

  kinds <- state_space(
    expression(k ~ categorical(c(0.3, 0.7)), z ~ wrapped_normal(pi, 0.1), w <- sin(z)), observe = y ~ normal(0, 1)
  )
  covariance <- vcov(particle_filter(kinds, 0, 1e4, method = "bootstrap", seed = 1))
  expect_within(covariance["k=1", "k=2"], -0.21, 0.01)
  expect_within(covariance["z", "w"], -0.01, 0.001)
})

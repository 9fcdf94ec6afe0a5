# Limits from profiles, exact and noisy.

nile <- example_model("nile")
positive <- list(sd_level = c(0, Inf), sd_flow = c(0, Inf))

exact_level_limits <- function(y = Nile, level = 0.95) {
  height <- function(x) optimise(nile_loglik, c(20, 300), level = x, y = y, maximum = TRUE)$objective
  top <- optimise(height, c(0, 200), maximum = TRUE)
  gap <- function(x) height(x) - top$objective + qchisq(level, 1) / 2
  lower <- if (gap(0) < 0) uniroot(gap, c(0, top$maximum), tol = 1e-8)$root else 0
  c(lower, uniroot(gap, c(top$maximum, 300), tol = 1e-8)$root)
}

test_that("confint() finds an exact profile's limits, or the bound that it never leaves", {
  fit <- suppressMessages(fit_mle(nile, Nile, positive))
  limits <- confint(fit, method = "profile")
  expect_identical(dimnames(limits), dimnames(confint(fit)))
  expect_equal(unname(limits["sd_level", ]), exact_level_limits(), tolerance = 1e-5)
  expect_equal(c(confint(fit, 1, 0.5, method = "profile")), exact_level_limits(level = 0.5), tolerance = 1e-5)
  late <- Nile[41:100]
  fit <- suppressMessages(fit_mle(nile, late, positive))
  expect_equal(c(confint(fit, "sd_level", method = "profile")), exact_level_limits(late), tolerance = 1e-4)
  expect_refusal(confint(fit, method = "score"), "argument", "profile")
})

test_that("a particle fit's profile limits are near the exact ones", {
  fit <- quietly(fit_mle(nile, Nile, positive, method = "iterated", n = 200, iter = 4, seed = 1))
  limits <- confint(fit, "sd_level", method = "profile")
  expect_within(c(log(limits)), log(exact_level_limits()), 0.15)
})

test_that("limits from very noisy points keep their coverage", {
  values <- seq(-4, 4, length.out = 12)
  covers <- function(i) {
    logliks <- -(values - rnorm(1))^2 / 2 + rnorm(12, 0, 2)
    limits <- smoothed_limits(list(value = values, logLik = logliks, mcse = rep(2, 12)), -Inf, Inf, 0.95)
    !isTRUE(limits[1] > 0) && !isTRUE(limits[2] < 0)
  }
  coverage <- withr::with_seed(1, mean(vapply(1:1000, covers, NA)))
  expect_within(coverage, 0.95, 4 * sqrt(0.95 * 0.05 / 1000))
})

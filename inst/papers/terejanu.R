# The examples and formulas of Terejanu's tutorial. It prints no tables, so each figure stands beside the value of the
# tutorial's own equation.

source("common.R")

hit_or_miss <- expression(x ~ uniform(-1, 1), y ~ uniform(-1, 1), 4 * (x^2 + y^2 <= 1))
show_table("1 and 4: pi by hit or miss, and its error by equation 14", rows_for(10^c(2, 4, 6), function(n) {
  table <- tidy(mc_expect(hit_or_miss, n, seed = 1))
  data.frame(n, table[c("mean", "mcse")], exact = pi, equation_14 = sqrt(pi * (4 - pi) / n))
}))

dependent <- expression(x ~ uniform(-1, 1), y <- x^2, c(x * (y - 1 / 3), (x^2 - 1 / 3) * (y - 1 / 3)))
show_table("2: x and y = x^2 are uncorrelated, but dependent", data.frame(
  covariance = c("x, y", "x^2, y"), tidy(mc_expect(dependent, 1e6, seed = 1))[c("mean", "mcse")], exact = c(0, 4 / 45)
))

# Each way to cut the variance, on the quarter circle. Integrating y out of hit or miss leaves this integrand.
quarter <- expression(x ~ uniform(0, 1), 4 * sqrt(1 - x^2))
height <- function(x) 4 * sqrt(1 - x^2)
mean_of <- function(f, from = 0, to = 1) stats::integrate(f, from, to, rel.tol = 1e-10)$value / (to - from)
variance_of <- function(f, ...) mean_of(function(x) f(x)^2, ...) - mean_of(f, ...)^2
crude_variance <- variance_of(height)
covariance <- mean_of(function(x) x * height(x)) - pi / 2
# Each of the 32 batches has one draw in each of 32 strata.
within_strata <- vapply(1:32, function(j) variance_of(height, (j - 1) / 32, j / 32), 0)

reduction <- function(method, equation, expected, block = quarter, ...) {
  values <- vapply(1:400, function(seed) tidy(quietly(mc_expect(block, 1024, method, ..., seed = seed)))$mean, 0)
  spread <- 1024 * variance_with_error(values)
  data.frame(
    method, mean = mean(values), mcse = signif(standard_error(values), 2L),
    variance = spread[["variance"]], variance_mcse = signif(spread[["mcse"]], 2L), equation, expected
  )
}
show_table("5: the variance for each draw, in 400 runs of 1,024", rbind(
  reduction("crude", 14, crude_variance),
  reduction("stratified", 17, mean(within_strata)),
  reduction(
    "importance", 24, mean_of(function(x) height(x)^2 / stats::dbeta(x, 1, 1.5)) - pi^2, proposal = x ~ beta(1, 1.5)
  ),
  reduction("control", 30, crude_variance - 12 * covariance^2, controls = x, means = 1 / 2),
  reduction("antithetic", 35, 2 * variance_of(function(x) (height(x) + height(1 - x)) / 2)),
  reduction("conditional", 37, crude_variance, hit_or_miss, integrate = "y")
))

# A flat prior on the square, and a likelihood that is 1 in the disc: the acceptance rate is pi / 4.
disc <- expression(x ~ uniform(-1, 1), y ~ uniform(-1, 1), inside ~ bernoulli(x^2 + y^2 <= 1), square <- x^2 + y^2)
show_table("5.4, 6.2, 6.3: the disc's squared radius", rows_for(c("rejection", "metropolis", "gibbs"), \(method) {
  fit <- mc_sample(disc, list(inside = 1), 20000, method, report = "square", seed = 1)
  data.frame(
    method, tidy(fit)[3L, c("mean", "mcse")], exact = 1 / 2,
    acceptance = glance(fit)$acceptance, expected = if (method == "rejection") pi / 4 else NA
  )
}))

nile <- example_model("nile")
kalman <- tidy(gaussian_filter(nile, Nile))
times <- c(1L, 10L, 30L, 100L)
show_table("7: without resampling the weights degenerate, and `mcse` fails", rows_for(c(0, 0.5), function(threshold) {
  fit <- quietly(particle_filter(nile, Nile, 10000, resample = "multinomial", threshold = threshold, seed = 1))
  data.frame(
    filter = if (threshold == 0) "SIS" else "SIR", tidy(fit)[times, c("time", "mean", "mcse")],
    exact = kalman$mean[times], ess = filter_diagnostics(fit)$ess[times]
  )
}))

weights <- c(0.1, 0.2, 0.3, 0.4)
parents <- resample_indices(weights, n = 1e5, method = "multinomial", seed = 1)
show_table("Algorithm 5: the share of each parent's children", data.frame(
  weights, share = tabulate(parents) / 1e5, mcse = sqrt(weights * (1 - weights) / 1e5)
))
show_table("Equation 67, whose numerator should be 1", data.frame(
  ess = weight_diagnostics(weights)$ess, expected = 1 / sum(weights^2)
))

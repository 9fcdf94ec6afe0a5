# Handschin (1968), 2.5: adaptive control variates for the mean of (exp(x) - 1) / (e - 1), with x uniform.
#
# He averages the estimated variances of ten runs. Ours are the true squared errors of 400 runs. His first-order
# scheme starts from coefficients of 1 with a step of 0.08, where ours sets its own step. Our second-order scheme stands
# for his algorithms 2a to 2c, which differ only in how they weigh the batches.

source("common.R")

exact <- (exp(1) - 2) / (exp(1) - 1)
integrand <- expression(x ~ uniform(0, 1), (exp(x) - 1) / (exp(1) - 1))
less_x <- expression(x ~ uniform(0, 1), (exp(x) - 1) / (exp(1) - 1) - x + 1 / 2)

estimates <- function(block, n, ...) {
  vapply(1:400, function(seed) tidy(mc_expect(block, n, ..., seed = seed))$mean, 0)
}
controlled <- function(scheme, n = 500) {
  estimates(integrand, n, "control", controls = c(x, x^2), means = c(1 / 2, 1 / 3), scheme = scheme)
}

crude <- estimates(integrand, 500)
compare <- function(estimator, n, values, printed_mean, printed_variance, printed_ratio) {
  squared_errors <- (values - exact)^2
  reduction <- ratio_with_error(500 * (crude - exact)^2, n * squared_errors)
  if (identical(values, crude)) reduction[] <- NA
  data.frame(
    estimator, n,
    mean = sprintf("%.6f", mean(values)), mcse = signif(standard_error(values), 2L), printed_mean,
    variance = mean(squared_errors), printed_variance,
    ratio = reduction[["ratio"]], ratio_mcse = signif(reduction[["mcse"]], 2L), printed_ratio
  )
}

show_table(sprintf("Equation 2.76 and tables 2.3 and 2.4; the exact mean is %.6f", exact), rbind(
  compare("crude", 500, crude, "0.412003", 1.601e-4, NA),
  compare("less x", 500, estimates(less_x, 500), NA, NA, "60.4"),
  compare("first_order", 500, controlled("first_order"), "0.417863", 1.737e-7, "920"),
  compare("second_order", 500, controlled("second_order"), "0.418046", 2.560e-8, "4000 to 6250"),
  compare("two_stage", 800, controlled("two_stage", 800), "0.418025", 1.928e-8, "5200"),
  compare("regression", 500, controlled("regression"), NA, NA, NA)
))

x <- (1:10000 - 0.5) / 10000
best <- stats::lm((exp(x) - 1) / (exp(1) - 1) ~ x + I(x^2))
show_table("Equation 2.78: the best coefficients by quadrature, and the ratio that they give", data.frame(
  control = c("x", "x^2"), coefficient = stats::coef(best)[-1L], printed = c(0.5, 0.485),
  ratio = 1 / (1 - summary(best)$r.squared)
))

# Handschin (1968), 6.2: one observation y = 1.3 of g(x), with variance 0.2, where x has mean 1 and variance 0.5.
#
# His methods are A, crude; B, importance sampling with antithetic pairs (4.3.3 and 4.3.4); and C, a control variate.
# He averages the estimated variances of 20 runs of 100 draws. Ours are the true squared errors of 1,000 runs.

source("common.R")

systems <- alist(linear = x, tanh = 2 * tanh(x), cubic = 1.3 * (x - 1) - 0.2 * (x - 1)^3)
prior <- quote(x ~ normal(1, sqrt(0.5)))
observation <- function(system) bquote(y ~ normal(.(systems[[system]]), sqrt(0.2)))
model_of <- function(system) state_space(prior, observe = observation(system))

grid <- seq(-5, 7, by = 0.005)
prior_mass <- 0.005 * stats::dnorm(grid, 1, sqrt(0.5))
likelihood_of <- function(system, x = grid) stats::dnorm(1.3, eval(systems[[system]]), sqrt(0.2))
exact_mean <- function(system) stats::weighted.mean(grid, prior_mass * likelihood_of(system))

show_table("Equations 6.7, 6.10, 6.16 and 6.18: the normal approximations", cbind(
  rows_for(list(c("linear", "second_order"), c("tanh", "second_order"), c("cubic", "second_order"),
    c("cubic", "statistical")), function(case) {
    table <- tidy(quietly(gaussian_filter(model_of(case[1L]), 1.3, method = case[2L])))
    data.frame(system = case[1L], method = case[2L], mean = table$mean, variance = table$sd^2)
  }),
  printed_mean = c(1.21429, 0.7714, 1.8086, 1.6159), printed_variance = c(0.14286, 0.2439, 0.0957, 0.0498)
))
cat("The last row differs as equation 6.17 has the slope 1.9, where it should be 1.3 - 0.6 * 0.5 = 1.\n")

seeds <- 1:1000
filtered_means <- function(system, method) {
  panel <- data.frame(run = seeds, y = 1.3)
  tidy(quietly(control_variate_filter(model_of(system), panel, 100, method, by = "run", seed = 1)))$mean
}

# Equation 4.28 sums the weights of only the first draw of each pair, where mc_sample() sums both.
sampled_means <- function(system) {
  block <- list(prior, observation(system))
  vapply(seeds, FUN.VALUE = c(0, 0), function(seed) {
    fit <- quietly(mc_sample(block, list(y = 1.3), 200, "second_order", seed = seed))
    weights <- exp(fit$log_weights)
    c(tidy(fit)$mean, mean(weights * fit$values) / mean(weights[c(TRUE, FALSE)]))
  })
}

compare <- function(system, printed_mean, printed_variance) {
  sampled <- sampled_means(system)
  means <- list(
    A = filtered_means(system, "none"),
    `B, as printed` = sampled[2L, ],
    `B, both weights` = sampled[1L, ],
    `C, statistical` = filtered_means(system, "statistical"),
    `C, second_order` = filtered_means(system, "second_order")
  )
  squared_errors <- lapply(means, function(values) (values - exact_mean(system))^2)
  printed <- c(1L, 2L, NA, 3L, 3L)
  data.frame(
    method = names(means),
    mean = vapply(means, mean, 0), mcse = signif(vapply(means, standard_error, 0), 2L),
    printed_mean = printed_mean[printed],
    variance = signif(vapply(squared_errors, mean, 0), 3L),
    variance_mcse = signif(vapply(squared_errors, standard_error, 0), 2L),
    printed_variance = printed_variance[printed],
    ratio = signif(mean(squared_errors$A) / vapply(squared_errors, mean, 0), 3L),
    printed_ratio = signif(printed_variance[1L] / printed_variance[printed], 3L)
  )
}
show_system <- function(title, system, ...) {
  show_table(sprintf("%s; the exact mean is %.5f", title, exact_mean(system)), compare(system, ...))
}
show_system("6.2.2, where B and C have no error", "linear", c(1.21285, 1.21429, NA), c(1.2909e-3, 0, NA))
show_system("Table 6.1", "tanh", c(1.0577, 1.0243, 1.0613), c(1.941e-3, 3.975e-3, 2.049e-4))
show_system("Table 6.2", "cubic", c(1.9051, 1.9032, 1.8974), c(5.331e-3, 2.058e-3, 1.903e-4))

# Why C falls short of the print. Each control is a likelihood exp(a + b (x - 1) + c (x - 1)^2), held as c(a, b, c).
control_at <- function(control, x) exp(control[1L] + control[2L] * (x - 1) + control[3L] * (x - 1)^2)

# The control of a line with this value at x = 1, whose exponent may have the `curvature` of g as well (4.52).
line_control <- function(value, slope, curvature = 0) {
  residual <- 1.3 - value
  exponent <- c(residual^2, -2 * residual * slope, slope^2 - residual * curvature)
  c(-log(2 * pi * 0.2) / 2, 0, 0) - exponent / (2 * 0.2)
}

statistical_control <- function(system) {
  values <- eval(systems[[system]], list(x = grid))
  line_control(sum(prior_mass * values), sum(prior_mass * values * (grid - 1)) / 0.5)
}

# The ratio of the variances of equation 4.19, with each x weighed by its `mass`.
variance_ratio <- function(system, control, x = grid, mass = prior_mass) {
  variance <- function(values) sum(mass * values^2) - sum(mass * values)^2
  deviations <- x - exact_mean(system)
  likelihood <- likelihood_of(system, x)
  variance(deviations * likelihood) / variance(deviations * (likelihood - control_at(control, x)))
}

best_control <- function(system) {
  searches <- lapply(1:30, function(start) {
    first <- line_control(stats::rnorm(1L, 1), stats::runif(1L, 0.2, 2))
    stats::optim(first, function(control) -variance_ratio(system, control))
  })
  searches[[which.min(vapply(searches, `[[`, 0, "value"))]]$par
}

set.seed(1)
controls <- list(
  list("tanh", "as printed: the expansion 4.52", line_control(2 * tanh(1), 2 / cosh(1)^2, -4 * tanh(1) / cosh(1)^2)),
  list("tanh", "statistical", statistical_control("tanh")),
  list("tanh", "the best normal curve", best_control("tanh")),
  list("cubic", "as printed: slope 1.9", line_control(0, 1.9)),
  list("cubic", "statistical", statistical_control("cubic")),
  list("cubic", "the best normal curve", best_control("cubic"))
)
show_table("Method C by quadrature, and the range of 99% of his experiments", rows_for(controls, function(case) {
  experiments <- replicate(1000L, variance_ratio(case[[1L]], case[[3L]], stats::rnorm(2000L, 1, sqrt(0.5)), 1 / 2000))
  limits <- stats::quantile(experiments, c(0.005, 0.995), names = FALSE)
  data.frame(
    system = case[[1L]], control = case[[2L]], ratio = signif(variance_ratio(case[[1L]], case[[3L]]), 3L),
    lower = signif(limits[1L], 3L), upper = signif(limits[2L], 3L), printed = c(tanh = 9.5, cubic = 28)[[case[[1L]]]]
  )
}))
cat("Neither printed ratio follows from the control that the text describes, and no normal curve gives the 9.5.\n")

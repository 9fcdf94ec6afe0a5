cases <- list(
  squared = list(y = rep(0.95, 10), ratio = c(statistical = 80, second_order = 55), exact = exact_grid(
    seq(-2.5, 2.5, by = 0.005), function(x) dnorm(x, 1, sqrt(0.001)), identity, 0.1,
    function(k, x) dnorm(0.95, x^2, sqrt(0.1)), 10
  )),
  saturating = list(
    y = saturating_data, ratio = c(statistical = 58, second_order = 57),
    exact = exact_cubic(0.1, 0.1, function(k, x) dnorm(saturating_data[k], tanh(x), sqrt(0.1)))
  )
)

over_series <- function(name, method, n, series) {
  data <- data.frame(id = rep(seq_len(series), each = 10), y = cases[[name]]$y)
  control_variate_filter(example_model(name), data, n, method, by = "id", seed = 1)
}

test_that("the filter finds the exact means, with honest errors and the thesis's gains", {
  for (name in names(cases)) {
    exact <- cases[[name]]$exact
    variances <- sapply(c("none", "statistical", "second_order"), function(method) {
      fit <- over_series(name, method, 2000, 400)
      table <- tidy(fit)
      expect_within(mean(abs(table$mean - exact$mean) < 1.96 * table$mcse), 0.95, 0.03, method)
      last <- table[table$time == 10, ]
      expect_within(mean(last$mean), exact$mean[10], 4.5 * sd(last$mean) / 20, method)
      expect_within(mean(last$sd), exact$sd[10], 4.5 * sd(last$sd) / 20 + exact$sd[10] / 1000, method)
      expect_loglik(fit, 400 * exact$loglik - attr(logLik(fit), "mcse")^2 / 2)
      var(last$mean)
    })
    # A ratio of two variances from 400 series has a relative error of 0.1.
    expect_within(log(variances[[1]] / variances[-1] / cases[[name]]$ratio), 0, 0.4, name)
  }
})

test_that("the reported bias is the estimator's", {
  model <- state_space(x ~ normal(0, 1), observe = y ~ normal(x, 1))
  data <- data.frame(id = 1:4000, y = 2)
  table <- tidy(quietly(control_variate_filter(model, data, 40, "none", by = "id", seed = 1)), detail = TRUE)
  expect_lt(mean(table$bias), -0.015)
  expect_within(mean(table$mean - table$bias), 1, 4.5 * sd(table$mean) / sqrt(4000))
})

test_that("on a linear model it is Kalman's filter", {
  case <- linear_case(R = 20 * diag(2) + 5)
  exact <- do.call(exact_kalman, case$args)
  for (method in c("statistical", "second_order")) {
    fit <- control_variate_filter(case$model, case$y, 5000, method, seed = 1)
    expect_within(c(tidy(fit)$mean - c(t(exact$mean)), tidy(fit)$sd - c(t(exact$sd)), tidy(fit)$mcse), 0, 1e-10)
    expect_equal(filter_diagnostics(fit)$loglik, exact$increments)
  }
  wide <- state_space(x ~ normal(0, 1e5), x ~ normal(x, 1), y ~ normal(x, 1))
  expect_equal(tidy(quietly(control_variate_filter(wide, c(1, 2), seed = 1)))$mean, c(1, 5 / 3))
})

test_that("it shows the Gaussian filter's error", {
  for (method in c("statistical", "second_order")) {
    table <- tidy(
      control_variate_filter(example_model("squared"), cases$squared$y, 2e4, method, seed = 1), detail = TRUE
    )
    gaussian <- tidy(gaussian_filter(example_model("squared"), cases$squared$y, method))$mean
    expect_equal(table$gaussian_mean, gaussian)
    expect_within(table$gaussian_error, gaussian - cases$squared$exact$mean, 4.5 * table$mcse)
  }
})

test_that("unknown constants are estimated as states, as in table 6.10", {
  y <- c(2, 1.8, 1.6, 1.05, 0.79, 0.914, 1.26, 1.67, 1.99, 2.06)
  table <- tidy(control_variate_filter(example_model("spring"), y, 1e5, seed = 1))
  printed <- rbind(c(1.06092, -0.78141, 1.90640, 0.10219), c(1.66220, 0.83660, 1.73553, 0.10778))
  # The printed means are of 5,000 trajectories, and so have 20 times this variance.
  chosen <- table[table$time %in% c(5, 10), ]
  expect_within(chosen$mean[-2], c(t(printed))[-2], 4.5 * sqrt(21) * chosen$mcse[-2])
  # The printed velocity at time 5 is 0.01 off, as a particle filter also shows.
  other <- tidy(particle_filter(example_model("spring"), y, 5e5, seed = 1))
  expect_within(table$mean, other$mean, 4.5 * sqrt(table$mcse^2 + other$mcse^2))
})

test_that("degenerate weights give a warning, and unsuitable models an error", {
  expect_warning(
    control_variate_filter(example_model("nile"), Nile, seed = 1), "degenerated at time 18.*particle_filter",
    class = "reckon_warning"
  )
  expect_refusal(control_variate_filter(example_model("outbreak"), school_data()), "method", "\"none\"")
  expect_refusal(control_variate_filter(example_model("bearings"), 1), "method", "angle")
  expect_refusal(
    control_variate_filter(state_space(x ~ normal(0, 1), observe = y ~ normal(x, 0)), 1), "method", "no noise"
  )
})

test_that("it goes on through update() and predict(), with other observations too", {
  model <- state_space(x ~ normal(2, 0.3), x ~ normal(x, 0.1), y ~ poisson(exp(x)))
  y <- c(9, NA, 6, 11)
  exact <- exact_grid(seq(0, 4, by = 0.01), function(x) dnorm(x, 2, 0.3), identity, 0.1, function(k, x) {
    if (is.na(y[k])) 1 else dpois(y[k], exp(x))
  }, 4)
  for (method in c("statistical", "second_order", "none")) {
    whole <- control_variate_filter(model, y, 2e4, method, seed = 1)
    fit <- update(control_variate_filter(model, y[1:2], 2e4, method, seed = 1, threads = 1), y[3:4])
    expect_identical(list(tidy(fit, detail = TRUE), logLik(fit)), list(tidy(whole, detail = TRUE), logLik(whole)))
    expect_means(fit, exact$mean)
    expect_loglik(fit, exact$loglik)
    expect_means(predict(fit, seed = 1), exact$mean[4], "x")
    expect_output(print(fit), "control-variate filter.*bias")
    expect_equal(augment(fit)$y, y)
  }
})

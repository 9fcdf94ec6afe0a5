linear_labels <- function(model) {
  marginal <- marginal_model(compile_model(model, model$params))
  marginal$columns$label[which(marginal$moments[, 1] >= 0)]
}

test_that("it matches the sum over all regime paths of a switching model", {
  model <- state_space(
    init = expression(regime ~ categorical(c(0.6, 0.4)), x ~ normal(0, 1)),
    step = expression(regime ~ categorical(P[regime, ]), x ~ normal(a[regime] * x + b[regime], q[regime])),
    observe = y ~ normal(x, 0.4),
    params = list(P = rbind(c(0.8, 0.2), c(0.3, 0.7)), a = c(0.9, -0.5), b = c(0, 1), q = c(0.3, 1.2))
  )
  y <- c(0.3, 0.1, 2.2, -0.8, NA, 1.5, 1.3, 1.1, -1.9, 0.4)
  paths <- unname(as.matrix(expand.grid(rep(list(1:2), 10))))
  p <- model$params
  mass <- c(0.6, 0.4)[paths[, 1]]
  mean <- 0
  variance <- 1
  for (k in 1:10) {
    if (k > 1) {
      mass <- mass * p$P[paths[, k - 1:0]]
      mean <- p$a[paths[, k]] * mean + p$b[paths[, k]]
      variance <- p$a[paths[, k]]^2 * variance + p$q[paths[, k]]^2
    }
    if (is.na(y[k])) next
    mass <- mass * dnorm(y[k], mean, sqrt(variance + 0.16))
    mean <- mean + variance / (variance + 0.16) * (y[k] - mean)
    variance <- variance * 0.16 / (variance + 0.16)
  }
  exact <- c(weighted.mean(paths[, 10] == 1, mass), weighted.mean(paths[, 10] == 2, mass), weighted.mean(mean, mass))
  expect_identical(linear_labels(model), "x")
  for (threshold in c(0.5, 1)) {
    fit <- sampled_filter(model, y, n = 20000, method = "rao_blackwell", threshold = threshold, seed = 1)
    last <- tail(tidy(fit), 3)
    expect_loglik(fit, log(sum(mass)))
    expect_within(last$mean, exact, 4.5 * last$mcse)
    expect_within(last$sd[3], sqrt(weighted.mean(variance + (mean - exact[3])^2, mass)), 0.003)
    expect_lt(last$mcse[3], tail(tidy(sampled_filter(model, y, n = 20000, seed = 1))$mcse, 1) / 2)
  }
  expect_named(particles(fit), c("time", "regime", "x", ".weight"))
})

test_that("on a linear model it is the Kalman filter, singular noise included", {
  for (case in list(linear_case(), linear_case(Q = tcrossprod(c(1, 0.5, 0)), P = diag(c(1, 0, 2))))) {
    exact <- do.call(exact_kalman, case$args)
    fit <- sampled_filter(case$model, case$y, n = 2000, method = "rao_blackwell", seed = 1)
    expect_equal(c(logLik(fit)), exact$loglik)
    expect_equal(tidy(fit)$mean, c(t(exact$mean)))
    expect_equal(tidy(fit)$sd, c(t(exact$sd)), tolerance = 1e-7)
    expect_within(tidy(fit)$upper, c(t(exact$mean + 1.96 * exact$sd)), c(t(exact$sd)) / 4 + 1e-6)
  }
})

test_that("it finds the linear states, even those that drive the others", {
  expect_identical(linear_labels(example_model("bearings")), c("velocity[1]", "velocity[2]"))
  model <- state_space(
    init = expression(position ~ normal(0, 0.5), speed ~ normal(0.3, 0.5), h ~ normal(0, 0.3), bias ~ normal(0, 1)),
    step = expression(
      position ~ normal(position + speed, 0.2), h ~ normal(0.9 * h, 0.2), speed ~ normal(speed, exp(h) / 4)
    ),
    observe = expression(count ~ poisson(exp(position)), gauge ~ normal(speed + bias, 0.5), pace <- speed^2),
    report = "pace"
  )
  expect_identical(linear_labels(model), c("speed", "bias"))
  rows <- data.frame(count = c(1, 2, NA, 3, 6), gauge = c(0.5, NA, 1, 0.8, 1.2))
  fit <- sampled_filter(model, rows, n = 20000, method = "rao_blackwell", seed = 1)
  plain <- sampled_filter(model, rows, n = 1e6, seed = 1)
  expect_within(c(logLik(fit)), c(logLik(plain)), 4.5 * sqrt(glance(fit)$mcse^2 + glance(plain)$mcse^2))
  expect_within(tidy(fit)$mean, tidy(plain)$mean, 4.5 * sqrt(tidy(fit)$mcse^2 + tidy(plain)$mcse^2))
  expect_within(tidy(fit)$sd / tidy(plain)$sd, 1, 0.08)
  expect_refusal(
    sampled_filter(example_model("growth"), 1:3, method = "rao_blackwell"), "method", "no state is linear"
  )
})

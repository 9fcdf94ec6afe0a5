sample_of_normals <- state_space(x <- 0, observe = y ~ normal(mu, s), params = list(mu = 0, s = 1))

# The mean and sd of a parameter, from its log posterior on an even grid.
grid_moments <- function(grid, log_posterior) {
  weights <- exp(log_posterior - max(log_posterior))
  mean <- weighted.mean(grid, weights)
  list(mean = mean, sd = sqrt(weighted.mean((grid - mean)^2, weights)))
}

expect_moments <- function(fit, exact, sd_margin = 0.08) {
  table <- tidy(fit)
  expect_within(table$mean, exact$mean, 4.5 * table$mcse, fit$settings$method)
  expect_within(table$sd / exact$sd, 1, sd_margin, fit$settings$method)
}

test_that("chains find both modes, and give each its share", {
  model <- state_space(x <- 0, observe = y ~ normal(a^2, 0.3), params = list(a = 1))
  y <- c(1.1, 0.7, 1.3, 0.9, 1.2, 0.8)
  grid <- seq(-2, 2, 0.001)
  loglik <- vapply(grid, function(a) sum(dnorm(y, a^2, 0.3, log = TRUE)), 0)
  exact <- grid_moments(grid, loglik + dnorm(grid, 1, 1, log = TRUE))
  for (method in c("pmmh", "nuts")) {
    expect_no_warning(fit <- fit_bayes(model, y, a ~ normal(1, 1), 1000, method = method, warmup = 300, seed = 1))
    expect_moments(fit, exact)
    expect_gt(glance(fit)$ess, 1000)
  }
})

regression <- local({
  rows <- 1:40
  columns <- paste0("x", 1:12)
  design <- outer(rows, 1:12, function(i, j) sin(i * j^1.5) + cos(i)) %*% diag(10^seq(-1, 1, length.out = 12))
  terms <- as.call(c(quote(c), lapply(columns, as.symbol)))
  y <- 3 * cos(rows) + sin(rows^2)
  # Each row has noise of variance 1 in all, however it is split between the state and the observation.
  covariance <- solve(crossprod(design) + diag(1 / 25, 12))
  list(
    model = state_space(
      x ~ normal(0, 0.6), x ~ normal(0, 0.6), bquote(y ~ normal(x + sum(b * .(terms)), 0.8)),
      params = list(b = numeric(12)), inputs = columns
    ),
    data = stats::setNames(data.frame(design, y), c(columns, "y")),
    exact = list(mean = c(covariance %*% crossprod(design, y)), sd = sqrt(diag(covariance)))
  )
})

test_that("many correlated coefficients on different scales converge, on an exact or a noisy likelihood", {
  run <- function(...) fit_bayes(regression$model, regression$data, b ~ normal(rep(0, 12), 5), ..., seed = 1)
  fits <- list(
    run(400, 2, "nuts", warmup = 300),
    run(1000, method = "pmmh", warmup = 600),
    run(filter = "bootstrap")
  )
  for (fit in fits) {
    expect_moments(fit, regression$exact, 0.15)
    expect_gt(glance(fit)$ess, glance(fit)$n / 20)
  }
})

# Its chains go on with only one of their two moves.
with_one_move <- function(fit, ...) {
  for (i in seq_along(fit$state)) fit$state[[i]]$proposal[names(list(...))] <- list(...)
  update(fit, iter = 3000)
}

test_that("each move alone keeps a skewed posterior", {
  y <- c(-1, 2, 0.5)
  # With this prior the precision is gamma.
  shape <- 2 + 3 / 2
  rate <- 1 + sum(y^2) / 2
  priors <- expression(p ~ gamma(2, 1), s <- 1 / sqrt(p))
  run <- function(method) quietly(fit_bayes(sample_of_normals, y, priors, 20, 4, method, warmup = 200, seed = 1))
  fits <- list(
    with_one_move(run("nuts"), independence_share = 0),
    with_one_move(run("pmmh"), independence_share = 1, global_step = 0.8)
  )
  for (fit in fits) {
    draws <- posterior::extract_variable_matrix(posterior::as_draws(fit), "p")
    for (prob in c(0.05, 0.5, 0.95)) {
      below <- draws < qgamma(prob, shape, rate)
      expect_within(mean(below), prob, 4.5 * posterior::mcse_mean(below + 0))
    }
  }
})

overdispersed <- state_space(
  x ~ normal(0, sigma), x ~ normal(0, sigma), y ~ binomial(2, plogis(x)), params = list(sigma = 1)
)
successes <- rep(c(0, 2, 1, 0, 2), 3)

test_that("importance weights correct an approximate likelihood", {
  grid <- seq(0.01, 12, 0.01)
  z <- seq(-7, 7, 0.05)
  loglik <- vapply(grid, FUN.VALUE = 0, function(sigma) {
    chances <- vapply(0:2, function(y) sum(dbinom(y, 2, plogis(sigma * z)) * dnorm(z)) * 0.05, 0)
    sum(log(chances[successes + 1]))
  })
  exact <- grid_moments(grid, loglik + dlnorm(grid, 0.5, 0.4, log = TRUE))
  fit <- fit_bayes(overdispersed, successes, sigma ~ lognormal(0.5, 0.4), 3000, warmup = 200, seed = 1)
  expect_moments(fit, exact)
  expect_gt(abs(mean(fit$values) - exact$mean), 6 * tidy(fit)$mcse)
  expect_within(mean(posterior::as_draws(fit)), exact$mean, 5 * tidy(fit)$mcse)
  expect_equal(glance(fit)$method, "nuts")
  expect_output(print(fit), "corrected by importance weights")
})

test_that("NUTS is the same on two threads, after a checkpoint and in two calls", {
  run <- function(iter, method = "nuts", ...) {
    quietly(fit_bayes(overdispersed, successes, sigma ~ lognormal(0.5, 0.4), iter, 2, method, warmup = 30, ...))
  }
  file <- withr::local_tempfile()
  whole <- run(50, seed = 1, threads = 1, checkpoint = file)
  expect_identical(run(50, "auto", checkpoint = file), whole)
  expect_refusal(run(50, "pmmh", checkpoint = file), "checkpoint", "method")
  withr::local_options(reckon.round_seconds = 0)
  expect_identical(tidy(quietly(update(run(20, seed = 1, threads = 2), iter = 30))), tidy(whole))
})

test_that("random effects mix whether their spread is small or large beside the data's", {
  model <- state_space(x <- 0, observe = y ~ normal(effect, 1), params = list(effect = numeric(6)))
  priors <- expression(tau ~ lognormal(0, 1.5), effect ~ normal(rep(0, 6), tau))
  log_tau <- seq(-8, 6, 0.01)
  for (size in c(0.5, 30)) {
    y <- size * c(1, -1.4, 0.3, 0.8, -0.6, 1.2)
    loglik <- vapply(log_tau, function(v) sum(dnorm(y, 0, sqrt(1 + exp(2 * v)), log = TRUE)), 0)
    exact <- grid_moments(exp(log_tau), loglik + dnorm(log_tau, 0, 1.5, log = TRUE))
    expect_no_warning(fit <- fit_bayes(model, t(y), priors, 1000, 2, warmup = 400, seed = 1))
    expect_within(tidy(fit)$mean[7], exact$mean, 4.5 * tidy(fit)$mcse[7])
    expect_gt(glance(fit)$ess, 300)
  }
})

test_that("NUTS counts divergences, and refuses what has no gradient", {
  fit <- fit_bayes(sample_of_normals, 1, mu ~ normal(0, 1), 200, 2, "nuts", warmup = 100, seed = 1)
  expect_equal(glance(fit)$divergent, 0)
  # On a normal target the leapfrog is unstable past a step size of 2.
  expect_warning(unstable <- with_one_move(fit, step_size = 20), "transitions diverged", class = "reckon_warning_draws")
  expect_gt(glance(unstable)$divergent, 500)
  expect_refusal(fit_bayes(sample_of_normals, 1, mu ~ poisson(3), method = "nuts"), "method", "whole number")
  counts <- state_space(x ~ poisson(rate), observe = y ~ normal(x, 1), params = list(rate = 1))
  expect_refusal(fit_bayes(counts, 1, rate ~ exponential(1), method = "nuts"), "method", "count")
})

test_that("vague and improper priors give the exact posterior, and SMC2 the evidence", {
  y <- 1 + 2.8 * sin(1:20)
  n <- length(y)
  s <- seq(0.3, 30, 0.001)
  loglik <- -(n - 1) * log(sqrt(2 * pi) * s) - (n - 1) * var(y) / (2 * s^2) - log(n) / 2
  spread <- grid_moments(s, loglik)
  exact <- list(mean = c(mean(y), spread$mean), sd = c(sqrt((spread$mean^2 + spread$sd^2) / n), spread$sd))
  vague <- expression(mu ~ normal(0, 1e6), s ~ uniform(0, 1000))
  population <- fit_bayes(sample_of_normals, y, vague, method = "smc2", seed = 1)
  expect_moments(population, exact)
  expect_loglik(population, log(sum(exp(loglik)) * 0.001 / 1000) + dnorm(mean(y), 0, 1e6, log = TRUE))
  expect_moments(fit_bayes(sample_of_normals, y, vague, 1000, warmup = 300, seed = 1), exact)
  flat <- expression(mu ~ log_density(0), s ~ log_density(0))
  expect_moments(fit_bayes(sample_of_normals, y, flat, 1000, warmup = 300, seed = 1), exact)
  unread <- state_space(x <- 0, observe = y ~ normal(0, 1), params = list(mu = 0))
  expect_refusal(fit_bayes(unread, y, mu ~ log_density(0), method = "pmmh", seed = 1), "model", "improper")
})

test_that("`rescue` is turned off, as it would bias the posterior", {
  model <- state_space(x ~ normal(0, 1), x ~ normal(x, q), y ~ normal(x, 0.1), list(q = 0.3))
  y <- c(0, 0.1, 1.2, 1.1)
  grid <- seq(0.1, 1, 0.005)
  loglik <- vapply(grid, function(q) exact_kalman(y, 0, 1, 1, q^2, 1, 0.01)$loglik, 0)
  expect_message(
    fit <- fit_bayes(model, y, q ~ lognormal(log(0.2), 0.3), 6000, 2, warmup = 300, n = 32, rescue = TRUE, seed = 1),
    "guided", class = "reckon_message"
  )
  expect_moments(fit, grid_moments(grid, loglik + dlnorm(grid, log(0.2), 0.3, log = TRUE)))
})

test_that("the default takes no gradient across a step, and lengthens chains that have not mixed", {
  model <- state_space(x <- 0, observe = y ~ normal(if (t > change) 1 else 0, 0.4), params = list(change = 5))
  y <- c(0.1, -0.3, 0.2, 0.6, 0.9, 1.2, 0.8, 1.1)
  loglik <- vapply(1:7, function(last) sum(dnorm(y, seq_along(y) > last, 0.4, log = TRUE)), 0)
  fit <- fit_bayes(model, y, change ~ uniform(1, 8), chains = 1, warmup = 300, seed = 1)
  expect_equal(glance(fit)$method, "pmmh")
  expect_refusal(fit_bayes(model, y, change ~ uniform(1, 8), method = "nuts", seed = 1), "method", "steps")
  expect_within(tidy(fit)$mean, grid_moments(1:7 + 0.5, loglik)$mean, 4.5 * tidy(fit)$mcse)
  banana <- expression(a ~ normal(0, 1), b ~ normal(a^2, 1), k ~ poisson(rep(200, 2)), mu <- 1e-3 * (b + sum(k)))
  slow <- function(...) {
    quietly(fit_bayes(sample_of_normals, 1, banana, ..., chains = 1, seed = 1))
  }
  expect_equal(glance(slow(2000))$n, 2000)
  lengthened <- slow()
  expect_gt(glance(lengthened)$n, 2000)
  expect_identical(tidy(lengthened), tidy(slow(glance(lengthened)$n)))
})

test_that("PMMH steers its particles where the bootstrap filter would need too many", {
  model <- state_space(x ~ normal(mu, 1), x ~ normal(mu, 1), y ~ student_t(1000, x, 0.01), list(mu = 0))
  y <- 0.5 + 1.6 * sin(1:12)
  fit <- quietly(fit_bayes(model, y, mu ~ normal(0, 1), 500, 1, "pmmh", warmup = 150, seed = 1))
  expect_output(print(fit), "guided")
  expect_lt(glance(fit)$particles, 200)
  expect_moments(fit, list(mean = sum(y) / 13, sd = sqrt(1 / 13)), 0.2)
})

test_that("chains use the forward algorithm where the states take few values", {
  model <- state_space(z ~ bernoulli(p), z ~ bernoulli(p), y ~ normal(2 * z, 1), params = list(p = 0.5))
  y <- c(0.2, 2.5, -1, 0.4, 1.9, 0.1)
  fit <- fit_bayes(model, y, p ~ uniform(0, 1), seed = 1)
  expect_identical(glance(fit)$particles, NA_integer_)
  chances <- (1:1000 - 0.5) / 1000
  mass <- vapply(chances, function(p) prod((1 - p) * dnorm(y) + p * dnorm(y, 2)), 0)
  mean <- weighted.mean(chances, mass)
  expect_within(tidy(fit)$mean, mean, 4.5 * tidy(fit)$mcse)
  ahead <- tidy(predict(update(fit, iter = 100), 1, draws = 50, seed = 1))
  expect_within(ahead$mean[ahead$variable == "y"], 2 * mean, 4.5 * ahead$mcse[ahead$variable == "y"])
})

test_that("PMMH that reuses its noise is exact, and the same however it is cut into rounds", {
  model <- state_space(x ~ normal(0, 1), x ~ normal(0, 1), y ~ normal(mu + x, 0.5), list(mu = 0))
  y <- 0.5 + 1.1 * qnorm((1:100 * 0.618034) %% 1)
  run <- function(...) fit_bayes(model, y, mu ~ normal(0, 1), ..., filter = "bootstrap", seed = 1)
  fit <- run(iter = 2000, chains = 2, warmup = 200)
  expect_true(all(lengths(lapply(fit$state, `[[`, "noise")) > 0))
  precision <- 1 + 100 / 1.25
  expect_within(tidy(fit)$mean, sum(y) / 1.25 / precision, 4 * tidy(fit)$mcse)
  expect_within(tidy(fit)$sd * sqrt(precision), 1, 4 / sqrt(2 * glance(fit)$ess))

  short <- function() quietly(run(iter = 30, chains = 2, warmup = 60))$state
  expect_identical(withr::with_options(list(reckon.round_seconds = 0), short()), short())
})

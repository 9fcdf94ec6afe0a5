nile <- example_model("nile")
priors <- expression(sd_level ~ lognormal(log(40), 0.7), sd_flow ~ lognormal(log(120), 0.5))

expect_nile_posterior <- function(fit, exact) {
  expect_within(tidy(fit)$mean, exact$mean, 4.5 * tidy(fit)$mcse)
  expect_within(tidy(fit)$sd / exact$sd, 1, 0.15)
}

test_that("both Bayesian methods match the posterior by quadrature, and SMC2 the evidence", {
  exact <- nile_posterior()
  chains <- fit_bayes(nile, Nile, priors, 1000, 2, warmup = 500, seed = 1)
  expect_nile_posterior(chains, exact)
  expect_true(is.na(glance(chains)$particles))
  population <- fit_bayes(nile, Nile, priors, 1000, method = "smc2", seed = 1)
  expect_nile_posterior(population, exact)
  expect_loglik(population, exact$evidence)
  expect_equal(dim(posterior::as_draws(chains)), c(1000, 2, 2))
  expect_output(print(chains), "R-hat")
  expect_equal(unname(confint(chains)[, 1]), tidy(chains)$lower)
  exact <- nile_posterior(Nile[1:40])
  noisy <- fit_bayes(nile, Nile[1:40], priors, 2000, 2, filter = "guided", warmup = 500, seed = 1)
  expect_nile_posterior(noisy, exact)
  expect_within(log(glance(noisy)$particles), log(60), log(3))
  noisy <- fit_bayes(nile, Nile[1:40], priors, 600, method = "smc2", filter = "bootstrap", seed = 1)
  expect_nile_posterior(noisy, exact)
  expect_loglik(noisy, exact$evidence)
})

test_that("update() gives the result of one longer call", {
  run <- function(y, iter, ...) quietly(fit_bayes(nile, y, priors, iter, 2, n = 32, warmup = 50, seed = 1, ...))
  expect_equal(tidy(quietly(update(run(Nile[1:20], 30), iter = 20))), tidy(run(Nile[1:20], 50)))
  whole <- run(Nile[1:20], 100, method = "smc2")
  parts <- quietly(update(run(Nile[1:12], 100, method = "smc2"), Nile[13:20]))
  expect_equal(tidy(parts), tidy(whole))
  expect_equal(logLik(parts), logLik(whole))
  expect_refusal(update(whole, iter = 10), "method", "newdata")
})

test_that("forecasts, smoothing and simulation carry the parameters' uncertainty", {
  model <- state_space(x ~ normal(mu, 0.5), x ~ normal(mu, 0.5), y ~ normal(x, 0.5), list(mu = 0))
  y <- c(1.2, 0.4, 2.1)
  variance <- 1 / (1 / 4 + 3 / 0.5)
  mean <- variance * sum(y) / 0.5
  for (filter in list(NULL, "bootstrap")) {
    fit <- fit_bayes(model, y, mu ~ normal(0, 2), 1500, 2, filter = filter, warmup = 300, seed = 1)
    ahead <- tidy(predict(fit, draws = 200, seed = 1))
    expect_within(ahead$mean, mean, 4.5 * ahead$mcse)
    expect_within(ahead$sd / sqrt(variance + c(0.25, 0.5)), 1, 0.06)
    expect_within(ahead$upper[2], qnorm(0.975, mean, sqrt(variance + 0.5)), 0.15)
  }
  smoothed <- tidy(smooth_states(fit, draws = 60))
  expect_within(smoothed$mean, (mean + y) / 2, 4.5 * smoothed$mcse)
  expect_within(smoothed$sd / sqrt(0.125 + variance / 4), 1, 0.08)
  draws <- simulate(fit, 300, seed = 1)
  expect_within(sd(tapply(draws$x, draws$sim, mean)) / sqrt(variance + 0.25 / 3), 1, 0.15)
  expect_equal(simulate(fit, 2, seed = 1), draws[1:6, ])
})

test_that("a Bayesian fit predicts and smooths with other values of what it did not fit", {
  model <- state_space(x ~ normal(mu, 0.5), x ~ normal(mu, 0.5), y ~ normal(x, sd), list(mu = 0, sd = 0.5))
  y <- c(1.2, 0.4, 2.1)
  variance <- 1 / (1 / 4 + 3 / 0.5)
  fit <- fit_bayes(model, y, mu ~ normal(0, 2), 1500, 2, warmup = 300, seed = 1)
  ahead <- tidy(predict(fit, draws = 100, params = list(sd = 2), seed = 1))
  expect_within(ahead$sd[2] / sqrt(variance + 0.25 + 4), 1, 0.06)
  smoothed <- tidy(smooth_states(fit, draws = 100, params = list(sd = 1)))
  expect_within(smoothed$mean, 0.8 * variance * sum(y) / 0.5 + 0.2 * y, 4.5 * smoothed$mcse)
  expect_refusal(smooth_states(fit, params = list(mu = 1)), "argument", "`mu`", "fitted")
})

test_that("illegal proposals are counted, and parameters that are not identified are named", {
  counts <- state_space(x <- 0, observe = y ~ poisson(rate), params = list(rate = 1))
  fit <- fit_bayes(counts, c(0, 1, 0), rate ~ normal(0, 100), 2000, 2, warmup = 300, seed = 1)
  expect_gt(glance(fit)$illegal, 100)
  expect_within(tidy(fit)$mean, 2 / 3, 4.5 * tidy(fit)$mcse)
  product <- state_space(x <- 0, observe = y ~ normal(a * b, s), params = list(a = 1, b = 2, s = 1))
  expect_warning(
    suppressWarnings(
      classes = "reckon_warning_draws",
      fit_bayes(product, 1:3, expression(a ~ normal(1, 1), b ~ normal(1, 1)), 50, 1, warmup = 50)
    ),
    "`a` and `b` are not identified", class = "reckon_warning_identified"
  )
  expect_refusal(fit_bayes(nile, Nile, sd_levl ~ exponential(1)), "model", "sd_level")
})

test_that("a parameter that is an angle is summarised as one", {
  model <- state_space(init = x ~ normal(0, 1), observe = y ~ wrapped_normal(heading, 0.5), params = list(heading = 0))
  y <- c(-1, 1) * (pi - 0.3)
  fit <- fit_bayes(model, rep(y, 8), heading ~ wrapped_normal(0, 5), 1000, method = "smc2", n = 16, seed = 1)
  expect_within(abs(coef(fit)), pi, 4.5 * tidy(fit)$mcse)
  expect_within(sqrt(c(vcov(fit))), 0.5 / 4, 0.02)
})

test_that("a fit is the same on one thread and two, wherever its rounds end", {
  panel <- data.frame(id = rep(1:3, each = 8), time = 1:8, flow = Nile[1:24])
  fit <- function(method, filter, threads, seconds = NULL) {
    withr::local_options(reckon.round_seconds = seconds)
    quietly(fit_bayes(nile, panel, priors, 60, 3, method, warmup = 60, filter = filter, by = "id", seed = 1,
                      threads = threads))
  }
  for (method in c("pmmh", "smc2")) {
    for (filter in list(NULL, "bootstrap")) {
      expected <- fit(method, filter, 1)
      expect_identical(fit(method, filter, 2), expected)
      expect_identical(fit(method, filter, 2, seconds = 0), expected)
    }
  }
})

test_that("SMC2 takes more particles when the likelihood is too noisy, and stays exact", {
  sharp <- state_space(x ~ normal(mu, 1), x ~ normal(mu, 1), y ~ normal(x, 0.1), list(mu = 0))
  y <- 0.5 + 1.6 * sin(1:30)
  fit <- fit_bayes(sharp, y, mu ~ normal(0, 1), 400, method = "smc2", filter = "bootstrap", seed = 1)
  expect_gt(glance(fit)$particles, 100)
  exact <- exact_kalman(y, 0, 1, 1, 0, 1, 1.01)
  expect_within(tidy(fit)$mean, exact$mean[30], 4.5 * tidy(fit)$mcse)
  expect_loglik(fit, exact$loglik)
})

test_that("priors under which nothing is possible are refused with the reason", {
  counts <- state_space(x <- 0, observe = y ~ binomial(3, p), params = list(p = 0.5))
  expect_refusal(fit_bayes(counts, c(1, 4), p ~ beta(1, 1), n = 16), "data", "impossible for every value")
  expect_refusal(fit_bayes(counts, c(1, 4), p ~ beta(1, 1), 50, method = "smc2", n = 16), "data", "can explain")
  expect_refusal(fit_bayes(counts, c(1, 2), p ~ uniform(2, 3), n = 16), "nan", "`prob`")
  expect_refusal(fit_bayes(counts, 1, p ~ log_density(0), method = "smc2"), "method", "draw from")
})

test_that("a damaged sampler state is refused", {
  run <- function(...) quietly(fit_bayes(nile, Nile[1:30], priors, 100, 1, ..., warmup = 30, n = 32, seed = 1))
  chains <- run()
  for (field in names(chains$state[[1]])) {
    if (field %in% c("step", "steps", "log_weights")) next
    damaged <- chains
    damaged$state[[1]][[field]] <- numeric()
    expect_refusal(update(damaged, iter = 5), "state", "damaged")
  }
  population <- run(method = "smc2")
  for (field in c("points", "logliks", "log_weights", "families", "keys", "particles", "power")) {
    damaged <- population
    damaged$state[[field]] <- -1
    expect_refusal(update(damaged, Nile[31]), "state", "damaged")
  }
})

test_that("update() keeps stored draws bit for bit, however their transform would now be rounded", {
  nudged <- function(fit) {
    fit$values <- fit$values * (1 + 2^-51)
    fit$table$mean <- fit$table$mean * (1 + 2^-51)
    fit
  }
  for (method in c("nuts", "pmmh", "smc2")) {
    stored <- nudged(quietly(fit_bayes(nile, Nile[1:20], priors, 40, 2, method, warmup = 30, seed = 1)))
    expect_identical(quietly(update(stored))[c("values", "table")], stored[c("values", "table")])
    if (method != "smc2") {
      expect_identical(quietly(update(stored, iter = 10))$values[c(1:40, 51:90), ], stored$values)
    }
  }
})

test_that("a population that has collapsed warns, and a parameter with a few values does not", {
  fit <- fit_bayes(nile, Nile[1:20], priors, 400, method = "smc2", seed = 1)
  fit$state$points[] <- rep(fit$state$points[1, ], each = 400) * (1 + 1e-15 * sin(1:800))
  expect_warning(collapsed <- update(fit), "only 1 draw is effective")
  expect_equal(glance(collapsed)$ess, 1)
  model <- state_space(x ~ normal(shift, 1), observe = y ~ normal(x, 1), params = list(shift = 0))
  expect_no_warning(fit <- fit_bayes(model, 0.8, shift ~ bernoulli(0.5), seed = 1))
  odds <- dnorm(0.8, 1, sqrt(2)) / dnorm(0.8, 0, sqrt(2))
  expect_means(fit, odds / (1 + odds))
})

test_that("one draw for a vector of parameters is refused with the line to write", {
  slopes <- state_space(x <- sum(b), NULL, y ~ normal(x, 1), params = list(b = numeric(3)))
  expect_refusal(fit_bayes(slopes, 1, b ~ normal(0, 1)), "model", "but it has 3", "normal(rep(0, 3), 1)")
})

# Random effects, against posteriors in which they are integrated out by hand.

intercept_model <- state_space(x <- 0, observe = y ~ normal(a, 1), params = list(a = 0, weight = 0))

intercept_data <- function(spread, series = 12) {
  withr::with_seed(1, data.frame(
    id = rep(seq_len(series), each = 4), time = 1:4, y = rep(rnorm(series, 3, spread), each = 4) + rnorm(4 * series)
  ))
}

intercept_priors <- expression(centre ~ normal(0, 100), spread ~ exponential(0.1), a ~ normal(centre, spread))

fit_intercepts <- function(data, priors = intercept_priors, ..., model = intercept_model, per_series = "a") {
  fit_bayes(model, data, priors, ..., by = "id", per_series = per_series, seed = 1)
}

# The posterior means of the centre, the spread and the first intercept, and the variance of a new intercept, from the
# series' `means` with their sampling variance.
exact_intercepts <- function(means, variance) {
  spread <- (seq_len(2e4) - 0.5) / 2e4 * (2 + 5 * sd(means))
  total <- spread^2 + variance
  precision <- length(means) / total + 1e-4
  centre <- sum(means) / total / precision
  squares <- sum(means^2) / total - centre^2 * precision
  logs <- -0.1 * spread - (length(means) * log(total) + log(precision) + squares) / 2
  average <- function(x) weighted.mean(x, exp(logs - max(logs)))
  first <- centre + spread^2 / total * (means[1] - centre)
  c(average(centre), average(spread), average(first), average(spread^2 + 1 / precision + centre^2) - average(centre)^2)
}

expect_posterior <- function(fit, variables, exact) {
  table <- tidy(fit)[match(variables, tidy(fit)$variable), ]
  expect_within(table$mean, exact, 4.5 * table$mcse)
}

test_that("a random intercept is exact and mixes well, whether its spread is small or large", {
  for (spread in c(0, 0.5, 30)) {
    data <- intercept_data(spread)
    fit <- fit_intercepts(data, iter = 1500, chains = 2, warmup = 500)
    expect_posterior(fit, c("centre", "spread", "a[1]"), exact_intercepts(tapply(data$y, data$id, mean), 1 / 4)[1:3])
    expect_gt(glance(fit)$ess, 250)
  }
})

test_that("it is exact on a particle filter's likelihood too", {
  noisy <- state_space(x ~ normal(a, 0.6), x ~ normal(a, 0.6), y ~ normal(x, 0.8), params = list(a = 0))
  data <- intercept_data(1, 6)
  fit <- fit_intercepts(data, model = noisy, iter = 2000, chains = 2, warmup = 300, n = 8)
  expect_posterior(fit, c("centre", "spread", "a[1]"), exact_intercepts(tapply(data$y, data$id, mean), 1 / 4)[1:3])
})

test_that("a gamma random effect, and a prior that reads a value by series, are exact", {
  counts <- state_space(x <- 0, observe = y ~ poisson(rate), params = list(rate = 1, weight = 1))
  data <- data.frame(id = rep(1:4, each = 2), time = 1:2, y = c(0, 0, 3, 1, 9, 14, 2, 6))
  weights <- data.frame(id = 1:4, weight = c(1, 0.5, 4, 2))
  priors <- expression(shape ~ exponential(0.5), rate ~ gamma(shape, 1 / weight))
  fit <- fit_intercepts(data, priors, 2000, 2, warmup = 300, params = weights, model = counts, per_series = "rate")
  totals <- c(0, 4, 23, 8)
  shapes <- seq(0.005, 20, by = 0.01)
  mass <- sapply(shapes, function(s) dexp(s, 0.5) * prod(dnbinom(totals, s, mu = 2 * s * weights$weight)))
  shape <- weighted.mean(shapes, mass)
  expect_posterior(fit, c("shape", sprintf("rate[%d]", 1:4)), c(shape, (shape + totals) / (2 + 1 / weights$weight)))
})

test_that("a random intercept and slope match the closed form, on series of unequal lengths", {
  data <- intercept_data(1, 5)[-c(2:4, 7:8, 20), ]
  line <- state_space(x <- 0, observe = y ~ normal(a + b * t, 1), params = list(a = 0, b = 0))
  priors <- expression(mean_a ~ normal(0, 5), mean_b ~ normal(0, 5), a ~ normal(mean_a, 2), b ~ normal(mean_b, 0.3))
  fit <- fit_intercepts(data, priors, 2000, 2, warmup = 300, model = line, per_series = c("a", "b"))
  own <- diag(5)[data$id, ]
  design <- cbind(0, 0, own, own * data$time)
  centres <- rbind(diag(2), diag(2)[rep(1:2, each = 5), ])
  prior <- 25 * tcrossprod(centres) + diag(rep(c(0, 4, 0.09), c(2, 5, 5)))
  covariance <- solve(solve(prior) + crossprod(design))
  terms <- c("mean_a", "mean_b", sprintf("%s[%d]", rep(c("a", "b"), each = 5), 1:5))
  expect_posterior(fit, terms, c(covariance %*% crossprod(design, data$y)))
  expect_within(sqrt(diag(vcov(fit))[terms] / diag(covariance)), 1, 4.5 / sqrt(2 * glance(fit)$ess))
})

test_that("a random intercept and slope agree with lme()", {
  skip_if_not_installed("nlme")
  children <- with(nlme::Orthodont, data.frame(id = as.character(Subject), time = (age - 11) / 2, y = distance))
  line <- state_space(x <- 0, observe = y ~ normal(a + b * t, sigma), params = list(a = 20, b = 1, sigma = 2))
  priors <- expression(
    mean_a ~ normal(20, 20), mean_b ~ normal(0, 10), sd_a ~ uniform(0, 20), sd_b ~ uniform(0, 20),
    sigma ~ uniform(0, 20), a ~ normal(mean_a, sd_a), b ~ normal(mean_b, sd_b)
  )
  fit <- fit_intercepts(children, priors, 1500, 2, warmup = 400, model = line, per_series = c("a", "b"))
  peer <- nlme::lme(y ~ time, children, list(id = nlme::pdDiag(~time)))
  # The design is balanced, so the posterior means of these two are the least-squares ones.
  expect_posterior(fit, c("mean_a", "mean_b"), nlme::fixef(peer))
  terms <- c("sd_a", "sd_b", "sigma", sprintf("a[%s]", rownames(coef(peer))), sprintf("b[%s]", rownames(coef(peer))))
  estimates <- c(as.double(nlme::VarCorr(peer)[, "StdDev"]), unlist(coef(peer)))
  expect_within(coef(fit)[terms], estimates, 0.5 * sqrt(diag(vcov(fit)))[terms])
})

test_that("forecasts are of a known series, or of a new one from the population", {
  data <- intercept_data(2, 6)
  fit <- fit_intercepts(data, iter = 1500, chains = 2, warmup = 300)
  exact <- exact_intercepts(tapply(data$y, data$id, mean), 1 / 4)
  rows <- data.frame(id = c(1, 99), time = 5)
  expect_message(forecast <- tidy(predict(fit, newdata = rows, n = 400, draws = 40, seed = 1)), "population")
  forecast <- forecast[forecast$variable == "y", ]
  expect_within(forecast$mean, exact[c(3, 1)], 4.5 * forecast$mcse)
  expect_gt(forecast$sd[2], 1.5 * forecast$sd[1])
  drawn <- population_draws(fit, seq_len(3000), "99", NULL, 1)
  expect_within(c(mean(drawn), sd(drawn)), c(exact[1], sqrt(exact[4])), c(0.3, 0.15 * sqrt(exact[4])))
  expect_equal(nrow(suppressMessages(simulate(fit, 3, data = rows, seed = 1))), 6)
  given <- data.frame(id = 99, a = 50)
  expect_no_message(known <- predict(fit, newdata = rows[2, ], n = 400, draws = 4, params = given, seed = 1))
  expect_within(tidy(known)$mean[tidy(known)$variable == "y"], 50, 4.5 / sqrt(400))
  expect_refusal(logLik(fit), "method", "`per_series`")
  expect_equal(levels(autoplot(fit, type = "series")$data$parameter), c("centre", "spread", "a"))
  expect_refusal(smooth_states(fit, params = list(a = 1)), "argument", "which was fitted")
})

test_that("chains by series go on, and are the same on any threads and rounds", {
  run <- function(iter, ...) quietly(fit_intercepts(intercept_data(1, 3), iter = iter, chains = 2, warmup = 40, ...))
  whole <- run(40, threads = 1)
  expect_identical(tidy(quietly(update(run(20), iter = 20))), tidy(whole))
  expect_identical(tidy(withr::with_options(list(reckon.round_seconds = 0), run(40, threads = 2))), tidy(whole))
})

test_that("priors that cannot be drawn by series are refused", {
  data <- intercept_data(1, 3)
  expect_refusal(fit_intercepts(data, per_series = "b"), "argument", "`priors` does not draw")
  expect_refusal(fit_intercepts(data, per_series = "centre"), "model", "Add `a` to `per_series`")
  expect_refusal(fit_intercepts(data, expression(z ~ normal(0, 1), a <- 2 * z)), "argument", "computes")
  expect_refusal(fit_intercepts(data, method = "smc2"), "method", "per_series")
  weights <- data.frame(id = 1:3, weight = 1:3)
  priors <- expression(a ~ normal(weight, 1))
  expect_refusal(fit_intercepts(data, priors, params = weights, per_series = NULL), "model", "differs by series")
})

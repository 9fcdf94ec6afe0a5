# Maximum likelihood with parameters by series. The exact answers are separate fits, least squares, and a multivariate
# normal density.

panel_ar <- state_space(
  init = x ~ normal(level, 1),
  step = x ~ normal(level + 0.5 * (x - level), sigma),
  observe = y ~ normal(x, tau),
  params = list(level = 0, sigma = 1, tau = 1)
)
ar_truth <- data.frame(id = c("a", "b", "c", "d"), level = c(-4, 0, 3, 9), tau = c(1, 1.5, 2, 1))
ar_rows <- data.frame(id = rep(ar_truth$id, each = 25), time = 1:25)
ar_data <- simulate(panel_ar, data = ar_rows, params = ar_truth, by = "id", seed = 1)[c("id", "time", "y")]
above_zero <- c(0, Inf)

fit_panel <- function(free, per_series, ..., model = panel_ar, data = ar_data) {
  suppressMessages(fit_mle(model, data, free, ..., by = "id", per_series = per_series))
}

# Of sigma and then the four levels.
ar_loglik <- function(values) {
  variances <- 0.25^(0:24) + values[1]^2 * (1 - 0.25^(0:24)) / 0.75
  covariance <- 0.5^abs(outer(1:25, 1:25, "-")) * variances[outer(1:25, 1:25, pmin)] + diag(25)
  root <- chol(covariance)
  scores <- backsolve(root, matrix(ar_data$y - rep(values[-1], each = 25), 25), transpose = TRUE)
  sum(dnorm(scores, log = TRUE)) - 4 * sum(log(diag(root)))
}
ar_best <- optim(c(1, ar_truth$level), ar_loglik, method = "BFGS", hessian = TRUE,
                 control = list(fnscale = -1, reltol = 1e-14))
ar_errors <- sqrt(diag(solve(-ar_best$hessian)))
ar_free <- list(level = NULL, sigma = above_zero)
ar_fit <- fit_panel(ar_free, "level")

test_that("with every free parameter by series, the fit is the separate fits", {
  free <- list(level = NULL, tau = above_zero)
  together <- fit_panel(free, c("level", "tau"))
  alone <- lapply(ar_truth$id, function(id) suppressMessages(fit_mle(panel_ar, ar_data[ar_data$id == id, -1], free)))
  by_term <- function(column) c(t(sapply(alone, function(fit) tidy(fit)[[column]])))
  expect_equal(tidy(together)$term, sprintf("%s[%s]", rep(c("level", "tau"), each = 4), ar_truth$id))
  expect_equal(tidy(together)$estimate, by_term("estimate"), tolerance = 1e-6)
  expect_equal(tidy(together)$std.error, by_term("std.error"), tolerance = 1e-3)
  expect_equal(AIC(together), sum(sapply(alone, AIC)))
  expect_equal(unname(confint(together, "tau[c]")), unname(confint(alone[[3]], "tau")), tolerance = 1e-3)
})

test_that("shared and own parameters reach the joint maximum, by every method", {
  for (fit in list(ar_fit, fit_panel(ar_free, "level", method = "laplace", seed = 1))) {
    expect_equal(unname(coef(fit)), ar_best$par, tolerance = 1e-5)
    expect_equal(c(logLik(fit)), ar_best$value)
    expect_equal(unname(vcov(fit)), solve(-ar_best$hessian), tolerance = 2e-3)
  }
  noisy <- fit_panel(ar_free, "level", method = "iterated", n = 300, iter = 20, seed = 1)
  expect_gt(ar_loglik(coef(noisy)), ar_best$value - 0.3)
  expect_within(tidy(noisy)$std.error / ar_errors, 1, 0.3)
  expect_loglik(noisy, ar_loglik(coef(noisy)))
  expect_equal(nlevels(autoplot(noisy)$data$term), 3)
})

test_that("a shared slope that is all but confounded with the intercepts matches least squares", {
  line <- state_space(x <- 0, observe = y ~ normal(a + b * (t + 1000), sigma), params = list(a = 0, b = 0, sigma = 1))
  fit <- fit_panel(list(a = NULL, b = NULL, sigma = above_zero), "a", model = line)
  peer <- lm(y ~ 0 + I(time + 1000) + id, ar_data)
  expect_equal(unname(coef(fit)[-2]), unname(coef(peer)), tolerance = 1e-5)
  expect_equal(unname(vcov(fit)[-2, -2]), unname(vcov(peer)) * 95 / 100, tolerance = 1e-3)
})

test_that("a shared parameter that the series' own absorb is reported, on a straight or a curved ridge", {
  for (mean in expression(a + b, a * b)) {
    model <- state_space(x <- 0, observe = bquote(y ~ normal(.(mean), s)), params = list(a = 1, b = 1, s = 1))
    expect_warning(fit <- fit_panel(c("a", "b", "s"), "a", model = model), class = "reckon_warning_identified")
    expect_equal(is.na(tidy(fit)$std.error), tidy(fit)$term != "s")
    expect_equal(c(logLik(fit)), c(logLik(lm(y ~ id, ar_data))))
  }
})

test_that("where the data have no error, Laplace's fit ends at that bound, at the maximum of the steps' density", {
  growth <- state_space(
    size ~ normal(3.7, 0.03), size ~ normal(size + r * (1 - exp(size) / K), s), weight ~ lognormal(size, tau),
    params = list(r = 0.1, K = 400, s = 0.03, tau = 0.03)
  )
  chicks <- with(ChickWeight, data.frame(id = factor(Chick, ordered = FALSE), time = Time / 2, weight))
  chicks <- droplevels(chicks[ChickWeight$Diet == 2 & ChickWeight$Time < 21, ])
  steps <- cbind(chicks[chicks$time < 10, ], gain = log(chicks$weight[chicks$time > 0]))
  steps$gain <- steps$gain - log(steps$weight)
  peer <- nls(gain ~ r[id] * (1 - weight / K), steps, list(r = rep(0.2, 10), K = 400))
  free <- list(r = NULL, K = above_zero, s = above_zero, tau = above_zero)
  expect_warning(fit <- fit_panel(free, "r", model = growth, data = chicks, seed = 1), "levels off in `tau`")
  expect_equal(glance(fit)$method, "laplace")
  terms <- c(sprintf("r[%s]", levels(chicks$id)), "K")
  expect_within(coef(fit)[terms], coef(peer), 0.1 * sqrt(diag(vcov(peer))))
})

test_that("over many series, the error of Laplace's approximation in a shared parameter is corrected", {
  draws <- quote(x ~ normal(a, s))
  model <- state_space(draws, draws, y ~ binomial(6, plogis(x)), params = list(a = 0, s = 1))
  rows <- data.frame(id = rep(1:36, each = 20), time = 1:20)
  data <- simulate(model, data = rows, by = "id", seed = 1)[c("id", "time", "y")]
  tallies <- table(data$id, factor(data$y, 0:6))
  scores <- seq(-6, 6, by = 0.2)
  profile_at <- function(s) {
    logs <- function(a) log(outer(0:6, plogis(a + s * scores), dbinom, size = 6) %*% (0.2 * dnorm(scores)))
    sum(apply(tallies, 1, function(tally) optimize(function(a) tally %*% logs(a), c(-3, 3), maximum = TRUE)$objective))
  }
  exact <- optimize(profile_at, c(0.5, 1.5), maximum = TRUE)
  error <- 0.02 / sqrt(2 * c(exact$objective) - profile_at(exact$maximum - 0.02) - profile_at(exact$maximum + 0.02))
  fit <- fit_panel(list(a = NULL, s = above_zero), "a", model = model, data = data, seed = 1)
  expect_true(fit$corrected)
  expect_within(tidy(fit)$estimate[1], exact$maximum, 0.15 * error)
  expect_within(tidy(fit)$std.error[1] / error, 1, 0.1)
})

test_that("log_likelihood() takes and differentiates each series' values", {
  loglik <- suppressMessages(log_likelihood(panel_ar, ar_data, ar_free, by = "id", per_series = "level"))
  values <- c(0.8, -3, 1, 2, 8)
  slopes <- sapply(1:5, function(j) (ar_loglik(values + 1e-5 * (1:5 == j)) - ar_loglik(values - 1e-5 * (1:5 == j))))
  expect_equal(c(loglik(values)), ar_loglik(values))
  expect_equal(unname(attr(loglik(values), "gradient")), slopes / 2e-5, tolerance = 1e-6)
  expect_equal(c(loglik(c(`level[c]` = 2))), ar_loglik(c(1, 0, 0, 2, 0)))
  noisy <- log_likelihood(panel_ar, ar_data, ar_free, "particle", by = "id", per_series = "level", seed = 1)(values)
  expect_within(c(noisy), ar_loglik(values), 4.5 * attr(noisy, "mcse"))
  expect_gt(cor(attr(noisy, "gradient"), slopes), 0.95)
})

test_that("a fit by series goes on to forecasts, simulations and profiles", {
  own <- data.frame(id = ar_truth$id, level = unname(coef(ar_fit)[-1]))
  filter <- gaussian_filter(panel_ar, ar_data, params = list(sigma = coef(ar_fit)[[1]], own), by = "id")
  expect_equal(tidy(predict(ar_fit, 2)), tidy(predict(filter, 2)))
  expect_equal(tidy(smooth_states(ar_fit)), tidy(smooth_states(filter)))
  simulated <- simulate(ar_fit, 20, seed = 1)
  expect_within(c(tapply(simulated$y, simulated$id, mean)), own$level, 0.5)
  new <- predict(ar_fit, newdata = data.frame(id = "e", time = 1), params = data.frame(id = "e", level = 50))
  expect_equal(tidy(new)$mean, c(50, 50))
  expect_refusal(predict(ar_fit, newdata = data.frame(id = "e", time = 1)), "data", "\"e\"", "in `params`")
  expect_equal(c(logLik(gaussian_filter(panel_ar, ar_data, params = ar_fit$params, by = "id"))), ar_best$value)
  expect_equal(coef(fit_panel(ar_free, "level", params = ar_fit$params)), coef(ar_fit), tolerance = 1e-5)
  expect_identical(confint(ar_fit, "level"), confint(ar_fit)[-1, ])

  profile_at <- function(sigma) {
    optim(own$level, function(levels) ar_loglik(c(sigma, levels)), method = "BFGS", control = list(fnscale = -1))$value
  }
  expect_equal(tidy(profile(ar_fit, values = c(0.8, 2)))$logLik, c(profile_at(0.8), profile_at(2)), tolerance = 1e-6)
  expect_refusal(profile(ar_fit, "level[a]"), "method", "Only the shared")
  expect_equal(nlevels(autoplot(ar_fit)$data$parameter), 2)
})

test_that("starts, fixed values by series, threads and rounds leave a fit by series as it is", {
  started <- fit_panel(ar_free, "level", params = ar_truth[c("id", "level")], starts = 2, seed = 1)
  expect_equal(coef(started), coef(ar_fit), tolerance = 1e-5)
  expect_equal(glance(started)$agreeing, 2)
  known <- fit_panel("level", "level", params = ar_truth[c("id", "tau")])
  alone <- suppressMessages(fit_mle(panel_ar, ar_data[ar_data$id == "c", -1], "level", params = list(tau = 2)))
  expect_equal(coef(known)[["level[c]"]], coef(alone)[[1]])

  run <- function(...) tidy(quietly(fit_panel(ar_free, "level", method = "iterated", n = 64, iter = 3, seed = 1, ...)))
  path <- withr::local_tempfile()
  expect_identical(withr::with_options(list(reckon.round_seconds = 0.01), run(threads = 2, checkpoint = path)), run())
})

test_that("`per_series` is checked", {
  expect_refusal(fit_mle(panel_ar, ar_data$y, "level", per_series = "level"), "argument", "`by`")
  expect_refusal(fit_panel("level", "levl"), "argument", "`per_series` names `levl`", "level")
  expect_refusal(fit_panel("level", "tau"), "argument", "which `free` does not")
  expect_refusal(fit_panel("level", 1), "argument", "per_series")
  expect_refusal(fit_panel(ar_free, "sigma", params = ar_truth), "argument", "`level` by series")
  expect_refusal(fit_panel(ar_free, "level", method = "gradient"), "method", "per_series")
  expect_refusal(fit_panel("level", "level", params = data.frame(id = c(ar_truth$id, "z"), level = 0)), "argument", "z")
  expect_refusal(fit_panel("level", "level", params = ar_truth[-3, ]), "argument", "\"c\"")
  outside <- data.frame(id = ar_truth$id, tau = c(1, 1, -1, 1))
  expect_refusal(fit_panel(list(tau = above_zero), "tau", params = outside), "argument", "`tau[c]` starts at -1")
})

nile <- example_model("nile")
flows <- as.double(Nile)
level_variance <- 1469.1
flow_variance <- 15099

# The Kalman forecast of the flow, `ahead` rows after row `seen`.
exact_forecast <- function(seen, ahead) {
  exact <- exact_nile()
  list(mean = exact$mean[seen], sd = sqrt(exact$sd[seen]^2 + ahead * level_variance + flow_variance))
}

# By its definition, as an integral.
exact_crps <- function(y, mean, sd) {
  below <- integrate(function(x) pnorm(x, mean, sd)^2, mean - 12 * sd, y)
  above <- integrate(function(x) pnorm(x, mean, sd, lower.tail = FALSE)^2, y, mean + 12 * sd)
  below$value + above$value
}

# Each copy is a series with its own random numbers.
copies <- function(count, rows) data.frame(id = rep(seq_len(count), each = rows), flow = flows[seq_len(rows)])

test_that("a Gaussian forecast's quantiles are exact", {
  table <- quantile(predict(gaussian_filter(nile, Nile), 2), variables = "flow")
  expect_named(table, c("time", "variable", "quantile_level", "predicted", "mcse"))
  expect_equal(nrow(table), 46)
  exact <- exact_forecast(100, table$time - 1970)
  expect_equal(table$predicted, qnorm(table$quantile_level, exact$mean, exact$sd))
  expect_equal(unique(table$mcse), 0)
})

test_that("sampled quantiles are those of the prediction's own trajectories, with honest errors", {
  fit <- particle_filter(nile, copies(150, 10), 2000, "bootstrap", by = "id", seed = 1)
  probs <- c(0.025, 0.5, 0.975)
  for (method in c("crude", "antithetic", "auto", "regression")) {
    ahead <- predict(fit, 2, method = method, seed = 1)
    table <- quantile(ahead, probs)
    expect_identical(table$predicted, c(t(tidy(ahead)[c("lower", "median", "upper")])), label = method)
    table <- table[table$variable == "flow", ]
    exact <- exact_forecast(10, table$time - 10)
    errors <- table$predicted - qnorm(table$quantile_level, exact$mean, exact$sd)
    expect_within(rowsum(errors^2, table$quantile_level) / rowsum(table$mcse^2, table$quantile_level), 1, 0.45)
  }
})

test_that("quantiles suit counts, categories, angles and what is not yet reported", {
  model <- state_space(
    expression(k ~ categorical(c(1, 3)), turn ~ wrapped_normal(3, 0.5)),
    expression(k <- k, turn <- turn, twice <- 2 * turn), y ~ poisson(3)
  )
  ahead <- predict(model, 1:2, n = 1e5, seed = 1)
  table <- quantile(ahead, c(0.1, 0.5, 0.9))
  at <- function(variable) table[table$variable == variable & table$time == 1, ]
  expect_equal(at("y")$predicted, qpois(c(0.1, 0.5, 0.9), 3))
  expect_equal(at("y")$mcse, c(0, 0, 0))
  expect_equal(at("k=2")$predicted, c(0, 1, 1))
  expect_within(at("turn")$predicted, qnorm(c(0.1, 0.5, 0.9), 3, 0.5), 4.5 * at("turn")$mcse)
  expect_true(all(is.na(at("twice")$predicted)))
  expect_true(is.na(quantile(ahead, 1e-6, variables = "turn")$mcse[1]))
  expect_refusal(quantile(ahead, c(0, 0.5)), "argument", "`probs`")
  expect_refusal(quantile(gaussian_filter(nile, Nile)), "method", "a prediction")
})

test_that("a prediction of the first format gives the quantiles that it holds", {
  saved <- readRDS(test_path("fixtures", "format-1-release.rds"))
  expect_equal(quantile(saved$results$prediction, 0.5)$predicted, saved$tables$prediction$median)
  expect_refusal(quantile(saved$results$prediction), "state", "`predict()` again")
})

test_that("a backtest of a linear Gaussian model has the closed forms", {
  tested <- expect_silent(backtest(nile, Nile, c(1950, 1900, 1968), 3))
  table <- tidy(tested)
  expect_named(table, c(
    "origin", "time", "horizon", "variable", "observed", "mean", "lower", "median", "upper", "crps", "log_score"
  ))
  expect_equal(table$time, c(1901:1903, 1951:1953, 1969:1970))
  expect_equal(table$horizon, table$time - table$origin)
  expect_equal(table$observed, flows[table$time - 1870])
  exact <- exact_forecast(table$origin - 1870, table$horizon)
  expect_equal(table$upper, qnorm(0.975, exact$mean, exact$sd))
  expect_equal(table$log_score, dnorm(table$observed, exact$mean, exact$sd, log = TRUE))
  expect_equal(table$crps, mapply(exact_crps, table$observed, exact$mean, exact$sd), tolerance = 1e-6)
  covered <- abs(table$observed - exact$mean) < qnorm(0.975) * exact$sd
  expect_equal(
    unlist(glance(tested)[c("origins", "forecasts", "crps", "log_score", "coverage")]),
    c(origins = 3, forecasts = 8, crps = mean(table$crps), log_score = mean(table$log_score), coverage = mean(covered))
  )
  expect_equal(glance(tested, by = "horizon")$crps, as.vector(tapply(table$crps, table$horizon, mean)))
  expect_equal(quantile(tested, 0.2)$predicted, qnorm(0.2, exact$mean, exact$sd))
  expect_output(print(tested), "backtest of 8 forecasts.*1900 to 1968.*coverage")
  expect_equal(tidy(backtest(gaussian_filter(nile, Nile), origins = c(1900, 1950, 1968), horizon = 3)), table)
})

test_that("sampled scores match the closed forms, within errors that are honest", {
  tested <- backtest(nile, copies(200, 12), c(6, 10), 2, method = "bootstrap", n = 2000, by = "id", seed = 1)
  table <- tidy(tested, detail = TRUE)
  exact <- exact_forecast(table$origin[1:4], table$horizon[1:4])
  observed <- table$observed[1:4]
  truths <- list(
    crps = mapply(exact_crps, observed, exact$mean, exact$sd),
    log_score = dnorm(observed, exact$mean, exact$sd, log = TRUE)
  )
  for (score in names(truths)) {
    errors <- matrix(table[[score]] - truths[[score]], 4)
    reported <- matrix(table[[paste0(score, "_mcse")]], 4)
    expect_within(rowMeans(errors), 0, 4.5 * sqrt(rowMeans(errors^2) / 200), score)
    expect_within(sqrt(rowMeans(reported^2) / rowMeans(errors^2)), 1, 4.5 / sqrt(400), score)
  }
  expect_identical(quantile(tested, 0.5)$predicted, table$median)
})

test_that("scores suit counts, heavy tails, categories, angles, joint draws and lags", {
  model <- state_space(expression(x <- 0, lagged <- 0), observe = {
    count ~ poisson(2)
    heavy ~ lognormal(0, 2)
    kind ~ categorical(c(1, 3))
    angle ~ wrapped_normal(3, 0.3)
    first ~ normal(0, 1)
    second ~ normal(first, 1)
    lagged ~ normal(prev(lagged) / 2, 1)
  })
  data <- data.frame(count = 4, heavy = 3, kind = 2, angle = -3, first = 2, second = 1, lagged = c(4, 9, 0.5))
  tested <- backtest(model, data, 1, 2, n = 1e5, seed = 1)
  table <- tidy(tested, detail = TRUE)
  table <- table[table$horizon == 2, ]
  heavy <- 3 * (2 * plnorm(3, 0, 2) - 1) - 2 * exp(2) * (pnorm(log(3) / 2 - 2) + pnorm(sqrt(2)) - 1)
  crps <- c(
    sum((ppois(0:50, 2) - (0:50 >= 4))^2), heavy, 1 / 16, 1 / 16, exact_crps(2 * pi - 3, 3, 0.3),
    exact_crps(2, 0, 1), exact_crps(1, 0, sqrt(2)), exact_crps(0.5, 1, sqrt(1.25))
  )
  expect_within(table$crps, crps, 4.5 * table$crps_mcse)
  densities <- c(
    dpois(4, 2), dlnorm(3, 0, 2), 3 / 4, dnorm(2 * pi - 3, 3, 0.3), dnorm(2), dnorm(1, 0, sqrt(2)),
    dnorm(0.5, 1, sqrt(1.25))
  )
  expect_within(table$log_score[-3], log(densities), 4.5 * table$log_score_mcse[-3] + 1e-9)
  expect_true(is.na(table$log_score[3]))
  expect_equal(glance(tested, by = "variable")$coverage[5], 1)
})

test_that("a forecast does not depend on later rows, other origins or threads", {
  run <- function(data, origins, ...) {
    tidy(backtest(nile, data, origins, 3, method = "bootstrap", n = 500, seed = 1, ...))
  }
  whole <- run(flows[1:40], c(10, 20, 30), threads = 1)
  changed <- run(replace(flows[1:40], 21:40, 1000), c(10, 20, 30), threads = 2)
  forecast <- c("mean", "lower", "median", "upper")
  expect_identical(changed[1:6, forecast], whole[1:6, forecast])
  expect_false(any(changed$mean[7:9] == whole$mean[7:9]))
  expect_identical(run(flows[1:23], 20), whole[4:6, ])
})

test_that("a backtest follows calendars, gaps, late series, ties and inputs", {
  months <- seq(as.Date("2020-02-01"), by = "month", length.out = 8) - 1
  data <- data.frame(site = rep(c("b", "a"), c(4, 8)), date = months[c(5:8, 1:8)], flow = flows[1:12])[-8, ]
  data$flow[11] <- NA
  run <- function(...) tidy(suppressMessages(backtest(nile, data, ..., by = "site")))
  table <- run(c("2020-02-29", "2020-06-30"), 2)
  expect_equal(table$site, c("a", "a", "a", "b", "b"))
  expect_equal(table$time, months[c(3, 7, 8, 7, 8)])
  expect_equal(table$horizon, c(1, 1, 2, 1, 2))
  expect_equal(is.na(table$crps), c(FALSE, FALSE, TRUE, FALSE, FALSE))
  expect_equal(table$mean[4], exact_nile(flows[1:2])$mean[2])
  expect_equal(run(as.Date("2020-03-15"), 3)$horizon, c(1, 3))
  expect_equal(run(months[3], 1, gaps = "ignore")$time, months[5])
  expect_equal(tidy(backtest(nile, ts(flows[1:9], 2000, frequency = 12), 2000.41667, 2))$observed, flows[7:8])

  driven <- state_space(x <- 0, x <- x + u, y ~ normal(x + v, 1), inputs = c("u", "v"))
  tied <- data.frame(time = c(1, 2, 2, 3), v = c(0, 10, 20, 0), y = 0)
  expect_equal(tidy(backtest(driven, tied, 1, 2, inputs = data.frame(time = 1:3, u = 1:3)))$mean, c(12, 22, 5))
})

test_that("the default filter keeps up with precise observations, and is chosen from the first rows alone", {
  precise <- state_space(x ~ normal(0, 1), x ~ normal(sin(x), 1), y ~ normal(x, 0.001))
  y <- simulate(precise, seed = 1, times = 1:30)$y
  run <- function(y) suppressWarnings(backtest(precise, y, 20:29, seed = 1), classes = "reckon_warning_log_score")
  table <- tidy(expect_silent(run(y)), detail = TRUE)
  expect_within(table$mean, sin(y[20:29]), 4.5 * table$mcse)
  expect_lt(max(table$mcse), 0.05)
  expect_identical(tidy(run(replace(y, 21:30, 0)))$mean[1], table$mean[1])
})

test_that("any filter can be tested, and a callback model too", {
  callbacks <- callback_model(
    function(n) list(level = rnorm(n, 1000, 200)),
    function(state, n) list(level = rnorm(n, state$level, sqrt(level_variance))),
    function(y, state) dnorm(y, state$level, sqrt(flow_variance), log = TRUE),
    simulate = function(state, n) list(y = rnorm(n, state$level, sqrt(flow_variance)))
  )
  early <- flows[1:6]
  subjects <- list(
    callbacks, grid_filter(nile, early), gaussian_filter(nile, early),
    gaussian_filter(nile, early, "ensemble", seed = 1), particle_filter(nile, early, seed = 1),
    particle_filter(nile, early, method = "twisted", seed = 1), particle_filter(nile, early, refresh = "move", seed = 1)
  )
  exact <- exact_forecast(c(3, 5), 1)
  for (subject in subjects) {
    table <- tidy(backtest(subject, early, c(3, 5), n = 4000, seed = 1), detail = TRUE)
    expect_within(table$log_score, dnorm(early[c(4, 6)], exact$mean, exact$sd, log = TRUE), 4.5 * table$log_score_mcse)
  }
})

test_that("a backtest says what is wrong with its request, and when a log score is rough", {
  expect_refusal(backtest(nile, Nile, 50), "argument", "not row numbers")
  expect_refusal(backtest(nile, Nile, 1970), "argument", "`predict()`")
  expect_message(backtest(nile, Nile, 1969:1970), "after 1970")
  expect_refusal(backtest(nile), "argument", "`data`")
  expect_refusal(backtest(nile, Nile, 1900, horizn = 2), "argument", "`horizon`")
  expect_refusal(backtest(nile, Nile, as.Date("1900-01-01")), "data", "`origins`")
  surprise <- c(flows[1:5], 9000)
  expect_warning(backtest(nile, surprise, 5, n = 500, seed = 1), "time 6", class = "reckon_warning_log_score")
})

# The mean of these rows has a normal posterior.
unknown_mean <- state_space(x ~ normal(0, 1), x ~ normal(0, 1), y ~ normal(mu + x, 1), list(mu = 0))
few <- c(1, 3, 2, 4)
posterior <- fit_bayes(unknown_mean, few[1:2], mu ~ normal(0, 10), iter = 3000, chains = 2, seed = 1)
posterior_variance <- 1 / (1 + 1 / 100)
predictive <- list(mean = 2 * posterior_variance, sd = sqrt(2 + posterior_variance))

test_that("a posterior's uncertainty is in its quantiles, its backtest and its paths", {
  table <- quantile(predict(posterior, 1, draws = 200, seed = 1), c(0.05, 0.95), variables = "y")
  expect_within(table$predicted, qnorm(c(0.05, 0.95), predictive$mean, predictive$sd), 4.5 * table$mcse)
  expect_lt(max(table$mcse), 0.11)
  table <- tidy(expect_silent(backtest(posterior, few, 2, 2, draws = 300, seed = 1)), detail = TRUE)
  log_scores <- dnorm(few[3:4], predictive$mean, predictive$sd, log = TRUE)
  expect_within(table$log_score, log_scores, 4.5 * table$log_score_mcse)
  expect_within(table$crps, sapply(few[3:4], exact_crps, predictive$mean, predictive$sd), 4.5 * table$crps_mcse)
  expect_within(table$sd / predictive$sd, 1, 0.06)
  expect_message(backtest(posterior, few, 1, draws = 4, seed = 1), "fitted to 1 of the 1 row")
  paths <- simulate(posterior, 600, 1, horizon = 2, draws = 150)
  expect_equal(paths$sim, rep(1:600, each = 2))
  expect_within(cov(paths$y[paths$time == 3], paths$y[paths$time == 4]), posterior_variance, 0.7)
})

test_that("paths past the data go on from them", {
  exact <- exact_forecast(100, 1)
  filters <- list(gaussian_filter(nile, Nile), particle_filter(nile, Nile, 2e4, seed = 1), grid_filter(nile, Nile))
  for (fit in filters) {
    paths <- simulate(fit, 4000, 1, horizon = 2)
    expect_distribution(paths$flow[paths$time == 1971], function(x) pnorm(x, exact$mean, exact$sd))
    expect_equal(simulate(fit, 2, 1, times = 1971:1972), paths[1:4, ])
  }
  fit <- fit_mle(nile, Nile, list(sd_level = c(0, Inf)), method = "gaussian")
  forecast <- tidy(predict(fit))[2, ]
  paths <- expect_silent(simulate(fit, 4000, 1, times = 1971))
  expect_distribution(paths$flow, function(x) pnorm(x, forecast$mean, forecast$sd))
  expect_equal(simulate(fit, 4000, 1, data = data.frame(time = 1971)), paths)
  afresh <- expect_silent(simulate(fit, 4000, 1, times = 1871))
  expect_distribution(afresh$level, function(x) pnorm(x, 1000, 200))
  expect_message(simulate(fit, times = 1960:1980), "start from `init`")
  panel <- fit_mle(nile, copies(2, 20), list(sd_flow = c(0, Inf)), by = "id", method = "gaussian")
  expect_equal(simulate(panel, seed = 1, data = copies(2, 20)), simulate(panel, seed = 1))
  expect_named(simulate(panel, times = 1:2), c("sim", "time", "level", "flow"))
})

test_that("a backtest of estimates carries their uncertainty", {
  constant <- state_space(x ~ normal(0, 1), x ~ normal(0, 1), y ~ normal(mu + x, 1), params = list(mu = 0))
  y <- c(0.3, 2.1, 1.2, -0.4, 1)
  fit <- fit_mle(constant, y[1:2], "mu", method = "gaussian")
  width <- function(...) with(tidy(backtest(fit, y, origins = 4, seed = 1, ...)), upper - lower)
  # Each row has a variance of 2, and so the mean of two rows has 1.
  expect_within(width(draws = 400, n = 40000) / (2 * qnorm(0.975) * sqrt(3)), 1, 0.05)
  expect_equal(width(draws = 1), 2 * qnorm(0.975) * sqrt(2))
  expect_refusal(width(params = list(mu = 1)), "argument", "was fitted")

  # The approximation to a small variance's logarithm reaches values that are far too large.
  noise <- qnorm((1:40 * 0.6180339887) %% 1) + seq(0, 0.88, length.out = 40)
  level <- state_space(x ~ normal(0, 1), x ~ normal(x, drift), y ~ normal(x, 1), params = list(drift = 0.1))
  fit <- fit_mle(level, noise, list(drift = c(0, Inf)), method = "gaussian")
  expect_gt(fit$covariance[1, 1], 1.5^2)
  expect_lt(max(approximate_posterior(fit, 400, 1)$values), 1)
})

steps_at <- function(time, ..., model = counting_model()) {
  means_of(particle_filter(model, data.frame(time = time, y = NA), n = 10, ...), "steps")
}

test_that("one step is one unit, period or regular spacing", {
  month_ends <- as.Date(c("2023-12-31", "2024-01-31", "2024-02-29", "2024-03-31", "2024-04-30"))
  regular <- list(
    5:9, seq(0.5, by = 0.1, length.out = 5), as.Date("2024-01-01") + 7 * 0:4, month_ends,
    as.Date(c("2023-01-30", "2023-02-28", "2023-03-30", "2023-04-30", "2023-05-30")),
    seq(as.Date("2020-01-01"), by = "quarter", length.out = 5), seq(as.Date("2019-07-01"), by = "year", length.out = 5),
    as.POSIXct(paste0("2024-03-", 27:31, " 09:00"), tz = "Europe/London"),
    as.POSIXct("2024-03-30 23:00", tz = "Europe/London") + 3600 * 0:4, as.POSIXct(format(month_ends), tz = "UTC"),
    as.difftime(c(0, 0.5, 1, 1.5, 2), units = "hours")
  )
  for (time in regular) {
    fit <- expect_silent(particle_filter(counting_model(), data.frame(time = time[1:3], y = 0), n = 10))
    expect_identical(filter_diagnostics(fit)$time, time[1:3])
    expect_equal(tidy(predict(fit, horizon = 2))$time, rep(time[4:5], each = 3))
    expect_equal(steps_at(time), 0:4)
    expect_message(expect_equal(steps_at(time[-3]), c(0, 1, 3, 4)), "steps through 1 time", class = "reckon_message")
  }
})

test_that("t is the time arrived at, or the step count for dates", {
  now <- function(data, ...) means_of(particle_filter(counting_model(...), data, n = 10), "now")
  expect_equal(now(ts(1:3, start = 2000, frequency = 4)), c(2000, 2000.25, 2000.5))
  dates <- data.frame(day = as.Date("2024-01-01") + c(0, 7, 14), y = 0)
  expect_equal(now(dates), 1:3)
  expect_equal(now(dates, dt = 2), c(0, 7, 14))
  expect_equal(now(data.frame(at = as.POSIXct("2024-01-01 10:00", tz = "UTC") + c(0, 90), y = 0), dt = 60), c(0, 90))
})

test_that("a gap is the same as a missing row, unless gaps are ignored", {
  data <- data.frame(time = c(1, 2, 5, 6), flow = Nile[1:4])
  fit <- suppressMessages(particle_filter(example_model("nile"), data, n = 2e4, seed = 1))
  expect_loglik(fit, exact_nile(c(Nile[1:2], NA, NA, Nile[3:4]))$loglik)
  expect_silent(update(fit, data.frame(time = 9, flow = 1000)))
  trading <- as.Date("2024-01-04") + c(0, 1, 4, 5)
  expect_equal(expect_silent(steps_at(trading, gaps = "ignore")), 0:3)
  expect_equal(expect_silent(steps_at(c(1, 2, 5, 9), gaps = "ignore")), 0:3)
  expect_equal(steps_at(c(0.1, 0.25, 0.7), gaps = "ignore"), 0:2)
})

test_that("times that fit no spacing name both ways out", {
  expect_refusal(steps_at(c(0.1, 0.25, 0.62)), "data", "`dt`", "gaps = \"ignore\"")
  expect_refusal(steps_at(as.Date("2024-01-01") + c(0, 7, 13)), "data", "no regular spacing")
  expect_refusal(steps_at(c(0.5, 0.6, 500.03)), "data", "no regular spacing")
  fit <- particle_filter(counting_model(), data.frame(time = as.Date("2024-01-01") + c(0, 7), y = 0))
  expect_refusal(update(fit, data.frame(time = as.Date("2024-01-10"), y = 0)), "data", "2024-01-10", "7 days")
})

test_that("intervals are cut into equal sub-steps of at most dt", {
  expect_equal(steps_at(c(0, 0.3, 0.55, 0.56), model = counting_model(dt = 0.1)), c(0, 3, 6, 7))
  expect_equal(steps_at(1e6 + 0.1 * 0:3, model = counting_model(dt = 0.1)), 0:3)
  model <- state_space(x <- 0, x <- x + dt^2, dt = 0.4)
  expect_equal(simulate(model, times = 0:1)$x, c(0, 1 / 3))
})

test_that("dates that readxl returns as midnights still count in days", {
  days <- as.POSIXct("2024-01-01", tz = "UTC") + 86400 * 0:2
  expect_message(expect_equal(steps_at(days, model = counting_model(dt = 0.5)), c(0, 2, 4)), "in days")
  expect_equal(steps_at(days, model = counting_model(dt = 43200)), c(0, 2, 4))
})

test_that("t0 starts the model before the first row", {
  expect_equal(steps_at(1:2, model = counting_model(t0 = -2)), 3:4)
  weeks <- as.Date("2024-01-15") + c(0, 7)
  expect_equal(steps_at(weeks, model = counting_model(t0 = as.Date("2024-01-01"))), 2:3)
  expect_equal(steps_at(weeks, model = counting_model(t0 = 0)), 1:2)
  expect_equal(steps_at(weeks, model = counting_model(t0 = as.Date("2024-01-01"), dt = 1)), c(14, 21))
  expect_refusal(steps_at(1:2, model = counting_model(t0 = 5)), "data", "`t0`")
  expect_refusal(steps_at(1:2, model = counting_model(t0 = 0.5)), "data", "whole number of steps")
  expect_refusal(steps_at(weeks[1], model = counting_model(t0 = as.Date("2024-01-01"))), "data", "`t0`")
})

test_that("rows with one time measure one state", {
  expect_equal(steps_at(c(1, 1, 2)), 0:1)
  fit <- particle_filter(example_model("nile"), data.frame(time = c(1, 1, 2), flow = Nile[1:3]), n = 2e4, seed = 1)
  exact <- exact_kalman(rbind(Nile[1:2], c(Nile[3], NA)), 1000, 200^2, 1, 1469.1, rbind(1, 1), diag(15099, 2))
  expect_loglik(fit, exact$loglik)
  expect_means(fit, exact$mean)
  draws <- simulate(example_model("nile"), seed = 1, times = c(1, 1, 2))
  expect_equal(lengths(lapply(draws[c("level", "flow")], unique)), c(level = 2, flow = 3))
})

test_that("flow is the Euler-Maruyama scheme, with all increments from the sub-step's start", {
  model <- state_space(
    init = {
      x <- 1
      v <- 0
      area <- 0
    },
    flow = {
      d(x) <- v * dt
      d(v) <- -x * dt
      d(area) <- t * dt
    },
    dt = 0.5
  )
  expect_equal(unlist(quietly(simulate(model, times = 0:1))[2, 3:5]), c(x = 0.75, v = -1, area = 0.25))
  noisy <- state_space(x <- numeric(3), flow = d(x) <- c(dW(1), -2 * dW(1), dW(2) - x[3] * dt), dt = 0.1, t0 = 0)
  draws <- simulate(noisy, 1e5, 1, times = 2)
  expect_equal(draws$`x[2]`, -2 * draws$`x[1]`)
  expect_distribution(draws$`x[1]`, function(x) pnorm(x, 0, sqrt(2)))
  expect_distribution(draws$`x[3]`, function(x) pnorm(x, 0, sqrt(0.1 * sum(0.81^(0:19)))))
  expect_within(cor(draws$`x[1]`, draws$`x[3]`), 0, 4.5 / sqrt(1e5))
})

test_that("counters reset after each row, or each period", {
  counter <- function(...) state_space(cases <- 0, cases <- cases + 10 * dt, y ~ poisson(cases), ...)
  counts <- function(times, ...) simulate(counter(...), times = times)$cases
  for (dt in list(NULL, 0.25, 0.3, 5)) {
    expect_equal(counts(c(1, 2, 4), dt = dt, t0 = -100, reset = c(cases = 1)), c(10, 10, 10))
  }
  expect_equal(counts(c(1, 2, 4), dt = 0.25, t0 = -1, reset = "cases"), c(20, 10, 20))
  expect_equal(counts(c(3, 4, 10, 11.5, 24), dt = 1, t0 = 0, reset = c(cases = 7)), c(30, 10, 70, 15, 70))
  expect_equal(counts(c(0.1, 0.2, 0.7), dt = 0.03, t0 = -1, reset = c(cases = 0.1)), c(1, 1, 1))
  model <- counter(dt = 0.25, t0 = -100, reset = c(cases = 1))
  fit <- update(particle_filter(model, data.frame(time = 1:2, y = 9)), data.frame(time = 4, y = 12))
  expect_equal(c(logLik(fit)), sum(dpois(c(9, 9, 12), 10, log = TRUE)))
  expect_equal(means_of(predict(particle_filter(counter(reset = "cases"), c(0, 9)), 2), "cases"), c(10, 10))
  expect_refusal(counts(1:3, reset = c(cases = 1.5)), "data", "`reset`")
})

driven <- function(...) state_space(x <- 0, x <- x + u * dt, y ~ normal(x + u, 1), inputs = "u", ...)

test_that("a row's inputs drive the steps into it and its observation", {
  data <- data.frame(time = c(0, 1, 3), u = c(100, 2, 5), y = c(100, 4, 17))
  fit <- particle_filter(driven(dt = 0.5), data)
  expect_equal(means_of(fit, "x"), c(0, 2, 12))
  expect_equal(c(logLik(fit)), 3 * dnorm(0, log = TRUE))
  expect_equal(means_of(predict(fit, newdata = data.frame(time = 5, u = 1)), "x"), 14)
  expect_refusal(predict(fit, times = 5), "data", "input `u`", "time 5")
  expect_refusal(predict(fit, 3, data.frame(time = 4, u = 1)), "data", "`u`", "time 6")
  expect_refusal(particle_filter(driven(), data.frame(time = c(1, 2, 2), u = 1:3, y = 0)), "data", "`u`, row 3")
})

test_that("inputs on their own clock are interpolated, and never extrapolated", {
  inputs <- data.frame(time = c(10, 0, 4), u = c(7, 0, 4))
  reads <- function(...) simulate(state_space(x <- u, x <- u, inputs = "u"), times = 3:5, inputs = inputs, ...)$x
  expect_equal(reads(), c(0, 4, 4))
  expect_equal(reads(interpolate = "linear"), c(3, 4, 4.5))
  fit <- particle_filter(driven(), data.frame(time = 1:9, y = NA), inputs = inputs)
  expect_equal(means_of(predict(fit), "x"), 31)
  expect_refusal(predict(fit, horizon = 3), "data", "input `u`", "time 11 to 12", "0 to 10")
  expect_equal(means_of(predict(fit, 3, inputs = data.frame(time = c(0, 12), u = 1)), "x"), 25:27)
  months <- seq(as.Date("2024-01-01"), by = "month", length.out = 3)
  daily <- data.frame(date = as.Date("2024-01-01") + 0:99, u = 0:99)
  expect_equal(simulate(driven(), times = months, inputs = daily)$x, c(0, 31, 91))
})

test_that("series are independent, and their log-likelihoods add", {
  nile <- example_model("nile")
  data <- data.frame(site = rep(c("b", "a"), c(3, 5)), time = c(1:3, 11:15), flow = Nile[1:8])
  fit <- particle_filter(nile, data[c(8, 1, 5, 2, 3, 4, 7, 6), ], n = 2e4, by = "site", seed = 1)
  expect_loglik(fit, exact_nile(Nile[1:3])$loglik + exact_nile(Nile[4:8])$loglik)
  alone <- lapply(split(data, data$site), particle_filter, model = nile, n = 2e4, by = "site", seed = 1)
  expect_equal(c(logLik(fit)), c(logLik(alone$a) + logLik(alone$b)))
  expect_identical(tidy(fit), rbind(tidy(alone$a), tidy(alone$b)))
  expect_message(expect_identical(tidy(update(alone$b, data[4:8, ])), tidy(fit)), "no series \"a\"")
  expect_equal(unique(tidy(predict(fit))[c("site", "time")]), tibble::tibble(site = c("a", "b"), time = c(16L, 4L)))
  expect_equal(augment(fit)$flow, Nile[c(8, 1, 5, 2, 3, 4, 7, 6)])
  inputs <- data.frame(id = rep(1:2, each = 2), time = c(1, 2), u = c(1, 1, 5, 5))
  expect_equal(simulate(driven(), data = inputs[1:2], by = "id", inputs = inputs)$x, c(0, 1, 0, 5))
})

test_that("several simulations, or an unnamed panel, are not taken silently as one series", {
  nile <- example_model("nile")
  data <- simulate(nile, 2, 1, times = 1:3)
  expect_message(fit <- particle_filter(nile, data), "Each `sim`")
  expect_equal(tidy(fit)$sim, data$sim)
  names(data)[1] <- "site"
  expect_message(particle_filter(nile, data), "by = \"site\"")
})

test_that("midnights count in days in any zone, and from the first row on", {
  model <- counting_model(dt = 1)
  summer <- data.frame(time = as.POSIXct(c("2024-10-26", "2024-10-28"), tz = "Europe/London"), y = 0)
  expect_message(fit <- particle_filter(model, summer[1, ], n = 10), "in days")
  expect_equal(means_of(update(fit, summer[2, ]), "steps"), c(0, 2))
  expect_refusal(update(fit, data.frame(time = summer$time[2] + 60, y = 0)), "data", "time of day")
})

test_that("an input in new rows takes the place of the fit's table", {
  fit <- particle_filter(driven(), data.frame(time = 1:2, y = 0), inputs = data.frame(time = c(0, 9), u = 1))
  expect_equal(means_of(predict(fit, newdata = data.frame(time = 3, u = 100)), "x"), 101)
  expect_equal(means_of(predict(fit, newdata = data.frame(u = 5:6)), "x"), c(6, 12))
  expect_equal(means_of(update(fit, data.frame(time = 3, y = 0)), "x"), 0:2)
})

test_that("prev() of an observation is not read across a gap", {
  model <- state_space(x <- 0, observe = y ~ normal(0.8 * prev(y), 1))
  expect_refusal(particle_filter(model, data.frame(time = c(1, 2, 4), y = 1)), "data", "`prev(y)`", "NA")
  expect_refusal(predict(particle_filter(model, 1:2), times = 5), "data", "`prev(y)`")
})

test_that("a rate given as an increment gives a warning", {
  expect_warning(state_space(x <- 1, flow = d(x) <- -x, dt = 0.1), "multiply it by `dt`", class = "reckon_warning")
})

test_that("new rows' dates are read as the fit's were", {
  weeks <- as.Date("2024-01-01") + 7 * 0:5
  for (form in c("%d/%m/%Y", "%m/%d/%Y")) {
    rows <- data.frame(date = format(weeks, form), flow = Nile[1:6])
    fit <- gaussian_filter(example_model("nile"), rows[1:5, ])
    expect_identical(tidy(update(fit, rows[6, ]))$time, weeks)
    expect_identical(tidy(predict(fit, newdata = rows[6, ]))$time[1], weeks[6])
  }
  expect_refusal(update(fit, data.frame(date = "19/02/2024", flow = 1)), "data", "not a date like the others")
})

test_that("the short way for one new row gives just what the general way does", {
  start <- as.POSIXct("2024-03-28 09:00", tz = "Europe/London")
  cases <- list(
    list(time = 1:4), list(time = c(1871, 1872, 1873, 1874)), list(time = c(0.5, 1, 1.5, 3), dt = 0.25),
    list(time = seq(as.Date("2024-01-01"), by = "month", length.out = 4)), list(time = start + 0:3 * 60, dt = 30),
    list(time = seq(start, by = "DSTday", length.out = 4))
  )
  for (case in cases) {
    data <- data.frame(note = "a", time = case$time, y = c(0L, 1L, 2L, 3L))
    fit <- unclass(particle_filter(counting_model(dt = case$dt), data[1:3, ], 10, "bootstrap"))
    spec <- filter_spec(fit, NULL, NULL, 1L)
    observed <- spec$compiled$observed
    for (new in list(data[4, ], tibble::as_tibble(data[4, ]), 3, NA_real_)) {
      time <- if (is.data.frame(new)) "time"
      rows <- read_plain_row(new, "newdata", observed, time)
      expect_identical(rows, read_table_rows(new, "newdata", observed, character(), time, NULL, NULL, NULL))
      model <- unclass(spec$model)
      expect_identical(plan_next_row(spec, model, rows, fit), plan_rows(spec, model, rows, fit))
    }
  }
  counts <- particle_filter(state_space(x <- 1, observe = y ~ poisson(x)), data.frame(time = 1:2, y = 1))
  for (y in list(-1, 0.5, Inf, "a")) expect_refusal(update(counts, data.frame(time = 3, y = y)), "data", "`y`, row 1")
  for (time in c(1, 2.5, NA, 20240101)) expect_refusal(update(counts, data.frame(time, y = 1)), "data", "time")
})

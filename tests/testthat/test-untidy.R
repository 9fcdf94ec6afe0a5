nile <- example_model("nile")
flow <- as.double(Nile[1:24])
loglik_of <- function(data, ...) c(logLik(gaussian_filter(nile, data, ...)))
right <- exact_nile(flow)$loglik
steps_taken <- function(times, ...) simulate(counting_model(...), times = times, seed = 1)$steps

test_that("rounding in date-times adds and drops no step, at any rate", {
  start <- as.POSIXct("2024-01-01 10:00:00", tz = "UTC")
  counts <- c(0:60, 70, 400)
  for (rate in c(3, 10, 30, 128, 1000, 44100)) {
    times <- start + counts / rate
    expect_equal(expect_silent(steps_taken(times, dt = 1 / rate)), counts, label = rate)
    expect_equal(steps_taken(times), counts, label = rate)
  }
  frames <- format(start + 0:90 / 30, "%Y-%m-%d %H:%M:%OS3")
  expect_equal(steps_taken(frames), 0:90)
  expect_equal(steps_taken(frames, dt = 1 / 30), 0:90)
  expect_refusal(steps_taken(start + 0:9 * 3e-7), "data", "too close")
  expect_equal(steps_taken(start + c(0, 0.1, 0.25), dt = 0.1), c(0, 1, 3))
})

test_that("rounded decimal years add and drop no step, in one call or several", {
  for (case in list(c(12, 2), c(12, 3), c(52, 3), c(365.25 / 7, 4), c(365, 4))) {
    years <- round(2015 + 0:59 / case[1], case[2])
    expect_equal(expect_silent(steps_taken(years, dt = 1 / case[1])), 0:59, label = toString(case))
    expect_equal(steps_taken(years[-30]), (0:59)[-30], label = toString(case))
  }
  data <- data.frame(time = round(2015 + 0:23 / 12, 3), flow)
  fit <- Reduce(update, split(data[15:24, ], 1:10), gaussian_filter(nile, data[1:14, ]))
  expect_equal(c(logLik(fit)), right)
  expect_equal(tidy(predict(fit))$time, c(2017, 2017))
  expect_equal(tidy(backtest(nile, data, 2016.083, 3))$horizon, 1:3)
  expect_message(steps_taken(c(0, 1.02), dt = 1), "2 sub-steps")
})

test_that("times packed into one number are refused, with code that converts them", {
  packed <- list(
    c(202041:202053, 202101:202111), c(202001:202012, 202101:202112), c(outer(1:4, 2015:2020 * 10, "+")),
    c(2020350:2020366, 2021001:2021007), 2020 + c(1:12, 101:112) / 100, c(2024033112 + 0:11, 2024040100 + 0:11)
  )
  for (x in packed) {
    error <- expect_error(loglik_of(data.frame(time = x, flow)), "written as one number", class = "reckon_error_data")
    code <- sub(".*first, with `([^`]*)`.*", "\\1", conditionMessage(error))
    expect_equal(loglik_of(data.frame(time = eval(str2lang(code)), flow)), right, label = code)
  }
  fit <- gaussian_filter(nile, data.frame(time = 202051:202052, flow = 1000))
  expect_refusal(update(fit, data.frame(time = 202101, flow = 1000)), "data", "year and week")
  expect_equal(expect_silent(loglik_of(data.frame(time = 201990 + 0:23, flow))), right)
  serials <- data.frame(time = 45381.5 + 0:5 / 2880, y = 0)
  expect_message(particle_filter(counting_model(dt = 10), serials, 10), "serial numbers")
})

test_that("rows out of order, or that do not follow on, are never taken in silence", {
  months <- seq(as.Date("2020-01-01"), by = "month", length.out = 24)
  forms <- list(
    period = format(months, "%m/%Y"), TIME_PERIOD = format(months, "%YM%m"),
    quarter = paste0("Q", 1:4, " ", rep(2015:2020, each = 4)), yearweek = sprintf("2020 W%02d", 1:24),
    timestamp = paste(months, "09:00:00 CET")
  )
  for (name in names(forms)) {
    data <- setNames(data.frame(forms[[name]], flow), c(name, "flow"))
    expect_equal(expect_silent(loglik_of(data)), right, label = name)
    expect_message(loglik_of(data[24:1, ]), sprintf("time = \"%s\"", name))
    expect_equal(loglik_of(data[24:1, ], time = name), right, label = name)
  }
  unread <- list(paste0(month.abb, "-", format(months, "%y")), 44109 + 7 * 0:23, as.integer(format(months, "%Y%m%d")))
  for (x in unread) {
    expect_message(loglik_of(data.frame(when = x, flow)[24:1, ]), "one step, in order")
  }
  split_dates <- data.frame(year = rep(2020:2021, each = 12), month = 1:12, flow)
  expect_silent(loglik_of(split_dates))
  expect_message(loglik_of(split_dates[-13, ]), "`year` and `month`")
  air <- transform(airquality, flow = Temp)
  expect_silent(loglik_of(air))
  expect_message(loglik_of(air[153:1, ]), "`Month` and `Day`")
  years <- data.frame(year = 1871:1894, flow)
  for (fit in list(gaussian_filter(nile, years[1:10, ]), gaussian_filter(nile, ts(flow[1:10], 1871)))) {
    expect_silent(update(update(fit, years[11, ]), years[12:14, ]))
    expect_message(update(fit, years[14, ]), "may not follow on")
    expect_message(update(fit, years[8:12, ]), "may not follow on")
  }
  dated <- data.frame(months, flow)
  expect_message(update(gaussian_filter(nile, dated[1:5, ]), dated[5:6, ]), "second measurement")
})

test_that("a total that resets lines up with the rows that report it", {
  model <- function(reset) {
    observe <- expression(weekly ~ normal(total, 1), daily ~ normal(10, 1))
    state_space(total <- 0, total <- total + 10 * dt, observe, dt = 1, t0 = 0, reset = reset)
  }
  data <- data.frame(time = 1:28, weekly = ifelse(1:28 %% 7 == 0, 70, NA), daily = 10)
  fit <- expect_silent(update(gaussian_filter(model(c(total = 7)), data[1:16, ]), data[17:28, ]))
  expect_equal(tidy(fit)$mean, 10 * rep(1:7, 4))
  expect_equal(means_of(predict(fit, 7), "weekly")[7], 70)
  expect_equal(tidy(backtest(model(c(total = 7)), data, c(3, 17), 4))$crps[c(7, 15)], rep(0.2337, 2), tolerance = 1e-3)
  data$weekly[27:28] <- c(70, NA)
  expect_warning(update(gaussian_filter(model(c(total = 7)), data[1:22, ]), data[23:28, ]), "partway")
  expect_message(gaussian_filter(model("total"), data[1:22, ]), "reset = c(total = 7)", fixed = TRUE)
})

test_that("rows that are pooled, pasted twice, grouped or totalled are named", {
  data <- expand.grid(time = 1:6, country = c("AT", "BE"), age = c("0-4", "65+"))
  data$flow <- flow
  expect_message(loglik_of(data), "combination of `country` and `age`")
  expect_message(loglik_of(data, by = "country"), "combination of `country` and `age`")
  expect_message(loglik_of(data[c(1:6, 5:6), ]), "pasted twice")
  expect_silent(loglik_of(data[c("time", "flow")]))
  patients <- data.frame(time = 1:6, weight = rep(c(70, 80, 70, 90), each = 6), id = rep(1:4, each = 6), flow)
  expect_message(loglik_of(patients), "by = \"id\"")
  grouped <- structure(data[1:12, -1], groups = list(country = NULL, .rows = NULL))
  expect_message(loglik_of(grouped), "by = \"country\"")
  expect_silent(loglik_of(grouped, by = "country"))
  totals <- data.frame(time = 1:6, country = "Total", age = NA, flow = flow[1:6] + flow[7:12])
  expect_message(loglik_of(rbind(data[1:12, ], totals), by = "country"), "\"Total\" looks like a total")
  totals$country <- "EU"
  expect_message(loglik_of(rbind(data[1:12, ], totals), by = "country"), "\"EU\" looks like a total")
  expect_message(loglik_of(c(flow, sum(flow))), "Row 25")
  expect_refusal(loglik_of(data.frame(time = c(1:2, "Total"), flow = 1)), "data", "row 3", "total")
})

test_that("one id is one series, and two ids are two", {
  count <- function(id) glance(gaussian_filter(nile, data.frame(id, flow = 1000), by = "id"))$series
  same <- list(c("North ", "North"), factor(c("North\u00a0", "North")), c("Lie\u0300ge", "Li\u00e8ge", "Li\xe8ge"))
  for (id in same) expect_equal(expect_silent(count(id)), 1)
  for (id in list(c("NORTH", "North"), c("New York", "New  York"), c("Li\u00c3\u00a8ge", "Li\u00e8ge"), c("a.", "a"))) {
    expect_message(expect_equal(count(id), 2), "differ only in")
  }
  different <- list(
    1234567890123456 + 0:1, c(0.3, 0.1 + 0.2), c("007", "7"), paste0(strrep("x", 5000), 1:2),
    as.POSIXct("2024-01-01", tz = "UTC") + c(0, 0.5)
  )
  for (id in different) expect_equal(count(id), 2, label = format(id[1]))
  expect_warning(count(2^53 + 0:1), "more digits")
  skip_if_not_installed("bit64")
  expect_equal(count(bit64::as.integer64(c("9007199254740992", "9007199254740993"))), 2)
})

test_that("a column's own class decides what is missing", {
  expected <- loglik_of(c(1000, NA, 900))
  labelled <- structure(c(1000, 9999, 900), na_values = 9999, class = c("haven_labelled_spss", "haven_labelled"))
  expect_equal(loglik_of(list2DF(list(flow = labelled))), expected)
  expect_message(loglik_of(c(1000, -999, 900)), "-999 is taken as a value")
  skip_if_not_installed("bit64")
  expect_equal(loglik_of(data.frame(flow = bit64::as.integer64(c(1000, NA, 900)))), expected)
})

test_that("advice fits the cause", {
  advice <- function(data, model = nile) {
    conditionMessage(expect_error(gaussian_filter(model, data), class = "reckon_error_data"))
  }
  expect_match(advice(data.frame(time = 1:3, name = "flow", value = 1)), "long format")
  expect_match(advice(data.frame(`Flow (m3/s)` = 1, slow = 1, check.names = FALSE)), "mean `Flow (m3/s)`", fixed = TRUE)
  expect_false(grepl("mean", advice(data.frame(time = 1, depth = 1))))
  expect_match(advice(data.frame(`RIVER FLOW` = c("date,flow", "2024-01-01,1001"))), "skip = 1")
  expect_match(advice(read.csv(text = "time;flow\n1;1000,5\n2;990,25")), "read.csv2")
  expect_warning(loglik_of(read.csv(text = "flow\n1000,5\n990,25\n1003,1")), "decimal comma")
  expect_match(advice(data.frame(time = c("day", 1:2), flow = c("m3/s", 1:2))), "units")
  causes <- c(`1,120.5` = "thousands", `1 120` = "thousands", `(1.5)` = "negative", `1.5-` = "negative")
  for (text in names(causes)) expect_match(advice(data.frame(flow = text)), causes[[text]])
  counts <- state_space(x ~ normal(900, 1), observe = y ~ poisson(x))
  expect_match(advice(c(963, 1.121), counts), "thousands")
  expect_equal(loglik_of(data.frame(flow = "\uff19\uff10\uff10")), loglik_of(900))
})

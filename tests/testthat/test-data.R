model <- state_space(
  x ~ normal(2, 1), x ~ normal(x + school_term / 9, 0.2), new_cases ~ poisson(exp(x)),
  inputs = "school_term"
)
clean <- data.frame(
  date = as.Date("2024-01-06") + 7 * 0:4, new_cases = c(9, 12, NA, 10, 7), school_term = c(1, 0, 0, 1, 1)
)
result <- function(data, ...) tidy(particle_filter(model, data, n = 200, seed = 1, ...))
from_text <- function(..., reader = read.csv) reader(text = paste(c(...), collapse = "\n"))
changed <- function(...) replace(clean, names(list(...)), list(...))

test_that("untidy tables give the clean table's result", {
  variants <- list(
    clean[5:1, ], clean[c(3, 1, 5, 2, 4), ], clean[c(1, NA, 2:5, NA), ], tibble::as_tibble(clean),
    cbind(note = "x", clean, empty = NA), changed(extra = I(as.list(1:5))),
    setNames(clean, c("Date", "New Cases", " school term ")), setNames(clean, c("DATE", "New.Cases", "X.school.term.")),
    setNames(clean[c(2, 1, 3)], c("\ufeffnew_cases", "date", "school_term")),
    setNames(clean[c(2, 1, 3)], c("\u00ef..new_cases", "date", "school_term")),
    setNames(clean[c(2, 1, 3)], c("X.U.FEFF.new_cases", "date", "school_term")),
    changed(new_cases = c(" 9", "12 ", "", "1e1", "7.0")), changed(new_cases = factor(clean$new_cases)),
    changed(new_cases = c("9", "12", "N/A", "10", "7")), changed(new_cases = as.integer(clean$new_cases)),
    changed(school_term = clean$school_term == 1), changed(school_term = as.character(clean$school_term == 1)),
    changed(date = factor(format(clean$date))), rbind(changed(date = format(clean$date)), list("", NA, NA)),
    changed(note = c("caf\xe9", "a", "b", "c", "d"))
  )
  forms <- c("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%d-%b-%Y", "%B %d, %Y")
  withr::local_locale(c(LC_TIME = "C"))
  variants <- c(variants, lapply(forms, function(form) changed(date = format(clean$date, form))))
  expected <- result(clean)
  for (variant in variants) expect_identical(expect_silent(result(variant)), expected)
})

test_that("other ways to write times are read", {
  times <- function(text) filter_diagnostics(particle_filter(counting_model(), data.frame(time = text, y = 0)))$time
  expect_equal(times(c("2020-W53", "2021-W01")), as.Date(c("2020-12-28", "2021-01-04")))
  expect_equal(times(c("2020-12", "2021-01")), as.Date(c("2020-12-01", "2021-01-01")))
  expect_equal(times(c("10", "9")), c(9, 10))
  expect_equal(times(factor(c(10, 9))), c(9, 10))
  expect_equal(
    times(c("2024-03-30T00:00:00+01:00", "2024-03-31T00:00:00+01:00", "2024-04-01T00:00:00+02:00")),
    as.POSIXct(c("2024-03-29 23:00", "2024-03-30 23:00", "2024-03-31 22:00"), tz = "UTC")
  )
  expect_equal(
    times(c("1/13/2024 12:30 AM", "1/13/2024 12:30 PM")),
    as.POSIXct(c("2024-01-13 00:30", "2024-01-13 12:30"), tz = "UTC")
  )
})

test_that("a column that is all NA is all missing", {
  fit <- particle_filter(model, changed(new_cases = NA))
  expect_equal(c(logLik(fit), nobs(fit)), c(0, 0))
})

test_that("with no clock but the rows, a blank row is a missing observation", {
  expect_equal(means_of(particle_filter(counting_model(), data.frame(y = c(0, NA, 2))), "steps"), 0:2)
  expect_message(particle_filter(counting_model(), data.frame(year = 2003:2001, y = 0)), "time = \"year\"")
})

test_that("vectors, matrices and series are accepted", {
  nile <- example_model("nile")
  run <- function(data, model = nile) tidy(particle_filter(model, data, n = 200, seed = 1))
  expected <- run(data.frame(time = 1:5, flow = Nile[1:5]))
  for (data in list(Nile[1:5], ts(Nile[1:5]), matrix(Nile[1:5]), cbind(time = 1:5, flow = Nile[1:5]))) {
    expect_equal(run(data), expected)
  }
  pair <- state_space(x ~ normal(0, 1), observe = y ~ normal(c(x, -x), 1))
  y <- cbind(c(1, 2), c(0, NA))
  for (data in list(y, ts(y), data.frame(y1 = y[, 1], y2 = y[, 2]), tibble::tibble(y = y), data.frame(y = y))) {
    expect_equal(run(data, pair), run(setNames(data.frame(y), c("y[1]", "y[2]")), pair))
  }
  skip_if_not_installed("xts")
  days <- as.Date("2024-01-01") + 0:4
  expected$time <- days
  expect_equal(run(zoo::zoo(Nile[1:5], days)), expected)
  expect_equal(run(xts::xts(Nile[1:5], days)), expected, ignore_attr = c("tzone", "tclass"))
  months <- zoo::as.yearmon(2024 + 0:4 / 12)
  expect_equal(run(zoo::zoo(Nile[1:5], months))$time, months)
})

test_that("what cannot be read names the column, the row and the cause", {
  refused <- function(data, ...) expect_refusal(result(data), "data", ...)
  refused(changed(date = sprintf("0%d/01/2024", 1:5)), "`date`, row 2", "day and month", "swapped")
  refused(changed(date = sprintf("1%d/01/24", 3:7)), "`date`, row 1", "two-digit year")
  refused(changed(date = replace(format(clean$date), 4, "2024-02-30")), "`date`, row 4", "not a date")
  refused(changed(date = c("13/01/2024", "14/01/2024", "01/15/2024", "16/01/2024", "17/01/2024")), "row 3")
  refused(changed(school_term = c("1", "0,5", "0", "1", "1")), "`school_term`, row 2", "decimal comma")
  refused(changed(new_cases = c("9", "12", "<5", "1", "1")), "`new_cases`, row 3", "\"<5\"", "censored()")
  refused(changed(new_cases = c("9", "0x1A", "5", "1", "1")), "row 2", "not a number")
  refused(changed(new_cases = c(9, Inf, 1, 1, 1)), "`new_cases`, row 2", "Inf")
  refused(changed(new_cases = c(9, 1, 1, -2, 1)), "`new_cases`, row 4", "negative")
  refused(changed(new_cases = c(9, 1, 1, 1, 2.5))[c(NA, 1:5), ], "`new_cases`, row 6", "fractional")
  refused(changed(new_cases = clean$date), "`new_cases`", "class Date")
  refused(changed(school_term = c(1, 1, NA, 1, 1)), "`school_term`, row 3", "input is missing")
  refused(changed(date = replace(clean$date, 2, NA)), "`date`, row 2", "time is missing")
  refused(changed(reported = clean$date + 1), "`date` and `reported`", "`time`")
  refused(changed(time = 20240101 + 0:4), "`time`, row 1", "date written as one number")
  refused(cbind(clean[-2], `New cases` = 1, NEW_CASES = 2), "could each be")
  refused(setNames(clean, c("date", "new_caess", "school_term")), "no column `new_cases`", "`new_caess`")
  refused(clean[0, ], "no rows")
  refused(clean[c(NA_integer_, NA), ], "no rows")
  refused(from_text("date;new_cases;school_term", "2024-01-06;9;1"), "wrong separator")
  refused(from_text("date\tnew_cases\tschool_term", "2024-01-06\t9\t1"), "wrong separator")
  refused(from_text("date,new_cases,school_term", "2024-01-06,9,1", reader = read.csv2), "wrong separator")
  refused(from_text("date;new_cases;school_term", "2024-01-06;9;0,5"), "wrong separator")
  refused(from_text("Weekly report,,", "date,new_cases,school_term", "2024-01-06,9,1"), "row 1", "title", "skip = 1")
  refused("cases.csv", "read.csv()")
})

test_that("times are never taken from a column that cannot be the clock, nor overlooked", {
  run <- function(data, ...) means_of(suppressMessages(particle_filter(counting_model(), data, n = 10, ...)), "steps")
  weeks <- as.Date("2024-01-01") + c(0, 7, 21)
  expect_equal(run(table(weeks[c(1, 1, 2, 3)])), c(0, 1, 3))
  expect_equal(run(data.frame(y = 1:3, row.names = format(weeks))), c(0, 1, 3))
  expect_equal(run(data.frame(period = c("2024 Q4", "2024 Q2", "2024 Q1"), y = 0)), c(0, 1, 3))
  expect_refusal(run(data.frame(born = "1980-05-01", y = 1:3)), "data", "`born`", "never changes")
  expect_refusal(run(data.frame(time = c("2009-10", "2010-11"), y = 0)), "data", "season")
  expect_refusal(run(data.frame(week = c("2023-10", "2023-11"), y = 0)), "data", "2023-W10")
  of_day <- structure(c(0, 3600, 0), class = c("hms", "difftime"), units = "secs")
  expect_refusal(run(list2DF(list(date = weeks, time = of_day, y = 1:3))), "data", "times of day")
  expect_refusal(run(data.frame(sim = 1:2, id = 1, y = 0), by = "id"), "data", "several simulations")
})

test_that("a column with no values shows when the fit is printed", {
  fit <- particle_filter(example_model("nile"), data.frame(time = 1:3, flow = NA))
  expect_output(print(fit), "every value in the data is missing")
})

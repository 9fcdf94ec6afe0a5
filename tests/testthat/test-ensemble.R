tracker <- example_model("tracker")

test_that("limits and trial counts are Taylor's", {
  expect_equal(round(sd_limits(256, 6), 3), c(lower = 0.886, upper = 1.174))
  expect_equal(round(sd_limits(256, 3), 3), c(lower = 0.923, upper = 1.100))
  expect_equal(sd_limits(10, 80)[["upper"]], Inf)
  for (kurtosis in c(1.8, 3, 15)) {
    needed <- trials_needed(0.1, kurtosis, 0.99)
    expect_lte(sd_limits(needed, kurtosis, 0.99)[[2]], 1.1)
    expect_gt(sd_limits(needed - 1, kurtosis, 0.99)[[2]], 1.1)
  }
  expect_refusal(sd_limits(256, 0.5), "argument", "`kurtosis`")
  expect_refusal(trials_needed(0), "argument", "`precision`")
})

test_that("the tracker has its known moments", {
  error <- tidy(simulate_ensemble(tracker, 0.25, 4e5, seed = 1))[1, ]
  # The known figures are themselves from a million runs.
  expect_within(c(error$mean, error$sd, error$kurtosis), c(0.4563, 0.1697, 3.47), 4.5 * c(3.2e-4, 2.5e-4, 0.03))
  expect_named(error, c(names(tidy(predict(tracker, 0))), "kurtosis", "sd_lower", "sd_upper", "diverged"))
})

test_that("the limits cover the true values of a heavy-tailed variable", {
  model <- state_space(x ~ laplace(1, 1), x ~ laplace(1, 1))
  table <- tidy(simulate_ensemble(model, 1:2000, 2000, seed = 1), detail = TRUE)
  covered <- with(table, c(mean(sd_lower < sqrt(2) & sqrt(2) < sd_upper), mean(mean_lower < 1 & 1 < mean_upper)))
  expect_within(covered, 0.95, 0.025)
  expect_within(mean(table$kurtosis), 6, 0.15)
})

test_that("summaries are those of the runs that have not diverged", {
  model <- state_space(x ~ normal(0, 1), x <- if (x > 1.5) log(-x) else x^3)
  expect_warning(ensemble <- simulate_ensemble(model, 1:3, 500, limit = 20, seed = 1), "diverged, the first by time 2")
  x <- sample_trials(ensemble, 1L, "x")[[1]]$values
  for (visit in 1:3) {
    row <- tidy(ensemble)[visit, ]
    kurtosis <- mean((x - mean(x))^4) / mean((x - mean(x))^2)^2
    expect_equal(
      c(row$mean, row$sd, row$mcse, row$kurtosis, row$diverged, row$sd_upper),
      c(mean(x), sd(x), sd(x) / sqrt(length(x)), kurtosis, 500 - length(x), sd(x) * sd_limits(length(x), kurtosis)[[2]])
    )
    x <- x[x <= 1.5 & abs(x^3) <= 20]^3
  }
  expect_output(print(ensemble), "diverged.*variable +mean")
  expect_warning(
    lost <- simulate_ensemble(state_space(x <- 1, x <- x / 0), 1:2), "1,000 of 1,000", class = "reckon_warning"
  )
  expect_equal(tidy(lost)$mean, c(1, NA))
  expect_refusal(simulate_ensemble(state_space(x ~ normal(0, -1)), 1), "nan", "`sd`")
})

test_that("models share their random numbers, so their differences are precise", {
  walk <- function(drift, sd) state_space(x ~ normal(0, 1), x ~ normal(x + !!drift, !!sd))
  ensemble <- simulate_ensemble(list(a = walk(0, 1), b = walk(0.01, 1), c = walk(0, 1.1)), 1:5, 1e4, seed = 1)
  last <- tidy(ensemble)[tidy(ensemble)$time == 5, ]
  expect_equal(last$model, c("a", "b", "c", "b - a", "c - a"))
  expect_equal(c(last$mean[4], last$sd[4]), c(0.04, 0))
  expect_equal(last$mean[5], last$mean[3] - last$mean[1])
  expect_equal(last$sd[5], 0.1 * 2, tolerance = 0.03)
  expect_equal(last[1, -1], tidy(simulate_ensemble(walk(0, 1), 1:5, 1e4, seed = 1))[5, ])
  expect_refusal(simulate_ensemble(list(tracker, tracker), 1), "argument", "named list")
  expect_refusal(simulate_ensemble(tracker, 1, params = list(omgea = 6)), "argument", "`omega`")
})

test_that("threads do not change an ensemble", {
  run <- function(threads) {
    quietly(simulate_ensemble(tracker, c(0.1, 0.4), 3e4, params = list(omega = 7), seed = 1, threads = threads))
  }
  expect_gt(glance(run(1))$diverged, 0)
  expect_identical(run(2), run(1))
})

test_that("the three plots show the ensemble", {
  withr::local_pdf(NULL)
  ensemble <- simulate_ensemble(tracker, 0:5 / 20, 400, seed = 1)
  last <- tidy(ensemble)[11, ]
  drawn <- function(type, layer) ggplot2::layer_data(plot(ensemble, type, variables = "error"), layer)
  expect_equal(utils::tail(drawn("bands", 1)$ymax, 1), last$sd_upper)
  expect_equal(utils::tail(drawn("convergence", 1)$ymax, 1), last$sd_upper)
  expect_equal(drawn("distribution", 1)$x[200], last$median)
  several <- simulate_ensemble(list(a = tracker, b = example_model("intercept")), 0.1, 50, seed = 1)
  for (type in c("bands", "convergence", "distribution")) expect_s3_class(expect_silent(plot(several, type)), "ggplot")
  expect_refusal(plot(ensemble, "convergence", when = 7), "argument", "`when`")
})

nile <- callback_model(
  init = function(n) list(level = rnorm(n, 1000, 200)),
  step = function(state, n, params) cbind(level = state$level + rnorm(n, 0, params$drift)),
  log_density = function(y, state) dnorm(y, state$level, sqrt(15099), log = TRUE),
  simulate = function(state, n) rnorm(n, state$level, sqrt(15099)),
  params = list(drift = sqrt(1469.1))
)

test_that("a model of R functions filters, predicts and forecasts correctly", {
  y <- replace(Nile, 5, NA)
  exact <- exact_nile(y)
  fit <- particle_filter(nile, y, n = 5000, seed = 1)
  expect_loglik(fit, exact$loglik)
  expect_means(fit, exact$mean)
  expect_means(predict(fit, seed = 1), rep(exact$mean[100], 2))
  expect_within(augment(fit)$.pit[-5], pnorm(c(y), exact$forecast, exact$forecast_sd)[-5], 0.05)
  expect_named(simulate(nile, 2, times = 1:2), c("sim", "time", "level", "y"))
})

test_that("a seed fixes the result, through update() too, and leaves R's stream alone", {
  withr::local_seed(1, .rng_kind = "Wichmann-Hill")
  before <- .Random.seed
  fit <- update(particle_filter(nile, Nile[1:10], seed = 1), Nile[11:20])
  expect_identical(tidy(fit), tidy(particle_filter(nile, Nile[1:20], seed = 1)))
  expect_identical(.Random.seed, before)
})

test_that("callbacks get sub-steps, inputs and resets", {
  model <- callback_model(
    init = function() list(total = 0, kept = 7),
    step = function(state, dt, inputs) list(total = state$total + inputs$u * dt),
    inputs = "u", dt = 0.25, t0 = 0, reset = "total"
  )
  draws <- simulate(model, data = data.frame(time = c(1, 3), u = c(2, 5)))
  expect_equal(c(draws$total, draws$kept), c(2, 10, 7, 7))
  expect_refusal(particle_filter(model, 1), "method", "log_density")
})

test_that("a callback's mistakes are located", {
  start <- function(n) list(x = rnorm(n))
  run <- function(...) particle_filter(callback_model(start, ..., log_density = function(n) numeric(n)), c(1, 2))
  expect_refusal(callback_model(function(size) 1), "argument", "`size`", "`n`")
  expect_refusal(run(function(state) list(z = 1)), "model", "`step` must return `x`")
  expect_refusal(run(function(state) list(x = 1:3)), "model", "length 1 or 1000")
  expect_refusal(particle_filter(callback_model(start, log_density = function(state) sum(state$x)), 1), "model", "1000")
  expect_refusal(run(function(state) stop("no fuel")), "model", "`step` failed at t = 2", "no fuel")
  expect_refusal(run(function(state) NaN), "nan", "`step`", "time 2")
  expect_warning(run(function(state) {
    warning("low fuel")
    state
  }), "low fuel")
})

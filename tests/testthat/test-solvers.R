last_values <- function(model, time, ...) unlist(simulate(model, times = time, ...)[length(time), -(1:2)])

spring <- state_space(expression(x <- 1, v <- 0), flow = expression(d(x) <- v * dt, d(v) <- -x * dt), t0 = 0)

test_that("each solver has its order, and the adaptive one its tolerance", {
  error <- function(...) max(abs(last_values(update(spring, ...), 2) - c(cos(2), -sin(2))))
  expect_equal(error(dt = 0.01) / error(dt = 0.005), 2, tolerance = 0.02)
  expect_equal(error(dt = 0.1, solver = "rk4") / error(dt = 0.05, solver = "rk4"), 16, tolerance = 0.05)
  on_every_path(function() {
    for (tolerance in c(1e-4, 1e-8, 1e-12)) expect_lt(error(tolerance = tolerance), 3 * tolerance)
  })
})

test_that("Lorenz's, Robertson's and Van der Pol's equations have their known solutions", {
  # The values are deSolve's, from radau() and lsoda() at a tolerance of 1e-12; inst/bench/solvers.R repeats that.
  lorenz <- state_space(x <- c(1, 1, 1), t0 = 0, flow = {
    d(x) <- c(10 * (x[2] - x[1]), x[1] * (28 - x[3]) - x[2], x[1] * x[2] - 8 / 3 * x[3]) * dt
  })
  expect_within(last_values(lorenz, 5), c(-6.5121137, -6.9740428, 23.9241296), 1e-5)
  robertson <- state_space(y <- c(1, 0, 0), t0 = 0, flow = {
    rates <- c(0.04 * y[1], 1e4 * y[2] * y[3], 3e7 * y[2]^2)
    d(y) <- c(rates[2] - rates[1], rates[1] - rates[2] - rates[3], rates[3]) * dt
  })
  expect_within(last_values(robertson, 40) / c(0.7158270687, 9.185534765e-6, 0.2841637457), 1, 1e-7)
  expect_within(last_values(robertson, 1e11)[1] / 2.083340150e-8, 1, 1e-5)
  oscillator <- state_space(expression(x <- 2, v <- 0), t0 = 0, flow = {
    d(x) <- v * dt
    d(v) <- (1000 * (1 - x^2) * v - x) * dt
  })
  expect_within(last_values(oscillator, 900)[1], -1.936, 5e-4)
})

test_that("each particle has its own steps and its own solver", {
  model <- state_space(expression(rate ~ lognormal(0, 6), x <- 0), flow = d(x) <- rate * (sin(t) - x) * dt, t0 = 0)
  paths <- simulate(model, 1200, 1, times = 3)
  exact <- with(paths, rate * (rate * sin(3) - cos(3) + exp(-3 * rate)) / (1 + rate^2))
  expect_within(paths$x, exact, 1e-6)
  expect_identical(simulate(model, 7, 1, times = 3)$x, paths$x[1:7])
})

test_that("the solver finds every switch in time, however short", {
  pulses <- state_space(x <- 0, flow = d(x) <- ((t > 3.4 & t < 3.401) * 1000 + (t %% 2 < 0.01)) * dt, t0 = 0)
  expect_equal(last_values(pulses, 10), c(x = 1.05), tolerance = 1e-5)
  drained <- state_space(x <- 1, flow = d(x) <- -(x > 0.25) * dt, t0 = 0)
  expect_equal(last_values(drained, 10), c(x = 0.25), tolerance = 1e-6)
})

test_that("a solver damps the noise of a stiff equation, and stays an Ito scheme", {
  stiff <- state_space(x <- 0, flow = d(x) <- -25 * x * dt + dW(1), dt = 0.1, t0 = 0, solver = "adaptive")
  exact <- 0.1 * (-expm1(-2.5) / 2.5)^2 / -expm1(-5)
  expect_equal(var(simulate(stiff, 1e4, 1, times = 1)$x), exact, tolerance = 0.06)
  growth <- state_space(x <- 1, flow = d(x) <- x * dW(1), dt = 0.05, t0 = 0, solver = "rk4")
  expect_within(mean(simulate(growth, 1e4, 1, times = 1)$x), 1, 4.5 * sqrt(expm1(1) / 1e4))
})

test_that("counters are reset, and reports are from the step's end", {
  model <- state_space(
    expression(x <- 1, lost <- 0), t0 = 0, reset = "lost", report = "loss",
    flow = expression(loss <- x / 2, d(x) <- -loss * dt, d(lost) <- loss * dt)
  )
  path <- simulate(model, times = 1:3)
  expect_equal(path$lost, -diff(exp(-(0:3) / 2)), tolerance = 1e-7)
  expect_equal(path$loss, path$x / 2)
})

test_that("Euler's method says when its step is too long, and only then", {
  coarse <- update(spring, dt = 0.1)
  expect_warning(simulate(coarse, times = 20 * pi), "line [12].*`solver", class = "reckon_warning_step")
  expect_warning(simulate(coarse, times = 1:600 / 10), class = "reckon_warning_step")
  expect_no_warning(simulate(update(spring, dt = 0.001), times = 20 * pi))
  expect_no_warning(simulate(update(coarse, solver = "rk4"), times = 20 * pi))
  decay <- state_space(x <- 0, flow = d(x) <- -rate * x * dt + dW(1), observe = y ~ normal(x, 1), dt = 0.1,
    params = list(rate = 2)
  )
  expect_no_warning(gaussian_filter(decay, numeric(30)))
  expect_warning(gaussian_filter(decay, numeric(30), params = list(rate = 12)), class = "reckon_warning_step")
})

test_that("a state that blows up names its line, its value and dt", {
  unstable <- state_space(x <- 1, flow = d(x) <- -25 * x * dt + dW(1), dt = 0.1)
  expect_refusal(quietly(simulate(unstable, times = c(0, 500))), "nan", "`flow`, line 1", "x = ", "`dt`", "`solver")
  pole <- state_space(expression(a <- 0, x <- 1), flow = expression(d(a) <- dt, d(x) <- x^2 * dt), t0 = 0)
  expect_refusal(simulate(pole, times = 2), "nan", "`flow`, line 2", "`x` blows up", "x = ")
  expect_warning(simulate(update(pole, dt = 0.01), times = 2), "blows up", class = "reckon_warning_step")
  root <- state_space(expression(x <- 1, y <- 0), flow = expression(d(x) <- -dt, d(y) <- sqrt(x) * dt), t0 = 0)
  expect_refusal(simulate(root, times = 2), "nan", "`flow`, line 2", "x = -")
})

test_that("a solver that cannot finish names its limit", {
  withr::local_options(reckon.threads = 1)
  chatter <- state_space(x <- 1, flow = d(x) <- -sign(x - 0.5) * dt, t0 = 0)
  expect_refusal(simulate(chatter, times = 1000), "limit", "1,000,000 steps")
})

test_that("what a solver cannot mean is refused", {
  expect_refusal(state_space(x <- 1, flow = d(x) <- -x), "model", "line 1", "a rate times `dt`")
  expect_refusal(state_space(x <- 1, flow = d(x) <- x * exp(-dt) - x, dt = 1, solver = "rk4"), "model", "\"euler\"")
  expect_refusal(state_space(x <- dt, flow = d(x) <- dt), "model", "has no `dt`")
  expect_refusal(update(spring, solver = "rk4"), "argument", "needs `dt`")
  expect_refusal(update(spring, solver = "lsoda"), "argument", "\"adaptive\"")
  expect_refusal(update(spring, tolerance = 0), "argument", "`tolerance`")
  expect_refusal(state_space(x <- 1, solver = "rk4"), "argument", "`flow`")
})

test_that("update() changes any argument of a model, and keeps the rest", {
  nile <- example_model("nile")
  expect_identical(update(nile, params = list()), nile)
  changed <- update(nile, params = list(sd_flow = 1, df = 3), observe = flow ~ student_t(df, level, sd_flow))
  expect_equal(changed$params, list(sd_level = nile$params$sd_level, sd_flow = 1, df = 3))
  expect_identical(changed$blocks$step, nile$blocks$step)
  expect_identical(update(update(spring, dt = 0.1, solver = "rk4"), dt = NULL, solver = NULL), spring)
  double <- function(x) 2 * x
  expect_equal(last_values(update(spring, step = x <- double(x)), 3), c(x = 8, v = 0))
  seir <- example_model("seir")
  expect_identical(update(seir, dt = 0.5)$reset, seir$reset)
  callback <- callback_model(function(params) list(x = params$a), params = list(a = 1))
  expect_equal(simulate(update(callback, params = list(a = 2)), times = 1)$x, 2)
  expect_refusal(update(nile, params = list(sd_flwo = 1)), "argument", "`sd_flow`")
  expect_refusal(update(nile, slover = "rk4"), "argument", "`solver`")
})

test_that("Gaussian filters take an adaptive flow as its exact step", {
  flow <- state_space(x ~ normal(2, 1), flow = d(x) <- (1 - x) * dt, observe = y ~ normal(x, 0.1))
  steps <- update(flow, step = x <- 1 + (x - 1) * exp(-dt), dt = 100)
  data <- data.frame(time = c(0, 0.3, 2), y = c(2.5, 2.2, 1.1))
  for (method in moment_methods) {
    expect_equal(tidy(gaussian_filter(flow, data, method)), tidy(gaussian_filter(steps, data)), tolerance = 1e-6)
  }
})

test_that("a rate may have no value beyond a switch, or at it", {
  integrals <- list(
    list(quote(dgamma(t, 3, 2)), pgamma(4, 3, 2)),
    list(quote(dlnorm(t, 0, 1)), plnorm(4)),
    list(quote(dbeta(t / 3, 2, 3)), 3),
    list(quote(if (t > 1.7) sqrt(t - 1.7) else 0), 2.3^1.5 / 1.5),
    list(quote(if (t < 1.7) sqrt(1.7 - t) else 0), 1.7^1.5 / 1.5)
  )
  for (integral in integrals) {
    model <- state_space(x <- 0, flow = bquote(d(x) <- .(integral[[1]]) * dt), t0 = 0)
    expect_within(simulate(model, times = 4)$x, integral[[2]], 1e-6)
  }
})

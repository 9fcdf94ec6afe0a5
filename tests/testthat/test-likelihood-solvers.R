# Reverse derivatives through the solvers, against closed forms and central differences.

solved_loglik <- function(model, data, ...) {
  suppressMessages(log_likelihood(model, data, names(model$params), ...))
}

is_reversed <- function(loglik) !is.null(environment(loglik)$request$score)

# `exact` is the log-likelihood in closed form.
expect_exact_gradient <- function(loglik, exact, tolerance = 1e-6) {
  x <- attr(loglik, "start")
  expect_equal(unname(attr(loglik(x), "gradient")), central_differences(exact, x), tolerance = tolerance)
}

test_that("every solver gives the gradient of a dosed model's closed form, stiff or not", {
  model <- state_space(
    init = {
      gut <- 0
      blood <- 0
    },
    flow = {
      d(gut) <- -ka * gut * dt + impulse(dose)
      d(blood) <- (ka * gut / volume - ke * blood) * dt
    },
    observe = y ~ normal(blood, sd),
    params = list(ka = 1.5, ke = 0.08, volume = 0.5, sd = 0.7), inputs = "dose", t0 = 0
  )
  rows <- Theoph[Theoph$Subject == 1, ]
  data <- data.frame(time = rows$Time, y = rows$conc, dose = c(4.02, rep(NA, 10)))
  exact <- function(p) {
    curve <- 4.02 * p[1] / (p[3] * (p[1] - p[2])) * (exp(-p[2] * data$time) - exp(-p[1] * data$time))
    sum(dnorm(data$y, curve, p[4], log = TRUE))
  }
  adaptive <- solved_loglik(model, data)
  expect_true(is_reversed(adaptive))
  expect_exact_gradient(adaptive, exact)
  expect_exact_gradient(solved_loglik(model, data, params = list(ka = 1e5)), exact)
  expect_exact_gradient(solved_loglik(update(model, dt = 0.02, solver = "rk4"), data), exact)
  expect_gradient(solved_loglik(update(model, dt = 0.1, solver = "euler"), data))
})

test_that("the gradient holds at an equilibrium, where the states ask for no short steps", {
  data <- data.frame(time = 1:4, y = c(1.3, 1.1, 1.6, 1.4))
  for (rate in c(4, 1e4)) {
    model <- state_space(
      init = x <- 1, flow = d(x) <- (effect + !!rate * (1 - x)) * dt, observe = y ~ normal(x, 1),
      params = list(effect = 0), t0 = 0
    )
    exact <- sum((data$y - 1) * -expm1(-rate * data$time) / rate)
    expect_equal(attr(solved_loglik(model, data)(0), "gradient")[[1]], exact, tolerance = 1e-4)
  }
})

test_that("it holds for stiff kinetics, moving inputs, fixed switches, resets and the mean of events", {
  robertson <- state_space(
    init = x <- c(1, 0, 0),
    flow = {
      rates <- k * c(x[1], 1e4 * x[2] * x[3], 3e7 * x[2]^2)
      d(x) <- c(rates[2] - rates[1], rates[1] - rates[2] - rates[3], rates[3]) * dt
    },
    observe = y ~ normal(x[1], 0.05), params = list(k = c(0.04, 1, 1)), t0 = 0, tolerance = 1e-10
  )
  expect_gradient(solved_loglik(robertson, data.frame(time = c(1, 40, 400), y = c(0.9, 0.8, 0.4))))
  epidemic <- state_space(
    init = {
      s <- 100 - first
      i <- first
      cases <- 0
    },
    flow = {
      jump(ifelse(t > 2.5, damping, 1) * beta * mixing * s * i / 100, s = -1, i = 1, cases = 1)
      jump(gamma * i, i = -1)
    },
    observe = y ~ poisson(cases), params = list(first = 3, beta = 1.2, damping = 0.6, gamma = 0.4),
    inputs = "mixing", t0 = 0, reset = "cases", jumps = "mean", tolerance = 1e-10
  )
  inputs <- data.frame(time = c(0, 3, 6), mixing = c(1, 1.4, 1.4))
  data <- data.frame(time = 1:5, y = c(4, 13, 15, 12, 9))
  loglik <- solved_loglik(epidemic, data, inputs = inputs, interpolate = "linear")
  expect_true(is_reversed(loglik))
  expect_gradient(loglik)
})

test_that("a switch that moves with a parameter is differenced", {
  model <- state_space(
    init = x <- 0, flow = d(x) <- (t > onset) * rate * dt, observe = y ~ normal(x, 1),
    params = list(onset = 1.4, rate = 2), t0 = 0, tolerance = 1e-12
  )
  loglik <- solved_loglik(model, data.frame(time = 2:3, y = c(2, 3)))
  expect_false(is_reversed(loglik))
  expect_exact_gradient(loglik, function(p) sum(dnorm(2:3, p[2] * (2:3 - p[1]), log = TRUE)), 1e-5)
})

test_that("the particle gradient passes through an adaptive solver with noise", {
  model <- state_space(
    init = x ~ normal(m, 0.5), flow = d(x) <- -k * x^3 * dt + sigma * x * dW(1), observe = y ~ normal(x, r),
    params = list(m = 1, k = 2, sigma = 0.4, r = 0.8), dt = 0.5, t0 = 0, solver = "adaptive", tolerance = 1e-10
  )
  data <- data.frame(time = c(1, 2, 4), y = c(0.9, 0.5, -0.4))
  problem <- environment(solved_loglik(model, data, n = 50, threshold = 0))$problem
  request <- gradient_request(problem, 1:4, discount = 1)
  x <- unlist(model$params)
  differences <- central_differences(function(x) run_likelihood(problem, request, x), x)
  expect_equal(run_likelihood(problem, request, x, gradient = TRUE)[-1], differences, tolerance = 1e-6)
})

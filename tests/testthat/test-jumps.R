immigration <- state_space(x <- 0, params = list(arrival = 20, death = 1), t0 = 0, flow = {
  jump(arrival, x = 1)
  jump(death * x, x = -1)
}, observe = y ~ normal(x, 2))

epidemic <- state_space(str2expression("S <- 10; I <- 2; R <- 0"), t0 = 0, flow = {
  jump(0.2 * S * I, S = -1, I = 1)
  jump(I, I = -1, R = 1)
})

# The chance of each number of susceptibles at a time, by the master equation's matrix exponential.
epidemic_master <- function(time) {
  states <- expand.grid(s = 0:10, i = 0:12)
  at <- function(s, i) match(paste(s, i), paste(states$s, states$i))
  generator <- matrix(0, nrow(states), nrow(states))
  infects <- which(states$s > 0 & states$i %in% 1:11)
  recovers <- which(states$i > 0)
  generator[cbind(infects, at(states$s - 1, states$i + 1)[infects])] <- 0.2 * (states$s * states$i)[infects]
  generator[cbind(recovers, at(states$s, states$i - 1)[recovers])] <- states$i[recovers]
  diag(generator) <- -rowSums(generator)
  transition <- diag(nrow(states)) + generator * time / 2^26
  for (k in 1:26) transition <- transition %*% transition
  c(rowsum(transition[at(10, 2), ], states$s))
}

test_that("exact events have the law of the master equation", {
  on_every_path(function() {
    expect_distribution(simulate(immigration, 2e4, 1, times = 0.7)$x, function(x) ppois(x, 20 * -expm1(-0.7)))
  })
  paths <- simulate(epidemic, 5e4, 1, times = c(1, 60))
  for (time in c(1, 60)) {
    counts <- tabulate(paths$S[paths$time == time] + 1, 11)
    expect_gt(chisq.test(counts, p = epidemic_master(time), rescale.p = TRUE)$p.value, 1e-4)
  }
  expect_true(all(paths$S + paths$I + paths$R == 12))
  expect_identical(simulate(epidemic, 5, 1, times = c(1, 60))$R, paths$R[1:10])
  run <- function(threads) tidy(predict(epidemic, 1:2, 3000, seed = 1, threads = threads))
  expect_identical(run(2), run(1))
})

test_that("events stay exact when their rates vary with time, inputs or a moving state", {
  poisson_with <- function(model, mean, ...) {
    expect_distribution(simulate(model, 2e4, 1, times = 4, ...)$x, function(x) ppois(x, mean))
  }
  poisson_with(state_space(x <- 0, flow = jump(3 * (1 + sin(3 * t)), x = 1), t0 = 0), 13 - cos(12))
  poisson_with(state_space(x <- 0, flow = if (t > 1.3 && t < 1.31) jump(300, x = 1), t0 = 0), 3)
  driven <- state_space(x <- 0, flow = jump(u, x = 1), inputs = "u", t0 = 0)
  table <- data.frame(time = c(0, 1, 1.5, 4), u = c(0, 6, 0, 0))
  poisson_with(driven, 3, inputs = table)
  poisson_with(driven, 4.5, inputs = table, interpolate = "linear")
  # The age since the last event is its hazard, so the waits are Weibull.
  renewal <- state_space(expression(age <- 0, x <- 0, first <- 0), t0 = 0, flow = {
    d(age) <- dt
    jump(2 * age, age = -age, x = 1, first = (x == 0) * age)
  })
  expect_distribution(simulate(renewal, 2e4, 1, times = 4)$first, function(x) pweibull(x, 2))
})

test_that("a rate that varies with time is met at its steps, peaks and poles", {
  rates <- expression(
    0.5 * (t + 1e-12)^-0.5, floor(t) %% 2, 900 * exp(-(200 * (t - 2.2))^2), abs(t - 1)^3, (t - 3)^2, 2 / (1 + t),
    max(cos(5 * t), 0), ifelse(t %% 1 < 0.01 | t > 3.9, 40, 0), sqrt(4 - t), -log((t + 1e-12) / 5), 2^t, lgamma(t + 2),
    pnorm(t - 2) * !(t < 1), dgamma(t, 3, 2) * 5, (t > 1) / ((t - 2) * (t - 2) + 0.1)
  )
  midpoints <- (1:4e5 - 0.5) * 1e-5
  for (rate in rates) {
    model <- state_space(x <- 0, flow = bquote(jump(.(rate), x = 1)), t0 = 0)
    mean <- 4 * mean(eval(rate, list(t = midpoints, max = pmax)))
    expect_distribution(simulate(model, 4000, 1, times = c(0.5, 4))$x[c(FALSE, TRUE)], function(x) ppois(x, mean))
  }
  turning <- state_space(x <- 0, flow = jump(0.01 * cos(t), x = 1), t0 = 0)
  expect_error(simulate(turning, 1, 1, times = 6), class = "reckon_error")
})

test_that("each event draws its own size", {
  model <- state_space(x <- 0, flow = expression(size ~ poisson(2), jump(5, x = size)), t0 = 0)
  compound <- function(x) sapply(x, function(k) sum(dpois(0:60, 5) * ppois(k, 2 * 0:60)))
  expect_distribution(simulate(model, 2e4, 1, times = 1)$x, compound)
})

test_that("leaps and the diffusion approach the exact law as dt shrinks", {
  exact <- 20 * -expm1(-1)
  for (jumps in c("leap", "diffusion")) {
    errors <- sapply(c(0.25, 0.01), function(dt) {
      x <- simulate(update(immigration, dt = dt, jumps = jumps), 2e4, 1, times = 1)$x
      c(mean(x), var(x)) - exact
    })
    expect_gt(errors[1, 1], 0.7)
    expect_within(errors[, 2], 0, c(0.2, 0.7))
  }
  final <- simulate(update(epidemic, dt = 0.01), 1e4, 1, times = 1)$S
  expect_distribution(final, function(x) cumsum(epidemic_master(1))[x + 1])
  expect_equal(simulate(update(immigration, jumps = "mean"), times = 1)$x, exact, tolerance = 1e-7)
})

test_that("no leap or diffusion takes a count below 0, or breaks a total", {
  network <- state_space(expression(a <- 9, b <- 4, pair <- 0, walk <- 0), t0 = 0, dt = 1, flow = {
    jump(a * b, a = -1, b = -1, pair = 1)
    jump(a * (a - 1), a = -2, pair = 1)
    jump(3 * pair, a = 2, pair = -1)
    jump(2, walk = -1)
  })
  for (jumps in c("leap", "diffusion")) {
    paths <- quietly(simulate(update(network, jumps = jumps), 500, 1, times = 1:4))
    expect_gte(min(paths[c("a", "b", "pair")]), 0)
    expect_equal(paths$a + paths$b + 2 * paths$pair, rep(13, 2000))
    expect_within(mean(paths$walk[paths$time == 4]), -8, 4.5 * sqrt(8 / 500))
  }
})

test_that("jumps work on vectors, elements and a matrix of amounts", {
  init <- expression(x <- c(100, 50), gone <- 0)
  forms <- list(
    expression(jump(c(1, 2) * x, x = -1, gone = 1)),
    expression(for (i in 1:2) jump(i * x[i], `x[i]` = -1, gone = 1)),
    expression(jump(c(1, 2) * x, x = changes, gone = 1))
  )
  for (form in forms) {
    for (dt in list(NULL, 0.5)) {
      model <- state_space(init, flow = form, params = list(changes = -diag(2)), t0 = 0, dt = dt)
      paths <- simulate(model, 5000, 1, times = 0.5)
      expect_distribution(paths$`x[2]`, function(x) pbinom(x, 50, exp(-1)))
      expect_equal(paths$gone, 150 - paths$`x[1]` - paths$`x[2]`)
    }
  }
})

test_that("a runaway process names its limit, and can be interrupted", {
  skip_on_cran()
  explosive <- state_space(x <- 1, flow = jump(x^2, x = 1), t0 = 0)
  expect_refusal(simulate(explosive, 40, 1, times = 100), "limit", "10,000,000 events")
  busy <- state_space(x <- 0, flow = jump(9e6, x = 1), t0 = 0)
  withr::defer(setTimeLimit())
  expect_error({
    setTimeLimit(elapsed = 0.3, transient = TRUE)
    simulate(busy, 512, 1, times = 1)
  }, "time limit")
})

test_that("mistakes in jumps are named", {
  mistakes <- list(
    list(quote(jump(1, z = 1)), "not a state"), list(quote(jump(1, x)), "by name"),
    list(quote(jump(x * dt, x = 1)), "no `dt`"),
    list(quote(jump(c(1, 2), v = 1)), "cannot change"), list(quote(jump(1, `v[x]` = 1)), "fixed index")
  )
  for (mistake in mistakes) {
    expect_refusal(state_space(expression(x <- 1, v <- 1:3), flow = mistake[[1]], dt = 1), "model", mistake[[2]])
  }
  expect_refusal(update(immigration, jumps = "leap"), "argument", "needs `dt`")
  negative <- state_space(x <- 0, flow = expression(jump(1, x = 1), jump(2 - x, x = 1)), t0 = 0)
  for (dt in list(NULL, 0.5)) {
    expect_refusal(simulate(update(negative, dt = dt), times = 50), "nan", "`flow`, line 2", "`rate` must be")
  }
})

test_that("a Gaussian filter follows the events' diffusion", {
  # The rates are linear, so the linear noise approximation has the exact moments.
  fit <- gaussian_filter(update(immigration, init = x <- 50), data.frame(time = 1:2, y = NA), "extended")
  left <- exp(-(1:2))
  expect_equal(tidy(fit)$mean, 20 + 30 * left, tolerance = 1e-6)
  expect_equal(tidy(fit)$sd^2, (20 + 50 * left) * (1 - left), tolerance = 1e-6)
  data <- simulate(immigration, seed = 1, times = 1:20)
  mean <- variance <- loglik <- 0
  for (y in data$y) {
    variance <- variance * left[2] + (20 + mean * left[1]) * (1 - left[1])
    mean <- 20 + (mean - 20) * left[1]
    loglik <- loglik + dnorm(y, mean, sqrt(variance + 4), log = TRUE)
    gain <- variance / (variance + 4)
    mean <- mean + gain * (y - mean)
    variance <- 4 * gain
  }
  expect_equal(c(logLik(gaussian_filter(immigration, data, "extended"))), loglik, tolerance = 1e-6)
  for (dt in list(NULL, 0.02)) {
    expect_within(c(logLik(gaussian_filter(update(immigration, dt = dt), data))), loglik, 0.2)
  }
})

test_that("the verbs take exact events, or say which form of the model they need", {
  data <- simulate(immigration, seed = 1, times = 1:25)
  gaussian <- fit_mle(immigration, data, free = list(arrival = c(0, Inf)), method = "gaussian")
  start <- update(immigration, params = list(arrival = 16))
  iterated <- quietly(fit_mle(start, data, free = list(arrival = c(0, Inf)), method = "iterated", n = 200, seed = 1))
  expect_within(coef(iterated), coef(gaussian), sqrt(c(vcov(gaussian))))
  forecast <- tidy(predict(particle_filter(immigration, data, seed = 1), times = 40, seed = 1))
  expect_within(forecast$mean, 20, 4.5 * forecast$mcse)
  expect_refusal(particle_filter(immigration, data, method = "guided"), "method", "update(model", "\"leap\"")
  expect_refusal(grid_filter(immigration, data), "method", "fixed length")
})

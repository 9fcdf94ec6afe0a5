nile <- example_model("nile")

expect_exact <- function(fit, exact, margin = 1e-6) {
  expect_within(c(logLik(fit)), exact$loglik, margin)
  expect_within(tidy(fit)$mean, c(t(exact$mean)), margin * c(t(exact$sd)))
  expect_within(tidy(fit)$sd / c(t(exact$sd)), 1, margin)
}

test_that("the exact grid is Kalman on Nile, in one call or two", {
  y <- replace(c(Nile), c(1, 20:22), NA)
  exact <- exact_nile(y)
  fit <- grid_filter(nile, y)
  expect_exact(fit, exact)
  expect_within(tidy(fit)$upper, exact$mean + qnorm(0.975) * exact$sd, 0.003 * exact$sd)
  expect_identical(unique(c(tidy(fit)$mcse, attr(logLik(fit), "mcse"))), 0)
  expect_equal(tidy(update(grid_filter(nile, y[1:21]), y[22:100])), tidy(fit))
  expect_equal(with(particles(fit), sum(level * .weight)), exact$mean[100])
  ahead <- tidy(predict(fit, n = 10000, seed = 1))
  expect_within(ahead$mean, exact$mean[100], 4.5 * ahead$mcse)
  expect_within(augment(fit)$.fitted, exact$forecast, 0.1 * exact$forecast_sd)
  expect_output(print(fit), "A grid filter")
})

test_that("it matches the DAX log-likelihood, crash and all", {
  fit <- expect_no_warning(grid_filter(example_model("volatility"), dax_returns(), keep = "loglik"))
  expect_within(c(logLik(fit)), -2503.663, 0.01)
})

test_that("it follows a moving, a narrowing and a two-humped posterior", {
  drifting <- state_space(x ~ normal(0, 1), x ~ normal(x + 1000, 1), y ~ normal(x, 0.001))
  y <- c(0.5, 1001, 2004, 2999)
  exact <- exact_kalman(y - 1000 * 0:3, 0, 1, 1, 1, 1, 1e-6)
  expect_exact(grid_filter(drifting, y), replace(exact, "mean", list(exact$mean + 1000 * 0:3)), 1e-5)
  y <- sin(1:300)
  expect_exact(
    grid_filter(state_space(mu ~ normal(0, 10), observe = y ~ normal(mu, 1)), y), exact_kalman(y, 0, 100, 1, 0, 1, 1)
  )
  y <- c(2, 3, 1.5)
  humped <- state_space(x ~ normal(0.3, 1), x ~ normal(x, 0.5), y ~ normal(x^2, 0.5))
  exact <- exact_grid(
    seq(-6, 6, 0.01), function(x) dnorm(x, 0.3), identity, 0.5, function(k, x) dnorm(y[k], x^2, 0.5), 3
  )
  expect_exact(grid_filter(humped, y), exact, 1e-4)
})

test_that("it takes two states, with constants, bounds and categories among them", {
  case <- linear_case(m = 1:2, P = diag(2), A = rbind(c(0.9, 0.2), c(0, 0.7)), Q = diag(2) + 0.3, H = diag(2))
  expect_exact(
    grid_filter(case$model, case$y[1:4, ]), do.call(exact_kalman, replace(case$args, 1, list(case$y[1:4, ]))), 1e-4
  )
  trend <- state_space(expression(x ~ normal(0, 1), b ~ normal(0, 1)), x ~ normal(x + b, 1), y ~ normal(x, 1))
  y <- c(0.3, 1.1, 2.5, 2.9, 4.4)
  exact <- exact_kalman(y, c(0, 0), diag(2), rbind(c(1, 1), 0:1), diag(1:0), rbind(1:0), 1)
  expect_exact(grid_filter(trend, y), exact, 1e-3)
  coin <- tidy(grid_filter(state_space(p ~ beta(0.5, 2), observe = y ~ bernoulli(p)), c(1, 0, 0, 1)))[4, ]
  expect_within(unlist(coin[c("mean", "lower", "upper")]), c(2.5 / 6.5, qbeta(c(0.025, 0.975), 2.5, 4)), 0.003)
  chain <- state_space(
    s ~ categorical(c(0.5, 0.5)), s ~ categorical(P[s, ]), y ~ poisson(s^2), list(P = diag(0.8, 2) + 0.1)
  )
  forward <- (0.5 * dpois(3, c(1, 4))) %*% (diag(0.8, 2) + 0.1) * dpois(0, c(1, 4))
  fit <- grid_filter(chain, c(3, 0))
  expect_equal(c(logLik(fit)), log(sum(forward)))
  expect_equal(tidy(fit)$mean[3:4], c(forward / sum(forward)))
  counts <- c(64, 2, 71, 0, 19)
  expect_loglik(
    particle_filter(example_model("ricker"), counts, 1e5, "twisted", seed = 1),
    c(logLik(grid_filter(example_model("ricker"), counts, 300)))
  )
})

test_that("a grid that is too coarse warns, and one that cannot work says what can", {
  expect_warning(grid_filter(nile, Nile, params = list(sd_level = 1)), "Raise `n`", class = "reckon_warning_grid")
  expect_warning(grid_filter(nile, c(1000, 9000), params = list(sd_level = 10)), class = "reckon_warning_grid")
  window <- state_space(x ~ normal(0, 1), x ~ normal(x, 1), y ~ lognormal(x, 1))
  expect_warning(fit <- grid_filter(window, c(1, -1, 1)), "row 2", class = "reckon_warning_impossible")
  expect_equal(tidy(fit), tidy(grid_filter(window, c(1, NA, 1))))
  for (name in c("bearings", "switching")) {
    expect_refusal(grid_filter(example_model(name), 1:3), "method", "particle_filter")
  }
  coasting <- state_space(
    expression(x ~ normal(0, 1), v ~ normal(0, 1)), expression(x <- x + v, v ~ normal(v, 1)), y ~ normal(x, 1)
  )
  expect_refusal(grid_filter(coasting, 1:3), "method", "noise of its own")
  expect_refusal(grid_filter(nile, Nile, params = list(sd_level = 0)), "method", "no density")
  expect_refusal(grid_filter(nile, Nile, n = 2), "argument", "at least 8")
})

ornstein <- state_space(x ~ normal(0, 1), flow = d(x) <- -x * dt + 0.7 * dW(1), observe = y ~ normal(x, 0.5), dt = 0.01)

test_that("Malliavin densities match two diffusions, and beat the kernel", {
  geometric <- state_space(x <- 1, flow = d(x) <- 0.1 * x * dt + 0.4 * x * dW(1), dt = 0.002)
  cases <- list(
    list(ornstein, seq(-1.2, 2, 0.02), function(x) dnorm(x, 0.99^100, 0.07 * sqrt((1 - 0.99^200) / (1 - 0.99^2)))),
    list(geometric, seq(0.3, 3, 0.02), function(x) dlnorm(x, 0.02, 0.4))
  )
  for (case in cases) {
    exact <- case[[3]](case[[2]])
    estimate <- transition_density(case[[1]], 1, case[[2]], n = 1e5, seed = 1)
    kernel <- transition_density(case[[1]], 1, case[[2]], n = 1e5, method = "kernel", seed = 1)
    expect_within(estimate$density, exact, 4.5 * estimate$mcse)
    expect_within(kernel$density, exact, 0.03)
    expect_lt(sum((estimate$density - exact)^2), sum((kernel$density - exact)^2))
  }
})

test_that("they are right for a nonlinear drift with varying noise, and for steps", {
  wells <- state_space(x <- 0, flow = d(x) <- (x - x^3) * dt + (0.8 + 0.2 * sin(x)) * dW(1), dt = 0.05)
  grid <- seq(-3, 3, 0.01)
  kernel <- outer(grid, grid, function(to, x) dnorm(to, x + (x - x^3) * 0.05, (0.8 + 0.2 * sin(x)) * sqrt(0.05)))
  exact <- Reduce(function(density, step) drop(kernel %*% density) * 0.01, 1:19, kernel[, 301])
  chosen <- c(401, 201, 301, 251, 441)
  estimate <- transition_density(wells, 0, grid[chosen], n = 1e5, seed = 1)
  expect_within(estimate$density, exact[chosen], 4.5 * estimate$mcse)
  folding <- state_space(x <- 0, x ~ normal(-0.9 * x + t, 1))
  estimate <- transition_density(folding, 2, 0:3, over = 2, seed = 1)
  expect_within(estimate$density, dnorm(0:3, 2.72, sqrt(1.81)), 4.5 * estimate$mcse)
  spreads <- sapply(1:60, function(seed) unlist(transition_density(ornstein, 1, 0.5, n = 500, seed = seed)[2:3]))
  expect_within(log(mean(spreads[2, ]) / sd(spreads[1, ])), 0, log(1.5))
})

test_that("a density that cannot be trusted or formed says so", {
  jumpy <- state_space(x <- 0, flow = d(x) <- -5 * sign(x) * dt + dW(1), dt = 0.01)
  expect_warning(transition_density(jumpy, 0, 0, seed = 1), "kernel", class = "reckon_warning_malliavin")
  expect_refusal(transition_density(state_space(x <- 1, x ~ gamma(x, 1)), 1, 1), "method", "kernel")
  expect_refusal(transition_density(example_model("tracker"), 1, 1), "method", "one state")
  expect_refusal(transition_density(nile, 1, 1, over = 0.5), "argument", "over")
  expect_refusal(transition_density(nile, 1, c(1, NA)), "argument", "at")
})

test_that("the Malliavin filter matches Kalman within its error, across sub-steps", {
  y <- sin(1:15)
  exact <- gaussian_filter(ornstein, y)
  fit <- grid_filter(ornstein, y, 40, "malliavin", seed = 1)
  expect_loglik(fit, c(logLik(exact)))
  expect_within(tidy(fit)$mean, tidy(exact)$mean, 5 * tidy(fit)$mcse + 1e-4)
  expect_equal(tidy(update(grid_filter(ornstein, y[1:7], 40, "malliavin", seed = 1), y[8:15])), tidy(fit))
})

test_that("on Pequito's example, 20 points and 50 paths come close to Kalman", {
  model <- state_space(
    x ~ normal(1, 1), x ~ normal(1 + sin(0.04 * pi * t) + 0.5 * x, sqrt(5)),
    y ~ normal(ifelse(t <= 30, x / 5, x / 2 - 2), 1)
  )
  truth <- simulate(model, 40, seed = 1, times = 1:60)
  error <- function(fit) mean(sqrt(tapply((tidy(fit)$mean - truth$x)^2, truth$sim, mean)))
  rows <- truth[c("sim", "time", "y")]
  malliavin <- error(grid_filter(model, rows, 20, "malliavin", paths = 50, by = "sim", seed = 1))
  expect_lt(malliavin, 1.99)
  expect_lt(malliavin, 1.02 * error(gaussian_filter(model, rows, by = "sim")))
})

test_that("the kernel density of an angle goes round the circle", {
  model <- state_space(init = x ~ wrapped_normal(0, 1), step = x ~ wrapped_normal(x, 0.3), observe = y ~ normal(x, 1))
  table <- transition_density(model, 3, c(3, -3, 2 * pi - 3), n = 1e5, method = "kernel", seed = 1)
  expect_within(table$density / dnorm(c(3, 2 * pi - 3, 2 * pi - 3), 3, 0.3), 1, 0.04)
})

ensemble <- function(model, data, ..., seed = 1) gaussian_filter(model, data, "ensemble", ..., seed = seed)

test_that("the square-root update is Kalman's for the members' own mean and covariance", {
  noise <- rbind(c(1, 0.6, 0), c(0.6, 2, -0.5), c(0, -0.5, 1))
  slopes <- rbind(c(1, 0), c(1, 1), c(0, 2))
  model <- state_space(
    x ~ normal(c(1, 2), c(1, 3)), observe = y ~ mvnormal(H %*% x, R), params = list(H = slopes, R = noise)
  )
  y <- rbind(c(0.5, 2, 1), c(1, NA, 4), c(NA, 3, 2))
  prior <- ensemble(model, matrix(NA_real_, 1, 3), n = 5, inflation = 1)
  exact <- exact_kalman(y, tidy(prior)$mean, vcov(prior), diag(2), diag(0, 2), slopes, noise)
  fit <- ensemble(model, y, n = 5, inflation = 1)
  expect_equal(tidy(fit)$mean, c(t(exact$mean)))
  expect_equal(tidy(fit)$sd, c(t(exact$sd)))
  expect_equal(c(logLik(fit)), exact$loglik)
  inflated <- ensemble(model, y[1, , drop = FALSE], n = 5, inflation = 1.5)
  expect_equal(vcov(inflated), 1.5^2 * vcov(fit, 1))
})

test_that("the spread does not collapse over many rows, from a text or from callbacks", {
  y <- withr::with_seed(1, rnorm(300))
  text <- state_space(x ~ normal(0, 1), observe = y ~ normal(x, 1))
  expect_within(sqrt(301 * vcov(ensemble(text, y, n = 100))), 1, 0.1)
  callbacks <- callback_model(function(n) list(x = rnorm(n)), simulate = function(state, n) rnorm(n, state$x))
  expect_within(sqrt(301 * vcov(ensemble(callbacks, y, n = 400))), 1, 0.3)
  # A count's draws use up different numbers of uniforms, so the common random numbers fall out of step.
  counts <- callback_model(function(n) list(x = rnorm(n, 100, 10)), simulate = function(state, n) rpois(n, state$x))
  fit <- ensemble(counts, rep(c(95, 105), 25), n = 2000)
  expect_within(sqrt(51 * vcov(fit)), 10, 2)
})

test_that("counts, lags and angles have their exact answers", {
  counts <- state_space(x ~ normal(100, 10), observe = y ~ poisson(x))
  expect_means(ensemble(counts, 120, n = 4000), 110)
  lagged <- state_space(x ~ normal(0, 1), x ~ normal(0.5 * x, 1), y ~ normal(x + 0.8 * prev(y), 1))
  y <- c(1, 2, NA, 3, 0.5)
  expect_means(ensemble(lagged, y, n = 4000), tidy(gaussian_filter(lagged, y))$mean)
  # The bearing crosses the cut at pi among the members.
  behind <- state_space(x ~ normal(0, 0.01), observe = y ~ wrapped_normal(atan2(x, -1), 0.01))
  expect_means(ensemble(behind, -pi + 0.01), -0.005)
})

test_that("a small ensemble has an error, which is the spread over seeds", {
  model <- example_model("nile")
  run <- function(seed) tidy(ensemble(model, Nile[1:8], n = 10, seed = seed))
  last <- sapply(1:40, function(seed) unlist(run(seed)[8, c("mean", "mcse")]))
  expect_within(mean(last["mcse", ]) / sd(last["mean", ]), 1, 0.4)
})

test_that("localisation tapers each gain by its distance", {
  model <- state_space(x ~ mvnormal(numeric(4), 0.5 + diag(0.5, 4)), observe = y ~ normal(x[1], 1))
  moves <- function(...) tidy(ensemble(model, 3, n = 8, ...))$mean - tidy(ensemble(model, NA_real_, n = 8))$mean
  distance <- cbind(c(0, 1, 2, 4))
  expect_equal(moves(distance = distance, radius = 2) / moves(), c(1, 263 / 384, 5 / 24, 0))
  named <- matrix(rev(distance), dimnames = list(sprintf("x[%d]", 4:1), "y"))
  expect_equal(moves(distance = named, radius = 2), moves(distance = distance, radius = 2))

  expect_refusal(moves(distance = distance), "argument", "`radius`")
  expect_refusal(moves(distance = t(distance), radius = 1), "argument", "4 by 1")
  expect_refusal(moves(distance = -distance, radius = 1), "argument", "`distance`")
  expect_refusal(moves(inflation = 0.5), "argument", "`inflation`")
  expect_refusal(gaussian_filter(model, 3, inflation = 1.1), "method", "ensemble")
  expect_refusal(smooth_states(ensemble(model, 3, distance = distance, radius = 2)), "method", "localised")
})

test_that("Lorenz-96 is tracked by 40 members, and by 10 with localisation", {
  skip_on_cran()
  slope <- function(x) (x[c(2:40, 1)] - x[c(39, 40, 1:38)]) * x[c(40, 1:39)] - x + 8
  advance <- function(x) {
    k1 <- slope(x)
    k2 <- slope(x + 0.025 * k1)
    k3 <- slope(x + 0.025 * k2)
    k4 <- slope(x + 0.05 * k3)
    x + 0.05 / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
  }
  path <- Reduce(function(x, i) advance(x), 1:800, replace(rep(8, 40), 20, 8.01), accumulate = TRUE)
  truth <- do.call(rbind, path[502:801])
  model <- state_space(
    x ~ normal(start, 1), x <- advance(x), y ~ normal(x, 1), params = list(start = path[[501]]), t0 = 0
  )
  y <- truth + withr::with_seed(1, rnorm(length(truth)))
  rmse <- function(...) {
    means <- matrix(tidy(expect_silent(ensemble(model, y, ...)))$mean, 300, byrow = TRUE)
    mean(sqrt(rowMeans((means - truth)^2))[-(1:100)])
  }
  withr::local_options(cli.progress_show_after = Inf)
  gaps <- abs(outer(1:40, 1:40, "-"))
  # These allow for so short a run; inst/bench/gaussian.R has a long one.
  expect_lt(rmse(n = 40), 0.22)
  expect_lt(rmse(n = 10, distance = pmin(gaps, 40 - gaps), radius = 8), 0.27)
})

test_that("threads do not change the filter", {
  model <- state_space(x ~ normal(numeric(20), 1), x ~ normal(sin(x), 1), y ~ normal(x, 1))
  run <- function(threads) tidy(ensemble(model, matrix(1, 3, 20), keep = "summary", threads = threads))
  expect_identical(quietly(run(2)), quietly(run(1)))
})

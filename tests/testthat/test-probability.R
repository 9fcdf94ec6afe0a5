# Infinities and NaN must be R's too.
expect_as_in_r <- function(code, grid, tolerance = 1e-11) {
  expected <- suppressWarnings(eval(code, grid))
  actual <- engine_values(code, grid)
  close <- abs(actual - expected) <= tolerance * (1 + abs(expected)) & is.finite(expected)
  wrong <- !(close | actual == expected | (is.na(actual) & is.na(expected))) %in% TRUE
  shown <- capture.output(utils::head(cbind(grid, actual, expected)[wrong, ]))
  expect(!any(wrong), paste(c(deparse(code), shown), collapse = "\n"))
}

reals <- c(-Inf, -1e5, -1, 0, 1e-200, 1e-9, 0.3, 0.5, 1, 7.5, 1e5, Inf)
counts <- c(-1, 0, 0.5, 1, 0.1 * 30, 40, 1e6, Inf)
shapes <- c(1e-5, 0.5, 1, 3, 1e6)

test_that("densities are R's, in the tails and at the edges", {
  cases <- list(
    list(quote(dnorm(x, a, b)), reals, c(-1e5, 0, 1), c(0, shapes, Inf)),
    list(quote(dlnorm(x, a, b)), reals, c(-30, 0, 1), c(0, shapes, Inf)),
    list(quote(dgamma(x, a, b)), reals, c(0, shapes), shapes),
    list(quote(dgamma(x, a, scale = b)), reals, shapes, shapes),
    list(quote(dbeta(x, a, b)), c(reals, 1 - 1e-9), c(0, shapes, Inf), c(0, shapes, Inf)),
    list(quote(dexp(x, a)), reals, c(0, shapes), 0),
    list(quote(dweibull(x, a, b)), c(-1, 0, 1e-9, 0.3, 1, 7.5, 1e5, Inf), c(1e-5, 0.5, 1, 3, 20), shapes),
    list(quote(dpois(x, a)), counts, c(0, 1e-200, shapes, Inf), 0),
    list(quote(dbinom(x, a, b)), counts, c(0, 1, 40, 1e9), c(0, 1e-200, 0.3, 1 - 1e-9, 1)),
    list(quote(dnbinom(x, a, b)), counts, c(0, shapes), c(1e-9, 0.3, 1)),
    list(quote(dnbinom(x, a, mu = b)), counts, c(0, shapes, Inf), c(0, shapes))
  )
  for (case in cases) {
    grid <- expand.grid(x = case[[2]], a = case[[3]], b = case[[4]])
    code <- case[[1]]
    # R itself divides 0 by 0 at a few corners.
    grid <- grid[!is.nan(suppressWarnings(eval(code, grid))), ]
    expect_as_in_r(code, grid, 1e-9)
    code$log <- TRUE
    expect_as_in_r(code, grid, 1e-9)
  }
  illegal <- alist(dnorm(1, 0, -x), dpois(1, -x), dbinom(1, 3, x), dnbinom(1, 2, x), dweibull(1, -x), dbeta(0.5, -x, 1))
  for (code in illegal) expect_as_in_r(code, data.frame(x = 1.5))
})

test_that("the normal's tails and the logarithms of combinations are R's", {
  normal <- expand.grid(x = reals, a = c(0, 2), b = c(-1, 0, 0.5))
  for (lower in c(TRUE, FALSE)) {
    for (log in c(TRUE, FALSE)) {
      expect_as_in_r(bquote(pnorm(x, a, b, .(lower), .(log))), normal)
      expect_as_in_r(bquote(qnorm(x / 200, a, b, .(lower), .(log))), normal)
    }
  }
  expect_as_in_r(quote(qnorm(x)), data.frame(x = c(0, 1e-320, 1 - 1e-15, 1)))
  sizes <- c(-1, 0, 1e-9, 0.5, 3, 1e4, 1e14, Inf)
  expect_as_in_r(quote(lbeta(a, b)), expand.grid(a = sizes, b = sizes))
  expect_as_in_r(quote(lchoose(a, b)), expand.grid(a = c(-4, -2.5, 0, 0.5, 3, 6.5, 40, 1e12), b = c(-1:4, 8, 40)))
})

# The engine's derivative of some code in `a`.
engine_slopes <- function(code, grid) {
  starts <- lapply(names(grid), function(name) bquote(.(as.symbol(name)) <- 0))
  compiled <- compile_model(quietly(state_space(starts, bquote(x <- .(code)))), list())
  ctx <- new_algebra("slope")
  value <- import_stage(ctx, compiled$stages$step)[1]
  slope <- jacobian(ctx, value, source_nodes(ctx, "state", 2)[2])
  evaluate_stage(as_stage(ctx, slope), list(), numeric(), as.matrix(grid))[, 1]
}

test_that("the slopes of log densities hold in the tails and at the edges", {
  cases <- list(
    list(quote(dnorm(x, 0, a, TRUE)), c(0, 1e5), shapes, quote(x^2 / a^3 - 1 / a)),
    list(quote(dpois(x, a, TRUE)), c(0, 3, 1e6), c(1e-100, shapes), quote(x / a - 1)),
    list(quote(dpois(x, a, TRUE)), 0, 0, -1),
    list(quote(dbinom(x, 9, a, TRUE)), c(0, 4, 9), c(1e-99, 0.3, 0.999), quote(x / a - (9 - x) / (1 - a))),
    list(quote(dbinom(x, 9, a, TRUE)), 0, 0, -9),
    list(quote(dgamma(x, a, 2, log = TRUE)), c(1e-99, 1, 1e5), shapes, quote(log(2 * x) - digamma(a))),
    list(quote(dgamma(x, 1, a, log = TRUE)), c(0, 1, 1e5), shapes, quote(1 / a - x)),
    list(quote(dbeta(x, a, 2, TRUE)), c(1e-99, 0.5), shapes, quote(log(x) + 1 / a + 1 / (a + 1))),
    list(quote(dweibull(x, a, 1, TRUE)), c(1e-99, 1, 9), c(0.5, 1, 3), quote(1 / a + log(x) * (1 - x^a))),
    list(
      quote(dnbinom(x, a, mu = 2, log = TRUE)), c(0, 5, 1e4), shapes,
      quote(digamma(x + a) - digamma(a) - log1p(2 / a) + (2 - x) / (a + 2))
    ),
    list(quote(pnorm(a, log.p = TRUE)), 0, c(-300, -30, 2), quote(exp(dnorm(a, log = TRUE) - pnorm(a, log.p = TRUE)))),
    list(quote(pnorm(a, log.p = TRUE)), 0, -1e9, 1e9),
    list(quote(qnorm(a)), 0, c(1e-200, 0.5, 0.999), quote(1 / dnorm(qnorm(a))))
  )
  for (case in cases) {
    grid <- expand.grid(x = case[[2]], a = case[[3]])
    expected <- eval(case[[4]], grid)
    expect_within(engine_slopes(case[[1]], grid), expected, 1e-9 * (1 + abs(expected)), deparse(case[[1]]))
  }
})

test_that("a density whose parameter has overflowed is 0, and no fault", {
  overflowed <- alist(
    poisson(big), normal(big, big), neg_binomial(2, big), gamma(2, big), gamma(2, 1 / big), gamma(big, 1),
    exponential(1 / big), exponential(big), weibull(2, big), weibull(2, 1 / big), lognormal(0, big), beta(big, 2)
  )
  for (code in overflowed) {
    expect_equal(engine_density(code, 1, data.frame(big = Inf)), -Inf, label = deparse(code))
  }
})

beta_binomial_mass <- function(x, size, prob, rho) {
  a <- prob * (1 - rho) / rho
  b <- (1 - prob) * (1 - rho) / rho
  choose(size, x) * exp(lbeta(x + a, size - x + b) - lbeta(a, b))
}

test_that("the Weibull, beta-binomial and gamma noise have their distributions", {
  expect_distribution(engine_draws(quote(weibull(0.7, 3))), function(x) pweibull(x, 0.7, 3))
  expect_equal(engine_density(quote(censored(weibull(2, 3), upper = 9)), 9), -9)
  expect_distribution(
    engine_draws(quote(truncated(weibull(2, 3), 3)), 2e4),
    function(x) 1 - pweibull(x, 2, 3, FALSE) / exp(-1)
  )
  mass <- beta_binomial_mass(0:12, 12, 0.3, 0.2)
  expect_equal(exp(engine_density(quote(beta_binomial(12, 0.3, 0.2)), -1:13)), c(0, mass, 0))
  expect_distribution(engine_draws(quote(beta_binomial(12, 0.3, 0.2))), function(x) cumsum(mass)[x + 1])
  expect_equal(engine_density(quote(beta_binomial(12, 0.3, 0)), 0:12), dbinom(0:12, 12, 0.3, log = TRUE))
  expect_distribution(engine_draws(quote(beta_binomial(12, 0.3, 0))), function(x) pbinom(x, 12, 0.3))
  expect_equal(engine_density(quote(beta_binomial(12, 1, 0.2)), 11:12), c(-Inf, 0))

  clock <- state_space(x <- 0, expression(w ~ gamma_noise(sd), x <- x + w), params = list(sd = 0.5), dt = 0.1, t0 = 0)
  expect_distribution(simulate(clock, 2e4, 1, times = 2)$x, function(x) pgamma(x, 8, 4))
  expect_equal(simulate(clock, times = 2, params = list(sd = 0))$x, 2)
  expect_equal(engine_density(quote(gamma_noise(0.5)), 0.7), dgamma(0.7, 4, 4, log = TRUE))
})

test_that("the Dirichlet's margins are betas, whichever shares are missing", {
  code <- quote(dirichlet(c(0.5, 2, 3)))
  draws <- engine_draws(code, 2e4)
  expect_equal(rowSums(draws), rep(1, 2e4))
  expect_distribution(draws[, 1], function(x) pbeta(x, 0.5, 5))
  whole <- dbeta(0.1, 0.5, 5, log = TRUE) + dbeta(0.3 / 0.9, 2, 3, log = TRUE) - log(0.9)
  rows <- rbind(c(0.1, 0.3, 0.6), c(0.1, NA, 0.6), c(NA, 0.3, NA), c(0.1, 0.3, 0.7))
  expect_equal(engine_density(code, rows), c(whole, whole, dbeta(0.3, 2, 3.5, log = TRUE), -Inf))
})

test_that("a mixture weighs its components, and can be truncated", {
  code <- quote(mixture(c(1, 3), normal(-2, 1), exponential(2)))
  cdf <- function(x) (pnorm(x, -2) + 3 * pexp(x, 2)) / 4
  expect_distribution(engine_draws(code), cdf)
  expect_equal(engine_density(code, c(-60, 1)), c(dnorm(-58, log = TRUE), log(dnorm(3) + 3 * dexp(1, 2))) - log(4))
  expect_distribution(engine_draws(bquote(truncated(.(code), -1)), 2e4), function(x) (cdf(x) - cdf(-1)) / (1 - cdf(-1)))
  inflated <- quote(mixture(c(0.3, 0.7), poisson(0), poisson(2)))
  expect_equal(exp(engine_density(inflated, 0:1)), 0.7 * dpois(0:1, 2) + c(0.3, 0))
  spiked <- quote(mixture(c(0.3, 0.7), normal(0, 0), normal(0, 1)))
  expect_equal(exp(engine_density(spiked, 0:1)), c(0.3, 0.7 * dnorm(1)))

  joint <- quote(mixture(c(0.5, 0.5), mvnormal(c(0, 0), diag(2)), normal(c(9, 9), 1)))
  expect_equal(cor(engine_draws(joint, 2e4))[1, 2], 20.25 / 21.25, tolerance = 0.005)
  expected <- c(dnorm(4) * dnorm(5), (dnorm(3) + dnorm(6)) / 2)
  expect_equal(engine_density(joint, rbind(c(4, 5), c(NA, 3))), log(expected))
  expect_refusal(engine_draws(quote(mixture(1, normal(), normal()))), "model", "a weight for each")
})

test_that("euler_multinomial() takes a row of rates for each size", {
  code <- quote(euler_multinomial(c(10, 200), cbind(c(1, 0.1), c(0.5, 0.3))))
  draws <- engine_draws(code, 2e4)
  chances <- c(1, 0.1, 0.5, 0.3) * (1 - exp(-c(1.5, 0.4))) / c(1.5, 0.4)
  for (j in 1:4) expect_distribution(draws[, j], function(x) pbinom(x, c(10, 200, 10, 200)[j], chances[j]))
  first <- dmultinom(c(4, 3, 3), prob = c(chances[c(1, 3)], exp(-1.5)), log = TRUE)
  expect_equal(engine_density(code, rbind(c(4, 20, 3, NA))), first + dbinom(20, 200, chances[2], log = TRUE))
})

test_that("a density with a draw is scored by the one and simulated by the other", {
  model <- state_space(x <- 3, observe = y ~ log_density(log(dpois(y, x) + 1e-3), draw = poisson(x)))
  expect_equal(c(logLik(particle_filter(model, c(2, NA, 50)))), sum(log(dpois(c(2, 50), 3) + 1e-3)))
  expect_distribution(simulate(model, 2e4, 1, times = 1)$y, function(x) ppois(x, 3))
})

laplace_cdf <- function(z) ifelse(z < 0, exp(z) / 2, 1 - exp(-z) / 2)

# Each case is the model's code, then R's name for the distribution and its arguments.
cases <- list(
  list(quote(normal(3, 2)), "norm", 3, 2), list(quote(lognormal(1, 0.5)), "lnorm", 1, 0.5),
  list(quote(student_t(3)), "t", 3), list(quote(student_t(0.5)), "t", 0.5), list(quote(student_t(1e9)), "t", 1e9),
  list(quote(student_t(Inf)), "t", Inf), list(quote(cauchy(1, 3)), "cauchy", 1, 3),
  list(quote(uniform(-1, 4)), "unif", -1, 4), list(quote(exponential(3)), "exp", 3),
  list(quote(gamma(0.3, 2)), "gamma", 0.3, 2), list(quote(gamma(1, 2)), "gamma", 1, 2),
  list(quote(gamma(rate = 0.1, shape = 7.5)), "gamma", 7.5, 0.1), list(quote(gamma(1e9, 3)), "gamma", 1e9, 3),
  list(quote(beta(2, 5)), "beta", 2, 5), list(quote(beta(0.4, 0.6)), "beta", 0.4, 0.6),
  list(quote(beta(1e8, 3e8)), "beta", 1e8, 3e8), list(quote(beta(1, 3)), "beta", 1, 3),
  list(quote(poisson(0.02)), "pois", 0.02), list(quote(poisson(6)), "pois", 6),
  list(quote(poisson(29.9)), "pois", 29.9), list(quote(poisson(30)), "pois", 30),
  list(quote(poisson(700)), "pois", 700), list(quote(poisson(1e8)), "pois", 1e8),
  list(quote(binomial(5, 0.3)), "binom", 5, 0.3), list(quote(binomial(59, 0.5)), "binom", 59, 0.5),
  list(quote(binomial(60, 0.5)), "binom", 60, 0.5), list(quote(binomial(400, 0.97)), "binom", 400, 0.97),
  list(quote(binomial(900, 0.8)), "binom", 900, 0.8), list(quote(binomial(1e9, 0.4)), "binom", 1e9, 0.4),
  list(quote(binomial(1e9, 1e-12)), "binom", 1e9, 1e-12), list(quote(binomial(1e14, 1e-12)), "binom", 1e14, 1e-12),
  list(quote(neg_binomial(2.5, 8)), "nbinom", size = 2.5, mu = 8),
  list(quote(neg_binomial(0.05, 300)), "nbinom", size = 0.05, mu = 300),
  list(quote(neg_binomial(Inf, 4)), "pois", 4), list(quote(bernoulli(0.2)), "binom", 1, 0.2)
)

from_r <- function(case, prefix, x, ...) do.call(paste0(prefix, case[[2]]), c(list(x), case[-(1:2)], list(...)))

test_that("samplers match R's distribution functions, on every path", {
  on_every_path(function() {
    for (case in cases) {
      expect_distribution(engine_draws(case[[1]]), function(x) from_r(case, "p", x), deparse(case[[1]]))
    }
    expect_distribution(engine_draws(quote(laplace(2, 3))), function(x) laplace_cdf((x - 2) / 3))
    expect_distribution(engine_draws(quote(student_t(4, 2, 3))), function(x) pt((x - 2) / 3, 4))
  })
})

test_that("rejection samplers get each count's probability right", {
  n <- 2e6
  for (case in cases[c(20, 21, 22, 25, 26, 28, 31)]) {
    ends <- from_r(case, "q", c(1e-4, 1 - 1e-4))
    values <- ends[1]:ends[2]
    counts <- tabulate(match(pmin(pmax(engine_draws(case[[1]], n), ends[1]), ends[2]), values), length(values))
    expected <- diff(c(0, from_r(case, "p", ends[1]:(ends[2] - 1)), 1))
    expect_gt(chisq.test(counts, p = expected)$p.value, 1e-5, label = deparse(case[[1]]))
  }
})

test_that("densities match R's, on every path", {
  on_every_path(function() {
    for (case in cases) {
      x <- unique(c(-1, 0, 1, 2, from_r(case, "q", c(1e-12, 0.01, 0.3, 0.5, 0.9, 1 - 1e-9))))
      expected <- from_r(case, "d", x, log = TRUE)
      actual <- engine_density(case[[1]], x)
      finite <- is.finite(expected)
      expect_identical(actual[!finite], expected[!finite], label = deparse(case[[1]]))
      expect_within(actual[finite], expected[finite], 1e-10 * (1 + abs(expected[finite])), deparse(case[[1]]))
    }
    expect_equal(engine_density(quote(laplace(2, 3)), c(-40, 2)), -log(6) - c(14, 0))
    expect_equal(engine_density(quote(student_t(4, 2, 3)), 8), dt(2, 4, log = TRUE) - log(3))
  })
})

test_that("arguments may differ wildly between neighbouring particles", {
  model <- state_space({
    size ~ categorical(c(1, 1, 1))
    n <- c(3, 200, 1e7)[size]
    p ~ uniform(0, 1)
    b ~ binomial(n, p)
    k ~ poisson(n * p)
    g ~ gamma(n * p + 0.05, 1)
  })
  withr::local_seed(1)
  on_every_path(function() {
    draws <- simulate(model, 1e5, 1, times = 1)
    jitter <- runif(1e5)
    with(draws, {
      expect_distribution(pbinom(b - 1, n, p) + jitter * dbinom(b, n, p), punif)
      expect_distribution(ppois(k - 1, n * p) + jitter * dpois(k, n * p), punif)
      expect_distribution(pgamma(g, n * p + 0.05), punif)
    })
  })
})

test_that("tiny shapes neither hang nor give NaN", {
  at <- c(1e-300, 1e-30, 1e-3)
  expected <- pgamma(at, 1e-4)
  margin <- 4.5 * sqrt(expected * (1 - expected) / 1e6)
  expect_within(ecdf(engine_draws(quote(gamma(1e-4, 1)), 1e6))(at), expected, margin)
  expect_equal(engine_density(quote(gamma(1e-4, 2)), at), dgamma(at, 1e-4, 2, log = TRUE))
  expect_within(mean(engine_draws(quote(beta(1e-4, 3e-4)))), 0.25, 4.5 * sqrt(0.1875 / 1e5))
})

test_that("zero spread is a point mass", {
  points <- list(
    list(quote(normal(2, 0)), 2), list(quote(lognormal(0, 0)), 1), list(quote(student_t(3, 2, 0)), 2),
    list(quote(cauchy(2, 0)), 2), list(quote(laplace(2, 0)), 2), list(quote(uniform(2, 2)), 2),
    list(quote(gamma(0, 1)), 0), list(quote(poisson(0)), 0), list(quote(binomial(0, 0.3)), 0),
    list(quote(binomial(9, 1)), 9), list(quote(binomial(1e9, 0)), 0), list(quote(neg_binomial(3, 0)), 0),
    list(quote(neg_binomial(0, 0)), 0), list(quote(wrapped_normal(2, 0)), 2), list(quote(mvnormal(2, 0)), 2),
    list(quote(rounded(normal(2.2, 0))), 2), list(quote(truncated(normal(2, 0), 0, 5)), 2)
  )
  on_every_path(function() {
    for (point in points) {
      expect_equal(unique(engine_draws(point[[1]], 40)), point[[2]], label = deparse(point[[1]]))
      expect_equal(engine_density(point[[1]], point[[2]] + 0:1), c(0, -Inf), label = deparse(point[[1]]))
    }
  })
})

test_that("illegal arguments are errors that name them, when drawing and when scoring", {
  illegal <- alist(
    sd = normal(0, -a), sdlog = lognormal(0, -a), df = student_t(-a), scale = cauchy(0, -a), max = uniform(a, 0),
    rate = exponential(-a), shape = gamma(-a), shape2 = beta(1, -a), lambda = poisson(-a), prob = binomial(3, a),
    size = binomial(a, 0.5), mu = neg_binomial(1, -a), prob = bernoulli(a), prob = categorical(c(2, -a)),
    upper = truncated(normal(0, 1), a, 0), upper = censored(normal(0, 1), a, 0), sd = rounded(normal(0, -a))
  )
  for (i in seq_along(illegal)) {
    named <- paste0("`", names(illegal)[i], "` must be")
    expect_refusal(engine_draws(illegal[[i]], 10, params = list(a = 1.5)), "nan", named)
    model <- state_space(a <- 1.5, observe = y ~ !!illegal[[i]])
    expect_refusal(particle_filter(model, 1), "nan", named)
  }
})

test_that("the wrapped normal sums the normal over all turns", {
  x <- c(-3.1, 0, 2, 9)
  for (sd in c(0.3, 1.9, 2.1, 6)) {
    turns <- rowSums(dnorm(outer(x, 2 * pi * -20:20, "+"), 3, sd))
    expect_equal(engine_density(bquote(wrapped_normal(3, .(sd))), x), log(turns), tolerance = 1e-11)
  }
  cdf <- function(x) rowSums(pnorm(outer(x, 2 * pi * -3:3, "+"), 3)) - sum(pnorm(-pi + 2 * pi * -3:3, 3))
  expect_distribution(engine_draws(quote(wrapped_normal(3, 1))), cdf)
})

test_that("every family can be truncated", {
  for (case in cases[c(1, 2, 3, 7, 8, 9, 12, 14, 19, 25, 32)]) {
    ends <- from_r(case, "q", c(0.55, 0.95))
    counts <- case[[2]] %in% c("pois", "binom", "nbinom")
    limits <- from_r(case, "p", ends - c(counts, 0))
    code <- bquote(truncated(.(case[[1]]), .(ends[1]), .(ends[2])))
    cdf <- function(x) (from_r(case, "p", x) - limits[1]) / diff(limits)
    expect_distribution(engine_draws(code, 2e4), cdf, deparse(code))
    expected <- c(from_r(case, "d", ends, log = TRUE) - log(diff(limits)), -Inf, -Inf)
    expect_equal(engine_density(code, c(ends, ends + c(-1, 1))), expected, label = deparse(code))
  }
  cdf <- function(x) (laplace_cdf(x) - laplace_cdf(-1)) / (1 - laplace_cdf(-1))
  expect_distribution(engine_draws(quote(truncated(laplace(0, 1), lower = -1))), cdf)
})

test_that("wrappers stay accurate far in the tails", {
  upper <- function(x) pnorm(x, lower.tail = FALSE, log.p = TRUE)
  for (far in c(10, 60, 500)) {
    cdf <- function(x) -expm1(upper(x) - upper(far))
    expect_distribution(engine_draws(bquote(truncated(normal(0, 1), .(far))), 2e4), cdf)
    expect_distribution(-engine_draws(bquote(truncated(normal(0, 1), upper = .(-far))), 2e4), cdf)
    expect_equal(engine_density(bquote(truncated(normal(0, 1), .(far))), far), dnorm(far, log = TRUE) - upper(far))
    expect_equal(engine_density(bquote(censored(normal(0, 1), .(-far), .(far))), c(-far, far)), upper(c(far, far)))
    cell <- upper(far - 0.5) + log(-expm1(upper(far + 0.5) - upper(far - 0.5)))
    expect_equal(engine_density(quote(rounded(normal(0, 1))), c(-far, far)), c(cell, cell))
  }
  expect_equal(engine_density(quote(censored(poisson(2), upper = 400)), 400), ppois(399, 2, FALSE, TRUE))
  expect_equal(engine_density(quote(truncated(poisson(1e-9), 1)), 1), -0.5e-9, tolerance = 1e-4)
})

test_that("wrappers nest", {
  code <- quote(censored(rounded(truncated(normal(2, 3), 0.2)), 1, 6))
  cdf <- function(x) ifelse(x >= 6, 1, (pnorm(x + 0.5, 2, 3) - pnorm(0.2, 2, 3)) / pnorm(0.2, 2, 3, FALSE))
  expect_distribution(engine_draws(code), cdf)
  expect_equal(exp(engine_density(code, 0:7)), c(0, diff(c(0, cdf(1:6))), 0))
  code <- quote(truncated(censored(normal(0, 1), 0, 2), 0, 1))
  expect_equal(exp(engine_density(code, c(0, 0.5))), c(0.5, dnorm(0.5)) / pnorm(1))
  expect_refusal(engine_draws(quote(truncated(categorical(1), 0))), "model", "cannot take")
})

test_that("categorical and multinomial draws and scores match R's", {
  expect_distribution(engine_draws(quote(categorical(c(2, 0, 5, 3)))), function(x) c(0.2, 0.2, 0.7, 1)[x])
  expect_equal(exp(engine_density(quote(categorical(c(2, 0, 5, 3))), 0:5)), c(0, 0.2, 0, 0.5, 0.3, 0))
  p <- c(0.2, 0, 0.5, 0.3)
  code <- bquote(multinomial(200, .(10 * p)))
  draws <- engine_draws(code)
  expect_true(all(rowSums(draws) == 200))
  for (j in 1:4) expect_distribution(draws[, j], function(x) pbinom(x, 200, p[j]))
  y <- rbind(c(30, 0, 110, 60), c(30, 0, 110, 59), c(30, NA, NA, 60), c(NA, NA, 110, NA), c(150, NA, 110, NA))
  expect_equal(exp(engine_density(code, y)), c(
    dmultinom(y[1, ], prob = p), 0, dmultinom(y[1, ], prob = p), dbinom(110, 200, 0.5), 0
  ))
})

test_that("euler_multinomial gives competing exits over dt", {
  rate <- c(0.3, 0, 0.9)
  p <- -expm1(-sum(rate) / 2) * rate / sum(rate)
  code <- bquote(euler_multinomial(50, .(rate)))
  draws <- engine_draws(code, dt = 0.5)
  for (j in 1:3) expect_distribution(draws[, j], function(x) pbinom(x, 50, p[j]))
  expect_distribution(rowSums(draws), function(x) pbinom(x, 50, sum(p)))
  expect_true(all(engine_draws(quote(euler_multinomial(50, c(0, 0))), 20) == 0))
  model <- state_space(x <- 0, observe = y ~ !!code, dt = 0.5)
  expect_equal(
    c(logLik(particle_filter(model, cbind(6, 0, 15)))), dmultinom(c(6, 0, 15, 29), prob = c(p, 1 - sum(p)), log = TRUE)
  )
})

test_that("mvnormal draws have its covariance, singular or not", {
  root <- cbind(c(1, 2, -1, 0.3), c(0.5, 1, 3, 0.7), c(0, 0, 0.1, 2))
  for (cov in list(tcrossprod(root) + diag(4), tcrossprod(root), tcrossprod(root[, 1]))) {
    draws <- engine_draws(quote(mvnormal(1:4, S)), params = list(S = cov))
    expect_within(colMeans(draws), 1:4, 4.5 * sqrt(diag(cov) / 1e5))
    expect_within(cov(draws), cov, 4.5 * sqrt((cov^2 + tcrossprod(diag(cov))) / 1e5))
  }
  expect_equal(draws[, 2] - 2, 2 * (draws[, 1] - 1))
  for (bad in list(rbind(c(1, 2), c(2, 1)), rbind(c(1, 0.5), c(0, 1)), rbind(c(0, 1), c(1, 1)))) {
    expect_refusal(engine_draws(quote(mvnormal(0, S)), 5, params = list(S = bad)), "nan", "semi-definite")
  }
})

test_that("partly missing rows under a correlated mvnormal score their marginals", {
  cov <- rbind(c(2, 1.2), c(1.2, 3))
  model <- state_space(x <- 0, observe = c(a, b) ~ mvnormal(c(x, 0.5), S), params = list(S = cov))
  fit <- particle_filter(model, data.frame(a = c(1, NA, 1, NA), b = c(NA, 2, 2, NA)))
  both <- -(log(det(2 * pi * cov)) + sum(c(1, 1.5) * solve(cov, c(1, 1.5)))) / 2
  expected <- c(dnorm(1, 0, sqrt(2), TRUE), dnorm(2, 0.5, sqrt(3), TRUE), both, 0)
  expect_equal(filter_diagnostics(fit)$loglik, expected)
})

test_that("log_density scores anything, and cannot be simulated", {
  model <- state_space(x <- 2, observe = y ~ log_density(-abs(y - x) - log(2)))
  expect_equal(c(logLik(particle_filter(model, c(5, NA, 2)))), -3 - 2 * log(2))
  expect_refusal(simulate(model, times = 1), "method", "`y`", "predict()")
  expect_equal(tidy(predict(model, 1))$variable, "x")
  expect_refusal(state_space(x ~ log_density(1)), "model", "cannot be drawn")
})

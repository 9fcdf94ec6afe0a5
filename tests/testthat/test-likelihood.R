# log_likelihood(): Laplace's approximation, and every kind of gradient.

loglik_of <- function(...) suppressMessages(log_likelihood(...))

# By dense algebra, from the joint log density of some latent values and the data.
dense_laplace <- function(joint, start) {
  control <- list(fnscale = -1, reltol = 1e-15, maxit = 1000, ndeps = rep(1e-4, length(start)))
  mode <- optim(start, joint, method = "BFGS", control = control, hessian = TRUE)
  mode$value + length(start) * log(2 * pi) / 2 - c(determinant(-mode$hessian)$modulus) / 2
}

test_that("Laplace's approximation is that of the dense Hessian in the states", {
  y <- dax_returns()[1:8]
  volatility <- function(h) {
    means <- -0.25 + c(0, 0.96 * (h[-8] + 0.25))
    sum(dnorm(h, means, 0.2 / sqrt(c(1 - 0.96^2, rep(1, 7))), log = TRUE), dnorm(y, 0, exp(h / 2), log = TRUE))
  }
  loglik <- loglik_of(example_model("volatility"), y, c("mu", "rho", "sigma"))
  expect_within(c(loglik(c(mu = -0.25))), dense_laplace(volatility, numeric(8)), 1e-5)
  expect_gradient(loglik, c(0.3, 0.5, 0.7))

  counts <- c(62, 3, NA, 190, 0, 1, 25)
  ricker <- function(x) {
    means <- c(log(7), 3 + x[-7] - exp(x[-7]))
    sum(dnorm(x, means, 0.6, log = TRUE), dpois(counts, 10 * exp(x), log = TRUE), na.rm = TRUE)
  }
  loglik <- loglik_of(example_model("ricker"), counts, c("log_r", "sigma", "phi"))
  found <- loglik(c(3, 0.6, 10))
  expect_within(c(found), dense_laplace(ricker, log(c(6, 0.3, 3, 15, 0.001, 0.1, 2.5))), 1e-4)
  expect_gradient(loglik, c(3, 0.6, 10))
})

test_that("on a linear Gaussian model it is the Kalman filter's, with singular noise, lags, missing data and series", {
  model <- state_space(
    init = {
      level ~ normal(0, start)
      slope ~ normal(0, 1)
      season ~ normal(c(0, 0, 0), 2)
      y <- 0
    },
    step = {
      level ~ normal(level + damping * slope + b * u, q[1])
      .shock ~ normal(0, q[2])
      season <- c(.shock - sum(season), season[1:2])
    },
    observe = {
      y ~ normal(level + season[1] + phi * prev(y), r)
      z ~ normal(slope + y, 1)
    },
    params = list(start = 3, damping = 0.8, b = 0.5, q = c(0.4, 0.2), phi = 0.3, r = 0.7), inputs = "u"
  )
  data <- data.frame(id = rep(1:2, each = 12), time = 1:12, u = sin(1:24), y = cos(2 * 1:24), z = sqrt(1:24))
  data$y[c(3, 15)] <- NA
  data$z[c(3, 4)] <- NA
  both <- lapply(c("gaussian", "laplace"), function(method) {
    loglik_of(model, data, names(model$params), method, by = "id")
  })
  x <- attr(both[[1]], "start")
  expect_equal(c(both[[1]](x)), c(logLik(quietly(gaussian_filter(model, data, by = "id")))))
  expect_equal(both[[2]](x), both[[1]](x), tolerance = 1e-6)
  for (loglik in both) expect_gradient(loglik)
})

test_that("with many coefficients the Kalman filter's gradient is in reverse, and holds with no observation noise", {
  model <- state_space(
    x ~ normal(0, 1), x ~ normal(a * x, q), y ~ normal(x + sum(b * sin(1:4 * t)), r),
    params = list(a = 0.5, q = 1, b = 1:4 / 4, r = 0.5)
  )
  loglik <- loglik_of(model, c(cos(1:20), NA, 1), c("a", "q", "b"))
  expect_identical(environment(loglik)$request$score$kind, "linear")
  expect_gradient(loglik)
  expect_gradient(loglik_of(model, cos(1:20), c("a", "q", "b"), params = list(r = 0)))
})

test_that("the mode is found on a long series whose rows are far in the tails of their density", {
  model <- state_space(x ~ normal(0, 10), x ~ normal(x, 0.3), y ~ student_t(3, x, s), params = list(s = 1))
  y <- 20 + sin(1:3000 / 20)
  # So near the mode the density is all but normal, with this curvature and height.
  normal <- state_space(x ~ normal(0, 10), x ~ normal(x, 0.3), y ~ normal(x, sqrt(3 / 4)))
  heights <- 3000 * (dt(0, 3, log = TRUE) - dnorm(0, 0, sqrt(3 / 4), log = TRUE))
  expect_within(c(loglik_of(model, y, "s")(1)), c(logLik(gaussian_filter(normal, y))) + heights, 1)
})

test_that("the mode is found on a chaotic series, even at parameters that its rows surprise", {
  ricker <- example_model("ricker")
  counts <- simulate(ricker, times = 1:50, seed = 2)$count
  loglik <- loglik_of(ricker, counts, "sigma")
  found <- vapply(seq(0.15, 0.35, 0.025), loglik, 0)
  # A wrong mode is lower by tens, and would break the curve.
  expect_true(all(diff(found, differences = 2) < 0))
  filtered <- logLik(quietly(particle_filter(ricker, counts, 20000, "guided", params = list(sigma = 0.35), seed = 1)))
  expect_within(found[9], c(filtered), 0.2 + 4 * attr(filtered, "mcse"))
})

test_that("Laplace's gradient holds for curved links, noise that depends on the states, and sub-steps", {
  model <- state_space(
    init = {
      x ~ lognormal(m, 0.3)
      v ~ exponential(rate)
    },
    flow = {
      d(x) <- (growth * x * (1 - x / 4) + 0.1 * sin(v * x)) * dt + sigma * x * dW(1)
      d(v) <- -v * x * dt + 0.2 * dW(2)
    },
    observe = {
      y ~ neg_binomial(size, mu = 3 * x^2)
      w ~ student_t(df, v, 0.5)
    },
    params = list(m = 0.2, rate = 2, growth = 0.7, sigma = 0.15, size = 8, df = 5), dt = 0.25, t0 = 0
  )
  data <- data.frame(time = 1:6, y = c(9, 12, 30, 22, 41, 50), w = c(0.3, -0.2, NA, 2.5, 0.1, 0))
  expect_gradient(loglik_of(model, data, names(model$params), "laplace"))
})

test_that("the gradient of every function and distribution agrees with differences", {
  # Each is of `x`, which is near 0.4, and of the parameter `a`.
  terms <- alist(
    x^a, a^x, x / a, sqrt(x * a), exp(a * x), expm1(a * x), log(a + x), log1p(a * x), sin(a * x), cos(a * x),
    tan(a * x), asin(a * x), acos(a * x), atan(a * x), atan2(x, a), sinh(a * x), cosh(a * x), tanh(a * x),
    asinh(a * x), acosh(1 + a * x), atanh(a * x), lgamma(a + x), pnorm(a * x),
    plogis(a * x), qlogis(a * x), abs(x - 2 * a), min(x * a, 1), max(x * a, 0), (5 * x) %% (4 * a),
    ifelse(x > 5, log(-x), a * x^2)
  )
  densities <- alist(
    normal(x, a * x), lognormal(x, a), student_t(3 * a + x, x, a), cauchy(x, a), laplace(x - 3, a * x),
    exponential(a * x), gamma(3 * a + x, x), beta(a + x, 3 * x), wrapped_normal(x, a), uniform(-x, 1 + a * x),
    truncated(normal(x, a), 0, 2), censored(normal(x, a), upper = 0.6)
  )
  masses <- alist(poisson(a * x), binomial(4, a * x), neg_binomial(a + x, mu = 3 * x), bernoulli(a * x))
  check <- function(distributions, datum) {
    labels <- paste0("y", seq_along(distributions))
    lines <- Map(function(label, distribution) call("~", as.name(label), distribution), labels, distributions)
    data <- as.data.frame(matrix(datum, 2, length(labels), dimnames = list(NULL, labels)))
    # With noise this takes third derivatives, and without it the reverse pass along one path.
    for (step in alist(x ~ normal(m * x + 0.2, 0.01), x <- m * x + 0.2)) {
      model <- rlang::inject(
        state_space(x <- 0.4, !!step, !!rlang::call2("{", !!!unname(lines)), params = list(a = 0.7, m = 0.5))
      )
      expect_gradient(loglik_of(model, data, c("a", "m"), "laplace"), label = deparse(distributions[[1]]))
    }
  }
  for (some in split(terms, seq_along(terms) %% 4)) check(lapply(some, function(term) call("normal", term, 0.3)), 0.5)
  check(densities, 0.6)
  check(masses, 1)
})

test_that("the particle gradient is the exact score on average, and the same a stretch at a time", {
  y <- Nile[1:25]
  x <- c(sd_level = 60, sd_flow = 90)
  exact <- central_differences(function(x) nile_loglik(x[1], x[2], y), x)
  for (threshold in c(0.5, 1)) {
    loglik <- loglik_of(example_model("nile"), y, names(x), "particle", n = 4000, threshold = threshold, discount = 1)
    runs <- withr::with_seed(1, replicate(20, attr(loglik(x), "gradient")))
    errors <- apply(runs, 1, sd) / sqrt(20)
    expect_within(rowMeans(runs), exact, 4.5 * errors)
    expect_lt(max(errors / abs(exact)), 0.15)
  }
  value <- loglik_of(example_model("nile"), y, names(x), "particle", seed = 1)(x)
  expect_within(c(value), nile_loglik(60, 90, y), 4.5 * attr(value, "mcse"))

  problem <- environment(loglik)$problem
  request <- gradient_request(problem, 1:2)
  whole <- run_likelihood(problem, request, x, gradient = TRUE)
  request$score$most_bytes <- 0
  expect_identical(run_likelihood(problem, request, x, gradient = TRUE), whole)
})

test_that("without resampling the particle gradient is that of the estimate itself", {
  model <- state_space(
    init = x ~ normal(m, 0.5),
    flow = d(x) <- -k * x^3 * dt + sigma * dW(1),
    observe = y ~ normal(x + phi * prev(y), r),
    params = list(m = 1, k = 0.5, sigma = 0.4, phi = 0.2, r = 0.8), dt = 0.25, t0 = 0
  )
  data <- data.frame(time = c(1, 2, 2, 3, 5), y = c(0.9, 0.5, NA, 0.2, -0.4))
  problem <- environment(loglik_of(model, data, "m", "particle", n = 50, threshold = 0))$problem
  request <- gradient_request(problem, 1:5, discount = 1)
  x <- unlist(model$params)
  differences <- central_differences(function(x) run_likelihood(problem, request, x), x)
  expect_equal(run_likelihood(problem, request, x, gradient = TRUE)[-1], differences, tolerance = 1e-6)
})

test_that("the function takes names, keeps to its ranges, refuses the rest and can be saved", {
  nile <- example_model("nile")
  expect_message(loglik <- log_likelihood(nile, Nile, list(sd_level = c(0, 100), sd_flow = NULL)), "gaussian")
  value <- loglik(c(sd_flow = 100, sd_level = 30))
  expect_equal(c(value), nile_loglik(30, 100))
  expect_identical(attr(value, "mcse"), 0)
  expect_identical(attr(value, "gradient"), rev(attr(loglik(c(30, 100)), "gradient")))
  expect_identical(unserialize(serialize(loglik, NULL))(c(30, 100)), loglik(c(30, 100)))
  for (x in list(c(101, 100), c(30, -1), c(NA, 1))) {
    expect_identical(c(loglik(x)), -Inf)
    expect_true(all(is.na(attr(loglik(x), "gradient"))))
  }
  expect_refusal(loglik(1), "argument", "2 numbers")
  expect_refusal(loglik(c(sd_levl = 1)), "argument", "sd_level")

  outbreak <- example_model("outbreak")
  expect_message(counts <- log_likelihood(outbreak, school_data(), "beta", seed = 1), "particle")
  expect_identical(attr(counts(3), "gradient"), c(beta = NA_real_))
  expect_identical(counts(3), counts(3))
  expect_identical(c(counts(-1)), -Inf)
  expect_refusal(log_likelihood(outbreak, school_data(), "beta", "laplace"), "method", "count")
  expect_refusal(log_likelihood(example_model("switching"), 1:5, "phi", "laplace"), "method", "steps")
})

test_that("the two elements of a covariance share its derivative", {
  model <- state_space(x ~ mvnormal(c(0, 0), Q), x ~ mvnormal(x, Q), y ~ normal(x, 1), params = list(Q = diag(2) + 1))
  y <- cbind(y1 = sin(1:9), y2 = sqrt(1:9))
  for (method in c("gaussian", "laplace")) {
    loglik <- loglik_of(model, y, "Q", method)
    paired <- central_differences(function(x) loglik(x[c(1, 2, 2, 3)], FALSE), c(2, 1, 2))
    gradient <- attr(loglik(c(2, 1, 1, 2)), "gradient")
    expect_equal(unname(gradient), paired[c(1, 2, 2, 3)] / c(1, 2, 2, 1), tolerance = 1e-6)
  }
})

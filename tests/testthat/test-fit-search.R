# The search for a maximum, from poor starts and on awkward likelihoods.

mle <- function(...) suppressMessages(fit_mle(...))
positive <- c(0, Inf)
spread_noise <- function(n) qnorm((seq_len(n) * 0.618034) %% 1)

test_that("a false bound is left, in any units", {
  model <- state_space(
    x ~ normal(0, wide), x ~ normal(x, q), y ~ normal(x, h), params = list(q = 1, h = 1, wide = 1e4)
  )
  for (unit in c(1e-3, 1, 1e3)) {
    expect_no_warning(
      fit <- mle(model, unit * as.numeric(Nile), list(q = positive, h = positive), params = list(wide = 1e4 * unit))
    )
    # Durbin and Koopman (2012, 2.10.3) give the variances 1469.1 and 15099.
    expect_within(coef(fit)^2 / unit^2 / c(1469.1, 15099), 1, 0.002)
  }
})

test_that("a change time is found on its staircase, and has no standard error", {
  y <- spread_noise(60) + rep(c(0, 3), each = 30)
  model <- state_space(x <- 0, observe = y ~ normal(ifelse(t > k, jump, 0), 1), params = list(k = 5, jump = 1))
  for (range in list(c(1, 60), positive, NULL)) {
    expect_warning(fit <- mle(model, y, list(k = range, jump = NULL)), "`k`", class = "reckon_warning_steps")
    expect_equal(floor(coef(fit)[["k"]]), 30)
    expect_equal(coef(fit)[["jump"]], mean(y[31:60]), tolerance = 1e-5)
    expect_equal(tidy(fit)$std.error, c(NA, 1 / sqrt(30)), tolerance = 1e-4)
  }
})

test_that("a likelihood with kinks reaches the median, with about its standard error", {
  y <- 5 + qexp((1:201 - 0.5) / 201) * rep_len(c(-1, 1), 201)
  model <- state_space(x <- 0, observe = y ~ laplace(m, 1), params = list(m = 0))
  expect_no_warning(fit <- mle(model, y, "m", iter = 2, n = 16, seed = 1))
  expect_equal(coef(fit)[[1]], median(y), tolerance = 1e-5)
  expect_within(tidy(fit)$std.error * sqrt(201), 1, 0.25)
})

test_that("a ridge that only the data make is called flat, and a narrow one is not", {
  model <- state_space(
    x <- 0, observe = y ~ normal(a * u + b * v, s), params = list(a = 0, b = 0, s = 1), inputs = c("u", "v")
  )
  free <- list(a = NULL, b = NULL, s = positive)
  data <- data.frame(u = 1:40, v = 2 * (1:40), y = 1:40 + spread_noise(40))
  expect_warning(fit <- mle(model, data, free), "`a` and `b` are not identified")
  expect_equal(tidy(fit)$std.error, c(NA, NA, coef(fit)[["s"]] / sqrt(80)), tolerance = 1e-3)
  data$v <- data$v + 1e-3 * sin(1:40)
  exact <- summary(lm(y ~ u + v - 1, data))$coefficients
  expect_no_warning(fit <- mle(model, data, free))
  expect_within(coef(fit)[1:2], exact[, 1], 0.01 * exact[, 2])
  expect_within(tidy(fit)$std.error[1:2] / exact[, 2], sqrt(38 / 40), 0.01)
})

test_that("a covariance matrix is the sample's, with Wishart's standard errors", {
  y <- matrix(spread_noise(300)[order(sin(1:300))], 100) %*% rbind(c(1, 0.5, -20), c(0, 2, 30), c(0, 0, 10))
  colnames(y) <- paste0("y", 1:3)
  model <- state_space(x <- 0, observe = y ~ mvnormal(c(0, 0, 0), Q), params = list(Q = diag(3)))
  exact <- crossprod(y) / 100
  errors <- sqrt((exact^2 + tcrossprod(diag(exact))) / 100)
  for (free in list(list(Q = "covariance"), "Q")) {
    fit <- mle(model, y, free)
    expect_within(coef(fit), c(exact), 1e-3 * c(errors))
    expect_within(tidy(fit)$std.error / c(errors), 1, 0.005)
    expect_equal(glance(fit)$df, 6)
  }
  expect_refusal(mle(model, y, list(Q = "covariance"), params = list(Q = matrix(1, 3, 3))), "argument", "definite")
  expect_refusal(mle(model, y, list(`Q[1,1]` = "covariance")), "argument", "square")
  expect_refusal(profile(fit), "method", "covariance")
})

test_that("an element of a one-column matrix is freed by its row and column, and can be profiled alone", {
  model <- state_space(x <- 1, observe = y ~ normal(Z %*% x, 1), params = list(Z = matrix(1, 2, 1)))
  y <- cbind(y1 = 1:4, y2 = c(2, 4, 6, 8))
  fit <- mle(model, y, "Z[2,1]")
  expect_equal(unname(coef(fit)), 5, tolerance = 1e-6)
  expect_equal(tidy(profile(fit, values = 6))$logLik, c(logLik(fit)) - 2)
})

test_that("a deterministic epidemic reaches optim's maximum from any seed", {
  flu <- school_data()
  model <- state_space(
    init = {
      s <- 762
      i <- 1
    },
    flow = {
      d(s) <- -b * s * i / 763 * dt
      d(i) <- (b * s * i / 763 - g * i) * dt
    },
    observe = in_bed ~ neg_binomial(k, mu = i), params = list(b = 2, g = 0.5, k = 10), dt = 0.25, t0 = 0
  )
  loglik <- function(p) {
    move <- function(x, step) x + 0.25 * (p[1] * prod(x) / 763 * c(-1, 1) - c(0, p[2] * x[2]))
    path <- simplify2array(Reduce(move, 1:56, c(762, 1), accumulate = TRUE))
    sum(dnbinom(flu$in_bed, p[3], mu = path[2, 1 + 4 * 1:14], log = TRUE))
  }
  best <- optim(log(c(2, 0.5, 10)), function(p) -loglik(exp(p)), control = list(reltol = 1e-12))
  free <- list(b = positive, g = positive, k = positive)
  for (seed in 1:3) {
    fit <- mle(model, flu, free, method = "iterated", n = 200, iter = 20, seed = seed)
    expect_equal(c(logLik(fit)), -best$value, tolerance = 1e-7)
  }
})

test_that("iterated filtering takes its perturbations, its cooling and its filter", {
  nile <- example_model("nile")
  free <- list(sd_level = positive, sd_flow = positive)
  fit_by <- function(...) quietly(fit_mle(nile, Nile[1:40], free, 1, "iterated", n = 100, iter = 8, seed = 1, ...))
  trace <- function(fit) fit$starts[[1]]$trace
  held <- trace(fit_by(perturb = c(sd_level = 0)))
  expect_equal(held[, 2], rep(log(nile$params$sd_level), 8))
  expect_gt(sd(held[, 3]), 0.001)
  frozen <- trace(fit_by(perturb = 0.05, cooling = 1e-300))
  expect_lt(sd(frozen[6:8, 2]), 1e-8)
  # With precise observations, only a guided pass keeps near the exact likelihood.
  precise <- function(filter) {
    fit <- fit_by(filter = filter, perturb = 0, params = list(sd_level = 200, sd_flow = 0.2))
    mean(trace(fit)[, 1])
  }
  exact <- nile_loglik(200, 0.2, Nile[1:40])
  expect_within(precise("guided"), exact, 0.05)
  expect_lt(precise("bootstrap"), exact - 20)
  expect_refusal(fit_by(perturb = c(sd_levl = 1)), "argument", "sd_level")
  expect_refusal(fit_by(perturb = -1), "argument", "`perturb`")
  expect_refusal(fit_by(cooling = 2), "argument", "`cooling`")
})

test_that("wild perturbations never leave the estimate below its start", {
  free <- list(sd_level = positive, sd_flow = positive)
  fit <- mle(example_model("nile"), Nile, free, 1, "iterated", n = 300, iter = 2, perturb = 3, cooling = 1, seed = 1)
  expect_lt(max(fit$starts[[1]]$trace[, 1]), -700)
  expect_gt(nile_loglik(coef(fit)[1], coef(fit)[2]), nile_loglik(sqrt(1469.1), sqrt(15099)) - 0.1)
})

test_that("a search is the same on any threads, and however it is cut into rounds", {
  free <- list(sd_level = positive, sd_flow = positive)
  for (starts in 1:2) {
    fit <- function(...) {
      quietly(fit_mle(example_model("nile"), Nile[1:20], free, starts, "iterated", n = 64, iter = 4, seed = 1, ...))
    }
    whole <- fit(threads = 1)
    expect_identical(fit(threads = 2), whole)
    expect_identical(withr::with_options(list(reckon.round_seconds = 0), fit(threads = 1)), whole)
  }
})

test_that("an ARMA process that is seen without noise reaches arima()'s maximum, though its variance dies away", {
  model <- state_space(
    init = {
      shock ~ normal(0, sd)
      past ~ normal(0, sd * abs(ar + ma) / sqrt(1 - ar^2))
      x <- past + shock
    },
    step = {
      shock ~ normal(0, sd)
      x <- ar * x + shock + ma * prev(shock)
    },
    observe = y ~ normal(mean + x, 0),
    params = list(ar = 0.5, ma = 0, mean = 0, sd = 1)
  )
  y <- as.double(sqrt(sunspot.year))
  for (ma in c(1e-10, 1e-4, 0.1)) {
    exact <- arima(y, c(1, 0, 1), fixed = c(0.5, ma, 6), transform.pars = FALSE)
    params <- list(ma = ma, mean = 6, sd = sqrt(exact$sigma2))
    expect_equal(c(logLik(gaussian_filter(model, y, params = params))), exact$loglik)
  }
  free <- list(ar = c(-1, 1), ma = NULL, mean = NULL, sd = c(0, Inf))
  expect_no_warning(fit <- suppressMessages(fit_mle(model, y, free)))
  expect_equal(fit$loglik, arima(y, c(1, 0, 1), method = "ML")$loglik, tolerance = 1e-7)
})

test_that("a start on a saddle is joined by others, unless `starts` is given", {
  # The likelihood is even in `a`, with a maximum near 0.4 and a higher one at 1.
  model <- state_space(
    x ~ normal(0, 1e-3), x ~ normal(0, 1e-3), y ~ normal(x + c(9 * (a^2 - 0.16) * (a^2 - 1), a^2), 1), list(a = 0)
  )
  data <- data.frame(y1 = 0, y2 = 1)
  expect_within(abs(coef(suppressMessages(fit_mle(model, data, "a")))), 1, 1e-4)
  expect_length(suppressMessages(fit_mle(model, data, "a", starts = 1))$starts, 1)
  expect_length(suppressMessages(fit_mle(model, data, "a", params = list(a = 0.5)))$starts, 1)
})

test_that("a noisy search follows a curved ridge to its maximum", {
  skip_on_cran()
  # Counts of open populations (Dail and Madsen 2011), whose survival and gains trade off.
  model <- state_space(
    n ~ poisson(size), expression(kept ~ binomial(n, survival), gained ~ poisson(gain), n <- kept + gained),
    y ~ binomial(n, seen),
    params = list(size = 10, survival = 0.5, gain = 4, seen = 0.3)
  )
  withr::local_seed(1)
  sizes <- matrix(rpois(40, 6), 40, 8)
  for (time in 2:8) sizes[, time] <- rbinom(40, sizes[, time - 1], 0.7) + rpois(40, 2)
  counts <- data.frame(site = 1:40, time = rep(1:8, each = 40), y = rbinom(320, sizes, 0.5))
  exact <- function(p) {
    moves <- outer(0:60, 0:60, function(n, kept) dbinom(kept, n, p[2])) %*% dpois(outer(-(0:60), 0:60, "+"), p[3])
    mass <- matrix(dpois(0:60, p[1]), 40, 61, byrow = TRUE)
    for (time in 1:8) {
      if (time > 1) mass <- mass %*% moves
      mass <- mass * outer(counts$y[counts$time == time], 0:60, dbinom, prob = p[4])
    }
    sum(log(rowSums(mass)))
  }
  upper <- c(30, 0.99, 9, 0.99)
  best <- optim(c(6, 0.7, 2, 0.5), function(p) -exact(p), method = "L-BFGS-B", lower = 0.01, upper = upper)
  free <- list(size = c(0, Inf), survival = c(0, 1), gain = c(0, Inf), seen = c(0, 1))
  fit <- fit_mle(model, counts, free, method = "iterated", by = "site", seed = 1)
  expect_gt(exact(coef(fit)), -best$value - 0.5)
  expect_false(anyNA(vcov(fit)))
})

test_that("a chance at its bound is not called unidentified, though the model reads its complement", {
  model <- state_space(z ~ bernoulli(0.5), z ~ bernoulli(1 - p), y ~ normal(5 * z, sd), params = list(p = 0.5, sd = 2))
  y <- 5 + qnorm((1:30 * 0.6180339887) %% 1)
  fit_from <- function(p) fit_mle(model, y, list(p = c(0, 1), sd = c(0, Inf)), list(list(p = p)), "iterated", seed = 1)
  for (p in c(0.5, 1e-20)) expect_warning(fit_from(p), class = "reckon_warning_bound")
})

test_that("the quadratics get more particles where the filter is noisy, unless n is given", {
  model <- state_space(
    x ~ normal(2.4, 0.5), x ~ normal(mu + 0.5 * (x - mu), sd), y ~ normal(x, 0.03),
    params = list(mu = 2, sd = 1)
  )
  fit_by <- function(...) fit_mle(model, lh, list(mu = NULL, sd = c(0, Inf)), ..., seed = 1)
  exact <- tidy(fit_by(method = "gaussian"))
  fit <- fit_by(method = "iterated", iter = 20)
  expect_within(tidy(fit)$estimate, exact$estimate, 0.5 * exact$std.error)
  expect_within(tidy(fit)$std.error / exact$std.error, 1, 0.25)
  expect_lt(fit$mcse, quietly(fit_by(method = "iterated", iter = 20, n = 1000))$mcse / 1.5)
})

test_that("quadratics that have not settled give no standard errors, and call nothing flat", {
  fit <- fit_mle(example_model("nile"), Nile, list(sd_level = c(0, Inf), sd_flow = c(0, Inf)), method = "gaussian")
  search <- list(
    phase = "done", point = fit$point, root = diag(2), findings = c("flat", "regular"), converged = FALSE,
    measured = list(loglik = -640, mcse = 0.3, noise = 1)
  )
  expect_true(all(is.na(expect_silent(search_covariance(search, fit)))))
  expect_warning(warn_of_search(search), "no standard errors", class = "reckon_warning_converged")
})

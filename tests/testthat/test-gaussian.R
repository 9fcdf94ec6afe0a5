deterministic <- c("statistical", "extended", "unscented", "second_order")
nile <- example_model("nile")

expect_kalman <- function(fit, exact, margin = 1e-8) {
  expect_within(tidy(fit)$mean, c(t(exact$mean)), margin * (1 + abs(c(t(exact$mean)))))
  expect_within(tidy(fit)$sd^2, c(t(exact$sd))^2, margin * (1 + c(t(exact$sd))^2))
  expect_true(all(tidy(fit)$mcse == 0))
  if (!is.null(exact$loglik)) expect_within(filter_diagnostics(fit)$loglik, exact$increments, margin)
}

test_that("on a linear model every deterministic method is Kalman's, and smooths as he would", {
  singular <- tcrossprod(c(1, -1, 2))
  cases <- list(
    linear_case(), linear_case(Q = matrix(0, 3, 3)), linear_case(P = singular, Q = singular / 9),
    linear_case(R = matrix(0, 2, 2)), linear_case(P = matrix(0, 3, 3), R = matrix(1, 2, 2) + diag(c(0, 1)))
  )
  for (case in cases) {
    # A harmless nonlinear term sends the same model through quadrature and derivatives.
    bent <- state_space(
      x ~ mvnormal(m, P), x ~ mvnormal(A %*% x + 0 * sin(x[2]), Q), y ~ mvnormal(H %*% x + 0 * x[3]^2, R),
      params = case$model$params
    )
    for (model in list(case$model, bent)) {
      for (method in deterministic) {
        fit <- quietly(gaussian_filter(model, case$y, method))
        expect_kalman(fit, do.call(exact_kalman, case$args))
        expect_kalman(smooth_states(fit), do.call(exact_smoother, case$args))
      }
    }
  }
})

test_that("a long series is exact after its covariance settles, through gaps and changes", {
  model <- state_space(x ~ normal(0, 1), x ~ normal(0.5 * x + u, 1), c(a, b) ~ normal(x, c(1, s)), inputs = c("u", "s"))
  data <- data.frame(a = sin(1:400), b = cos(1:400), u = c(0, 1:399 %% 3), s = rep(1:2, c(300, 100)))
  data$a[c(90, 150:220)] <- NA
  drift <- c(stats::filter(data$u, 0.5, "recursive"))
  y <- cbind(data$a, ifelse(data$s == 1, data$b, NA), ifelse(data$s == 2, data$b, NA)) - drift
  exact <- exact_kalman(y, 0, 1, 0.5, 1, rbind(1, 1, 1), diag(c(1, 1, 4)))
  exact$mean <- exact$mean + drift
  expect_kalman(gaussian_filter(model, data), exact, 1e-12)
  expect_identical(
    tidy(update(gaussian_filter(model, data[1:70, ]), data[71:400, ])), tidy(gaussian_filter(model, data))
  )
})

test_that("a prior sd of 1e7 keeps its digits", {
  model <- state_space(x ~ normal(c(0, 0), 1e7), x <- c(x[1] + x[2], x[2]), y ~ normal(x[1], 0.01))
  y <- 5 + 0.3 * 1:20 + 0.01 * sin(1:20)
  line <- lm(y ~ I(1:20 - 20))
  for (method in deterministic) {
    fit <- gaussian_filter(model, y, method)
    expect_equal(tidy(fit)$mean[39:40], unname(coef(line)), tolerance = 1e-7)
    expect_equal(tidy(fit)$sd[39:40], unname(0.01 * sqrt(diag(summary(line)$cov.unscaled))), tolerance = 1e-6)
    expect_equal(means_of(smooth_states(fit), "x[1]"), unname(fitted(line)), tolerance = 1e-7)
  }
})

test_that("a datum with no noise is certain or impossible", {
  model <- state_space(x ~ normal(0, 1), observe = y ~ normal(x, 0))
  expect_warning(fit <- gaussian_filter(model, c(0.7, 0.7, 0.8)), "`y` = 0.8 at time 3", class = "reckon_warning")
  expect_equal(filter_diagnostics(fit)$loglik, c(dnorm(0.7, log = TRUE), 0, -Inf))
  expect_equal(tidy(fit)$mean, rep(0.7, 3))
})

# The thesis's two scalar filters, by integrate() and by their formulas.
scalar_filter <- function(method, m, p, f, q, g, r, y) {
  line <- function(h) {
    if (method == "second_order") {
      return(c(eval(h, list(x = m)), eval(D(h, "x"), list(x = m))))
    }
    moment <- function(k) {
      integrate(function(z) eval(h, list(x = m + sqrt(p) * z)) * z^k * dnorm(z), -9, 9, rel.tol = 1e-11)
    }
    c(moment(0)$value, moment(1)$value / sqrt(p))
  }
  result <- list()
  for (k in seq_along(y)) {
    if (k > 1) {
      step <- line(f)
      m <- step[1]
      p <- step[2]^2 * p + q
    }
    seen <- line(g)
    bend <- if (method == "second_order") eval(D(D(g, "x"), "x"), list(x = m)) else 0
    p <- 1 / (1 / p + (seen[2]^2 - bend * (y[k] - seen[1])) / r)
    m <- m + p * seen[2] * (y[k] - seen[1]) / r
    result <- list(mean = c(result$mean, m), sd = c(result$sd, sqrt(p)))
  }
  result
}

test_that("the statistical and second-order filters are Handschin's", {
  for (method in c("statistical", "second_order")) {
    fit <- gaussian_filter(example_model("squared"), rep(0.95, 10), method)
    expect_kalman(fit, scalar_filter(method, 1, 0.001, quote(x), 0.01, quote(x^2), 0.1, rep(0.95, 10)))
    fit <- gaussian_filter(example_model("saturating"), saturating_data, method)
    expect_kalman(fit, scalar_filter(method, 1, 0.01, quote(x - 0.2 * x^3), 0.01, quote(tanh(x)), 0.1, saturating_data))
  }
  single <- state_space(x ~ normal(1, sqrt(0.5)), observe = y ~ normal(2 * tanh(x), sqrt(0.2)))
  expect_kalman(gaussian_filter(single, 1.3), list(mean = 1.026217, sd = sqrt(0.15647109)), 1e-6)
  # The last column of his table 6.10.
  spring <- gaussian_filter(example_model("spring"), c(2, 1.8, 1.6, 1.05, 0.79, 0.914, 1.26, 1.67, 1.99, 2.06))
  expect_within(tidy(spring)$mean[37:40], c(1.65730, 0.89220, 1.73778, 0.10778), 2e-3)
})

test_that("the second-order filter handles cross terms, and says when it cannot", {
  model <- state_space(c(a, b) ~ normal(c(1, 2), c(0.3, 0.5)), observe = c(y, z) ~ normal(c(a * b, a^2), c(0.5, 0.4)))
  slopes <- rbind(c(2, 1), c(2, 0))
  u <- (c(2.3, 0.8) - c(2, 1)) / c(0.25, 0.16)
  cov <- solve(diag(1 / c(0.09, 0.25)) + crossprod(slopes / c(0.5, 0.4)) - rbind(c(2 * u[2], u[1]), c(u[1], 0)))
  exact <- list(mean = c(c(1, 2) + cov %*% t(slopes) %*% u), sd = sqrt(diag(cov)))
  expect_kalman(gaussian_filter(model, cbind(2.3, 0.8), "second_order"), exact)
  wide <- state_space(x ~ normal(0.1, 1), observe = y ~ normal(x^2, 1))
  expect_warning(
    fit <- gaussian_filter(wide, c(NA, 9), "second_order"), "not positive at time 2", class = "reckon_warning"
  )
  expect_equal(tidy(fit), tidy(gaussian_filter(wide, c(NA, 9), "extended")))
})

test_that("a count under a wide prior is filtered at the posterior's mode, or with a warning", {
  # The log rate's posterior is all but that of the log of a gamma variable.
  for (prior in list(c(10, 10), c(9.5, 10), c(0, 3), c(8, 0.5), c(0, 1000))) {
    model <- state_space(x ~ normal(!!prior[1], !!prior[2]), x ~ normal(x, 0.05), y ~ poisson(exp(x)))
    for (method in deterministic) {
      fit <- expect_silent(gaussian_filter(model, 5000, method))
      expect_within(c(tidy(fit)$mean, tidy(fit)$sd), c(log(5000), 5000^-0.5), c(1e-3, 1e-4))
      expect_within(c(logLik(fit)), dnorm(log(5000), prior[1], prior[2], log = TRUE) - log(5000), 0.01)
    }
  }
  model <- state_space(x ~ normal(0, 1), x ~ normal(x, 0.3), y ~ poisson(exp(x)))
  for (method in c(deterministic[1:3], "ensemble")) expect_silent(gaussian_filter(model, c(2, 1, 3), method, seed = 1))
  expect_warning(gaussian_filter(model, 50, "ensemble", seed = 1), "overshot at time 1", class = "reckon_warning")
  wide <- state_space(x ~ normal(10, 10), observe = y ~ poisson(exp(x)))
  expect_warning(gaussian_filter(wide, 5000, "ensemble", seed = 1), "overshot", class = "reckon_warning")
  # A mended row smooths as any other.
  counts <- c(5000, 5200, 4700)
  walk <- state_space(x ~ normal(10, 10), x ~ normal(x, 0.01), y ~ poisson(exp(x)))
  exact <- exact_smoother(log(counts), 10, 100, 1, 1e-4, 1, 1 / 5000)
  expect_within(tidy(smooth_states(gaussian_filter(walk, counts)))$mean, c(exact$mean), 2e-3)
})

test_that("with additive noise only the default is mended, and the others warn", {
  model <- state_space(x ~ normal(0, 1), observe = y ~ normal(exp(x), 1))
  expect_within(tidy(expect_silent(gaussian_filter(model, 50)))$mean, log(50), 0.005)
  expect_warning(fit <- gaussian_filter(model, 50, "extended"), "overshot at time 1", class = "reckon_warning")
  expect_equal(tidy(fit)$mean, 49 / 2)
})

test_that("a wide prior keeps its digits through gaps, and when it is first seen late", {
  model <- state_space(
    x ~ normal(c(0, 0, 0), 1e7), x <- c(x[1] + x[2], x[2:3]), y ~ normal(x[1] + u * x[3], 0.01), inputs = "u"
  )
  data <- data.frame(time = 1:30, u = rep(0:1, each = 15))
  data$y <- replace(5 + 0.3 * data$time + 2 * data$u + 0.01 * sin(1:30), c(2:4, 20), NA)
  line <- lm(y ~ I(time - 30) + u, data)
  fit <- gaussian_filter(model, data)
  expect_equal(utils::tail(tidy(fit)$mean, 3), unname(coef(line)), tolerance = 1e-7)
  expect_equal(unname(vcov(fit)), unname(1e-4 * summary(line)$cov.unscaled), tolerance = 1e-6)
  for (split in c(3, 10, 16)) {
    expect_identical(tidy(update(gaussian_filter(model, data[1:split, ]), data[-(1:split), ])), tidy(fit))
  }
})

test_that("forecasts keep the scatter about the line", {
  fit <- gaussian_filter(state_space(x ~ normal(0, 1), observe = y ~ normal(x^2, 0.1)), NA_real_)
  expect_equal(tidy(predict(fit))$sd, c(1, sqrt(2.01)))
  expect_refusal(predict(smooth_states(fit)), "method", "takes a model, a filter or a fit")
})

test_that("the unscented filter keeps the variance that a line misses", {
  model <- state_space(x ~ normal(1, 2), x <- x^2, y ~ normal(x, 1))
  moments <- function(method) {
    unlist(tidy(gaussian_filter(model, c(NA, NA), method))[2, c("mean", "sd")], use.names = FALSE)
  }
  expect_equal(moments("unscented"), c(5, sqrt(16 + 32)))
  expect_equal(moments("statistical"), c(5, 4))
  expect_equal(moments("extended"), c(1, 4))
})

test_that("quadrature is exact for cubics at any number of states", {
  for (size in c(2, 5, 7, 20)) {
    model <- state_space(
      x ~ normal(rep(1, !!size), 0.5), x <- x^3 + x * rev(x) * (seq_along(x) == 1), y ~ normal(x[1], 1)
    )
    last <- utils::tail(tidy(gaussian_filter(model, c(NA, NA))), size)
    expect_equal(last$mean, 1.75 + (1:size == 1))
    expect_equal(last$sd, c(sqrt(4.75^2 + 1), rep(3.75, size - 1)) / 2)
  }
})

test_that("a far quadrature point may leave the model's domain, but a near one is an error", {
  run <- function(sd) gaussian_filter(state_space(x ~ normal(4, !!sd), x <- sqrt(x), y ~ normal(x, 1)), c(NA, NA))
  expect_equal(tidy(run(1))$mean[2], 2 - 1 / 64, tolerance = 1e-3)
  expect_refusal(run(3), "nan", "`step`, line 1", "x = -1.19", "particle_filter()")
})

test_that("inputs, flow, panels and lags run as they do for particles", {
  model <- state_space(
    x ~ normal(0, 1), flow = d(x) <- (u - x) * dt + dW(1), observe = y ~ normal(x, 1), inputs = "u", dt = 0.25
  )
  data <- data.frame(id = rep(1:2, each = 4), time = 1:4, u = 3, y = c(1, NA, 2, 4, 0, 1, 5, 2))
  exact <- lapply(split(data$y - 3, data$id), exact_kalman, -3, 1, 0.75^4, 0.25 * sum(0.75^(2 * 0:3)), 1, 1)
  fit <- gaussian_filter(model, data, by = "id")
  expect_equal(tidy(fit)$mean, 3 + c(exact[[1]]$mean, exact[[2]]$mean))
  expect_equal(c(logLik(fit)), exact[[1]]$loglik + exact[[2]]$loglik)
  lagged <- state_space(x <- 0, observe = y ~ normal(0.8 * prev(y), 1))
  fit <- gaussian_filter(lagged, c(5, NA, 2, 1))
  expect_equal(filter_diagnostics(fit)$loglik, c(0, 0, dnorm(c(2, 1), c(3.2, 1.6), sqrt(c(1.64, 1)), TRUE)))
  expect_equal(nobs(fit), 2)
})

test_that("angles are filtered across their cut", {
  model <- state_space(x ~ wrapped_normal(3, 0.2), x ~ wrapped_normal(x + 0.1, 0.1), y ~ wrapped_normal(x, 0.1))
  unwrapped <- 3 + 0.1 * 0:5 + 0.05 * sin(1:6)
  exact <- exact_kalman(unwrapped - 0.1 * 0:5, 3, 0.04, 1, 0.01, 1, 0.01)
  wrapped <- function(x) atan2(sin(x), cos(x))
  exact$mean <- wrapped(exact$mean + 0.1 * 0:5)
  for (method in deterministic) expect_kalman(gaussian_filter(model, wrapped(unwrapped), method), exact)
  ensemble <- tidy(gaussian_filter(model, wrapped(unwrapped), "ensemble", seed = 1))
  expect_within(wrapped(ensemble$mean - exact$mean), 0, 4.5 * ensemble$mcse)
  behind <- state_space(x ~ normal(0, 0.01), observe = y ~ wrapped_normal(atan2(x, -1), 0.01))
  for (method in deterministic) {
    expect_equal(tidy(gaussian_filter(behind, -pi + 0.01, method))$mean, -0.005, tolerance = 1e-3)
  }
})

test_that("other distributions stand in by their moments, or are refused", {
  for (code in alist(
    lognormal(0, 0.5), student_t(9, 1, 2), laplace(1, 2), uniform(1, 4), exponential(2), gamma(3, scale = 2),
    beta(2, 5),
    poisson(4), binomial(9, 0.3), neg_binomial(3, prob = 0.4), bernoulli(0.3)
  )) {
    forecast <- augment(gaussian_filter(state_space(x <- 0, observe = y ~ !!code), 1))
    draws <- engine_draws(code, 2e5)
    expect_within(c(forecast$.fitted, forecast$.sd), c(mean(draws), sd(draws)), 0.02 * sd(draws), deparse(code))
  }
  fit <- gaussian_filter(state_space(x ~ normal(100, 10), observe = y ~ poisson(x)), 120, "extended")
  expect_equal(tidy(fit)$mean, 110)
  expect_refusal(gaussian_filter(example_model("volatility"), 1), "method", "spread", "particle_filter()")
  expect_refusal(gaussian_filter(example_model("switching"), 1), "method", "`categorical()`", "particle_filter()")
  expect_refusal(gaussian_filter(state_space(x <- 0, observe = y ~ log_density(-y)), 1), "method", "particle_filter()")
  callbacks <- callback_model(function(n) list(x = rnorm(n)), simulate = function(state, n) rnorm(n, state$x))
  expect_refusal(gaussian_filter(callbacks, 1), "method", "ensemble")
  expect_means(gaussian_filter(callbacks, c(1, 2), "ensemble", seed = 1), c(0.5, 1))
})

test_that("the ensemble filter and its smoother agree with Kalman's, with honest errors", {
  case <- linear_case()
  exact <- do.call(exact_kalman, case$args)
  smooth <- do.call(exact_smoother, case$args)
  runs <- vapply(1:100, FUN.VALUE = numeric(4), function(seed) {
    fit <- gaussian_filter(case$model, case$y, "ensemble", n = 2000, seed = seed)
    covered <- function(table, mean) mean(abs(table$mean - mean) < 1.96 * table$mcse)
    c(
      covered(tidy(fit), c(t(exact$mean))), covered(tidy(smooth_states(fit)), smooth$mean), logLik(fit),
      glance(fit)$mcse
    )
  })
  expect_within(rowMeans(runs[1:2, ]), 0.95, 0.03)
  expect_within(mean(runs[4, ]) / sd(runs[3, ]), 1, 0.3)
  expect_loglik(gaussian_filter(case$model, case$y, "ensemble", n = 1e5, seed = 1), exact$loglik)
})

test_that("update() gives the result of one call", {
  y <- data.frame(time = c(1:5, 5:9), y = saturating_data)
  for (method in c(deterministic, "ensemble")) {
    run <- function(rows) gaussian_filter(example_model("saturating"), y[rows, ], method, seed = 1)
    fit <- update(update(run(1:2), y[3:5, ]), y[6:10, ])
    expect_identical(tidy(fit), tidy(run(1:10)))
    expect_equal(logLik(fit), logLik(run(1:10)))
    # Where two batches share a time, an ensemble's smoother has one more sampled regression.
    smoothed <- tidy(smooth_states(run(1:10)))
    expect_within(tidy(smooth_states(fit))$mean, smoothed$mean, 1e-10 + smoothed$mcse)
    expect_identical(augment(fit), augment(run(1:10)))
  }
})

test_that("forecasts are Kalman's", {
  exact <- exact_nile(c(Nile, NA, NA))
  fit <- gaussian_filter(nile, Nile)
  expect_equal(augment(fit)$.pit, pnorm(c(Nile), exact$forecast[1:100], exact$forecast_sd[1:100]))
  ahead <- list(mean = cbind(exact$mean, exact$forecast)[101:102, ], sd = cbind(exact$sd, exact$forecast_sd)[101:102, ])
  expect_kalman(predict(fit, 2), ahead)
  expect_equal(tidy(predict(fit, 2, method = "linearised"))[c("mean", "sd")], tidy(predict(fit, 2))[c("mean", "sd")])
  expect_means(predict(fit, 2, n = 1e4, seed = 1), ahead$mean)
  expect_means(predict(gaussian_filter(nile, Nile, "ensemble", seed = 1), 2, seed = 1), ahead$mean)
})

test_that("results print and plot, and say what they lack", {
  withr::local_pdf(NULL)
  fit <- gaussian_filter(nile, Nile)
  expect_output(print(fit), "Gaussian filter \\(statistical\\).*mcse 0")
  expect_output(print(summary(smooth_states(fit))), "Gaussian smoother")
  expect_output(print(predict(fit)), "Gaussian approximation")
  for (result in list(fit, smooth_states(fit), gaussian_filter(nile, Nile, keep = "loglik"))) {
    expect_s3_class(expect_silent(plot(result)), "ggplot")
  }
  expect_refusal(particles(fit), "method", "tidy()")
  expect_equal(nrow(particles(gaussian_filter(nile, Nile, "ensemble"))), 1000)
  fit$series[[1]]$belief$factor <- 1
  expect_refusal(update(fit, 900), "state", "damaged")
})

test_that("a poor approximation gives a warning, and a good one none", {
  # The exact posterior has two equal modes near -3 and 3, and the tangent at 0.1 sees only one.
  folded <- state_space(x ~ normal(0.1, 3), observe = y ~ normal(abs(x), 0.5))
  expect_warning(fit <- gaussian_filter(folded, 3, "extended"), "poor at time 1", class = "reckon_warning")
  expect_lt(tidy(fit)$sd, 0.5)
  expect_no_warning(gaussian_filter(folded, 3, "extended", keep = "loglik"))
  expect_no_warning(gaussian_filter(example_model("saturating"), rep(0.7, 50), "extended"))
  panel <- data.frame(id = c("a", "b"), y = c(NA, 3))
  expect_warning(gaussian_filter(folded, panel, "extended", by = "id"), "series \"b\"", class = "reckon_warning")
})

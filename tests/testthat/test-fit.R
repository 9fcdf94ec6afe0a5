nile <- example_model("nile")
positive <- list(sd_level = c(0, Inf), sd_flow = c(0, Inf))
mle <- function(...) suppressMessages(fit_mle(...))

test_that("on Nile the estimates and their errors are optim's on a plain Kalman likelihood", {
  exact <- optim(
    c(40, 120), function(x) -nile_loglik(x[1], x[2]), method = "BFGS", hessian = TRUE, control = list(reltol = 1e-14)
  )
  expect_message(
    fit <- fit_mle(nile, Nile, positive, 3, params = list(sd_level = 300), seed = 1), "gaussian",
    class = "reckon_message"
  )
  expect_within(coef(fit) / exact$par, 1, 0.001)
  expect_within(vcov(fit) / solve(exact$hessian), 1, 0.01)
  expect_equal(AIC(fit), 2 * exact$value + 4)
  expect_named(tidy(fit), c("term", "estimate", "std.error"))
  expect_equal(glance(fit)$agreeing, 3)
  expect_equal(
    unname(confint(fit, "sd_level")[1, ]),
    coef(fit)[[1]] * exp(c(-1, 1) * qnorm(0.975) * tidy(fit)$std.error[1] / coef(fit)[[1]])
  )
  profiled <- profile(fit, "sd_level", c(10, 80))
  expect_equal(
    tidy(profiled)$logLik,
    sapply(c(10, 80), function(x) optimise(nile_loglik, c(50, 200), level = x, maximum = TRUE)$objective)
  )
  drop <- function(x) optimise(nile_loglik, c(50, 200), level = x, maximum = TRUE)$objective + exact$value + 1.920729
  limits <- glance(profile(fit, "sd_level"))
  expect_within(c(limits$lower, limits$upper) / c(uniroot(drop, c(5, 38))$root, uniroot(drop, c(38, 99))$root), 1, 0.01)
  expect_identical(glance(profile(fit, "sd_level", c(30, 40)))$upper, NA_real_)
  at_best <- gaussian_filter(nile, Nile, params = as.list(coef(fit)))
  expect_equal(tidy(predict(fit, 2)), tidy(predict(at_best, 2)))
  expect_equal(tidy(smooth_states(fit)), tidy(smooth_states(at_best)))
  expect_equal(simulate(fit, 2, seed = 1), simulate(nile, 2, 1, data = Nile, params = as.list(coef(fit))))
  noisy <- mle(nile, Nile, positive, method = "iterated", params = list(sd_level = 300), iter = 40, seed = 1)
  expect_gt(nile_loglik(coef(noisy)[1], coef(noisy)[2]), -exact$value - 0.2)
  expect_within(tidy(noisy)$std.error / tidy(fit)$std.error, 1, 0.3)
  expect_loglik(noisy, nile_loglik(coef(noisy)[1], coef(noisy)[2]))
  expect_output(print(noisy), "iterated")
  withr::local_pdf(NULL)
  for (figure in list(plot(fit), plot(noisy), plot(profiled))) expect_s3_class(figure, "ggplot")
})

test_that("iterated filtering gets within a log unit of the maximum from a poor start", {
  skip_on_cran()
  rates <- list(beta = c(0, Inf), mu_i = c(0, Inf), mu_b = c(0, Inf))
  fit <- mle(example_model("outbreak"), school_data(), rates, params = list(beta = 1, mu_i = 3, mu_b = 2), seed = 1)
  height <- function(x) {
    params <- as.list(setNames(exp(x), names(rates)))
    c(
      logLik(
        quietly(
          particle_filter(example_model("outbreak"), school_data(), 10000, params = params, keep = "loglik", seed = 1)
        )
      )
    )
  }
  # Nelder and Mead's search, from the example's own values, which fit well.
  best <- optim(log(c(3, 1, 0.5)), height, control = list(fnscale = -1, maxit = 50))
  expect_gt(height(log(coef(fit))), best$value - 1)
})

test_that("simplexes, elements, panels and starting parameters are fitted", {
  counts <- c(rep(1, 10), rep(2, 25), rep(3, 15))
  model <- state_space(x <- 0, observe = y ~ categorical(p), params = list(p = c(0.5, 0.3, 0.2)))
  fit <- mle(model, counts, list(p = "simplex"), n = 100, iter = 20, seed = 1)
  expect_within(coef(fit), c(0.2, 0.5, 0.3), 0.015)
  expect_equal(sum(coef(fit)), 1)
  expect_within(tidy(fit)$std.error / sqrt(c(0.16, 0.25, 0.21) / 50), 1, 0.15)
  level <- state_space(x <- start, observe = y ~ normal(x, sd[2]), params = list(start = 0, sd = c(9, 1)))
  panel <- data.frame(id = rep(1:2, each = 20), time = 1:20, y = 3 + sin(1:40))
  exact <- c(mean(panel$y), sqrt(mean((panel$y - mean(panel$y))^2)))
  for (method in c("gaussian", "iterated")) {
    fit <- mle(level, panel, list(start = NULL, `sd[2]` = c(0, Inf)), method = method, by = "id", iter = 30, seed = 1)
    expect_within(coef(fit), exact, 0.03)
  }
  expect_identical(used_after_init(compile_model(level, level$params), fit$space), c(FALSE, TRUE))
  expect_named(tidy(predict(fit, seed = 1))[1:2], c("id", "time"))
  callback <- callback_model(
    function(n) list(x = numeric(n)), NULL, function(y, n, params) rep(dnorm(y, params$m, log = TRUE), n),
    params = list(m = 1)
  )
  expect_within(coef(mle(callback, c(2, 3), "m", n = 4, seed = 1)), 2.5, 0.01)
})

test_that("parameters that are not identified, or that end at a bound, are named", {
  counts <- state_space(x <- 0, observe = y ~ poisson(rate), params = list(rate = 1))
  product <- state_space(x <- 0, observe = y ~ normal(a * b, s), params = list(a = 1, b = 2, s = 1))
  free <- list(a = NULL, b = NULL, s = c(0, Inf))
  for (method in c("gaussian", "iterated")) {
    expect_warning(
      fit <- mle(product, 3 + sin(1:20), free, method = method, n = 200, iter = 20, seed = 1),
      "`a` and `b` are not identified"
    )
    expect_identical(is.na(tidy(fit)$std.error), c(TRUE, TRUE, FALSE))
  }
  expect_warning(mle(nile, rep(c(900, 1100), 20), positive), "`sd_level`", class = "reckon_warning_bound")
  expect_refusal(fit_mle(nile, Nile, "sd_levl"), "argument", "sd_level")
  expect_refusal(mle(nile, Nile, list(sd_level = c(50, 60))), "argument", "bounds")
  expect_refusal(mle(counts, 1:3, "rate", params = list(rate = -1)), "nan", "`lambda`")
})

test_that("a regression matches lm() from a far start, and with a calendar year", {
  line <- state_space(
    init = x ~ normal(0, 1), observe = y ~ normal(a + b * u, s), params = list(a = 0, b = 0, s = 1), inputs = "u"
  )
  noise <- qnorm(((1:60) * 0.618034) %% 1)
  for (u in list(rep(-1:1, 20), rep(2018:2020, 20))) {
    data <- data.frame(u = u, y = 1e6 + 1e4 * (noise + u - u[2]))
    exact <- summary(lm(y ~ u, data))$coefficients
    fit <- fit_mle(line, data, list(a = NULL, b = NULL, s = c(0, Inf)), method = "gaussian")
    expect_within(coef(fit)[1:2], exact[, 1], 0.01 * exact[, 2])
    expect_within(sqrt(diag(vcov(fit)))[1:2] / exact[, 2], sqrt(58 / 60), 0.01)
  }
})

test_that("an element of a large table that a state reads can be fitted", {
  params <- list(map = numeric(300))
  model <- state_space(k ~ categorical(c(1, 1)), observe = y ~ normal(map[k + 10], 1), params = params)
  y <- c(1.2, 0.4, 2.1)
  exact <- function(centre) log(mean(c(prod(dnorm(y, centre)), prod(dnorm(y)))))
  loglik <- log_likelihood(model, y, "map[11]", n = 20000, seed = 1)
  for (centre in c(0.5, 1.5)) {
    value <- loglik(c(`map[11]` = centre))
    expect_within(c(value), exact(centre), 4.5 * attr(value, "mcse") + 1e-9)
  }
})

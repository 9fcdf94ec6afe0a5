unknown_mean <- state_space(mu ~ normal(0.1, 1), observe = y ~ normal(mu, 1))
hundred <- qnorm((1:100 * 0.6180339887) %% 1)

test_that("a constant mean is learnt with no duplicate particles", {
  exact <- exact_kalman(hundred, 0.1, 1, 1, 0, 1, 1)
  for (refresh in refresh_methods[-1]) {
    fit <- sampled_filter(unknown_mean, hundred, n = 2000, refresh = refresh, seed = 1)
    last <- tidy(fit)[100, ]
    expect_within(last$sd / exact$sd[100], 1, 0.15, refresh)
    expect_within(last$mean, exact$mean[100], 4.5 * last$mcse, refresh)
    expect_lte(sum(duplicated(particles(fit)$mu)), if (refresh == "move") 20 else 0)
  }
  widened <- function() sampled_filter(unknown_mean, hundred, refresh = "augment", threshold = 1, seed = 1)
  suppressWarnings(expect_warning(widened(), "too large", class = "reckon_warning_widened"), "reckon_warning_ancestors")
})

test_that("mcse is right for a constant, with and without a refresh", {
  panel <- data.frame(id = rep(1:40, each = 50), time = 1:50, y = hundred[1:50])
  for (refresh in refresh_methods) {
    # One of the 40 series is five standard errors off, and may be warned of.
    table <- tidy(suppressWarnings(sampled_filter(unknown_mean, panel, refresh = refresh, by = "id", seed = 1)))
    last <- table[table$time == 50, ]
    expect_within(log(sqrt(mean(last$mcse^2)) / sd(last$mean)), 0, log(1.5), refresh)
  }
})

test_that("a state that forgets too slowly for its families gives NA and a warning", {
  expect_warning(
    fit <- sampled_filter(example_model("nile"), Nile, params = list(sd_level = 1), seed = 1), "NA",
    class = "reckon_warning"
  )
  expect_identical(tidy(fit)$mcse[100], NA_real_)
})

test_that("an unknown noise beside a moving state matches quadrature over it", {
  model <- state_space(
    expression(s ~ lognormal(log(40), 0.5), level ~ normal(1000, 200)), level ~ normal(level, s),
    flow ~ normal(level, 123)
  )
  logs <- log(40) + seq(-2.5, 2.5, by = 0.1)
  logliks <- sapply(exp(logs), function(s) exact_kalman(Nile[1:40], 1000, 200^2, 1, s^2, 1, 123^2)$loglik)
  mass <- exp(logliks) * dnorm(logs, log(40), 0.5) * 0.1
  for (refresh in c("smooth", "move")) {
    fit <- sampled_filter(model, Nile[1:40], n = 4000, refresh = refresh, seed = 1)
    expect_loglik(fit, log(sum(mass)))
    expect_within(tidy(fit)$mean[79], weighted.mean(exp(logs), mass), 4.5 * tidy(fit)$mcse[79])
  }
  parts <- update(sampled_filter(model, Nile[1:25], n = 4000, refresh = "move", seed = 1), Nile[26:40])
  expect_equal(tidy(parts), tidy(fit))
  expect_refusal(sampled_filter(model, Nile, refresh = "move", rescue = TRUE), "method", "smooth")
})

test_that("kernels keep positive, bounded, whole and angular states legal", {
  model <- state_space(
    init = {
      rate ~ gamma(0.5, 1)
      share ~ uniform(2, 3)
      size ~ poisson(4)
      heading ~ wrapped_normal(3, 1)
      regime ~ categorical(c(0.5, 0.3, 0.2))
      stock <- pmax(rate - 0.3, 0)
      on ~ bernoulli(0.5)
    },
    observe = {
      count ~ poisson(rate + 0.01)
      hits ~ binomial(size, share - 2)
      bearing ~ wrapped_normal(heading, 0.5)
    }
  )
  rows <- data.frame(count = rep(0, 12), hits = rep(0:1, 6), bearing = c(3.1, -3.1))
  for (refresh in refresh_methods[-1]) {
    fit <- quietly(
      sampled_filter(model, rows, n = 2000, refresh = refresh, threshold = 1, keep = "particles", seed = 1)
    )
    cloud <- particles(fit)
    expect_true(all(cloud$rate > 0 & cloud$share > 2 & cloud$share < 3 & abs(cloud$heading) <= pi & cloud$stock >= 0))
    expect_true(all(cloud$size %in% 0:40 & cloud$regime %in% 1:3 & cloud$on %in% 0:1))
    expect_within(abs(tail(means_of(fit, "heading"), 1)), pi, 0.1)
    expect_gt(mean(cloud$stock == 0), 0.3)
  }
})

test_that("bounds are found from the model's text", {
  ranges <- function(...) {
    model <- state_space(...)
    unname(state_ranges(compile_model(model, model$params), model$params)$ever)
  }
  expect_equal(ranges(p ~ beta(1, 2), p ~ truncated(normal(p, 1), 0, 1)), cbind(c(0, 1)))
  expect_equal(ranges(x ~ uniform(a, 5), params = list(a = -2)), cbind(c(-2, 5)))
  expect_equal(ranges(x ~ uniform(0, 1), x <- x + 0.5), cbind(c(0, Inf)))
  expect_equal(ranges(x ~ gamma(2, 2), x ~ normal(x, 1)), cbind(c(-Inf, Inf)))
  expect_equal(ranges(expression(x <- 1, v ~ exponential(2)), x <- x - v), cbind(c(-Inf, 1), c(0, Inf)))
})

test_that("rescue brings in a precise observation 8 predictive sd away", {
  for (noise in c(0, 0.05, 1)) {
    model <- state_space(x ~ normal(0, 1), x ~ normal(x, q), y ~ normal(x, r), list(q = noise, r = 0.1))
    for (quiet in list(NULL, c(NA, NA), if (noise > 0) c(0.2, 0.1))) {
      before <- exact_kalman(c(quiet, NA), 0, 1, 1, noise^2, 1, 0.01)
      y <- c(quiet, tail(c(before$forecast + 8 * before$forecast_sd), 1))
      exact <- exact_kalman(y, 0, 1, 1, noise^2, 1, 0.01)
      fit <- expect_no_warning(sampled_filter(model, y, n = 4000, rescue = TRUE, seed = 1))
      expect_within(tidy(fit)$mean, exact$mean, exact$sd / 2)
      expect_within(tidy(fit)$sd / exact$sd, 1, 0.15)
      expect_loglik(fit, exact$loglik)
      expect_identical(filter_diagnostics(fit)$rescued, seq_along(y) == length(y))
      expect_warning(sampled_filter(model, y, n = 4000, seed = 1), "raise `n`", class = "reckon_warning")
    }
  }
})

test_that("rescue keeps both modes, works through a callback, and takes the crash in the DAX", {
  squared <- state_space(x ~ normal(0, 1), x ~ normal(x, 1), y ~ normal(x^2, 0.1))
  cloud <- particles(sampled_filter(squared, c(NA, 60), n = 4000, rescue = TRUE, seed = 1))
  expect_within(abs(cloud$x), sqrt(60), 0.05)
  expect_within(mean(cloud$x > 0), 0.5, 0.35)
  callback <- callback_model(
    function(n) list(x = rnorm(n)), function(state, n) state$x + rnorm(n),
    function(y, state) dnorm(y, state$x, 0.1, log = TRUE)
  )
  exact <- exact_kalman(c(NA, 11), 0, 1, 1, 1, 1, 0.01)
  expect_within(
    tidy(sampled_filter(callback, c(NA, 11), rescue = TRUE, seed = 1))$mean[2], exact$mean[2], exact$sd[2] / 2
  )
  exact <- exact_volatility(dax_returns()[1:60])
  volatility <- example_model("volatility")
  fit <- expect_no_warning(sampled_filter(volatility, dax_returns()[1:60], rescue = TRUE, keep = "loglik", seed = 1))
  expect_loglik(fit, exact$loglik)
  expect_output(print(fit), "Rescued: +1 time")
})

test_that("the rectangle's likelihood is that of its pixels", {
  state <- list(
    x1 = c(40, 30.3), y1 = c(40.2, 70), x2 = c(40.5, 90), y2 = c(80.1, 45), half_width = c(10.2, 6), omega = 0.1
  )
  y <- sin(seq_len(128^2))
  direct <- sapply(1:2, function(i) {
    pixels <- (complex(real = rep(1:128, 128), imaginary = rep(1:128, each = 128)) - (64 + 64i)) * exp(-0.3i) + 64 + 64i
    ends <- complex(real = c(state$x1[i], state$x2[i]), imaginary = c(state$y1[i], state$y2[i]))
    local <- (pixels - mean(ends)) * exp(-1i * Arg(diff(ends)))
    sum(dnorm(y, abs(Re(local)) <= Mod(diff(ends)) / 2 & abs(Im(local)) <= state$half_width[i], 0.6, log = TRUE))
  })
  model <- example_model("rectangle")
  expect_equal(model$callbacks$log_density(y, state, 3, model$params), direct)
})

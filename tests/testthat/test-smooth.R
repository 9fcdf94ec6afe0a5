nile <- example_model("nile")
gappy <- replace(c(Nile), c(20:22, 60), NA)
smoothed_nile <- exact_smoother(gappy, 1000, 200^2, 1, 1469.1, 1, 15099)

test_that("each smoother matches the exact one on Nile", {
  fit <- sampled_filter(nile, gappy, n = 10000, seed = 1)
  for (method in c("backward", "fixed_lag", "genealogy")) {
    smoothed <- smooth_states(fit, method)
    expect_means(smoothed, smoothed_nile$mean)
    expect_within(median(tidy(smoothed)$sd / smoothed_nile$sd), 1, 0.03)
    expect_equal(tidy(smoothed)$mean[100], tidy(fit)$mean[100])
    expect_output(print(smoothed), "A particle smoother")
  }
  short <- tidy(smooth_states(fit, "fixed_lag", lag = 1))[40, ]
  expect_within(short$mean, exact_smoother(gappy[1:41], 1000, 200^2, 1, 1469.1, 1, 15099)$mean[40], 4.5 * short$mcse)
})

test_that("their mcse is within a factor of 1.5 of the spread over seeds", {
  fit <- sampled_filter(
    nile, data.frame(id = rep(1:40, each = 40), time = 1:40, flow = gappy[1:40]), by = "id", seed = 1
  )
  for (method in c("backward", "fixed_lag", "genealogy")) {
    table <- tidy(quietly(smooth_states(fit, method)))
    ratios <- sqrt(tapply(table$mcse^2, table$time, mean, na.rm = TRUE)) / tapply(table$mean, table$time, sd)
    expect_within(log(median(ratios)), 0, log(1.5), method)
  }
})

test_that("any fit can be smoothed, whole or in pieces", {
  y <- gappy[1:30]
  exact <- exact_smoother(y, 1000, 200^2, 1, 1469.1, 1, 15099)
  fits <- c(
    lapply(setdiff(particle_methods, "conjugate"), function(method) {
      sampled_filter(nile, y, 4000, method, keep = "loglik", seed = 1)
    }),
    list(
      sampled_filter(nile, y, 4096, quasi = TRUE, refresh = "smooth", rescue = TRUE, seed = 1), grid_filter(nile, y)
    )
  )
  for (fit in fits) {
    table <- tidy(smooth_states(fit, seed = 2))
    expect_within(table$mean, exact$mean, 6 * table$mcse + 1e-9)
  }
  rows <- data.frame(time = c(1:5, 5:8), flow = Nile[1:9])
  parts <- update(sampled_filter(nile, rows[1:5, ], seed = 1), rows[6:9, ])
  expect_equal(
    tidy(smooth_states(parts, "genealogy")), tidy(smooth_states(sampled_filter(nile, rows, seed = 1), "genealogy"))
  )
  changed <- update(sampled_filter(nile, Nile[1:3], n = 10000, seed = 1), Nile[4:6], params = list(sd_level = 300))
  exact <- tidy(smooth_states(update(gaussian_filter(nile, Nile[1:3]), Nile[4:6], params = list(sd_level = 300))))
  expect_means(smooth_states(changed), exact$mean)
})

test_that("backward sampling is right for vectors, flows, singular noise and other densities", {
  for (case in list(linear_case(), linear_case(Q = tcrossprod(c(1, 0.5, 0))))) {
    # With singular noise, row 4 leaves few families, and the filter may say so each time that it runs.
    smoothed <- quietly(smooth_states(sampled_filter(case$model, case$y, n = 50000, seed = 1)))
    expect_within(tidy(smoothed)$mean, do.call(exact_smoother, case$args)$mean, 6 * tidy(smoothed)$mcse)
  }
  flow <- state_space(x ~ normal(0, 1), flow = d(x) <- -x * dt + dW(1) + dW(2), observe = y ~ normal(x, 0.5), dt = 0.25)
  y <- sin(1:8)
  expect_means(
    smooth_states(sampled_filter(flow, y, n = 10000, seed = 1)), tidy(smooth_states(gaussian_filter(flow, y)))$mean
  )
  for (name in c("ricker", "switching", "outbreak")) {
    model <- example_model(name)
    fit <- sampled_filter(model, simulate(model, times = 1:6, seed = 4), n = 40000, seed = 1)
    backward <- tidy(smooth_states(fit, "backward"))
    plain <- tidy(smooth_states(fit, "genealogy", seed = 2))
    expect_within(backward$mean, plain$mean, 5 * sqrt(backward$mcse^2 + plain$mcse^2) + 1e-9, name)
  }
})

test_that("a step's density is found by solving for its draws", {
  density <- function(step, from, to) {
    model <- state_space(x <- 1, step)
    stage <- block_density(compile_model(model, list()), "step")$stage
    if (!is.null(stage)) c(evaluate_stage(stage, list(), numeric(), cbind(from, to)))
  }
  to <- c(-1, 0.5, 2, 3)
  expect_equal(density(quote(x ~ normal(x / 2, x)), 3, to), dnorm(to, 1.5, 3, log = TRUE))
  expect_equal(
    density(expression(e ~ normal(0, 0.4), x <- 2 * x * exp(e - x)), 3, to), dlnorm(to, log(6) - 3, 0.4, TRUE)
  )
  expect_equal(density(expression(e ~ gamma(2, 3), x <- x - e / 2), 3, to), dgamma(3 - to, 2, 6, log = TRUE))
  expect_equal(density(expression(e ~ binomial(x, 0.3), x <- x - e), 3, -1:3), dbinom(3 - -1:3, 3, 0.3, log = TRUE))
  expect_equal(density(quote(if (x > 0) x ~ normal(1, 2) else x ~ normal(0, 1)), c(1, -1), 2), dnorm(2, 1:0, 2:1, TRUE))
  expect_null(density(expression(e ~ normal(0, 1), x <- x + e^2), 3, to))
  expect_null(density(expression(v ~ gamma(2, 1), x ~ normal(x, v)), 3, to))
})

test_that("trajectories have the right dependence between times", {
  fit <- sampled_filter(nile, Nile[1:2], n = 20000, seed = 1)
  exact <- solve(solve(200^2 + diag(c(0, 1469.1))) + diag(2) / 15099)
  for (method in c("backward", "genealogy")) {
    paths <- particles(smooth_states(fit, method, keep = "particles"))
    expect_named(paths, c("time", "level", ".weight", ".trajectory"))
    expect_within(var(c(diff(t(matrix(paths$level, ncol = 2))))) / (sum(diag(exact)) - 2 * exact[2]), 1, 0.06)
  }
  expect_refusal(particles(smooth_states(fit)), "method", "keep")
  expect_refusal(smooth_states(fit, "fixed_lag", keep = "particles"), "method", "backward")
})

test_that("without a density the default follows the genealogy, and a thin one warns", {
  callback <- callback_model(
    function(n) list(x = rnorm(n)), function(state, n) state$x + rnorm(n),
    function(y, state) dnorm(y, state$x, log = TRUE)
  )
  fit <- sampled_filter(callback, c(1, 0, 2), n = 5000, seed = 1)
  expect_message(smoothed <- smooth_states(fit), "genealogy", class = "reckon_message")
  expect_means(smoothed, exact_smoother(c(1, 0, 2), 0, 1, 1, 1, 1, 1)$mean)
  expect_refusal(smooth_states(fit, "backward"), "method", "fixed_lag")
  long <- sampled_filter(example_model("volatility"), dax_returns()[101:1800], n = 300, threshold = 1, seed = 1)
  expect_warning(smooth_states(long, "genealogy"), "fixed_lag", class = "reckon_warning_ancestors")
  expect_refusal(smooth_states(gaussian_filter(nile, Nile), "genealogy"), "method", "particle_filter")
})

test_that("a smoother takes other parameters and another level", {
  nile <- example_model("nile")
  other <- list(sd_level = 80)
  for (filter in list(gaussian_filter, particle_filter)) {
    expect_identical(
      tidy(smooth_states(filter(nile, Nile[1:20], seed = 1), params = other, level = 0.5)),
      tidy(smooth_states(filter(nile, Nile[1:20], params = other, level = 0.5, seed = 1)))
    )
  }
  expect_refusal(smooth_states(gaussian_filter(nile, Nile), params = list(sd = 1)), "argument", "`sd`")
})

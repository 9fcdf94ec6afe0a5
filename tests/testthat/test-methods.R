nile <- example_model("nile")
gappy <- replace(c(Nile), c(1, 20:22, 60, 100), NA)

# Each way to run the loop. The Rao-Blackwellised filter samples nothing on a linear model, and has its own file.
integrating <- c("rao_blackwell", "conjugate")
variants <- c(
  lapply(setNames(nm = setdiff(particle_methods, integrating)), function(method) list(method = method)),
  lapply(setNames(nm = refresh_methods[-1]), function(refresh) list(refresh = refresh)),
  list(
    quasi = list(quasi = TRUE), rescue = list(rescue = TRUE), kernel = list(method = "metropolis", refresh = "smooth"),
    liu_west = list(method = "auxiliary", refresh = "smooth"), both = list(method = "stratified", quasi = TRUE),
    steered_moves = list(method = "guided", refresh = "move")
  )
)

run_variant <- function(variant, ...) do.call(particle_filter, c(list(...), variant))

# Errors from 16 replicates have the tails of a t distribution, and those of `quasi` are rough.
expect_near_means <- function(fit, exact, label) {
  z <- (tidy(fit)$mean - c(t(exact))) / tidy(fit)$mcse
  expect_within(sqrt(mean(z^2)), 1, 0.7, label)
}

test_that("every method and refresh agrees with Kalman at both thresholds, with missing rows", {
  exact <- exact_nile(gappy)
  for (name in names(variants)) {
    for (threshold in c(0.5, 1)) {
      fit <- run_variant(variants[[name]], nile, gappy, n = 4000, threshold = threshold, seed = 1)
      expect_within(c(logLik(fit)), exact$loglik, 4.5 * attr(logLik(fit), "mcse") + 1e-8, name)
      expect_near_means(fit, exact$mean, name)
      expect_within(median(tidy(fit)$sd / exact$sd), 1, 0.03, name)
      expect_equal(sum(filter_diagnostics(fit)$loglik), c(logLik(fit)))
    }
  }
})

test_that("they agree with Kalman for three states, sub-steps and repeated rows", {
  case <- linear_case()
  exact <- do.call(exact_kalman, case$args)
  flow <- state_space(x ~ normal(0, 1), flow = d(x) <- -x * dt + dW(1), observe = y ~ normal(x, 0.5), dt = 0.25, t0 = 0)
  rows <- data.frame(time = c(1, 2, 2, 3, 5), y = c(0.3, 1.2, 0.8, NA, -1))
  steps <- replace(rep(NA, 21), c(5, 9, 21), c(0.3, 1.2, -1))
  pair <- cbind(steps, replace(rep(NA, 21), 9, 0.8))
  stepped <- exact_kalman(pair, 0, 1, 0.75, 0.25, matrix(1, 2), diag(0.25, 2))
  for (name in names(variants)) {
    fit <- quietly(run_variant(variants[[name]], case$model, case$y, n = 20000, seed = 1))
    expect_within(
      c(logLik(fit)), exact$loglik, 4.5 * attr(logLik(fit), "mcse") + 0.1 * (name == "augment") + 1e-8, name
    )
    expect_within(tidy(fit)$mean, c(t(exact$mean)), 5 * tidy(fit)$mcse, name)
    fit <- run_variant(variants[[name]], flow, rows, n = 20000, seed = 1)
    expect_within(c(logLik(fit)), stepped$loglik, 4.5 * attr(logLik(fit), "mcse") + 1e-8, name)
    expect_within(tidy(fit)$mean, stepped$mean[c(5, 9, 13, 21)], 0.03, name)
  }
})

test_that("the likelihood is unbiased with few particles wherever theory says so", {
  skip_on_cran()
  y <- c(1.1, 0.2, NA, 0.9, -0.3, 0.5)
  model <- example_model("saturating")
  exact <- exact_grid(
    seq(-2.5, 2.5, by = 0.005), function(x) dnorm(x, 1, 0.1), function(x) x - 0.2 * x^3, sqrt(0.1),
    function(k, x) if (is.na(y[k])) 1 else dnorm(y[k], tanh(x), sqrt(0.05)), 6
  )
  panel <- data.frame(id = rep(1:500, each = 6), time = 1:6, y = y)
  for (name in c("guided", "auxiliary", "stratified", "metropolis", "twisted", "quasi")) {
    fit <- quietly(run_variant(
      variants[[name]], model, panel, n = 8, by = "id", params = list(q = 0.1, r = 0.05), keep = "loglik", seed = 1
    ))
    ratios <- exp(rowsum(filter_diagnostics(fit)$loglik, panel$id) - exact$loglik)
    expect_within(mean(ratios), 1, 4 * sd(ratios) / sqrt(500), name)
  }
})

test_that("mcse is within a factor of 1.5 of the spread over seeds", {
  skip_on_cran()
  panel <- data.frame(id = rep(1:80, each = 40), time = 1:40, flow = gappy[1:40])
  for (name in setdiff(names(variants), c("liu_west", "both", "steered_moves", "kernel"))) {
    # Among so many series, a few raise a false alarm.
    fit <- quietly(run_variant(variants[[name]], nile, panel, n = 512, by = "id", seed = 1))
    table <- tidy(fit)
    ratios <- sqrt(tapply(table$mcse^2, table$time, mean)) / tapply(table$mean, table$time, sd)
    expect_within(log(median(ratios)), 0, log(1.5), name)
    spread <- sd(rowsum(filter_diagnostics(fit)$loglik, panel$id))
    if (name != "twisted") expect_within(log(attr(logLik(fit), "mcse") / sqrt(80) / spread), 0, log(1.5), name)
  }
})

test_that("update(), threads and saving change nothing", {
  for (name in c(names(variants), "rao_blackwell")) {
    variant <- variants[[name]] %||% list(method = name)
    whole <- quietly(run_variant(variant, nile, gappy[1:30], n = 300, seed = 1, keep = "particles"))
    first <- quietly(run_variant(variant, nile, gappy[1:21], n = 300, seed = 1, keep = "particles"))
    parts <- quietly(update(unserialize(serialize(first, NULL)), gappy[22:30]))
    expect_equal(tidy(parts), tidy(whole), tolerance = 1e-12, label = name)
    expect_equal(filter_diagnostics(parts), filter_diagnostics(whole), tolerance = 1e-12, label = name)
    expect_equal(logLik(parts), logLik(whole), tolerance = 1e-12, label = name)
    expect_equal(particles(parts), particles(whole), tolerance = 1e-12, label = name)
    on_threads <- function(threads) tidy(run_variant(variant, nile, gappy[1:4], n = 20000, seed = 1, threads = threads))
    expect_identical(on_threads(2), on_threads(1), label = name)
  }
  twisted <- sampled_filter(nile, gappy[1:9], method = "twisted", seed = 1)
  expect_refusal(update(twisted, 900, params = list(sd_flow = 100)), "method", "runs all its rows again")
})

test_that("every variant predicts and forecasts", {
  exact <- exact_nile(c(Nile[1:20], NA))
  for (name in c(names(variants), "rao_blackwell")) {
    fit <- run_variant(variants[[name]] %||% list(method = name), nile, Nile[1:20], n = 4000, seed = 1)
    ahead <- tidy(predict(fit, seed = 2))
    expect_within(ahead$mean, exact$mean[21], 4.5 * ahead$mcse, name)
    expect_within(augment(fit)$.fitted, exact$forecast[1:20], 0.15 * exact$forecast_sd[1:20], name)
  }
})

over_series <- function(model, y, count, ...) {
  panel <- data.frame(id = rep(seq_len(count), each = length(y)), time = seq_along(y), y = c(y))
  names(panel)[3] <- compile_model(model, model$params)$observed$label
  fit <- quietly(sampled_filter(model, panel, by = "id", keep = "loglik", seed = 1, ...))
  c(rowsum(filter_diagnostics(fit)$loglik, panel$id))
}

test_that("the twisted filter is exact on Nile, and precise on all the DAX returns", {
  expect_within(over_series(nile, Nile, 3, n = 10, method = "twisted"), exact_nile()$loglik, 1e-8)
  logliks <- over_series(example_model("volatility"), dax_returns(), 40, n = 100, method = "twisted")
  expect_lt(sd(logliks), 0.25)
  expect_within(mean(logliks) + var(logliks) / 2, -2503.663, 4 * sd(logliks) / sqrt(40))
})

test_that("guided and quasi filters cut the log-likelihood's variance", {
  precise <- list(sd_flow = sqrt(150.99))
  plain <- over_series(nile, Nile, 40, params = precise)
  expect_lt(var(over_series(nile, Nile, 40, params = precise, method = "guided")), var(plain) / 10)
  expect_lt(var(over_series(nile, Nile, 30, n = 4096, quasi = TRUE)), var(over_series(nile, Nile, 30, n = 4096)) / 8)
})

test_that("proposals are right for other noises, observations and lags", {
  y <- c(0.4, 2.5, 1.9, NA, -1.2, 0.3)
  grid <- seq(-25, 25, by = 0.02)
  exact <- function(kernel, density) {
    mass <- dnorm(grid) * 0.02
    kernel <- outer(grid, 0.8 * grid, function(x, mean) kernel(x - mean)) * 0.02
    for (k in seq_along(y)) {
      if (k > 1) mass <- drop(kernel %*% mass)
      if (!is.na(y[k])) mass <- mass * density(y[k], grid)
    }
    log(sum(mass))
  }
  normal <- function(y, x) dnorm(y, x, 0.3)
  cases <- list(
    list(quote(laplace(0.8 * x, 1)), quote(normal(x, 0.3)), exact(function(e) exp(-abs(e)) / 2, normal)),
    list(quote(student_t(5, 0.8 * x, 1)), quote(normal(x, 0.3)), exact(function(e) dt(e, 5), normal)),
    list(
      quote(normal(0.8 * x, 1)), quote(student_t(3, x, 0.2)), exact(dnorm, function(y, x) dt((y - x) / 0.2, 3) / 0.2)
    ),
    list(
      quote(normal(0.8 * x, 1)), quote(censored(normal(x, 0.3), -Inf, 2.5)),
      exact(dnorm, function(y, x) if (y == 2.5) pnorm(y, x, 0.3, FALSE) else normal(y, x))
    )
  )
  for (case in cases) {
    model <- state_space(x ~ normal(0, 1), bquote(x ~ .(case[[1]])), bquote(y ~ .(case[[2]])))
    plain <- attr(logLik(sampled_filter(model, y, n = 20000, seed = 1)), "mcse")
    for (method in c("guided", "stratified", "twisted")) {
      fit <- sampled_filter(model, y, n = 20000, method = method, seed = 1)
      expect_loglik(fit, case[[3]])
      expect_lt(attr(logLik(fit), "mcse"), plain)
    }
  }
  lagged <- state_space(x ~ normal(0, 1), x ~ normal(0.5 * x, 1), y ~ normal(x + 0.5 * prev(y), 0.3))
  for (method in setdiff(particle_methods, "conjugate")) {
    fit <- sampled_filter(lagged, y, n = 20000, method = method, seed = 1)
    expect_within(c(logLik(fit)), c(logLik(gaussian_filter(lagged, y))), 4.5 * attr(logLik(fit), "mcse") + 1e-8, method)
  }
})

test_that("counts and callbacks take the methods that need only draws, and others name one that works", {
  outbreak <- example_model("outbreak")
  callback <- callback_model(
    function(n) list(level = rnorm(n, 1000, 200)), function(state, n) state$level + rnorm(n, 0, sqrt(1469.1)),
    function(y, state) dnorm(y, state$level, sqrt(15099), log = TRUE)
  )
  for (name in c("auxiliary", "stratified", "metropolis", "smooth", "rescue")) {
    fit <- quietly(run_variant(variants[[name]], outbreak, school_data(), n = 5000, seed = 1))
    expect_loglik(fit, -62.50)
    expect_loglik(run_variant(variants[[name]], callback, Nile[1:20], seed = 1), exact_nile(Nile[1:20])$loglik)
  }
  for (method in c("guided", "twisted", "rao_blackwell")) {
    expect_refusal(sampled_filter(outbreak, school_data(), method = method), "method", "bootstrap")
    expect_refusal(sampled_filter(callback, Nile, method = method), "method", "text", "bootstrap")
  }
  expect_refusal(sampled_filter(callback, Nile, quasi = TRUE), "method", "quasi = FALSE")
  expect_refusal(sampled_filter(callback, Nile, refresh = "move"), "method", "smooth")
  expect_refusal(sampled_filter(nile, Nile, refresh = "jitter"), "argument", "roughen")
  expect_refusal(sampled_filter(nile, Nile, rescue = NA), "argument", "TRUE or FALSE")
})

test_that("a NaN names its line under every method", {
  broken <- state_space(x ~ normal(3, 1), x ~ normal(x, sqrt(3 - t)), y ~ normal(x, 1))
  for (variant in variants) {
    expect_refusal(run_variant(variant, broken, rep(3, 5), seed = 1), "nan", "`step`, line 1", "time 4")
  }
  expect_refusal(sampled_filter(broken, rep(3, 5), method = "rao_blackwell"), "nan", "`step`", "time 4")
})

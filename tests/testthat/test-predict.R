cubic <- example_model("cubic")
exact <- exact_cubic()

# Each seed is one series of a panel, which saves the calls.
over_seeds <- function(model, method, n, seeds = 300, steps = 10) {
  rows <- data.frame(id = rep(seq_len(seeds), each = steps), time = seq_len(steps))
  tidy(predict(model, newdata = rows, by = "id", n = n, method = method, seed = 1), detail = TRUE)
}

test_that("the exact answer is the published one", {
  expect_within(exact$mean[c(3, 10)], c(0.67317148, 0.29530), c(1e-7, 2e-3))
})

test_that("each method is unbiased, honest, and as good as in the thesis", {
  skip_on_cran()
  # Variance of crude over the method's at steps 5 and 10; NA for no claim.
  claims <- list(
    crude = c(1, 1), antithetic = c(13.6, 9.3), linearised = c(26, 15), regression = c(NA, NA), adaptive = c(NA, NA),
    quasi = c(NA, NA), auto = c(NA, NA)
  )
  least <- c(regression = 10, adaptive = 10, quasi = 10, auto = 100)
  for (method in names(claims)) {
    runs <- over_seeds(cubic, method, 4096, seeds = 500)
    runs$error <- runs$mean - exact$mean
    later <- runs[runs$time > 2, ]
    expect_within(mean(abs(later$error) < 1.96 * later$mcse), 0.95, 0.03, method)
    at <- split(runs, runs$time)[c(5, 10)]
    ratios <- exact$sd[c(5, 10)]^2 / 4096 / sapply(at, function(x) mean(x$error^2))
    for (x in at) expect_within(mean(x$error), 0, 4.5 * sd(x$error) / sqrt(500), method)
    # A variance from 500 seeds has a relative error of 0.063.
    if (!anyNA(claims[[method]])) expect_within(log(ratios / claims[[method]]), 0, 4 * 0.063, method)
    if (method %in% names(least)) expect_gt(ratios[2], least[[method]], label = method)
    expect_within(log(median(at[[2]]$reduction) / ratios[2]), 0, 0.4, method)
  }
})

test_that("control variates correct the second moment too", {
  error <- function(method) {
    runs <- over_seeds(cubic, method, 1000)
    mean((runs$sd[runs$time == 5] - exact$sd[5])^2)
  }
  for (method in c("linearised", "regression", "adaptive")) expect_gt(error("crude") / error(method), 3, label = method)
})

test_that("on a linear model the antithetic mean and the linearised moments have no error", {
  case <- linear_case()
  kalman <- do.call(exact_kalman, replace(case$args, 1, list(matrix(NA, 6, 2))))
  means <- c(t(cbind(kalman$mean, kalman$forecast)))
  on_every_path(function() {
    for (method in c("antithetic", "permuted", "linearised", "auto")) {
      table <- tidy(predict(case$model, 1:6, method = method), detail = TRUE)
      expect_within(c(table$mean - means, table$mcse), 0, 1e-12, method)
      expect_true(all(table$reduction == Inf))
      if (method %in% c("linearised", "auto")) expect_equal(table$sd, c(t(cbind(kalman$sd, kalman$forecast_sd))))
    }
  })
})

test_that("the three-state example has the ratios of tables 3.8 and 3.10", {
  coupled <- example_model("coupled")
  reduction <- function(method) {
    table <- tidy(predict(coupled, 1:4, n = 2e5, method = method, seed = 1), detail = TRUE)
    table$reduction[table$time == 4]
  }
  expect_within(log(2 * reduction("antithetic") / c(36.4, 98.0, 730.2)), 0, 0.25)
  expect_within(log(reduction("linearised") / c(39.8, 99.1, 766.1)), 0, 0.25)
  expect_gt(min(2 * reduction("permuted") / c(39.0, 115.9, 837.1)), 1)
  runs <- over_seeds(coupled, "permuted", 1200, steps = 4)
  truth <- tidy(predict(coupled, 1:4, n = 2e5, method = "auto", seed = 2))
  later <- runs$time > 2
  expect_within(mean((abs(runs$mean - truth$mean) < 1.96 * runs$mcse)[later]), 0.95, 0.03)
})

test_that("Sobol points are even in each coordinate and pair, and normal through the quantile", {
  model <- state_space(list(quote(u ~ uniform(numeric(40), 1)), quote(z ~ normal(0, 1)), quote(both <- u[7] * u[38])))
  on_every_path(function() {
    table <- tidy(predict(model, 1, n = 2^16, method = "quasi", seed = 1), detail = TRUE)
    expect_within(table$mean, c(rep(0.5, 40), 0, 0.25), 6 * table$mcse)
    expect_gt(min(table$reduction[1:40]), (2^16 / 32)^2 / 4)
    expect_gt(min(table$reduction), 1e3)
    expect_within(c(table$lower[41], table$upper[41], table$sd[41]), c(qnorm(c(0.025, 0.975)), 1), 0.003)
  })
  graph <- graph_new()
  stage <- list(
    name = "step", graph = graph, outputs = graph_add(graph, "qnorm", list(graph_add(graph, "state", list(), 0L)), 0L)
  )
  p <- c(10^-(1:16), 1:999 / 1000, 1 - 10^-(1:15))
  on_every_path(function() {
    expect_equal(c(evaluate_stage(stage, list(), numeric(), matrix(p))), qnorm(p), tolerance = 1e-14)
  })
})

test_that("from a particle fit, every method's error includes the filter's", {
  nile <- example_model("nile")
  data <- data.frame(id = rep(1:300, each = 10), flow = Nile[1:10])
  fit <- sampled_filter(nile, data, n = 2000, by = "id", seed = 1)
  truth <- exact_nile(Nile[1:10])$mean[10]
  for (method in prediction_methods[-3]) {
    table <- tidy(predict(fit, 8, method = method, seed = 1))
    expect_within(mean(abs(table$mean - truth) < 1.96 * table$mcse), 0.95, 0.03, method)
  }
})

test_that("methods suit flows, angles, categories, other noise and counted observations", {
  model <- state_space(
    init = list(quote(x ~ uniform(0, 2)), quote(turn ~ wrapped_normal(3, 0.3))),
    flow = d(x) <- -x * dt + dW(1) / 4, observe = y ~ poisson(4 + x^2), dt = 0.25, t0 = 0
  )
  variance <- 0.75^8 / 3 + sum(0.75^(2 * 0:3)) / 64
  for (method in prediction_methods[-3]) {
    expect_means(predict(model, 1, n = 4000, method = method, seed = 1), c(0.75^4, 3, 4 + 0.75^8 + variance))
  }
  for (method in c("antithetic", "regression", "quasi", "auto")) {
    result <- predict(example_model("switching"), 1:2, n = 4000, method = method, seed = 1)
    expect_within(means_of(result, "regime=1")[2], 0.525, 4.5 * tidy(result)$mcse[4])
  }
})

test_that("a method whose assumptions fail names one that works", {
  outbreak <- example_model("outbreak")
  callbacks <- callback_model(function(n) list(x = rnorm(n)))
  expect_refusal(predict(outbreak, 1:3, method = "linearised"), "method", "count", "\"crude\"")
  expect_refusal(predict(example_model("switching"), 1:3, method = "linearised"), "method", "categorical")
  expect_refusal(predict(cubic, 1:3, method = "permuted"), "method", "\"antithetic\"")
  expect_refusal(predict(cubic, 1:900, method = "regression"), "method", "Use `n = ", "\"auto\"")
  expect_refusal(predict(cubic, 1:3, n = 10, method = "quasi"), "method", "Use `n = ")
  expect_refusal(predict(callbacks, 1, method = "antithetic"), "method", "\"crude\"")
  expect_refusal(predict(particle_filter(example_model("nile"), Nile), method = "gaussian"), "argument", "\"crude\"")
  expect_equal(glance(predict(callbacks, 1, method = "auto"))$choice, "crude")
  auto <- tidy(predict(outbreak, 1:5, n = 8000, method = "auto", seed = 1))
  crude <- tidy(predict(outbreak, 1:5, n = 8000, seed = 2))
  expect_within(auto$mean, crude$mean, 4.5 * sqrt(auto$mcse^2 + crude$mcse^2))
})

test_that("a prediction reports its method, and does not depend on threads", {
  result <- predict(cubic, 1:10, n = 4096, method = "auto", seed = 1)
  expect_output(print(result), "4,096 trajectories.*auto \\(Sobol points.*reduction")
  expect_gt(glance(result)$reduction, 50)
  for (method in prediction_methods) {
    run <- function(threads) {
      predict(example_model("coupled"), 1:3, n = 3e4, method = method, seed = 1, threads = threads)
    }
    expect_identical(run(2), run(1))
    expect_lte(glance(run(1))$n, 3e4)
  }
})

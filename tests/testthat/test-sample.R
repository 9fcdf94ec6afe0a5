# test-second-order.R has the one that suits only nearly linear blocks.
methods <- setdiff(names(samplers()), "second_order")
weighing <- setdiff(methods, c("metropolis", "gibbs"))
y <- c(0.6, -0.4, 1.9, 0.8, 1.1, NA, -0.2, 1.4, 0.3)
seen <- y[!is.na(y)]

expect_posterior <- function(fit, mean, sd, evidence = NULL) {
  table <- tidy(fit)
  expect_within(table$mean, mean, 4.5 * table$mcse, fit$settings$method)
  expect_within(table$sd / sd, 1, 0.12, fit$settings$method)
  if (!is.null(evidence) && fit$settings$method %in% weighing) expect_loglik(fit, evidence)
}

unknown_mean <- quote({
  mu ~ normal(0, 1)
  y ~ normal(mu, 1)
})
mean_evidence <- exact_kalman(seen, 0, 1, 1, 0, 1, 1)$loglik

test_that("every sampler matches the conjugate posteriors of a mean and of a variance", {
  variance <- expression(precision ~ gamma(3, 2), y ~ normal(0, 1 / sqrt(precision)))
  rate <- 2 + sum(seen^2) / 2
  evidence <- lgamma(7) - lgamma(3) + 3 * log(2) - 7 * log(rate) - 4 * log(2 * pi)
  for (method in methods) {
    expect_posterior(
      mc_sample(unknown_mean, list(y = y), method = method, seed = 1), sum(seen) / 9, 1 / 3, mean_evidence
    )
    expect_posterior(mc_sample(variance, data.frame(y), method = method, seed = 1), 7 / rate, sqrt(7) / rate, evidence)
  }
})

test_that("every sampler matches Handschin's single-stage posteriors", {
  grid <- seq(-6, 8, by = 0.005)
  for (seen_as in alist(x, 2 * tanh(x), 1.3 * (x - 1) - 0.2 * (x - 1)^3)) {
    exact <- exact_grid(
      grid, function(x) dnorm(x, 1, sqrt(0.5)), identity, 1, function(k, x) dnorm(1.3, eval(seen_as), sqrt(0.2)), 1
    )
    block <- list(quote(x ~ normal(1, sqrt(0.5))), bquote(y ~ normal(.(seen_as), sqrt(0.2))))
    for (method in methods) {
      expect_posterior(mc_sample(block, list(y = 1.3), 20000, method, seed = 1), exact$mean, exact$sd, exact$loglik)
    }
  }
})

test_that("every sampler's mcse matches its error", {
  skip_on_cran()
  for (method in methods) {
    z <- sapply(1:30, function(seed) {
      with(
        tidy(mc_sample(unknown_mean, list(y = y), 1000, method, chains = 4, seed = seed)),
        (mean - sum(seen) / 9) / mcse
      )
    })
    expect_within(log(sqrt(mean(z^2))), 0, log(1.5), method)
  }
})

test_that("annealing weighs two distant modes in five dimensions", {
  block <- quote({
    x ~ normal(numeric(5), 10)
    one ~ log_density(log(0.3 * exp(-sum((x + gap)^2) / 2) + 0.7 * exp(-sum((x - gap)^2) / 2)))
    first <- sum(x) < 0
  })
  fit <- mc_sample(block, list(one = 1), params = list(gap = 10 / sqrt(5)), report = "first", seed = 1)
  expect_within(tidy(fit)$mean[6], 0.3, 0.03)
  expect_loglik(fit, 2.5 * log(2 * pi) + 5 * dnorm(10 / sqrt(5), 0, sqrt(101), log = TRUE))
})

test_that("bounded, whole, categorical and dependent ranges are sampled rightly", {
  block <- quote({
    top ~ uniform(1, 2)
    inner ~ uniform(0, top)
    cut ~ truncated(normal(0, 1), 1, Inf)
    size ~ poisson(4)
    kind ~ categorical(c(0.2, 0.8))
    hits ~ binomial(size, 0.5)
  })
  tail_mean <- dnorm(1) / pnorm(-1)
  means <- c(1.5, 0.75, tail_mean, 5, 0.2, 0.8)
  sds <- sqrt(c(1 / 12, 7 / 9 - 0.75^2, 1 + tail_mean - tail_mean^2, 2, 0.16, 0.16))
  for (method in methods) {
    expect_posterior(mc_sample(block, list(hits = 3), 8000, method, seed = 1), means, sds, dpois(3, 2, TRUE))
  }
})

test_that("a regression with a vague prior and unequal scales matches least squares", {
  x <- cbind(1, 1000 + 100 * sin(1:30), cos(1:30) / 1000)
  rows <- list(X = x, y = c(x %*% c(2, 0.01, 500)) + sin(7 * 1:30))
  cov <- solve(crossprod(x) + diag(1e-8, 3))
  block <- expression(b ~ normal(numeric(3), 1e4), y ~ normal(X %*% b, 1))
  for (method in c("annealed", "metropolis", "iterated", "chained")) {
    expect_posterior(
      mc_sample(block, rows, method = method, seed = 1), c(cov %*% crossprod(x, rows$y)), sqrt(diag(cov))
    )
  }
  expect_warning(mc_sample(block, rows, method = "importance", seed = 1), "effective", class = "reckon_warning_draws")
  expect_warning(mc_sample(block, rows, method = "gibbs", seed = 1), "R-hat", class = "reckon_warning_draws")
  expect_refusal(mc_sample(block, rows, method = "rejection", seed = 1), "limit", "annealed")
})

test_that("an R log density is sampled by every method", {
  density <- function(x) dgamma(x[["a"]], 3, log = TRUE) + dnorm(x[["b"]], x[["a"]], log = TRUE) + 2
  for (method in methods) {
    fit <- mc_sample(
      density, n = 2000, method = method, start = c(a = 1, b = 0), lower = c(0, -Inf), seed = 1
    )
    expect_posterior(fit, 3, sqrt(3:4), 2)
  }
  expect_refusal(mc_sample(density), "argument", "`start`")
  expect_refusal(mc_sample(function(x) stop("no"), start = 1), "model", "no")
})

test_that("proposals, bounds, conditionals and local kernels are used", {
  rows <- list(y = seen)
  expect_posterior(
    mc_sample(unknown_mean, rows, method = "importance", proposal = mu ~ student_t(5, 0.6, 0.4), seed = 1),
    sum(seen) / 9, 1 / 3, mean_evidence
  )
  expect_posterior(
    mc_sample(unknown_mean, rows, method = "iterated", kernels = "local", seed = 1), sum(seen) / 9, 1 / 3, mean_evidence
  )
  most <- sum(dnorm(seen, mean(seen), log = TRUE))
  expect_posterior(
    mc_sample(unknown_mean, rows, method = "rejection", log_bound = most + 0.1, seed = 1), sum(seen) / 9, 1 / 3,
    mean_evidence
  )
  expect_refusal(mc_sample(unknown_mean, rows, method = "rejection", log_bound = most - 1), "bound", "exceeds")
  pair <- expression(a ~ normal(0, 1), b ~ normal(0.8 * a, 0.6), total <- a + b)
  for (given in list(expression(a ~ normal(0.8 * b, 0.6), b ~ normal(0.8 * a, 0.6)), quote(b ~ normal(0.8 * a, 0.6)))) {
    expect_posterior(
      mc_sample(pair, method = "gibbs", conditionals = given, report = "total", seed = 1), 0, sqrt(c(1, 1, 3.6))
    )
  }
})

test_that("draws convert, print and plot, and leave R's stream alone", {
  set.seed(1)
  before <- .Random.seed
  weighted <- mc_sample(unknown_mean, list(y = y), method = "importance", seed = 1)
  chains <- mc_sample(unknown_mean, list(y = y), method = "metropolis", seed = 1)
  expect_within(mean(posterior::as_draws_df(weighted)$mu), tidy(weighted)$mean, 0.02)
  expect_identical(.Random.seed, before)
  expect_equal(dim(posterior::as_draws(chains)), c(250, 16, 1))
  expect_equal(
    posterior::mcse_mean(posterior::extract_variable_matrix(as_draws(chains), "mu")), tidy(chains)$mcse,
    tolerance = 1e-3
  )
  expect_named(tidy(chains), c("variable", summary_fields))
  expect_refusal(logLik(chains), "method", "annealed")
  expect_output(print(weighted), "Log evidence")
  withr::local_pdf(NULL)
  for (figure in list(plot(weighted), plot(chains, type = "trace"))) expect_s3_class(figure, "ggplot")
  expect_refusal(mc_sample(unknown_mean, list(Y = 1)), "data", "`Y`")
  expect_refusal(mc_sample(expression(p ~ beta(1, 1), k ~ binomial(2, p)), list(k = 3)), "data", "zero")
})

test_that("resampling and weight diagnostics work on plain vectors", {
  weights <- c(0.1, 0, 0.55, 0.35)
  for (method in resampling_schemes) {
    counts <- sapply(1:400, function(seed) tabulate(resample_indices(weights, 10, method, seed = seed), 4))
    expect_within(rowMeans(counts), 10 * weights, 4 * sqrt(10 * weights * (1 - weights) / 400) + 1e-9, method)
    expect_identical(
      resample_indices(log(weights) - 900, 10, method, log = TRUE, seed = 1),
      resample_indices(weights, 10, method, seed = 1)
    )
  }
  table <- weight_diagnostics(weights)
  expect_equal(table$ess, 1 / sum(weights^2))
  expect_equal(table$entropy, -sum(weights[-2] * log(weights[-2])) / log(4))
  expect_equal(table$distinct, sum(1 - (1 - weights)^4) / (4 * (1 - 0.75^4)))
  expect_equal(unlist(weight_diagnostics(rep(2, 50))[2:4]), c(ess = 50, entropy = 1, distinct = 1))
  for (shape in c(0.3, 0.9)) expect_within(weight_diagnostics(ppoints(1e4)^-shape)$tail_index, shape, 0.05)
  for (check in list(resample_indices, weight_diagnostics)) {
    expect_refusal(check(c(1, -1)), "argument", "`weights[2]` is negative")
    expect_refusal(check(c(NA, 1)), "argument", "`weights[1]` is NA")
    expect_refusal(check(c(0, 0)), "argument", "all zero")
    expect_refusal(check(c(-Inf, -Inf), log = TRUE), "argument", "all zero")
  }
})

test_that("Gibbs steps carry an angle across the cut", {
  block <- expression(x ~ wrapped_normal(3, 1), y ~ wrapped_normal(x, 0.5))
  fit <- mc_sample(block, list(y = -3), method = "gibbs", seed = 1)
  expect_posterior(fit, (3 + 4 * (2 * pi - 3)) / 5 - 2 * pi, sqrt(1 / 5))
})

test_that("a named bound holds only its own variable", {
  density <- function(x) dnorm(x[1], -3, 1, TRUE) + dexp(x[2], 1, TRUE)
  fit <- mc_sample(density, start = c(a = 1, b = 1), lower = c(b = 0), method = "metropolis", seed = 1)
  expect_posterior(fit, c(-3, 1), c(1, 1))
  expect_error(mc_sample(density, start = c(a = 1, b = 1), lower = c(c = 0)), class = "reckon_error_argument")
})

test_that("mass that a sampler cannot reach is reported", {
  expect_warning(
    mc_sample(unknown_mean, list(y = 0), method = "importance", proposal = mu ~ exponential(1), seed = 1),
    "never draws"
  )
  piled <- expression(p ~ beta(0.05, 0.05), y ~ binomial(10, p))
  expect_warning(mc_sample(piled, list(y = 10), seed = 1), "too near a bound")
  expect_error(mc_sample(function(x) 0, start = c(a = 1), seed = 1), "improper", class = "reckon_error")
  slope <- expression(m ~ normal(0, 1), y ~ normal(m * x, 1))
  expect_error(mc_sample(slope, list(y = 1:2, x = c(1, NA))), "NA in `x`")
  expect_warning(mc_sample(slope, list(Y = 1, x = 1), seed = 1), "data$Y", fixed = TRUE)
})

test_that("every sampler gives the same draws on one thread and on two", {
  block <- expression(b ~ normal(0, 1), y ~ student_t(5, b * x, 10))
  rows <- list(x = sin(1:60), y = cos(1:60))
  for (method in weighing) {
    draws <- lapply(1:2, function(threads) mc_sample(block, rows, 6000, method, seed = 1, threads = threads))
    expect_identical(draws[[1]], draws[[2]], label = method)
  }
})

test_that("a proposal may draw the unknowns in another order", {
  block <- expression(a ~ exponential(1), b ~ normal(a, 1))
  proposal <- expression(b ~ student_t(4, 1, 2), a ~ exponential(0.5))
  fit <- mc_sample(block, method = "importance", proposal = proposal, seed = 1)
  expect_posterior(fit, 1, sqrt(1:2), 0)
  expect_refusal(mc_sample(block, method = "importance", proposal = a ~ exponential(1)), "model", "`a` and `b`")
})

test_that("the bound that rejection finds is the likelihood's maximum", {
  block <- expression(mu ~ normal(numeric(3), 1), y ~ normal(mu, 0.5))
  y <- c(0.3, -0.5, 1)
  fit <- glance(mc_sample(block, list(y = y), 500, "rejection", seed = 1))
  most <- 3 * dnorm(0, 0, 0.5, log = TRUE)
  expect_within(fit$logLik - log(fit$acceptance), most + 0.01, 0.005)
})

test_that("Metropolis chains that come from far off still get a step size that suits the target", {
  x <- cbind(1, 1000 + 100 * sin(1:30), cos(1:30) / 1000)
  rows <- list(X = x, y = c(x %*% c(2, 0.01, 500)) + sin(7 * 1:30))
  block <- expression(b ~ normal(numeric(3), 1e4), y ~ normal(X %*% b, 1))
  sizes <- sapply(1:20, function(seed) glance(quietly(mc_sample(block, rows, method = "metropolis", seed = seed)))$ess)
  # Warm-up is too short for a few runs in a hundred, and those warn.
  expect_gte(sum(sizes > 1000), 17)
})

test_that("a sample that misses a funnel's neck says so, and one of a plain density does not", {
  funnel <- expression(v ~ log_density(-v^2 / 18), x ~ normal(rep(0, 9), exp(v / 2)))
  expect_warning(mc_sample(funnel, n = 2000, seed = 4), "neck", class = "reckon_warning_tails")
  plain <- expression(v ~ log_density(-v^2 / 18), x ~ gamma(rep(2, 3), 1), y ~ normal(v, 1))
  for (method in c("annealed", "metropolis", "chained")) {
    expect_no_warning(mc_sample(plain, n = 8000, method = method, seed = 1))
  }
})

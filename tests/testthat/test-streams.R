test_that("normals and uniforms have the right distribution, into the tails", {
  skip_on_cran()
  n <- 2e6
  on_every_path(function() {
    z <- engine_draws(quote(normal(0, 1)), n)
    u <- engine_draws(quote(uniform(0, 1)), n)
    expect_distribution(z, pnorm)
    expect_distribution(u, punif)
    expect_true(all(u > 0 & u < 1))
    for (p in pnorm(-c(2, 3, 4))) {
      counts <- c(sum(z < qnorm(p)), sum(z > -qnorm(p)), sum(u < p), sum(u > 1 - p))
      expect_within(counts, n * p, 4.5 * sqrt(n * p))
    }
    expect_within(c(mean(z), mean(z^2), mean(z^4)), c(0, 1, 3), 4.5 * sqrt(c(1, 2, 96) / n))
  })
})

test_that("lanes, sites, steps and seeds are uncorrelated", {
  n <- 2^18
  model <- state_space(x ~ normal(c(0, 0), 1), x ~ normal(c(0, 0), 1))
  wide <- function(seed) matrix(t(as.matrix(simulate(model, n, seed, times = 1:2)[3:4])), n, byrow = TRUE)
  first <- wide(1)
  lanes <- matrix(first[, 1], ncol = 32, byrow = TRUE)
  for (draws in list(cbind(first, wide(2)), lanes)) {
    for (power in 1:2) {
      correlations <- cor(draws^power)
      expect_within(correlations[upper.tri(correlations)], 0, 5 / sqrt(nrow(draws)))
    }
  }
  # Particles 8 apart share a radius and an angle, so their joint law gets a test of its own.
  cells <- table(ceiling(8 * pnorm(c(lanes[, 1:8]))), ceiling(8 * pnorm(c(lanes[, 9:16]))))
  expect_gt(chisq.test(c(cells))$p.value, 1e-5)
})

test_that("every path draws the same numbers", {
  for (distribution in alist(normal(1, 2), gamma(0.7, 1), poisson(4), poisson(400), binomial(900, 0.3))) {
    portable <- withr::with_options(list(reckon.simd = "portable"), engine_draws(distribution, 3000))
    on_every_path(function() expect_equal(engine_draws(distribution, 3000), portable, tolerance = 1e-13))
  }
})

test_that("a simulation does not depend on how many there are", {
  model <- example_model("seir")
  inputs <- data.frame(time = c(0, 14), births = 55, school = 1)
  few <- simulate(model, 3, 5, times = c(7, 14), inputs = inputs)
  many <- simulate(model, 5000, 5, times = c(7, 14), inputs = inputs, threads = 2)
  expect_identical(few, many[1:6, ])
})

test_that("a seed leaves R's stream alone, and no seed follows it", {
  model <- example_model("nile")
  withr::local_seed(3)
  before <- .Random.seed
  sampled_filter(model, Nile, seed = 1)
  expect_identical(.Random.seed, before)
  first <- logLik(sampled_filter(model, Nile))
  expect_false(identical(logLik(sampled_filter(model, Nile)), first))
  set.seed(3)
  expect_identical(logLik(sampled_filter(model, Nile)), first)
})

test_that("a filter does not replay the simulation that has its seed", {
  model <- example_model("nile")
  data <- simulate(model, seed = 1, times = 1)
  expect_false(data$level %in% particles(sampled_filter(model, data, seed = 1))$level)
})

test_that("a count is the quantile of its uniform number, at every size", {
  n <- 2e4
  # A binomial draw reads the first site of its block, and a Poisson draw the second.
  u <- engine_draws(quote(uniform(0, c(1, 1))), n)
  means <- c(0.01, 3, 7.99, 8, 25, 4000, 1e9)
  poisson <- lapply(means, stats::qpois, p = u[, 2L])
  binomial <- lapply(means, function(mean) stats::qbinom(u[, 1L], ceiling(mean / 0.4), 0.4))
  on_every_path(function() {
    for (i in seq_along(means)) {
      size <- ceiling(means[i] / 0.4)
      expect_equal(sum(engine_draws(bquote(poisson(.(means[i]))), n) != poisson[[i]]), 0)
      expect_equal(sum(engine_draws(bquote(binomial(.(size), 0.4)), n) != binomial[[i]]), 0)
      expect_equal(sum(engine_draws(bquote(binomial(.(size), 0.6)), n) != size - binomial[[i]]), 0)
    }
  })
})

test_that("counts have their distribution when neighbours differ in size", {
  model <- state_space({
    mean ~ lognormal(1, 3)
    count ~ poisson(mean)
    successes ~ binomial(ceiling(4 * mean), 0.3)
    wait ~ gamma(mean + 0.1, 1)
  })
  withr::local_seed(1)
  spread <- function(cdf, x, ...) cdf(x - 1, ...) + runif(length(x)) * (cdf(x, ...) - cdf(x - 1, ...))
  on_every_path(function() {
    draws <- simulate(model, 1e5, seed = 1, times = 1)
    expect_distribution(spread(ppois, draws$count, draws$mean), punif)
    expect_distribution(spread(pbinom, draws$successes, ceiling(4 * draws$mean), 0.3), punif)
    expect_distribution(pgamma(draws$wait, draws$mean + 0.1), punif)
  })
})

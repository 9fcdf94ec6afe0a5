# Every place that shares work between threads, with enough of it to use two. The thread sanitizer runs these.

nile <- example_model("nile")

expect_same_on_threads <- function(run) {
  on_every_path(function() expect_identical(tidy(run(threads = 2)), tidy(run(threads = 1))))
}

test_that("threads do not change a filter", {
  for (resample in resampling_schemes) {
    run <- function(threads) sampled_filter(nile, Nile[1:30], 50001, resample = resample, seed = 1, threads = threads)
    on_every_path(function() expect_identical(run(2), run(1)))
  }
  run <- function(threads) sampled_filter(example_model("outbreak"), school_data(), 9000, seed = 1, threads = threads)
  on_every_path(function() expect_identical(run(2), run(1)))
  for (method in c("guided", "auxiliary", "twisted")) {
    expect_same_on_threads(function(...) sampled_filter(nile, Nile[1:4], 30000, method, seed = 1, ...))
  }
})

test_that("threads do not change what follows a filter", {
  fit <- sampled_filter(nile, Nile[1:3], 30000, seed = 1)
  expect_same_on_threads(function(...) smooth_states(fit, ...))
  expect_same_on_threads(function(...) predict(fit, 2, method = "auto", seed = 1, ...))
})

test_that("threads do not change trials, integrals or loops", {
  expect_same_on_threads(function(...) simulate_ensemble(nile, 1:3, 40000, seed = 1, ...))
  expect_same_on_threads(function(...) mc_expect(expression(z ~ normal(0, 1), z^2), 1e6, seed = 1, ...))
  expect_same_on_threads(function(...) {
    control_loop(example_model("extremum"), policy_lookahead((x - u)^2), 3, 4, n = 200, seed = 1, ...)
  })
})

test_that("threads work after a fork", {
  skip_on_os("windows")
  run <- function(seed) logLik(sampled_filter(nile, Nile[1:10], n = 4e4, seed = seed, threads = 2))
  expected <- lapply(1:2, run)
  expect_identical(parallel::mclapply(1:2, run, mc.cores = 2), expected)
})

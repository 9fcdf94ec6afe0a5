nile <- example_model("nile")
priors <- expression(sd_level ~ lognormal(log(40), 0.7), sd_flow ~ lognormal(log(120), 0.5))
positive <- list(sd_level = c(0, Inf), sd_flow = c(0, Inf))

with_workers <- function(code) {
  old <- future::plan(future::multisession, workers = 2)
  on.exit(future::plan(old))
  code
}

# A model whose likelihood calls `trap()` first.
trapped_model <- function(trap) {
  force(trap)
  callback_model(
    function(n) {
      trap()
      list(x = stats::rnorm(n))
    },
    log_density = function(y, state, params) stats::dnorm(y, state$x + params$m, log = TRUE), states = "x",
    params = list(m = 0)
  )
}

trapped_fit <- function(model, ...) quietly(fit_bayes(model, 1:2, m ~ normal(0, 1), 60, 2, warmup = 40, n = 16, ...))

test_that("results are the same on real workers", {
  skip_if_not_installed("future")
  panel <- data.frame(id = rep(1:3, each = 10), time = 1:10, flow = Nile[1:30])
  run <- function() {
    fit <- quietly(fit_mle(nile, Nile[1:30], positive, 3, "iterated", n = 100, iter = 5, seed = 1))
    chains <- quietly(fit_bayes(nile, panel, priors, 30, 3, warmup = 30, n = 32, by = "id", seed = 1))
    list(
      tidy(fit), profile(fit, "sd_level", c(20, 50)), tidy(chains), tidy(predict(chains, draws = 6, seed = 1)),
      tidy(quietly(fit_bayes(nile, Nile[1:8], priors, 50, method = "smc2", n = 32, seed = 1))),
      tidy(particle_filter(nile, panel, method = "guided", by = "id", seed = 1)),
      tidy(gaussian_filter(nile, panel, by = "id")),
      tidy(quietly(fit_mle(nile, panel, positive, 2, "gaussian", by = "id", per_series = "sd_flow", seed = 1))),
      tidy(quietly(fit_bayes(nile, panel, priors, 30, 2, warmup = 30, by = "id", per_series = "sd_flow", seed = 1))),
      tidy(control_loop(example_model("extremum"), policy_mode(c(u = "x")), 5, 3, n = 100, seed = 1))
    )
  }
  expect_identical(with_workers(run()), run())
  expect_length(
    unique(with_workers(map_tasks(1:2, function(item, shared, threads) c(Sys.getpid(), threads), NULL, 2L))), 2
  )
})

test_that("rounds on workers lengthen with the wait for them, within a limit", {
  skip_if_not_installed("future")
  expect_equal(with_workers(vapply(c(-1, 0.1, 30, 1e4), round_seconds, 0)), c(2, 2, 120, 600))
  expect_equal(round_seconds(30), round_seconds())
})

test_that("a killed worker gives a clear error, and the checkpoint resumes to the same result", {
  skip_if_not_installed("future")
  skip_on_os("windows")
  withr::local_options(reckon.round_seconds = 0.02)
  file <- withr::local_tempfile()
  armed <- withr::local_tempfile(lines = "")
  main <- Sys.getpid()
  model <- trapped_model(local(envir = list2env(list(file = file, armed = armed, main = main), parent = baseenv()), {
    function() if (Sys.getpid() != main && file.exists(file) && file.exists(armed)) tools::pskill(Sys.getpid(), 9L)
  }))
  expect_refusal(
    suppressWarnings(with_workers(trapped_fit(model, checkpoint = file, seed = 1))), "worker", "checkpoint"
  )
  expect_lt(tasks_share(readRDS(file)$state), 1)
  unlink(armed)
  expect_identical(tidy(trapped_fit(model, checkpoint = file)), tidy(trapped_fit(model, seed = 1)))
})

test_that("an interrupted fit by series goes on from its checkpoint to the same result", {
  withr::local_options(reckon.round_seconds = 0)
  calls <- 0
  model <- trapped_model(function() if ((calls <<- calls + 1) == 100) rlang::interrupt())
  panel <- data.frame(id = rep(1:2, each = 2), time = 1:2, y = c(1, 2, 0, -1))
  fitters <- list(
    function(...) fit_bayes(model, panel, m ~ normal(0, 1), 40, 1, ..., warmup = 20, n = 16, per_series = "m"),
    function(...) fit_mle(model, panel, "m", 1, "iterated", ..., n = 16, per_series = "m")
  )
  for (fit in fitters) {
    calls <- 0
    file <- withr::local_tempfile()
    quietly(expect_warning(fit(by = "id", seed = 1, checkpoint = file), class = "reckon_warning_interrupted"))
    expect_identical(tidy(quietly(fit(by = "id", checkpoint = file))), tidy(quietly(fit(by = "id", seed = 1))))
  }
})

test_that("an interrupt gives the work so far, which update() finishes", {
  withr::local_options(reckon.round_seconds = 0)
  calls <- 0
  model <- trapped_model(function() if ((calls <<- calls + 1) == 200) rlang::interrupt())
  expect_warning(
    partial <- suppressWarnings(
      classes = "reckon_warning_draws", fit_bayes(model, 1:2, m ~ normal(0, 1), 60, 2, warmup = 40, n = 16, seed = 1)
    ),
    "interrupted", class = "reckon_warning_interrupted"
  )
  expect_lt(glance(partial)$n, 120)
  expect_identical(tidy(quietly(update(partial))), tidy(trapped_fit(model, seed = 1)))
})

test_that("a checkpoint for something else is refused and kept", {
  file <- withr::local_tempfile()
  fit <- function(model = nile, y = Nile, ...) fit_mle(model, y, positive, method = "gaussian", checkpoint = file, ...)
  first <- fit()
  saved <- readRDS(file)
  expect_refusal(fit(y = Nile + 1), "checkpoint", "data")
  expect_refusal(
    fit(
      state_space(level ~ normal(0, 1), level ~ normal(level, sd_level), flow ~ normal(level, sd_flow), nile$params)
    ), "checkpoint", "model"
  )
  expect_identical(readRDS(file), saved)
  expect_identical(fit(), first)
  saveRDS(replace(saved, "format_version", 99L), file)
  expect_refusal(fit(), "state", "format 99")
  writeLines("notes", file)
  expect_refusal(fit(), "checkpoint", "not a checkpoint")
  expect_identical(readLines(file), "notes")
})

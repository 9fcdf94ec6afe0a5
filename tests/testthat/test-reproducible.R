nile <- example_model("nile")
readings <- function(fit) list(tidy(fit), logLik(fit), filter_diagnostics(fit), particles(fit))

test_that("update() gives the result of one call", {
  for (threshold in c(0.5, 1)) {
    whole <- sampled_filter(nile, Nile, threshold = threshold, seed = 1)
    fit <- sampled_filter(nile, window(Nile, end = 1871), threshold = threshold, seed = 1)
    fit <- update(fit, window(Nile, 1872, 1900))
    fit <- update(fit, Nile[31:60])
    fit <- update(fit, data.frame(time = 1931:1970, flow = Nile[61:100]))
    expect_identical(readings(fit), readings(whole))
    expect_identical(augment(fit), augment(whole))
  }
  outbreak <- example_model("outbreak")
  fit <- update(sampled_filter(outbreak, school_data()[1:5, ], seed = 1), school_data()[6:14, ])
  expect_identical(readings(fit), readings(sampled_filter(outbreak, school_data(), seed = 1)))
})

test_that("update() may add a measurement at the last time, and change parameters", {
  data <- data.frame(time = c(1, 2, 2, 3), flow = Nile[1:4])
  fit <- update(sampled_filter(nile, data[1:2, ], seed = 1), data[3:4, ])
  expect_identical(readings(fit), readings(sampled_filter(nile, data, seed = 1)))
  model <- state_space(x <- 0, x <- x + a, y ~ normal(x, 1), params = list(a = 1))
  fit <- update(update(sampled_filter(model, c(0, 0)), 0, params = list(a = 10)), 0)
  expect_equal(tidy(fit)$mean, c(0, 1, 11, 21))
})

test_that("a failed update() leaves the fit usable", {
  fit <- sampled_filter(nile, data.frame(time = 1:50, flow = Nile[1:50]), seed = 1)
  before <- serialize(fit, NULL)
  expect_refusal(update(fit, data.frame(time = c(51, 40), flow = 1)), "data", "`time`, row 2", "before the fit's last")
  expect_refusal(update(fit, data.frame(flow = 1)), "data", "no column `time`")
  expect_refusal(update(fit, data.frame(time = Sys.Date(), flow = 1)), "data", "dates")
  expect_refusal(update(fit, 1, params = list(sd_flow = -1)), "nan", "`sd`")
  expect_identical(serialize(fit, NULL), before)
  expect_identical(logLik(update(fit, Nile[51:100])), logLik(sampled_filter(nile, Nile, seed = 1)))
})

test_that("a saved fit goes on in a new process, with no compiler on the PATH", {
  skip_if_not_installed("callr")
  file <- withr::local_tempfile()
  saveRDS(sampled_filter(nile, Nile[1:50], seed = 1), file)
  result <- callr::r(args = list(file), function(file) {
    Sys.setenv(PATH = "")
    fit <- readRDS(file)
    loadNamespace("reckon")
    reckon::tidy(update(fit, Nile[51:100]))
  })
  expect_identical(result, tidy(sampled_filter(nile, c(Nile), seed = 1)))
})

test_that("a damaged fit is refused", {
  fit <- sampled_filter(nile, Nile, seed = 1)
  cloud <- fit$series[[1]]$cloud
  damages <- list(
    list(particles = matrix(0, 10, 1)), list(particles = "a"), list(particles = matrix(0, 1000, 0)),
    list(log_weights = 1:3), list(log_weights = rep(NaN, 1000)), list(log_weights = rep(-Inf, 1000)),
    list(older = list(last = c(5L, 2L, 999L))), list(older = list(last = 5000L)), list(older = 1),
    list(newer = list(last = NA_integer_)), list(initial_ancestors = list(last = -1L)), list(steps_taken = -1),
    list(settled = NULL)
  )
  for (damage in damages) {
    damaged <- fit
    damaged$series[[1]]$cloud <- utils::modifyList(cloud, damage)
    expect_refusal(update(damaged, 900), "state", "damaged")
  }
})

test_that("a long run shows progress, and can be interrupted", {
  skip_on_cran()
  skip_on_os("windows")
  skip_if_not_installed("callr")
  child <- callr::r_bg(function() {
    options(cli.progress_show_after = 0, cli.dynamic = FALSE)
    model <- reckon::example_model("nile")
    stopped <- tryCatch(reckon::particle_filter(model, rep(Nile, 1e3), 1e6, "bootstrap", threads = 2),
      interrupt = class)
    list(stopped, nobs(reckon::particle_filter(model, Nile)))
  })
  withr::defer(child$kill())
  shown <- ""
  for (attempt in 1:60) {
    child$poll_io(1000)
    shown <- paste(shown, child$read_error(), child$read_output())
    if (grepl("Filtering", shown)) break
  }
  expect_match(shown, "Filtering")
  child$interrupt()
  child$wait(60000)
  expect_equal(child$get_result(), list(c("interrupt", "condition"), 100))
})

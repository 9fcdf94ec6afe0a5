ring <- function(units) {
  state_space(
    init = x ~ normal(rep(0, units), 1),
    step = x ~ normal(0.5 * x + coupling * (x[c(units, 1:(units - 1))] + x[c(2:units, 1)]), 1),
    observe = y ~ normal(x, sd_y),
    params = list(units = units, coupling = 0.2, sd_y = 1)
  )
}

observed <- function(model, times = 12) {
  data <- simulate(model, seed = 1, times = seq_len(times))
  data[grepl("^(time|y)", names(data))]
}

# The limit of many particles: a Kalman filter that drops the covariances between blocks before each row.
exact_ring <- function(data, owners, coupling = 0.2) {
  y <- as.matrix(data[-1])
  identity <- diag(ncol(y))
  gaps <- abs(row(identity) - col(identity))
  transition <- 0.5 * identity + coupling * (gaps == 1 | gaps == ncol(y) - 1)
  result <- list(loglik = 0)
  mean <- numeric(ncol(y))
  cov <- identity
  for (k in seq_len(nrow(y))) {
    seen <- !is.na(y[k, ])
    if (any(seen)) {
      cov <- cov * outer(owners, owners, "==")
      spread <- (cov + identity)[seen, seen]
      residual <- (y[k, ] - mean)[seen]
      gain <- cov[, seen] %*% solve(spread)
      result$loglik <- result$loglik - (log(det(2 * pi * spread)) + sum(residual * solve(spread, residual))) / 2
      mean <- drop(mean + gain %*% residual)
      cov <- cov - gain %*% cov[seen, ]
    }
    result$mean <- rbind(result$mean, mean)
    result$sd <- rbind(result$sd, sqrt(diag(cov)))
    result$cov <- cov
    mean <- drop(transition %*% mean)
    cov <- transition %*% cov %*% transition + identity
  }
  c(result, list(next_mean = mean, next_sd = sqrt(diag(cov))))
}

six <- ring(6)
six_data <- observed(six)
six_data[3, 2:3] <- NA
six_data[5, -1] <- NA
pairs <- rep(1:3, each = 2)

test_that("a block filter finds its own limit, within its errors", {
  cases <- list(
    list(blocks = NULL, owners = 1:6),
    list(blocks = 2, owners = pairs),
    list(blocks = list(c(6, 1), 3, c(2, 4, 5)), owners = c(1, 3, 2, 3, 3, 1))
  )
  for (case in cases) {
    fit <- particle_filter(six, six_data, 50000, "block", blocks = case$blocks, seed = 1)
    exact <- exact_ring(six_data, case$owners)
    expect_loglik(fit, exact$loglik)
    expect_means(fit, exact$mean)
  }
  for (scheme in resampling_schemes) {
    fit <- particle_filter(six, six_data, 5000, blocks = 2, resample = scheme, seed = 1)
    expect_loglik(fit, exact_ring(six_data, pairs)$loglik)
  }
})

test_that("the log-likelihood's error is its spread between seeds", {
  model <- ring(12)
  data <- observed(model)
  logliks <- lapply(1:100, function(seed) {
    logLik(quietly(particle_filter(model, data, blocks = 1, keep = "loglik", seed = seed)))
  })
  expect_within(mean(vapply(logliks, attr, 0, "mcse")) / sd(unlist(logliks)), 1.1, 0.3)
})

test_that("the distance from the Kalman filter does not grow with the units", {
  errors <- vapply(c(20, 200), FUN.VALUE = 0, function(units) {
    model <- ring(units)
    data <- observed(model)
    exact <- exact_ring(data, rep(1, units))
    means <- tidy(quietly(particle_filter(model, data, 2000, blocks = 2, seed = 1)))$mean
    sqrt(mean(((means - c(t(exact$mean))) / c(t(exact$sd)))^2))
  })
  expect_lt(max(errors), 0.2)
  expect_lt(errors[2], 1.3 * errors[1])
})

test_that("uncoupled blocks are exact, with their lags, constants and reports", {
  model <- state_space(
    init = {
      x ~ normal(rep(0, 3), 1)
      level ~ normal(rep(0, 3), 1)
      age <- 0
    },
    step = {
      x ~ normal(0.5 * x - 0.3 * prev(x, 2), 1)
      age <- age + 1
    },
    observe = {
      signal <- x + level
      y ~ normal(signal + age / 10, 1)
    },
    report = "signal"
  )
  data <- observed(model, 8)
  fit <- particle_filter(model, data, 20000, "block", seed = 1)
  exact <- gaussian_filter(model, data)
  expect_loglik(fit, c(logLik(exact)))
  expect_identical(tidy(fit)$variable, tidy(exact)$variable)
  expect_within(tidy(fit)$mean, tidy(exact)$mean, 5 * tidy(fit)$mcse + 1e-9)
})

test_that("blocks follow a matrix's rows, or the names of states", {
  by_number <- particle_filter(six, six_data, blocks = list(1:2, 3:6), seed = 1)
  by_name <- particle_filter(six, six_data, blocks = list(c("x[1]", "x[2]"), sprintf("x[%d]", 3:6)), seed = 1)
  expect_identical(tidy(by_name), tidy(by_number))
  model <- state_space(
    init = x <- matrix(0, 3, 2),
    step = for (j in 1:2) x[, j] ~ normal(0.5 * x[, j], j),
    observe = y ~ normal(x[, 1] + x[, 2], 2)
  )
  data <- observed(model)
  fit <- particle_filter(model, data, 5000, "block", seed = 1)
  expect_identical(attr(logLik(fit), "blocks"), 3L)
  expect_loglik(fit, c(logLik(gaussian_filter(model, data))))
})

test_that("results do not depend on threads, batches or other series", {
  run <- function(data, ...) particle_filter(six, data, 5000, blocks = 2, seed = 1, ...)
  whole <- run(six_data, threads = 1)
  same <- function(fit) expect_identical(list(tidy(fit), logLik(fit)), list(tidy(whole), logLik(whole)))
  same(run(six_data, threads = 2))
  same(update(unserialize(serialize(run(six_data[1:5, ]), NULL)), six_data[6:12, ]))
  expect_identical(logLik(run(six_data, keep = "loglik")), logLik(whole))

  panel <- rbind(cbind(id = "a", six_data), cbind(id = "b", six_data))
  fit <- run(panel, by = "id", params = data.frame(id = c("a", "b"), coupling = c(0.2, -0.2)))
  expect_loglik(fit, exact_ring(six_data, pairs)$loglik + exact_ring(six_data, pairs, -0.2)$loglik)
})

test_that("workers that share the particles give the same result", {
  skip_if_not_installed("future")
  data <- replace(six_data[1:5, ], "time", c(1, 2, 2, 3, 4))
  run <- function() {
    fit <- particle_filter(six, data[1:3, ], 1300, blocks = 2, params = list(sd_y = 2), seed = 1)
    fit <- update(fit, data[4:5, ])
    list(tidy(fit), logLik(fit), particles(fit))
  }
  alone <- run()
  old <- future::plan(future::multisession, workers = 2)
  on.exit(future::plan(old))
  # Work this small would stay in one process.
  limits <- share_limits
  utils::assignInNamespace("share_limits", list(operations = 0, per_value = 0), "reckon")
  on.exit(utils::assignInNamespace("share_limits", limits, "reckon"), add = TRUE)
  trips <- 0
  count <- function() trips <<- trips + 1
  suppressMessages(trace("stacked_shares", as.call(list(count)), print = FALSE, where = asNamespace("reckon")))
  on.exit(suppressMessages(untrace("stacked_shares", where = asNamespace("reckon"))), add = TRUE)
  expect_identical(run(), alone)
  expect_identical(trips, 4)
  faulty <- update(six, observe = y ~ normal(sqrt(x), 1))
  expect_refusal(particle_filter(faulty, data, 1300, "block"), "nan", "sqrt", "time 1")
})

test_that("the verbs go on from a block filter", {
  fit <- particle_filter(six, six_data, 20000, blocks = 2, seed = 1)
  exact <- exact_ring(six_data, pairs)
  expect_output(print(logLik(fit)), "an approximation by 3 blocks, whose own error is not in `mcse`")
  forecast <- predict(fit, seed = 1)
  expect_means(forecast, exact$next_mean, sprintf("x[%d]", 1:6))
  expect_within(tidy(forecast)$sd[1:6], exact$next_sd, 0.04)

  is_within <- outer(pairs, pairs, "==")
  expect_identical(unname(is.na(vcov(fit))), !is_within)
  expect_within(vcov(fit)[is_within], exact$cov[is_within], 0.06)
  earlier <- exact_ring(six_data[1:11, ], pairs)
  expect_within(vcov(fit, 11)[is_within], earlier$cov[is_within], 0.06)
  expect_within(colMeans(particles(fit)[2:7]), exact$mean[12, ], 0.06)

  last <- augment(fit)[12, ]
  expect_within(last$`.fitted_y[1]`, earlier$next_mean[1], 4.5 * last$`.mcse_y[1]`)
  expect_within(tidy(backtest(fit, origins = 11))$mean, earlier$next_mean, 0.06)
  expect_setequal(ggplot2::ggplot_build(autoplot(fit))$layout$layout$variable, sprintf("x[%d]", 1:6))
})

test_that("what needs whole particles or an unbiased likelihood refuses", {
  expect_refusal(smooth_states(particle_filter(six, six_data, blocks = 1, seed = 1)), "method", "no smoother")
  expect_refusal(fit_bayes(six, six_data, sd_y ~ exponential(1), filter = "block"), "method", "approximation")
  expect_refusal(fit_mle(six, six_data, "sd_y", method = "iterated", filter = "block"), "method", "approximation")
  expect_refusal(controller(six, policy_mean(c(u = "x[1]")), method = "block"), "method", "approximation")
  expect_refusal(particle_filter(six, six_data, blocks = 1, threshold = 0.5), "method", "every time")
  expect_refusal(particle_filter(six, six_data, blocks = 1, rescue = TRUE), "method", "rescue")
})

test_that("blocks that do not fit the model are errors that say why", {
  refused <- function(blocks, ...) expect_refusal(particle_filter(six, six_data, blocks = blocks), "argument", ...)
  for (blocks in list(0, 1.5, NA, 1:2, "x", list(), list(1, "x"), list(1:6, NULL))) refused(blocks, "`blocks` must")
  refused(list(1:3, 3:6), "unit 3 twice")
  refused(list(1:5), "leaves out unit 6")
  refused(list(1:7), "has unit 7")
  refused(list("z"), "`z`, which is not a state")
  refused(list("x", "x[2]"), "`x[2]` twice")
  expect_refusal(particle_filter(six, six_data, method = "guided", blocks = 1), "argument", "`blocks` is for")

  unfit <- function(model, ...) expect_refusal(particle_filter(model, six_data, method = "block"), "method", ...)
  unfit(update(six, observe = y ~ normal(x + x[1], 1)), "`y[2]` reads more than one block")
  unfit(update(six, init = expression(x <- rep(0, 6), shared ~ normal(0, 1))), "`shared` is random")
  unfit(update(six, observe = expression(total <- sum(x), y ~ normal(x, 1)), report = "total"), "out of `report`")
  expect_refusal(particle_filter(example_model("nile"), Nile, method = "block"), "method", "no state is a vector")
})

test_that("a collapse points to blocks, or names the block", {
  model <- ring(30)
  data <- observed(model)
  collapse <- function(code, text) expect_warning(code, text, fixed = TRUE, class = "reckon_warning_collapse")
  collapse(particle_filter(model, data, method = "bootstrap", seed = 1), "30 units apart with `method = \"block\"`")
  collapse(particle_filter(model, data, blocks = 30, seed = 1), "smaller `blocks`")
  outlier <- six_data
  outlier[7, "y[4]"] <- 40
  collapse(particle_filter(six, outlier, blocks = 1, seed = 1), "the block of `x[4]`")

  bounded <- update(six, observe = y ~ uniform(x - 9, x + 9))
  expect_warning(
    fit <- particle_filter(bounded, outlier, blocks = 1, seed = 1), "`y[4]` = 40 at time 7",
    fixed = TRUE, class = "reckon_warning_impossible"
  )
  expect_identical(c(logLik(fit)), -Inf)
})

test_that("a ring may have more units than a search of every index would allow", {
  model <- update(ring(1500), init = x <- seq_len(units), step = x <- x[c(units, 1:(units - 1))])
  shifted <- simulate(model, times = 1:2, seed = 1)[2, sprintf("x[%d]", 1:1500)]
  expect_equal(unlist(shifted, use.names = FALSE), c(1500, 1:1499))
})

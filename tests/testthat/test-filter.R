nile <- example_model("nile")
volatility <- example_model("volatility")
schemes <- c("systematic", "stratified", "residual", "multinomial")

test_that("the exact answers are the published ones", {
  expect_equal(exact_nile()$increments[1], -6.5080558, tolerance = 1e-7)
  expect_within(exact_volatility(dax_returns())$loglik, -2503.663, 0.001)
})

test_that("Nile and DAX agree with exact filters under every scheme and threshold", {
  returns <- dax_returns()[101:500]
  cases <- list(list(nile, Nile, exact_nile()), list(volatility, returns, exact_volatility(returns)))
  for (case in cases) {
    for (resample in schemes) {
      for (threshold in c(0.5, 1)) {
        fit <- sampled_filter(case[[1]], case[[2]], n = 2e4, resample = resample, threshold = threshold, seed = 1)
        expect_loglik(fit, case[[3]]$loglik)
        expect_means(fit, case[[3]]$mean)
        expect_within(mean(tidy(fit)$sd / case[[3]]$sd), 1, 0.01)
      }
    }
  }
})

test_that("every path filters correctly, at sizes that fill no block", {
  on_every_path(function() {
    for (n in c(1001, 9999)) expect_loglik(sampled_filter(nile, Nile, n = n, seed = 1), exact_nile()$loglik)
  })
})

test_that("threshold 0 never resamples, and 1 always does", {
  fit <- sampled_filter(nile, Nile[1:10], n = 5e4, threshold = 0, seed = 1)
  expect_false(any(filter_diagnostics(fit)$resampled))
  expect_loglik(fit, exact_nile(Nile[1:10])$loglik)
  expect_means(fit, exact_nile(Nile[1:10])$mean)
  expect_true(all(filter_diagnostics(sampled_filter(nile, c(900, NA, 900), threshold = 1))$resampled))
  diagnostics <- filter_diagnostics(sampled_filter(nile, Nile, threshold = 0.7, seed = 1))
  expect_identical(diagnostics$resampled, diagnostics$ess < 700)
})

test_that("each scheme gives every parent its expected number of children", {
  model <- state_space(x ~ uniform(0, 1), observe = y ~ bernoulli(if (x < 0.2) 0 else x^3))
  for (resample in schemes) {
    fit <- sampled_filter(model, c(1, NA), n = 20001, resample = resample, threshold = 1, keep = "particles", seed = 1)
    parents <- particles(fit, 1)
    expected <- 20001 * parents$.weight
    children <- tabulate(match(particles(fit, 2)$x, parents$x), 20001)
    expect_equal(sum(children), 20001)
    expect_true(all(children[expected == 0] == 0))
    expect_within(sum((children - expected) * parents$x), 0, 4.5 * sqrt(20001 * 0.03))
    fraction <- expected %% 1
    variance <- switch(resample,
      systematic = sum(fraction * (1 - fraction)), residual = sum(fraction), multinomial = 20001
    )
    if (resample == "stratified") {
      expect_lt(max(abs(children - expected)), 2)
    } else {
      expect_equal(sum((children - expected)^2), variance, tolerance = 0.08)
    }
  }
})

test_that("the likelihood is unbiased with few particles", {
  exact <- exact_nile(Nile[1:5])$loglik
  data <- data.frame(id = rep(1:400, each = 5), flow = Nile[1:5])
  for (resample in schemes) {
    fit <- quietly(sampled_filter(nile, data, n = 7, resample = resample, threshold = 1, by = "id", seed = 1))
    ratios <- exp(rowsum(filter_diagnostics(fit)$loglik, data$id) - exact)
    expect_within(mean(ratios), 1, 4.5 * sd(ratios) / 20)
  }
})

test_that("missing values are stepped over", {
  y <- replace(Nile, c(1, 20:30, 100), NA)
  fit <- sampled_filter(nile, y, n = 2e4, seed = 1)
  expect_loglik(fit, exact_nile(y)$loglik)
  expect_means(fit, exact_nile(y)$mean)
  expect_identical(filter_diagnostics(fit)$loglik[20:30], numeric(11))
  expect_equal(nobs(fit), 87)
})

test_that("standard errors are honest", {
  skip_on_cran()
  returns <- dax_returns()[101:1100]
  exact <- exact_volatility(returns)$mean
  runs <- vapply(1:200, FUN.VALUE = numeric(3), function(seed) {
    fit <- quietly(sampled_filter(volatility, returns, seed = seed))
    covered <- abs(tidy(fit)$mean - exact) < 1.96 * tidy(fit)$mcse
    c(mean(covered %in% TRUE), logLik(fit), attr(logLik(fit), "mcse"))
  })
  expect_within(mean(runs[1, ]), 0.945, 0.025)
  expect_within(mean(runs[3, ]) / sd(runs[2, ]), 1, 0.25)
})

test_that("an unknown constant has an honest error, or a warning", {
  model <- state_space(mu ~ normal(0, 1), observe = y ~ normal(mu, 1))
  y <- rep(c(0.2, 0.8), 25)
  runs <- do.call(rbind, lapply(1:100, function(seed) {
    # The few runs that are two errors off say so.
    tidy(quietly(sampled_filter(model, y, n = 2000, threshold = 1, resample = "multinomial", seed = seed)))[50, ]
  }))
  expect_within(sqrt(mean(runs$mcse^2) / mean((runs$mean - 25 / 51)^2)), 1, 0.3)
  expect_warning(
    fit <- sampled_filter(model, rep(y, 40), n = 100, threshold = 1, resample = "multinomial", seed = 1),
    "no noise reaches", class = "reckon_warning"
  )
  expect_true(is.na(tidy(fit)$mcse[2000]))
})

test_that("an error stays in mcse, or makes it NA, until the states have forgotten it", {
  slow <- state_space(
    init = x ~ normal(c(0, 0, 0), 1), step = x ~ normal(0.999 * x, sqrt(1 - 0.999^2)),
    observe = y ~ normal(x[1:2], c(0.02, 0.1))
  )
  # The first two rows leave a few families, and with them a few values of x[3], whose exact mean is 0.
  rows <- cbind(c(0, NA, rep(0, 8)), c(NA, rep(0, 9)))
  misses <- sapply(1:100, function(seed) {
    unseen <- subset(tidy(quietly(sampled_filter(slow, rows, threshold = 1, seed = seed))), variable == "x[3]")
    !is.na(unseen$mcse) & abs(unseen$mean) > 3 * unseen$mcse
  })
  # Three families, the fewest that give an error, have two degrees of freedom.
  expect_lte(max(rowMeans(misses)), 2 * pt(-3, 2))
  for (seed in 1:5) {
    crash <- tidy(quietly(sampled_filter(example_model("volatility"), dax_returns()[1:300], seed = seed)))
    expect_false(anyNA(crash$mcse[c(1:34, 200:300)]))
  }
})

test_that("collapsed weights give a warning that names the time, and never an error of 0", {
  y <- replace(Nile, 40, 6000)
  expect_warning(fit <- sampled_filter(nile, y, seed = 1), "collapsed at time 1910", class = "reckon_warning")
  mcse <- tidy(fit)$mcse
  expect_true(is.na(mcse[40]))
  expect_gt(min(mcse, na.rm = TRUE), 1)
  expect_false(anyNA(mcse[60:100]))
  expect_gt(attr(logLik(fit), "mcse"), 0.5)
  expect_output(print(fit), "collapsed")
  expect_warning(fit <- sampled_filter(nile, Nile, n = 1), class = "reckon_warning")
  expect_true(all(is.na(c(tidy(fit)$mcse, attr(logLik(fit), "mcse")))))
})

test_that("data that no particle can explain give -Inf and a warning", {
  model <- state_space(x ~ uniform(0, 1), observe = {
    a ~ normal(x, 1)
    b ~ uniform(0, 2)
  })
  data <- data.frame(time = 11:13, a = 0.5, b = c(1, 7.5, 1))
  expect_warning(fit <- sampled_filter(model, data, seed = 1), "`b` = 7.5 at time 12", class = "reckon_warning")
  expect_equal(c(logLik(fit)), -Inf)
  data[2, c("a", "b")] <- NA
  expect_equal(tidy(fit), tidy(sampled_filter(model, data, seed = 1)))
})

test_that("summaries are those of the weighted cloud, heavy tails and ties included", {
  model <- state_space(
    init = {
      plain ~ normal(1e6, 1)
      wild ~ student_t(0.3)
      skewed ~ lognormal(0, 8)
      count ~ poisson(2)
      apart ~ normal(1e4 * (count > 4), 1e-3)
      fixed <- 0.1
    },
    observe = y ~ normal(plain - 1e6 + count, 1)
  )
  on_every_path(function() {
    for (n in c(40, 1000, 30011)) {
      # Such tails have no mean, so its error may be warned of.
      fit <- quietly(sampled_filter(model, c(NA, 3), n = n, level = 0.9, keep = "particles", seed = 1, threads = 2))
      table <- tidy(fit)
      for (i in seq_len(nrow(table))) {
        cloud <- particles(fit, table$time[i])
        x <- cloud[[table$variable[i]]]
        reached <- cumsum(cloud$.weight[order(x)])
        exact <- sort(x)[findInterval(c(0.05, 0.5, 0.95) - 1e-11, reached) + 1]
        expect_identical(c(table$lower[i], table$median[i], table$upper[i]), exact)
        expect_equal(table$mean[i], sum(cloud$.weight * x))
        expect_equal(table$sd[i], sqrt(sum(cloud$.weight * (x - table$mean[i])^2)))
      }
    }
  })
})

test_that("what is kept does not change the answer", {
  fits <- lapply(c("summary", "loglik", "particles"), function(keep) sampled_filter(nile, Nile, keep = keep, seed = 1))
  expect_identical(logLik(fits[[2]]), logLik(fits[[1]]))
  expect_identical(tidy(fits[[3]]), tidy(fits[[1]]))
  expect_equal(particles(fits[[3]], 1970), particles(fits[[2]]))
  expect_equal(nrow(particles(fits[[3]])), 1e5)
  expect_refusal(tidy(fits[[2]]), "method", "keep = \"summary\"")
  expect_refusal(particles(fits[[1]], 1900), "argument", "keep = \"particles\"")
})

test_that("the outbreak has its known log-likelihood", {
  on_every_path(function() {
    expect_loglik(sampled_filter(example_model("outbreak"), school_data(), n = 5e4, seed = 1), -62.50)
  })
})

test_that("the growth model is the stated one", {
  draws <- simulate(example_model("growth"), 1e5, 1, times = 1:2)
  first <- draws$x[draws$time == 1]
  second <- draws[draws$time == 2, ]
  expect_distribution(first / sqrt(10), pnorm)
  expect_distribution((second$x - first / 2 - 25 * first / (1 + first^2) - 8 * cos(2.4)) / sqrt(10), pnorm)
  expect_distribution(second$y - second$x^2 / 20, pnorm)
})

test_that("each example model tracks its own simulation", {
  for (name in example_model()) {
    model <- example_model(name)
    if (is.null(model$blocks$observe)) next
    # Under a vague or explosive prior, twelve rows are nearly one draw, and their transforms cannot be tested.
    tame <- list(shape = 4, rate = 4, beta_range = c(0.5, 1))
    tamed <- intersect(names(tame), names(model$params))
    model$params[tamed] <- tame[tamed]
    n <- if (name == "rectangle") 500 else 5000
    rows <- data.frame(time = switch(name, seir = 7, tracker = 0.02, intercept = 0.2, 1) * 1:12, births = 55,
      school = 1)
    rows[c("u", "u1", "u2")] <- 0.5
    data <- simulate(model, seed = 4, data = rows)
    # A filter that does not warn must be right, and otherwise the remedies must make it so.
    fit <- tryCatch(sampled_filter(model, data, n, seed = 1), reckon_warning = function(warning) {
      quietly(sampled_filter(model, data, n, refresh = "smooth", rescue = TRUE, seed = 1))
    })
    pit <- augment(fit)$.pit
    expect_gt(ks.test(pit, "punif")$p.value, 1e-4, label = name)
  }
})

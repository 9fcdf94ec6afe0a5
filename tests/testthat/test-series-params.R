# A series' streams follow from its label, so with its own parameters it must give just what it gives alone.

ar_model <- state_space(
  init = x ~ normal(level, 1),
  step = x ~ normal(level + slope[1] * (x - level) + slope[2], 0.5),
  observe = y ~ normal(x, tau),
  params = list(level = 0, slope = c(0.7, 0), tau = 1)
)
own <- data.frame(id = c("b", "a", "c"), level = c(5, -3, 0), tau = c(0.5, 1, 2))
panel <- data.frame(id = rep(c("a", "b", "c"), each = 8), time = 1:8, y = rep(c(-3, 5, 0), each = 8) + sin(2 * 1:24))

# `run(data, params)` gives a table.
expect_as_alone <- function(run, table = own, data = panel) {
  together <- run(data, table)
  for (i in seq_len(nrow(table))) {
    alone <- run(data[data$id == table$id[i], ], as.list(table[i, -1L, drop = FALSE]))
    expect_equal(together[together$id == table$id[i], ], alone, ignore_attr = TRUE)
  }
}

test_that("every filter, smoother and forecast takes each series' own parameters", {
  particle <- function(method) {
    function(data, params) particle_filter(ar_model, data, 200, method, params = params, by = "id", seed = 1)
  }
  filters <- list(
    particle("kalman"),
    particle("bootstrap"),
    particle("twisted"),
    function(data, params) gaussian_filter(ar_model, data, params = params, by = "id"),
    function(data, params) grid_filter(ar_model, data, 50, params = params, by = "id")
  )
  verbs <- list(
    tidy,
    function(fit) tidy(smooth_states(fit, seed = 1, n = if (fit$kind == "grid") 200)),
    function(fit) tidy(predict(fit, 2, n = 100, seed = 1))
  )
  for (filter in filters) {
    expect_as_alone(function(data, params) {
      fit <- filter(data, params)
      do.call(rbind, lapply(verbs, function(verb) suppressWarnings(verb(fit))[c("id", "time", "mean", "sd")]))
    })
  }
  expect_as_alone(function(data, params) augment(particle("guided")(data, params)))
  expect_as_alone(function(data, params) simulate(ar_model, 2, 1, data = data[1:2], params = params, by = "id"))
  expect_as_alone(function(data, params) tidy(backtest(ar_model, data, 6, params = params, by = "id")))
  expect_as_alone(function(data, params) {
    tidy(control_variate_filter(ar_model, data, 4000, params = params, by = "id", seed = 1))
  })
  expect_as_alone(function(data, params) {
    tidy(predict(ar_model, newdata = data[1:2], n = 200, method = "antithetic", params = params, by = "id", seed = 1))
  })
})

test_that("a kernel keeps each series within its own bounds", {
  bounded <- state_space(
    init = x ~ uniform(0, most),
    step = x <- x,
    observe = y ~ normal(x, 3),
    params = list(most = 1)
  )
  limits <- data.frame(id = c("a", "b", "c"), most = c(9, 2, 4))
  run <- function(data, params) {
    tidy(particle_filter(bounded, data, 300, refresh = "smooth", threshold = 1, params = params, by = "id", seed = 1))
  }
  expect_as_alone(function(...) suppressWarnings(run(...)), limits)
})

test_that("vectors, elements and shared values go beside a table, and update() keeps or changes them", {
  loglik <- function(params, data = panel) c(logLik(gaussian_filter(ar_model, data, params = params, by = "id")))
  apart <- sum(vapply(1:3, FUN.VALUE = 0, function(i) {
    loglik(list(slope = c(0.7, i), tau = 3), panel[panel$id == letters[i], ])
  }))
  table <- data.frame(id = factor(c("a", "b", "c")))
  expect_equal(loglik(list(tau = 3, cbind(table, `slope[2]` = 1:3))), apart)
  expect_equal(loglik(list(tau = 3, data.frame(table, slope = I(cbind(0.7, 1:3))))), apart)
  expect_equal(loglik(list(tau = 3, data.frame(table, slope = I(lapply(1:3, function(i) c(0.7, i)))))), apart)
  expect_equal(loglik(data.frame(tau = 3)), loglik(list(tau = 3)))

  is_early <- panel$time <= 4 & panel$id != "c"
  early <- gaussian_filter(ar_model, panel[is_early, ], params = own[1:2, ], by = "id")
  update <- function(...) suppressMessages(stats::update(...))
  expect_error(update(early, panel[!is_early, ]), "no `level` for the series \"c\"", class = "reckon_error_argument")
  expect_equal(c(logLik(update(early, panel[!is_early, ], params = own[3, ]))), loglik(own))
  expect_output(print(summary(early)), "tau by series")
  shared <- update(early, panel[!is_early, ], params = list(level = 0, tau = 1))
  expect_identical(shared$params, ar_model$params)
})

test_that("fits hold parameters fixed by series", {
  exact <- function(tau) c(logLik(gaussian_filter(ar_model, panel, params = list(own[1:2], tau = tau), by = "id")))
  best <- optimize(exact, c(0.01, 5), maximum = TRUE)
  for (method in c("gaussian", "laplace")) {
    fit <- fit_mle(ar_model, panel, list(tau = c(0, Inf)), method = method, params = own[1:2], by = "id", seed = 1)
    expect_equal(c(logLik(fit)), best$objective, tolerance = 1e-5)
  }
  expect_equal(c(logLik(gaussian_filter(ar_model, panel, params = fit$params, by = "id"))), c(logLik(fit)))
  far_ahead <- subset(tidy(predict(fit, 30, n = 1000, seed = 1)), time == 38 & variable == "x")
  expect_lt(max(abs(far_ahead$mean - c(-3, 5, 0)) / far_ahead$mcse), 5)
  noisy <- log_likelihood(ar_model, panel, "tau", "particle", n = 4000, params = own[1:2], by = "id", seed = 1)
  value <- noisy(c(tau = 1))
  expect_lt(abs(value - exact(1)), 5 * attr(value, "mcse"))
  expect_error(fit_mle(ar_model, panel, "tau", params = own, by = "id"), "`tau` by series")
})

test_that("a table that does not match the data is an error that names the cause", {
  refuses <- function(params, message, by = "id", data = panel) {
    for (verb in list(particle_filter, backtest, function(...) fit_mle(..., free = "slope"))) {
      expect_error(verb(ar_model, data, params = params, by = by), message, class = "reckon_error_argument")
    }
  }
  refuses(own[-1L, ], "for the series \"b\"")
  refuses(rbind(own, list("d", 1, 1)), "the series \"d\", which the data do not")
  refuses(own[c(1:3, 1L), ], "more than one row for the series \"b\"")
  refuses(transform(own, tau = c(1, NA, 1)), "`tau` of the series \"a\"")
  refuses(cbind(own, tua = 1), "`tua`")
  refuses(own[-1L], "no column of series")
  refuses(list(own, tau = 1), "both by series and as one value")
  refuses(own, "the rows are one series", by = NULL, data = panel[1:8, -1L])
  refuses(stats::setNames(own, c("town", "level", "tau")), "by `town`, but the series are by `id`")

  sized <- state_space(x ~ normal(rep(0, k), 1), x <- x, y ~ normal(sum(x), 1), params = list(k = 2))
  expect_error(particle_filter(sized, panel, params = data.frame(id = own$id, k = 1:3), by = "id"), "fixes a size")
  negative <- transform(own, tau = c(1, 1, -2))
  expect_error(particle_filter(ar_model, panel, params = negative, by = "id"), "-2", class = "reckon_error")
})

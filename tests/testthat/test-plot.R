nile <- example_model("nile")
fit <- gaussian_filter(nile, Nile)

# The drawn data of each layer with this geom.
drawn <- function(figure, geom) {
  is_wanted <- vapply(figure$layers, function(layer) inherits(layer$geom, geom), NA)
  ggplot2::ggplot_build(figure)$data[is_wanted]
}

panels_of <- function(figure) ggplot2::ggplot_build(figure)$layout$layout

test_that("a filter and a smoother are drawn with the observations", {
  withr::local_pdf(NULL)
  figure <- expect_invisible(plot(fit))
  expect_equal(ggplot2::layer_data(figure, 1)$ymax, tidy(fit)$upper)
  expect_equal(ggplot2::layer_data(figure, 2)$y, tidy(fit)$mean)
  expect_equal(nrow(panels_of(figure)), 1)
  in_pieces <- update(gaussian_filter(nile, window(Nile, end = 1900)), Nile[31:100])
  points <- drawn(autoplot(smooth_states(in_pieces)), "GeomPoint")[[1]]
  expect_equal(points[c("x", "y")], data.frame(x = 1871:1970, y = c(Nile)))
  indirect <- gaussian_filter(state_space(x ~ normal(0, 1), x ~ normal(x, 1), y ~ normal(2 * x, 1)), 1:3)
  expect_equal(as.character(panels_of(autoplot(indirect))$variable), c("y", "x"))
  expect_refusal(plot(fit, variables = "flow"), "argument", "\"level\"")
})

test_that("a plot keeps dates, and says what it leaves out", {
  withr::local_pdf(NULL)
  data <- data.frame(id = rep(1:14, each = 3), day = as.Date("2024-01-01") + 0:2, flow = Nile[1:42])
  panel <- gaussian_filter(nile, data, by = "id")
  tested <- backtest(panel)
  for (figure in list(autoplot(panel), autoplot(predict(panel, 2)), autoplot(tested))) {
    expect_s3_class(ggplot2::layer_scales(figure)$x, "ScaleContinuousDate")
    expect_match(figure$labels$caption, "of 14 series; choose with `series =`", fixed = TRUE)
  }
  chosen <- autoplot(panel, series = 13)
  expect_null(chosen$labels$caption)
  expect_equal(drawn(chosen, "GeomPoint")[[1]]$y, Nile[37:39])
  expect_refusal(autoplot(panel, series = 15), "argument", "no series \"15\"")
  many <- predict(state_space(x ~ normal(numeric(13), 1)), 1, n = 50, seed = 1)
  expect_match(autoplot(many)$labels$caption, "12 of 13 variables", fixed = TRUE)
  categories <- particle_filter(example_model("switching"), transform(data[1:6, ], y = 0), by = "id", seed = 1)
  others <- list(predict(fit), particle_filter(nile, Nile, keep = "loglik"), categories, many)
  for (other in others) expect_s3_class(expect_silent(plot(other)), "ggplot")
})

test_that("a forecast follows its history, and a backtest shows what happened", {
  ahead <- predict(fit, 5)
  figure <- autoplot(ahead)
  expect_equal(drawn(figure, "GeomPoint")[[1]]$y, Nile[71:100])
  bands <- drawn(figure, "GeomRibbon")
  expect_setequal(bands[[1]]$ymax, tidy(ahead)$upper)
  expect_equal(bands[[2]]$ymax, tidy(fit)$upper[71:100])
  tested <- backtest(nile, Nile, c(1950, 1960), 10)
  figure <- autoplot(tested)
  expect_equal(drawn(figure, "GeomRibbon")[[1]]$ymin, tidy(tested)$lower)
  expect_equal(drawn(figure, "GeomPoint")[[1]]$y, Nile[70:100])
  overlapping <- backtest(nile, Nile, 1950:1960, 3)
  table <- tidy(overlapping)
  expect_equal(nrow(panels_of(autoplot(overlapping))), 3)
  expect_equal(drawn(autoplot(overlapping, horizons = 2), "GeomLine")[[1]]$y, table$mean[table$horizon == 2])
})

test_that("the check shows the transforms and their autocorrelation, in order of time", {
  exact <- exact_nile()
  transforms <- pnorm(c(Nile), exact$forecast, exact$forecast_sd)
  shuffled <- data.frame(time = 1:100, flow = c(Nile))[c(51:100, 50:1), ]
  bars <- drawn(autoplot(gaussian_filter(nile, shuffled), type = "check"), "GeomRect")[[1]]
  expect_equal(bars$ymax[1:10], hist(transforms, 0:10 / 10, plot = FALSE)$density)
  expect_equal(bars$ymax[11:30], acf(transforms, 20, plot = FALSE)$acf[-1] * 100 / 99:80)
  expect_refusal(autoplot(predict(fit), type = "check"), "method", "takes a filter")
})

test_that("a posterior is drawn with its prior", {
  model <- state_space(x <- 0, observe = y ~ normal(mu, 1), params = list(mu = 1))
  posterior <- quietly(fit_bayes(model, 1:2, mu ~ exponential(0.5), iter = 400, chains = 1, warmup = 200, seed = 1))
  prior <- drawn(autoplot(posterior), "GeomLine")[[1]]
  expect_gt(min(prior$x), 0)
  expect_within(prior$y / dexp(prior$x, 0.5), 1, 0.15)
})

test_that("a control loop shows its estimate beside the truth", {
  model <- state_space(x ~ normal(0, 1), x ~ normal(x + wind, 1), y ~ normal(x - u, 1), inputs = c("u", "wind"))
  wind <- data.frame(time = 1:6, wind = 2)
  loops <- control_loop(model, policy_mean(c(u = "x")), 6, 2, n = 4000, inputs = wind, seed = 1)
  own <- tidy(loops)[7:12, ]
  exact <- tidy(gaussian_filter(model, own[c("time", "y", "u")], inputs = wind))
  paths <- autoplot(loops, type = "path", replicate = 2)$data
  expect_equal(paths$value[paths$line == "truth"], own$x)
  expect_within(paths$value[paths$line == "estimate"], exact$mean, 0.1)
})

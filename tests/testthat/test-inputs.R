dosed <- state_space(drug <- 0, flow = d(drug) <- -k * drug * dt + impulse(dose) / 2, observe = y ~ normal(drug, 1),
  params = list(k = 0.3), inputs = "dose", t0 = 0
)

# An impulse falls just after the observations of its time.
drug_at <- function(times, given, doses) {
  since <- outer(times, given, "-")
  drop(((since > 0) * exp(-0.3 * since)) %*% doses) / 2
}

test_that("an impulse falls once, from a row or a table, under every solver", {
  table <- data.frame(time = c(0, 1.25, 3), dose = c(10, 4, 6))
  rows <- data.frame(time = c(0, 1, 1.25, 1.25, 3, 5), dose = c(10, NA, 1, 3, 6, NA))
  models <- list(dosed, update(dosed, dt = 0.2, solver = "rk4"), update(dosed, dt = 1e-3))
  for (i in seq_along(models)) {
    tolerance <- c(1e-7, 1e-6, 1e-3)[i]
    expected <- drug_at(rows$time, table$time, table$dose)
    expect_equal(simulate(models[[i]], data = rows)$drug, expected, tolerance = tolerance)
    from_table <- simulate(models[[i]], times = c(0, 1, 3, 5), inputs = table)
    expect_equal(from_table$drug, expected[-(3:4)], tolerance = tolerance)
  }
  dates <- transform(table, time = as.Date("2024-03-01") + c(0, 2, 3))
  dated <- simulate(dosed, times = dates$time[1] + c(0, 5), inputs = dates)
  expect_equal(dated$drug[2], drug_at(5, c(0, 2, 3), table$dose))
  expect_warning(simulate(update(dosed, t0 = 1), times = 2, inputs = table), "time 0", class = "reckon_warning_data")
})

test_that("an impulse in the last row waits for the rows or the forecast that follow", {
  rows <- data.frame(time = c(1, 2, 4), dose = c(NA, 8, NA), y = 1)
  first <- particle_filter(dosed, rows[1:2, ], n = 100)
  expect_equal(tidy(update(first, rows[3, ]))$mean[3], drug_at(4, 2, 8), tolerance = 1e-7)
  expect_equal(means_of(predict(first, times = 4), "drug"), drug_at(4, 2, 8), tolerance = 1e-7)
})

test_that("an impulse stands outside dt, and reads one input", {
  misplaced <- function(code) state_space(x <- 0, flow = code, inputs = c("u", "w"))
  expect_refusal(misplaced(quote(d(x) <- impulse(u) * dt)), "model", "line 1", "with no `dt`")
  expect_refusal(misplaced(quote(d(x) <- impulse(u / w))), "model", "just one input")
  expect_refusal(state_space(x <- 0, x <- x + impulse(u), inputs = "u"), "model", "`flow`")
})

test_that("no pulse of an input is skipped", {
  model <- state_space(x <- 0, flow = d(x) <- rate * dt, inputs = "rate")
  table <- data.frame(time = c(0, 2.25, 2.75, 3, 10), rate = c(0, 200, 0, 0, 0))
  total <- function(model, ...) simulate(model, times = c(0, 5, 10), inputs = table, ...)$x[3]
  for (variant in list(model, update(model, dt = 1), update(model, dt = 1, solver = "rk4"))) {
    expect_equal(total(variant), 100)
  }
  expect_equal(total(model, interpolate = "linear"), 275)
  stepped <- update(model, step = x <- x + rate * dt, dt = 1)
  expect_warning(total(stepped), "pulse", class = "reckon_warning_data")
  # Euler's sub-steps stay as they are where they lose nothing but detail.
  table <- data.frame(time = 0:40 / 4, rate = 0:40 / 4)
  expect_equal(total(update(model, dt = 1)), sum(0:9))
})

test_that("a vector input finds its columns as an observed vector does", {
  model <- state_space(x <- 0, x <- sum(u * c(1, 10)) + w, inputs = list(u = 2, w = 1))
  rows <- data.frame(time = 1:2, u1 = 1, u_2 = 2, w = 100)
  expect_equal(simulate(model, data = rows)$x, c(0, 121))
  rows <- data.frame(time = 1:2, u = I(cbind(1:2, 3:4)), w = 0)
  expect_equal(simulate(model, times = 1:2, inputs = rows)$x, c(0, 42))
  callback <- callback_model(function(inputs) list(x = inputs$u[2]), inputs = list(u = 2))
  expect_equal(simulate(callback, data = rows)$x, c(3, 3))
  expect_refusal(state_space(x <- 0, inputs = list(u = 0)), "argument", "`inputs`")
  expect_refusal(state_space(x <- 0, u <- 1, inputs = list(u = 2)), "model", "cannot be set")
})

test_that("prev() of an input looks back over steps and rows, and across update()", {
  model <- state_space(x <- 0, x <- prev(u) + 10 * prev(u, 2), y ~ normal(x + 100 * prev(u), 1), inputs = "u")
  rows <- data.frame(time = 1:5, u = 1:5, y = 0)
  states <- c(0, 11, 12, 23, 34)
  expect_equal(simulate(model, data = rows)$x, states)
  expect_equal(simulate(model, times = 1:5, inputs = rows)$x, states)
  pieces <- Reduce(update, split(rows[-1, ], c(1, 2, 3, 3)), gaussian_filter(model, rows[1, ]))
  expect_equal(c(logLik(pieces)), sum(dnorm(states + 100 * c(1, 1:4), log = TRUE)))
  started <- state_space(x <- 0, x <- x + prev(u) * dt, inputs = "u", dt = 0.5)
  expect_equal(simulate(started, times = c(1, 3), inputs = rows, interpolate = "linear")$x[2], sum(2:5) / 4)
})

test_that("an input may be missing where nothing that counts reads it", {
  model <- state_space(x ~ normal(0, 10), x ~ normal(x + push, 1), inputs = c("se", "push"), observe = {
    y ~ normal(x, se)
    z ~ normal(x, 1)
  })
  rows <- data.frame(time = 1:3, y = c(1, NA, 2), z = 1:3, se = c(0.5, NA, 0.4), push = c(NA, 1, 1))
  filled <- transform(rows, se = c(0.5, 7, 0.4), push = 1)
  expect_equal(logLik(gaussian_filter(model, rows)), logLik(gaussian_filter(model, filled)))
  run <- function(data) logLik(particle_filter(model, data, seed = 1, resample = "systematic"))
  expect_equal(run(rows), run(filled))
  expect_refusal(gaussian_filter(model, transform(rows, y = 1)), "data", "`se`", "row 2", "missing")
  expect_refusal(gaussian_filter(model, transform(rows, push = c(1, 1, NA))), "data", "`push`", "row 3")
  expect_refusal(simulate(model, data = rows), "data", "`se`", "row 2")
  tested <- state_space(x <- 0, if (!is.na(u)) x <- u, inputs = "u")
  expect_equal(simulate(tested, data = data.frame(u = c(1, 2, NA, 4)))$x, c(0, 2, 2, 4))
})

test_that("a dose of theophylline reaches the likelihood of nls()", {
  model <- state_space(
    init = expression(gut <- 0, plasma <- 0),
    flow = expression(d(gut) <- impulse(dose) - ka * gut * dt, d(plasma) <- (ka * gut / volume - ke * plasma) * dt),
    observe = conc ~ normal(plasma, sd),
    params = list(ka = 1.5, ke = 0.1, volume = 0.5, sd = 1), inputs = "dose"
  )
  rows <- subset(datasets::Theoph, Subject == 4)
  data <- data.frame(time = rows$Time, conc = rows$conc, dose = ifelse(rows$Time == 0, rows$Dose, NA))
  fit <- suppressMessages(fit_mle(model, data, free = lapply(model$params, function(value) c(0, Inf))))
  peer <- stats::nls(conc ~ SSfol(Dose, Time, lKe, lKa, lCl), rows)
  expect_within(c(logLik(fit)), c(logLik(peer)), 1e-5)
})

test_that("a policy cannot choose an impulse", {
  policy <- policy_lookahead((drug - 1)^2, bounds = list(dose = c(0, 1)))
  expect_refusal(controller(dosed, policy), "method", "`impulse()`")
})

extremum <- example_model("extremum")
follow <- c(u = "x")

# A policy's first advice, when the cloud is drawn by this block.
advice_on <- function(init, policy, inputs = "u", n = 4000, ...) {
  next_input(controller(state_space(!!init, observe = y ~ normal(0, 1), inputs = inputs, ...), policy, n, seed = 1))
}

test_that("the mode is found in skewed, two-humped and ring-shaped clouds", {
  expect_within(advice_on(quote(x ~ gamma(3, 1)), policy_mode(follow)), 2, 0.4)
  expect_within(advice_on(quote(x ~ gamma(3, 1)), policy_mean(follow)), 3, 0.1)
  # The narrow hump has less mass, and is higher.
  humps <- expression(.side ~ bernoulli(0.3), x ~ normal(ifelse(.side == 1, 4, 0), ifelse(.side == 1, 0.05, 1)))
  expect_within(advice_on(humps, policy_mode(follow)), 4, 0.05)
  expect_equal(advice_on(quote(x ~ poisson(2.5)), policy_mode(follow)), c(u = 2), tolerance = 1e-3)
  expect_within(abs(advice_on(quote(x ~ wrapped_normal(pi, 0.3)), policy_mode(follow))), pi, 0.15)
  for (size in 2:3) {
    inputs <- paste0("u", seq_len(size))
    policy <- policy_mode(setNames(sprintf("x[%d]", seq_len(size)), inputs))
    ring <- bquote({
      .z ~ normal(c(1, numeric(.(size - 1))), 1)
      .radius ~ normal(5, 0.1)
      x <- .radius * .z / sqrt(sum(.z^2))
    })
    found <- advice_on(ring, policy, inputs)
    expect_within(sqrt(sum(found^2)), 5, 0.2)
    expect_gt(found[1], 3.5)
    pair <- bquote({
      .side ~ bernoulli(0.6)
      x ~ normal(rep(6 * .side - 3, .(size)), 0.5)
    })
    expect_within(advice_on(pair, policy, inputs), 3, 0.3)
  }
})

test_that("the dead band holds the input, and the probabilistic policies find their optimum", {
  expect_equal(advice_on(quote(x ~ normal(1, 0.01)), policy_mode(follow, deadband = 1.5)), c(u = 0))
  expect_within(advice_on(quote(x ~ normal(2, 0.01)), policy_mode(follow, deadband = 1.5)), 2, 0.01)
  # The best window of width 2 on a gamma density has equal heights at its ends.
  best <- uniroot(function(u) dgamma(u - 1, 3) - dgamma(u + 1, 3), c(1.1, 4))$root
  expect_within(advice_on(quote(x ~ gamma(3, 1)), policy_within(follow, 1)), best, 0.25)
  skewed <- state_space(x ~ gamma(3, 1), observe = y ~ normal((x - u)^2 / 2, 0.3), inputs = "u")
  chance <- function(u) integrate(function(x) dgamma(x, 3) * pnorm(0.5, (x - u)^2 / 2, 0.3), 0, 20)$value
  chosen <- next_input(controller(skewed, policy_below(follow, c(y = 0.5)), 4000, seed = 1))
  expect_gt(chance(chosen), optimise(chance, c(0, 6), maximum = TRUE)$objective - 0.01)
})

test_that("look-ahead probes as the exact two-step optimum does", {
  model <- state_space(
    expression(.side ~ bernoulli(0.5), x ~ normal(2 * .side - 1, 0.3)), x ~ normal(x, 1), y ~ normal((x - u)^2 / 2, 1),
    inputs = "u", t0 = 0
  )
  grid <- seq(-8, 8, by = 0.05)
  mass <- (dnorm(grid, 1, sqrt(1.09)) + dnorm(grid, -1, sqrt(1.09))) * 0.025
  cost <- function(u) {
    joint <- outer(seq(-5, 50, by = 0.25), (grid - u)^2 / 2, dnorm) * 0.25
    sum(mass * ((grid - u)^2 + grid^2)) - sum((joint %*% (mass * grid))^2 / (joint %*% mass + 1e-300))
  }
  least <- optimise(cost, c(0, 3))$objective
  expect_gt(cost(0), least + 0.1)
  for (target in list(follow, NULL)) {
    policy <- policy_lookahead((x - u)^2, target = target)
    expect_lt(mean(sapply(1:20, function(seed) cost(next_input(controller(model, policy, seed = seed))))), least + 0.05)
  }
  expect_within(next_input(controller(model, policy_lookahead((x - u)^2, horizon = 1), seed = 1)), 0, 0.1)
})

test_that("look-ahead needs no scale, respects bounds and takes several inputs", {
  for (scale in c(1e-6, 1, 1e6)) {
    policy <- policy_lookahead(abs(x - u / scale) + 0.5 * (x - u / scale))
    chosen <- advice_on(quote(x ~ normal(3, 1)), policy, params = list(scale = scale))
    expect_within(chosen / scale, qnorm(0.75, 3), 0.15)
  }
  policy <- policy_lookahead((x - a - b)^2 + (a - 2 * b)^2, 3, bounds = list(a = c(-1, 1)))
  expect_within(advice_on(quote(x ~ normal(6, 1)), policy, c("a", "b")), c(1, 1.4), 0.05)
  expect_equal(advice_on(quote(x ~ normal(6, 1)), policy_lookahead(x * u, bounds = list(u = c(-2, 5)))), c(u = -2))
  expect_refusal(advice_on(quote(x ~ normal(6, 1)), policy_lookahead(x * u)), "policy", "bounds")
})

test_that("on a linear plant, look-ahead comes within 5% of the exact LQG cost", {
  plant <- state_space(x ~ normal(0, 1), x ~ normal(x + 0.5 * u, 1), y ~ normal(x, 1), inputs = "u", t0 = 0)
  future <- Reduce(function(p, i) (1 + p) / (1 + 0.25 * (1 + p)), 1:200, 0)
  gain <- 0.5 * (1 + future) / (1 + 0.25 * (1 + future))
  exact <- function(particles) -gain * weighted.mean(particles$x, particles$.weight)
  policies <- list(exact = exact, long = policy_lookahead(x^2 + u^2, 6), short = policy_lookahead(x^2 + u^2, 1))
  loops <- glance(control_loop(plant, policies, 40, 60, x^2 + u^2, n = 100, seed = 1), detail = TRUE)
  variance <- Reduce(function(p, i) (p + 1) / (p + 2), 1:200, 1)
  expect_within(loops$rate[1], 1 + future + variance, 4 * loops$mcse[1] + 0.1)
  expect_within(loops$difference[2], 0, 0.01 * loops$rate[1])
  expect_gt(loops$difference[3], 4 * loops$difference_mcse[3])
  expect_lt(loops$difference_mcse[2], loops$mcse[2] / 10)
})

test_that("the mode policy has the exact filter's loss rate, and look-ahead beats it", {
  skip_on_cran()
  # The rate of Stavropoulos (1998, 3.6) for these sds, under an exact filter.
  loops <- control_loop(extremum, policy_mode(follow), 100, 400, params = list(drift_sd = 2), seed = 1)
  expect_within(glance(loops)$rate, 10.191, 4 * glance(loops)$mcse)
  policies <- list(mode = policy_mode(follow), ahead = policy_lookahead((x - u)^2, target = follow))
  loops <- glance(control_loop(extremum, policies, 100, 120, params = list(drift_sd = 2), seed = 1), detail = TRUE)
  expect_lt(loops$difference[2], -3 * loops$difference_mcse[2])
})

test_that("policies meet the same disturbances, on any number of threads or replicates", {
  policies <- list(mode = policy_mode(follow), ahead = policy_lookahead((x - u)^2), still = function(particles) 0)
  run <- function(...) tidy(control_loop(extremum, policies, 8, n = 200, seed = 1, ...))
  table <- run(replicates = 4, threads = 2)
  expect_named(table, c("policy", "replicate", "time", "x", "y", "u", ".loss", ".ess"))
  expect_identical(table, run(replicates = 4, threads = 1))
  expect_equal(table[table$replicate <= 2, ], run(replicates = 2))
  noise <- with(table, y - (x - u)^2 / 2)
  expect_equal(table$x[table$policy == "mode"], table$x[table$policy == "still"])
  expect_equal(noise[table$policy == "mode"], noise[table$policy == "ahead"])
  expect_equal(table$.loss, (table$x - table$u)^2)
})

test_that("truth, supplied inputs, sub-steps and callbacks all run", {
  still <- function(particles) c(u = 0)
  wider <- control_loop(extremum, still, 1, 2000, x^2, n = 10, truth = list(drift_sd = 3), rescue = FALSE, seed = 1)
  expect_within(glance(wider)$rate, 9, 4 * glance(wider)$mcse)
  heater <- state_space(
    heat ~ normal(0, 0.1), flow = d(heat) <- (u + outside - heat) * dt + 0.05 * dW(1), observe = y ~ normal(heat, 0.1),
    inputs = c("u", "outside"), dt = 0.25, t0 = 0
  )
  weather <- data.frame(time = c(0, 5, 20), outside = c(-3, 4, 4))
  loops <- tidy(control_loop(heater, policy_lookahead((heat - 2)^2), 10, 2, inputs = weather, seed = 1))
  expect_within(loops$heat, 2, 0.3)
  expect_within(loops$u[c(4, 9)], c(5, -2), 0.4)
  expect_refusal(control_loop(heater, policy_mean(c(u = "heat"))), "data", "outside")
  callback <- callback_model(
    function(n) list(x = rnorm(n)), function(state, n, inputs) state$x + inputs$u + rnorm(n, 0, 0.1),
    function(y, state) dnorm(y, state$x, 0.1, log = TRUE), simulate = function(state, n) rnorm(n, state$x, 0.1),
    inputs = "u"
  )
  loops <- tidy(control_loop(callback, policy_lookahead((x - 5)^2, 1), 4, 1, n = 200, seed = 1))
  expect_within(loops$x[-1], 5, 0.6)
  for (method in setdiff(particle_methods, c("twisted", "rao_blackwell", "conjugate"))) {
    expect_lt(glance(control_loop(extremum, policy_mode(follow), 20, 10, method = method, seed = 1))$rate, 5)
  }
  for (refresh in refresh_methods) {
    expect_lt(glance(control_loop(extremum, policy_mode(follow), 20, 10, refresh = refresh, seed = 1))$rate, 5)
  }
})

test_that("with unknown variances the late loss rate is near that with known ones", {
  skip_on_cran()
  late <- function(name, ...) {
    table <- tidy(control_loop(example_model(name), policy_mode(follow), 100, 60, truth = extremum, seed = 1, ...))
    mean(table$.loss[table$time >= 50])
  }
  expect_lt(late("extremum_variances", refresh = "smooth"), 1.15 * late("extremum"))
})

test_that("a live controller is a filter on the inputs that were really applied", {
  ctl <- controller(extremum, policy_mean(follow), 20000, rescue = FALSE, seed = 1)
  rows <- data.frame(y = c(0.4, NA, 2.1, 1), u = c(next_input(ctl), 0, 1.5, 0))
  ctl <- update(ctl, 0.4)
  rows$u[2] <- next_input(ctl)
  ctl <- update(update(ctl, NA), list(y = 2.1, u = 1.5))
  rows$u[4] <- next_input(ctl)
  ctl <- update(ctl, data.frame(y = 1))
  expected <- tail(tidy(particle_filter(extremum, rows, 20000, seed = 1)), 1)
  expect_equal(tidy(ctl), expected)
  expect_equal(next_input(ctl), c(u = expected$mean))
  expect_equal(tidy(update(controller(extremum, policy_mean(follow), 20000, rescue = FALSE, seed = 1), rows)), expected)
  expect_refusal(update(ctl, data.frame(y = 1:2)), "data", "`u`")
})

test_that("it does not grow, and goes on alike in another process", {
  skip_if_not_installed("callr")
  feed <- function(ctl, readings) Reduce(function(ctl, y) update(ctl, c(y = y)), readings, ctl)
  young <- feed(controller(extremum, policy_lookahead((x - u)^2), 300, seed = 1), rep(1, 5))
  expect_lt(length(serialize(feed(young, rep(1, 100)), NULL)), 1.3 * length(serialize(young, NULL)))
  elsewhere <- callr::r(function(ctl) reckon::next_input(stats::update(ctl, 2)), list(young))
  expect_identical(elsewhere, next_input(update(young, 2)))
})

test_that("dated readings work, and results print and plot", {
  ctl <- controller(extremum, policy_within(follow, 1.5), 300, seed = 1)
  expect_refusal(tidy(ctl), "method", "no reading")
  expect_output(print(ctl), "Next input")
  for (day in 0:2) ctl <- update(ctl, data.frame(date = as.Date("2024-01-01") + 7 * day, y = 1))
  expect_equal(tidy(ctl)$time, as.Date("2024-01-15"))
  expect_equal(glance(ctl)$rows, 3)
  loops <- control_loop(extremum, list(a = policy_mode(follow), b = policy_mean(follow)), 5, 3, n = 100, seed = 1)
  expect_named(glance(loops), c("policy", "rate", "mcse"))
  expect_output(print(loops), "difference")
  expect_output(print(policy_lookahead(~ (x - u)^2)), "(x - u)^2", fixed = TRUE)
  withr::local_pdf(NULL)
  for (figure in list(plot(ctl), plot(loops), plot(loops, type = "path"))) expect_s3_class(figure, "ggplot")
})

test_that("mistakes are named", {
  expect_refusal(policy_mode("x"), "argument", "c(u = ")
  expect_refusal(policy_lookahead(), "argument", "`loss`")
  expect_refusal(policy_lookahead(u^2, bounds = list(u = c(1, 0))), "argument", "bounds")
  expect_refusal(controller(extremum, policy_mode(c(v = "x"))), "argument", "`v`", "`u`")
  expect_refusal(controller(extremum, policy_mode(c(u = "z"))), "argument", "`z`")
  expect_refusal(controller(extremum, policy_lookahead((z - u)^2)), "model", "`loss`", "`z`")
  expect_refusal(controller(example_model("nile"), policy_mean(c(u = "level"))), "model", "no `inputs`")
  expect_refusal(controller(extremum, policy_mode(follow), method = "twisted"), "method", "guided")
  expect_refusal(controller(extremum, policy_mode(follow), treshold = 1), "argument", "treshold")
  expect_refusal(control_loop(extremum, function(particles) 0), "argument", "`loss`")
  expect_refusal(control_loop(extremum, function(particles) NA, loss = u), "policy", "finite")
  expect_refusal(control_loop(extremum, function(particles) stop("no"), loss = u), "policy", "step 1: no")
  expect_refusal(control_loop(extremum, policy_mode(follow), loss = sqrt(x), seed = 1), "policy", "replicate 1")
  expect_refusal(control_loop(extremum, policy_mode(follow), truth = list(noise_sd = -1)), "nan", "`observe`", "step 1")
})

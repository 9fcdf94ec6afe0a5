tank <- state_space(x ~ normal(0, 0.1), x ~ normal(0.9 * x + u, 0.1), y ~ normal(x, 0.1), inputs = "u", t0 = 0)
cart <- state_space(
  c(p, v) ~ normal(c(1, 0), 0.1), c(p, v) ~ normal(c(p + 0.1 * v + 0.005 * u, v + 0.1 * u), c(0.01, 0.1)),
  y ~ normal(p, 0.1), inputs = "u", t0 = 0
)
cart_loss <- quote(p^2 + 0.1 * v^2 + 0.1 * u^2)
cart_slopes <- list(moves = rbind(c(1, 0.1), c(0, 1)), pushes = cbind(c(0.005, 0.1)))

# The gain of the first of some rows, where each row's loss is in the state after it.
exact_gain <- function(moves, pushes, state_cost, input_cost, rows = 2000, discount = 1, terminal = 0 * state_cost) {
  value <- terminal
  for (row in seq_len(rows)) {
    arrival <- state_cost + discount * value
    gain <- solve(input_cost + t(pushes) %*% arrival %*% pushes, t(pushes) %*% arrival %*% moves)
    closed <- moves - pushes %*% gain
    value <- t(closed) %*% arrival %*% closed + t(gain) %*% input_cost %*% gain
  }
  gain
}

cart_gain <- function(...) exact_gain(cart_slopes$moves, cart_slopes$pushes, diag(c(1, 0.1)), matrix(0.1), ...)

advice <- function(model, policy, ...) unname(next_input(controller(model, policy, ..., seed = 1)))

loops <- function(model, policy, steps, replicates, ...) control_loop(model, policy, steps, replicates, ..., seed = 1)

test_that("the regulator and look-ahead have Riccati's gain, with any horizon, terminal loss and discount", {
  expect_equal(unname(coef(controller(cart, policy_lqr(!!cart_loss)))), cart_gain())
  expect_equal(advice(cart, policy_lqr(!!cart_loss, discount = 0.9)), -cart_gain(discount = 0.9)[1])
  expect_equal(advice(cart, policy_lqr(!!cart_loss, bounds = list(u = c(-1, 1)))), -1)
  ahead <- function(...) advice(cart, policy_lookahead(!!cart_loss, ...))
  expect_equal(ahead(), -cart_gain()[1])
  expect_equal(ahead(12), -cart_gain(rows = 12)[1])
  expect_equal(ahead(1, terminal = "lqr", discount = 0.9), -cart_gain(discount = 0.9)[1])
  exact <- cart_gain(rows = 3, discount = 0.8, terminal = diag(c(50, 0)))
  expect_equal(ahead(3, terminal = 50 * p^2, discount = 0.8), -exact[1])
  expect_warning(ahead(2), "hides most", class = "reckon_warning_horizon")
})

test_that("the double integrator has the optimal loss, by any Gaussian filter", {
  plant <- state_space(c(p, v) ~ normal(0, 0.1), !!cart$blocks$step, y ~ normal(p, 0.1), inputs = "u", t0 = 0)
  rates <- glance(loops(plant, policy_lqr(!!cart_loss), 2000, 40))
  expect_within(rates$rate, 0.08491, 4 * rates$mcse)
  kalman <- tidy(loops(plant, policy_lqr(!!cart_loss), 20, 2))
  expect_equal(unique(kalman$.ess), 1000)
  for (method in c("extended", "unscented", "ensemble", "bootstrap")) {
    table <- tidy(loops(plant, policy_lookahead(!!cart_loss), 20, 2, method = method, n = 4000))
    expect_within(table$u, kalman$u, if (method %in% moment_methods) 1e-8 else 0.15)
    ctl <- update(controller(plant, policy_lqr(!!cart_loss), 4000, method, seed = 1), 0.2)
    expect_equal(unname(next_input(ctl)), -sum(cart_gain() * tidy(ctl)$mean))
    cloud <- particles(ctl)
    expect_within(cov.wt(cloud[c("p", "v")], cloud$.weight)$cov, vcov(ctl), 0.1 * max(vcov(ctl)))
  }
})

test_that("random plants with several inputs have Riccati's gain", {
  withr::local_seed(1)
  for (size in c(4, 10)) {
    slopes <- list(A = matrix(rnorm(size^2), size) * 1.2 / sqrt(size), B = matrix(rnorm(size * 3), size))
    plant <- state_space(
      x ~ normal(rep(1, !!size), 1), x ~ normal(A %*% x + B %*% c(a, b, w), 0.1), y ~ normal(x, 1),
      params = slopes, inputs = c("a", "b", "w"), t0 = 0
    )
    loss <- quote(sum(x^2) + a^2 + b^2 + w^2 + a * b)
    gain <- exact_gain(slopes$A, slopes$B, diag(size), rbind(c(1, 0.5, 0), c(0.5, 1, 0), c(0, 0, 1)))
    expect_equal(unname(coef(controller(plant, policy_lqr(!!loss)))), gain)
    expect_equal(advice(plant, policy_lookahead(!!loss)), -rowSums(gain))
  }
})

test_that("a delay is seen through, or named", {
  plant <- state_space(
    expression(x ~ normal(5, 0.1), sent <- 0), expression(x ~ normal(0.9 * x + prev(sent, 3), 0.1), sent <- u),
    y ~ normal(x, 0.1), inputs = "u", t0 = 0
  )
  moves <- rbind(c(0.9, 0, 0, 1), 0, c(0, 1, 0, 0), c(0, 0, 1, 0))
  gain <- exact_gain(moves, cbind(c(0, 1, 0, 0)), diag(c(1, 0, 0, 0)), matrix(0.1))
  for (policy in list(policy_lqr(x^2 + 0.1 * u^2), policy_lookahead(x^2 + 0.1 * u^2))) {
    expect_equal(advice(plant, policy), -5 * gain[1])
  }
  expect_within(advice(plant, policy_lookahead(abs(x))), -5 * 0.9^4, 0.2)
  expect_warning(advice(plant, policy_lookahead(abs(x), 3)), "takes 4 rows", class = "reckon_warning_horizon")
})

test_that("a set point and a supplied reference are tracked, and an unstable plant is refused", {
  ctl <- controller(tank, policy_lqr((x - 2)^2 + (u - 0.2)^2))
  expect_equal(unname(next_input(ctl)), 0.2 + 2 * coef(ctl)[1])
  expect_equal(attr(coef(ctl), "input"), next_input(ctl))
  follower <- state_space(
    x ~ normal(0, 0.01), x ~ normal(x + u, 0.01), y ~ normal(x, 0.01), inputs = c("u", "r"), t0 = 0
  )
  reference <- data.frame(time = 1:20, r = rep(c(0, 3), each = 10))
  policies <- list(lqr = policy_lqr((x - r)^2 + u^2), ahead = policy_lookahead((x - r)^2 + u^2))
  table <- tidy(loops(follower, policies, 20, 1, inputs = reference))
  expect_within(table$x[table$time == 20], 3, 0.05)
  # Only look-ahead moves before the step.
  expect_within(table$x[table$time == 10], c(0, 3 * (1 - 1 / sqrt(5)) / 2), 0.05)

  runaway <- state_space(
    c(a, b) ~ normal(0, 1), c(a, b) ~ normal(c(1.1 * a, b + u), 1), y ~ normal(a + b, 1), inputs = "u"
  )
  expect_refusal(controller(runaway, policy_lqr(a^2 + b^2 + u^2)), "policy", "cannot be stabilised")
  expect_refusal(controller(tank, policy_lqr(abs(x))), "method", "not smooth", "policy_lookahead()")
  expect_refusal(coef(controller(tank, policy_lookahead(x^2))), "method", "policy_lqr()")
})

test_that("bounds are met exactly as by a general optimiser", {
  cost <- function(inputs) {
    state <- c(1, 0)
    total <- 0
    for (u in inputs) {
      state <- cart_slopes$moves %*% state + cart_slopes$pushes * u
      total <- total + state[1]^2 + 0.1 * state[2]^2 + 0.1 * u^2
    }
    total
  }
  best <- optim(numeric(25), cost, method = "L-BFGS-B", lower = -3, upper = 0.1, control = list(factr = 10))$par
  expect_within(advice(cart, policy_lookahead(!!cart_loss, 25, bounds = list(u = c(-3, 0.1)))), best[1], 0.01)
})

test_that("the first input allows for the spread of the states", {
  plant <- state_space(x ~ normal(1, 0.6), x ~ normal(x + u, 0.8), y ~ normal(x, 1), inputs = "u", t0 = 0)
  expect_within(advice(plant, policy_lookahead(exp(x) - x, 1)), -1 - 1 / 2, 0.08)
  unsure <- state_space(c(x, b) ~ normal(c(2, 1), c(0.01, 1)), x <- x + b * u, y ~ normal(x, 1), inputs = "u", t0 = 0)
  expect_within(advice(unsure, policy_lookahead(x^2, 1)), -1, 0.1)
})

test_that("a pendulum with limited torque swings up and stays, the same on any threads and live", {
  pendulum <- state_space(
    c(angle, speed) ~ normal(c(pi, 0), 0.1),
    expression(speed ~ normal(speed + 0.05 * (15 * sin(angle) + 3 * u), 0.05), angle <- angle + 0.05 * speed),
    y ~ normal(angle, 0.05), inputs = "u", t0 = 0
  )
  loss <- quote(2 * (1 - cos(angle)) + 0.1 * speed^2 + 0.001 * u^2)
  policy <- policy_lookahead(!!loss, bounds = list(u = c(-2, 2)))
  run <- function(threads) tidy(loops(pendulum, policy, 150, 4, method = "extended", threads = threads))
  table <- run(2)
  expect_identical(table, run(1))
  expect_lte(max(abs(table$u)), 2)
  expect_gt(min(cos(table$angle[table$time > 110])), 0.95)
  # The regulator is that of the top, though the pendulum hangs.
  moves <- rbind(c(1 + 0.0375, 0.05), c(0.75, 1))
  exact <- exact_gain(moves, cbind(c(0.0075, 0.15)), diag(c(1, 0.1)), matrix(0.001))
  expect_equal(c(coef(controller(pendulum, policy_lqr(!!loss), seed = 1))), c(exact), tolerance = 1e-6)

  ctl <- update(controller(pendulum, policy, method = "extended", seed = 1), pi)
  expect_identical(update(unserialize(serialize(ctl, NULL)), 3.1)$advice, update(ctl, 3.1)$advice)
})

test_that("a constraint that binds is broken at its risk", {
  broken <- function(model, policy, steps, ...) {
    table <- tidy(expect_silent(loops(model, policy, steps, 4, ...)))
    mean(table$x[table$time > 5] > 1)
  }
  within_error <- function(share, risk, steps) expect_within(share, risk, 4 * sqrt(risk * (1 - risk) / (4 * steps)))
  within_error(broken(tank, policy_lookahead((x - 2)^2 + 0.1 * u^2, constraints = x <= 1), 500), 0.05, 500)
  skewed <- state_space(
    expression(x <- 0), expression(.e ~ exponential(5), x <- 0.5 * x + u + .e), y ~ normal(x, 0.1), inputs = "u", t0 = 0
  )
  bounded <- policy_lookahead((x - 2)^2, 5, bounds = list(u = c(-2, 2)), constraints = list(x <= 1), risk = 0.2)
  within_error(broken(skewed, bounded, 250), 0.2, 250)
  within_error(broken(tank, policy_lookahead(abs(x - 2), 1, constraints = !(x > 1), risk = 0.3), 100), 0.3, 100)
  # A condition that is only true or false has no slope to follow.
  whole <- policy_lookahead(abs(x - 5), 1, constraints = (x > 1) == 0, risk = 0.3)
  expect_within(advice(tank, whole), 1 - qnorm(0.7) * 0.1345, 0.02)
  # The state's sd after one row is 0.1345.
  rare <- policy_lookahead((x - 2)^2, constraints = abs(x) < 1, risk = 1e-4)
  expect_within(advice(tank, rare), 1 - qnorm(1 - 1e-4) * 0.1345, 0.05)
})

test_that("constraints on inputs hold exactly, and impossible ones give the least bad input with a warning", {
  pair <- state_space(x ~ normal(0, 0.1), x ~ normal(x + a + b, 0.1), y ~ normal(x, 0.1), inputs = c("a", "b"), t0 = 0)
  chosen <- advice(pair, policy_lookahead((x - 9)^2 + a^2 + b^2, 1, constraints = a + 2 * b <= 1))
  expect_lte(sum(chosen * 1:2), 1)
  expect_equal(chosen, c(3, -1), tolerance = 1e-4)
  for (policy in list(
    policy_lookahead(x^2, bounds = list(u = c(-1, 1)), constraints = x >= 5),
    policy_lookahead(abs(x), 2, bounds = list(u = c(-1, 1)), constraints = x >= 5),
    policy_lookahead(x^2, actions = list(u = -1:1), constraints = x >= 5)
  )) {
    expect_warning(chosen <- advice(tank, policy), "row 1", class = "reckon_warning_infeasible")
    expect_equal(chosen, 1)
    expect_warning(table <- tidy(loops(tank, policy, 2, 1)), "2 of 2 rows", class = "reckon_warning_infeasible")
    expect_equal(table$.feasible, c(FALSE, FALSE))
  }
})

tiger <- state_space(
  init = {
    side ~ bernoulli(0.5)
    reward <- 0
  },
  step = {
    reward <- ifelse(round(a) == 0, -1, ifelse(round(a) - 1 == side, -100, 10))
    fresh ~ bernoulli(0.5)
    side <- ifelse(round(a) == 0, side, fresh)
  },
  observe = growl ~ bernoulli(ifelse(round(a) == 0, ifelse(side == 1, 0.85, 0.15), 0.5)),
  inputs = "a", t0 = 0
)

test_that("the tiger is heard out until the growls differ by two", {
  after <- function(heard, policy) {
    rows <- data.frame(growl = heard, a = 0)
    unname(next_input(update(controller(tiger, policy, 4000, seed = 1), rows)))
  }
  for (policy in list(
    policy_lookahead(-reward, actions = list(a = 0:2)), policy_lookahead(-reward, bounds = list(a = c(0, 2)))
  )) {
    expect_equal(sapply(list(1, c(1, 0), c(1, 1), c(0, 1, 0, 0)), after, policy), c(0, 0, 1, 2))
  }
  # That rule earns 1.084 a row.
  rates <- glance(loops(tiger, policy, 500, 20))
  expect_within(-rates$rate, 1.084, 4 * rates$mcse)
  careful <- policy_lookahead(-reward, actions = list(a = 0:2), constraints = reward > -100, risk = 0.015)
  expect_equal(sapply(list(c(1, 1), c(1, 1, 1)), after, careful), c(0, 1))
})

test_that("with continuous states a reading is bought only if it would change the choice", {
  # Testing costs `fee`. Betting wins the state, whose mean is 0, so the test is worth 0.4 at each later row.
  plant <- state_space(x ~ normal(0, 1), observe = y ~ normal(x * (a == 1), 0.1), inputs = "a", params = list(fee = 0))
  policy <- policy_lookahead(fee * (a == 1) - x * (a == 2), 2, actions = list(a = 0:2))
  expect_equal(advice(plant, policy, params = list(fee = 0.2)), 1)
  expect_false(advice(plant, policy, params = list(fee = 0.6)) == 1)
  policies <- list(free = policy_lqr(!!cart_loss), few = policy_lookahead(!!cart_loss, actions = list(u = -2:2)))
  rates <- glance(loops(cart, policies, 60, 2))$rate
  expect_lt(rates[2], 1.3 * rates[1])
})

test_that("mistakes in the new settings are named", {
  expect_refusal(policy_lookahead(x^2, actions = 0:2), "argument", "`actions`")
  expect_refusal(policy_lookahead(x^2, risk = 1), "argument", "`risk`")
  expect_refusal(policy_lookahead(x^2, discount = 0), "argument", "`discount`")
  expect_refusal(policy_lookahead(x^2, terminal = "lqg"), "argument", "`terminal`")
  expect_refusal(controller(tank, policy_lookahead(x^2, constraints = x + 1)), "model", "`constraints`", "condition")
  expect_refusal(controller(tank, policy_lookahead(x^2, terminal = z)), "model", "`terminal`", "`z`")
  expect_refusal(controller(tank, policy_lookahead(x^2, actions = list(u = 1:101))), "limit", "101")
  expect_refusal(controller(tank, policy_lookahead(x^2, actions = list(v = 1:2))), "argument", "`v`")
  expect_refusal(controller(tank, policy_lqr(x^2), method = "extended", rescue = TRUE), "argument", "rescue")
  expect_output(print(controller(tank, policy_lookahead(x^2, constraints = x <= 1))), "x <= 1.*iterative LQR")
})

test_that("a plain reading takes a short cut to the same controller", {
  heater <- state_space(
    x ~ normal(0, 1), flow = d(x) <- (u - tanh(x)) * dt + 0.1 * dW(1), observe = c(y, z) ~ normal(x + c(0, u), 1),
    inputs = "u", dt = 0.25, t0 = 0
  )
  starts <- list(
    controller(heater, policy_lookahead((x - 1)^2 + u^2, 8), 300, seed = 1),
    controller(heater, policy_lqr((x - 1)^2 + u^2), method = "unscented", seed = 1),
    controller(heater, function(particles, step) step / 10, 100, "ensemble", seed = 1)
  )
  readings <- list(c(y = 1, z = 2), c(y = 0, z = 1), c(z = 1, y = 0.5), list(y = 1, z = 0, u = 0.3), c(y = NA, z = 1))
  for (short in starts) {
    long <- short
    for (reading in c(readings, readings)) {
      short <- update(short, reading)
      long <- update(long, reading, threads = 1)
      expect_identical(short, long)
    }
    expect_false(is.null(take_next_row(unclass(short), readings[[1]])))
  }
  expect_refusal(update(short, c(y = 1, z = Inf)), "data", "`z`")
})

test_that("vector inputs and earlier inputs work in a step and a loss", {
  wide <- state_space(
    x ~ normal(c(1, 2), 0.1), x ~ normal(x + u, 0.1), y ~ normal(x[1] + x[2], 1), inputs = list(u = 2), t0 = 0
  )
  ctl <- controller(wide, policy_lookahead(sum(x^2 + u^2), bounds = list(u = c(-1, 1))), seed = 1)
  expect_equal(next_input(ctl), c(`u[1]` = -(sqrt(5) - 1) / 2, `u[2]` = -1), tolerance = 1e-4)
  expect_equal(tidy(update(ctl, NA))$mean, c(1, 2) + unname(next_input(ctl)))

  late <- state_space(
    x ~ normal(5, 0.1), x ~ normal(0.9 * x + prev(u, 3), 0.1), y ~ normal(x, 0.1), inputs = "u", t0 = 0
  )
  moves <- rbind(c(0.9, 0, 0, 1), 0, c(0, 1, 0, 0), c(0, 0, 1, 0))
  pushes <- cbind(c(0, 1, 0, 0))
  gain <- exact_gain(moves, pushes, diag(c(1, 0, 0, 0)), matrix(0.1))
  for (policy in list(policy_lqr(x^2 + 0.1 * u^2), policy_lookahead(x^2 + 0.1 * u^2))) {
    table <- tidy(loops(late, policy, 6, 1))
    ctl <- controller(late, policy, seed = 1)
    state <- c(5, 0, 0, 0)
    for (row in 1:6) {
      expect_equal(unname(next_input(ctl)), -sum(gain * state))
      expect_within(table$u[row], next_input(ctl), 0.5)
      state <- c(moves %*% state + pushes * next_input(ctl))
      ctl <- update(ctl, state[1])
    }
  }

  smooth <- policy_lookahead((x - 1)^2 + (u - prev(u))^2, constraints = abs(u - prev(u)) <= 0.05)
  table <- tidy(loops(tank, smooth, 10, 1))
  changes <- diff(c(0, table$u))
  expect_equal(table$.loss, (table$x - 1)^2 + changes^2)
  expect_within(max(abs(changes)), 0.05 - 5e-6, 5e-6)
})

# Closed loops against their optima and against controllers in base R, and the time of a decision.

source("common.R")
describe_machine("stats")
options(reckon.threads = 1L, cli.progress_show_after = Inf)

# The time of one decision with its filter's update, in a simulated loop and live.
decision_ms <- function(model, policy, plant) {
  steps <- 200L
  in_loop <- function() control_loop(model, policy, steps, 5L, seed = 1)
  live <- function() {
    ctl <- controller(model, policy, seed = 1)
    plant(steps * 5L, function(y) next_input(ctl <<- update(ctl, y))[[1L]], next_input(ctl)[[1L]])
  }
  1000 * race(list(loop = in_loop, live = live), repeats = 3L) / (steps * 5L)
}

cart <- state_space(
  c(p, v) ~ normal(0, 0.1), c(p, v) ~ normal(c(p + 0.1 * v + 0.005 * u, v + 0.1 * u), c(0.01, 0.1)),
  y ~ normal(p, 0.1),
  inputs = "u", t0 = 0
)
cart_loss <- quote(p^2 + 0.1 * v^2 + 0.1 * u^2)
run_cart <- function(steps, decide, u) {
  p <- v <- 0
  for (step in seq_len(steps)) {
    p <- rnorm(1L, p + 0.1 * v + 0.005 * u, 0.01)
    v <- rnorm(1L, v + 0.1 * u, 0.1)
    u <- decide(rnorm(1L, p, 0.1))
  }
}
policies <- list(lqr = policy_lqr(!!cart_loss), lookahead = policy_lookahead(!!cart_loss))
show_table("Double integrator; the optimum is 0.08491", glance(control_loop(cart, policies, 2000, 100, seed = 1)))

tiger <- state_space(
  init = {
    side ~ bernoulli(0.5)
    reward <- 0
  },
  step = {
    reward <- ifelse(a == 0, -1, ifelse(a - 1 == side, -100, 10))
    fresh ~ bernoulli(0.5)
    side <- ifelse(a == 0, side, fresh)
  },
  observe = growl ~ bernoulli(ifelse(a == 0, 0.15 + 0.7 * side, 0.5)), inputs = "a", t0 = 0
)
listening <- policy_lookahead(-reward, actions = list(a = 0:2))
show_table("Tiger; the optimum is -1.084", glance(control_loop(tiger, listening, 1000, 50, seed = 1)))

acceleration <- function(angle, u) 15 * sin(angle) + 3 * u
pendulum_loss <- function(angle, speed, u) ((angle + pi) %% (2 * pi) - pi)^2 + 0.1 * speed^2 + 0.001 * u^2
pendulum <- state_space(
  init = c(angle, speed) ~ normal(c(pi, 0), 0.1),
  step = {
    speed ~ normal(speed + 0.05 * acceleration(angle, u), 0.05)
    angle <- angle + 0.05 * speed
  },
  observe = y ~ normal(angle, 0.05), inputs = "u", t0 = 0
)
run_pendulum <- function(steps, decide, u) {
  state <- c(pi, 0)
  for (step in seq_len(steps)) {
    state[2L] <- rnorm(1L, state[2L] + 0.05 * acceleration(state[1L], u), 0.05)
    state[1L] <- state[1L] + 0.05 * state[2L]
    u <- decide(rnorm(1L, state[1L], 0.05))
  }
}

# Model predictive path integral control (Williams et al. 2017), from a state. It keeps its plan.
path_integral <- function(samples = 500L, horizon = 30L, sd = 1.5, temperature = 1) {
  plan <- numeric(horizon)
  function(angle, speed) {
    trials <- matrix(rnorm(samples * horizon, rep(plan, each = samples), sd), samples)
    trials <- pmin(pmax(trials, -2), 2)
    costs <- 0
    for (row in seq_len(horizon)) {
      speed <- speed + 0.05 * acceleration(angle, trials[, row])
      angle <- angle + 0.05 * speed
      costs <- costs + pendulum_loss(angle, speed, trials[, row])
    }
    weights <- exp((min(costs) - costs) / temperature)
    best <- colSums(trials * weights) / sum(weights)
    plan <<- c(best[-1L], 0)
    best[1L]
  }
}
planner <- NULL
sampling <- function(particles, step) {
  if (step == 1L) planner <<- path_integral()
  planner(sum(particles$angle * particles$.weight), sum(particles$speed * particles$.weight))
}
swing_up <- policy_lookahead(pendulum_loss(angle, speed, u), bounds = list(u = c(-2, 2)))
loops <- control_loop(pendulum, list(sampling = sampling, lookahead = swing_up), 200, 20, seed = 1)
show_table("Pendulum, from hanging", glance(loops, detail = TRUE))

peer <- path_integral()
peer_ms <- 1000 * race(list(function() for (i in 1:100) peer(pi, 0), function() NULL), repeats = 3L)[[1L]] / 100
times <- rbind(
  `path integral in R, with no filter` = c(loop = peer_ms, live = peer_ms),
  pendulum = decision_ms(pendulum, swing_up, run_pendulum),
  lqr = decision_ms(cart, policies$lqr, run_cart),
  `horizon 20` = decision_ms(cart, policy_lookahead(!!cart_loss, 20), run_cart),
  `horizon 200` = decision_ms(cart, policy_lookahead(!!cart_loss, 200), run_cart)
)
show_table("Milliseconds for a decision", data.frame(policy = rownames(times), times, share = times / peer_ms))

extremum <- example_model("extremum")
follow <- policy_mode(c(u = "x"))
base_loops <- function(replicates = 50L, steps = 100L, n = 1000L) {
  mean(replicate(replicates, {
    truth <- cumsum(rnorm(steps))
    x <- numeric(n)
    u <- loss <- 0
    for (best in truth) {
      loss <- loss + (best - u)^2
      x <- x + rnorm(n)
      log_weights <- dnorm((best - u)^2 / 2 + rnorm(1L), (x - u)^2 / 2, log = TRUE)
      x <- x[sample.int(n, n, TRUE, exp(log_weights - max(log_weights)))]
      estimate <- density(x)
      u <- estimate$x[which.max(estimate$y)]
    }
    loss / steps
  }))
}
times <- race(repeats = 3L, list(
  base = base_loops,
  plain = function() control_loop(extremum, follow, 100, 50, rescue = FALSE, seed = 1),
  default = function() control_loop(extremum, follow, 100, 50, seed = 1)
))
show_table(
  "Tracking an optimum: 50 loops of 100 steps with 1,000 particles",
  data.frame(run = names(times), seconds = times, ratio = times[1L] / times)
)

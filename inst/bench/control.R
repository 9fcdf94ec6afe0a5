# Closed loops against vectorised base R, and the time of one live decision.

source("common.R")
describe_machine("stats")
options(reckon.threads = 1L)
extremum <- example_model("extremum")
follow <- c(u = "x")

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

times <- race(repeats = 5L, list(
  base = base_loops,
  plain = function() control_loop(extremum, policy_mode(follow), 100, 50, rescue = FALSE, seed = 1),
  default = function() control_loop(extremum, policy_mode(follow), 100, 50, seed = 1)
))
show_table(
  "50 loops of 100 steps with 1,000 particles",
  data.frame(run = names(times), seconds = times, ratio = times[1L] / times)
)

policies <- list(
  mode = policy_mode(follow), mean = policy_mean(follow), within = policy_within(follow, 1.5),
  below = policy_below(follow, c(y = 1.5)), lookahead = policy_lookahead((x - u)^2, target = follow),
  own = function(particles) weighted.mean(particles$x, particles$.weight)
)
show_table("One update() and next_input()", data.frame(policy = names(
  policies
), ms = sapply(policies, function(policy) {
  set.seed(1)
  ctl <- controller(extremum, policy, seed = 1)
  1000 * stats::median(sapply(cumsum(rnorm(300L)), function(best) {
    y <- (best - next_input(ctl)[["u"]])^2 / 2 + rnorm(1L)
    seconds(function() next_input(ctl <<- update(ctl, c(y = y))))
  }))
})))

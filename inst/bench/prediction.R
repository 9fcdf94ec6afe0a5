# Variance reduction, the Kalman likelihood beside KFAS, and an ensemble beside vectorised R.

source("common.R")
describe_machine("KFAS")

# Handschin's (1968) example 3.5.1. Its exact mean at step 10 is by quadrature.
grid <- seq(-2.5, 2.5, by = 0.005)
kernel <- outer(grid, grid - 0.2 * grid^3, dnorm, sd = sqrt(0.05))
mass <- Reduce(function(mass, step) drop(kernel %*% mass), 2:10, dnorm(grid, 1, sqrt(0.001)))
exact <- sum(mass * grid) / sum(mass)

methods <- stats::setNames(nm = c("crude", "antithetic", "linearised", "regression", "adaptive", "quasi", "auto"))
cubic <- example_model("cubic")
efficiency <- function(n, seeds) {
  run <- function(method, seed = 1L) predict(cubic, 1:10, n, method, seed = seed, threads = 1L)
  times <- race(repeats = 41L, lapply(methods, function(method) function() run(method)))
  results <- vapply(methods, FUN.VALUE = numeric(2L), function(method) {
    last <- vapply(seeds, function(seed) unlist(tidy(run(method, seed))[10L, c("mean", "mcse")]), numeric(2L))
    c(mean((last[1L, ] - exact)^2), mean(abs(last[1L, ] - exact) < 1.96 * last[2L, ]))
  })
  reduction <- results[1L, "crude"] / results[1L, ]
  data.frame(
    n, method = methods, ms = 1000 * times, coverage = results[2L, ], reduction,
    efficiency = reduction * times[["crude"]] / times
  )
}
show_table(
  "Example 3.5.1 at step 10: crude's variance over each method's, and the same for variance times run time",
  rbind(efficiency(4096L, 1:1000), efficiency(65536L, 1:300))
)

skewed <- state_space(x ~ lognormal(0, 1))
show_table("Coverage of a lognormal mean, 1,000 seeds at n = 4,096", data.frame(lapply(
  methods[c("crude", "quasi", "auto")], function(method) {
    runs <- do.call(rbind, lapply(1:1000, function(seed) tidy(predict(skewed, 1, 4096L, method, seed = seed))))
    mean(abs(runs$mean - exp(0.5)) < 1.96 * runs$mcse)
  }
)))

params <- list(A = 0.7 * diag(4L) + 0.05, Q = diag(4L) + 0.3, h = c(1, 0.5, -1, 2))
linear <- state_space(x ~ normal(numeric(4), 1), x ~ mvnormal(A %*% x, Q), y ~ normal(sum(h * x), 1), params)
y <- simulate(linear, seed = 1, times = seq_len(1e5))$y
SSMcustom <- KFAS::SSMcustom # nolint: object_name_linter. KFAS looks for it from the formula.
peer <- KFAS::SSModel(
  y ~ -1 + SSMcustom(t(params$h), params$A, diag(4L), params$Q, a1 = numeric(4L), P1 = diag(4L), P1inf = diag(0, 4L)),
  H = 1
)
likelihoods <- function(missing) {
  y[missing] <- NA
  peer$y[missing] <- NA
  runs <- list(reckon = function() logLik(gaussian_filter(linear, y, keep = "loglik")), KFAS = function() logLik(peer))
  times <- race(runs, repeats = 21L)
  data.frame(
    missing = length(missing), package = names(times), ms = 1000 * times, times_kfas = times[["KFAS"]] / times,
    loglik = sprintf("%.4f", vapply(runs, function(run) as.double(run()), 0))
  )
}
# Frequent missing rows keep the covariance from settling.
show_table(
  "The log-likelihood of a linear model with 4 states and 100,000 rows",
  rbind(likelihoods(integer()), likelihoods(seq(1L, 1e5, by = 7L)))
)

# The same moments and quantiles of both states, at each of the reported steps.
tracker_in_r <- function(n, reported) {
  describe <- function(x) {
    squares <- (x - mean(x))^2
    c(mean(x), sqrt(mean(squares)), mean(squares^2) / mean(squares)^2, stats::quantile(x, c(0.025, 0.5, 0.975)))
  }
  error <- rnorm(n, 0.4, 0.1)
  servo <- numeric(n)
  results <- list()
  for (step in 1:125) {
    change <- 0.1 * (error - 0.4 * error * error * error - servo) + rnorm(n, 0, 50 * sqrt(0.004 * 0.002))
    error <- error + (4 - 10 * servo) * 0.002
    servo <- servo + change
    if (step %in% reported) results <- c(results, list(describe(error), describe(servo)))
  }
  results
}
tracker <- example_model("tracker")
ensembles <- lapply(list(125L, 1:125), function(reported) {
  times <- race(repeats = 5L, c(
    list(r = function() tracker_in_r(1e5, reported)),
    on_each_path(function() simulate_ensemble(tracker, 0.002 * reported, 1e5, threads = 1L))
  ))
  data.frame(
    reported = length(reported), path = vector_paths, r_ms = 1000 * times[["r"]], ms = 1000 * times[vector_paths],
    times_r = times[["r"]] / times[vector_paths]
  )
})
show_table("100,000 trials of the tracker over 125 steps, one thread", do.call(rbind, ensembles))

if (file.exists("/proc/self/status")) {
  steps <- c(125L, 1250L)
  bytes <- sapply(steps, peak_bytes, n = 5e5, run = function(steps, n) {
    reckon::simulate_ensemble(reckon::example_model("tracker"), 0.25 * seq_len(steps) / steps, n)
  })
  show_table("Peak bytes per trial, at 500,000", data.frame(steps, bytes))
}

counts <- state_space(x ~ normal(1, 1), x ~ normal(0.2 + 0.8 * x, 0.3), y ~ poisson(exp(x)))
cases <- simulate(counts, times = 1:300, seed = 1)$y
origins <- seq(100L, 290L, by = 5L)
backtests <- lapply(c(1000L, 10000L, 50000L), function(n) {
  filter <- function() particle_filter(counts, cases, n, "bootstrap", seed = 1, threads = 1L)
  fit <- filter()
  times <- race(repeats = 7L, list(
    filter = filter,
    forecasts = function() lapply(origins, function(origin) predict(fit, 4L, seed = origin, threads = 1L)),
    backtest = function() backtest(counts, cases, origins, 4L, method = "bootstrap", n = n, seed = 1, threads = 1L)
  ))
  data.frame(n, t(1000 * times), ratio = times[["backtest"]] / (times[["filter"]] + times[["forecasts"]]))
})
show_table("A backtest from 39 origins over one filter plus 39 forecasts, in ms", do.call(rbind, backtests))

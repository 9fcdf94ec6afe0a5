# What the layers above the engine cost: short series, panels, threads over chains, and one-row updates. Each figure is
# a ratio of two times from the same run.

source("common.R")

counts <- state_space(
  init = x ~ normal(mu, sigma / sqrt(1 - rho^2)),
  step = x ~ normal(mu + rho * (x - mu), sigma),
  observe = y ~ poisson(exp(x)),
  params = list(mu = 1, rho = 0.8, sigma = 0.3)
)
long <- as.data.frame(simulate(counts, times = 1:2000, seed = 1))[c("time", "y")]
panel <- data.frame(series = rep(1:200, each = 10L), time = 1:10, y = long$y)

# The prior is narrow, so that every proposal is legal and costs one whole likelihood.
pmmh <- function(data, iter, chains = 1L, threads = 1L, ...) {
  function() {
    fit_bayes(
      counts, data, mu ~ normal(1, 0.2),
      iter = iter, chains = chains, method = "pmmh", warmup = 20L, n = 100L, seed = 1, threads = threads, ...
    )
  }
}

# The difference between a longer and a shorter chain leaves out reading the data and summarising the draws.
iteration_seconds <- function(data, iter, ...) {
  times <- race(list(pmmh(data, iter, ...), pmmh(data, 3L * iter, ...)), repeats = 5L)
  diff(times) / (2 * iter)
}

long_iteration <- iteration_seconds(long, 100L)
panel_iteration <- iteration_seconds(panel, 100L, by = "series")
short_iteration <- iteration_seconds(long[1:100, ], 2000L)
chains <- race(list(pmmh(long[1:500, ], 400L, 4L, 1L), pmmh(long[1:500, ], 400L, 4L, 2L)), repeats = 5L)

rows <- 500L
filtered <- particle_filter(counts, long$y, 1000L, "bootstrap", seed = 1, threads = 1L)
updates <- race(list(
  batch = function() update(filtered, long$y, threads = 1L),
  single = function() Reduce(function(fit, y) update(fit, y, threads = 1L), long$y[seq_len(rows)], filtered)
))

show_table("PMMH with 100 particles, and update() with 1,000", data.frame(
  ratio = c(
    "200 series of 10 rows over one of 2,000", "a row of 100 over a row of 2,000",
    "four chains on one thread over two", "update() by one row over a row of a batch"
  ),
  value = c(
    panel_iteration / long_iteration, (short_iteration / 100) / (long_iteration / 2000), chains[[1L]] / chains[[2L]],
    (updates[["single"]] / rows) / (updates[["batch"]] / nrow(long))
  )
))

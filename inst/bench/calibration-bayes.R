# Simulation-based calibration (Talts and others 2018). A value is drawn from the prior and data from the model, so the
# posterior probability below that value is uniform if the sampler is right. The first argument is the number of data
# sets for each row of the table.

source("common.R")

sets <- as.integer(c(commandArgs(TRUE), 200L)[1L])

level <- list(
  model = state_space(x ~ normal(0, 1), x ~ normal(x, q), y ~ normal(x, r), list(q = 1, r = 1)),
  priors = expression(q ~ lognormal(-1, 0.7), r ~ lognormal(0, 0.5)),
  draw = function() list(q = stats::rlnorm(1L, -1, 0.7), r = stats::rlnorm(1L, 0, 0.5))
)
counts <- list(
  model = state_space(
    x ~ normal(mu, sigma), x ~ normal(mu + 0.6 * (x - mu), sigma), y ~ poisson(exp(x)), list(mu = 0, sigma = 1)
  ),
  priors = expression(mu ~ normal(0, 0.7), sigma ~ lognormal(-0.5, 0.4)),
  draw = function() list(mu = stats::rnorm(1L, 0, 0.7), sigma = stats::rlnorm(1L, -0.5, 0.4))
)
herd <- list(
  model = state_space(
    init = x ~ poisson(10),
    step = {
      survivors ~ binomial(x, survival)
      arrivals ~ poisson(rate)
      x <- survivors + arrivals
    },
    observe = y ~ poisson(x + 0.1),
    params = list(survival = 0.5, rate = 5)
  ),
  priors = expression(survival ~ beta(3, 3), rate ~ gamma(5, 1)),
  draw = function() list(survival = stats::rbeta(1L, 3, 3), rate = stats::rgamma(1L, 5, 1))
)
cases <- list(level = level, counts = counts, herd = herd)
studies <- data.frame(
  case = c("level", "level", "level", "counts", "herd", "herd"),
  method = c("nuts", "pmmh", "smc2", "nuts", "pmmh", "smc2")
)

# The posterior probability below each true value.
true_ranks <- function(seed, case, method) {
  set.seed(seed)
  truth <- case$draw()
  y <- simulate(case$model, times = 1:20, params = truth, seed = seed)$y
  priors <- case$priors
  fit <- suppressWarnings(
    fit_bayes(case$model, y, priors, 300L, 2L, method, warmup = 150L, seed = seed, threads = 1L),
    classes = "reckon_warning"
  )
  draws <- posterior::as_draws_matrix(posterior::as_draws(fit))
  vapply(names(truth), function(name) mean(draws[, name] < truth[[name]]), 0)
}

calibrate <- function(case, method) {
  ranks <- vapply(seq_len(sets), true_ranks, numeric(2L), cases[[case]], method)
  uniformity <- function(x) {
    bins <- tabulate(pmin(floor(10 * x) + 1, 10), 10L)
    stats::chisq.test(bins)$p.value
  }
  data.frame(
    model = case,
    method = method,
    parameter = rownames(ranks),
    covered = rowMeans(ranks > 0.025 & ranks < 0.975),
    p_uniform = apply(ranks, 1L, uniformity)
  )
}

tables <- Map(calibrate, studies$case, studies$method)
show_table(sprintf("Coverage of 95%% intervals, and uniformity of ranks, over %d sets", sets), do.call(rbind, tables))

# The default fit_bayes() of twenty correlated coefficients: beside a latent count, which has no gradient, and of counts
# about a latent level, which has. Each argument is a seed. It needs no peer.

source("common.R")
options(reckon.threads = 1)

set.seed(1)
rows <- 100L
covariates <- data.frame(time = seq_len(rows), x = matrix(stats::rnorm(20L * rows), rows) + 0.7 * stats::rnorm(rows))
names(covariates)[-1L] <- paste0("x", 1:20)
slopes <- stats::rnorm(20L, 0, 0.1)

models <- list(
  latent_count = state_space(
    init = herd ~ poisson(10),
    step = {
      survivors ~ binomial(herd, 0.6)
      arrivals ~ poisson(4)
      herd <- survivors + arrivals
    },
    observe = y ~ poisson((herd + 1) * exp(sum(b * x))),
    params = list(b = slopes), inputs = list(x = 20)
  ),
  latent_level = state_space(
    init = level ~ normal(2, 0.3),
    step = level ~ normal(2 + 0.7 * (level - 2), 0.2),
    observe = y ~ poisson(exp(level + sum(b * x))),
    params = list(b = slopes), inputs = list(x = 20)
  )
)

fit_model <- function(name, seed) {
  data <- covariates
  data$y <- simulate(models[[name]], times = data$time, inputs = covariates, seed = 1)$y
  model <- update(models[[name]], params = list(b = rep(0, 20L)))
  time <- system.time(fit <- fit_bayes(model, data, b ~ normal(rep(0, 20), 1), seed = seed))
  found <- glance(fit)[c("method", "particles", "rhat", "ess")]
  data.frame(model = name, seed = seed, found, seconds = time[["user.self"]])
}

seeds <- as.integer(commandArgs(TRUE))
if (length(seeds) == 0L) seeds <- 1:3
fits <- Map(fit_model, rep(names(models), each = length(seeds)), seeds)
show_table("Twenty correlated coefficients", do.call(rbind, fits))

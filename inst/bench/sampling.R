# mc_expect() against vectorised base R, and mc_sample() against a tuned mcmc::metrop().

source("common.R")
describe_machine("mcmc")
options(reckon.threads = 1L)

times <- race(repeats = 5L, list(
  base = function() {
    values <- exp(-rnorm(1e7)^2) * runif(1e7)
    c(mean(values), sd(values))
  },
  reckon = function() mc_expect(expression(x ~ normal(0, 1), u ~ uniform(0, 1), exp(-x^2) * u), 1e7, seed = 1)
))
show_table(
  "A crude mean of 10 million draws", data.frame(run = names(times), seconds = times, ratio = times[1L] / times)
)
cat(
  "Rise in peak memory at n = 1e9:",
  1e9 * peak_bytes(0, 1e9, function(size, n) reckon::mc_expect(x ~ normal(0, 1), n)), "bytes\n"
)

utils::data("logit", package = "mcmc", envir = environment())
rows <- list(y = get("logit")$y, X = unname(cbind(1, as.matrix(get("logit")[-1L]))))
log_posterior <- function(b) {
  eta <- c(rows$X %*% b)
  sum(rows$y * eta - log1p(exp(eta))) - sum(b^2) / 8
}
# The peer gets the best random walk there is, and its tuning is not timed.
pilot <- mcmc::metrop(log_posterior, numeric(5L), 50000L, scale = 0.4)
scale <- 2.38 / sqrt(5) * t(chol(stats::cov(pilot$batch)))
runs <- list(
  metrop = function() array(mcmc::metrop(pilot, nbatch = 2e5, scale = scale)$batch, c(2e5, 1L, 5L)),
  reckon = function() {
    as_draws(
      mc_sample(
        expression(b ~ normal(numeric(5), 2), y ~ bernoulli(plogis(X %*% b))), rows, 2e5, "metropolis", seed = 1
      )
    )
  }
)
rates <- sapply(runs, function(run) min(apply(unclass(run()), 3L, posterior::ess_mean))) / race(runs, 3L)
show_table(
  "Logistic regression: effective draws a second", data.frame(run = names(rates), rates, ratio = rates / rates[1L])
)

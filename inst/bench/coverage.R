# Whether the standard errors from one run are honest: their coverage of exact means, and the
# log-likelihood's error against its spread over seeds. It needs no peer.

source("common.R")

returns <- dax_returns()[101:1100]

# The volatility model's exact filtered means, by quadrature.
grid <- seq(-6, 6, by = 0.02)
kernel <- outer(grid, -0.25 + 0.96 * (grid + 0.25), dnorm, sd = 0.2)
mass <- dnorm(grid, -0.25, 0.2 / sqrt(1 - 0.96^2))
exact <- numeric(length(returns))
for (i in seq_along(returns)) {
  if (i > 1L) mass <- drop(kernel %*% mass)
  mass <- mass * dnorm(returns[i], 0, exp(grid / 2))
  mass <- mass / sum(mass)
  exact[i] <- sum(mass * grid)
}

study <- function(resample, threshold, seeds = 1:200) {
  runs <- vapply(seeds, FUN.VALUE = numeric(4L), function(seed) {
    fit <- suppressWarnings(classes = "reckon_warning", particle_filter(
      example_model("volatility"), returns,
      resample = resample, threshold = threshold, seed = seed
    ))
    estimates <- tidy(fit)
    covered <- abs(estimates$mean - exact) < 1.96 * estimates$mcse
    c(mean(covered %in% TRUE), mean(is.na(covered)), logLik(fit), attr(logLik(fit), "mcse"))
  })
  data.frame(
    resample, threshold,
    coverage = mean(runs[1L, ]), share_na = mean(runs[2L, ]), loglik_sd = sd(runs[3L, ]),
    mean_mcse = mean(runs[4L, ]), ratio = mean(runs[4L, ]) / sd(runs[3L, ])
  )
}

settings <- expand.grid(
  resample = c("systematic", "stratified", "residual", "multinomial"), threshold = c(0.5, 1),
  stringsAsFactors = FALSE
)
show_table(
  "DAX rows 101 to 1,100, 1,000 particles, 200 seeds",
  do.call(rbind, Map(study, settings$resample, settings$threshold))
)

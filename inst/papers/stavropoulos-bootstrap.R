# Stavropoulos (1998), 1.4.1 and 2.2.1: the mean and variance of 1,000 weighted and smooth bootstrap samples.
#
# `theory` is from tables 1.1 and 1.3, which tables 2.1 and 2.3 repeat. His kernel for a variance is on that variance's
# own scale, and ours on its logarithm, where it cannot make one negative.

source("common.R")

# Ten observations with his mean and sum of squares, which are all that the posteriors read.
y <- -0.2031 + c(-1, 1) * sqrt(8.7545 / 10 - 0.2031^2)
y <- matrix(y, 1L, 10L, dimnames = list(NULL, sprintf("y[%d]", 1:10)))
runs <- 1000L
# The second row is blank, so its summaries are those of the sample that is drawn after the first.
panel <- data.frame(run = rep(seq_len(runs), each = 2L), y[rep(c(1L, NA), runs), ], check.names = FALSE)

unknown_mean <- state_space(
  init = mu ~ normal(centre, sqrt(spread)),
  observe = y ~ normal(rep(mu, 10), 1),
  params = list(centre = 0, spread = 1)
)
unknown_variance <- state_space(
  init = {
    .precision ~ gamma(nu / 2, squares / 2)
    variance <- 1 / .precision
  },
  observe = y ~ normal(numeric(10), sqrt(variance)),
  params = list(squares = 1, nu = 1)
)

# `printed` and `theory` have a row for each prior at n = 100, and then at n = 1000. Their columns are the expectation
# and variance of the sample's mean, and the expectation of its variance.
study <- function(model, priors, refresh, printed, theory) {
  rows_for(1:8, function(i) {
    n <- if (i <= 4L) 100L else 1000L
    prior <- priors[(i - 1L) %% 4L + 1L, ]
    fit <- quietly(particle_filter(
      model, panel, n, "bootstrap",
      resample = "multinomial", threshold = 1, refresh = refresh, params = as.list(prior), by = "run", seed = i
    ))
    table <- tidy(fit)
    means <- table$mean[table$time == 2]
    variances <- table$sd[table$time == 2]^2 * n / (n - 1)
    spread <- variance_with_error(means)
    data.frame(
      n, prior = toString(prior), statistic = c("E(mean)", "V(mean)", "E(variance)"),
      ours = sprintf("%.4g", c(mean(means), spread[["variance"]], mean(variances))),
      mcse = sprintf("%.2g", c(standard_error(means), spread[["mcse"]], standard_error(variances))),
      printed = sprintf("%g", printed[i, ]), theory = sprintf("%g", theory[i, ])
    )
  })
}

priors <- data.frame(centre = c(-0.15, -0.15, 0.15, 0.15), spread = c(0.2, 1.5, 1.5, 0.2))
theory <- cbind(
  c(-0.1853, -0.1997, -0.1807, -0.0847, -0.1854, -0.1998, -0.181, -0.0853),
  c(0.0012, 0.0023, 0.0023, 0.0013, 0.00012, 0.00023, 0.00024, 0.00013),
  c(0.0635, 0.0867, 0.0873, 0.0649, 0.0664, 0.0931, 0.0931, 0.0665)
)
show_table("Table 1.2: an unknown mean, by the weighted bootstrap", study(unknown_mean, priors, "none", cbind(
  c(-0.1844, -0.1998, -0.183, -0.0847, -0.1857, -0.2004, -0.181, -0.0847),
  c(0.0012, 0.0024, 0.0024, 0.0013, 0.00012, 0.00024, 0.00025, 0.00013),
  c(0.0669, 0.0936, 0.0935, 0.0664, 0.0666, 0.0938, 0.0939, 0.0664)
), theory))
show_table("Table 2.2: the same by the smooth bootstrap", study(unknown_mean, priors, "smooth", cbind(
  c(-0.1872, -0.2, -0.1823, -0.0852, -0.185, -0.1998, -0.1811, -0.0852),
  c(0.0012, 0.0022, 0.0027, 0.0014, 0.00012, 0.00025, 0.00024, 0.00013),
  c(0.0667, 0.0946, 0.094, 0.0661, 0.0668, 0.0937, 0.094, 0.0665)
), theory))

priors <- data.frame(squares = c(11.2, 4.8, 260, 60), nu = c(9, 5, 54, 14))
theory <- cbind(
  c(1.1752, 1.0437, 4.3427, 3.1477, 1.1739, 1.0428, 4.3355, 3.1275),
  c(0.0032, 0.0033, 0.0169, 0.0373, 0.00031, 0.00033, 0.0017, 0.0038),
  c(0.1834, 0.1978, 0.615, 0.951, 0.1837, 0.1977, 0.6252, 0.9742)
)
show_table("Table 1.4: an unknown variance, by the weighted bootstrap", study(unknown_variance, priors, "none", cbind(
  c(1.1738, 1.0446, 4.346, 3.1502, 1.175, 1.0428, 4.3351, 3.1336),
  c(0.0031, 0.0033, 0.0169, 0.0377, 0.00031, 0.00033, 0.00174, 0.0041),
  c(0.1812, 0.1989, 0.6107, 0.9413, 0.1847, 0.1971, 0.6253, 0.9733)
), theory))
show_table("Table 2.4: the same by the smooth bootstrap", study(unknown_variance, priors, "smooth", cbind(
  c(1.1745, 1.0471, 4.3474, 3.151, 1.1739, 1.0422, 4.3362, 3.1275),
  c(0.003, 0.0034, 0.0167, 0.0367, 0.00031, 0.00033, 0.0018, 0.0035),
  c(0.183, 0.2013, 0.609, 0.9676, 0.1832, 0.1974, 0.6273, 0.9735)
), theory))

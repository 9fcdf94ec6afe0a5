# Pequito (2010): a Malliavin grid filter with 20 points and 50 paths, against particles and Kalman.
# The slides give no observation variance, start or length; these take 1, normal(1, 1) and 60 steps.

source("common.R")
model <- state_space(
  init = x ~ normal(1, 1),
  step = x ~ normal(1 + sin(0.04 * pi * t) + 0.5 * x, sqrt(5)),
  observe = y ~ normal(ifelse(t <= 30, x / 5, x / 2 - 2), 1)
)
truth <- simulate(model, 1000, seed = 1, times = 1:60)
rows <- truth[c("sim", "time", "y")]
fits <- suppressWarnings(classes = "reckon_warning", list(
  Kalman = gaussian_filter(model, rows, by = "sim"),
  `Malliavin, 20 points` = grid_filter(model, rows, 20, "malliavin", paths = 50, by = "sim", seed = 1),
  `20 particles` = particle_filter(model, rows, 20, "bootstrap", by = "sim", seed = 1),
  `1,000 particles` = particle_filter(model, rows, 1000, "bootstrap", by = "sim", seed = 1)
))
errors <- sapply(fits, function(fit) sqrt(tapply((tidy(fit)$mean - truth$x)^2, truth$sim, mean)))
show_table("RMSE over 1,000 runs", data.frame(
  filter = names(fits), mean = colMeans(errors), mcse = signif(apply(errors, 2L, standard_error), 2L),
  printed = c(1.8663, 1.9872, 2.4894, 2.0968),
  variance = apply(errors, 2L, stats::var), printed_variance = c(0.043806, 0.051971, 0.079156, 0.053418)
))

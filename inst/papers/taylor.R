# The studies of Taylor (2019), beside the printed figures.

source("common.R")

show_table("Limits of a standard deviation from 256 trials; his equation 18 gives 0.923 for the first", data.frame(
  kurtosis = c(3, 6), t(sapply(c(3, 6), sd_limits, n = 256L)), printed_lower = c(0.92, 0.886),
  printed_upper = c(1.10, 1.174)
))
show_table("Trials that estimate a standard deviation to 10%", data.frame(
  kurtosis = c(3, 3, 6), level = c(0.95, 0.99, 0.95),
  trials = mapply(trials_needed, 0.1, c(3, 3, 6), c(0.95, 0.99, 0.95)), printed = c(256, 440, 640)
))

shown <- c("mean", "mcse", "sd", "sd_lower", "sd_upper", "kurtosis", "diverged")
last_of <- function(ensemble, variable) {
  table <- tidy(ensemble)
  table[max(which(table$variable == variable)), shown]
}

show_table("The tracker's error at time 0.25, from a million trials", do.call(rbind, lapply(c(4, 6), function(omega) {
  ensemble <- simulate_ensemble(example_model("tracker"), 0.25, 1e6, params = list(omega = omega), seed = 1)
  cbind(omega, last_of(ensemble, "error"))
})))

# He does not give his missile's parameters, so only the pattern can be compared.
trials <- c(rep(100L, 5L), 500L, 100000L)
show_table("The intercept's miss distance", cbind(
  rows_for(seq_along(trials), function(i) {
    cbind(n = trials[i], last_of(simulate_ensemble(example_model("intercept"), 6, trials[i], seed = i), "separation"))
  }),
  printed_sd = c(19.72, 32.1, 22.3, 25.7, 35.9, 27.8, NA), printed_kurtosis = c(4, 15, 6, 4, 23, 15, NA)
))

# The tables of Handschin (1968), section 3.5, beside the printed figures. Ratios are of the variance
# over 1,000 seeds at equal `n`. The thesis counts an antithetic
# pair as one sample, so its ratios for those are halved here.

source("common.R")

study <- function(name, times, n, methods) {
  model <- example_model(name)
  sapply(c("crude", methods), simplify = FALSE, function(method) {
    over_seeds(function(seed) predict(model, times, n, method, seed = seed))
  })
}

ratios <- function(runs, rows, printed, column = "variance") {
  do.call(rbind, lapply(names(printed), function(method) {
    data.frame(
      method, runs$crude[rows, c("time", "variable")],
      variance_reduction(runs$crude[rows, ], runs[[method]][rows, ], column), printed = printed[[method]]
    )
  }))
}

cubic <- study("cubic", 1:10, 4096L, c("antithetic", "linearised", "regression", "adaptive", "quasi", "auto"))
show_table("Tables 3.1 and 3.3: the mean and second moment of example I", data.frame(
  time = 1:10, antithetic = cubic$antithetic$mean, mcse = cubic$antithetic$mcse,
  printed = c(1, 0.79937, 0.67344, 0.58555, 0.51667, 0.45962, 0.41044, 0.36674, 0.32870, 0.29530),
  second_moment = cubic$linearised$square, second_mcse = cubic$linearised$square_mcse,
  printed_second = c(1.001, 0.68917, 0.52167, 0.42769, 0.36685, 0.32886, 0.30321, 0.28331, 0.26921, 0.26063)
))
show_table("Tables 3.2 and 3.5, and equation 3.136", ratios(cubic, c(5L, 10L), list(
  antithetic = c(27.8, 17.8) / 2, linearised = c(25.9, 14.8), regression = c(NA, 10.6), adaptive = c(NA, 11.2),
  quasi = NA, auto = NA
)))
show_table("Table 3.4: the same for the second moment", ratios(cubic, c(5L, 10L), column = "square_variance", list(
  antithetic = c(4.6, 2.9) / 2, linearised = c(18.7, 9.8)
)))

coupled <- study("coupled", 1:6, 1400L, c("antithetic", "permuted", "linearised", "adaptive"))
rows <- which(coupled$crude$time %in% c(4, 6))
show_table("Table 3.9: the means of example II; for x[1] at time 6, table 3.7 prints 0.82062", data.frame(
  coupled$linearised[rows, c("time", "variable", "mean", "mcse")],
  printed = c(0.85274, 0.54009, -0.03751, 0.84452, 0.47093, -0.12308)
))
show_table("Tables 3.8, 3.10, 3.11 and 3.12", ratios(coupled, rows, list(
  antithetic = c(36.4, 98.0, 730.2, 7.0, 18.1, 84.1) / 2, permuted = c(39.0, 115.9, 837.1, 10.4, 24.5, 168.1) / 2,
  linearised = c(39.8, 99.1, 766.1, 8.1, 15.7, 85.7), adaptive = c(24.7, 66.3, 238.1, 4.8, 11.9, 43.7)
)))

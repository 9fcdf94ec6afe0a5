# The tables of Handschin (1968), sections 6.3 to 6.5, beside the printed figures: 500 trajectories,
# with ratios of the variance over 1,000 seeds.

source("common.R")

study <- function(name, y, methods = c("statistical", "second_order")) {
  model <- example_model(name)
  sapply(c("none", methods), simplify = FALSE, function(method) {
    over_seeds(function(seed) quietly(control_variate_filter(model, y, 500L, method, seed = seed)))
  })
}

compare <- function(runs, method, rows, mean, ratio, gaussian) {
  run <- runs[[method]][rows, ]
  data.frame(
    method, run[c("time", "variable", "mean", "mcse")], printed = mean,
    variance_reduction(runs$none[rows, ], run), printed_ratio = ratio,
    gaussian = run$gaussian_mean, printed_gaussian = gaussian, error = run$gaussian_error
  )
}

rows <- c(3L, 5L, 10L)
squared <- study("squared", rep(0.95, 10L))
show_table("Tables 6.4 and 6.5", rbind(
  compare(squared, "statistical", rows, c(0.97681, 0.96439, 0.95861), c(127, 103, 80), c(0.98017, 0.96892, 0.96356)),
  compare(squared, "second_order", rows, c(0.97682, 0.96456, 0.95865), c(111, 83, 55), c(0.98489, 0.97786, 0.97483))
))
show_table("Tables 6.3 and 6.6: the variance between runs, and what the runs state", data.frame(
  method = rep(c("none", "statistical"), each = 3L),
  rbind(squared$none[rows, ], squared$statistical[rows, ])[c("time", "variance", "variance_mcse", "stated_variance")],
  printed_stated = c(1.729e-5, 2.518e-5, 6.415e-5, 1.363e-7, 2.453e-7, 8.128e-7)
))
show_table("Table 6.7: the second moment", data.frame(
  squared$statistical[rows, c("time", "square", "square_mcse")], printed = c(0.96469, 0.94223, 0.93146)
))

saturating <- study("saturating", c(1.1, 0.79, 0.68, 0.58, 0.5, 0.44, 0.4, 0.36, 0.33, 0.28))
show_table("Tables 6.8 and 6.9; the printed statistical approximation is off by 0.01 in its last rows", rbind(
  compare(saturating, "statistical", rows, c(0.70545, 0.57826, 0.38706), c(157, 135, 58), c(0.7039, 0.57394, 0.38501)),
  compare(saturating, "second_order", rows, c(0.70533, 0.57804, 0.38737), c(137, 126, 57), c(0.7114, 0.5848, 0.38613))
))

spring <- study("spring", c(2, 1.8, 1.6, 1.05, 0.79, 0.914, 1.26, 1.67, 1.99, 2.06), "statistical")
show_table("Tables 6.10 and 6.11; the printed velocity at time 5 is off by 0.01", compare(
  spring, "statistical", c(17:20, 37:40),
  c(1.06092, -0.78141, 1.90640, 0.10219, 1.66220, 0.83660, 1.73553, 0.10778),
  c(33.0, 26.1, 65.4, NA, 8.5, 21.9, 32.7, NA),
  c(1.03161, -0.79382, 1.90914, 0.10219, 1.65730, 0.89220, 1.73778, 0.10778)
))

# Stavropoulos (1998), 3.6, 3.7, 4.3, 4.4.4 and 5.4.2: tracking a drifting optimum, mostly in 50 loops as he does.
#
# His rates of loss are plots, so each table ends with what his text says of them. A cell is a rate with its mcse.

source("common.R")

extremum <- example_model("extremum")
follow <- c(u = "x")
mode <- policy_mode(follow)
# `exact` is the mode policy's rate under an exact grid filter.
settings <- data.frame(
  drift_sd = c(1, 1, 1, 2, 2), noise_sd = c(0.1, 1, 2, 1, 2), exact = c(2.462, 3.087, 3.796, 10.191, 10.884)
)

by_setting <- function(run) {
  rows_for(seq_len(nrow(settings)), function(i) {
    params <- as.list(settings[i, c("drift_sd", "noise_sd")])
    data.frame(settings[i, ], t(run(params)))
  })
}

rates <- function(loops) {
  table <- glance(loops)
  stats::setNames(sprintf("%.2f (%.2f)", table$rate, table$mcse), table$policy)
}

# Each loop's mean loss from one step on.
losses_from <- function(loops, first) {
  table <- tidy(loops)
  table <- table[table$time >= first, ]
  c(tapply(table$.loss, table$replicate, mean))
}

rate_from <- function(loops, first) {
  losses <- losses_from(loops, first)
  sprintf("%.2f (%.2f)", mean(losses), standard_error(losses))
}

show_table("3.6: the thesis's policies", by_setting(function(params) {
  policies <- list(
    K0 = mode,
    K1 = policy_mode(follow, 1),
    K2 = policy_mode(follow, 2),
    mean = policy_mean(follow),
    within = policy_within(follow, 1.5),
    below = policy_below(follow, c(y = if (params$noise_sd < 1) 0.15 else 1.5))
  )
  rates(control_loop(extremum, policies, 100, 50, params = params, seed = 1))
}))
cat("Printed: the mode with K = 0 is best.\n")

show_table("The mode against a look-ahead, which is not in the thesis, in 200 loops", by_setting(function(params) {
  policies <- list(mode = mode, lookahead = policy_lookahead((x - u)^2, target = follow))
  rates(control_loop(extremum, policies, 100, 200, params = params, seed = 1))
}))

show_table("3.6: the rate over steps 50 to 100, by what is known of the variances", by_setting(function(params) {
  truth <- extremum
  truth$params <- params
  late_rate <- function(name, ...) {
    rate_from(quietly(control_loop(example_model(name), mode, 100, 50, truth = truth, seed = 1, ...)), 50)
  }
  # As in the thesis, a precision of 100 has a prior to match.
  prior <- if (params$noise_sd < 1) list(noise_shape = 1000, noise_rate = 10)
  ratio <- list(start_sd = params$drift_sd, ratio = (params$drift_sd / params$noise_sd)^2)
  c(
    all = late_rate("extremum", params = params),
    ratio = late_rate("extremum_ratio", refresh = "smooth", params = c(prior, ratio)),
    nothing = late_rate("extremum_variances", refresh = "smooth", params = prior)
  )
}))
cat("Printed: the rate does not depend on what is known.\n")

show_table("3.7: towards no noise, in 200 loops", rows_for(c(0.3, 0.1, 0.01), function(noise_sd) {
  loops <- control_loop(extremum, mode, 100, 200, method = "guided", params = list(noise_sd = noise_sd), seed = 1)
  data.frame(noise_sd, rate = rate_from(loops, 10))
}))
cat("Printed: the rate tends to 1 / (1 - beta), with beta near 4 / 7, which is 2.33.\n")

truth <- extremum
truth$params$drift_sd <- 2
known_rate <- mean(losses_from(control_loop(truth, mode, 100, 50, seed = 1), 81))
filters <- list(recommended = list(n = 4000, refresh = "smooth"), bootstrap = list(rescue = FALSE))
unknowns <- list(beta = list(alpha_range = c(0.5, 0.5)), alpha_and_beta = list())
show_table("4.3: the share of loops that lose the target", rows_for(names(filters), function(filter) {
  shares <- lapply(unknowns, function(params) {
    loop <- list(example_model("extremum_coefficients"), mode, 100, 50, truth = truth, params = params, seed = 1)
    loops <- quietly(do.call(control_loop, c(loop, filters[[filter]])))
    mean(losses_from(loops, 81) > 10 * known_rate)
  })
  data.frame(filter, shares)
}))

correlated <- rbind(c(1, 0.8), c(0.8, 1))
cases <- list(
  a = list(),
  b = list(noise_sd = sqrt(3)),
  c = list(drift = 2 * diag(2)),
  d = list(start = 2 * diag(2)),
  e = list(start = correlated, drift = correlated)
)
plane <- c(u1 = "x[1]", u2 = "x[2]")
policies <- list(mode = policy_mode(plane), lookahead = policy_lookahead(sum((x - c(u1, u2))^2), target = plane))
show_table("4.4.4: in the plane", rows_for(names(cases), function(case) {
  loops <- control_loop(example_model("extremum_2d"), policies, 100, 50, params = cases[[case]], seed = 1)
  data.frame(case, t(rates(loops)))
}))
cat("Printed: the drift (c) matters more than the start (d), and correlation (e) lowers the rate.\n")

show_table("5.4.2: the mode policy under other filters", by_setting(function(params) {
  vapply(c("bootstrap", "auxiliary", "metropolis", "stratified"), FUN.VALUE = "", function(method) {
    rates(control_loop(extremum, mode, 100, 50, method = method, params = params, seed = 1))
  })
}))
cat("Printed: none is clearly better than the rest.\n")

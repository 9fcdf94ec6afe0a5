# Stavropoulos (1998), 3.6, 3.7, 4.3, 4.4.4 and 5.4: tracking a drifting optimum. It takes about ten minutes.

source("common.R")
extremum <- example_model("extremum")
follow <- c(u = "x")
mode <- policy_mode(follow)
# `exact` is the mode policy's rate under an exact grid filter.
settings <- data.frame(
  drift_sd = c(1, 1, 1, 2, 2), noise_sd = c(0.1, 1, 2, 1, 2), exact = c(2.462, 3.087, 3.796, 10.191, 10.884)
)
by_setting <- function(run) {
  cbind(settings, do.call(rbind, lapply(seq_len(nrow(settings)), function(i) run(as.list(settings[i, 1:2])))))
}
rates <- function(loops) stats::setNames(glance(loops)$rate, glance(loops)$policy)
rate_from <- function(loops, first) {
  table <- tidy(loops)
  c(tapply(table$.loss[table$time >= first], table$replicate[table$time >= first], mean))
}

show_table("3.6: the thesis's policies, in 200 loops", by_setting(function(params) {
  policies <- list(
    K0 = mode, K1 = policy_mode(follow, 1), K2 = policy_mode(follow, 2), mean = policy_mean(follow),
    within = policy_within(follow, 1.5), below = policy_below(follow, c(y = if (params$noise_sd < 1) 0.15 else 1.5))
  )
  rates(control_loop(extremum, policies, 100, 200, params = params, seed = 1))
}))

table <- by_setting(function(params) {
  policies <- list(mode = mode, lookahead = policy_lookahead((x - u)^2, target = follow))
  loops <- control_loop(extremum, policies, 100, 1000, params = params, seed = 1)
  c(rates(loops), mcse = glance(loops)$mcse[2L])
})
table[4:6] <- table[4:6] / table$exact
show_table("The mode and look-ahead over the exact rate, in 1,000 loops", table)

show_table("3.6: the rate over steps 50 to 100, by what is known, in 200 loops", by_setting(function(params) {
  truth <- extremum
  truth$params <- params
  late <- function(name, ...) {
    mean(rate_from(control_loop(example_model(name), mode, 100, 200, truth = truth, seed = 1, ...), 50))
  }
  # As in the thesis, a precision of 100 has a prior to match.
  prior <- list(noise_shape = if (params$noise_sd < 1) 1000 else 0.1, noise_rate = if (params$noise_sd < 1) 10 else 0.1)
  ratio <- list(start_sd = params$drift_sd, ratio = (params$drift_sd / params$noise_sd)^2)
  c(
    all = late("extremum", params = params),
    ratio = late("extremum_ratio", refresh = "smooth", params = c(prior, ratio)),
    nothing = late("extremum_variances", refresh = "smooth", params = prior)
  )
}))

# 3.7 finds that with no noise the rate tends to 1 / (1 - beta) times the drift's variance, with beta near 4 / 7.
show_table("3.7: the noise-free limit, against 7 / 3", do.call(rbind, lapply(c(0.3, 0.1, 0.01), function(noise_sd) {
  rate <- rate_from(
    control_loop(extremum, mode, 100, 400, method = "guided", params = list(noise_sd = noise_sd), seed = 1), 10
  )
  data.frame(noise_sd, rate = mean(rate), mcse = stats::sd(rate) / 20)
})))

truth <- extremum
truth$params$drift_sd <- 2
known <- mean(rate_from(control_loop(truth, mode, 100, 200, seed = 1), 81))
filters <- list(recommended = list(n = 4000, refresh = "smooth"), bootstrap = list(rescue = FALSE))
cases <- list(beta = list(alpha_range = c(0.5, 0.5)), `alpha and beta` = list())
show_table("4.3: the share of 200 loops that lose the target", sapply(cases, function(params) {
  sapply(filters, function(filter) {
    arguments <- list(example_model("extremum_coefficients"), mode, 100, 200, truth = truth, params = params, seed = 1)
    mean(rate_from(suppressWarnings(do.call(control_loop, c(arguments, filter))), 81) > 10 * known)
  })
}) |> data.frame(filter = names(filters), check.names = FALSE))

close <- rbind(c(1, 0.8), c(0.8, 1))
cases <- list(
  a = list(), b = list(noise_sd = sqrt(3)), c = list(drift = 2 * diag(2)), d = list(start = 2 * diag(2)),
  e = list(start = close, drift = close)
)
plane <- c(u1 = "x[1]", u2 = "x[2]")
policies <- list(mode = policy_mode(plane), lookahead = policy_lookahead(sum((x - c(u1, u2))^2), target = plane))
show_table("4.4.4: in the plane, in 50 loops", data.frame(case = names(cases), t(sapply(cases, function(params) {
  rates(control_loop(example_model("extremum_2d"), policies, 100, 50, params = params, seed = 1))
}))))

methods <- c("bootstrap", "auxiliary", "metropolis", "stratified")
show_table("5.4: the mode policy under other filters, in 100 loops", by_setting(function(params) {
  sapply(
    methods,
    function(method) glance(control_loop(extremum, mode, 100, 100, method = method, params = params, seed = 1))$rate
  )
}))

# A small object of each kind that a user may save, from the first 30 years of the Nile. tools/save-format.R keeps
# them as fixtures.

early_flows <- as.double(Nile[1:30])
flow_priors <- expression(sd_level ~ lognormal(log(40), 0.7), sd_flow ~ lognormal(log(120), 0.5))

checkpointed_fit <- function(file, ...) {
  fit_bayes(example_model("nile"), early_flows, flow_priors, 600, 2, warmup = 300, checkpoint = file, ...)
}

example_results <- function() {
  nile <- example_model("nile")
  extremum <- example_model("extremum")
  filter <- function(...) sampled_filter(nile, early_flows, 400, ..., seed = 1)
  free <- list(sd_level = c(0, Inf), sd_flow = c(0, Inf))
  mle <- fit_mle(nile, Nile, free, method = "gaussian")
  policy <- policy_lookahead(quote((x - u)^2), target = c(u = "x"))
  list(
    bootstrap = filter(), twisted = filter("twisted"), rao_blackwell = filter("rao_blackwell"),
    quasi = filter(quasi = TRUE), rescued = filter("guided", rescue = TRUE),
    gaussian = gaussian_filter(nile, early_flows), ensemble = gaussian_filter(nile, early_flows, "ensemble", seed = 1),
    grid = grid_filter(nile, early_flows), malliavin = grid_filter(nile, early_flows, 40, "malliavin", seed = 1),
    control_variate = control_variate_filter(nile, early_flows[1:5], seed = 1),
    smoother = smooth_states(filter()), prediction = predict(filter(), 3, seed = 1),
    trials = simulate_ensemble(nile, 1:3, seed = 1), mle = mle, profile = profile(mle, "sd_flow"),
    iterated = fit_mle(nile, Nile, free, method = "iterated", iter = 10, seed = 1),
    pmmh = checkpointed_fit(NULL, seed = 1),
    smc2 = fit_bayes(nile, early_flows, flow_priors, 400, method = "smc2", seed = 1),
    controller = update(controller(extremum, policy, 400, seed = 1), 1.5),
    loops = control_loop(extremum, policy_mode(c(u = "x")), 5, 4, n = 100, seed = 1),
    expectation = mc_expect(expression(z ~ normal(0, 1), z^2), seed = 1),
    sample = mc_sample(quote(x ~ gamma(3, 1)), n = 500, seed = 1)
  )
}

# Two rivers, by date, with an input on its own clock and a change of parameters part of the way.
river_model <- function() {
  state_space(
    level ~ normal(1000, 200), level ~ normal(level + gain * rain, 38), flow ~ normal(level, noise),
    list(gain = 2, noise = 123), inputs = "rain"
  )
}
river_days <- as.Date("2020-01-01") + 0:11
river_rain <- data.frame(time = river_days, rain = 10 * sin(1:12))
river_rows <- function(days) {
  flows <- as.double(Nile[c(days, 40 + days)])
  data.frame(river = rep(c("blue", "white"), each = length(days)), time = river_days[days], flow = flows)
}

filter_rivers <- function(filter, ...) {
  first <- filter(river_model(), river_rows(1:5), ..., by = "river", inputs = river_rain)
  update(first, river_rows(6:9), params = list(noise = 150))
}

# The kinds of object that `example_results()` leaves out.
further_results <- function() {
  nile <- example_model("nile")
  filter <- function(...) sampled_filter(nile, early_flows[1:3], 200, ..., seed = 1)
  list(
    auxiliary = filter("auxiliary"), stratified = filter("stratified"), metropolis = filter("metropolis"),
    moved = filter(refresh = "move"), kept = filter(keep = "particles"),
    extended = gaussian_filter(nile, early_flows, "extended"),
    crude = control_variate_filter(nile, early_flows[1:3], 200, "none", seed = 1),
    gaussian_smoother = smooth_states(gaussian_filter(nile, early_flows)),
    trajectories = smooth_states(filter(), keep = "particles"),
    particle_pmmh = interruptible_fits$particle_pmmh(), particle_smc2 = interruptible_fits$smc2()
  )
}

# Each takes `checkpoint`.
interruptible_fits <- local({
  free <- list(sd_level = c(0, Inf), sd_flow = c(0, Inf))
  bayes <- function(flows, ...) fit_bayes(example_model("nile"), flows, flow_priors, ..., seed = 1)
  list(
    gaussian = function(...) fit_mle(example_model("nile"), Nile, free, 3, "gaussian", ..., seed = 1),
    iterated = function(...) fit_mle(example_model("nile"), Nile, free, 1, "iterated", iter = 20, ..., seed = 1),
    particle_pmmh = function(...) bayes(early_flows, 1000, 2, warmup = 300, filter = "guided", ...),
    nuts = function(...) bayes(early_flows, 500, 2, "nuts", warmup = 150, ...),
    smc2 = function(...) bayes(as.double(Nile[1:60]), 400, method = "smc2", n = 64, ...)
  )
})

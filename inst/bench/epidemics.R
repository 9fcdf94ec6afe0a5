# Count models beside pomp. The log-likelihoods show that both ran the same model.

source("common.R")
describe_machine()

compare <- function(name, filter, peer, n) {
  times <- race(repeats = 7L, c(
    list(pomp = function() pomp::pfilter(peer, Np = n)), on_each_path(function() filter(n))
  ))
  data.frame(
    model = name, path = vector_paths, pomp_ms = 1000 * times[["pomp"]], ms = 1000 * times[vector_paths],
    times_pomp = times[["pomp"]] / times[vector_paths], loglik = as.double(logLik(filter(n))),
    pomp_loglik = pomp::logLik(pomp::pfilter(peer, Np = n))
  )
}

outbreak <- example_model("outbreak")
school <- read.csv(system.file("extdata", "boarding-school.csv", package = "reckon"))

seir <- example_model("seir")
calendar <- data.frame(time = 0:365, births = 55, school = as.double(!(0:365 %in% c(100:115, 200:250))))
weekly <- as.data.frame(simulate(seir, times = 7 * 1:52, inputs = calendar, seed = 1))[c("time", "reports")]
seir_peer <- pomp_model(
  weekly, renamed(seir), c("S", "E", "I", "cases"),
  "S = nearbyint(0.065 * population); E = nearbyint(0.0004 * population);
   I = nearbyint(0.00025 * population); cases = 0;",
  "double now = Beta * (1 + seasonality * cos(2 * M_PI * (t + dt) / 365.25)) * (1 + term_effect * school);
   double rate[6] = {now * (I + imports) / population, death, onset, death, recovery, death}, leave[6];
   reulermultinom(2, S, rate, dt, leave);
   reulermultinom(2, E, rate + 2, dt, leave + 2);
   reulermultinom(2, I, rate + 4, dt, leave + 4);
   S += rpois(births * dt) - leave[0] - leave[1];
   E += leave[0] - leave[2] - leave[3];
   I += leave[2] - leave[4] - leave[5];
   cases += leave[4];",
  "lik = dnbinom_mu(reports, dispersion, reporting * cases + 0.1, give_log);",
  dt = 1, t0 = 0, accumvars = "cases",
  # pomp reads covariates at the start of a step, and `step` at its end.
  covar = pomp::covariate_table(transform(calendar, time = time - 1), times = "time", order = "constant")
)

filter_of <- function(model, data, ...) {
  function(n) particle_filter(model, data, n = n, threshold = 1, keep = "loglik", threads = 1L, ...)
}
show_table("10,000 particles, one thread, resampling every row", rbind(
  compare("outbreak", filter_of(outbreak, school), outbreak_peer(school), 1e4),
  compare("seir", filter_of(seir, weekly, inputs = calendar), seir_peer, 1e4)
))

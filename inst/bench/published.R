# The bootstrap filter beside pomp's C snippets, on five of the models in studies.R. It needs spatPomp for its data.

source("common.R")
source("studies.R")
describe_machine()

particles <- 2000L

with_scalars <- function(study) list(params = Filter(function(value) length(value) == 1L, study$model$params))
c_array <- function(name, values) sprintf("static const double %s[] = {%s};", name, toString(values))

measles_peer <- function(study) {
  pomp_model(
    study$data, with_scalars(study), c("S", "E", "I", "cases"),
    "S = nearbyint(pop * shares[0]); E = nearbyint(pop * shares[1]); I = nearbyint(pop * shares[2]); cases = 0;",
    "double year = t + dt - floor(t + dt), day = 365.25 * year;
     int in_term = (day >= 7 && day <= 100) || (day >= 115 && day <= 199) || (day >= 252 && day <= 300) ||
       (day >= 308 && day <= 356);
     double season = in_term ? 1 + amplitude * 0.2411 / 0.7589 : 1 - amplitude;
     double force = R0 * season * (1 - exp(-(gamma + mu) * dt)) / dt * pow(I + iota, alpha) / pop;
     double enrolled = fabs(year - 251.0 / 365) < dt / 2 ? cohort * births : 0;
     double rate[6] = {force * rgammawn(sigmaSE, dt) / dt, mu, sigma, mu, gamma, mu}, leave[6];
     reulermultinom(2, S, rate, dt, leave);
     reulermultinom(2, E, rate + 2, dt, leave + 2);
     reulermultinom(2, I, rate + 4, dt, leave + 4);
     S += rpois(enrolled + (1 - cohort) * births * dt) - leave[0] - leave[1];
     E += leave[0] - leave[2] - leave[3];
     I += leave[2] - leave[4] - leave[5];
     cases += leave[4];",
    "double m = rho * cases, s = sqrt(m * (1 - rho + psi * psi * m));
     lik = pnorm(reports + 0.5, m, s, 1, 0) - (reports > 0 ? pnorm(reports - 0.5, m, s, 1, 0) : 0) + 1e-300;
     if (give_log) lik = log(lik);",
    dt = 1 / 365.25, t0 = study$model$t0, accumvars = "cases",
    covar = pomp::covariate_table(study$inputs, times = "time"),
    globals = c_array("shares", proportions(study$model$params$shares))
  )
}

age_peer <- function(study) {
  params <- study$model$params
  states <- paste0(rep(c("S", "E", "I", "C"), each = 16L), 1:16)
  pomp_model(
    as.data.frame(study$data), renamed(with_scalars(study)), states,
    "double *S = &S1, *E = &E1, *I = &I1, *C = &C1;
     for (int a = 0; a < 16; a++) { I[a] = 20; S[a] = people[a] - 20; E[a] = C[a] = 0; }",
    "double *S = &S1, *E = &E1, *I = &I1, *C = &C1, share[16];
     double falls_ill = 1 - exp(-sigma * dt), recovers = 1 - exp(-gamma * dt);
     for (int a = 0; a < 16; a++) share[a] = I[a] / people[a];
     for (int a = 0; a < 16; a++) {
       double force = 0;
       for (int b = 0; b < 16; b++) force += contacts[16 * a + b] * share[b];
       double infected = rbinom(S[a], 1 - exp(-Beta * force * dt));
       double onsets = rbinom(E[a], falls_ill), recovered = rbinom(I[a], recovers);
       S[a] -= infected; E[a] += infected - onsets; I[a] += onsets - recovered; C[a] += onsets;
     }",
    "const double *C = &C1;
     double total = 0;
     for (int a = 0; a < 16; a++) total += C[a];
     lik = dnbinom_mu(reports, size, rho * total + 0.1, give_log);",
    dt = 0.25, t0 = 0, accumvars = paste0("C", 1:16),
    globals = paste(c_array("contacts", t(params$contacts)), c_array("people", params$people))
  )
}

cases <- list(
  cholera = list(study = cholera_study, peer = function(study) pomp::dacca()),
  checked_cholera = list(study = checked_cholera_study, peer = function(study) pomp::dacca()),
  measles = list(study = measles_study, peer = measles_peer),
  blowflies = list(study = blowfly_study, peer = function(study) pomp::blowflies1()),
  ebola = list(study = ebola_study, peer = function(study) pomp::ebolaModel("SLE", k = 1)),
  ages = list(study = age_study, peer = age_peer)
)

compare <- function(name) {
  study <- cases[[name]]$study()
  peer <- cases[[name]]$peer(study)
  settings <- list(n = particles, method = "bootstrap", threshold = 1, keep = "loglik")
  logliks <- list()
  timed <- function(who, run) function() logliks[[who]] <<- c(logliks[[who]], as.double(run()))
  filter_on <- function(threads) {
    timed("reckon", function() logLik(do.call(particle_filter, c(study, settings, threads = threads))))
  }
  times <- race(repeats = 2L, c(
    list(pomp = timed("pomp", function() pomp::logLik(pomp::pfilter(peer, Np = particles)))),
    on_each_path(filter_on(1L))
  ))
  threads <- race(repeats = 3L, list(one = filter_on(1L), two = filter_on(2L)))
  # The same filter on the same model has the same spread.
  spread <- stats::sd(logliks$reckon)
  means <- vapply(logliks, mean, 0)
  list(
    agreement = data.frame(
      study = name, as.list(format(round(means, 1L), nsmall = 1L)), sd = spread,
      z = (means[["reckon"]] - means[["pomp"]]) / (spread * sqrt(sum(1 / lengths(logliks))))
    ),
    speed = data.frame(
      study = name, pomp_seconds = times[["pomp"]], as.list(times[["pomp"]] / times[vector_paths]),
      two_threads = threads[["one"]] / threads[["two"]]
    )
  )
}

set.seed(1)
results <- lapply(names(cases), compare)
table_of <- function(part) do.call(rbind, lapply(results, `[[`, part))
show_table("Mean log-likelihoods at 2,000 particles, and their difference in standard errors", table_of("agreement"))

speed <- table_of("speed")
# Cholera counts once.
counted <- speed[speed$study != "checked_cholera", -1L]
geometric_means <- data.frame(study = "geometric mean", as.list(exp(colMeans(log(counted)))))
show_table("Times pomp's speed on one thread, by path; and two threads over one", rbind(speed, geometric_means))

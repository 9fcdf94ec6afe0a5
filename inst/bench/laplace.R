# Maximum likelihood beside TMB and KFAS, on one thread. TMB's compiling is left out of its times.

source("common.R")
describe_machine("TMB")
options(reckon.threads = 1)
positive <- c(0, Inf)

processor_race <- function(runs, repeats = 5L) {
  processor_seconds <- function(run) system.time(suppressMessages(run()))[["user.self"]]
  lapply(runs, processor_seconds)
  apply(replicate(repeats, vapply(runs, processor_seconds, 0)), 1L, stats::median)
}

# One template holds all three models, so that it is compiled once. Its parameters are unconstrained.
template <- "
#include <TMB.hpp>
template <class Type>
Type objective_function<Type>::operator()() {
  DATA_INTEGER(which);
  DATA_VECTOR(y);
  PARAMETER_VECTOR(p);
  PARAMETER_VECTOR(x);
  int n = y.size();
  Type total = 0;
  vector<Type> own = p;
  if (which < 3) {
    own(1) = Type(2) * invlogit(p(1)) - Type(1);
    own(2) = exp(p(2));
    total += dnorm(x(0), own(0), own(2) / sqrt(Type(1) - own(1) * own(1)), true);
    for (int t = 1; t < n; t++) total += dnorm(x(t), own(0) + own(1) * (x(t - 1) - own(0)), own(2), true);
    for (int t = 0; t < n; t++) {
      total += which == 1 ? dnorm(y(t), Type(0), exp(x(t) / Type(2)), true) : dpois(y(t), exp(x(t)), true);
    }
  } else {
    own = exp(p);
    total += dnorm(x(0), Type(3), Type(1), true);
    for (int t = 1; t < n; t++) {
      Type growth = own(0) * (Type(1) - exp(x(t - 1)) / own(1));
      total += dnorm(x(t), x(t - 1) + growth, own(2), true);
    }
    for (int t = 0; t < n; t++) total += dnorm(y(t), x(t), own(3), true);
  }
  ADREPORT(own);
  return -total;
}"
folder <- Sys.getenv("RECKON_BENCH_BUILD", tempdir())
path <- file.path(folder, "peer")
if (!file.exists(TMB::dynlib(path))) {
  writeLines(template, paste0(path, ".cpp"))
  invisible(TMB::compile(paste0(path, ".cpp"), "-O2"))
}
dyn.load(TMB::dynlib(path))

tmb_fit <- function(case) {
  object <- TMB::MakeADFun(
    list(which = case$which, y = case$y), list(p = case$start, x = numeric(length(case$y))),
    random = "x", DLL = "peer", silent = TRUE
  )
  best <- stats::nlminb(object$par, object$fn, object$gr)
  report <- TMB::sdreport(object)
  list(estimate = unname(report$value), error = report$sd, loglik = -best$objective)
}

autoregression <- list(mu = NULL, rho = c(-1, 1), sigma = positive)
poor_start <- list(mu = 0, rho = 0.5, sigma = 0.5)
counts <- state_space(
  init = x ~ normal(mu, sigma / sqrt(1 - rho^2)),
  step = x ~ normal(mu + rho * (x - mu), sigma),
  observe = y ~ poisson(exp(x)),
  params = poor_start
)
logistic <- state_space(
  init = x ~ normal(3, 1),
  step = x ~ normal(x + rate * (1 - exp(x) / capacity), process_sd),
  observe = y ~ normal(x, error_sd),
  params = list(rate = 0.2, capacity = 800, process_sd = 0.1, error_sd = 0.2)
)
autoregressive_case <- function(model, y, which) {
  start <- c(0, stats::qlogis(0.75), log(0.5))
  list(model = model, y = as.double(y), free = autoregression, params = poor_start, which = which, start = start)
}
cases <- list(
  dax = autoregressive_case(example_model("volatility"), dax_returns(), 1L),
  dax_700 = autoregressive_case(example_model("volatility"), dax_returns()[1:700], 1L),
  van_drivers = autoregressive_case(counts, Seatbelts[, "VanKilled"], 2L),
  logistic = list(
    model = logistic, y = simulate(logistic, times = 1:200, seed = 1)$y, which = 3L, start = log(c(1, 100, 1, 1)),
    free = lapply(logistic$params, function(value) positive),
    params = list(rate = 1, capacity = 100, process_sd = 1, error_sd = 1)
  )
)

beside_tmb <- function(case, name) {
  own_fit <- function() fit_mle(case$model, case$y, case$free, params = case$params, seed = 1)
  own <- suppressMessages(own_fit())
  peer <- tmb_fit(case)
  ten_filters <- function() {
    for (seed in 1:10) {
      suppressWarnings(
        particle_filter(case$model, case$y, 1000, "bootstrap", params = own$params, keep = "loglik", seed = seed)
      )
    }
  }
  times <- processor_race(list(own = own_fit, peer = function() tmb_fit(case), filters = ten_filters))
  if (name == "dax") print(data.frame(tidy(own), tmb = peer$estimate, tmb_error = peer$error), digits = 5L)
  data.frame(
    case = name, method = glance(own)$method, seconds = times[["own"]], of_tmb = times[["own"]] / times[["peer"]],
    in_filters = 10 * times[["own"]] / times[["filters"]],
    loglik_gap = own$approximate_loglik - peer$loglik,
    most_gap_in_errors = max(abs(coef(own) - peer$estimate) / peer$error),
    most_error_change = max(abs(tidy(own)$std.error / peer$error - 1))
  )
}
show_table("Beside TMB", do.call(rbind, Map(beside_tmb, cases, names(cases))))

# Each starts from 1 for every standard deviation, with the data as they are and times 1,000. KFAS starts from a
# tenth of the data's variance and has bounds, without which it may end with no variance at all. Both have a wide prior.
suppressPackageStartupMessages(library(KFAS))
trend <- state_space(
  init = c(level, slope) ~ normal(0, wide),
  step = {
    level ~ normal(level + slope, sds[2])
    slope ~ normal(slope, sds[3])
  },
  observe = y ~ normal(level, sds[1]),
  params = list(sds = c(1, 1, 1), wide = 1)
)
seasonal <- state_space(
  init = {
    level ~ normal(0, wide)
    season ~ normal(rep(0, 11), wide)
  },
  step = {
    level ~ normal(level, sds[2])
    .now ~ normal(-sum(season), sds[3])
    season <- c(.now, season[1:10])
  },
  observe = y ~ normal(level + season[1], sds[1]),
  params = list(sds = c(1, 1, 1), wide = 1)
)
structural <- list(
  nile_trend = list(model = trend, y = Nile, formula = y ~ SSMtrend(2, Q = list(NA, NA))),
  drivers = list(
    model = seasonal, y = log(Seatbelts[, "drivers"]), formula = y ~ SSMtrend(1, Q = NA) + SSMseasonal(12, Q = NA)
  ),
  temperature = list(
    model = seasonal, y = nottem, formula = y ~ SSMtrend(1, Q = NA) + SSMseasonal(12, Q = NA)
  )
)

beside_kfas <- function(case, name, unit) {
  y <- unit * as.double(case$y)
  wide <- 10 * max(abs(y))
  own_fit <- function() suppressWarnings(fit_mle(case$model, y, list(sds = positive), params = list(wide = wide)))
  # KFAS refuses large variances, so it always has the data in units of their own spread.
  spread <- stats::sd(y)
  environment(case$formula) <- list2env(list(y = y / spread))
  peer <- KFAS::SSModel(case$formula, H = NA)
  peer$P1inf[] <- 0
  diag(peer$P1) <- (wide / spread)^2
  peer_fit <- function() KFAS::fitSSM(peer, rep(log(0.1), 3), method = "L-BFGS-B", lower = -15, upper = 5)
  times <- processor_race(list(own = own_fit, peer = peer_fit), 3L)
  peer_loglik <- -peer_fit()$optim.out$value - length(y) * log(spread)
  data.frame(
    case = name, unit = unit, seconds = times[["own"]], of_kfas = times[["own"]] / times[["peer"]],
    above_kfas = c(logLik(suppressMessages(own_fit()))) - peer_loglik
  )
}
rows <- Map(beside_kfas, rep(structural, each = 2L), rep(names(structural), each = 2L), c(1, 1000))
show_table("Beside KFAS", do.call(rbind, rows))

# The cost of a particle gradient, in filters of as many particles.
volatility <- example_model("volatility")
loglik <- log_likelihood(volatility, dax_returns(), names(volatility$params), "particle", seed = 1)
at <- attr(loglik, "start")
repeated <- function(gradient) function() for (i in 1:10) loglik(at, gradient)
times <- processor_race(list(both = repeated(TRUE), value = repeated(FALSE)))
show_table("A particle gradient", data.frame(in_filters = times[["both"]] / times[["value"]] - 1))

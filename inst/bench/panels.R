# Fits with parameters by series, against exact answers and nlme; their cost as the series grow; and a panel's filter
# beside panelPomp's.
# Rscript panels.R runs every study; name some of `studies` to run just those.

source("common.R")

processor_seconds <- function(code) sum(system.time(code)[c("user.self", "sys.self")])

positive <- c(0, Inf)

gompertz_model <- state_space(
  init = x <- 1,
  step = x ~ lognormal((1 - exp(-r)) * log(K) + exp(-r) * log(x), sigma),
  observe = Y ~ lognormal(log(x), tau),
  params = list(K = 1, r = 0.1, sigma = 0.1, tau = 0.1),
  t0 = 0
)

# A Kalman filter of the logarithms, which are the columns of `logs`. It gives each series' log-likelihood.
gompertz_logliks <- function(logs, r, sigma, tau) {
  mean <- 0
  variance <- 0
  total <- -colSums(logs)
  for (time in seq_len(nrow(logs))) {
    mean <- exp(-r) * mean
    variance <- exp(-2 * r) * variance + sigma^2
    total <- total + dnorm(logs[time, ], mean, sqrt(variance + tau^2), log = TRUE)
    gain <- variance / (variance + tau^2)
    mean <- mean + gain * (logs[time, ] - mean)
    variance <- (1 - gain) * variance
  }
  total
}

gompertz_maximum <- function(logs) {
  total <- function(v) sum(gompertz_logliks(logs, exp(v[1L]), exp(v[2L]), exp(v[-(1:2)])))
  control <- list(fnscale = -1, reltol = 1e-12, maxit = 1000L)
  optim(rep(log(0.1), 2L + ncol(logs)), total, method = "BFGS", control = control)$value
}

gompertz_study <- function() {
  units <- panelPomp::unit_objects(panelPomp::panelGompertz(N = 100, U = 50))
  observed <- vapply(units, function(unit) c(pomp::obs(unit)), numeric(100L))
  data <- data.frame(unit = rep(names(units), each = 100L), time = 1:100, Y = c(observed))
  maximum <- gompertz_maximum(log(observed))
  free <- list(r = positive, sigma = positive, tau = positive)
  far <- list(r = 0.2, sigma = 0.05, tau = 0.2)
  run <- function(method) {
    seconds <- processor_seconds(fit <- fit_mle(
      gompertz_model, data, free, method = method, params = far, by = "unit", per_series = "tau", seed = 1, threads = 1
    ))
    estimates <- coef(fit)
    tau <- estimates[sprintf("tau[%s]", names(units))]
    exact <- sum(gompertz_logliks(log(observed), estimates[["r"]], estimates[["sigma"]], tau))
    data.frame(
      method = glance(fit)$method, short_by = maximum - exact, reported_error = glance(fit)$logLik - exact,
      mcse = glance(fit)$mcse, se_r = tidy(fit)$std.error[1L], se_sigma = tidy(fit)$std.error[2L], seconds
    )
  }
  title <- sprintf("Gompertz panel, whose exact maximum is %.3f", maximum)
  show_table(title, do.call(rbind, lapply(c("auto", "iterated"), run)))
}

beside_peer <- function(fit, peer) {
  table <- tidy(fit, detail = TRUE)
  table <- table[match(names(peer), table$variable), ]
  data.frame(table[c("variable", "median", "sd", "ess")], peer, sds_apart = (table$median - peer) / table$sd)
}

line_model <- state_space(
  init = size <- a + b * t, step = size <- size + b, observe = distance ~ normal(size, sigma),
  params = list(a = 20, b = 1, sigma = 2)
)

orthodont_study <- function() {
  children <- as.data.frame(nlme::Orthodont)
  children$time <- (children$age - 11) / 2
  seconds <- processor_seconds(fit <- fit_bayes(line_model, children, {
    mean_a ~ normal(20, 20)
    mean_b ~ normal(0, 10)
    sd_a ~ uniform(0, 20)
    sd_b ~ uniform(0, 20)
    sigma ~ uniform(0, 20)
    a ~ normal(mean_a, sd_a)
    b ~ normal(mean_b, sd_b)
  }, time = "time", by = "Subject", per_series = c("a", "b"), seed = 1, threads = 1))
  peer <- nlme::lme(distance ~ time, children, list(Subject = nlme::pdDiag(~time)))
  estimates <- c(nlme::fixef(peer), as.double(nlme::VarCorr(peer)[, "StdDev"]))
  names(estimates) <- c("mean_a", "mean_b", "sd_a", "sd_b", "sigma")
  show_table(sprintf("Orthodont beside lme(), in %.1f s", seconds), beside_peer(fit, estimates))
}

dosed_model <- state_space(
  init = {
    gut <- 0
    blood <- 0
  },
  flow = {
    d(gut) <- -ka * gut * dt + impulse(dose)
    d(blood) <- (ka * gut - ke * blood) * dt
  },
  observe = conc ~ normal(blood * ke / cl, sigma),
  params = list(ka = 1, ke = 0.1, cl = 0.05, sigma = 1),
  inputs = "dose"
)

dosed_priors <- expression(
  lKe ~ normal(-2, 2),
  lKa ~ normal(0, 2),
  lCl ~ normal(-3, 2),
  sd_ka ~ exponential(1),
  sd_cl ~ exponential(1),
  sigma ~ exponential(1),
  ke <- exp(lKe),
  ka ~ lognormal(lKa, sd_ka),
  cl ~ lognormal(lCl, sd_cl)
)

theophylline_study <- function() {
  patients <- as.data.frame(Theoph)
  patients$dose <- ifelse(patients$Time == 0, patients$Dose, NA)
  seconds <- processor_seconds(fit <- fit_bayes(
    dosed_model, patients, dosed_priors, iter = 1500,
    chains = 2, warmup = 500, time = "Time", by = "Subject", per_series = c("ka", "cl"), seed = 1, threads = 1
  ))
  peer <- nlme::nlme(
    conc ~ SSfol(Dose, Time, lKe, lKa, lCl), Theoph, lKe + lKa + lCl ~ 1, nlme::pdDiag(lKa + lCl ~ 1),
    start = c(-2.4, 0.4, -3.2)
  )
  estimates <- c(nlme::fixef(peer), as.double(nlme::VarCorr(peer)[, "StdDev"]))
  names(estimates)[4:6] <- c("sd_ka", "sd_cl", "sigma")
  show_table(sprintf("Theophylline beside nlme(), in %.1f s", seconds), beside_peer(fit, estimates))
}

level_model <- state_space(
  init = x ~ normal(level, 1), step = x ~ normal(level + 0.6 * (x - level), sigma), observe = y ~ normal(x, 1),
  params = list(level = 0, sigma = 1)
)

level_panel <- function(series, spread, times = 20L) {
  set.seed(1)
  levels <- data.frame(id = seq_len(series), level = rnorm(series, 0, spread))
  rows <- data.frame(id = rep(levels$id, each = times), time = seq_len(times))
  simulate(level_model, data = rows, params = levels, by = "id", seed = 1)[c("id", "time", "y")]
}

fit_levels <- function(data, ...) {
  fit_bayes(level_model, data, {
    centre ~ normal(0, 100)
    spread ~ exponential(0.01)
    sigma ~ exponential(1)
    level ~ normal(centre, spread)
  }, ..., by = "id", per_series = "level", seed = 1, threads = 1)
}

# One series' level has a standard error of about 0.55.
mixing_study <- function() {
  rows <- lapply(c(0, 0.1, 0.5, 5, 100), function(spread) {
    overview <- glance(fit_levels(level_panel(50L, spread), iter = 2000))
    data.frame(spread, overview[c("n", "ess", "rhat")])
  })
  show_table("Fewest effective draws for 50 series, by the spread of their levels", do.call(rbind, rows))
}

# The rise in a new process's peak resident memory, which Linux reports, as a fit's chain goes on.
peak_megabytes <- function(fit, iter) {
  callr::r(args = list(fit, iter), function(fit, iter) {
    peak <- function() as.double(gsub("\\D", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE))) / 1000
    loadNamespace("reckon")
    before <- peak()
    suppressWarnings(stats::update(fit, iter = iter, threads = 1))
    peak() - before
  })
}

# The passes alone, as the time of what follows them in a fit varies by more than theirs.
pass_seconds <- function(fit) {
  fit$settings$iter <- 1e5L
  advance <- reckon:::prepare_searches(fit, 1L)
  searches <- advance(list(reckon:::start_search(fit$point, 1L, fit)), 0)
  seconds <- processor_seconds(searches <- advance(searches, 3))
  seconds / (searches[[1L]]$shared$round - 1)
}

# An iteration's time is the difference between a longer and a shorter run.
scaling_study <- function() {
  fit_sigma <- function(data, ...) {
    fit_mle(level_model, data, list(level = NULL, sigma = positive), ..., by = "id", per_series = "level", seed = 1,
            threads = 1)
  }
  time_of <- function(code) processor_seconds(suppressWarnings(suppressMessages(code)))
  costs <- vapply(c(100L, 1000L), function(series) {
    data <- level_panel(series, 1)
    chain <- function(iter) time_of(fit_levels(data, iter = iter, chains = 1, warmup = 100))
    short <- suppressWarnings(fit_levels(data, iter = 20, chains = 1, warmup = 100))
    iterated <- suppressWarnings(fit_sigma(data, method = "iterated", n = 64, iter = 2))
    exact <- time_of(fit <- fit_sigma(data))
    c(
      `Bayesian iteration (ms)` = 1000 * (chain(600) - chain(100)) / 500,
      `peak memory of 500 iterations (MB)` = peak_megabytes(short, 500),
      `pass of iterated filtering (ms)` = 1000 * pass_seconds(iterated),
      `whole exact fit (s)` = exact,
      `size of that fit (MB)` = length(serialize(fit, NULL)) / 1e6
    )
  }, numeric(5L))
  table <- data.frame(cost = rownames(costs), at_100 = costs[, 1L], at_1000 = costs[, 2L])
  table$ratio <- table$at_1000 / table$at_100
  show_table("Cost by the number of series", table)
}

# Romero-Severson and others (2015): each person's rate of contacts is drawn afresh at random times, and their counts
# are reported for four periods of six months. `left` is the time to the next change.
contacts_model <- state_space(
  init = {
    size ~ gamma((mu_D / sigma_D)^2, mu_D / sigma_D^2)
    size <- max(size, 1e-6)
    rate ~ gamma((mu_X / sigma_X)^2, mu_X / sigma_X^2)
    left ~ exponential(mu_R)
    expected <- 0
  },
  step = {
    total <- 0
    begun <- 0
    while (left < 6) {
      total <- total + (left - begun) * rate
      begun <- left
      span ~ exponential(mu_R)
      rate ~ gamma((mu_X / sigma_X)^2, mu_X / sigma_X^2)
      left <- left + span
    }
    expected <- (total + (6 - begun) * rate) * alpha^(t - 1)
    left <- left - 6
  },
  observe = y ~ neg_binomial(size, expected),
  params = list(mu_X = 1.75, sigma_X = 2.67, mu_D = 3.81, sigma_D = 4.42, mu_R = 0.04, alpha = 0.9),
  t0 = 0
)

# pfilter() resamples at every row, and keeps no summaries of the states.
contacts_study <- function() {
  peer <- panelPomp::contacts()
  units <- panelPomp::unit_objects(peer)
  counts <- vapply(units, function(unit) c(pomp::obs(unit)), numeric(4L))
  data <- data.frame(person = rep(names(units), each = 4L), time = 1:4, y = c(counts))
  compare <- function(n) {
    own <- function(...) {
      fit <- particle_filter(contacts_model, data, n, "bootstrap", ..., time = "time", by = "person", threads = 1)
      c(logLik(fit))
    }
    runs <- list(
      panelPomp = function() pomp::logLik(pomp::pfilter(peer, Np = n)),
      reckon = function() own(threshold = 1, keep = "loglik"),
      `reckon, with summaries` = own
    )
    timed <- function(run) {
      seconds <- processor_seconds(loglik <- suppressWarnings(run()))
      c(seconds, loglik)
    }
    found <- replicate(3L, vapply(runs, timed, numeric(2L)))
    seconds <- apply(found[1L, , ], 1L, median)
    loglik <- format(round(rowMeans(found[2L, , ]), 1L), nsmall = 1L)
    data.frame(n, filter = names(runs), loglik, seconds, speed = seconds[[1L]] / seconds)
  }
  set.seed(1)
  show_table("The contacts of 882 people", do.call(rbind, lapply(c(1000L, 5000L), compare)))
}

studies <- list(
  gompertz = gompertz_study, orthodont = orthodont_study, theophylline = theophylline_study, mixing = mixing_study,
  scaling = scaling_study, contacts = contacts_study
)
describe_machine("panelPomp")
wanted <- commandArgs(trailingOnly = TRUE)
for (study in studies[if (length(wanted) > 0L) wanted else names(studies)]) study()

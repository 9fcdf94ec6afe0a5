# Published models, written from their equations. This file only defines them. Each function gives a `model` and its
# `data`, and any `inputs` with the way to `interpolate` them. Real data are read from the installed pomp and spatPomp.

# nolint start: object_name_linter, object_usage_linter. The symbols are the papers' own, in the model language.

# Cholera deaths in Dacca, 1891 to 1940 (King, Ionides, Pascual and Bouma 2008), at the estimates in `pomp::dacca()`.
cholera_study <- function() {
  peer <- pomp::dacca()
  estimates <- pomp::coef(peer)
  starting_with <- function(prefix) unname(estimates[startsWith(names(estimates), prefix)])
  scalars <- c("gamma", "eps", "rho", "delta", "deltaI", "clin", "alpha", "beta_trend", "sd_beta", "tau")
  params <- c(as.list(estimates[scalars]), list(
    log_beta = starting_with("logbeta"),
    log_omega = starting_with("logomega"),
    shares = unname(estimates[endsWith(names(estimates), "_0")])
  ))
  model <- state_space(
    init = {
      .people <- round(pop * shares / sum(shares))
      S <- .people[1]
      I <- .people[2]
      Y <- .people[3]
      R <- .people[4:6]
      deaths <- 0
    },
    flow = {
      beta <- exp(sum(seas * log_beta) + beta_trend * trend)
      omega <- exp(sum(seas * log_omega))
      infections <- S * (omega * dt + (beta * dt + sd_beta * dW(1)) * (pmax(I, 0) / pop)^alpha)
      waning <- 3 * eps * R
      d(S) <- (dpopdt + delta * (pop - S) + waning[3] + rho * Y) * dt - infections
      d(I) <- clin * infections - (deltaI + delta + gamma) * I * dt
      d(Y) <- (1 - clin) * infections - (delta + rho) * Y * dt
      d(R) <- (c(gamma * I, waning[1:2]) - waning - delta * R) * dt
      d(deaths) <- deltaI * I * dt
    },
    observe = {
      spread <- tau * abs(deaths)
      cholera.deaths ~ log_density(log(dnorm(cholera.deaths, deaths, spread) + 1e-18), draw = normal(deaths, spread))
    },
    params = params,
    inputs = list(trend = 1, dpopdt = 1, pop = 1, seas = 6),
    dt = 1 / 240,
    t0 = 1891,
    reset = "deaths"
  )
  list(
    model = model,
    data = as.data.frame(peer)[c("time", "cholera.deaths")],
    inputs = data.frame(time = peer@covar@times, t(peer@covar@table)),
    interpolate = "linear"
  )
}

# The same with the checks of `pomp::dacca()`: a particle whose counts go below 0 stops until the next report, which it
# cannot explain. `prev()` gives an input at the sub-step's start, where pomp reads it.
checked_cholera_study <- function() {
  study <- cholera_study()
  study$model <- update(
    study$model,
    init = list(study$model$blocks$init, quote(faults <- 0)),
    flow = NULL,
    step = if (faults == 0) {
      beta <- exp(sum(prev(seas) * log_beta) + beta_trend * prev(trend))
      omega <- exp(sum(prev(seas) * log_omega))
      noise ~ normal(0, sqrt(dt))
      infections <- S * (omega * dt + (beta * dt + sd_beta * noise) * (I / prev(pop))^alpha)
      waning <- 3 * eps * R
      deaths <- deaths + deltaI * I * dt
      S <- S + (prev(dpopdt) + delta * (prev(pop) - S) + waning[3] + rho * Y) * dt - infections
      R <- R + (c(gamma * I, waning[1:2]) - waning - delta * R) * dt
      I <- I + clin * infections - (deltaI + delta + gamma) * I * dt
      Y <- Y + (1 - clin) * infections - (delta + rho) * Y * dt
      if (S < 0) {
        S <- 0
        I <- 0
        Y <- 0
        faults <- faults + 1
      }
      if (I < 0) {
        I <- 0
        S <- 0
        faults <- faults + 1
      }
      if (Y < 0) {
        Y <- 0
        S <- 0
        faults <- faults + 1
      }
      if (deaths < 0) {
        deaths <- 0
        faults <- faults + 1
      }
      for (j in 1:3) {
        if (R[j] < 0) {
          R[j] <- 0
          if (j < 3) R[j + 1] <- 0 else S <- 0
          faults <- faults + 1
        }
      }
    },
    observe = {
      spread <- tau * deaths + 1e-18
      cholera.deaths ~ log_density(
        log((faults == 0) * dnorm(cholera.deaths, deaths, spread) + 1e-18),
        draw = normal(deaths, spread)
      )
    },
    reset = c("deaths", "faults")
  )
  study
}

# Weekly measles in London, 1950 to 1963 (He, Ionides and King 2010), at their estimates.
measles_study <- function() {
  in_london <- function(table) table[table$town == "London", ]
  reports <- in_london(spatPomp::he10measles)
  years <- 1950 + as.numeric(as.Date(reports$date) - as.Date("1950-01-01")) / 365.25
  data <- data.frame(time = years, reports = reports$cases)[years > 1950 & years < 1964, ]
  people <- in_london(spatPomp::he10demography)
  months <- seq(1949.5, 1964.5, by = 1 / 12)
  curve <- function(x, y, at) stats::predict(stats::smooth.spline(x, y), at)$y
  estimates <- in_london(spatPomp::he10mle)
  scalars <- c("R0", "mu", "sigma", "gamma", "alpha", "iota", "rho", "sigmaSE", "psi", "cohort", "amplitude")
  params <- c(as.list(estimates[scalars]), list(
    shares = as.numeric(estimates[c("S_0", "E_0", "I_0", "R_0")]),
    term_starts = c(7, 115, 252, 308),
    term_ends = c(100, 199, 300, 356)
  ))
  model <- state_space(
    init = {
      .people <- round(pop * shares / sum(shares))
      S <- .people[1]
      E <- .people[2]
      I <- .people[3]
      cases <- 0
    },
    flow = {
      day <- 365.25 * (t %% 1)
      in_term <- any(day >= term_starts & day <= term_ends)
      season <- if (in_term) 1 + amplitude * 0.2411 / 0.7589 else 1 - amplitude
      beta <- R0 * season * -expm1(-(gamma + mu) * dt) / dt
      starts_school <- abs(t %% 1 - 251 / 365) < dt / 2
      noise ~ gamma_noise(sigmaSE)
      jump(births * (1 - cohort + starts_school * cohort / dt), S = 1)
      jump(beta * (I + iota)^alpha / pop * noise / dt * S, S = -1, E = 1)
      jump(sigma * E, E = -1, I = 1)
      jump(gamma * I, I = -1, cases = 1)
      jump(mu * S, S = -1)
      jump(mu * E, E = -1)
      jump(mu * I, I = -1)
    },
    observe = {
      expected <- rho * cases
      spread <- sqrt(expected * (1 - rho + psi^2 * expected))
      reports ~ censored(rounded(normal(expected, spread)), lower = 0)
    },
    params = params,
    inputs = c("pop", "births"),
    dt = 1 / 365.25,
    t0 = 2 * data$time[1] - data$time[2],
    reset = "cases"
  )
  # Children join the susceptible four years after their birth.
  inputs <- data.frame(
    time = months,
    pop = curve(people$year, people$pop, months),
    births = curve(people$year + 0.5, people$births, months - 4)
  )
  list(model = model, data = data, inputs = inputs, interpolate = "linear")
}

# Nicholson's blowflies (Wood 2010), with a delay of 14 days, at the parameters of `pomp::blowflies1()`.
blowfly_study <- function() {
  peer <- pomp::blowflies1()
  model <- state_space(
    init = N <- rev(history),
    step = {
      fertility ~ gamma_noise(sigma.P)
      mortality ~ gamma_noise(sigma.d)
      recruits ~ poisson(P * N[15] * exp(-N[15] / N0) * fertility)
      survivors ~ binomial(N[1], exp(-delta * mortality))
      N <- c(recruits + survivors, N[-15])
    },
    observe = y ~ neg_binomial(1 / sigma.y^2, N[1]),
    params = c(as.list(pomp::coef(peer)), list(history = peer@userdata$y.init)),
    dt = 1,
    t0 = 14
  )
  list(model = model, data = data.frame(time = pomp::time(peer), y = c(pomp::obs(peer))))
}

# Ebola in Sierra Leone (King, Domenech de Celles, Magpantay and Rohani 2015), at the parameters of
# `pomp::ebolaModel("SLE", k = dispersion)`.
ebola_study <- function(dispersion = 1) {
  peer <- pomp::ebolaModel("SLE", k = dispersion)
  model <- state_space(
    init = {
      .scale <- N / (S_0 + E_0 + I_0 + R_0)
      S <- round(.scale * S_0)
      E <- rep(round(.scale * E_0 / 3), 3)
      I <- round(.scale * I_0)
      onsets <- 0
      removals <- 0
    },
    flow = {
      jump(R0 * gamma * I / N * S, S = -1, `E[1]` = 1)
      jump(3 * alpha * E[1:2], `E[1:2]` = -1, `E[2:3]` = 1)
      jump(3 * alpha * E[3], `E[3]` = -1, I = 1, onsets = 1)
      jump(gamma * I, I = -1, removals = 1)
    },
    observe = {
      cases ~ neg_binomial(1 / k, rho * onsets)
      deaths ~ neg_binomial(1 / k, rho * cfr * removals)
    },
    params = as.list(pomp::coef(peer)),
    dt = 1 / 8,
    t0 = 0,
    reset = c("onsets", "removals")
  )
  list(model = model, data = data.frame(time = pomp::time(peer), t(pomp::obs(peer))))
}

# An SEIR epidemic in 16 bands of five years, as in Prem and others (2020). The contacts, which fall off with the gap in
# age, and the weekly reports are made up here.
age_study <- function() {
  ages <- 1:16
  contacts <- 0.2 + 3 * exp(-abs(outer(ages, ages, "-")) / 1.5)
  model <- state_space(
    init = {
      I <- rep(20, 16)
      S <- people - I
      E <- numeric(16)
      cases <- numeric(16)
    },
    flow = {
      force <- beta * drop(contacts %*% (I / people))
      jump(force * S, S = -1, E = 1)
      jump(sigma * E, E = -1, I = 1, cases = 1)
      jump(gamma * I, I = -1)
    },
    observe = reports ~ neg_binomial(size, rho * sum(cases) + 0.1),
    params = list(
      contacts = contacts,
      people = round(7e4 * exp(-(ages / 14)^4)),
      beta = 0.03,
      sigma = 1 / 3,
      gamma = 1 / 5,
      rho = 0.2,
      size = 20
    ),
    dt = 0.25,
    t0 = 0,
    reset = "cases"
  )
  list(model = model, data = simulate(model, seed = 1, times = 7 * 1:30)[c("time", "reports")])
}

# A gene that its own protein's dimer represses (Golightly and Wilkinson 2005), by exact events. The species are free
# DNA, RNA, the protein and its dimer, and the data are simulated.
network_study <- function() {
  stoichiometry <- rbind(
    c(-1, 1, 0, 0, 0, 0, 0, 0),
    c(0, 0, 1, 0, 0, 0, -1, 0),
    c(0, 0, 0, 1, -2, 2, 0, -1),
    c(-1, 1, 0, 0, 1, -1, 0, 0)
  )
  model <- state_space(
    init = x <- c(5, 8, 8, 8),
    flow = {
      ways <- c(x[1] * x[4], copies - x[1], x[1], x[2], x[3] * (x[3] - 1) / 2, x[4], x[2], x[3])
      jump(rates * ways, x = stoichiometry)
    },
    observe = protein ~ normal(x[3] + 2 * x[4], 2),
    params = list(rates = c(0.1, 0.7, 0.35, 0.2, 0.1, 0.9, 0.3, 0.1), copies = 10, stoichiometry = stoichiometry),
    t0 = 0
  )
  list(model = model, data = simulate(model, seed = 1, times = 1:50)[c("time", "protein")])
}

# Terrain-aided navigation (Bergman, Ljung and Gustafsson 1999) over `datasets::volcano`, with a simulated flight. An
# echo from the treetops reads too high.
terrain_study <- function(map = datasets::volcano) {
  model <- state_space(
    init = position ~ uniform(c(15, 15), c(30, 30)),
    step = position ~ normal(position + move, 0.1),
    observe = {
      ground <- lookup(map, position[1], position[2])
      height ~ mixture(c(0.8, 0.2), normal(ground, 1.5), normal(ground + 15, 3))
    },
    params = list(map = map),
    inputs = list(move = 2)
  )
  moves <- data.frame(time = 1:80, move1 = 0.5, move2 = 0.4 * sin(1:80 / 8) + 0.1)
  flight <- simulate(model, seed = 1, data = moves)
  list(model = model, data = cbind(moves, height = flight$height), truth = flight)
}
# nolint end

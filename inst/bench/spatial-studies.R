# Models of many units, for spatial.R. Each study is a list of arguments for `particle_filter()`.

# nolint start: object_name_linter, object_usage_linter. The symbols are the papers' own, in the model language.

# Each unit keeps a share `own` of its state, and takes a share `coupling` of each neighbour's.
ring_study <- function(units, times = 50L, own = 0.5, coupling = 0.2, sd_y = 1) {
  model <- state_space(
    init = x ~ normal(rep(0, units), 1),
    step = x ~ normal(own * x + coupling * (x[c(units, 1:(units - 1))] + x[c(2:units, 1)]), 1),
    observe = y ~ normal(x, sd_y),
    params = list(units = units, own = own, coupling = coupling, sd_y = sd_y)
  )
  data <- simulate(model, seed = units, times = seq_len(times))
  list(model = model, data = data[!grepl("^(x|sim)", names(data))])
}

# A spatPomp object's data, with a column for each unit.
peer_data <- function(peer, name) {
  values <- t(pomp::obs(peer))
  colnames(values) <- sprintf("%s[%d]", name, seq_len(ncol(values)))
  data.frame(time = pomp::time(peer), values, check.names = FALSE)
}

# Brownian motion on a circle of units, whose increments are correlated as in `spatPomp::bm()`.
brownian_study <- function(peer) {
  units <- seq_along(spatPomp::unit_names(peer))
  gaps <- abs(outer(units, units, "-"))
  model <- state_space(
    init = X <- rep(0, nrow(distance)),
    step = {
      noise ~ normal(rep(0, nrow(distance)), sigma)
      X <- X + drop(rho^distance %*% noise)
    },
    observe = Y ~ normal(X, tau),
    params = c(as.list(pomp::coef(peer, c("rho", "sigma", "tau"))), list(distance = pmin(gaps, length(units) - gaps))),
    t0 = 0
  )
  list(model = model, data = peer_data(peer, "Y"))
}

# In miles, along a great circle.
town_distances <- function(places) {
  latitude <- places$lat * pi / 180
  longitude <- places$long * pi / 180
  haversine <- function(angles) sin(outer(angles, angles, "-") / 2)^2
  chord <- haversine(latitude) + outer(cos(latitude), cos(latitude)) * haversine(longitude)
  round(2 * 3963.191 * asin(sqrt(chord)), 1L)
}

# The peer's model of the 20 towns, each at the estimates of He, Ionides and King (2010).
towns_peer <- function(until = 1964) {
  peer <- spatPomp::he10(U = 20, Tmax = until)
  estimates <- spatPomp::he10mle
  estimates <- estimates[match(spatPomp::unit_names(peer), estimates$town), ]
  for (name in intersect(names(estimates), sub("20$", "", names(pomp::coef(peer))))) {
    pomp::coef(peer, paste0(name, 1:20)) <- estimates[[name]]
  }
  peer
}

# Measles in the towns of He, Ionides and King (2010), with travel between them by the gravity model of Ionides, Ning
# and Wheeler (2024). The data, covariates and parameters are those of the `peer`, from `spatPomp::he10()`.
towns_study <- function(peer) {
  towns <- spatPomp::unit_names(peer)
  count <- length(towns)
  people <- spatPomp::he10demography
  sizes <- c(tapply(people$pop, people$town, mean)[towns])
  places <- spatPomp::he10coordinates
  distances <- town_distances(places[match(towns, places$town), ])
  gravity <- outer(sizes, sizes) / mean(sizes)^2 * sum(distances) / (count * (count - 1)) / distances
  diag(gravity) <- 0

  by_town <- c("alpha", "iota", "R0", "cohort", "amplitude", "gamma", "sigma", "sigmaSE", "rho", "psi", "g")
  by_town <- stats::setNames(nm = c(by_town, "S_0", "E_0", "I_0"))
  params <- lapply(by_town, function(name) unname(pomp::coef(peer, paste0(name, seq_len(count)))))
  model <- state_space(
    init = {
      S <- round(pop * S_0)
      E <- round(pop * E_0)
      I <- round(pop * I_0)
      C <- 0 * S_0
    },
    flow = {
      day <- 365 * (t %% 1)
      in_term <- any(day >= term_starts & day <= term_ends)
      season <- if (in_term) 1 + amplitude * 0.2411 / 0.7589 else 1 - amplitude
      beta <- R0 * season * -expm1(-(gamma + mu) * dt) / dt
      prevalence <- (I / pop)^alpha
      travel <- g * (drop(gravity %*% prevalence) - rowSums(gravity) * prevalence)
      force <- beta * ((I + iota)^alpha + travel) / pop
      noise ~ gamma_noise(sigmaSE)
      starts_school <- abs(day - 251) < 365 * dt / 2
      jump(births * (1 - cohort + starts_school * cohort / dt), S = 1)
      jump(force * noise / dt * S, S = -1, E = 1)
      jump(sigma * E, E = -1, I = 1)
      jump(gamma * I, I = -1, C = 1)
      jump(mu * S, S = -1)
      jump(mu * E, E = -1)
      jump(mu * I, I = -1)
    },
    observe = {
      expected <- rho * (C + 1e-5)
      spread <- sqrt(expected * (1 - rho + psi^2 * expected))
      # The peer's density has a floor, which matters where a town's epidemic has died out.
      cases ~ log_density(
        log(pnorm(cases + 0.5, expected, spread) - (cases > 0) * pnorm(cases - 0.5, expected, spread) + 1e-300),
        draw = censored(rounded(normal(expected, spread)), lower = 0)
      )
    },
    params = c(params, list(
      mu = unname(pomp::coef(peer, "mu1")),
      gravity = unname(gravity),
      term_starts = c(7, 115, 252, 308),
      term_ends = c(100, 199, 300, 356)
    )),
    inputs = list(pop = count, births = count),
    dt = peer@rprocess@delta.t,
    t0 = pomp::timezero(peer),
    reset = "C"
  )
  covariates <- t(peer@covar@table)
  colnames(covariates) <- sub("lag_birthrate", "births", colnames(covariates))
  inputs <- stats::na.omit(data.frame(time = peer@covar@times, covariates))
  list(model = model, data = peer_data(peer, "cases"), inputs = inputs, interpolate = "linear")
}

# nolint end

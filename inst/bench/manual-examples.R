# Models from the manuals of KFAS, MARSS, bssm and TMB, written from their equations. Each function takes the `unit`
# that multiplies the data, and gives a `model` whose parameters are naive starts, the `data`, what is `free`, and the
# `maximum` as another program finds it from a good start. Diffuse states have a wide normal prior in both.

# nolint start: object_usage_linter. The models are in their own language, and KFAS reads its formulas.

suppressPackageStartupMessages(library(KFAS))
positive <- c(0, Inf)

highest <- function(loglik, start) {
  control <- list(fnscale = -1, reltol = 1e-10, maxit = 2000L)
  rough <- stats::optim(start, loglik, control = control)
  stats::optim(rough$par, loglik, method = "BFGS", control = control)$value
}

with_wide_prior <- function(peer, sd) {
  peer$P1inf[] <- 0
  diag(peer$P1) <- sd^2
  peer
}

# The log-likelihood of one state, by quadrature on a grid. `density(t)` is that of row t at each grid point.
grid_loglik <- function(grid, prior, mean_next, sd_next, density, rows) {
  transition <- stats::dnorm(outer(grid, mean_next, "-"), sd = sd_next) * diff(grid[1:2])
  mass <- prior * diff(grid[1:2])
  total <- 0
  for (t in seq_len(rows)) {
    mass <- mass * density(t)
    total <- total + log(sum(mass))
    mass <- transition %*% (mass / sum(mass))
  }
  total
}

seatbelts <- as.data.frame(Seatbelts)

# KFAS: drivers killed or injured, with a level, a trigonometric season, the price of petrol and the law.
drivers <- function(unit) {
  model <- state_space(
    init = {
      level ~ normal(0, wide)
      wave ~ normal(rep(0, 6), wide)
      conjugate ~ normal(rep(0, 5), wide)
    },
    step = {
      angle <- 2 * pi * (1:5) / 12
      turned <- c(cos(angle) * wave[1:5] + sin(angle) * conjugate, -wave[6])
      conjugate ~ normal(cos(angle) * conjugate - sin(angle) * wave[1:5], sd_season)
      wave ~ normal(turned, sd_season)
      level ~ normal(level, sd_level)
    },
    observe = y ~ normal(level + sum(wave) + b[1] * petrol + b[2] * law, sd_error),
    params = list(sd_error = 1, sd_level = 1, sd_season = 1, b = c(0, 0), wide = 20 * unit),
    inputs = c("petrol", "law")
  )
  y <- log(seatbelts$drivers)
  regressors <- cbind(petrol = log(seatbelts$PetrolPrice), law = seatbelts$law)
  peer <- SSModel(y ~ SSMtrend(1, Q = 1) + SSMseasonal(12, Q = 1, sea.type = "trigonometric"), H = 1)
  peer <- with_wide_prior(peer, 20)
  loglik <- function(p) {
    peer$y[] <- y - regressors %*% p[4:5]
    peer$H[] <- exp(p[1])
    diag(peer$Q[, , 1]) <- exp(p[c(2, rep(3, 11))])
    stats::logLik(peer)
  }
  list(
    model = model,
    data = data.frame(y = unit * y, regressors),
    free = list(sd_error = positive, sd_level = positive, sd_season = positive, b = NULL),
    maximum = function() highest(loglik, c(-5.5, -8, -13, -0.3, -0.2)) - length(y) * log(unit)
  )
}

# KFAS: an ARMA(2, 2) process from its stationary distribution, seen without noise.
arma <- function(unit) {
  model <- state_space(
    init = {
      .power <- cbind(c(ar, 0), c(1, 0, 0), c(0, 1, 0))
      .cov <- sd^2 * outer(c(1, ma), c(1, ma))
      for (i in 1:10) {
        .cov <- .cov + .power %*% .cov %*% t(.power)
        .power <- .power %*% .power
      }
      x ~ mvnormal(c(0, 0, 0), (.cov + t(.cov)) / 2)
    },
    step = {
      shock ~ normal(0, sd)
      x <- c(ar, 0) * x[1] + c(x[2:3], 0) + c(1, ma) * shock
    },
    observe = y ~ normal(mean + x[1], 0),
    params = list(ar = c(0, 0), ma = c(0, 0), mean = 0, sd = 1)
  )
  set.seed(1)
  y <- unit * stats::arima.sim(list(ar = c(0.8897, -0.4858), ma = c(-0.2279, 0.2488)), 1000L, sd = sqrt(0.5))
  list(
    model = model,
    data = as.double(y),
    free = list(ar = NULL, ma = NULL, mean = NULL, sd = positive),
    maximum = function() stats::arima(y, c(2, 0, 2), method = "ML")$loglik
  )
}

# KFAS's Laplace approximation is maximised, and its importance sampler then gives the value.
sampled_maximum <- function(peer_at, start) {
  best <- stats::optim(start, function(p) -stats::logLik(peer_at(p)), control = list(reltol = 1e-10, maxit = 2000L))
  stats::logLik(peer_at(best$par), nsim = 2000L, antithetics = FALSE)
}

# KFAS and bssm: van drivers killed, as counts with a level, a season and the law.
vans <- function(unit) {
  model <- state_space(
    init = {
      level ~ normal(0, 10)
      season ~ normal(rep(0, 11), 10)
    },
    step = {
      level ~ normal(level, sd_level)
      now ~ normal(-sum(season), sd_season)
      season <- c(now, season[1:10])
    },
    observe = y ~ poisson(exp(level + season[1] + b * law)),
    params = list(sd_level = 1, sd_season = 1, b = 0),
    inputs = "law"
  )
  y <- unit * seatbelts$VanKilled
  peer <- with_wide_prior(SSModel(y ~ SSMtrend(1, Q = 1) + SSMseasonal(12, Q = 1), distribution = "poisson"), 10)
  peer_at <- function(p) {
    diag(peer$Q[, , 1]) <- exp(p[1:2])
    peer$u[] <- exp(p[3] * seatbelts$law)
    peer
  }
  list(
    model = model,
    data = data.frame(y = y, law = seatbelts$law),
    free = list(sd_level = positive, sd_season = positive, b = NULL),
    maximum = function() sampled_maximum(peer_at, c(-4, -7, -0.3))
  )
}

marss_maximum <- function(y, form, unit) {
  rough <- MARSS::MARSS(t(y), form, control = list(maxit = 30L), silent = TRUE)
  MARSS::MARSS(t(y), form, inits = rough, method = "BFGS", silent = TRUE)$logLik - sum(!is.na(y)) * log(unit)
}

# MARSS: five counts of one population of harbour seals, with gaps, offsets and an unknown start.
seals <- function(unit) {
  model <- state_space(
    init = x ~ normal(start + growth, sd_process),
    step = x ~ normal(x + growth, sd_process),
    observe = y ~ normal(x + c(0, offset), sd_error),
    params = list(start = 0, growth = 0, sd_process = 1, offset = rep(0, 4), sd_error = rep(1, 5))
  )
  y <- MARSS::harborSealWA[, -1L]
  list(
    model = model,
    data = stats::setNames(as.data.frame(unit * y), paste0("y", 1:5)),
    free = list(start = NULL, growth = NULL, sd_process = positive, offset = NULL, sd_error = positive),
    maximum = function() marss_maximum(y, list(Z = matrix(1, 5L), R = "diagonal and unequal"), unit)
  )
}

# MARSS: two common trends in five kinds of plankton in Lake Washington. Loadings of 0 are a saddle point.
plankton <- function(unit) {
  model <- state_space(
    init = x ~ normal(c(0, 0), sqrt(6)),
    step = x ~ normal(x, 1),
    observe = y ~ normal(first * x[1] + c(0, second) * x[2], sd_error),
    params = list(first = rep(0, 5), second = rep(0, 4), sd_error = rep(1, 5))
  )
  lake <- MARSS::lakeWAplanktonTrans
  kinds <- c("Cryptomonas", "Diatoms", "Greens", "Unicells", "Other.algae")
  y <- scale(lake[lake[, "Year"] %in% 1980:1989, kinds])
  loadings <- matrix(as.list(paste0("z", 1:10)), 5L)
  loadings[1L, 2L] <- 0
  form <- list(
    Z = loadings, A = "zero", R = "diagonal and unequal", U = "zero", Q = "identity", x0 = "zero", V0 = diag(5, 2L)
  )
  list(
    model = model,
    data = stats::setNames(as.data.frame(unit * y), paste0("y", 1:5)),
    free = list(first = NULL, second = NULL, sd_error = positive),
    maximum = function() marss_maximum(y, form, unit)
  )
}

# bssm: gas consumption, by the basic structural model.
gas <- function(unit) {
  model <- state_space(
    init = {
      c(level, slope) ~ normal(0, wide)
      season ~ normal(rep(0, 3), wide)
    },
    step = {
      level ~ normal(level + slope, sds[2])
      slope ~ normal(slope, sds[3])
      now ~ normal(-sum(season), sds[4])
      season <- c(now, season[1:2])
    },
    observe = y ~ normal(level + season[1], sds[1]),
    params = list(sds = rep(1, 4), wide = 10 * unit)
  )
  y <- log10(as.double(UKgas))
  peer <- with_wide_prior(SSModel(y ~ SSMtrend(2, Q = list(1, 1)) + SSMseasonal(4, Q = 1), H = 1), 10)
  loglik <- function(p) {
    peer$H[] <- p[1]^2
    diag(peer$Q[, , 1]) <- p[2:4]^2
    stats::logLik(peer)
  }
  list(
    model = model,
    data = unit * y,
    free = list(sds = positive),
    maximum = function() highest(loglik, c(0.02, 0.005, 0.001, 0.03)) - length(y) * log(unit)
  )
}

autoregression <- list(mu = NULL, rho = c(-1, 1), sigma = positive)

# bssm and TMB: stochastic volatility, here of the first 500 days of the FTSE.
volatility <- function(unit) {
  returns <- 100 * diff(log(as.double(EuStockMarkets[1:501, "FTSE"])))
  y <- returns - mean(returns)
  loglik <- function(p) {
    grid <- seq(-4.5, 3.5, length.out = 100L)
    prior <- stats::dnorm(grid, p[1], exp(p[3]) * cosh(p[2]))
    density <- function(t) stats::dnorm(y[t], 0, exp(grid / 2))
    grid_loglik(grid, prior, p[1] + tanh(p[2]) * (grid - p[1]), exp(p[3]), density, length(y))
  }
  list(
    model = update(example_model("volatility"), params = list(mu = 0, rho = 0, sigma = 1)),
    data = unit * y,
    free = autoregression,
    maximum = function() highest(loglik, c(-0.5, 1.5, -1.3)) - length(y) * log(unit)
  )
}

# TMB: theta-logistic growth (Pedersen and others 2011), on simulated abundances.
theta_logistic <- function(unit) {
  model <- state_space(
    init = x ~ normal(first, 1),
    step = x ~ normal(x + rate * (1 - (exp(x) / capacity)^theta), sd_process),
    observe = y ~ lognormal(x, sd_error),
    params = list(rate = 1, theta = 1, capacity = 400, sd_process = 1, sd_error = 1, first = log(20 * unit))
  )
  set.seed(1)
  grow <- function(x, noise) x + 0.1 * (1 - (exp(x) / 900)^0.7) + noise
  states <- Reduce(grow, stats::rnorm(199L, 0, 0.1), log(20), accumulate = TRUE)
  y <- stats::rlnorm(200L, states, 0.2)
  loglik <- function(logs) {
    p <- exp(logs)
    grid <- seq(1.5, 8.5, length.out = 150L)
    density <- function(t) stats::dlnorm(y[t], grid, p[5])
    grid_loglik(grid, stats::dnorm(grid, log(20)), grid + p[1] * (1 - (exp(grid) / p[3])^p[2]), p[4], density, 200L)
  }
  list(
    model = model,
    data = unit * y,
    free = list(rate = positive, theta = positive, capacity = positive, sd_process = positive, sd_error = positive),
    maximum = function() highest(loglik, log(c(0.1, 0.7, 900, 0.1, 0.2))) - length(y) * log(unit)
  )
}

# TMB: three correlated random walks, simulated.
random_walks <- function(unit) {
  model <- state_space(
    init = x ~ normal(rep(0, 3), wide),
    step = x ~ mvnormal(x, rho^abs(outer(1:3, 1:3, "-")) * outer(sd_step, sd_step)),
    observe = y ~ normal(x, sd_error),
    params = list(rho = 0, sd_step = rep(1, 3), sd_error = rep(1, 3), wide = 10 * unit)
  )
  covariance <- function(rho, sds) rho^abs(outer(1:3, 1:3, "-")) * outer(sds, sds)
  set.seed(1)
  steps <- matrix(stats::rnorm(300L), 100L) %*% chol(covariance(0.9, c(0.5, 1.25, 2)))
  y <- apply(steps, 2L, cumsum) + stats::rnorm(300L)
  peer <- with_wide_prior(SSModel(y ~ SSMtrend(1, Q = list(diag(3))), H = diag(3)), 10)
  loglik <- function(p) {
    peer$Q[] <- covariance(tanh(p[1]), exp(p[2:4]))
    peer$H[] <- diag(exp(2 * p[5:7]))
    stats::logLik(peer)
  }
  list(
    model = model,
    data = stats::setNames(as.data.frame(unit * y), paste0("y", 1:3)),
    free = list(rho = c(-1, 1), sd_step = positive, sd_error = positive),
    maximum = function() highest(loglik, c(1.5, -0.7, 0.2, 0.7, 0, 0, 0)) - length(y) * log(unit)
  )
}

manual_examples <- list(
  drivers = drivers, arma = arma, vans = vans, seals = seals, plankton = plankton, gas = gas, volatility = volatility,
  theta_logistic = theta_logistic, random_walks = random_walks
)
# nolint end

# How often the 95% intervals of the default fit_mle() cover the values that simulated the data. The first argument is
# the number of data sets for each model, and any others name the models. It needs no peer.

source("common.R")
options(reckon.threads = 1)

arguments <- commandArgs(TRUE)
sets <- as.integer(c(arguments, 200L)[1L])
positive <- c(0, Inf)

cases <- list(
  level = list(
    model = state_space(x ~ normal(0, 5), x ~ normal(x, q), y ~ normal(x, r), list(q = 0.7, r = 1)),
    free = list(q = positive, r = positive),
    rows = 200L
  ),
  epidemic = list(
    model = state_space(
      init = {
        s <- 995
        i <- 5
      },
      flow = {
        jump(beta * s * i / 1000, s = -1, i = 1)
        jump(gamma * i, i = -1)
      },
      observe = y ~ poisson(reported * i),
      params = list(beta = 0.9, gamma = 0.3, reported = 0.5), jumps = "mean", t0 = 0
    ),
    free = list(beta = positive, gamma = positive, reported = positive),
    rows = 25L
  ),
  counts = list(
    model = state_space(
      init = x ~ normal(mu, sigma / sqrt(1 - rho^2)),
      step = x ~ normal(mu + rho * (x - mu), sigma),
      observe = y ~ poisson(exp(x)),
      params = list(mu = 2, rho = 0.6, sigma = 0.5)
    ),
    free = list(mu = NULL, rho = c(-1, 1), sigma = positive),
    rows = 200L
  ),
  volatility = list(
    model = state_space(
      init = h ~ normal(mu, sigma / 0.6),
      step = h ~ normal(mu + 0.8 * (h - mu), sigma),
      observe = y ~ normal(0, exp(h / 2)),
      params = list(mu = 0, sigma = 0.7)
    ),
    free = list(mu = NULL, sigma = positive),
    rows = 200L
  ),
  herd = list(
    model = state_space(
      init = x ~ poisson(10),
      step = {
        survivors ~ binomial(x, 0.5)
        arrivals ~ poisson(rate)
        x <- survivors + arrivals
      },
      observe = y ~ normal(x, sd),
      params = list(rate = 5, sd = 4)
    ),
    free = list(rate = positive, sd = positive),
    rows = 50L
  )
)

# Each fit starts 30% below the truth. An interval that is NA does not cover.
fit_one <- function(seed, case) {
  truth <- unlist(case$model$params)
  y <- simulate(case$model, times = seq_len(case$rows), seed = seed)$y
  warned <- FALSE
  note <- function(warning) {
    warned <<- TRUE
    invokeRestart("muffleWarning")
  }
  fit_case <- function() suppressMessages(fit_mle(case$model, y, case$free, params = as.list(0.7 * truth), seed = seed))
  fit <- withCallingHandlers(fit_case(), warning = note)
  limits <- confint(fit)[names(truth), ]
  covers <- limits[, 1L] < truth & truth < limits[, 2L]
  data.frame(parameter = names(truth), method = glance(fit)$method, covers = covers %in% TRUE, warned = warned)
}

cover <- function(name) {
  time <- system.time(fits <- do.call(rbind, lapply(seq_len(sets), fit_one, cases[[name]])))
  table <- stats::aggregate(cbind(covers, warned) ~ parameter, fits, mean)
  cbind(model = name, methods = toString(unique(fits$method)), table, seconds = time[["user.self"]])
}

chosen <- if (length(arguments) > 1L) arguments[-1L] else names(cases)
show_table(sprintf("Coverage of 95%% intervals over %d sets", sets), do.call(rbind, lapply(chosen, cover)))

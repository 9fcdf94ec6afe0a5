# Each function, density and sampler of the language beside its scalar form, so that a slow one shows.

source("common.R")
describe_machine()
set.seed(1)

# The cost of a line is the time that it adds to a step. `x` lies between 0.1 and 0.9.
particles <- 2048L
steps <- 500L
runner <- function(line) {
  model <- state_space(
    expression(x ~ uniform(0.1, 0.9), z <- 0), list(line),
    observe = y ~ normal(x, 1), dt = 1 / steps, t0 = 0
  )
  function() {
    particle_filter(model, data.frame(time = 1, y = 0), particles, method = "bootstrap", keep = "loglik", threads = 1L)
  }
}
x <- runif(1e5, 0.1, 0.9)
n <- length(x)

compare <- function(line, scalar) {
  times <- race(repeats = 5L, c(
    list(scalar = function() eval(scalar)),
    line = on_each_path(runner(line)), bare = on_each_path(runner(quote(z <- x)))
  ))
  added <- times[paste0("line.", vector_paths)] - times[paste0("bare.", vector_paths)]
  ns <- stats::setNames(1e9 * added / (particles * steps), vector_paths)
  data.frame(operation = deparse1(line[[3L]]), scalar = 1e9 * times[["scalar"]] / n, as.list(round(ns, 2L)))
}

functions <- alist(
  exp(x), expm1(x), log(x), log1p(x), sqrt(x), x^0.7, x^x, x %% 0.3, sin(x), cos(x), tan(x), asin(x), acos(x), atan(x),
  atan2(x, 0.5), sinh(x), cosh(x), tanh(x), asinh(x), acosh(1 + x), atanh(x), lgamma(x), lgamma(100 * x), plogis(x),
  qlogis(x), pnorm(x), pnorm(x, log.p = TRUE), qnorm(x), qnorm(-x, log.p = TRUE)
)
densities <- alist(
  dnorm(1, x, x), dpois(20, 30 * x), dbinom(20, 50, x), dnbinom(20, 5, mu = 30 * x), dgamma(x, 3 * x), dbeta(x, 2, 3),
  dlnorm(x), dweibull(x, 2)
)
samplers <- list(
  alist(normal(x, 1), rnorm(n, x)), alist(uniform(0, x), runif(n, 0, x)), alist(exponential(x), rexp(n, x)),
  alist(gamma(x), rgamma(n, x)), alist(gamma(1 + 9 * x), rgamma(n, 1 + 9 * x)), alist(beta(x, 2), rbeta(n, x, 2)),
  alist(poisson(x), rpois(n, x)), alist(poisson(15 * x), rpois(n, 15 * x)), alist(poisson(1e4 * x), rpois(n, 1e4 * x)),
  alist(binomial(5, x), rbinom(n, 5, x)), alist(binomial(30, x), rbinom(n, 30, x)),
  alist(binomial(1e5, x), rbinom(n, 1e5, x)), alist(neg_binomial(5, 50 * x), rnbinom(n, 5, mu = 50 * x)),
  alist(student_t(4, x), rt(n, 4)),
  alist(truncated(normal(x, 1), lower = 0), qnorm(runif(n, pnorm(0, x), 1), x))
)
show_table("Nanoseconds for each value: R's loop over its C function, and each vector path", do.call(rbind, c(
  lapply(c(functions, densities), function(code) compare(call("<-", quote(z), code), code)),
  lapply(samplers, function(pair) compare(call("~", quote(z), pair[[1L]]), pair[[2L]]))
)))

# A whole filter, on one state that goes through one function.
in_c <- c(
  "exp(u)" = "exp(u)", "log(u)" = "log(u)", "u^0.7" = "pow(u, 0.7)", "sin(u)" = "sin(u)", "tan(u)" = "tan(u)",
  "asin(u)" = "asin(u)", "atan(u)" = "atan(u)", "sinh(u)" = "sinh(u)", "tanh(u)" = "tanh(u)", "asinh(u)" = "asinh(u)",
  "atanh(u)" = "atanh(u)", "lgamma(u)" = "lgammafn(u)", "pnorm(u)" = "pnorm(u, 0, 1, 1, 0)",
  "qnorm(u)" = "qnorm(u, 0, 1, 1, 0)"
)
against_pomp <- function(code) {
  step <- list(quote(u <- 0.9 / (1.1 + x * x)), bquote(x ~ normal(0.5 * x + 0.2 * .(str2lang(code)), sd_x)))
  model <- state_space(x ~ normal(0, 1), step, y ~ normal(x, 1), params = list(sd_x = 0.5))
  data <- as.data.frame(simulate(model, times = 1:500, seed = 1))[c("time", "y")]
  snippet <- sprintf("double u = 0.9 / (1.1 + x * x); x = rnorm(0.5 * x + 0.2 * %s, sd_x);", in_c[[code]])
  peer <- pomp_model(data, model, "x", "x = rnorm(0, 1);", snippet, "lik = dnorm(y, x, 1, give_log);")
  times <- race(repeats = 5L, c(
    list(pomp = function() pomp::pfilter(peer, Np = 2000L)),
    on_each_path(function() {
      particle_filter(model, data, 2000L, method = "bootstrap", threshold = 1, keep = "loglik", threads = 1L)
    })
  ))
  data.frame(with = code, as.list(times[["pomp"]] / times[vector_paths]))
}
show_table(
  "Times pomp's speed for a one-state model: 2,000 particles, 500 rows, one thread",
  do.call(rbind, lapply(names(in_c), against_pomp))
)

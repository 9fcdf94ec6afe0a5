conjugate_labels <- function(init, step = NULL, observe, ...) {
  model <- state_space(init, step, observe, ...)
  compiled <- compile_model(model, model$params)
  compiled$columns$label[constant_columns(conjugate_constants(compiled))]
}

test_that("with no other unknown it gives the conjugate posteriors and the evidence", {
  model <- state_space(
    init = expression(precision ~ gamma(3, 2), intensity ~ exponential(0.5), chance ~ uniform(0, 1)),
    observe = expression(
      y ~ normal(1, 2 / sqrt(precision)), size ~ lognormal(0, precision^-0.5),
      count ~ poisson(t * intensity), wait ~ exponential(intensity), total ~ gamma(2, scale = 3 / intensity),
      hits ~ binomial(5, chance),
      if (t > 2) miss ~ bernoulli(1 - chance) else miss ~ bernoulli(0.3)
    )
  )
  rows <- data.frame(
    y = c(0.6, NA, 1.9, -2), size = c(2, 0.3, NA, 1), count = c(0, 3, 2, NA), wait = c(0.2, 1, NA, 3),
    total = c(NA, 4, 9, 2), hits = c(1, NA, 5, 3), miss = c(1, 0, 1, 1)
  )
  total_of_logs <- function(...) sum(..., na.rm = TRUE)
  log_joints <- with(rows, list(
    function(x) {
      total_of_logs(dgamma(x, 3, 2, log = TRUE), dnorm(y, 1, 2 / sqrt(x), TRUE), dlnorm(size, 0, x^-0.5, TRUE))
    },
    function(x) {
      waits <- c(dexp(wait, x, TRUE), dgamma(total, 2, x / 3, log = TRUE))
      total_of_logs(dexp(x, 0.5, TRUE), dpois(count, 1:4 * x, TRUE), waits)
    },
    function(x) total_of_logs(dbinom(hits, 5, x, TRUE), dbinom(miss, 1, c(0.3, 0.3, 1 - x, 1 - x), TRUE))
  ))
  moments <- mapply(log_joints, c(30, 30, 1), FUN = function(log_joint, end) {
    x <- (1:5000 - 0.5) * end / 5000
    mass <- exp(vapply(x, log_joint, 0)) * end / 5000
    c(sum(mass), weighted.mean(x, mass), weighted.mean(x^2, mass))
  })
  fit <- particle_filter(model, rows, 4000, "conjugate", seed = 1)
  last <- tail(tidy(fit), 3)
  expect_equal(c(logLik(fit)), sum(log(moments[1, ])))
  expect_equal(last$mean, moments[2, ])
  expect_equal(last$sd, sqrt(moments[3, ] - moments[2, ]^2))
  expect_distribution(particles(fit)$chance, function(x) pbeta(x, 10, 9))
  expect_equal(sqrt(diag(vcov(fit))), last$sd, ignore_attr = TRUE)
  expect_identical(glance(particle_filter(model, rows, seed = 1))$method, "conjugate")
})

test_that("it matches quadrature over both variances of a local level, in one call or two", {
  model <- state_space(
    init = expression(q ~ gamma(2, 2000), .r ~ gamma(2, 20000), variance <- 1 / .r, level ~ normal(1000, 8 / sqrt(q))),
    step = level ~ normal(level, 1 / sqrt(q)),
    observe = expression(flow ~ normal(level, sqrt(variance)), ratio <- q * variance),
    report = "ratio"
  )
  flow <- replace(Nile[1:30], c(4, 30), NA)
  grid <- expand.grid(q = exp(seq(-14, -3, by = 0.1)), r = exp(seq(-13, -7, by = 0.1)))
  mass <- with(grid, dgamma(q, 2, 2000) * dgamma(r, 2, 20000) * q * r * 0.01)
  level <- 1000
  spread <- 63 / grid$q
  for (y in flow) {
    spread <- spread + 1 / grid$q
    if (is.na(y)) next
    mass <- mass * dnorm(y, level, sqrt(spread + 1 / grid$r))
    gain <- spread / (spread + 1 / grid$r)
    level <- level + gain * (y - level)
    spread <- spread * (1 - gain)
  }
  exact <- colSums(mass * with(grid, cbind(q, 1 / r, level, q / r))) / sum(mass)
  fit <- particle_filter(model, flow, 20000, "conjugate", seed = 1)
  last <- tail(tidy(fit), 4)
  expect_within(last$mean, exact, 4.5 * last$mcse)
  expect_within(last$sd[1] / sqrt(weighted.mean((grid$q - exact[1])^2, mass)), 1, 0.05)
  expect_loglik(fit, log(sum(mass)))
  expect_refusal(particle_filter(model, flow, method = "conjugate", refresh = "smooth"), "method", "no constant")
  expect_equal(tidy(update(particle_filter(model, flow[1:9], 20000, "conjugate", seed = 1), flow[-1:-9])), tidy(fit))
  ahead <- tidy(predict(fit, horizon = 1, seed = 1))
  ahead <- ahead[ahead$variable == "flow", ]
  expect_within(ahead$mean, exact[3], 4.5 * ahead$mcse)
})

test_that("it matches the sum over all paths of a hidden Markov model with unknown rates and transitions", {
  model <- state_space(
    init = expression(rate ~ gamma(c(2, 10), 2), stay ~ beta(c(3, 2), 1), high ~ bernoulli(0.5)),
    step = if (high == 1) high ~ bernoulli(stay[2]) else high ~ bernoulli(1 - stay[1]),
    observe = count ~ poisson(rate[high + 1])
  )
  count <- c(discoveries)[20:29]
  paths <- as.matrix(expand.grid(rep(list(0:1), 10)))
  moves <- function(from, to) rowSums(paths[, -10] == from & paths[, -1] == to)
  shapes <- cbind(2 + (1 - paths) %*% count, 10 + paths %*% count)
  rates <- 2 + cbind(rowSums(1 - paths), rowSums(paths))
  stays <- cbind(3 + moves(0, 0), 2 + moves(1, 1))
  leaves <- 1 + cbind(moves(0, 1), moves(1, 0))
  constant <- 12 * log(2) - lgamma(10) + log(3) - sum(lfactorial(count))
  mass <- exp(rowSums(lgamma(shapes) - shapes * log(rates) + lbeta(stays, leaves)) + constant)
  exact <- colSums(mass * cbind(shapes / rates, stays / (stays + leaves), paths[, 10])) / sum(mass)
  fit <- particle_filter(model, count, 20000, "conjugate", seed = 1)
  last <- tail(tidy(fit), 5)
  expect_within(last$mean, exact, 4.5 * last$mcse)
  expect_loglik(fit, log(sum(mass)))
})

test_that("a missing datum that a later row reads is drawn from its marginal distribution", {
  model <- state_space(expression(p ~ gamma(3, 2), y <- 0), observe = y ~ normal(prev(y) / 2, 1 / sqrt(p)))
  fit <- particle_filter(model, c(1, NA, 3), 20000, "conjugate", seed = 1)
  rate <- 2 + (1 + 2.75^2 / 1.25) / 2
  expect_within(tidy(fit)$mean[3], 4 / rate, 4.5 * tidy(fit)$mcse[3])
  expect_loglik(fit, 3 * log(2) + log(3) - 4 * log(rate) - log(2 * pi) - log(1.25) / 2)
})

test_that("it takes only the constants that are conjugate", {
  prior <- quote(a ~ gamma(2, 1))
  for (observe in alist(
    y ~ normal(0, a), y ~ normal(a, 1 / sqrt(a)), y ~ poisson(a + 1), y ~ poisson(a^2), y ~ student_t(3, 0, a^-0.5),
    y ~ truncated(normal(0, a^-0.5), 0), y ~ poisson(ifelse(a > 1, a, 2 * a)), y ~ bernoulli(a),
    y ~ log_density(2 * dpois(y, a, log = TRUE), draw = poisson(a)), if (a > 1) y ~ poisson(a) else y ~ poisson(1)
  )) {
    expect_length(conjugate_labels(prior, observe = observe), 0)
  }
  counts <- quote(y ~ poisson(a))
  expect_length(conjugate_labels(prior, quote(a <- 0.9 * a), counts), 0)
  expect_length(conjugate_labels(list(prior, quote(x <- 0)), quote(x <- x + a), counts), 0)
  expect_length(conjugate_labels(quote(a ~ uniform(0, 0.5)), observe = quote(y ~ bernoulli(a))), 0)
  expect_identical(conjugate_labels(list(prior, quote(b ~ gamma(2, 1))), observe = quote(y ~ poisson(a * b))), "b")
  hierarchy <- expression(b ~ gamma(2, 1), a ~ gamma(c(2, 2), b))
  expect_identical(conjugate_labels(hierarchy, observe = counts), c("a[1]", "a[2]"))
  expect_refusal(particle_filter(example_model("nile"), Nile, method = "conjugate"), "method", "gamma or beta prior")
})

test_that("a very vague prior, and a row that is impossible, leave the posterior right", {
  model <- state_space(a ~ gamma(0.001, 0.001), observe = y ~ exponential(a))
  expect_warning(fit <- particle_filter(model, c(2, -9, 3), 100, "conjugate", seed = 1), class = "reckon_warning")
  expect_equal(tidy(fit)$mean, c(1.001 / 2.001, 1.001 / 2.001, 2.001 / 5.001))
})

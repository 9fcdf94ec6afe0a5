# R's densities, the normal distribution function and its inverse, and the logarithms of combinations, as functions of
# the language. Their rules are called as those of R/model-functions.R are.

# R takes a count to be whole if it is this near, relative to its size.
whole_count_tolerance <- 1e-7

fixed_flag <- function(ctx, ids, name) {
  fixed_whole(ctx, ids, ticked(name)) != 0
}

# The density of a row of `scalar_distributions`. Where a `spike` holds, R's density is infinite, though `~` gives the
# point its probability of 1.
density_of <- function(ctx, name, x, args, log, spike = NULL) {
  row <- scalar_distributions[[name]]
  operands <- c(list(x = x), args)
  sizes <- lengths(operands)
  check_conformable(ctx, operands, sizes)
  plain <- lapply(operands, as.vector)
  at <- if (isTRUE(row$counts)) nearly_whole(ctx, plain$x) else plain$x
  distribution <- scalar_distribution(row, plain[-1L], max(sizes), ctx)
  value <- derive(
    ctx,
    quote(pick(abs(x) == Inf, -Inf, density)),
    x = plain$x,
    density = distribution$log_density(at)
  )
  if (!is.null(spike)) {
    is_spike <- derive(ctx, spike, values = plain)
    value <- emit(ctx, "select", is_spike, constant(ctx, Inf), value)
  }
  if (!fixed_flag(ctx, log, "log")) {
    value <- emit(ctx, "exp", value)
  }
  with_shape(value, operands[[which.max(sizes)]])
}

nearly_whole <- function(ctx, x) {
  formula <- bquote(pick(abs(x - round(x)) <= .(whole_count_tolerance) * pmax(abs(x), 1), round(x), x))
  derive(ctx, formula, x = x)
}

rule_dnorm <- function(ctx, x, mean = 0, sd = 1, log = FALSE) {
  args <- list(mean = mean, sd = sd)
  density_of(ctx, "normal", x, args, log, spike = quote(sd == 0 & x == mean))
}

rule_dlnorm <- function(ctx, x, meanlog = 0, sdlog = 1, log = FALSE) {
  args <- list(meanlog = meanlog, sdlog = sdlog)
  density_of(ctx, "lognormal", x, args, log, spike = quote(sdlog == 0 & x == exp(meanlog)))
}

rule_dgamma <- function(ctx, x, shape, rate = NULL, scale = NULL, log = FALSE) {
  if (!is.null(rate) && !is.null(scale)) {
    stop_model(ctx, "give `dgamma()` a `rate` or a `scale`, not both.")
  }
  one <- constant(ctx, 1)
  rate <- rate %||% emit(ctx, "divide", one, scale %||% one)
  args <- list(shape = shape, rate = rate)
  density_of(ctx, "gamma", x, args, log, spike = quote(shape == 0 & x == 0))
}

# A shape of 0 or infinity leaves points at the ends or in the middle.
beta_spike <- quote(
  (x == 0 & (shape1 == 0 | (shape2 == Inf & shape1 < Inf))) |
    (x == 1 & (shape2 == 0 | (shape1 == Inf & shape2 < Inf))) |
    (x == 0.5 & shape1 == Inf & shape2 == Inf)
)

rule_dbeta <- function(ctx, x, shape1, shape2, log = FALSE) {
  args <- list(shape1 = shape1, shape2 = shape2)
  density_of(ctx, "beta", x, args, log, spike = beta_spike)
}

rule_dexp <- function(ctx, x, rate = 1, log = FALSE) {
  density_of(ctx, "exponential", x, list(rate = rate), log)
}

rule_dweibull <- function(ctx, x, shape, scale = 1, log = FALSE) {
  density_of(ctx, "weibull", x, list(shape = shape, scale = scale), log)
}

rule_dpois <- function(ctx, x, lambda, log = FALSE) {
  density_of(ctx, "poisson", x, list(lambda = lambda), log)
}

rule_dbinom <- function(ctx, x, size, prob, log = FALSE) {
  args <- list(size = nearly_whole(ctx, size), prob = prob)
  density_of(ctx, "binomial", x, args, log)
}

rule_dnbinom <- function(ctx, x, size, prob = NULL, mu = NULL, log = FALSE) {
  if (is.null(prob) == is.null(mu)) {
    stop_model(ctx, "give `dnbinom()` either `prob` or `mu`.")
  }
  if (is.null(mu)) {
    formula <- quote(size * (1 - prob) / only_if(prob > 0 & prob <= 1, prob))
    mu <- derive(ctx, formula, size = size, prob = prob)
  }
  density_of(ctx, "neg_binomial", x, list(size = size, mu = mu), log)
}

# nolint start: object_name_linter. These are R's own names for the arguments.
rule_pnorm <- function(ctx, q, mean = 0, sd = 1, lower.tail = TRUE, log.p = FALSE) {
  sd <- require_that(ctx, quote(x >= 0), sd)
  formula <- quote(pick(sd == 0, pick(q >= mean, Inf, -Inf), (q - mean) / sd))
  z <- derive(ctx, formula, q = q, mean = mean, sd = sd)
  if (!fixed_flag(ctx, lower.tail, "lower.tail")) {
    z <- emit(ctx, "negate", z)
  }
  op <- if (fixed_flag(ctx, log.p, "log.p")) "log_pnorm" else "pnorm"
  emit(ctx, op, z)
}

rule_qnorm <- function(ctx, p, mean = 0, sd = 1, lower.tail = TRUE, log.p = FALSE) {
  op <- if (fixed_flag(ctx, log.p, "log.p")) "qnorm_of_log" else "qnorm"
  z <- emit(ctx, op, p)
  if (!fixed_flag(ctx, lower.tail, "lower.tail")) {
    z <- emit(ctx, "negate", z)
  }
  formula <- quote(pick(abs(z) == Inf, z, mean + only_if(sd >= 0, sd) * z))
  derive(ctx, formula, z = z, mean = mean, sd = sd)
}
# nolint end

# Stirling's formula with its remainders, which keeps the digits that a difference of `lgamma()` would lose.
log_beta_formula <- quote({
  remainders <- factorial_rest(a) + factorial_rest(b) - factorial_rest(a + b)
  inside <- remainders - a * log1p(b / a) - b * log1p(a / b) + log(1 / a + 1 / b)
  least <- pmin(a, b)
  at_edge <- only_if(least >= 0, pick(least == 0, Inf, -Inf))
  pick(least > 0 & a + b < Inf, inside, at_edge)
})

# As in R, this is of the absolute value, and `n` may be negative or fractional.
log_choose_formula <- bquote({
  k <- round(k)
  n <- pick(n < 0, k - n - 1, n)
  is_past <- n < k - 1
  beta <- lbeta(n + 1, pick(is_past, k - n, 1))
  reflected <- beta + log(abs(sin(.(pi) * (n - round(n)))) / .(pi))
  usual <- -log1p(n) - lbeta(n - k + 1, k + 1)
  pick(k < 0, -Inf, pick(k == 0, 0, pick(is_past, reflected, usual)))
})

probability_functions <- list(
  dnorm = rule_dnorm,
  dlnorm = rule_dlnorm,
  dgamma = rule_dgamma,
  dbeta = rule_dbeta,
  dexp = rule_dexp,
  dweibull = rule_dweibull,
  dpois = rule_dpois,
  dbinom = rule_dbinom,
  dnbinom = rule_dnbinom,
  pnorm = rule_pnorm,
  qnorm = rule_qnorm,
  lbeta = function(ctx, a, b) derive(ctx, log_beta_formula, a = a, b = b),
  lchoose = function(ctx, n, k) derive(ctx, log_choose_formula, n = n, k = k)
)

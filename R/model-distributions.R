# The scalar distributions. A row holds all that is known about one, as formulas in the language:
#   args      defaults, as in R
#   domains   what each argument must satisfy; a draw or density outside is NaN
#   draw      a function of normal or uniform noise wherever it can be
#   density   the log density or probability of x
#   vanishes  the arguments, outside their domains by overflow or underflow, at which every density is 0
#   tail      its family in the engine, with that family's parameters `a` and `b`, and the change of variable `to`
#             the family and back `from` it
#   counts    whether it takes only the values 0, 1, 2, ...
#   angle     whether its values are angles
#   checked   whether the sampler checks the arguments itself
#   moments   its mean and variance, which stand in for it in a Gaussian filter
#   instead   another argument that R allows, the one that it replaces, and how
#
# The formulas may use `internal_functions`, from R/model-functions.R.

# The default of an argument that has none.
needed <- as.symbol(" needed")

# Stands for an infinite shape or degrees of freedom. A gamma variable this concentrated is within 1e-9 of its mean.
largest_shape <- 1e18

# log(2 pi) / 2 + 1 / 2, and log(pi).
student_t_constant <- 1.4189385332046727
cauchy_constant <- 1.1447298858494002

domain <- function(text, formula) {
  list(text = text, formula = substitute(formula))
}

domains <- list(
  nonnegative = domain("at least 0", x >= 0),
  positive = domain("above 0", x > 0),
  probability = domain("between 0 and 1", x >= 0 & x <= 1),
  count = domain("a whole number of at least 0", x >= 0 & x == round(x) & x < Inf),
  rate = domain("finite and at least 0", x >= 0 & x < Inf),
  finite_positive = domain("finite and above 0", x > 0 & x < Inf),
  correlation = domain("at least 0 and below 1", x >= 0 & x < 1),
  upper = domain("at least `min`", x >= min),
  bound = domain("at least `lower`", x >= lower)
)

# The tail of a distribution that is one of the engine's families as it stands.
plain_tail <- function(family, a = 0, b = 1) {
  list(
    family = family,
    a = rlang::enexpr(a),
    b = rlang::enexpr(b),
    to = quote(x),
    from = quote(x)
  )
}

# The tail of a location-scale family. These apply to `on`, a function of x which `back` undoes.
scaled_tail <- function(family, location, scale, a = 0, on = NULL, back = NULL) {
  location <- substitute(location)
  scale <- substitute(scale)
  on <- substitute(on) %||% quote(x)
  back <- substitute(back) %||% quote(x)
  unscaled <- bquote(.(location) + .(scale) * x)
  list(
    family = family,
    a = substitute(a),
    b = 1,
    to = bquote(pick(
      .(scale) == 0,
      pick(.(on) >= .(location), Inf, -Inf),
      (.(on) - .(location)) / .(scale)
    )),
    from = do.call(substitute, list(back, list(x = unscaled)))
  )
}

# The log density of a location-scale family from that of its standard form in z.
scaled_density <- function(standard) {
  standard <- rlang::enexpr(standard)
  bquote({
    z <- (x - location) / scale
    pick(
      scale == 0,
      log_point(x, location),
      .(standard) - log_of(scale)
    )
  })
}

gamma_density <- quote({
  inside <- log(shape) - log(x) - factorial_rest(shape) - deviance(shape, rate * x)
  at_zero <- pick(shape == 1, log(rate), pick(shape < 1, Inf, -Inf))
  pick(
    shape == 0,
    log_point(x, 0),
    pick(x > 0, inside, pick(x == 0, at_zero, -Inf))
  )
})

# The shapes `a` and `b` of the beta distribution that a beta-binomial draws its chance from.
beta_binomial_shapes <- bquote({
  concentration <- (1 - rho) / (rho + .(1 / largest_shape))
  a <- prob * concentration
  b <- (1 - prob) * concentration
})

continuous_distributions <- list(
  normal = list(
    args = list(mean = 0, sd = 1),
    domains = c(sd = "nonnegative"),
    draw = quote(mean + sd * rnormal(sd)),
    density = quote(log_normal(x, mean, sd)),
    tail = scaled_tail("normal", mean, sd)
  ),
  lognormal = list(
    args = list(meanlog = 0, sdlog = 1),
    domains = c(sdlog = "nonnegative"),
    draw = quote(exp(meanlog + sdlog * rnormal(sdlog))),
    density = quote(pick(
      sdlog == 0,
      log_point(x, exp(meanlog)),
      pick(x > 0, log_normal(log(x), meanlog, sdlog) - log(x), -Inf)
    )),
    moments = alist(
      mean = exp(meanlog + sdlog^2 / 2),
      variance = expm1(sdlog^2) * exp(2 * meanlog + sdlog^2)
    ),
    tail = scaled_tail("normal", meanlog, sdlog, on = log(pmax(x, 0)), back = exp(x))
  ),
  student_t = list(
    args = list(df = needed, location = 0, scale = 1),
    domains = c(df = "positive", scale = "nonnegative"),
    draw = bquote({
      half <- pmin(df, .(largest_shape)) / 2
      location + scale * rnormal(df) * sqrt(half / rgamma(half))
    }),
    density = scaled_density({
      half <- pmin(df, !!largest_shape) / 2
      factorial_rest(half + 0.5) - factorial_rest(half) +
        (half - 0.5) * log1p(0.5 / half) -
        (!!student_t_constant) -
        (half + 0.5) * log1p(z^2 / (2 * half))
    }),
    moments = alist(
      mean = location,
      variance = scale^2 * (1 + 2 / only_if(df > 2, df - 2))
    ),
    tail = scaled_tail("student_t", location, scale, a = df)
  ),
  cauchy = list(
    args = list(location = 0, scale = 1),
    domains = c(scale = "nonnegative"),
    draw = bquote({
      angle <- .(pi) * runiform(scale)
      location - scale * cos(angle) / sin(angle)
    }),
    density = scaled_density(-(!!cauchy_constant) - log1p(z^2)),
    tail = scaled_tail("cauchy", location, scale)
  ),
  laplace = list(
    args = list(location = 0, scale = 1),
    domains = c(scale = "nonnegative"),
    draw = quote({
      u <- runiform(scale)
      location + scale * sign(0.5 - u) * log(2 * pmin(u, 1 - u))
    }),
    density = scaled_density(-log(2) - abs(z)),
    moments = alist(mean = location, variance = 2 * scale^2),
    tail = scaled_tail("laplace", location, scale)
  ),
  uniform = list(
    args = list(min = 0, max = 1),
    domains = c(max = "upper"),
    draw = quote(min + (max - min) * runiform(max)),
    density = quote(pick(
      max == min,
      log_point(x, min),
      pick(x >= min & x <= max, -log(max - min), -Inf)
    )),
    moments = alist(
      mean = (min + max) / 2,
      variance = (max - min)^2 / 12
    ),
    tail = scaled_tail("uniform", min, max - min)
  ),
  exponential = list(
    args = list(rate = 1),
    domains = c(rate = "positive"),
    draw = quote(-log(1 - runiform(rate)) / rate),
    density = quote(pick(x >= 0, log_of(rate) - rate * x, -Inf)),
    vanishes = quote(rate == 0 | rate == Inf),
    moments = alist(mean = 1 / rate, variance = 1 / rate^2),
    tail = plain_tail("exponential", 1 / rate)
  ),
  gamma = list(
    args = list(shape = needed, rate = 1),
    domains = c(shape = "rate", rate = "positive"),
    draw = quote(rgamma(shape) / rate),
    instead = list(name = "scale", replaces = "rate", formula = quote(1 / rate)),
    density = gamma_density,
    vanishes = quote(rate == 0 | rate == Inf | shape == Inf),
    moments = alist(mean = shape / rate, variance = shape / rate^2),
    tail = plain_tail("gamma", shape, 1 / rate)
  ),
  gamma_noise = list(
    args = list(sd = needed),
    domains = c(sd = "rate"),
    draw = bquote({
      shape <- pmin(dt / sd^2, .(largest_shape))
      pick(sd == 0, dt, rgamma(shape) * (dt / shape))
    }),
    density = bquote({
      shape <- dt / sd^2
      rate <- 1 / sd^2
      pick(sd == 0, log_point(x, dt), .(gamma_density))
    }),
    moments = alist(mean = rep(dt, length(sd)), variance = sd^2 * dt),
    tail = plain_tail("gamma", pmin(dt / sd^2, !!largest_shape), pmax(sd^2, dt / !!largest_shape))
  ),
  weibull = list(
    args = list(shape = needed, scale = 1),
    domains = c(shape = "finite_positive", scale = "positive"),
    draw = quote(scale * exp(log(-log(1 - runiform(shape))) / shape)),
    density = quote({
      log_z <- log(x) - log(scale)
      inside <- log(shape / scale) + vanishing_product(shape - 1, log_z) - exp(shape * log_z)
      pick(x >= 0, inside, -Inf)
    }),
    vanishes = quote(scale == 0 | scale == Inf | shape == Inf),
    moments = alist(
      mean = scale * exp(lgamma(1 + 1 / shape)),
      variance = scale^2 * (exp(lgamma(1 + 2 / shape)) - exp(2 * lgamma(1 + 1 / shape)))
    ),
    tail = list(
      family = "exponential",
      a = 1,
      b = 1,
      to = quote(pick(x < 0, -Inf, (x / scale)^shape)),
      from = quote(scale * x^(1 / shape))
    )
  ),
  beta = list(
    args = list(shape1 = needed, shape2 = needed),
    domains = c(shape1 = "positive", shape2 = "positive"),
    draw = quote(plogis(rlog_gamma(shape1) - rlog_gamma(shape2))),
    density = quote({
      inside <- log_binomial(shape1, shape2, x, 1 - x) +
        log(shape1 / (shape1 + shape2) * shape2) -
        (log(x) + log1p(-x))
      near <- pick(x == 0, shape1, shape2)
      far <- pick(x == 0, shape2, shape1)
      at_end <- pick(near == 1, log(far), pick(near < 1, Inf, -Inf))
      pick(
        x > 0 & x < 1,
        inside,
        pick(x == 0 | x == 1, at_end, -Inf)
      )
    }),
    vanishes = quote(pmin(shape1, shape2) == 0 | shape1 + shape2 == Inf),
    moments = alist(
      mean = shape1 / (shape1 + shape2),
      variance = shape1 * shape2 / (shape1 + shape2)^2 / (shape1 + shape2 + 1)
    ),
    tail = plain_tail("beta", shape1, shape2)
  ),
  wrapped_normal = list(
    args = list(mean = 0, sd = 1),
    domains = c(sd = "nonnegative"),
    angle = TRUE,
    draw = quote(wrap(mean + sd * rnormal(sd))),
    # The nearest five turns for a narrow distribution, and the Fourier series for a wide one.
    density = bquote({
      turn <- .(2 * pi)
      gap <- wrap(x - mean)
      others <- exp(-turn * (turn / 2 + gap) / sd^2) +
        exp(-turn * (turn / 2 - gap) / sd^2) +
        exp(-2 * turn * (turn + gap) / sd^2) +
        exp(-2 * turn * (turn - gap) / sd^2)
      narrow <- log_normal(gap, 0, sd) + pick(sd > 0, log1p(others), 0)
      waves <- exp(-sd^2 / 2) * cos(gap) +
        exp(-2 * sd^2) * cos(2 * gap) +
        exp(-4.5 * sd^2) * cos(3 * gap)
      pick(sd < 2, narrow, log1p(2 * waves) - log(turn))
    })
  )
)

count_distributions <- list(
  poisson = list(
    args = list(lambda = needed),
    domains = c(lambda = "rate"),
    counts = TRUE,
    checked = TRUE,
    draw = quote(rpoisson(lambda)),
    density = quote(pick(
      is_count(x),
      -factorial_rest(x) - deviance(x, lambda),
      -Inf
    )),
    vanishes = quote(lambda == Inf),
    moments = alist(mean = lambda, variance = lambda),
    tail = plain_tail("poisson", lambda)
  ),
  binomial = list(
    args = list(size = needed, prob = needed),
    domains = c(size = "count", prob = "probability"),
    counts = TRUE,
    checked = TRUE,
    draw = quote(rbinomial(size, prob)),
    density = quote(pick(
      is_count(x) * (x <= size),
      log_binomial(x, size - x, prob, 1 - prob),
      -Inf
    )),
    moments = alist(
      mean = size * prob,
      variance = size * prob * (1 - prob)
    ),
    tail = plain_tail("binomial", size, prob)
  ),
  neg_binomial = list(
    args = list(size = needed, mu = needed),
    domains = c(size = "nonnegative", mu = "rate"),
    counts = TRUE,
    draw = bquote({
      shape <- pmin(size, .(largest_shape))
      rpoisson(pick(shape == 0, 0, rgamma(shape) / shape) * mu)
    }),
    density = bquote({
      shape <- pmin(size, .(largest_shape))
      total <- shape + mu
      inside <- log_binomial(shape, x, shape / total, mu / total) - log1p(x / shape)
      pick(
        shape == 0,
        log_point(x, 0),
        pick(is_count(x), inside, -Inf)
      )
    }),
    vanishes = quote(mu == Inf),
    instead = list(name = "prob", replaces = "mu", formula = quote(size * (1 - mu) / mu)),
    moments = alist(
      mean = mu,
      variance = mu + pick(mu == 0, 0, mu^2 / size)
    ),
    tail = plain_tail("neg_binomial", pmin(size, !!largest_shape), mu)
  ),
  beta_binomial = list(
    args = list(size = needed, prob = needed, rho = needed),
    domains = c(size = "count", prob = "probability", rho = "correlation"),
    counts = TRUE,
    draw = bquote({
      .(beta_binomial_shapes)
      chance <- plogis(rlog_gamma(a) - rlog_gamma(b))
      rbinomial(size, pick(a == 0 | b == 0, prob, chance))
    }),
    # Likelihood times prior over posterior, which is the same at any chance, and keeps its digits at the posterior's
    # mean.
    density = bquote({
      .(beta_binomial_shapes)
      rest <- size - x
      total <- concentration + size
      p <- (a + x) / total
      q <- (b + rest) / total
      prior <- log_binomial(a, b, p, q) + log(a * b / concentration)
      posterior <- log_binomial(a + x, b + rest, p, q) + log(p * q * total)
      inside <- log_binomial(x, rest, p, q) + (prior - posterior)
      pick(
        a == 0 | b == 0,
        log_point(x, size * prob),
        pick(is_count(x) * (x <= size), inside, -Inf)
      )
    }),
    moments = alist(
      mean = size * prob,
      variance = size * prob * (1 - prob) * (1 + (size - 1) * rho)
    )
  ),
  bernoulli = list(
    args = list(prob = needed),
    domains = c(prob = "probability"),
    counts = TRUE,
    draw = quote(runiform(prob) > 1 - prob),
    density = quote(log(pick(x == 1, prob, pick(x == 0, 1 - prob, 0)))),
    moments = alist(mean = prob, variance = prob * (1 - prob)),
    tail = plain_tail("binomial", 1, prob)
  )
)

scalar_distributions <- c(continuous_distributions, count_distributions)

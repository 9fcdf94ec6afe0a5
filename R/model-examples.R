#' Built-in models
#'
#' Print one to see its text and parameters. A section number is of the last work named above it.
#'
#' | Name | Model | Data, or the columns that it reads |
#' |---|---|---|
#' | `"nile"` | a local level | [datasets::Nile] |
#' | `"volatility"` | stochastic volatility of returns in percent | `ret` |
#' | `"growth"` | the nonlinear growth model of Gordon, Salmond and Smith (1993) | `y` |
#' | `"outbreak"` | influenza in a boarding school | `in_bed`; see the example |
#' | `"ricker"` | a Ricker population, counted with Poisson error | `count` |
#' | `"bearings"` | a target in the plane, seen only by its bearing | `bearing` |
#' | `"switching"` | an autoregression whose mean and spread switch regime | `y` |
#' | `"seir"` | a seasonal epidemic in days, reported weekly | `reports`, and the inputs `births` and `school` |
#' | `"cubic"` | a cubic decay (Handschin 1968, 3.5.1) | none |
#' | `"coupled"` | three states coupled by products (3.5.2) | none |
#' | `"squared"` | a random walk seen through its square (6.3) | `y` |
#' | `"saturating"` | the cubic decay seen through `tanh` (6.4) | `y` |
#' | `"spring"` | a stiff spring with two unknown parameters among its states (6.5) | `y` |
#' | `"tracker"` | the pointing error of an antenna (Taylor 2019) | none |
#' | `"intercept"` | a missile's lateral separation from a weaving target | none |
#' | `"extremum"` | a drifting optimum, seen by a noisy cost (Stavropoulos 1998, 3.5.1) | `y`, and the input `u` |
#' | `"extremum_ratio"` | that optimum, with unknown variances in a known ratio (3.5.2) | `y` and `u` |
#' | `"extremum_variances"` | that optimum, with both variances unknown (3.5.3) | `y` and `u` |
#' | `"extremum_coefficients"` | that optimum, with its drift and cost unknown too (4.2) | `y` and `u` |
#' | `"extremum_2d"` | a drifting optimum in the plane (4.4) | `y`, and the inputs `u1` and `u2` |
#' | `"rectangle"` | a rectangle that turns in a noisy image (2.5.3) | a matrix with a row for each image |
#'
#' The unknown precisions have the thesis's gamma priors, of mean 1 and variance 10.
#' The rectangle is a [callback_model()]. Each image has 128 by 128 pixels, and the first is at time 0.
#' The intercept has the form of Taylor's, with limited proportional navigation, and parameters of our
#' own. It ends at time 6, when the separation is the miss distance in feet.
#' In the SEIR model, `births` is the number a day, and `school` is 1 in term and 0 out of it.
#' The boarding-school counts are from the British Medical Journal (1978), as given in the pomp
#' package.
#'
#' @param name String, or `NULL` to list the names.
#' @returns A `reckon_model`, or a character vector of names.
#' @references British Medical Journal (1978). Influenza in a boarding school. Volume 1, 587.
#'
#'   Gordon, N. J., Salmond, D. J. and Smith, A. F. M. (1993). Novel approach to nonlinear/non-Gaussian Bayesian state
#'   estimation. *IEE Proceedings F*, 140, 107-113.
#'
#'   `r cited_work("handschin")`
#'
#'   `r cited_work("stavropoulos")`
#'
#'   `r cited_work("taylor")`
#' @export
#' @examples
#' example_model()
#' example_model("outbreak")
#'
#' school <- read.csv(system.file("extdata", "boarding-school.csv", package = "reckon"))
#' particle_filter(example_model("outbreak"), school, n = 5000, seed = 1)
example_model <- function(name = NULL) {
  if (is.null(name)) {
    return(names(example_models))
  }
  check_choice(name, "name", names(example_models))
  eval(example_models[[name]], topenv())
}

# Each is the call that makes the model, so that none is translated before it is asked for.
# nolint start: object_name_linter.
example_models <- alist(
  nile = state_space(
    init = level ~ normal(1000, 200),
    step = level ~ normal(level, sd_level),
    observe = flow ~ normal(level, sd_flow),
    params = list(sd_level = sqrt(1469.1), sd_flow = sqrt(15099))
  ),
  volatility = state_space(
    init = h ~ normal(mu, sigma / sqrt(1 - rho^2)),
    step = h ~ normal(mu + rho * (h - mu), sigma),
    observe = ret ~ normal(0, exp(h / 2)),
    params = list(mu = -0.25, rho = 0.96, sigma = 0.2)
  ),
  growth = state_space(
    init = x ~ normal(0, sqrt(10)),
    step = x ~ normal(x / 2 + 25 * x / (1 + x^2) + 8 * cos(1.2 * t), sd_x),
    observe = y ~ normal(x^2 / 20, sd_y),
    params = list(sd_x = sqrt(10), sd_y = 1)
  ),
  outbreak = state_space(
    init = {
      S <- 762
      I <- 1
      B <- 0
    },
    step = {
      infected ~ binomial(S, 1 - exp(-beta * I / 763 * dt))
      bedridden ~ binomial(I, 1 - exp(-mu_i * dt))
      recovered ~ binomial(B, 1 - exp(-mu_b * dt))
      S <- S - infected
      I <- I + infected - bedridden
      B <- B + bedridden - recovered
    },
    observe = in_bed ~ poisson(0.97 * B + 0.1),
    params = list(beta = 3, mu_i = 1, mu_b = 0.5),
    dt = 1 / 12,
    t0 = 0
  ),
  ricker = state_space(
    init = N ~ lognormal(log(7), sigma),
    step = N ~ lognormal(log_r + log(N) - N, sigma),
    observe = count ~ poisson(phi * N),
    params = list(log_r = 3.8, sigma = 0.3, phi = 10)
  ),
  bearings = state_space(
    init = {
      position ~ normal(c(-0.05, 0.7), 0.05)
      velocity ~ normal(c(0.001, -0.055), 0.005)
    },
    step = {
      push ~ normal(c(0, 0), sd_push)
      position <- position + velocity + push / 2
      velocity <- velocity + push
    },
    observe = bearing ~ wrapped_normal(atan2(position[2], position[1]), sd_bearing),
    params = list(sd_push = 0.001, sd_bearing = 0.05)
  ),
  switching = state_space(
    init = regime ~ categorical(c(0.5, 0.5)),
    step = regime ~ categorical(P[regime, ]),
    observe = y ~ normal(mu[regime] + phi * prev(y), sigma[regime]),
    params = list(
      P = rbind(c(0.95, 0.05), c(0.1, 0.9)), mu = c(0.5, -1), sigma = c(0.5, 1.5), phi = 0.6
    )
  ),
  seir = state_space(
    init = {
      S <- round(0.065 * population)
      E <- round(0.0004 * population)
      I <- round(0.00025 * population)
      cases <- 0
    },
    step = {
      beta_now <- beta * (1 + seasonality * cos(2 * pi * t / 365.25)) * (1 + term_effect * school)
      born ~ poisson(births * dt)
      leave_s ~ euler_multinomial(S, c(beta_now * (I + imports) / population, death))
      leave_e ~ euler_multinomial(E, c(onset, death))
      leave_i ~ euler_multinomial(I, c(recovery, death))
      S <- S + born - sum(leave_s)
      E <- E + leave_s[1] - sum(leave_e)
      I <- I + leave_e[1] - sum(leave_i)
      cases <- cases + leave_i[1]
    },
    observe = reports ~ neg_binomial(dispersion, reporting * cases + 0.1),
    params = list(
      population = 1e6, beta = 2.9, seasonality = 0.05, term_effect = 0.1, imports = 1,
      onset = 1 / 8, recovery = 1 / 5, death = 1 / (50 * 365.25), reporting = 0.5, dispersion = 50
    ),
    inputs = c("births", "school"),
    dt = 1,
    t0 = 0,
    reset = c(cases = 7)
  ),
  cubic = state_space(
    init = x ~ normal(1, sqrt(0.001)),
    step = x ~ normal(x - 0.2 * x^3, sqrt(q)),
    params = list(q = 0.05)
  ),
  coupled = state_space(
    init = x <- c(0.9, 0.5, 0.1),
    step = x ~ mvnormal(x + c(-0.5 * x[2] * x[3], 0.3 * x[1] * x[3], -0.1 * x[1] * x[2]), Q),
    params = list(Q = rbind(c(0.05, 0.005, 0.0025), c(0.005, 0.05, 0.005), c(0.0025, 0.005, 0.05)))
  ),
  squared = state_space(
    init = x ~ normal(1, sqrt(0.001)),
    step = x ~ normal(x, sqrt(q)),
    observe = y ~ normal(x^2, sqrt(r)),
    params = list(q = 0.01, r = 0.1)
  ),
  saturating = state_space(
    init = x ~ normal(1, 0.1),
    step = x ~ normal(x - 0.2 * x^3, sqrt(q)),
    observe = y ~ normal(tanh(x), sqrt(r)),
    params = list(q = 0.01, r = 0.1)
  ),
  spring = state_space(
    init = c(position, velocity, stiffness, decay) ~ mvnormal(c(2, 0, 2, 0.1), P),
    step = {
      force <- 10 - 2 * position - stiffness * position^3 - 3 * velocity
      position <- position + h * velocity
      velocity ~ normal(velocity + h * force, sqrt(q))
      stiffness <- stiffness - h * stiffness * decay
    },
    observe = y ~ normal(position, sqrt(r)),
    params = list(h = 0.15, q = 0.05, r = 0.5, P = rbind(
      c(0.09, 0.005, 1e-4, 0), c(0.005, 0.09, 0.005, 1e-4), c(1e-4, 0.005, 0.05, 0.005), c(0, 1e-4, 0.005, 0.01)
    ))
  ),
  tracker = state_space(
    init = {
      error ~ normal(0.4, 0.1)
      servo <- 0
    },
    flow = {
      d(error) <- (omega - gain * servo) * dt
      d(servo) <- lag * (error - 0.4 * error^3 - servo) * dt + lag * sqrt(q) * dW(1)
    },
    params = list(omega = 4, gain = 10, lag = 50, q = 0.004),
    dt = 0.002,
    t0 = 0
  ),
  intercept = state_space(
    init = {
      command <- 0
      separation <- 0
      drift <- 0
      weave ~ normal(0, sd_weave)
    },
    flow = {
      to_go <- max(6 - t, dt)
      d(command) <- (navigation * (separation / to_go^2 + drift / to_go) - command) * dt
      d(separation) <- drift * dt
      d(drift) <- (weave - max(min(command, most), -most)) * dt
      d(weave) <- -weave * dt + sd_weave * sqrt(2) * dW(1)
    },
    params = list(navigation = 4, sd_weave = 50, most = 150),
    dt = 0.01,
    t0 = 0
  ),
  extremum = state_space(
    init = x ~ normal(0, drift_sd),
    step = x ~ normal(x, drift_sd),
    observe = y ~ normal((x - u)^2 / 2, noise_sd),
    params = list(drift_sd = 1, noise_sd = 1),
    inputs = "u"
  ),
  extremum_ratio = state_space(
    init = {
      x ~ normal(0, start_sd)
      noise_precision ~ gamma(noise_shape, noise_rate)
    },
    step = x ~ normal(x, sqrt(ratio / noise_precision)),
    observe = y ~ normal((x - u)^2 / 2, 1 / sqrt(noise_precision)),
    params = list(start_sd = 1, ratio = 1, noise_shape = 0.1, noise_rate = 0.1),
    inputs = "u"
  ),
  extremum_variances = state_space(
    init = {
      .start_precision ~ gamma(shape, rate)
      x ~ normal(0, 1 / sqrt(.start_precision))
      drift_precision ~ gamma(shape, rate)
      noise_precision ~ gamma(noise_shape, noise_rate)
    },
    step = x ~ normal(x, 1 / sqrt(drift_precision)),
    observe = y ~ normal((x - u)^2 / 2, 1 / sqrt(noise_precision)),
    params = list(shape = 0.1, rate = 0.1, noise_shape = 0.1, noise_rate = 0.1),
    inputs = "u"
  ),
  extremum_coefficients = state_space(
    init = {
      .start_precision ~ gamma(shape, rate)
      x ~ normal(0, 1 / sqrt(.start_precision))
      drift_precision ~ gamma(shape, rate)
      noise_precision ~ gamma(noise_shape, noise_rate)
      alpha ~ uniform(alpha_range[1], alpha_range[2])
      beta ~ uniform(beta_range[1], beta_range[2])
    },
    step = x ~ normal(beta * x, 1 / sqrt(drift_precision)),
    observe = y ~ normal(alpha * (x - u)^2, 1 / sqrt(noise_precision)),
    params = list(
      shape = 0.1, rate = 0.1, noise_shape = 0.1, noise_rate = 0.1, alpha_range = c(0.1, 1.5), beta_range = c(0, 3)
    ),
    inputs = "u"
  ),
  extremum_2d = state_space(
    init = x ~ mvnormal(c(0, 0), start),
    step = x ~ mvnormal(x, drift),
    observe = y ~ normal(sum((x - c(u1, u2))^2) / 2, noise_sd),
    params = list(start = diag(2), drift = diag(2), noise_sd = 1),
    inputs = c("u1", "u2")
  ),
  rectangle = rectangle_model()
)
# nolint end

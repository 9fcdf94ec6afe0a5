# The kinds of object that format 1 could not hold. tools/save-format.R keeps what each `make()` gives as a fixture, and
# `goes_on()` carries a kept one further and compares it with an exact answer.

nile_free <- list(sd_level = c(0, Inf), sd_flow = c(0, Inf))

# Two stretches of the Nile, as the series of a panel.
two_stretches <- function(years) {
  data.frame(stretch = rep(c("early", "late"), each = length(years)), time = years, flow = Nile[c(years, 50 + years)])
}
stretch_kalman <- function(stretch, years, sd_flow = sqrt(15099)) {
  rows <- two_stretches(years)
  exact_kalman(rows$flow[rows$stretch == stretch], 1000, 200^2, 1, 1469.1, 1, sd_flow^2)
}

# Three series of two readings, each with a level of its own.
own_level <- function() state_space(x <- 0, observe = y ~ normal(level, 1), params = list(level = 0))
level_rows <- data.frame(id = rep(c("a", "b", "c"), each = 2), time = 1:2, y = c(0.5, 1.5, 2, 4, -1, 0))
level_means <- c(1, 3, -0.5)

saved_cases <- list(
  kalman = list(
    make = function() particle_filter(example_model("nile"), early_flows),
    goes_on = function(fit) expect_loglik(update(fit, Nile[31:32]), exact_nile(Nile[1:32])$loglik)
  ),
  forward = list(
    make = function() {
      regimes <- state_space(z ~ bernoulli(0.3), z ~ bernoulli(0.3), y ~ normal(2 * z, 1))
      particle_filter(regimes, c(0.2, 2.5))
    },
    goes_on = function(fit) {
      y <- c(0.2, 2.5, -1)
      expect_loglik(update(fit, y[3]), sum(log(0.7 * dnorm(y) + 0.3 * dnorm(y, 2))))
    }
  ),
  conjugate = list(
    make = function() {
      counts <- state_space(rate ~ gamma(3, 2), observe = y ~ poisson(rate))
      particle_filter(counts, c(4, 1), 100, "conjugate", seed = 1)
    },
    goes_on = function(fit) {
      last <- tidy(update(fit, 6))[3, ]
      expect_within(last$mean, (3 + 11) / (2 + 3), 4.5 * last$mcse + 1e-9)
    }
  ),
  events = list(
    make = function() {
      deaths <- state_space(alive <- 20, flow = jump(0.2 * alive, alive = -1), observe = y ~ binomial(alive, 1), t0 = 0)
      particle_filter(deaths, data.frame(time = 1, y = 17), 500, seed = 1)
    },
    goes_on = function(fit) {
      exact <- sum(dbinom(c(17, 13), c(20, 17), exp(-0.2), log = TRUE))
      expect_loglik(update(fit, data.frame(time = 2, y = 13)), exact)
    }
  ),
  impulses = list(
    make = function() {
      drug <- state_space(x <- 0, flow = d(x) <- -x * dt + impulse(dose), observe = y ~ normal(x, 1), inputs = "dose")
      gaussian_filter(drug, data.frame(time = 0:1, dose = c(10, 5), y = c(NA, 4)), "extended")
    },
    goes_on = function(fit) {
      later <- update(fit, data.frame(time = 3, dose = NA, y = 1))
      expect_equal(tidy(later)$mean[3], 10 * exp(-3) + 5 * exp(-2), tolerance = 1e-6)
    }
  ),
  params_by_series = list(
    make = function() {
      errors <- data.frame(stretch = c("early", "late"), sd_flow = c(150, 90))
      gaussian_filter(example_model("nile"), two_stretches(1:5), by = "stretch", params = errors)
    },
    goes_on = function(fit) {
      exact <- stretch_kalman("early", 1:7, 150)$loglik + stretch_kalman("late", 1:7, 90)$loglik
      expect_loglik(update(fit, two_stretches(6:7)), exact)
    }
  ),
  block = list(
    make = function() {
      apart <- state_space(x ~ normal(c(1000, 1000), 200), x ~ normal(x, sqrt(1469.1)), y ~ normal(x, sqrt(15099)))
      particle_filter(apart, data.frame(y1 = Nile[1:5], y2 = Nile[51:55]), 500, "block", seed = 1)
    },
    goes_on = function(fit) {
      later <- update(fit, data.frame(y1 = Nile[6:7], y2 = Nile[56:57]))
      exact <- lapply(c("early", "late"), stretch_kalman, years = 1:7)
      expect_loglik(later, exact[[1]]$loglik + exact[[2]]$loglik)
      expect_means(later, cbind(exact[[1]]$mean, exact[[2]]$mean))
    }
  ),
  laplace = list(
    make = function() fit_mle(example_model("nile"), Nile, nile_free, method = "laplace", seed = 1),
    goes_on = function(fit) {
      exact <- exact_kalman(c(Nile), 1000, 200^2, 1, coef(fit)[[1]]^2, 1, coef(fit)[[2]]^2)
      ahead <- tidy(predict(fit, 1, seed = 1))[1, ]
      expect_within(ahead$mean, exact$mean[100], 4.5 * ahead$mcse + 1e-6)
    }
  ),
  nuts = list(
    make = function() {
      quietly(fit_bayes(example_model("nile"), early_flows, flow_priors, 150, 2, "nuts", warmup = 150, seed = 1))
    },
    goes_on = function(fit) {
      longer <- update(fit, iter = 350)
      expect_identical(posterior::as_draws(longer)[1:150, , ], posterior::as_draws(fit))
      expect_within(tidy(longer)$mean, nile_posterior(early_flows)$mean, 4.5 * tidy(longer)$mcse)
    }
  ),
  per_series = list(
    make = function() fit_mle(own_level(), level_rows, "level", by = "id", per_series = "level"),
    goes_on = function(fit) {
      ahead <- tidy(predict(fit, 1))
      expect_equal(ahead$mean[ahead$variable == "y"], level_means, tolerance = 1e-6)
      expect_equal(unname(vcov(fit)), diag(3) / 2, tolerance = 1e-4)
    }
  ),
  random_effect = list(
    make = function() {
      priors <- expression(centre ~ normal(0, 1), level ~ normal(centre, 1))
      quietly(fit_bayes(
        own_level(), level_rows, priors, 100, 2, warmup = 100, by = "id", per_series = "level", seed = 1
      ))
    },
    goes_on = function(fit) {
      centre <- sum(level_means) / 1.5 / (1 + 3 / 1.5)
      longer <- update(fit, iter = 500)
      expect_identical(posterior::as_draws(longer)[1:100, , ], posterior::as_draws(fit))
      expect_within(tidy(longer)$mean, c(centre, (centre + 2 * level_means) / 3), 4.5 * tidy(longer)$mcse)
      expect_equal(augment(longer)$.fitted, rep(tidy(longer)$mean[-1], each = 2))
    }
  ),
  backtest = list(
    make = function() backtest(example_model("nile"), early_flows, 28:29, 1, seed = 1),
    goes_on = function(scores) expect_equal(tidy(scores)$observed, early_flows[29:30])
  ),
  regulator = list(
    make = function() {
      tank <- state_space(x ~ normal(0, 1), x ~ normal(x + u, 1), y ~ normal(x, 1), inputs = "u")
      update(controller(tank, policy_lqr(quote(x^2 + u^2)), method = "extended"), 2)
    },
    goes_on = function(controller) {
      gain <- (sqrt(5) - 1) / 2
      # The first reading left a mean of 1, and the second has the Kalman gain 0.6.
      level <- (1 - 0.6) * (1 - gain)
      expect_equal(unname(unlist(next_input(update(controller, 0)))), -gain * level, tolerance = 1e-6)
    }
  )
)

handschin <- quote({
  x ~ uniform(0, 1)
  (exp(x) - 1) / (exp(1) - 1)
})
exact <- (exp(1) - 2) / (exp(1) - 1)

expect_estimate <- function(result, exact) expect_within(tidy(result)$mean, exact, 4.5 * tidy(result)$mcse)

test_that("every method's mcse matches its error", {
  skip_on_cran()
  block <- quote({
    x ~ normal(0, 0.5)
    y ~ uniform(0, 2)
    exp(x) * y + (x + y > 1)
  })
  for (method in expectation_methods) {
    z <- sapply(
      1:100, function(seed) with(mc_expect(block, 1024, method, seed = seed), (mean - exp(0.125) - 0.5) / mcse)
    )
    expect_within(log(sqrt(mean(z^2))), 0, log(1.5), method)
  }
})

test_that("each is right for vectors, parameters and sampled distributions, and beats crude", {
  block <- quote({
    g ~ gamma(shape, 2)
    k ~ poisson(g)
    c(first = g, second = k * g)
  })
  crude <- tidy(mc_expect(block, 20000, params = list(shape = 3), seed = 1))
  expect_identical(crude$variable, c("first", "second"))
  for (method in expectation_methods) {
    controls <- if (method == "control") list(controls = quote(c(g, k)), means = c(1.5, 1.5))
    n <- if (method == "conditional") 500 else 20000
    result <- do.call(mc_expect, c(list(block, n, method, params = list(shape = 3), seed = 1), controls), quote = TRUE)
    expect_within(tidy(result)$mean, c(1.5, 3), 4.5 * tidy(result)$mcse + 1e-12, method)
    if (method != "crude") expect_lt(tidy(result)$mcse[2] * sqrt(n / 20000), crude$mcse[2], method)
  }
})

test_that("controls x and x^2 cut the variance 5,200 times at n = 800, without bias", {
  skip_on_cran()
  variance <- integrate(function(x) (expm1(x) / expm1(1) - exact)^2, 0, 1)$value / 800
  for (scheme in names(control_schemes)) {
    means <- sapply(seq_len(if (scheme == "regression") 300 else 30), function(seed) {
      mc_expect(
        handschin, 800, "control", controls = c(x, x^2), means = c(1 / 2, 1 / 3), scheme = scheme, seed = seed
      )$mean
    })
    # Thirty runs measure a variance only to a factor of 2; inst/bench/coverage-sampling.R has more.
    expect_gt(variance / mean((means - exact)^2), if (scheme == "regression") 5200 else 2600, scheme)
    expect_within(mean(means), exact, 4 * standard_error(means), scheme)
  }
  expect_warning(
    mc_expect(handschin, 8000, "control", controls = x, means = 0.6), "means[1]", fixed = TRUE, class = "reckon_warning"
  )
})

test_that("importance sampling finds rare events by itself, or follows a proposal", {
  rare <- function(code, ...) {
    mc_expect(bquote({
      z ~ normal(c(0, 0, 0, 0), 1)
      .(code)
    }), 1e5, "importance", ..., seed = 1)
  }
  one <- mc_expect(expression(z ~ normal(0, 1), z > 6), 1e5, "importance", seed = 1)
  expect_within(one$mean / pnorm(-6), 1, 0.01)
  expect_lt(one$mcse / one$mean, 0.004)
  expect_estimate(one, pnorm(-6))
  expect_estimate(rare(quote(abs(z[1]) > 5)), 2 * pnorm(-5))
  expect_estimate(rare(quote(sum(z) > 10)), pnorm(-5))
  expect_estimate(rare(quote(z[1] > 4), proposal = z ~ normal(c(4, 0, 0, 0), 1)), pnorm(-4))
  expect_estimate(mc_expect(expression(x ~ gamma(2, 1), x > 25), 20000, "importance", seed = 1), 26 * exp(-25))
  wide <- mc_expect(expression(x ~ exponential(1), log(x)), 1e4, "importance", proposal = x ~ student_t(3, 1), seed = 1)
  expect_estimate(wide, digamma(1))
  expect_refusal(mc_expect(handschin, method = "importance", proposal = w ~ normal(0, 1)), "model", "`w`")
})

test_that("quadrature is all but exact for a smooth integrand", {
  expect_within(mc_expect(handschin, 64, "conditional", seed = 1)$mean, exact, 1e-12)
  both <- mc_expect(
    expression(x ~ normal(1, 1), y ~ normal(x, 1), exp(y / 2)), 64, "conditional", integrate = c("x", "y"), seed = 1
  )
  expect_within(both$mean, exp(0.75), 1e-10)
})

test_that("a tolerance is met, on any number of threads alike", {
  for (method in c("crude", "quasi")) {
    result <- mc_expect(handschin, 100, method, tolerance = 2e-4, seed = 1, threads = 2)
    expect_lte(result$mcse, 2e-4)
    expect_estimate(result, exact)
    expect_identical(result, mc_expect(handschin, 100, method, tolerance = 2e-4, seed = 1, threads = 1))
  }
  expect_warning(mc_expect(handschin, tolerance = 1e-9), "out of reach", class = "reckon_warning")
  expect_output(print(result), "0.418")
  withr::local_pdf(NULL)
  expect_s3_class(plot(result), "ggplot")
})

test_that("an estimate that cannot be trusted warns, and mistakes are named", {
  expect_warning(
    mc_expect(expression(z ~ normal(0, 1), z > 6), seed = 1), "importance", class = "reckon_warning_unvaried"
  )
  expect_warning(mc_expect(expression(z ~ cauchy(0, 1), z^2), seed = 1), class = "reckon_warning_tails")
  expect_refusal(mc_expect(expression(z ~ normal(0, 1), log(z))), "nan", "line 2")
  expect_refusal(mc_expect(expression(z ~ normal(a, 1), z + 1)), "model", "`a`")
  expect_refusal(mc_expect(handschin, controls = x), "argument", "method = \"control\"")
  expect_refusal(mc_expect(handschin, method = "control", controls = c(x, x^2), means = 1), "argument", "2 numbers")
  expect_refusal(mc_expect(handschin, method = "conditional", integrate = "y"), "argument", "`y`")
})

test_that("a tuned proposal finds both tails, and an error too small to square", {
  both <- expression(x ~ normal(0, 1), abs(x) > 4)
  for (seed in 1:10) {
    table <- tidy(mc_expect(both, method = "importance", seed = seed))
    expect_within(table$mean, 2 * pnorm(-4), 4.5 * table$mcse)
  }
  table <- tidy(mc_expect(expression(x ~ normal(0, 1), x > 30), method = "importance", seed = 1))
  expect_within(table$mean, pnorm(-30), 4.5 * table$mcse)
})

test_that("a proposal must reach all that counts", {
  with_proposal <- function(block, proposal) {
    tidy(mc_expect(block, method = "importance", proposal = proposal, seed = 1))
  }
  square <- expression(x ~ normal(0, 1), x^2)
  expect_error(with_proposal(square, quote(x ~ poisson(3))), "whole numbers", class = "reckon_error_model")
  expect_error(with_proposal(square, quote(x ~ uniform(0, 1))), "never draws", class = "reckon_error_model")
  table <- with_proposal(expression(x ~ normal(0, 1), x > 2), quote(x ~ exponential(0.5)))
  expect_within(table$mean, pnorm(-2), 4.5 * table$mcse)
  table <- with_proposal(expression(x ~ wrapped_normal(0, 1), cos(x)), quote(x ~ normal(0, 4)))
  expect_within(table$mean, exp(-1 / 2), 4.5 * table$mcse)
})

test_that("quadrature warns of an integrand that lies past its ends", {
  expect_warning(mc_expect(expression(x ~ normal(0, 1), exp(6 * x)), method = "conditional", seed = 1), "stops")
})

test_that("a rare event in many dimensions is found, wherever its parts lie", {
  cases <- list(
    list(expression(z ~ normal(rep(0, 20), 1), abs(sum(z)) > 4.5 * sqrt(20)), 2 * pnorm(-4.5)),
    list(expression(z ~ normal(rep(0, 12), 1), max(z) > 5), 1 - pnorm(5)^12),
    list(expression(z ~ normal(rep(0, 8), 1), min(z) > 1), pnorm(-1)^8)
  )
  for (case in cases) {
    block <- case[[1]]
    expect_no_warning(table <- tidy(mc_expect(block, method = "importance", seed = 1)))
    expect_within(table$mean, case[[2]], 4.5 * table$mcse)
    expect_lt(table$mcse, 0.1 * case[[2]])
  }
})

test_that("a heavy tail is named even if no one draw stands out, and a light one is not", {
  for (seed in 1:8) {
    expect_warning(mc_expect(expression(z ~ normal(0, 1), exp(3 * z)), seed = seed), class = "reckon_warning_tails")
    expect_no_warning(mc_expect(expression(z ~ normal(0, 1), c(exp(z), z > 2.8)), seed = seed))
  }
})

# The extended filter carries a unit variance through a function as the square of its slope, and the
# covariance with the argument gives the sign.
slopes <- function(code, at) {
  model <- state_space(
    init = list(bquote(c(x, y) ~ normal(.(at), 1)), quote(value <- 0), quote(more <- c(0, 0))),
    step = list(bquote(value <- .(code)), quote(more <- value + c(x, y))), observe = z ~ normal(0, 1)
  )
  variance <- utils::tail(tidy(gaussian_filter(model, c(NA, NA), "extended"))$sd, 3)^2
  (variance[2:3] - variance[1] - 1) / 2
}

# The second-order filter's precision after one datum is 1 + g'^2 - (z - g) g''.
curvature <- function(code, at) {
  model <- state_space(bquote(x ~ normal(.(at[1]), 1)), observe = z ~ normal(!!code, 1), params = list(y = at[2]))
  value <- eval(code, list(x = at[1], y = at[2]))
  precision <- function(gap) 1 / tidy(gaussian_filter(model, value + gap, "second_order"))$sd^2
  (precision(0) - precision(0.001)) / 0.001
}

cases <- expression(
  x + y, x - y, -x, x * y, x / y, y / x, x^y, y^x, x^2, x^3, x^-1.5, (5 * x) %% y, y %% x, (5 * x) %/% y, abs(x - 1),
  sign(x) + x, floor(3 * x) + x, ceiling(x) * x, trunc(y) * x, round(x) * x, sqrt(x), exp(x), expm1(x), log(x),
  log(x, y), log2(x), log10(x), log1p(x), sin(x), cos(x), tan(x), asin(x), acos(x), atan(x), atan2(x, y), atan2(y, -x),
  sinh(x), cosh(x), tanh(x), asinh(x), acosh(1 + x), atanh(x), lgamma(x), lgamma(40 * x), lgamma(x - 3), plogis(x, y),
  qlogis(x), pnorm(x, 1, y), pmin(x^2, y), pmax(x^2, y), min(y, 9 * x), max(y, 9 * x^2), ifelse(x < y, x^3, y),
  if (x > y || !(x != 1)) x else x * y^2, (x <= y & x >= 0 | x == 2) * x^2, any(x > 0) * all(y > 0) * x,
  sum(c(x, y)^2), prod(c(x, y, x)), mean(cumsum(c(x^2, y))), sum(rbind(c(x, y), c(1, x)) %*% c(x, y)),
  c(x^2, y, x^3)[1 + 2 * (x > 0)], sum(rowSums(cbind(x, y)^2) * colSums(diag(c(x, y)))),
  dnorm(x, 1, y) + dlnorm(x, 0, y) + dgamma(x, y, x) + dbeta(x, y, 2) + dexp(x, y) + dweibull(x, y, x),
  dpois(2, x * y) + dbinom(2, 5, x / y) + dnbinom(2, y, x), qnorm(x, 1, y) + pnorm(x, 1, y, FALSE, TRUE),
  lbeta(x, y) + lchoose(9 * x, 2), sum(solve(rbind(c(x, y), c(1, 2)))), sum(chol(outer(c(x, y), c(x, y)) + diag(2))),
  (x %in% 1:2 + is.na(x) + is.finite(x)) * x^2
)

test_that("every function of the language has a case", {
  arranging <- c(
    ":", "seq_len", "seq_along", "numeric", "rep", "rev", "matrix", "t", "drop", "as.numeric", "length", "nrow",
    "ncol", "&&", "periodic_basis"
  )
  expect_equal(setdiff(ls(language_functions), c(all.names(cases), arranging)), character())
})

test_that("first and second derivatives match finite differences", {
  at <- c(0.43, 1.7)
  for (code in cases) {
    f <- function(dx = 0, dy = 0) eval(code, list(x = at[1] + dx, y = at[2] + dy))
    first <- c(f(1e-6) - f(-1e-6), f(0, 1e-6) - f(0, -1e-6)) / 2e-6
    second <- (f(1e-4) - 2 * f() + f(-1e-4)) / 1e-8
    expect_within(quietly(slopes(code, at)), first, 1e-7 * (1 + abs(first)), deparse(code))
    expect_within(quietly(curvature(code, at)), second, 1e-5 * (1 + abs(second)), deparse(code))
  }
})

test_that("an infinite slope matters only where there is variance to carry", {
  run <- function(sd) {
    gaussian_filter(state_space(x ~ normal(0, !!sd), x <- sqrt(x), y ~ normal(x, 1)), c(NA, 1), "extended")
  }
  expect_equal(tidy(run(0))$sd, c(0, 0))
  expect_refusal(run(1), "method", "time 2", "no finite derivative", "statistical")
})

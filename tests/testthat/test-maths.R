ulps <- function(actual, expected) {
  same <- actual == expected | (is.na(actual) & is.na(expected))
  unit <- pmax(2^(floor(log2(abs(expected))) - 52), 2^-1074)
  error <- ifelse(same %in% TRUE, 0, abs(actual - expected) / unit)
  max(replace(error, is.na(error), Inf))
}

edges <- c(NaN, Inf, -Inf, 0, -0, 1, -1, 0.5, -0.5, 2.5, -3, 5e-324, -5e-324, 1e-310, 2^-1022, 1.7e308, -1.7e308)

test_that("functions are within 2 ulp of R's, on every path", {
  withr::local_seed(1)
  x <- c(
    edges, runif(2e4, -2, 2), runif(2e4, -760, 760), 1 + rnorm(5e3) * 10^runif(5e3, -16, 0),
    sample(c(-1, 1), 2e4, TRUE) * 10^runif(2e4, -323, 308), 1:3000 * pi / 2, runif(5e3, -1e5, 1e5), 2^52 + -2:2
  )
  functions <- c(
    "exp", "expm1", "log", "log1p", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh",
    "asinh", "acosh", "atanh", "abs", "sign", "floor", "ceiling", "trunc", "round", "qlogis"
  )
  on_every_path(function() {
    for (name in functions) {
      expected <- suppressWarnings(get(name)(x))
      expect_lte(ulps(engine_values(call(name, quote(x)), data.frame(x)), expected), 2, label = name)
    }
    for (code in alist(x^2, x^3, x^0.5, x^-1, x / 4, x / 3)) {
      expect_lte(ulps(engine_values(code, data.frame(x)), eval(code)), 2, label = deparse(code))
    }
  })
})

test_that("the stated exceptions are as close as stated", {
  withr::local_seed(1)
  x <- c(NaN, Inf, -Inf, 0, runif(2e4, -37, 8))
  p <- c(edges, runif(5e3), 10^-runif(5e3, 0, 320), 0.5 + 2^-(2:53), 1 - 2^-(2:53))
  positive <- c(NaN, Inf, 0, -1, -2.5, 10^runif(5e3, -300, 300), runif(5e3, 0, 20))
  on_every_path(function() {
    expect_lte(ulps(engine_values(quote(pnorm(x)), data.frame(x)), pnorm(x)), 8)
    expect_lte(ulps(engine_values(quote(qnorm(p)), data.frame(p)), suppressWarnings(qnorm(p))), 12)
    expect_lte(ulps(engine_values(quote(plogis(x)), data.frame(x)), plogis(x)), 4)
    expect_equal(
      engine_values(quote(lgamma(x)), data.frame(x = positive)), suppressWarnings(lgamma(positive)),
      tolerance = 1e-14
    )
  })
})

test_that("functions of two numbers are within 1 ulp of R's, and whole powers are exact", {
  withr::local_seed(1)
  n <- 5e3
  powers <- data.frame(
    x = c(10^runif(n, -30, 30), runif(n, 0.5, 2), 1 - 10^runif(n, -16, 0), -runif(n, 0, 9)),
    y = c(runif(n, -11, 11), runif(n, -1100, 1100), 10^runif(n, 0, 17), round(runif(n, -80, 80)) / 2)
  )
  points <- data.frame(x = rnorm(n) * 10^runif(n, -3, 3), y = rnorm(n))
  whole <- subset(expand.grid(x = c(-12:12, 0.5, 1.5), y = 0:60), abs(2 * x)^y < 2^53)
  multiples <- expand.grid(x = -50:50 / 4, y = c(-3, 0.25, 1, 1.5))
  on_every_path(function() {
    expect_lte(ulps(engine_values(quote(x^y), powers), powers$x^powers$y), 1)
    expect_lte(ulps(engine_values(quote(atan2(y, x)), points), atan2(points$y, points$x)), 1)
    expect_identical(engine_values(quote(x^y), whole), whole$x^whole$y)
    expect_identical(engine_values(quote(x %% y), multiples), multiples$x %% multiples$y)
  })
})

test_that("lgamma() keeps its digits next to its zeros, and the normal's tails keep theirs", {
  gaps <- c(-1, 1) %x% 2^-(20:50)
  euler <- -digamma(1)
  x <- c(-10^seq(-3, 100, length.out = 500), seq(-40, 37, by = 0.1))
  lower <- x[x < 5]
  on_every_path(function() {
    expect_identical(engine_values(quote(lgamma(x)), data.frame(x = c(1, 2))), c(0, 0))
    series <- -euler * gaps + pi^2 / 12 * gaps^2 - 0.4006856343865314 * gaps^3
    expect_lte(ulps(engine_values(quote(lgamma(x)), data.frame(x = 1 + gaps)), series), 8)
    expect_lte(ulps(engine_values(quote(pnorm(x, log.p = TRUE)), data.frame(x)), pnorm(x, log.p = TRUE)), 12)
    back <- engine_values(quote(qnorm(x, log.p = TRUE)), data.frame(x = pnorm(lower, log.p = TRUE)))
    expect_within(back, lower, 1e-14 * (1 + abs(lower)))
  })
})

test_that("operators give R's answers at the edges", {
  pairs <- expand.grid(x = edges, y = edges)
  codes <- alist(
    x + y, x - y, x * y, x / y, x^y, x < y, x <= y, x > y, x >= y, x == y, x != y, x & y, x | y, !x,
    pmin(x, y), pmax(x, y), atan2(x, y), ifelse(x, y, 7), x * y + x
  )
  on_every_path(function() {
    for (code in codes) {
      expected <- as.double(suppressWarnings(eval(code, pairs)))
      expect_lte(ulps(engine_values(code, pairs), expected), 1, label = deparse(code))
    }
    usual <- expand.grid(x = c(NaN, Inf, 0, 7, -7, 5.5, -0.25), y = c(NaN, 0, 2, -2, 0.75))
    for (code in alist(x %% y, x %/% y)) {
      expect_equal(ulps(engine_values(code, usual), suppressWarnings(eval(code, usual))), 0, label = deparse(code))
    }
  })
})

test_that("a product is rounded before it is added, as in R", {
  x <- c(0.1, 0.7, 1 / 3)
  on_every_path(function() {
    expect_identical(engine_values(quote(x * x + y), data.frame(x, y = -x * x)), c(0, 0, 0))
  })
})

test_that("a path that does not exist is refused", {
  withr::local_options(reckon.simd = "sse")
  expect_refusal(particle_filter(example_model("nile"), Nile), "argument", "reckon.simd", "portable")
})

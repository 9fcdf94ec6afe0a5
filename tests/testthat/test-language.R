# The states after running a block once, with no noise.
after <- function(init, step = NULL, ...) {
  model <- rlang::inject(state_space(!!rlang::enquo(init), !!rlang::enquo(step), ...))
  unlist(simulate(model, times = 1:2)[2, -(1:2)])
}

random_expression <- function(names, depth) {
  if (depth == 0 || runif(1) < 0.15) {
    return(if (runif(1) < 0.25) round(rnorm(1), 1) else as.symbol(sample(names, 1)))
  }
  part <- function() random_expression(names, depth - 1)
  forms <- expression(
    A + B, A - B, A * B, A / (1 + B^2), -A, (A), sin(A), cos(A), tanh(A), exp(-abs(A)), log1p(abs(A)),
    sqrt(1 + A^2), pmin(A, B), max(A, B, 0.5), atan2(A, 2 + abs(B)), plogis(A), pnorm(A), A^3 / (1 + A^4),
    ifelse(x > A + 0.0123, B, A), if (y < B + 0.0123 && z > -1) A else B, sum(v * A), v[2], v[1 + (x > 0)],
    sum(m %*% v) * A, m[2, 1 + (y > 0) + (z > 0)], mean(c(A, B, v)), blend(A, B), sum(c(A, B) %*% m),
    sum(v[v > A + 0.0123]), max(-9, 2 * v[v < x + 0.0123]), dnorm(A, B), sum(outer(v, c(A, B), blend2)), A * (x %in% v)
  )
  do.call(substitute, list(sample(forms, 1)[[1]], list(A = part(), B = part())))
}

random_statement <- function(depth = 2) {
  value <- function() random_expression(c("x", "y", "z", "a", "tmp"), 3)
  target <- sample(expression(x, y, z, tmp, v[3], v[1 + (y > 0)]), 1)[[1]]
  switch(sample(if (depth > 0) 8 else 3, 1),
    bquote(.(target) <- .(value())),
    bquote(v <- rev(v) / 2 + .(value())),
    bquote(.(target) ~ normal(.(value()), 0.5)),
    call("if", bquote(x + 0.0123 > .(value())), random_statement(0), random_statement(depth - 1)),
    call("if", bquote(z + 0.0123 > .(value())), call("{", random_statement(0), random_statement(depth - 1))),
    bquote(for (i in 2:3) v[i] <- v[i - 1] / i + .(value())),
    bquote(v[v > x + 0.0123] <- v[v > x + 0.0123] / 2 + .(value())),
    bquote({
      passes <- 0
      while (passes < 3 && y > .(value()) + 0.0123) y <- y - (passes <- passes + 1)
    })
  )
}

# Turns each draw into arithmetic on the next standard normal number, in reading order.
with_noise <- function(code) {
  site <- 0
  walk <- function(code) {
    if (rlang::is_call(code, "~")) {
      site <<- site + 1
      return(bquote(.(code[[2]]) <- .(code[[3]][[2]]) + 0.5 * noise[.(site)]))
    }
    if (rlang::is_call(code, c("{", "if"))) as.call(lapply(code, walk)) else code
  }
  walk(code)
}

blend2 <- function(first, second) first / (2 + sin(second))

blend <- function(first, second, share = 0.25) {
  if (first > 5) {
    return(second)
  }
  share * first + (1 - share) * second
}

test_that("random blocks give what R gives for the same text and noise", {
  withr::local_seed(1)
  params <- list(a = 0.7, m = matrix(c(0.5, -1, 0, 2, 0.25, 1), 2))
  start <- quote({
    x <- y <- z <- 0
    v <- numeric(3)
  })
  for (trial in 1:60) {
    block <- as.call(c(as.symbol("{"), quote(tmp <- 1), replicate(5, random_statement())))
    model <- quietly(state_space(start, block, params = params))
    states <- matrix(rnorm(20 * 6), 20)
    noise <- matrix(rnorm(20 * 30), 20)
    expected <- t(vapply(1:20, FUN.VALUE = numeric(6), function(i) {
      values <- list(x = states[i, 1], y = states[i, 2], z = states[i, 3], v = states[i, 4:6], noise = noise[i, ])
      env <- list2env(c(params, values))
      eval(with_noise(block), env)
      c(env$x, env$y, env$z, env$v)
    }))
    on_every_path(function() {
      stage <- compile_model(model, model$params)$stages$step
      actual <- evaluate_stage(stage, model$params, numeric(), states, noise = noise)
      expect_within(actual, expected, 1e-10 * (1 + abs(expected)), paste(deparse(block), collapse = "\n"))
    })
  }
})

test_that("vector and matrix functions agree with R", {
  params <- list(m = matrix(c(2, 3, 5, 7, 11, 13), 2), v = c(a = 1, b = 4, c = 9), k = 2)
  params$flags <- c(TRUE, TRUE, FALSE)
  codes <- alist(
    t(m), m %*% v, c(1, 2) %*% m, v %*% v, v %*% t(v), diag(k), diag(v), diag(3, 2), diag(m %*% t(m)), m[, 2:3],
    m[k, ], m[-1, ], v[-2], v["b"], v[[3]], m[5], m * c(1, 2), rep(v, each = 2), rep(v, 2), rev(v), cumsum(v),
    rowSums(m), colSums(m), cbind(v, 1), rbind(m, v), matrix(v, 3, 2, byrow = FALSE),
    matrix(1:4, ncol = 2, byrow = TRUE),
    seq_len(k), seq_along(v), 3:k, c(length(v), nrow(m), ncol(m)), prod(v), any(v > 8), all(v > 1), log(v, 2),
    pnorm(v, 2, 3), plogis(v, 1, 2), base::exp(v), pmax(v, 2, c(0, 5, 0)),
    v[c(TRUE, FALSE, TRUE)], m[m > 4], m[, v > 2], v[flags], v[rev(!flags)], v %in% c(9, 1), outer(v, 1:2, "-"),
    outer(v, v, function(a, b) k * abs(a - b)), outer(1:2, v, pmax), solve(m[, -1]), solve(m[, -1], c(1, 4)),
    solve(rbind(c(0, 1, 2), c(0, 3, k), c(k, 0, 1)), t(m)), chol(m %*% t(m)), is.finite(c(1, Inf, 0 / 0)), is.na(0 / 0)
  )
  for (code in codes) {
    expect_equal(unname(after(x <- !!code, params = params)), as.double(eval(code, params)), label = deparse(code))
  }
})

test_that("states are what init sets, and elements are named by position", {
  values <- after({
    .half <- 0.5
    for (i in 1:2) v[i] <- i * .half
    m <- diag(2)
  }, m[2, 1] <- v[2] + 3)
  expect_equal(values, c(`v[1]` = 0.5, `v[2]` = 1, `m[1,1]` = 1, `m[2,1]` = 4, `m[1,2]` = 0, `m[2,2]` = 1))
})

test_that("T, c, beta, gamma and pi are ordinary names", {
  code <- str2lang("sum(c(T, c, beta, gamma, pi))")
  expect_equal(after(x <- !!code, params = list(T = 1, c = 2, beta = 4, gamma = 8, pi = 16)), c(x = 31))
})

test_that("an index may depend on the time, and is checked", {
  model <- state_space(x <- 0, x <- season[(t - 1) %% 3 + 1], params = list(season = c(10, 20, 30)))
  expect_equal(simulate(model, times = 1:5)$x, c(0, 20, 30, 10, 20))
  model <- state_space(x <- 0, x <- season[t], params = list(season = c(10, 20, 30)))
  expect_refusal(simulate(model, times = 1:5), "nan", "time 4", "index is outside")
})

test_that("a parameter that fixes a size may be overridden", {
  model <- state_space(x <- 0, for (i in 1:k) x <- x + i, params = list(k = 2))
  final <- function(k) simulate(model, times = 1:2, params = list(k = k))$x[2]
  expect_equal(c(final(2), final(4), final(2)), c(3, 10, 3))
})

test_that("prev() reads values from before the step, and further back", {
  model <- state_space(
    init = {
      x <- 1
      one <- 0
      three <- 0
    },
    step = {
      x <- x + 1
      one <- prev(x)
      three <- prev(x, 3)
    },
    observe = y ~ normal(10 * prev(x) + prev(x, 2), 0)
  )
  draws <- simulate(model, times = 1:6)
  expect_named(draws, c("sim", "time", "x", "one", "three", "y"))
  expect_equal(draws$one, c(0, 1:5))
  expect_equal(draws$three, c(0, 1, 1, 1, 2, 3))
  expect_equal(draws$y, c(11, 11, 21, 32, 43, 54))
})

test_that("a lag of 3 matches a hand-augmented Kalman filter", {
  model <- state_space(x ~ normal(0, 1), x ~ normal(0.3 * x + 0.6 * prev(x, 3), 0.5), y ~ normal(x, 0.7))
  y <- simulate(model, seed = 2, times = 1:30)$y
  transition <- rbind(c(0.3, 0, 0.6), c(1, 0, 0), c(0, 1, 0))
  exact <- exact_kalman(y, numeric(3), matrix(1, 3, 3), transition, diag(c(0.25, 0, 0)), cbind(1, 0, 0), 0.49)
  fit <- particle_filter(model, y, n = 2e4, seed = 1)
  expect_loglik(fit, exact$loglik)
  expect_means(fit, exact$mean[, 1])
})

test_that("prev() of an observation conditions on the first, and integrates over missing ones", {
  model <- state_space(x <- 0, observe = y ~ normal(0.8 * prev(y), 1))
  fit <- particle_filter(model, c(NA, 50, 41, 30))
  expect_equal(filter_diagnostics(fit)$loglik, c(0, 0, dnorm(c(41, 30), c(40, 32.8), log = TRUE)))
  expect_equal(logLik(update(particle_filter(model, c(NA, 50)), c(41, 30))), logLik(fit))
  fit <- particle_filter(model, c(5, NA, 2), n = 1e4, seed = 1)
  expect_loglik(fit, dnorm(2, 3.2, sqrt(1.64), log = TRUE))
  started <- state_space({
    x <- 0
    y <- 10
  }, observe = y ~ normal(0.8 * prev(y), 1))
  expect_equal(c(logLik(particle_filter(started, 7))), dnorm(7, 8, log = TRUE))
})

test_that("a missing observation that another depends on is integrated over", {
  cov <- rbind(c(1, 0.8), c(0.8, 1))
  model <- state_space(x <- 0, params = list(S = cov), observe = {
    c(a, b) ~ mvnormal(c(0, 0), S)
    y ~ normal(a, 0.5)
  })
  fit <- particle_filter(model, data.frame(a = NA, b = 2, y = 1), n = 1e4, seed = 1)
  expect_loglik(fit, dnorm(2, log = TRUE) + dnorm(1, 1.6, sqrt(0.36 + 0.25), log = TRUE))
})

test_that("each branch may observe in its own way", {
  model <- state_space(x ~ bernoulli(0.3), observe = if (x == 1) y ~ poisson(2) else y ~ normal(0, 1))
  expect_loglik(particle_filter(model, 1, n = 1e4, seed = 1), log(0.3 * dpois(1, 2) + 0.7 * dnorm(1)))
})

test_that("reported temporaries appear in results", {
  model <- state_space(
    x <- 1,
    step = {
      growth <- 2 * x
      x <- x + growth
    },
    observe = {
      expected <- c(x, -x)
      y ~ normal(expected[1], 1)
    },
    report = c("growth", "expected")
  )
  fit <- particle_filter(model, c(1, NA, 9))
  expect_equal(means_of(fit, "growth"), c(NA, 2, 6))
  expect_equal(means_of(fit, "expected[2]"), c(-1, -3, -9))
  expect_refusal(state_space(x <- 1, rate <- 2, report = "rtae"), "model", "`rate`")
})

test_that("blocks can be built by code", {
  lines <- list(quote(x <- x + 1), quote(x <- x * 5))
  formula <- x ~ normal(7, 0)
  expect_equal(after(x <- 1, lines), c(x = 10))
  expect_equal(after(x <- 1, as.expression(lines)), c(x = 10))
  expect_equal(after(quote(x <- 1), !!lines[[2]]), c(x = 5))
  expect_equal(after(x <- !!(2 + 2), !!rlang::expr({
    !!!lines
  })), c(x = 25))
  expect_equal(after(formula), c(x = 7))
  expect_equal(after(x <- !!Reduce(function(a, b) call("+", a, b), 1:1500)), c(x = sum(1:1500)))
})

test_that("a model keeps the source of the functions that it calls", {
  model <- local({
    inner <- function(x) x * scale
    outer <- function(x, by = inner(2)) x + by
    state_space(x <- outer(1) + outer(by = 0, 100), params = list(scale = 5))
  })
  expect_equal(simulate(unserialize(serialize(model, NULL)), times = 1)$x, 111)
  scale <- 3
  shadowed <- function(x) x * scale
  expect_refusal(state_space(x <- shadowed(1), params = list(scale = 5)), "model", "`scale`", "argument")
})

test_that("angles are averaged round the circle", {
  result <- tidy(predict(state_space(x ~ wrapped_normal(3.1, 0.2)), 1, n = 1e4, seed = 1))
  expect_within(result$mean, 3.1, 4.5 * 0.002)
  expect_equal(result$mcse, 0.002, tolerance = 0.05)
  expect_equal(result$sd, 0.2, tolerance = 0.03)
  expect_within(c(result$lower, result$upper), 3.1 + 0.2 * c(-1.96, 1.96), 0.025)
})

test_that("a categorical state gives each level's probability", {
  model <- example_model("switching")
  y <- simulate(model, seed = 3, times = 1:20)$y
  p <- model$params
  exact <- matrix(0.5, 20, 2)
  loglik <- 0
  for (k in 2:20) {
    joint <- (exact[k - 1, ] %*% p$P) * dnorm(y[k], p$mu + p$phi * y[k - 1], p$sigma)
    loglik <- loglik + log(sum(joint))
    exact[k, ] <- joint / sum(joint)
  }
  fit <- particle_filter(model, y, n = 5e4, seed = 1)
  expect_equal(tidy(fit)$variable[1:2], c("regime=1", "regime=2"))
  expect_within(tidy(fit)$mean, c(t(exact)), 4.5 * tidy(fit)$mcse + 1e-9)
  expect_loglik(fit, loglik)
  shifted <- state_space(x ~ categorical(c(1, 1)), x <- x + 5)
  expect_equal(unique(tidy(predict(shifted, 1:2))$variable), "x")
})

test_that("a named parameter keeps its order when overridden", {
  model <- state_space(x <- p[1] + 100 * p["b"], params = list(p = c(a = 1, b = 2)))
  for (p in list(c(b = 4, a = 3), c(3, 4))) expect_equal(simulate(model, times = 1, params = list(p = p))$x, 403)
})

test_that("a model's names do not clash with those inside the distributions' formulas", {
  data <- data.frame(half = 0.4, total = 3, gap = 1, inside = 0.5)
  model <- state_space(
    z <- 0.2,
    observe = {
      half ~ student_t(4, z, 2)
      total ~ neg_binomial(shape, 5)
      gap ~ laplace(z, 1)
      inside ~ gamma(shape, 1)
    },
    params = list(shape = 2)
  )
  exact <- dt(0.1, 4, log = TRUE) - log(2) + dnbinom(3, 2, mu = 5, log = TRUE) - log(2) - 0.8 +
    dgamma(0.5, 2, log = TRUE)
  expect_equal(c(logLik(particle_filter(model, data, n = 10, seed = 1))), exact)
})

test_that("each particle leaves a while loop at its own pass", {
  collatz <- quote({
    passes <- 0
    while (x != 1) {
      x <- if (x %% 2 == 0) x / 2 else 3 * x + 1
      passes <- passes + 1
    }
    passes
  })
  expect_equal(engine_values(collatz, data.frame(x = c(1, 2, 6, 7))), c(0, 1, 8, 16))
  search <- quote({
    i <- 1
    while (x > edges[i]) i <- i + 1
    i
  })
  edges <- list(edges = c(1, 5, 9))
  expect_equal(engine_values(search, data.frame(x = c(0, 3, 9, 10)), edges), c(1, 2, 3, NaN))
  counted <- expression(.i <- 0, while (.i < n) x[.i <- .i + 1] <- 1)
  expect_equal(sum(after(counted, params = list(n = 150))), 150)
})

test_that("a runaway while loop names its limit, and a stated one goes further", {
  open <- state_space(x <- 150, while (x > 0) x <- x - 1)
  expect_refusal(simulate(open, times = 1:2), "limit", "`step`, line 1", "time 2", "100 passes")
  stated <- expression(i <- 0, while (i < 160 && x > 0) x <- x - 1 + 0 * (i <- i + 1))
  expect_equal(after(x <- 150, stated), c(x = 0))
  expect_refusal(state_space(x <- 0, while (TRUE) x <- 1), "limit", "10,000 passes")
})

test_that("a large table is read like a small one, by a graph that does not grow", {
  withr::local_seed(1)
  at <- data.frame(i = runif(50, 1, 5), j = runif(50, 1, 4))
  for (size in c(5, 300)) {
    map <- outer(1:size, 1:(size - 1), function(i, j) i * j + 3 * i)
    far <- at + size - 5
    whole <- cbind(floor(far$i), floor(far$j))
    expect_equal(engine_values(quote(map[i, j]), far, list(map = map)), map[whole])
    expect_equal(engine_values(quote(t(map)[j, i]), far, list(map = map)), map[whole])
    expect_equal(engine_values(quote(lookup(map, i, j)), far, list(map = map)), with(far, i * j + 3 * i))
  }
  model <- state_space(x <- 300, x <- lookup(map, x, 2) / 4, params = list(map = map))
  expect_lt(graph_size(compile_model(model, model$params)$stages$step$graph), 100)
  expect_equal(simulate(model, times = 1:2, params = list(map = map / 5))$x, c(300, 75))
  expect_refusal(simulate(model, times = 1:3), "nan", "time 3", "index is outside")
  expect_equal(engine_values(quote(lookup((1:40)^2, x)), data.frame(x = c(1, 2.5, 40))), c(1, 6.5, 1600))
})

test_that("periodic_basis() gives B-splines that sum to 1", {
  times <- seq(-2, 7, by = 0.37)
  for (k in c(2, 6)) {
    model <- state_space(b <- periodic_basis(t, k, 3), b <- periodic_basis(t, k, 3), params = list(k = k))
    basis <- unname(as.matrix(simulate(model, times = times)[-(1:2)]))
    # A B-spline is the density of a sum of uniform numbers.
    density <- function(x) drop(pmax(outer(x, 0:4, "-"), 0)^3 %*% c(1, -4, 6, -4, 1)) / 6
    peaks <- -1:(k + 1)
    open <- sapply(peaks, function(peak) density((times / 3 * k) %% k - peak + 2))
    expect_equal(basis, unname(t(rowsum(t(open), peaks %% k))))
  }
})

test_that("is.na() of an observed name tests its datum", {
  model <- state_space(x <- 0, observe = expression(a ~ normal(0, 1), b ~ normal(if (is.na(a)) 5 else 0, 1)))
  fit <- particle_filter(model, data.frame(a = c(0, NA), b = c(0, 5)), n = 10)
  expect_equal(c(logLik(fit)), 3 * dnorm(0, log = TRUE))
})

test_that("a user's function keeps a name that the language also has", {
  lookup <- function(x) 2 * x
  weibull <- function(x) x + 1
  expect_equal(after(x <- lookup(weibull(1))), c(x = 4))
})

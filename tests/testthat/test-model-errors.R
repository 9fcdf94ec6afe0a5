test_that("a misspelt name gives the block, the line and the nearest name", {
  expect_refusal(
    state_space(x <- 0, params = list(sigma = 1, mu = 0), step = {
      drift <- 1
      if (x > 0) {
        x ~ normal(x, sigam)
      }
    }),
    "model", "`step`, line 3", "x ~ normal(x, sigam)", "`sigam` is not known", "Did you mean `sigma`?"
  )
  expect_refusal(state_space(x ~ nromal(0, 1)), "model", "`init`, line 1", "`normal`")
  expect_refusal(state_space(x <- sqr(2)), "model", "`sqrt`")
  outside <- 1
  expect_refusal(state_space(x <- outside), "model", "`outside` is not known")
})

test_that("what cannot be meant is refused, with its reason", {
  mistakes <- list(
    list(quote(x <- rnorm(1)), "drawn with `~`"), list(quote(x <- normal(0, 1)), "right of `~`"),
    list(quote(x ~ x + 1), "not a distribution"), list(quote(x == 1), "sets nothing"),
    list(quote(x ~ normal(0, sigma = 1)), "normal(mean, sd)"), list(quote(x ~ poisson()), "needs `lambda`"),
    list(quote(x <- c(1, 2)), "has 1 element"), list(quote(a <- 2), "cannot be set"),
    list(quote(x <- v[4]), "outside 1 to 3"), list(quote(v <- v[v > 0]), "ifelse()"),
    list(quote(x <- sum(v + c(1, 2))), "do not match"), list(quote(x <- ifelse(x > 0, v, 0)), "drop elements"),
    list(quote(for (i in 1:x) v[1] <- i), "must be fixed"), list(quote(repeat x <- 1), "not in the model language"),
    list(quote(if (v > 0) x <- 1), "one value"), list(quote(x <- "a"), "not a number"),
    list(quote(x <- prev(, 2)), "needs `x`"),
    list(quote(x <- prev(a)), "takes a state"), list(quote(x <- prev(x, 0)), "at least 1"),
    list(quote(x <- dW(1)), "belongs in `flow`"), list(quote(x <- y), "prev(y)"),
    list(quote(v ~ mvnormal(c(0, 0), diag(2))), "holds 3 values"), list(quote(x <- v %*% diag(2)), "cannot multiply")
  )
  start <- list(quote(x <- 0), quote(v <- 1:3))
  for (mistake in mistakes) {
    expect_refusal(state_space(start, mistake[[1]], y ~ normal(x, 1), params = list(a = 1)), "model", mistake[[2]])
  }
  expect_refusal(state_space(x <- 0, observe = x <- 1), "model", "cannot change it")
  expect_refusal(state_space(x <- 0, observe = if (x > 0) y ~ poisson(1)), "model", "both branches")
  expect_refusal(state_space(x <- 0, observe = for (i in 1:2) y ~ poisson(1)), "model", "observed twice")
  expect_refusal(state_space(list(quote(x <- 0), quote(y <- 0)), observe = y ~ poisson(1)), "model", "both a state")
  expect_refusal(state_space(x <- 0, flow = x <- 1, dt = 1), "model", "d(x)")
  expect_refusal(state_space(v[2] <- 0), "model", "not every element")
  expect_refusal(state_space(time <- 0), "model", "another name")
  expect_refusal(state_space(x <- 0, reset = "z"), "model", "not a state")
})

test_that("bad arguments are refused by name", {
  nile <- example_model("nile")
  expect_refusal(state_space(), "argument", "`init`")
  expect_refusal(state_space(x <- 0, flow = d(x) <- dW(1)), "argument", "`dt`")
  expect_refusal(state_space(x <- 0, params = list(a = NA)), "argument", "params$a")
  expect_refusal(state_space(x <- 0, params = list(t = 1)), "argument", "`t`")
  expect_refusal(state_space(x <- 0, dt = 0), "argument", "`dt`")
  expect_refusal(particle_filter(1, Nile), "argument", "`model`")
  expect_refusal(particle_filter(nile, Nile, n = 0.5), "argument", "`n`")
  expect_refusal(particle_filter(nile, Nile, threshold = 2), "argument", "`threshold`")
  expect_refusal(particle_filter(nile, Nile, treshold = 1), "argument", "Did you mean `threshold`?")
  expect_refusal(particle_filter(nile, Nile, resample = "x"), "argument", "\"systematic\"")
  expect_refusal(particle_filter(nile, Nile, params = list(sd_flwo = 1)), "argument", "`sd_flow`")
  expect_refusal(particle_filter(state_space(x <- 0), Nile), "method", "simulate()")
  expect_refusal(simulate(nile), "argument", "`times`")
  expect_refusal(example_model("Nile"), "argument", "\"nile\"")
})

test_that("a NaN gives the first line that made it, the time and the values", {
  model <- state_space(x <- 2.5, observe = y ~ normal(x, 1), params = list(loss = 1), step = {
    x <- x - loss
    root <- sqrt(x)
    x <- x + 0 * root
  })
  on_every_path(function() {
    expect_refusal(
      particle_filter(model, data.frame(time = 2001:2005, y = 0)),
      "nan", "`step`, line 2", "root <- sqrt(x)", "time 2004", "x = -0.5"
    )
  })
  volatility <- example_model("volatility")
  expect_refusal(particle_filter(volatility, 1, params = list(rho = 2)), "nan", "`init`, line 1", "rho = 2")
  expect_refusal(particle_filter(state_space(x <- 1, observe = y ~ gamma(0.5, x)), 0), "nan", "infinite")
})

test_that("a NaN is reported alike on any number of threads", {
  model <- state_space(x ~ normal(4, 1), x <- log(x))
  report <- function(threads) tryCatch(predict(model, 1:2, 1e5, seed = 1, threads = threads), error = conditionMessage)
  expect_match(report(1), "x = -")
  expect_identical(report(2), report(1))
})

test_that("a NaN in a branch not taken, or in a particle of no weight, is harmless", {
  model <- state_space(x ~ normal(0, 1), if (x > 0) x ~ poisson(sqrt(x)) else x <- 0)
  expect_gte(min(simulate(model, 100, 1, times = 1:2)$x[c(FALSE, TRUE)]), 0)
  model <- state_space(x ~ uniform(-0.1, 1), x <- sqrt(x), y ~ uniform(0, if (x > 0) 1 else 0.1))
  fit <- particle_filter(model, c(0.5, 0.5), n = 1e4, threshold = 0, seed = 1)
  expect_means(fit, c(1 / 2, 2 / 3))
})

test_that("limits are refused at once, naming what to change", {
  nile <- example_model("nile")
  forever <- function(x) forever(x)
  expect_refusal(particle_filter(nile, Nile, n = 1e10), "limit", "`n`")
  expect_refusal(particle_filter(nile, rep(Nile, 100), n = 1e8, keep = "particles"), "limit", "Lower `n`")
  expect_refusal(simulate(nile, 1e9, times = 1:1e4), "limit", "`nsim`")
  expect_refusal(simulate(counting_model(dt = 1e-9), times = 0:1), "limit", "`dt`")
  expect_refusal(simulate(nile, times = c(1, 1e12)), "limit", "gaps")
  expect_refusal(state_space(x <- numeric(1e5)), "limit", "states")
  expect_refusal(state_space(x <- 0, x <- prev(x, 1e9)), "limit", "states")
  expect_refusal(state_space(x <- sum(numeric(1e10))), "limit", "elements")
  expect_refusal(state_space(x <- 0, for (i in 1:1e6) x <- x + 1), "limit", "loops")
  expect_refusal(state_space(x <- forever(1)), "limit", "recursion")
  for (depth in c(60, 1500, 50000)) {
    deep <- Reduce(function(code, i) call("sin", code), seq_len(depth), 1)
    expect_refusal(state_space(call("<-", quote(x), deep)), "limit", "nested")
  }
  branches <- Reduce(function(code, i) call("if", quote(x > 0), 1, code), 1:45, 2)
  expect_equal(simulate(state_space(x <- 0, x <- !!branches), times = 1:2)$x, c(0, 2))
})

# The message with which some code is refused for a limit, and the size of the block's graph at that time.
refusal_of <- function(code) {
  nodes <- NA
  note_size <- function(error) {
    frames <- Filter(function(frame) exists("ctx", frame, inherits = FALSE), sys.frames())
    nodes <<- graph_size(frames[[1]]$ctx$graph)
  }
  error <- tryCatch(withCallingHandlers(code, reckon_error_limit = note_size), reckon_error_limit = identity)
  list(message = conditionMessage(error), nodes = nodes)
}

expect_early_refusal <- function(code, words, nodes) {
  refusal <- refusal_of(code)
  testthat::expect_match(refusal$message, words)
  testthat::expect_lt(refusal$nodes, nodes)
}

test_that("too many passes are refused before the loops are unrolled", {
  add_up <- function(x, n) {
    for (k in seq_len(n)) x <- sin(x)
    x
  }
  doubling <- function(x, n) if (n == 0) sin(x) else doubling(doubling(x, n - 1), n - 1)
  steps <- c(
    "for (i in 1:1000) for (j in 1:1000) x <- x + 1",
    "for (i in 1:n) for (j in 1:i) x <- x + 1",
    "for (i in 1:100) for (j in 1:100) for (k in 1:j) x <- x + 1",
    "for (i in 1:n) x <- add_up(x, i)",
    "for (i in 1:150000) x <- add_up(x, 0)",
    "for (i in 1:n) if (i > 500) for (j in 1:n) x <- x + 1",
    "for (i in 1:n) if (t > 0) x <- add_up(x, 150) else x <- add_up(x, 150)",
    "for (i in 1:n) for (j in 2:(length(v) - 1)) v[j] <- v[j] + x",
    "for (i in 1:n) { m <- 2 * i; for (j in 1:m) x <- x + 1 }",
    "w ~ normal(v, 1); for (i in seq_along(w)) for (j in seq_along(w)) w[i] <- w[i] + w[j]",
    "x <- doubling(x, 18)",
    "x <- add_up(x, 150000) + add_up(x, 150000)"
  )
  init <- expression(x ~ normal(0, 1), v <- numeric(500))
  for (step in lapply(steps, str2expression)) {
    expect_early_refusal(state_space(init, step, params = list(n = 1000)), "`step`, line .*passes", 3000)
  }
})

test_that("the passes that are foreseen are never more than those that are made", {
  add_up <- function(x, n = 3) {
    if (n > 20) {
      return(x)
    }
    for (k in seq_len(n)) x <- x + 1
    x
  }
  blocks <- c(
    "for (i in 1:30) for (j in i:30) x <- x + 1",
    "for (i in 1:30) if (i == 1) for (j in 1:30) x <- x + 1",
    "m <- 30; for (i in 1:30) { for (j in 1:m) x <- x + 1; m <- 1 }",
    "m <- 30; x <- (m <- 1) + add_up(x, m)",
    "m <- c(20, 20); m[1] <- 1; x <- add_up(x, m[1])",
    "v <- 0; for (i in 1:30) { v[i] <- 0; for (j in length(v):30) x <- x + 1 }",
    "v <- 0; for (i in 1:30) { v[i] <- 0; for (j in 30:length(v)) x <- x + 1 }",
    "v <- 1:30; for (i in 1:30) { for (j in seq_along(v)) v[j] <- 0; v <- 0 }",
    "for (i in 1:30) x <- add_up(x, i) + add_up(x)",
    "for (i in 1:30) { for (i in 1:2) x <- x + 1; for (j in 1:i) x <- x + 1 }"
  )
  foreseen <- made <- numeric()
  for (text in blocks) {
    model <- state_space(x <- 0, str2expression(text))
    step <- compile_model(model, list())$contexts$step
    trial <- new_trial(step)
    # As if in a long loop, so that every pass is counted.
    foreseen[text] <- fewest_passes(step$code, emptyenv(), trial, repeats = 1e6)
    made[text] <- step$passes
  }
  expect_true(all(foreseen <= made))
  expect_equal(unname(foreseen[c(1, 2, 9)]), c(30 + 465, 30 + 30, 30 + 60 + 210 + 90))
})

test_that("too many operations, elements or states are refused before they are made", {
  square <- list(A = matrix(seq_len(300^2) / 7, 300))
  expect_early_refusal(state_space(x <- sum(A %*% A), params = square), "operations", 1e5)
  expect_early_refusal(state_space(x ~ mvnormal(0, A), params = square), "operations", 1e6)
  scatter <- expression(v ~ normal(numeric(3000), 1), v[v] <- 0)
  expect_early_refusal(state_space(scatter), "operations", 5e4)
  expect_early_refusal(state_space(x <- matrix(0, 1, 1e6)[rep(1, 1e6), c(t, t)]), "elements", 100)
  expect_equal(simulate(state_space(x <- length(matrix(0, 1, 1e6)[rep(1, 1e6), 1])), times = 1)$x, 1e6)
  long <- expression(x <- numeric(1e5), for (i in 1:1e5) x[i] ~ normal(0, 1))
  expect_early_refusal(state_space(long), "states", 100)
  expect_early_refusal(state_space(x <- numeric(100), x <- prev(x, 5000)), "states", 200)
  # Neither a vector that is cut down nor a product of few distinct factors is past a limit.
  expect_equal(simulate(state_space(expression(x <- rep(1, 2e4), x <- sum(x))), times = 1)$x, 2e4)
  repeated <- state_space(x <- sum(matrix(a, 140, 140) %*% matrix(a, 140, 140)), params = list(a = 2))
  expect_equal(simulate(repeated, times = 1)$x, 4 * 140^3)
})

test_that("a model of 200 states with dense matrices runs", {
  withr::local_seed(1)
  params <- list(A = matrix(rnorm(4e4, 0, 0.05), 200))
  model <- state_space(x <- seq_len(200), x ~ normal(A %*% x, 0), params = params)
  expect_equal(unlist(simulate(model, times = 1:2)[2, -(1:2)], use.names = FALSE), c(params$A %*% 1:200))
})

# Replaces, drops, repeats or renames one part of some code.
mutate_code <- function(code, parts) {
  if (!is.call(code) || length(code) < 2 || runif(1) < 0.15) {
    return(parts[[sample(length(parts), 1)]])
  }
  pieces <- as.list(code)
  i <- if (runif(1) < 0.1) 1 else 1 + sample(length(pieces) - 1, 1)
  if (rlang::is_missing(pieces[[i]])) i <- 1
  pieces <- switch(sample(4, 1, prob = c(15, 1, 1, 1)),
    replace(pieces, i, list(mutate_code(pieces[[i]], parts))),
    pieces[-i],
    append(pieces, pieces[i], i),
    `names<-`(pieces, replace(character(length(pieces)), i, sample(c("x", "sd", "k"), 1)))
  )
  as.call(pieces)
}

test_that("mutated blocks run, or give a classed error", {
  skip_on_cran()
  withr::local_seed(1)
  parts <- c(
    list(NULL, NA, NaN, Inf, -1, 0, 1e300, "a", TRUE, 1i, list(), numeric(), sum, diag(2), array(1, c(1, 1, 1))),
    alist(x[], x[0], x[, ], c(), 1:0, numeric(0), prev(), f(), function(x) x, a$b, return(1), t, dW(2), d(x)),
    lapply(c(ls(special_forms), ls(language_functions), names(code_functions), distribution_names(), "..."), as.symbol)
  )
  models <- lapply(example_model(), example_model)
  models$flow <- state_space(x ~ mvnormal(c(0, 1), diag(2)), flow = for (i in 1:2) d(x[i]) <- -x[i] * dt + dW(i),
    observe = c(y, z) ~ censored(rounded(normal(x, 1)), -3, 3), dt = 0.5
  )
  models$functions <- state_space(
    init = x ~ dirichlet(c(1, 2)),
    step = {
      i <- 0
      while (i < 2 && x[1] > 0.1) i <- i + 1
      x[x > 0.5] <- sum(x[x < 1] * lookup(1:20, 1 + i)) / (9 + max(periodic_basis(t, 4, 3)))
      x ~ mixture(c(1, 2), weibull(2, 1), normal(solve(chol(outer(1:2, 1:2, function(a, b) 1 + (a == b))), x), 1))
    },
    observe = y ~ log_density(dnorm(y, x[1], log = TRUE), draw = beta_binomial(5, 0.5, 0.1))
  )
  models$events <- state_space(x <- c(5, 1), inputs = "births", observe = y ~ poisson(x[2] + prev(births)), flow = {
    jump(c(1, 0.5) * x, x = -1)
    if (t > 2) jump(1, `x[1]` = 2)
    d(x[2]) <- impulse(births)
  })
  models$leaps <- update(models$events, dt = 0.5, solver = "rk4")
  harvest <- function(code) if (is.call(code)) c(list(code), do.call(c, lapply(call_arguments(code), harvest), TRUE))
  parts <- c(parts, do.call(c, lapply(unlist(lapply(models, `[[`, "blocks")), harvest), TRUE))
  trials <- as.integer(Sys.getenv("RECKON_FUZZ_TRIALS", "600"))
  outcomes <- vapply(seq_len(trials), FUN.VALUE = "", function(trial) {
    model <- models[[sample(length(models), 1)]]
    blocks <- Filter(Negate(is.null), model$blocks)
    chosen <- sample(length(blocks), 1)
    blocks[chosen] <- list(mutate_code(blocks[[chosen]], parts))
    tryCatch(
      quietly({
        quoted <- lapply(blocks, function(block) call("quote", block))
        mutant <- do.call(state_space, c(quoted, model_arguments(model)))
        data <- simulate(mutant, seed = 1, data = data.frame(time = 1:3, births = 1, school = 1))
        particle_filter(mutant, data, n = 20, seed = 1)
        gaussian_filter(mutant, data, sample(c("statistical", "second_order"), 1))
        predict(mutant, newdata = data, n = 300, method = "auto", seed = 1)
        "ran"
      }),
      reckon_error = function(error) "refused",
      condition = function(other) paste(conditionMessage(other), paste(deparse(blocks[[chosen]]), collapse = " "))
    )
  })
  expect_equal(setdiff(outcomes, "ran"), "refused")
  expect_true("ran" %in% outcomes)
})

test_that("the engine checks the graphs that it is handed", {
  graph <- graph_new()
  one <- graph_constants(graph, 1)
  expect_error(graph_add(graph, "add", list(one, 99L), 0L), "does not exist")
  expect_error(graph_add(graph, "add", list(one, NA_integer_), 0L), "does not exist")
  expect_error(graph_add(graph, "add", list(one), 0L), "wrong operands")
  expect_error(graph_add(graph, "launch", list(), 0L), "does not exist")
  expect_error(graph_add(graph, "log_mass", list(one, one, one, one), 99L), "out of range")
  expect_error(graph_size(unserialize(serialize(graph, NULL))), "not built in this process")
  stage <- list(name = "step", graph = graph, outputs = graph_add(graph, "state", list(), 5L))
  expect_error(evaluate_stage(stage, list(), numeric(), matrix(0)), "not supplied")
})

test_that("a misspelt state or a forgotten dt gives a warning", {
  expect_warning(
    state_space(level ~ normal(0, 1), levl ~ normal(level, 1)), "Did you mean `level`?", fixed = TRUE,
    class = "reckon_warning"
  )
  expect_warning(state_space(x <- 1, flow = dx <- -x * dt, dt = 0.1), "`d(x)`", fixed = TRUE, class = "reckon_warning")
  expect_warning(state_space(x <- 1, flow = d(x) <- -x + dW(1), dt = 0.1), "`dt`", class = "reckon_warning")
  expect_no_warning(state_space(x <- 1, flow = d(x) <- x * exp(-dt) - x + dW(1), dt = 0.1))
  expect_no_warning(state_space(expression(x <- 1, a <- 2), expression(b <- a, x <- b * x, r <- x), report = "r"))
  expect_no_warning(state_space(x <- 1, expression(spare <- 2, x <- 2 * x)))
})

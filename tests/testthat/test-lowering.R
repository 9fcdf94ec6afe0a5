# The states after one run of a step, from the engine and from R itself.
step_both_ways <- function(statements, states, params = list()) {
  starts <- lapply(names(states), function(name) bquote(.(as.symbol(name)) <- 0))
  compiled <- quietly(compile_model(state_space(starts, statements, params = params), params))
  step_inputs <- rep(1, length(compiled$step_inputs$step))
  scope <- list2env(c(states, lapply(params, rep, nrow(states))))
  for (statement in statements) eval(statement, scope)
  list(
    run = function() unname(evaluate_stage(compiled$stages$step, params, step_inputs, as.matrix(states))),
    expected = unname(sapply(names(states), function(name) as.double(scope[[name]])))
  )
}

expect_same_numbers <- function(both, label = NULL) {
  on_every_path(function() {
    found <- both$run()
    expect_identical(is.na(found), is.na(both$expected), label = label)
    expect_identical(found[!is.na(found)], both$expected[!is.na(found)], label = label)
  })
}

random_formula <- function(names, depth) {
  if (depth == 0L || runif(1) < 0.1) {
    return(as.symbol(sample(names, 1L)))
  }
  part <- function() random_formula(names, depth - 1L)
  test <- function() call(sample(c("<", "<=", ">", "!="), 1L), random_formula(names, 1L), random_formula(names, 0L))
  switch(sample(c("binary", "branch", "negate", "test"), 1L, prob = c(12, 5, 1, 1)),
    binary = call(sample(c("+", "-", "*", "+", "-", "*", "pmin", "pmax"), 1L), part(), part()),
    branch = call("ifelse", sample(c(test(), quote(a > 0), quote(b > 0), quote(p > 0)), 1L)[[1L]], part(), part()),
    negate = call("-", part()),
    test = call("/", test(), part())
  )
}

test_that("fused and skipped code gives R's numbers, bit for bit", {
  withr::local_seed(1)
  # Whole blocks take one side of the tests on `a` and `b`, and the last ones take both or have a NaN.
  signs <- function(...) c(rep(c(...), each = 512L), sample(c(-1, 1), 100L, TRUE))
  states <- data.frame(a = signs(1, -1, 1, -1), b = signs(1, 1, -1, -1), c = 1, d = -1) * runif(4L * 2148L, 0.5, 2)
  states$a[2140L] <- NaN
  for (trial in 1:25) {
    known <- c(names(states), "p", "q")
    statements <- list()
    for (target in c("u", "v", sample(c("u", "c", "d"), 3L, TRUE), "b", "a")) {
      statements <- c(statements, call("<-", as.symbol(target), random_formula(known, 3L)))
      known <- union(known, target)
    }
    both <- step_both_ways(statements, states, list(p = (-1)^trial * 0.7, q = 1.3))
    expect_same_numbers(both, paste(statements, collapse = "; "))
  }
})

test_that("long formulas and deep branches are cut without changing a result", {
  states <- data.frame(x = seq(-1, 30, length.out = 3000L), y = 0.1)
  nested <- Reduce(function(inner, k) bquote(ifelse(x > .(k), x * .(k) + y, .(inner))), 1:24, quote(-x))
  sums <- lapply(1:150, function(k) bquote(y <- y + x * .(1 / k)))
  expect_same_numbers(step_both_ways(c(bquote(x <- .(nested)), sums), states))
})

test_that("a draw in a branch is the same whether or not its neighbours take the branch", {
  draws_above <- function(limit) {
    model <- state_space(
      {
        u ~ uniform(0, 1)
        x <- 0
        if (u > limit) x ~ gamma(2, 1)
      },
      params = list(limit = limit)
    )
    simulate(model, 2e4, seed = 1, times = 1)
  }
  every <- draws_above(0)
  few <- draws_above(0.999)
  expect_identical(few$x, ifelse(every$u > 0.999, every$x, 0))
  expect_gt(sum(few$x > 0), 5)
})

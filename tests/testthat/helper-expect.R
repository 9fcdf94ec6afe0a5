expect_within <- function(actual, expected, margin, label = deparse(substitute(actual))[1]) {
  # With nothing to compare, or lengths that only recycle in part, any margin would pass.
  lengths <- c(length(actual), length(expected), length(margin))
  expect_true(all(lengths > 0) && all(max(lengths) %% lengths == 0), label = paste("The lengths in", label))
  expect_lte(max(abs(actual - expected) / margin), 1, label = paste("The error over its margin in", label))
}

expect_loglik <- function(fit, exact) {
  rounding <- 1e-12 * abs(exact)
  expect_within(c(logLik(fit)), exact, 4.5 * attr(logLik(fit), "mcse") + rounding, "the log-likelihood")
}

# For tests of the particles themselves, which `method = "auto"` may do without.
sampled_filter <- function(model, data, n = 1000, method = "bootstrap", ...) {
  particle_filter(model, data, n, method, ...)
}

# `exact` has a row for each time. The errors are estimates themselves, so long runs allow for a few large ratios.
expect_means <- function(result, exact, variables = unique(tidy(result)$variable)) {
  table <- tidy(result)
  table <- table[table$variable %in% variables, ]
  exact <- c(t(exact))
  # Where a method is exact, both the error and its estimate are rounding, whose ratio means nothing.
  z <- (table$mean - exact) / pmax(table$mcse, 1e-14 * abs(exact))
  expect_lt(max(abs(z)), if (length(z) > 50) 6 else 4.5)
  if (length(z) > 50) expect_within(sqrt(mean(z^2)), 1, 0.5)
}

expect_refusal <- function(code, kind, ...) {
  error <- expect_error(code, class = paste0("reckon_error_", kind))
  expect_s3_class(error, "reckon_error")
  for (text in c(...)) expect_match(conditionMessage(error), text, fixed = TRUE)
}

on_every_path <- function(check) {
  for (path in engine_paths()) withr::with_options(list(reckon.simd = path), check())
}

quietly <- function(code) suppressWarnings(code, classes = "reckon_warning")

# The engine's values of some code, for each row of a data frame of variables.
engine_values <- function(code, values, params = list()) {
  starts <- lapply(c(names(values), "result"), function(name) bquote(.(as.symbol(name)) <- 0))
  model <- state_space(starts, bquote(result <- .(code)), params = params)
  compiled <- compile_model(model, model$params)
  states <- cbind(as.matrix(values), 0)
  evaluate_stage(compiled$stages$step, model$params, rep(1, length(compiled$step_inputs$step)), states)[, ncol(states)]
}

# The log density of each `y`, under a distribution whose arguments may name columns of `values`.
engine_density <- function(distribution, y, values = data.frame(unused = 0)) {
  starts <- lapply(names(values), function(name) bquote(.(as.symbol(name)) <- 0))
  compiled <- compile_model(state_space(starts, observe = bquote(y ~ .(distribution))), list())
  y <- if (is.matrix(y)) asplit(y, 1) else y
  sapply(y, function(one) {
    step_inputs <- replace(rep(1, length(compiled$step_inputs$observe)),
      startsWith(compiled$step_inputs$observe, "data:"), one)
    evaluate_stage(compiled$stages$score, list(), step_inputs, as.matrix(values))[, 1]
  })
}

# A matrix of draws, with a column for each element.
engine_draws <- function(distribution, n = 1e5, seed = 1, ...) {
  draws <- simulate(state_space(bquote(x ~ .(distribution)), ...), n, seed, times = 1)
  unname(drop(as.matrix(draws[-(1:2)])))
}

# Dvoretzky, Kiefer and Wolfowitz: a true sampler is this far off with probability under 1e-5.
expect_distribution <- function(draws, cdf, label = "") {
  at <- unique(quantile(draws, c(0.001, 0.01, 1:39 / 40, 0.99, 0.999), type = 1, names = FALSE))
  expect_within(ecdf(draws)(at), cdf(at), 2.5 / sqrt(length(draws)), label)
}

# A model with no noise whose state counts its steps, and whose observation is near that count.
counting_model <- function(...) {
  state_space(expression(steps <- 0, now <- t), expression(steps <- steps + 1, now <- t), y ~ normal(steps, 1), ...)
}

means_of <- function(result, variable) tidy(result)$mean[tidy(result)$variable == variable]

central_differences <- function(f, x, step = 1e-5) {
  slope <- function(i) {
    shift <- replace(0 * x, i, step * max(abs(x[i]), 0.1))
    (c(f(x + shift)) - c(f(x - shift))) / (2 * shift[i])
  }
  vapply(seq_along(x), slope, 0)
}

expect_gradient <- function(loglik, x = attr(loglik, "start"), label = NULL) {
  value <- loglik(x)
  expect_true(is.finite(value), label = label)
  differences <- central_differences(function(x) loglik(x, gradient = FALSE), x)
  expect_equal(unname(attr(value, "gradient")), differences, tolerance = 2e-6, label = label)
}

# The sampling methods of prediction. Each is a recipe: how the random numbers of neighbouring
# trajectories are related, and which control variate is subtracted.

prediction_methods <- c("crude", "antithetic", "permuted", "linearised", "regression", "adaptive", "quasi", "auto")

recipe <- function(signs = 1L, orders = 1L, quasi = FALSE, bridge = FALSE, control = "none", compare = FALSE) {
  list(
    signs = signs, orders = orders, quasi = quasi, bridge = bridge, control = control, compare = compare,
    replicates = 0L
  )
}

# Runs at most `n` trajectories. `weights` are each series' own, from a pilot.
run_recipe <- function(spec, planned, recipe, n, stream = "predict", weights = NULL) {
  group <- recipe$signs * recipe$orders
  units <- n %/% group
  if (units < 15L) {
    refuse_method(spec$settings$method, "there are too few trajectories", sprintf("`n = %d`", 15L * group))
  }
  if (recipe$quasi) {
    # Sobol points are most even in powers of two. Fewer replicates would leave their mean too skewed.
    points <- 2^max(floor(log2(units / 30)), 0)
    recipe$replicates <- units %/% points
    units <- recipe$replicates * points
  }
  used <- as.integer(units * group)
  spec <- with_request(spec, kind = "predictor", n = used, recipe = recipe, keep_state = TRUE)
  if (recipe$control != "none") {
    spec <- with_fields(spec, extra_bytes = sum(spec$extra_bytes, 40 * length(spec$columns$label) + 64))
  }
  runs <- series_runs(spec, planned, stream)
  for (i in seq_along(weights)) runs[[i]]$saved$control_weights <- weights[[i]]
  list(spec = spec, results = run_predictions(spec, planned, runs), used = used)
}

run_crude <- function(spec, planned) {
  results <- run_predictions(spec, planned, series_runs(spec, planned))
  list(spec = spec, results = results, used = spec$settings$n, choice = "crude")
}

# A Gaussian fit's estimate stands in for `init`, so that it too is drawn from noise that a method can relate.
run_predictions <- function(spec, planned, runs) {
  if (is.null(runs[[1L]]$saved$belief)) {
    return(run_plans(spec, planned, runs))
  }
  carried <- seq_len(spec$compiled$carried)
  means <- lapply(runs, function(run) run$saved$belief$mean[carried])
  factors <- lapply(runs, function(run) {
    belief <- run$saved$belief
    matrix(belief$factor, length(belief$mean), byrow = TRUE)[carried, , drop = FALSE]
  })
  is_used <- Reduce(`|`, lapply(factors, `!=`, 0))
  for (i in seq_along(runs)) runs[[i]]$schedule$start <- matrix(c(means[[i]], factors[[i]][is_used]))
  spec$request$model$init <- normal_init_stage(is_used)
  run_plans(spec, planned, runs)
}

# It reads a mean, and then the used elements of a factor of the covariance, as its step inputs.
normal_init_stage <- function(is_used) {
  ctx <- new_algebra("init")
  size <- nrow(is_used)
  mean <- source_nodes(ctx, "step_input", size)
  factor <- array(ctx$zero, dim(is_used))
  factor[is_used] <- source_nodes(ctx, "step_input", sum(is_used), size)
  needs_noise <- replace(colSums(is_used) > 0, 1L, TRUE)
  factor <- factor[, needs_noise, drop = FALSE]
  as_stage(ctx, derive(ctx, quote(mean + factor %*% rnormal(factor[1, ])), mean = mean, factor = factor))
}

# The most standard random numbers that any series' trajectory has, and those of one step.
count_noise <- function(spec, planned) {
  each <- pluck(lapply(spec$compiled$stages[c("init", "step", "draw")], stage_noise), "count", 0L)
  totals <- vapply(planned$plans, FUN.VALUE = 0, function(plan) {
    series <- plan$schedule$series
    from_model <- is.null(series[["cloud"]]) && is.null(series$belief)
    start <- if (from_model) each[1L] else length(series$belief$mean)
    start + as.double(each[2L]) * ncol(plan$schedule$steps) + as.double(each[3L]) * ncol(plan$schedule$rows)
  })
  list(total = max(totals), step = each[2L])
}

# Gives the `spec` that ran, its `results`, the trajectories `used` and the `choice` in words.
run_sampling_method <- function(spec, planned) {
  method <- spec$settings$method
  noises <- if (method != "crude" && is.null(spec$model$callbacks)) count_noise(spec, planned)
  usable <- isTRUE(noises$total > 0)
  if (method == "crude" || (method == "auto" && (!usable || spec$settings$n < 30L))) {
    return(run_crude(spec, planned))
  }
  if (!usable) {
    problem <- if (!is.null(spec$model$callbacks)) why_no_twin(spec) else "the model has no normal or uniform noise"
    refuse_method(method, problem, "`method = \"crude\"`")
  }
  run <- switch(method,
    antithetic = run_recipe(spec, planned, recipe(signs = 2L), spec$settings$n),
    permuted = run_permuted(spec, planned, noises$step),
    linearised = run_linearised(spec, planned),
    quasi = run_recipe(spec, planned, recipe(quasi = TRUE), spec$settings$n),
    auto = run_auto(spec, planned, noises),
    run_two_stage(spec, planned, noises$total)
  )
  replace(run, "choice", run$choice %||% method)
}

run_permuted <- function(spec, planned, noises) {
  if (noises < 2L) {
    refuse_method(spec$settings$method, "a step has fewer than two random numbers", "`method = \"antithetic\"`")
  }
  orders <- if (noises <= 4L) factorial(noises) else min(noises, 24L)
  run_recipe(spec, planned, recipe(signs = 2L, orders = as.integer(orders)), spec$settings$n)
}

run_linearised <- function(spec, planned) {
  problem <- why_no_twin(spec)
  if (!is.null(problem)) refuse_method(spec$settings$method, problem, "`method = \"auto\"` or `\"crude\"`")
  hint <- "The linearised model reaches values that the real one may not. Try `method = \"antithetic\"`."
  spec <- with_fields(spec, nan_hint = hint)
  run_recipe(spec, planned, recipe(control = "linear"), spec$settings$n)
}

# Estimating D weights from m trajectories adds a share D / m to the variance, so the best pilot has
# about sqrt(D n).
run_two_stage <- function(spec, planned, noises) {
  size <- max(ceiling(sqrt(noises * spec$settings$n)), 2 * noises + 15)
  if (size > spec$settings$n / 2) {
    refuse_method(
      spec$settings$method, sprintf("%s are too many to learn from this `n`", counted(noises, "weight")),
      sprintf("`n = %.0f`, or `method = \"auto\"`", 4 * noises + 30)
    )
  }
  spec <- with_fields(spec, extra_bytes = 16 * noises)
  pilot <- run_recipe(spec, planned, recipe(control = spec$settings$method), size, "pilot")
  weights <- lapply(pilot$results, function(result) result$state$control_weights)
  run <- run_recipe(spec, planned, recipe(control = "weights"), spec$settings$n - size, weights = weights)
  replace(run, "used", run$used + pilot$used)
}

# One pilot of antithetic pairs with both controls shows the variance of all six combinations.
run_auto <- function(spec, planned, noises) {
  if (spec$settings$n < 256L) {
    return(c(run_recipe(spec, planned, recipe(signs = 2L), spec$settings$n), choice = "antithetic pairs"))
  }
  size <- min(max(spec$settings$n %/% 16L, 64L), 1024L)
  pilot_with <- function(control) {
    run_recipe(spec, planned, recipe(signs = 2L, control = control, compare = TRUE), size, "pilot")
  }
  twins <- is.null(why_no_twin(spec)) && length(spec$columns$label) <= 50L
  # A fault of the model's own comes out again in the pilot without twins.
  pilot <- if (twins) tryCatch(pilot_with("quadratic"), reckon_error = function(error) NULL)
  pilot <- pilot %||% pilot_with("none")
  shares <- Reduce(`+`, lapply(pilot$results, function(result) result$state$shares))
  # Each control must earn its cost, and pairs the Sobol points that they halve. The floor lets an
  # exact linear control win, as it corrects `sd` too.
  costs <- c(1, 1.2, 1.4) * rep(c(1, 3), each = 3L)
  best <- which.min(replace(shares, is.na(shares), Inf) * costs + c(3e-12, 1e-12, 2e-12)) - 1L
  chosen <- recipe(
    signs = 1L + best %/% 3L, quasi = TRUE, bridge = TRUE, control = c("none", "linear", "quadratic")[1L + best %% 3L]
  )
  spec <- with_fields(spec, extra_bytes = 8 * noises$step * (2 + log2(1 + noises$total)))
  run <- run_recipe(spec, planned, chosen, spec$settings$n - pilot$used)
  run$used <- run$used + pilot$used
  run$choice <- listing(c(
    "Sobol points", if (chosen$signs == 2L) "antithetic pairs",
    switch(chosen$control, linear = "a linearised twin", quadratic = "a second-order twin")
  ))
  run
}

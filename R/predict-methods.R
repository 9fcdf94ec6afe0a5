# The sampling methods of prediction. Each is a recipe: how the random numbers of neighbouring trajectories are
# related, and which control variate is subtracted.
#
# A method gives the `spec` that ran, its `results`, the number of trajectories `used`, and perhaps its `choice`.

prediction_methods <- c("crude", "antithetic", "permuted", "linearised", "regression", "adaptive", "quasi", "auto")

# With fewer independent groups of trajectories, `mcse` is itself too uncertain.
fewest_groups <- 15L

# With fewer replicates of the Sobol points, their mean is too skewed.
fewest_sobol_replicates <- 30L

# A step's random numbers take every order if there are no more than this, and otherwise only rotations.
most_fully_permuted <- 4L
most_orders <- 24L

# `signs` is 2 for antithetic pairs, and `orders` counts the permutations of a step's noise. With `quasi` the noise is
# Sobol points, perhaps through a Brownian `bridge`. A pilot may `compare` the control variates in place of using one.
recipe <- function(signs = 1L, orders = 1L, quasi = FALSE, bridge = FALSE, control = "none", compare = FALSE) {
  c(as.list(environment()), replicates = 0L)
}

run_sampling_method <- function(spec, planned) {
  method <- spec$settings$method
  n <- spec$settings$n
  has_text <- is.null(spec$model$callbacks)
  noises <- if (method != "crude" && has_text) count_noise(spec, planned)
  has_noise <- isTRUE(noises$total > 0)
  is_too_plain <- !has_noise || n < 2L * fewest_groups
  if (method == "crude" || (method == "auto" && is_too_plain)) {
    return(run_crude(spec, planned))
  }
  if (!has_noise) {
    problem <- if (has_text) "the model has no normal or uniform noise" else why_no_twin(spec)
    refuse_method(method, problem, "`method = \"crude\"`")
  }
  run <- switch(method,
    antithetic = run_recipe(spec, planned, recipe(signs = 2L), n),
    permuted = run_permuted(spec, planned, noises$step),
    linearised = run_linearised(spec, planned),
    quasi = run_recipe(spec, planned, recipe(quasi = TRUE), n),
    auto = run_auto(spec, planned, noises),
    run_two_stage(spec, planned, noises$total)
  )
  run$choice <- run$choice %||% method
  run
}

# The most standard random numbers that any series' trajectory has in `total`, and those of one `step`.
count_noise <- function(spec, planned) {
  stages <- spec$compiled$stages[c("init", "step", "draw")]
  counts <- vapply(stages, function(stage) as.double(stage_noise(stage)$count), 0)
  totals <- vapply(planned$plans, FUN.VALUE = 0, function(plan) {
    schedule <- plan$schedule
    series <- schedule$series
    runs_init <- is.null(series[["cloud"]]) && is.null(series$belief)
    at_start <- if (runs_init) counts[["init"]] else length(series$belief$mean)
    in_steps <- counts[["step"]] * ncol(schedule$steps)
    in_rows <- counts[["draw"]] * ncol(schedule$rows)
    at_start + in_steps + in_rows
  })
  list(total = max(totals), step = counts[["step"]])
}

with_recipe <- function(spec, recipe, n = spec$settings$n) {
  with_request(spec, kind = "predictor", n = n, recipe = recipe, keep_state = TRUE)
}

run_crude <- function(spec, planned) {
  spec <- with_recipe(spec, recipe())
  results <- run_trajectories(spec, planned, series_runs(spec, planned))
  list(spec = spec, results = results, used = spec$settings$n, choice = "crude")
}

# Runs at most `n` trajectories. `weights` are each series' own, from a pilot.
run_recipe <- function(spec, planned, recipe, n, stream = "predict", weights = NULL) {
  group_size <- recipe$signs * recipe$orders
  groups <- n %/% group_size
  if (groups < fewest_groups) {
    enough <- sprintf("`n = %d`", fewest_groups * group_size)
    refuse_method(spec$settings$method, "there are too few trajectories", enough)
  }
  if (recipe$quasi) {
    # Sobol points are most even in powers of two.
    power <- floor(log2(groups / fewest_sobol_replicates))
    points <- 2^max(power, 0)
    recipe$replicates <- groups %/% points
    groups <- recipe$replicates * points
  }
  used <- as.integer(groups * group_size)
  spec <- with_recipe(spec, recipe, used)
  if (recipe$control != "none") {
    control_bytes <- 40 * length(spec$columns$label) + 64
    spec <- with_fields(spec, extra_bytes = sum(spec$extra_bytes, control_bytes))
  }
  runs <- series_runs(spec, planned, stream)
  for (i in seq_along(weights)) runs[[i]]$saved$control_weights <- weights[[i]]
  list(spec = spec, results = run_trajectories(spec, planned, runs), used = used)
}

# A Gaussian fit's estimate stands in for `init`, so that it too is drawn from noise that a method can relate.
run_trajectories <- function(spec, planned, runs) {
  if (is.null(runs[[1L]]$saved$belief)) {
    return(run_plans(spec, planned, runs))
  }
  carried <- seq_len(spec$compiled$carried)
  beliefs <- lapply(runs, function(run) run$saved$belief)
  factors <- lapply(beliefs, function(belief) {
    factor <- matrix(belief$factor, length(belief$mean), byrow = TRUE)
    factor[carried, , drop = FALSE]
  })
  is_used <- Reduce(`|`, lapply(factors, `!=`, 0))
  for (i in seq_along(runs)) {
    moments <- c(beliefs[[i]]$mean[carried], factors[[i]][is_used])
    runs[[i]]$schedule$start <- matrix(moments)
  }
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
  needs_noise <- colSums(is_used) > 0
  needs_noise[1L] <- TRUE
  factor <- factor[, needs_noise, drop = FALSE]
  draw <- quote(mean + factor %*% rnormal(factor[1, ]))
  as_stage(ctx, derive(ctx, draw, mean = mean, factor = factor))
}

run_permuted <- function(spec, planned, noises) {
  if (noises < 2L) {
    refuse_method(spec$settings$method, "a step has fewer than two random numbers", "`method = \"antithetic\"`")
  }
  orders <- if (noises <= most_fully_permuted) factorial(noises) else min(noises, most_orders)
  permuted <- recipe(signs = 2L, orders = as.integer(orders))
  run_recipe(spec, planned, permuted, spec$settings$n)
}

run_linearised <- function(spec, planned) {
  problem <- why_no_twin(spec)
  if (!is.null(problem)) refuse_method(spec$settings$method, problem, "`method = \"auto\"` or `\"crude\"`")
  hint <- "The linearised model reaches values that the real one may not. Try `method = \"antithetic\"`."
  spec <- with_fields(spec, nan_hint = hint)
  run_recipe(spec, planned, recipe(control = "linear"), spec$settings$n)
}

# Estimating D weights from m trajectories adds a share D / m to the variance, so the best pilot has about sqrt(D n).
run_two_stage <- function(spec, planned, noises) {
  n <- spec$settings$n
  method <- spec$settings$method
  smallest_pilot <- 2 * noises + fewest_groups
  pilot_size <- max(ceiling(sqrt(noises * n)), smallest_pilot)
  if (pilot_size > n / 2) {
    problem <- sprintf("%s are too many to learn from this `n`", counted(noises, "weight"))
    refuse_method(method, problem, sprintf("`n = %.0f`, or `method = \"auto\"`", 2 * smallest_pilot))
  }
  spec <- with_fields(spec, extra_bytes = 16 * noises)
  pilot <- run_recipe(spec, planned, recipe(control = method), pilot_size, "pilot")
  weights <- lapply(pilot$results, function(result) result$state$control_weights)
  run <- run_recipe(spec, planned, recipe(control = "weights"), n - pilot_size, weights = weights)
  run$used <- run$used + pilot$used
  run
}

# The pilot of "auto" takes a `share` of the trajectories, from `least` to `most`. An `n` under `needs` has none.
auto_pilot <- list(share = 1 / 16, least = 64L, most = 1024L, needs = 256L)

# A linearised model costs the square of its number of columns.
most_linearised_columns <- 50L

# What "auto" chooses among, in the order of the pilot's shares of the crude variance. Each control variate must earn
# its `cost`, and pairs the Sobol points that they halve. Where no variance is left, the least `floor` wins: that of
# the linear control, which corrects `sd` too.
auto_choices <- list(
  signs = rep(1:2, each = 3L),
  control = rep(c("none", "linear", "quadratic"), 2L),
  cost = c(1, 1.2, 1.4, 3, 3.6, 4.2),
  floor = rep(c(3e-12, 1e-12, 2e-12), 2L)
)

run_auto <- function(spec, planned, noises) {
  n <- spec$settings$n
  if (n < auto_pilot$needs) {
    run <- run_recipe(spec, planned, recipe(signs = 2L), n)
    return(c(run, choice = "antithetic pairs"))
  }
  pilot <- run_auto_pilot(spec, planned)
  shares <- Reduce(`+`, lapply(pilot$results, function(result) result$state$shares))
  shares[is.na(shares)] <- Inf
  best <- which.min(shares * auto_choices$cost + auto_choices$floor)
  chosen <- recipe(auto_choices$signs[best], quasi = TRUE, bridge = TRUE, control = auto_choices$control[best])
  bridge_depth <- 2 + log2(1 + noises$total)
  spec <- with_fields(spec, extra_bytes = 8 * noises$step * bridge_depth)
  run <- run_recipe(spec, planned, chosen, n - pilot$used)
  run$used <- run$used + pilot$used
  run$choice <- describe_recipe(chosen)
  run
}

# One pilot of antithetic pairs with both control variates shows the variance of all six choices.
run_auto_pilot <- function(spec, planned) {
  size <- floor(spec$settings$n * auto_pilot$share)
  size <- min(max(size, auto_pilot$least), auto_pilot$most)
  pilot_with <- function(control) {
    comparison <- recipe(signs = 2L, control = control, compare = TRUE)
    run_recipe(spec, planned, comparison, size, "pilot")
  }
  can_linearise <- is.null(why_no_twin(spec)) && length(spec$columns$label) <= most_linearised_columns
  # A fault of the model's own comes out again in the pilot with no control variate.
  pilot <- if (can_linearise) tryCatch(pilot_with("quadratic"), reckon_error = function(error) NULL)
  pilot %||% pilot_with("none")
}

describe_recipe <- function(recipe) {
  pairs <- if (recipe$signs == 2L) "antithetic pairs"
  control <- switch(recipe$control,
    linear = "a linear control variate",
    quadratic = "a second-order control variate"
  )
  listing(c("Sobol points", pairs, control))
}

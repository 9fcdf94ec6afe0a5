# The sampling methods of prediction. Each is a recipe: how the innovations of neighbouring
# trajectories are related, and which control variate is subtracted.

prediction_methods <- c("crude", "antithetic", "permuted", "linearised", "regression", "adaptive", "quasi", "auto")

recipe <- function(signs = 1L, orders = 1L, quasi = FALSE, bridge = FALSE, control = "none", compare = FALSE) {
  list(
    signs = signs, orders = orders, quasi = quasi, bridge = bridge, control = control, compare = compare,
    replicates = 0L
  )
}

# A Gaussian fit's estimate stands in for `init`, so that it too is drawn from innovations.
start_from_belief <- function(request, belief) {
  if (is.null(belief)) {
    return(request)
  }
  ctx <- new_context("init", NULL, NULL, list())
  carried <- seq_len(request$system$carried)
  factor <- matrix(belief$factor, length(belief$mean), byrow = TRUE)[carried, , drop = FALSE]
  factor <- factor[, colSums(factor != 0) > 0 | seq_len(ncol(factor)) == 1L, drop = FALSE]
  draw <- derive(
    ctx, quote(mean + factor %*% rnormal(factor[1, ])),
    mean = constant(ctx, belief$mean[carried]), factor = constant(ctx, factor)
  )
  request$system$init <- list(name = "init", graph = ctx$graph, outputs = c(draw))
  request
}

# Runs at most `n` trajectories. `weights` are each series' own, from a pilot.
run_recipe <- function(job, planned, recipe, n, stream = "predict", weights = NULL) {
  group <- recipe$signs * recipe$orders
  units <- n %/% group
  if (units < 15L) refuse_method(job$method, "there are too few trajectories", sprintf("`n = %d`", 15L * group))
  if (recipe$quasi) {
    # Sobol points are most even in powers of two. Fewer replicates would leave their mean too skewed.
    points <- 2^max(floor(log2(units / 30)), 0)
    recipe$replicates <- units %/% points
    units <- recipe$replicates * points
  }
  job[c("n", "stream")] <- list(as.integer(units * group), stream)
  if (recipe$control != "none") job$extra_bytes <- (job$extra_bytes %||% 0) + 40 * length(job_columns(job)$label) + 64
  job$engine <- function(job, request, plan) {
    request <- start_from_belief(request, plan$schedule$series$belief)
    engine_predict(c(request, list(recipe = recipe, weights = weights[[plan$rows$label]] %||% numeric())))
  }
  list(job = job, results = run_plans(job, planned), used = job$n)
}

run_crude <- function(job, planned) {
  job$engine <- function(job, request, plan) engine_particles(start_from_belief(request, plan$schedule$series$belief))
  list(job = job, results = run_plans(job, planned), used = job$n, choice = "crude")
}

# The most innovations that any series' trajectory has, and those of one step.
count_innovations <- function(job, planned) {
  each <- pluck(lapply(job$compiled$stages[c("init", "step", "draw")], stage_noise), "innovations", 0L)
  totals <- vapply(planned$plans, FUN.VALUE = 0, function(plan) {
    series <- plan$schedule$series
    from_model <- is.null(series[["cloud"]]) && is.null(series$belief)
    start <- if (from_model) each[1L] else length(series$belief$mean)
    start + as.double(each[2L]) * ncol(plan$schedule$steps) + as.double(each[3L]) * ncol(plan$schedule$rows)
  })
  list(total = max(totals), step = each[2L])
}

# Gives the `job` that ran, its `results`, the trajectories `used` and the `choice` in words.
run_sampling_method <- function(job, planned) {
  method <- job$method
  innovations <- if (method != "crude" && is.null(job$model$callbacks)) count_innovations(job, planned)
  usable <- isTRUE(innovations$total > 0)
  if (method == "crude" || (method == "auto" && (!usable || job$n < 30L))) {
    return(run_crude(job, planned))
  }
  if (!usable) {
    problem <- if (!is.null(job$model$callbacks)) why_no_twin(job) else "the model has no normal or uniform innovation"
    refuse_method(method, problem, "`method = \"crude\"`")
  }
  run <- switch(method,
    antithetic = run_recipe(job, planned, recipe(signs = 2L), job$n),
    permuted = run_permuted(job, planned, innovations$step),
    linearised = run_linearised(job, planned),
    quasi = run_recipe(job, planned, recipe(quasi = TRUE), job$n),
    auto = run_auto(job, planned, innovations),
    run_two_stage(job, planned, innovations$total)
  )
  replace(run, "choice", run$choice %||% method)
}

run_permuted <- function(job, planned, innovations) {
  if (innovations < 2L) {
    refuse_method(job$method, "a step has fewer than two innovations", "`method = \"antithetic\"`")
  }
  orders <- if (innovations <= 4L) factorial(innovations) else min(innovations, 24L)
  run_recipe(job, planned, recipe(signs = 2L, orders = as.integer(orders)), job$n)
}

run_linearised <- function(job, planned) {
  problem <- why_no_twin(job)
  if (!is.null(problem)) refuse_method(job$method, problem, "`method = \"auto\"` or `\"crude\"`")
  job$nan_hint <- "The linearised model reaches values that the real one may not. Try `method = \"antithetic\"`."
  run_recipe(job, planned, recipe(control = "linear"), job$n)
}

# Estimating D weights from m trajectories adds a share D / m to the variance, so the best pilot has
# about sqrt(D n).
run_two_stage <- function(job, planned, innovations) {
  size <- max(ceiling(sqrt(innovations * job$n)), 2 * innovations + 15)
  if (size > job$n / 2) {
    refuse_method(
      job$method, sprintf("%s are too many to learn from this `n`", counted(innovations, "weight")),
      sprintf("`n = %.0f`, or `method = \"auto\"`", 4 * innovations + 30)
    )
  }
  job$extra_bytes <- 16 * innovations
  pilot <- run_recipe(job, planned, recipe(control = job$method), size, "pilot")
  weights <- lapply(pilot$results, `[[`, "weights")
  run <- run_recipe(job, planned, recipe(control = "weights"), job$n - size, weights = weights)
  replace(run, "used", run$used + pilot$used)
}

# One pilot of antithetic pairs with both controls shows the variance of all six combinations.
run_auto <- function(job, planned, innovations) {
  if (job$n < 256L) {
    return(c(run_recipe(job, planned, recipe(signs = 2L), job$n), choice = "antithetic pairs"))
  }
  size <- min(max(job$n %/% 16L, 64L), 1024L)
  pilot_with <- function(control) {
    run_recipe(job, planned, recipe(signs = 2L, control = control, compare = TRUE), size, "pilot")
  }
  twins <- is.null(why_no_twin(job)) && length(job_columns(job)$label) <= 50L
  # A fault of the model's own comes out again in the pilot without twins.
  pilot <- if (twins) tryCatch(pilot_with("quadratic"), reckon_error = function(error) NULL)
  pilot <- pilot %||% pilot_with("none")
  shares <- Reduce(`+`, lapply(pilot$results, `[[`, "shares"))
  # Each control must earn its cost, and pairs the Sobol points that they halve. The floor lets an
  # exact linear control win, as it corrects `sd` too.
  costs <- c(1, 1.2, 1.4) * rep(c(1, 3), each = 3L)
  best <- which.min(replace(shares, is.na(shares), Inf) * costs + c(3e-12, 1e-12, 2e-12)) - 1L
  chosen <- recipe(
    signs = 1L + best %/% 3L, quasi = TRUE, bridge = TRUE, control = c("none", "linear", "quadratic")[1L + best %% 3L]
  )
  job$extra_bytes <- 8 * innovations$step * (2 + log2(1 + innovations$total))
  run <- run_recipe(job, planned, chosen, job$n - pilot$used)
  run$used <- run$used + pilot$used
  run$choice <- listing(c(
    "Sobol points", if (chosen$signs == 2L) "antithetic pairs",
    switch(chosen$control, linear = "a linearised twin", quadratic = "a second-order twin")
  ))
  run
}

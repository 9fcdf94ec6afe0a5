# Carries a posterior's uncertainty into states: a filter runs for each of some draws, and the particles are pooled.

# The fewest values that a pool has, and the fewest and most families that they are grouped in.
fewest_pooled_values <- 4L
most_pooled_families <- 50L

# A family holds at least this many of the posterior's effective draws.
effective_draws_per_family <- 4

fewest_pool_particles <- 500L

# The `items` and what is `shared` for a task on each value, which gives back `each` particles. Runs of values count
# as families, which end at `family_ends` among the pooled particles.
new_pool <- function(fit, draws, n, seed, smoothing = FALSE, request = NULL) {
  draws <- max(check_count(draws, "draws", 1e5), fewest_pooled_values)
  seed <- check_seed(seed)
  log_weights <- fit$log_weights %||% numeric(nrow(fit$values))
  rows <- new_generator(seed, "pool")$resample(log_weights, draws)
  n <- check_count(n, "n")
  each <- max(n %/% draws, 1L)
  seeds <- random_seeds(as_stream(seed, "seeds"), draws)
  params <- with_new_series(posterior_params(fit, rows), fit, rows, request$newdata, request$params, seed)
  list(
    items = Map(list, params = params, seed = seeds),
    shared = pool_filter(fit, each, smoothing),
    family_ends = each * pooled_family_ends(fit, draws),
    seed = seed
  )
}

random_seeds <- function(stream, count) {
  floor(engine_uniforms(stream, 0, count) * 2^52)
}

# The `problem`, and the `settings` of a filter of it that can give `each` particles.
pool_filter <- function(fit, each, smoothing = FALSE) {
  problem <- fit$problem
  n <- max(problem$settings$n, fit$particles, fewest_pool_particles, each, na.rm = TRUE)
  settings <- list(n = n, keep = "loglik")
  # A fit that chose a filter other than the bootstrap one may have needed it.
  if (!is.null(fit$choice$filter) && fit$choice$filter != problem$settings$method) {
    settings$method <- first_applicable(c("guided", "bootstrap"), problem$model, problem$params)
  }
  if (problem$kind == "gaussian") {
    candidates <- c(if (!smoothing) "rao_blackwell", "guided", "bootstrap")
    method <- first_applicable(candidates, problem$model, problem$params)
    settings <- particle_settings(if (method == "rao_blackwell") each else n, method)
  }
  list(problem = problem, settings = settings, each = each)
}

pooled_family_ends <- function(fit, draws) {
  effective <- fit$independent_draws %||% glance(fit)$ess
  supported <- effective / effective_draws_per_family
  families <- floor(min(draws, supported, most_pooled_families, na.rm = TRUE))
  families <- max(families, fewest_pooled_values)
  unique(round(seq_len(families) * draws / families))
}

filter_draw <- function(item, shared, threads) {
  settings <- c(shared$settings, list(seed = item$seed))
  suppressWarnings(
    problem_filter(shared$problem, item$params, settings, threads, "particle"),
    classes = "reckon_warning"
  )
}

predict_draw <- function(item, shared, threads) {
  fit <- filter_draw(item, shared, threads)
  request <- shared$request
  settings <- prediction_settings(shared$each, "crude", 0.95, item$seed)
  settings$keep <- "particles"
  spec <- continue_spec(fit, "predict", settings, request$params, request$inputs, threads)
  start <- prediction_start(fit, spec, request$horizon, request$newdata, request$times)
  planned <- plan_prediction(spec, start)
  runs <- run_plans(spec, planned)
  result <- record_results(list(), spec, planned, runs)
  result$series <- lapply(result$series, function(series) {
    chunk <- series$history[[1L]]
    series_part(series, chunk$timestamps, chunk$clouds)
  })
  result["by"] <- list(start$rows$by)
  result
}

# What one value of the parameters adds to the pool of one series.
series_part <- function(series, timestamps, clouds) {
  list(group = series$group, last = series$last, timestamps = timestamps, clouds = clouds)
}

smooth_draw <- function(item, shared, threads) {
  fit <- plain_particle_fit(filter_draw(item, shared, threads))
  smoother <- suppressMessages(choose_smoother(fit, shared$method))
  smoother$keep <- "particles"
  run <- run_smoother(fit, smoother, threads)
  chosen <- systematic_subset(fit$settings$n, shared$each, item$seed)
  columns <- run$runs[[1L]]$spec$compiled$columns
  is_step_report <- columns$role == "step report"
  smoothed_part <- function(series, smoothed) {
    smoothed$clouds[, is_step_report, smoothed$unstepped] <- NA
    is_last_at_its_time <- !duplicated(smoothed$timestamps, fromLast = TRUE)
    clouds <- smoothed$clouds[chosen, , is_last_at_its_time, drop = FALSE]
    series_part(series, unique(smoothed$timestamps), clouds)
  }
  list(
    series = Map(smoothed_part, fit$series, run$series),
    clock = fit$clock,
    columns = columns,
    by = fit$settings$by,
    method = smoother$method
  )
}

# `count` evenly spaced indices up to `size`, from a random offset.
systematic_subset <- function(size, count, seed) {
  offset <- engine_uniforms(as_stream(seed, "thin"), 0, 1)
  ceiling((seq_len(count) - offset) * size / count)
}

smooth_posterior <- function(fit, method, draws, n, keep, level, seed, threads) {
  if (identical(method, "fixed_lag")) {
    stop_reckon("method", "A Bayesian fit pools whole trajectories. Use `method = \"backward\"` or `\"genealogy\"`.")
  }
  seed <- seed %||% fit$settings$seed
  pool <- new_pool(fit, draws, n %||% 10000, seed, smoothing = TRUE)
  pool$shared["method"] <- list(method)
  parts <- run_pool(pool, smooth_draw, threads)
  settings <- list(method = parts[[1L]]$method, lag = NA, keep = keep)
  class <- c("reckon_smoother", "reckon_estimates", "reckon_result")
  pooled_result(parts, pool, fit, level, settings, class)
}

run_pool <- function(pool, task, threads) {
  map_tasks(pool$items, task, pool$shared, check_threads(threads))
}

# Its `source` is the pool, with the `request` in what is shared.
predict_posterior <- function(fit, request, draws, n, seed, threads) {
  pool <- new_pool(fit, draws, n, seed, request = request)
  pool$shared$request <- request
  parts <- run_pool(pool, predict_draw, threads)
  prediction <- pooled_result(parts, pool, fit, request$level, list(method = "crude"), prediction_class)
  prediction$source <- list(pool = pool)
  prediction
}

pooled_quantiles <- function(prediction, probs, threads) {
  pool <- prediction$source$pool
  parts <- run_pool(pool, predict_draw, threads)
  variables <- summary_variables(prediction$columns)
  results <- lapply(names(prediction$series), function(label) {
    clouds <- pooled_draws(parts, label)
    score_draws(clouds, pool$family_ends, variables, prediction$settings$level, probs)
  })
  engine_fields(results, "quantiles", quantile_fields)
}

pooled_draws <- function(parts, label) {
  stacked_draws(lapply(parts, function(part) part$series[[label]]$clouds))
}

pooled_result <- function(parts, pool, fit, level, settings, class) {
  first <- parts[[1L]]
  count <- max(pool$family_ends)
  level <- check_level(level %||% fit$settings$level)
  variables <- summary_variables(first$columns)
  pooled_series <- function(series, label) {
    clouds <- pooled_draws(parts, label)
    scored <- score_draws(clouds, pool$family_ends, variables, level)
    shape <- c(length(summary_fields), length(variables$label), length(series$timestamps))
    chunk <- list(timestamps = series$timestamps, summaries = array(scored$summaries, shape))
    if (identical(settings$keep, "particles")) {
      weight_column <- ncol(clouds)
      clouds[, weight_column, ] <- 1 / count
      chunk$clouds <- clouds
    }
    list(group = series$group, last = series$last, history = list(chunk))
  }
  result <- list(
    format_version = format_version,
    model = fit$problem$model,
    params = NULL,
    choice = sprintf("%d values of the parameters", length(parts)),
    settings = c(settings, list(n = count, seed = pool$seed, level = level, by = first$by)),
    series = Map(pooled_series, first$series, names(first$series)),
    clock = first$clock,
    columns = first$columns,
    batches = list(fit$problem$batches)
  )
  structure(result, class = class)
}

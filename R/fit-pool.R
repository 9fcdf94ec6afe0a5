# Carries a posterior's uncertainty into states: a filter runs for each of some draws, and the particles are pooled.

# The `items` and what is `shared` for a task on each value, which gives back `each` particles.
new_pool <- function(fit, draws, n, seed, smoothing = FALSE) {
  draws <- max(check_count(draws, "draws", 1e5), 4L)
  seed <- check_seed(seed)
  rows <- new_generator(seed, "pool")$resample(fit$log_weights %||% numeric(nrow(fit$values)), draws)
  problem <- fit$problem
  each <- max(check_count(n, "n") %/% draws, 1L)
  settings <- list(n = max(problem$settings$n %||% 0L, fit$particles, 500L, each, na.rm = TRUE), keep = "loglik")
  if (problem$kind == "gaussian") {
    candidates <- c(if (!smoothing) "rao_blackwell", "guided", "bootstrap")
    method <- first_applicable(candidates, problem$model, problem$params)
    settings <- particle_settings(if (method == "rao_blackwell") each else settings$n, method)
  }
  seeds <- floor(engine_uniforms(as_stream(seed, "seeds"), 0, draws) * 2^52)
  list(
    items = Map(list, params = posterior_params(fit, rows), seed = seeds), seed = seed,
    shared = list(problem = problem, settings = settings, each = each)
  )
}

filter_draw <- function(item, shared, threads) {
  suppressWarnings(
    problem_filter(shared$problem, item$params, c(shared$settings, list(seed = item$seed)), threads, "particle"),
    classes = "reckon_warning"
  )
}

predict_draw <- function(item, shared, threads) {
  fit <- filter_draw(item, shared, threads)
  request <- shared$request
  settings <- replace(prediction_settings(shared$each, "crude", 0.95, item$seed), "keep", "particles")
  spec <- continue_spec(fit, "predict", settings, request$params, request$inputs, threads)
  start <- prediction_start(fit, spec, request$horizon, request$newdata, request$times)
  planned <- plan_series(spec, start$rows, start$course)
  if (!is.null(request$horizon)) check_horizon(spec, planned, start$course, request$horizon)
  result <- record_results(list(), spec, planned, run_plans(spec, planned))
  result$series <- lapply(result$series, function(series) {
    c(series[c("group", "last")], series$history[[1L]][c("timestamps", "clouds")])
  })
  c(result, list(by = start$rows$by))
}

smooth_draw <- function(item, shared, threads) {
  fit <- plain_particle_fit(filter_draw(item, shared, threads))
  smoother <- c(suppressMessages(choose_smoother(fit, shared$method)), list(keep = "particles"))
  run <- run_smoother(fit, smoother, threads)
  chosen <- ceiling(
    (seq_len(shared$each) - engine_uniforms(as_stream(item$seed, "thin"), 0, 1)) * fit$settings$n / shared$each
  )
  columns <- run$runs[[1L]]$spec$compiled$columns
  series <- Map(fit$series, run$series, f = function(series, own) {
    own$clouds[, columns$role == "step report", own$unstepped] <- NA
    c(
      series[c("group", "last")], list(timestamps = unique(own$timestamps)),
      list(clouds = own$clouds[chosen, , !duplicated(own$timestamps, fromLast = TRUE), drop = FALSE])
    )
  })
  list(series = series, clock = fit$clock, columns = columns, by = fit$settings$by, method = smoother$method)
}

smooth_posterior <- function(fit, method, draws, n, keep, level, seed, threads) {
  if (identical(method, "fixed_lag")) {
    stop_reckon("method", "A Bayesian fit pools whole trajectories. Use `method = \"backward\"` or `\"genealogy\"`.")
  }
  pool <- new_pool(fit, draws, n %||% 10000, seed %||% fit$settings$seed, smoothing = TRUE)
  parts <- map_tasks(pool$items, smooth_draw, c(pool$shared, list(method = method)), check_threads(threads))
  settings <- list(method = parts[[1L]]$method, lag = NA, keep = keep)
  pooled_result(parts, pool, fit, level, settings, c("reckon_smoother", "reckon_estimates", "reckon_result"))
}

# Runs of values count as families, no more of them than the posterior has effective draws.
pooled_result <- function(parts, pool, fit, level, settings, class) {
  first <- parts[[1L]]
  each <- pool$shared$each
  count <- each * length(parts)
  groups <- max(min(length(parts), glance(fit)$ess / 4, 50, na.rm = TRUE), 4)
  last <- each * unique(round(seq_len(groups) * length(parts) / floor(groups))) - 1L
  level <- check_level(level %||% fit$settings$level)
  variables <- summary_variables(first$columns)
  series <- Map(first$series, names(first$series), f = function(series, label) {
    shape <- dim(series$clouds)
    clouds <- array(
      aperm(vapply(parts, function(part) part$series[[label]]$clouds, series$clouds), c(1L, 4L, 2L, 3L)),
      c(count, shape[-1L])
    )
    clouds[, shape[2L], ] <- 1 / count
    blank <- matrix(0, length(summary_fields), length(variables$label))
    summaries <- vapply(seq_len(shape[3L]), FUN.VALUE = blank, function(visit) {
      values <- matrix(clouds[, , visit], count)
      summaries <- matrix(nrow = length(summary_fields), .Call(C_engine_summarise, list(
        values = replace(values, is.na(values), 0), log_weights = numeric(count), last = as.integer(last),
        variables = variables, level = level, path = vector_path()
      )))
      `[<-`(summaries, , is.na(values[1L, variables$column + 1L]), NA)
    })
    chunk <- list(timestamps = series$timestamps, summaries = summaries)
    if (identical(settings$keep, "particles")) chunk$clouds <- clouds
    list(group = series$group, last = series$last, history = list(chunk))
  })
  structure(class = class, list(
    format_version = format_version, model = fit$problem$model, params = NULL,
    choice = sprintf("%d values of the parameters", length(parts)),
    settings = c(settings, list(n = count, seed = pool$seed, level = level, by = first$by)), series = series,
    clock = first$clock, columns = first$columns
  ))
}

#' Read a fit, and go on from it
#'
#' `predict()`, `smooth_states()` and `simulate()` use a fit by maximum likelihood at its estimates. For a Bayesian
#' fit they carry the parameters' uncertainty: a filter runs for each of `draws` values from the posterior, and the
#' results are pooled. Each simulation has its own value.
#'
#' @param x,object The result of [fit_mle()], or where a Bayesian fit makes sense, of [fit_bayes()].
#' @param parm Character vector or `NULL`. The free elements; the default is all.
#' @param draws Whole number. How many values to take from a posterior.
#' @param times,data The times to simulate, as for [a model][simulate.reckon_model()]; the default is the fit's
#'   own data.
#' @param nsim Whole number. The number of simulations.
#' @param ... For `predict()` and `simulate()`, the arguments of their methods for a filter and a model;
#'   otherwise empty.
#' @inheritParams particle_filter
#' @inheritParams predict.reckon_model
#'
#' @returns
#' `coef()` gives the estimates or posterior means, `vcov()` their covariance, and `confint()` a matrix of limits:
#' Wald ones on each parameter's log or logit scale, or posterior quantiles.
#'
#' For a fit by maximum likelihood, `tidy()` gives `term`, `estimate` and `std.error`. `glance()` gives the `method`,
#' `nobs`, `df`, `logLik` with its `mcse`, `AIC`, the number of `starts`, and how many are `agreeing` with the best.
#' `logLik()` serves `AIC()`. `plot()` shows the passes of iterated filtering, or else the estimates with their
#' limits.
#' @name reckon_fits
#' @examples
#' fit <- fit_mle(example_model("nile"), Nile, list(sd_level = c(0, Inf), sd_flow = c(0, Inf)))
#' coef(fit)
#' AIC(fit)
#' smooth_states(fit)
#' simulate(fit, seed = 1)
NULL

check_model_fit <- function(fit, name) {
  check_saved(fit, name, "reckon_fit", "the result of `fit_mle()` or `fit_bayes()`")
}

filter_at_estimates <- function(fit, threads) {
  problem_filter(fit$problem, fit$params, if (fit$problem$kind == "particle") list(seed = fit$settings$seed), threads)
}

# Lists of parameters, in the order of the chains, so that neighbours are the most alike.
posterior_params <- function(fit, rows) {
  flat <- flat_params(fit$problem$params)
  lapply(
    rows,
    function(row) {
      with_flat_params(fit$problem$params, replace(flat, fit$positions, fit$values[row, seq_along(fit$positions)]))
    }
  )
}

#' @rdname reckon_fits
#' @export
simulate.reckon_fit <- function(object, nsim = 1, seed = NULL, times = NULL, data = NULL, ...) {
  problem <- check_model_fit(object, "object")$problem
  arguments <- list(problem$model, times = times, data = data, ...)
  if (is.null(times) && is.null(data)) {
    arguments$data <- if (length(problem$data) == 1L) problem$data[[1L]] else bind_tables(
      lapply(problem$batches, function(batch) batch$rows$table$columns)
    )
    own <- problem$settings[c("time", "by", "gaps", "interpolate")]
    arguments <- c(arguments, own[setdiff(names(own), names(arguments))])
  }
  run <- function(params, nsim, seed) {
    arguments$params <- override_params(params, arguments$params)
    do.call(simulate_model, c(arguments, list(nsim = nsim, seed = seed, kept_inputs = problem$inputs)))
  }
  if (inherits(object, "reckon_mle")) {
    return(run(object$params, nsim, seed))
  }
  uniforms <- matrix(
    engine_uniforms(as_stream(check_seed(seed), "posterior"), 0, 2 * check_count(nsim, "nsim", 1e6)), 2L
  )
  rows <- findInterval(uniforms[1L, ], cumsum(normalised(object$log_weights %||% numeric(nrow(object$values))))) + 1L
  params <- posterior_params(object, pmin(rows, nrow(object$values)))
  bind_tables(lapply(seq_len(nsim), function(i) {
    table <- (if (i == 1L) identity else suppressMessages)(run(params[[i]], 1L, floor(uniforms[2L, i] * 2^52)))
    replace(as.list(table), "sim", list(rep(i, nrow(table))))
  }))
}

#' @rdname reckon_fits
#' @export
predict.reckon_fit <- function(object, horizon = NULL, newdata = NULL, n = NULL, ..., draws = 400, seed = NULL,
                               threads = NULL) {
  if (inherits(check_model_fit(object, "object"), "reckon_mle")) {
    return(predict(filter_at_estimates(object, threads), horizon, newdata, n, ..., seed = seed, threads = threads))
  }
  pool <- new_pool(object, draws, n %||% 20000, seed)
  request <- c(list(horizon = horizon, newdata = newdata), posterior_prediction_arguments(...))
  parts <- map_tasks(pool$items, predict_draw, c(pool$shared, list(request = request)), check_threads(threads))
  pooled_result(
    parts, pool, object, request$level, list(method = "crude"),
    c("reckon_prediction", "reckon_estimates", "reckon_result")
  )
}

posterior_prediction_arguments <- function(..., times = NULL, level = NULL, inputs = NULL, method = "crude") {
  check_no_dots(...)
  if (!identical(method, "crude")) {
    stop_reckon("method", "From a Bayesian fit, `predict()` has only `method = \"crude\"`.")
  }
  list(times = times, level = if (!is.null(level)) check_level(level), inputs = inputs)
}

# The `items` and what is `shared` for a task on each value, which gives back `each` particles.
new_pool <- function(fit, draws, n, seed, smoothing = FALSE) {
  draws <- max(check_count(draws, "draws", 1e5), 4L)
  seed <- check_seed(seed)
  rows <- new_generator(seed, "pool")$resample(fit$log_weights %||% numeric(nrow(fit$values)), draws)
  problem <- fit$problem
  each <- max(check_count(n, "n") %/% draws, 1L)
  settings <- list(n = max(problem$settings$n %||% 0L, fit$particles, 500L, each, na.rm = TRUE), keep = "loglik")
  if (problem$kind == "gaussian") {
    compiled <- compile_model(problem$model, problem$params)
    method <- Find(
      function(method) is.null(why_no_method(method, compiled)),
      c(if (!smoothing) "rao_blackwell", "guided", "bootstrap")
    )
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
  job <- continue_job(fit, "predict", settings, NULL, request$inputs, threads)
  start <- prediction_start(fit, job, request$horizon, request$newdata, request$times)
  planned <- plan_series(job, start$rows, start$course)
  if (!is.null(request$horizon)) check_horizon(job, planned, start$course, request$horizon)
  result <- record_results(list(), job, planned, run_plans(job, planned))
  result$series <- lapply(result$series, `[`, c("group", "last", "instants", "clouds"))
  c(result, list(by = start$rows$by))
}

smooth_draw <- function(item, shared, threads) {
  fit <- plain_particle_fit(filter_draw(item, shared, threads))
  smoother <- c(suppressMessages(choose_smoother(fit, shared$method)), list(keep = "particles"))
  run <- run_smoother(fit, smoother, threads)
  chosen <- ceiling(
    (seq_len(shared$each) - engine_uniforms(as_stream(item$seed, "thin"), 0, 1)) * fit$settings$n / shared$each
  )
  columns <- run$runs[[1L]]$job$compiled$columns
  series <- Map(fit$series, run$series, f = function(series, own) {
    own$clouds[, columns$role == "step report", own$unstepped] <- NA
    c(
      series[c("group", "last", "instants")],
      list(clouds = own$clouds[chosen, , !duplicated(own$instants, fromLast = TRUE), drop = FALSE])
    )
  })
  list(series = series, clock = fit$clock, columns = columns, by = fit$settings$by, method = smoother$method)
}

smooth_posterior <- function(fit, method, draws, n, keep, seed, threads) {
  if (identical(method, "fixed_lag")) {
    stop_reckon("method", "A Bayesian fit pools whole trajectories. Use `method = \"backward\"` or `\"genealogy\"`.")
  }
  pool <- new_pool(fit, draws, n %||% 10000, seed %||% fit$settings$seed, smoothing = TRUE)
  parts <- map_tasks(pool$items, smooth_draw, c(pool$shared, list(method = method)), check_threads(threads))
  settings <- list(method = parts[[1L]]$method, lag = NA, keep = keep)
  pooled_result(parts, pool, fit, NULL, settings, c("reckon_smoother", "reckon_estimates", "reckon_result"))
}

# Runs of values count as families, no more of them than the posterior has effective draws.
pooled_result <- function(parts, pool, fit, level, settings, class) {
  first <- parts[[1L]]
  each <- pool$shared$each
  count <- each * length(parts)
  groups <- max(min(length(parts), glance(fit)$ess / 4, 50, na.rm = TRUE), 4)
  last <- each * unique(round(seq_len(groups) * length(parts) / floor(groups))) - 1L
  level <- level %||% fit$settings$level
  variables <- summary_variables(first$columns)
  series <- Map(first$series, names(first$series), f = function(series, label) {
    shape <- dim(series$clouds)
    clouds <- array(
      aperm(vapply(parts, function(part) part$series[[label]]$clouds, series$clouds), c(1L, 4L, 2L, 3L)),
      c(count, shape[-1L])
    )
    clouds[, shape[2L], ] <- 1 / count
    summaries <- vapply(seq_len(shape[3L]), FUN.VALUE = matrix(
      0, length(summary_fields), length(variables$label)
    ), function(visit) {
      values <- matrix(clouds[, , visit], count)
      summaries <- matrix(nrow = length(summary_fields), engine_summarise(list(
        values = replace(values, is.na(values), 0), log_weights = numeric(count), last = as.integer(last),
        variables = variables, level = level, path = vector_path()
      )))
      `[<-`(summaries, , is.na(values[1L, variables$column + 1L]), NA)
    })
    c(
      series[c("group", "last", "instants")],
      list(summaries = summaries, clouds = if (identical(settings$keep, "particles")) clouds)
    )
  })
  structure(class = class, list(
    format_version = format_version, model = fit$problem$model, params = NULL,
    choice = sprintf("%d values of the parameters", length(parts)),
    settings = c(settings, list(n = count, seed = pool$seed, level = level, by = first$by)), series = series,
    clock = first$clock, columns = first$columns
  ))
}

#' Score a model's forecasts on its past
#'
#' At each origin, forecasts the rows of the next `horizon` periods from the rows up to that origin, and scores
#' the forecasts against what happened. One filter is carried from each origin to the next, so no row is filtered
#' twice and no forecast sees a later observation. It does read later inputs.
#'
#' @section What is tested:
#' | `model` | Its forecasts come from |
#' |---|---|
#' | a model | its own parameters, and the filter that `method` names |
#' | a filter | a new filter with the same method, settings and parameters |
#' | a [fit_bayes()] | a filter for each of `draws` values from its posterior, which carries their uncertainty |
#' | a [fit_mle()] | the same, from its estimates' normal approximation, less any values that the data rule out |
#'
#' With `draws = 1`, a [fit_mle()] is tested at its estimates alone, which is how [predict()][reckon_fits] uses it. So
#' is one with `per_series` or with no standard errors, and a message says so.
#'
#' Parameters are not fitted again. For an honest score, fit them to the rows up to the first origin; a message says
#' if the fit has seen later ones.
#'
#' @section Scores:
#' `crps` is the continuous ranked probability score (Gneiting and Raftery 2007), in the units of the data: lower
#' is better. `log_score` is the log predictive density or probability of the observed value: higher is better,
#' so it is minus the `log_score` of scoringutils. Each variable is scored by itself.
#'
#' A deterministic Gaussian filter's forecasts are normal, and their scores are in closed form. Otherwise `crps` is
#' that of the draws, and `log_score` averages the model's own density over the drawn states. That is too low, on
#' average, for a value that very few of them explain, and a warning says so.
#' Each level of a category has a row, whose `crps` is its Brier score.
#'
#' @param model A `reckon_model`, the result of a filter, or [a fit][reckon_fits].
#' @param data The rows to test on; see [reckon_data]. For a filter or a fit, the default is its own.
#' @param origins Vector of numbers, dates or date-times, or `NULL`. The last time that each forecast may see; the
#'   default is every time in the second half of the data.
#' @param horizon Whole number. How many periods of the data to forecast; `1:4` is the same as 4. Times with no row are
#'   left out.
#' @param method String. For a model, the `method` of a [particle_filter()] or a [gaussian_filter()]. `"auto"` is
#'   the Kalman filter for a linear Gaussian model when `n` is not given. Otherwise it is the particle method
#'   that does best in short trials on the rows up to the first origin, of those that need not run earlier rows again.
#' @param n Whole number or `NULL`. The particles, and the trajectories of each forecast: by default 1,000, or the
#'   filter's or fit's own. Over several `draws` it is the trajectories in all, by default 10,000.
#' @param draws Whole number. How many values of a fit's parameters to take.
#' @param params Named list. Values to use in place of the model's or the fit's own.
#' @param ... For a model and a particle method, `resample`, `threshold`, `refresh`, `quasi` and `rescue`.
#' @inheritParams particle_filter
#'
#' @returns A `reckon_backtest`. Read it with the functions of [reckon_backtests].
#' @references Gneiting, T. and Raftery, A. E. (2007). Strictly proper scoring rules, prediction, and estimation.
#'   *Journal of the American Statistical Association*, 102, 359-378.
#' @export
#' @examples
#' nile <- example_model("nile")
#' tested <- backtest(nile, Nile, origins = seq(1920, 1965, by = 5), horizon = 5)
#' glance(tested)
#' plot(tested)
backtest <- function(model, data = NULL, origins = NULL, horizon = 1, ..., method = "auto", n = NULL, draws = 100,
                     level = 0.95, params = NULL, time = NULL, by = NULL, gaps = "step", inputs = NULL,
                     interpolate = "constant", seed = NULL, threads = NULL) {
  if (missing(model)) model <- NULL
  if (is.numeric(horizon) && identical(as.double(horizon), as.double(seq_along(horizon)))) horizon <- length(horizon)
  horizon <- check_count(horizon, "horizon", limits$steps)
  level <- check_level(level)
  if (!is.null(n)) n <- check_count(n, "n")
  seed <- check_seed(seed)
  reading <- reading_settings(time, by, gaps, interpolate)
  if (inherits(model, c("reckon_filter", "reckon_fit"))) {
    check_no_dots(...)
    if (!identical(method, "auto")) {
      stop_reckon("argument", "`method` is for a model. A filter or a fit is tested with its own.")
    }
    subject <- fitted_subject(model, n, draws, params, seed)
    reading <- reading[intersect(names(match.call()), reading_names)]
  } else {
    subject <- model_subject(open_saved(model, "reckon_model"), method, n, params, seed, ...)
  }
  subject$filters <- lapply(subject$filters, function(fit) {
    fit$settings[names(reading)] <- reading
    fit
  })
  source <- with_backtest_rows(subject, data, inputs, threads)
  first <- source$filters[[1L]]
  check_series_in_data(given_series_labels(params, first$params), source$rows$labels)
  source$forecast <- forecast_settings(first, subject$trajectories, NULL, level, seed)
  source$origins <- plan_origins(read_origins(origins, source$rows, first$clock), source$rows, first$clock, horizon)
  check_origins_have_rows(source$origins, first$clock)
  if (isTRUE(subject$is_open)) source$filters[[1L]]$settings$method <- best_online_method(source, threads)
  mention_fitted_rows(subject$fitted_series, source)
  new_backtest(source, with_first_warnings(run_backtest(source, threads)), horizon)
}

# A subject has the `filters` to run, and may have the number of `trajectories` from each, the `family_ends` of
# several, its `own` rows' `batches` and `clock`, and the `fitted_series` that its parameters have seen. If it
# `is_open`, its particle method is still to be chosen.
model_subject <- function(model, method, n, params, seed, ...) {
  params <- override_params(model$params, params)
  gaussian_methods <- names(method_table$gaussian)
  method <- check_unbiased_method(method, "method", unique(c("auto", particle_methods, gaussian_methods)))
  is_open <- method == "auto" && ...length() == 0L
  if (method == "auto") {
    is_exact <- is_open && is.null(n) && is_linear_model(model, params)
    method <- if (is_exact) "extended" else "bootstrap"
  }
  if (!method %in% gaussian_methods) {
    settings <- c(particle_settings(n %||% default_trajectories, method, ...), seed = seed)
    return(list(filters = list(unrun_filter("particle", model, settings, params)), is_open = is_open))
  }
  check_no_dots(...)
  settings <- list(method = method)
  if (method == "ensemble") settings[c("n", "seed")] <- list(n %||% default_trajectories, seed)
  list(filters = list(unrun_filter("gaussian", model, settings, params)), trajectories = n)
}

is_linear_model <- function(model, params) {
  compiled <- compile_model(model, params)
  derived(compiled, "linear", is_linear_gaussian(compiled))
}

# A Gaussian filter checks its approximation only if it keeps its summaries.
unrun_filter <- function(kind, model, settings, params, inputs = NULL) {
  settings$keep <- if (kind == "gaussian") "summary" else "loglik"
  settings$level <- settings$level %||% default_settings$level
  fit <- new_filter(kind, model, settings)
  fit$params <- params
  fit$inputs <- inputs
  fit
}

fitted_subject <- function(fit, n, draws, params, seed) {
  if (inherits(fit, "reckon_filter")) {
    fit <- open_saved(fit, "reckon_filter")
    subject <- rerun_subject(fit, override_params(fit$params, params), n, seed)
    return(c(subject, list(own = list(batches = fit_batches(fit), clock = fit$clock))))
  }
  fit <- open_saved(fit, "reckon_fit")
  problem <- fit$problem
  posterior <- if (inherits(fit, "reckon_mle")) estimates_to_test(fit, draws, seed) else fit
  if (is.null(posterior)) {
    subject <- rerun_subject(problem, override_params(fit$params, params), n, seed)
  } else {
    subject <- posterior_subject(with_fixed_params(posterior, params), n %||% 10000L, draws, seed)
  }
  own <- list(batches = problem$batches, clock = problem$course$clock)
  c(subject, list(own = own, fitted_series = problem$course$series))
}

# NULL where the estimates alone are to be tested.
estimates_to_test <- function(fit, draws, seed) {
  if (check_count(draws, "draws", 1e5) == 1L) {
    return(NULL)
  }
  posterior <- if (!is_panel_space(fit$space)) approximate_posterior(fit, draws, seed)
  if (is.null(posterior)) inform_reckon("These forecasts are at the estimates, and leave out their uncertainty.")
  posterior
}

# `template` is a filter or a problem. A grid's `n` is its points, and stays.
rerun_subject <- function(template, params, n, seed) {
  settings <- template$settings
  if (!is.null(settings$n) && template$kind != "grid") settings$n <- n %||% settings$n
  if (!is.null(settings$seed)) settings$seed <- seed
  fit <- unrun_filter(template$kind, template$model, settings, params, template$inputs)
  list(filters = list(fit), trajectories = n)
}

posterior_subject <- function(fit, n, draws, seed) {
  pool <- new_pool(fit, draws, n, seed)
  problem <- fit$problem
  settings <- utils::modifyList(problem$settings, pool$shared$settings, keep.null = TRUE)
  filters <- lapply(pool$items, function(item) {
    seeded <- replace(settings, "seed", item$seed)
    unrun_filter("particle", problem$model, seeded, item$params, problem$inputs)
  })
  list(filters = filters, trajectories = pool$shared$each, family_ends = pool$family_ends)
}

# Reads and plans all the rows, so that any fault in them shows at once and the filters share one clock.
with_backtest_rows <- function(subject, data, inputs, threads) {
  first <- subject$filters[[1L]]
  spec <- filter_spec(first, NULL, inputs, threads)
  if (is.null(data)) {
    own <- subject$own %||% stop_reckon("argument", "`data` is needed: the rows to test the model on.")
    rows <- placed_rows(own$batches, own$clock)
    planned <- suppressMessages(plan_series(spec, rows, own["clock"]), classes = "reckon_message")
  } else {
    rows <- read_spec_rows(spec, data, "data")
    planned <- plan_series(spec, rows, list())
    mention_gaps(planned)
    mention_panel(rows)
    rows <- placed_rows(list(list(rows = rows)), planned$clock)
  }
  clock <- planned$clock
  clock$reset_origins <- lapply(planned$plans, function(plan) plan$schedule$series$reset_origins)
  filters <- lapply(subject$filters, function(fit) {
    fit[c("clock", "inputs")] <- list(clock, spec$inputs)
    fit
  })
  list(filters = filters, family_ends = subject$family_ends, rows = rows)
}

best_online_method <- function(source, threads) {
  fit <- source$filters[[1L]]
  spec <- filter_spec(fit, NULL, NULL, threads)
  rows <- rows_among(source$rows, source$origins[[1L]]$seen)
  planned <- suppressMessages(plan_series(spec, rows, fit), classes = "reckon_message")
  methods <- pluck(rank_samplers(spec, planned), "method", "")
  is_online <- pluck(method_table$particle[methods], "online", NA)
  methods[is_online][1L]
}

mention_fitted_rows <- function(fitted_series, source) {
  rows <- source$rows
  fitted <- series_pasts(fitted_series[rows$labels], length(rows$labels))
  ahead <- unique(gather(source$origins, function(origin) origin$ahead))
  series <- rows$series[ahead]
  timestamps <- rows$timestamps[ahead]
  was_fitted <- timestamps >= fitted$origin[series] & timestamps <= fitted$last[series]
  if (any(was_fitted, na.rm = TRUE)) {
    inform_reckon(
      sprintf(
        "The parameters were fitted to %s of the %s that are forecast, which flatters the scores.",
        big_number(sum(was_fitted, na.rm = TRUE)),
        counted(length(ahead), "row")
      ),
      "For an honest test, fit them to the rows up to the first origin."
    )
  }
}

# Gives only the first warning of each class, as every origin may repeat it.
with_first_warnings <- function(code) {
  given <- character()
  withCallingHandlers(code, reckon_warning = function(warning) {
    if (class(warning)[1L] %in% given) invokeRestart("muffleWarning")
    given <<- c(given, class(warning)[1L])
  })
}

# Its `forecasts` are columns, with a value for each origin, forecast `row` of the source's, and variable.
new_backtest <- function(source, run, horizon) {
  first <- source$filters[[1L]]
  values <- length(source$filters)
  settings <- list(
    method = first$settings$method,
    n = if (!is.null(source$forecast$n)) source$forecast$n * values,
    level = source$forecast$level,
    horizon = horizon,
    by = source$rows$by
  )
  result <- list(
    format_version = format_version,
    model = first$model,
    params = if (values == 1L) first$params,
    settings = settings,
    clock = first$clock,
    variables = run$variables,
    forecasts = run$columns,
    source = source
  )
  class(result) <- c("reckon_backtest", "reckon_result")
  warn_rough_log_scores(result)
  result
}

# A log score is `lone` if in effect one draw gives it, and `rough` if its error is over about a third. A few rough
# ones matter little to their mean.
log_score_limits <- list(lone = 1.5, rough = 10, rough_share = 0.1)

warn_rough_log_scores <- function(backtest) {
  forecasts <- backtest$forecasts
  ess <- forecasts$log_score_ess
  limits <- lapply(log_score_limits, min, backtest$settings$n / 2)
  is_rough <- ess < limits$rough
  is_common <- isTRUE(mean(is_rough, na.rm = TRUE) > limits$rough_share)
  doubted <- which(if (is_common) is_rough else ess < limits$lone)
  if (length(doubted) == 0L) {
    return(invisible())
  }
  first <- forecasts$row[doubted[1L]]
  rows <- backtest$source$rows
  warn_reckon(
    "log_score",
    sprintf(
      "Few or none of the draws explain the observed value in %s of %s, the first for %s.",
      big_number(length(doubted)),
      counted(sum(!is.na(ess)), "forecast"),
      show_series_time(backtest$clock, rows$labels[rows$series[first]], rows$timestamps[first])
    ),
    "`log_score` there is likely too low; the other columns are not affected. Raise `n`, or compare by `crps`."
  )
}

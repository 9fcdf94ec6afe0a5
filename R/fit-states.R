#' Read a fit, and go on from it
#'
#' `predict()`, `smooth_states()` and `simulate()` use a fit by maximum likelihood at its estimates. The filter is the
#' one that its call set up, or else the one that [particle_filter()] would choose. For a Bayesian
#' fit they carry the parameters' uncertainty: a filter runs for each of `draws` values from the posterior, and the
#' results are pooled. Each simulation has its own value, until those past the data have used `draws` of them.
#'
#' `simulate()` at times from the end of the data on, or for a `horizon`, goes on from the data and so agrees with
#' `predict()`. At earlier times it starts from `init`, and gives new data sets like the one that was fitted.
#'
#' @param x,object The result of [fit_mle()], or where a Bayesian fit makes sense, of [fit_bayes()].
#' @param parm Character vector or `NULL`. The free elements; the default is all.
#' @param method String. `"wald"`, or for a fit by maximum likelihood `"profile"`.
#' @param draws Whole number. How many values to take from a posterior.
#' @param times,data The times to simulate, as for [a model][simulate.reckon_model()]; the default is the fit's
#'   own data.
#' @param params Named list. Values to use in place of the fit's, in what is predicted or simulated.
#' @param nsim Whole number. The number of simulations.
#' @param ... For `predict()` and `simulate()`, the arguments of their methods for a filter and a model;
#'   otherwise empty.
#' @inheritParams particle_filter
#' @inheritParams predict.reckon_model
#'
#' @returns
#' `coef()` gives the estimates or posterior means, `vcov()` their covariance, and `confint()` a matrix of limits:
#' Wald ones on each parameter's log or logit scale, posterior quantiles, or those of the
#' [profile][profile.reckon_mle()], which allow for the likelihood's noise. Where a profile never reaches its cut-off,
#' the limit is the parameter's bound.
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

# Unless the call set up a filter, this is the one that `particle_filter()` would choose.
filter_at_estimates <- function(fit, threads) {
  problem <- fit$problem
  if (problem$kind != "particle") {
    return(problem_filter(problem, fit$params, threads = threads))
  }
  settings <- list(seed = fit$settings$seed, keep = "summary")
  if (!isTRUE(fit$picks_filter)) {
    return(problem_filter(problem, fit$params, settings, threads))
  }
  settings$method <- "auto"
  filter <- new_filter("particle", problem$model, replace(problem$settings, names(settings), settings))
  filter$params <- fit$params
  request <- list(rows = problem$batches[[1L]]$rows, inputs = problem$inputs, threads = threads, open = fit$picks_n)
  suppressMessages(start_chosen_filter(filter, NULL, request), classes = "reckon_message")
}

# Other values of the parameters that were fitted would not be the posterior's.
with_fixed_params <- function(fit, params) {
  owners <- rep(names(fit$problem$params), lengths(fit$problem$params))
  given <- split_params(params, fit$problem$params)
  given_names <- sub("[[].*", "", c(names(given$shared), unlist(lapply(given$tables, names))))
  for (name in intersect(given_names, c(owners[fit$positions], variable_name(fit$panel$elements)))) {
    stop_reckon("argument", sprintf("`params` sets `%s`, which was fitted. Use a filter at that value.", name))
  }
  changed <- override_params(fit$problem$params, params)
  if (!identical(lengths(changed), lengths(fit$problem$params))) {
    stop_reckon("argument", "`params` changes the length of a parameter.")
  }
  check_series_in_data(given_series_labels(params, changed), names(fit$problem$schedules))
  fit$problem$params <- changed
  fit
}

# Lists of parameters, in the order of the chains, so that neighbours are the most alike.
posterior_params <- function(fit, rows) {
  flat <- parameter_vector(fit$problem$params)
  lapply(rows, function(row) {
    shared <- replace(flat, fit$positions, fit$values[row, seq_along(fit$positions)])
    params <- with_parameter_vector(fit$problem$params, shared)
    panel <- fit$panel
    if (is.null(panel)) {
      return(params)
    }
    with_series_columns(params, panel, panel$elements, matrix(fit$values[row, panel$columns], length(panel$labels)))
  })
}

#' @rdname reckon_fits
#' @export
predict.reckon_fit <- function(object, horizon = NULL, newdata = NULL, n = NULL, ..., draws = 400, params = NULL,
                               seed = NULL, threads = NULL) {
  object <- open_saved(object, "reckon_fit")
  if (inherits(object, "reckon_mle")) {
    fit <- filter_at_estimates(object, threads)
    return(predict(fit, horizon, newdata, n, ..., params = params, seed = seed, threads = threads))
  }
  request <- c(list(horizon = horizon, newdata = newdata, params = params), posterior_prediction_arguments(...))
  predict_posterior(object, request, draws, n %||% 20000, seed, threads)
}

posterior_prediction_arguments <- function(..., times = NULL, level = NULL, inputs = NULL, method = "crude") {
  check_no_dots(...)
  if (!identical(method, "crude")) {
    stop_reckon("method", "From a Bayesian fit, `predict()` has only `method = \"crude\"`.")
  }
  list(times = times, level = if (!is.null(level)) check_level(level), inputs = inputs)
}

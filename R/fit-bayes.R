#' Fit parameters by Bayesian inference
#'
#' Every method gives the exact posterior, up to its Monte Carlo error. On a linear Gaussian model the likelihood is the
#' Kalman filter's, unless `filter` or `n` is given. Otherwise a particle filter estimates it without bias.
#'
#' * `"auto"` takes `"nuts"` if a short trial shows that it will do well, and otherwise `"pmmh"`.
#' * `"nuts"` follows the gradient of an exact or approximate likelihood. Use it when the states are smooth functions of
#'   their noise.
#' * `"pmmh"` runs Metropolis chains on a particle filter's likelihood. Use it when the model can only be simulated.
#'   Where the states take only a few values, it has the forward algorithm's exact likelihood unless `n` is given.
#' * `"smc2"` reweights a population of parameter values as each row comes in. Use it when you want the evidence (the
#'   marginal likelihood), or when more rows will come.
#'
#' `"auto"` is `"pmmh"` if `n`, `filter` or one of the filter's options is given. `print()` and `glance()` name the
#' choice. Unless `iter` is given, `"auto"` makes the chains up to four times as long while fewer than 400 draws are
#' effective or R-hat is above 1.02.
#'
#' Chains begin with a search for the posterior's modes, from the model's own values and from draws of the priors. They
#' start apart, each about a mode. Some of their iterations propose from a mixture of Student t distributions with one
#' for each mode, so the modes get their right shares. A mode that the search misses may go unnoticed. In warm-up each
#' chain refits that mixture and tunes its moves. `update(fit, iter = )` makes the chains longer, with the result of one
#' longer call.
#'
#' A normal or lognormal variable whose spread is itself drawn, such as a random effect, is sampled either as it is or
#' as its standard score, whichever that search finds nearer to normal.
#'
#' `"nuts"` makes its other moves by the no-U-turn sampler (Hoffman and Gelman 2014). Where the Kalman filter is not
#' exact it runs on the Laplace approximation, and a particle filter gives each draw an
#' importance weight that corrects it (Vihola, Helske and Franks 2020). It takes smaller steps if transitions diverge in
#' warm-up, and warns if more than one in 500 does so afterwards.
#'
#' `"pmmh"` is particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010), whose other moves are a
#' random walk. It picks the number of particles that gives the log-likelihood a variance a little below 1. If that is
#' over a thousand, and `filter` is not given, it also tries a filter that steers them. Where a trial shows that it
#' pays, each proposal reuses three quarters of the last one's random numbers, so that the errors of the two likelihoods
#' partly cancel and fewer particles will do (Deligiannidis, Doucet and Pitt 2018). Giving `n` turns that off.
#'
#' `"smc2"` (Chopin, Jacob and Papaspiliopoulos 2013; the idea of Stavropoulos 1998, 5.2.3) weighs `iter` values of
#' the parameters time by time, with Metropolis moves whenever their weights thin out, and gives the evidence. If the
#' likelihood gets too noisy it starts again with more particles. `update(fit, newdata)` goes on with new rows; it
#' keeps each filter's seed and not its cloud, so that takes one pass over the earlier rows too.
#'
#' A proposal for which the model is illegal, as with a negative rate, is rejected, and `glance()` counts them. A
#' warning names parameters that the model reads only in a combination. [reckon_parallel] covers workers, interrupts
#' and checkpoints. Chains, and the values of `"smc2"`, run side by side on `threads`, with the same result.
#'
#' @param priors Block in [the model language][reckon_language]. It draws or computes the free parameters, and may
#'   read the fixed ones. A name that it draws must be a parameter or feed one, and is reported with them. One that
#'   it only computes is reported only if it is a parameter. A vector needs a draw of its own length, as in
#'   `b ~ normal(rep(0, 6), 10)`, or a line for each element that is free.
#' @param iter Whole number. The draws in each chain after warm-up, or the values that `"smc2"` weighs; for
#'   `update()`, how many draws to add.
#' @param chains,warmup Whole numbers. The chains, and each one's iterations of warm-up. The search for modes takes
#'   longer with more of either.
#' @param method String. One of the methods under Details.
#' @param n Whole number, or `NULL` to pick it. The particles in each filter.
#' @param filter String or `NULL`. The `method` of [particle_filter()] that gives the likelihood, or `NULL` to pick
#'   it. `rescue` would bias the likelihood, so it is turned off, and a guided filter is used if the model allows.
#' @param params Named list. Values in place of the model's, for those that are not free.
#' @param per_series Character vector or `NULL`. The variables whose lines in `priors` are drawn once for each series of
#'   `by`, as random effects are; see [reckon_panels].
#' @param object The result of `fit_bayes()`.
#' @param newdata New rows, for `"smc2"`.
#' @inheritParams fit_mle
#' @inheritParams particle_filter
#' @returns A `reckon_bayes`. [reckon_draws] reads its draws, and [reckon_fits] goes on from them. Its `glance()` adds
#'   the most `particles` that were used, and the numbers of `illegal` proposals and of `divergent` transitions.
#' @references Andrieu, C., Doucet, A. and Holenstein, R. (2010). Particle Markov chain Monte Carlo methods. *Journal
#'   of the Royal Statistical Society B*, 72, 269-342.
#'
#'   Chopin, N., Jacob, P. E. and Papaspiliopoulos, O. (2013). SMC2: an efficient algorithm for sequential
#'   analysis of state space models. *Journal of the Royal Statistical Society B*, 75, 397-426.
#'
#'   Deligiannidis, G., Doucet, A. and Pitt, M. K. (2018). The correlated pseudomarginal method. *Journal of the Royal
#'   Statistical Society B*, 80, 839-870.
#'
#'   Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn sampler: adaptively setting path lengths in Hamiltonian Monte
#'   Carlo. *Journal of Machine Learning Research*, 15, 1593-1623.
#'
#'   `r cited_work("stavropoulos")`
#'
#'   Vihola, M., Helske, J. and Franks, J. (2020). Importance sampling type estimators based on approximate marginal
#'   Markov chain Monte Carlo. *Scandinavian Journal of Statistics*, 47, 1339-1376.
#' @export
#' @examples
#' fit <- fit_bayes(example_model("nile"), Nile, {
#'   sd_level ~ lognormal(log(40), 1)
#'   sd_flow ~ lognormal(log(120), 1)
#' }, iter = 500, chains = 2, warmup = 300, seed = 1)
#' fit
#' predict(fit, horizon = 3, draws = 50, seed = 1)
fit_bayes <- function(model, data, priors, iter = 2000, chains = 4, method = "auto", ..., warmup = 1000, n = NULL,
                      filter = NULL, level = 0.95, params = NULL, time = NULL, by = NULL, gaps = "step", inputs = NULL,
                      interpolate = "constant", checkpoint = NULL, seed = NULL, threads = NULL, per_series = NULL) {
  priors <- capture_static(rlang::enquo(priors), "priors")
  if (is.null(priors)) {
    stop_reckon("argument", "`priors` is needed: a block that draws the free parameters.")
  }
  model <- open_saved(model, "reckon_model")
  filter_method <- check_unbiased_method(filter %||% "bootstrap", "filter")
  problem <- new_problem(
    model,
    if (!missing(data)) data,
    reading_settings(time, by, gaps, interpolate),
    particle_settings(n %||% untuned_particles, filter_method, ...),
    params,
    inputs
  )
  problem <- with_fitted_tables(problem, set_names_in(priors$code))
  check_unbiased(problem)
  method <- check_choice(method, "method", c("auto", "nuts", "pmmh", "smc2"))
  if (is.null(filter) && is.null(n)) {
    problem <- with_exact_likelihood(problem)
  }
  is_left_open <- is.null(filter) && ...length() == 0L
  if (method == "auto" && !(is_left_open && is.null(n))) {
    method <- "pmmh"
  }
  settings <- list(
    method = method,
    iter = check_count(iter, "iter", most_iterations),
    chains = check_count(chains, "chains", 1024L),
    warmup = check_count(warmup, "warmup", most_iterations),
    tunes = is.null(n) && problem$kind == "particle",
    level = check_level(level)
  )
  settings$per_series <- check_per_series(per_series, problem)
  if (!is.null(settings$per_series)) {
    check_panel_method(method)
    problem <- with_series_starts(problem, priors, settings$per_series)
  }
  check_bayes_settings(settings, problem)
  fit <- list(
    problem = without_rescue(problem),
    priors = priors,
    settings = settings,
    picks_filter = is_left_open,
    lengthens = method == "auto" && missing(iter)
  )
  run_bayes(fit, checkpoint, seed, threads)
}

# The particles that tuning starts from.
untuned_particles <- 100

fewest_iterations <- 20L
most_iterations <- 1e7

check_unbiased <- function(problem) {
  if (!problem$settings$refresh %in% c("none", "move")) {
    instead <- "`refresh = \"none\"`, with the constants as parameters"
    refuse_setting("refresh", "a kernel biases the likelihood", instead)
  }
}

# A guided filter answers the same need, and leaves the likelihood unbiased.
without_rescue <- function(problem) {
  if (!isTRUE(problem$settings$rescue)) {
    return(problem)
  }
  problem$settings$rescue <- FALSE
  if (problem$settings$method == "bootstrap") {
    problem$settings$method <- first_applicable(c("guided", "bootstrap"), problem$model, problem$params)
  }
  filter <- quoted(problem$settings$method)
  inform_reckon(sprintf("`rescue` would bias the posterior, so the fit uses `filter = %s` without it.", filter))
  problem
}

# The Kalman filter in place of particles, if the model allows.
with_exact_likelihood <- function(problem) {
  compiled <- compile_model(problem$model, problem$params)
  if (is_linear_gaussian(compiled)) as_gaussian_problem(problem) else problem
}

check_bayes_settings <- function(settings, problem) {
  if (settings$iter < fewest_iterations) {
    stop_argument("iter", paste("at least", fewest_iterations), as.double(settings$iter))
  }
  if (settings$method == "smc2" && problem$settings$method == "twisted") {
    reason <- "`\"smc2\"` needs the likelihood of the rows so far"
    refuse_setting("filter = \"twisted\"", reason, "`filter = \"guided\"`")
  }
  # This refuses a filter that does not suit the model.
  problem_spec(problem, 1L)
}

#' @rdname fit_bayes
#' @export
update.reckon_bayes <- function(object, newdata = NULL, ..., iter = NULL, inputs = NULL, checkpoint = NULL,
                                threads = NULL) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_bayes")
  fit <- object[c("problem", "priors", "settings", "state")]
  fit$choice <- object$choice
  fit$picks_filter <- object$picks_filter
  fit$stored <- stored_draws(object)
  misplaced <- if (fit$settings$method == "smc2") iter else newdata
  if (!is.null(misplaced)) {
    stop_reckon("method", "Chains go on with `iter`, and an `\"smc2\"` fit with `newdata`.")
  }
  if (!is.null(iter)) {
    total <- fit$settings$iter + check_count(iter, "iter")
    fit$settings$iter <- check_count(total, "iter", most_iterations)
  }
  if (!is.null(newdata)) {
    fit$problem <- with_batch(fit$problem, newdata, "newdata", inputs)
  }
  if (isTRUE(fit$problem$settings$rescue)) {
    warn_reckon("biased", "This fit used `rescue`, which biases its posterior. Call `fit_bayes()` again.")
  }
  seed <- fit$settings$seed
  fit$settings$seed <- NULL
  run_bayes(fit, checkpoint, seed, threads)
}

# The fit's settings lack the seed, which a checkpoint may supply.
run_bayes <- function(fit, path, seed, threads) {
  space <- fit_space(fit)
  has_chains <- fit$settings$method != "smc2"
  # Chains of every kind go by one name, as "auto" may take up those of either. `saved_choice()` tells them apart.
  settings <- replace(fit$settings, "method", if (has_chains) "pmmh" else "smc2")
  identity <- problem_identity(fit$problem, settings)
  identity$priors <- fit$priors
  checkpoint <- open_checkpoint(path, identity, seed)
  fit$settings$seed <- checkpoint$seed
  run <- if (has_chains) run_chains else run_smc2
  result <- run(fit, space, check_threads(threads), checkpoint)
  warn_unidentified_priors(result, if (space$is_hierarchical) fit_space(result) else space)
  warn_poor_draws(result, sampler_advice(result))
  result
}

# `sample` is as for `new_draws()`, with `points` in place of values. `counts` has the `particles` and more.
new_bayes <- function(fit, space, sample, state, counts) {
  values <- if (is_panel_space(space)) panel_prior_values(space, sample$points) else prior_values(space, sample$points)
  sample$values <- with_stored_values(values, sample, fit$stored)
  result <- new_draws(c("reckon_bayes", "reckon_fit"), sample, space$columns, fit$settings)
  if (is_stored_sample(sample, fit$stored)) {
    result$table <- fit$stored$table
  }
  result$problem <- fit$problem
  result$priors <- fit$priors
  result$choice <- fit$choice
  result$picks_filter <- fit$picks_filter
  result$positions <- space$positions
  result$panel <- if (is_panel_space(space)) series_columns(space)
  result$state <- state
  if (counts$particles == 0L) {
    counts$particles <- NA_integer_
  }
  result[names(counts)] <- counts
  result
}

sampler_advice <- function(fit) {
  if (fit$settings$method == "smc2") {
    return("Raise `iter`.")
  }
  c(
    "Go on with `update(fit, iter = )`, or raise `warmup`.",
    if (has_divergences(fit)) "Divergences point to a sharply curved posterior, which narrower priors may mend.",
    if (!is.null(fit$log_weights)) "If the importance weights are uneven, use `method = \"pmmh\"`."
  )
}

warn_unidentified_priors <- function(fit, space) {
  unknowns <- space$unknowns
  free_labels <- space$columns$label[seq_along(space$positions)]
  # With unknowns that only feed others, the model's text cannot tell.
  if (is_panel_space(space) || !setequal(unknowns$label, free_labels)) {
    return(invisible())
  }
  point <- typical_point(fit)
  scales <- pmax(abs(point), 0.1)
  parameters_at <- function(points) prior_parameters(space, points)
  lost <- unidentified_by_text(fit$problem, parameters_at, point, scales)
  # A whole number has no slope to judge by.
  lost <- lost[!unknowns$whole[lost]]
  warn_unidentified(unknowns$label[lost], "only the priors tell them apart")
}

typical_point <- function(fit) {
  if (fit$settings$method == "smc2") {
    return(fit$state$points[which.max(fit$log_weights), ])
  }
  draws <- fit$state[[1L]]$draws
  draws[nrow(draws), ]
}

#' Fit parameters by Bayesian inference
#'
#' Both methods are exact for any number of particles, as the filter's likelihood is unbiased. On a linear Gaussian
#' model they use the Kalman filter's instead, unless `filter` or `n` is given.
#'
#' `"pmmh"` is particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010). In warm-up each chain
#' learns its proposal, and picks the number of particles that gives the log-likelihood a variance near 1.
#' `update(fit, iter = )` makes the chains longer, with the result of one longer call.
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
#'   read the fixed ones. A name that is no parameter must feed one.
#' @param iter Whole number. The draws in each chain after warm-up, or the values that `"smc2"` weighs; for
#'   `update()`, how many draws to add.
#' @param chains,warmup Whole numbers. For `"pmmh"`, the chains and each one's iterations of warm-up.
#' @param method String. `"pmmh"` or `"smc2"`.
#' @param n Whole number, or `NULL` to pick it. The particles in each filter.
#' @param filter String or `NULL`. The `method` of [particle_filter()] that gives the likelihood; the default is
#'   `"bootstrap"`.
#' @param params Named list. Values in place of the model's, for those that are not free.
#' @param object The result of `fit_bayes()`.
#' @param newdata New rows, for `"smc2"`.
#' @inheritParams fit_mle
#' @inheritParams particle_filter
#' @returns A `reckon_bayes`. [reckon_draws] reads its draws, and [reckon_fits] goes on from them. Its `glance()` adds
#'   the most `particles` that were used and the number of `illegal` proposals.
#' @references Andrieu, C., Doucet, A. and Holenstein, R. (2010). Particle Markov chain Monte Carlo methods. *Journal
#'   of the Royal Statistical Society B*, 72, 269-342.
#'
#'   Chopin, N., Jacob, P. E. and Papaspiliopoulos, O. (2013). SMC2: an efficient algorithm for sequential
#'   analysis of state space models. *Journal of the Royal Statistical Society B*, 75, 397-426.
#' @export
#' @examples
#' fit <- fit_bayes(example_model("nile"), Nile, {
#'   sd_level ~ lognormal(log(40), 1)
#'   sd_flow ~ lognormal(log(120), 1)
#' }, iter = 500, chains = 2, warmup = 300, seed = 1)
#' fit
#' predict(fit, horizon = 3, draws = 50, seed = 1)
fit_bayes <- function(model, data, priors, iter = 2000, chains = 4, method = "pmmh", ..., warmup = 1000, n = NULL,
                      filter = NULL, level = 0.95, params = NULL, time = NULL, by = NULL, gaps = "step", inputs = NULL,
                      interpolate = "constant", checkpoint = NULL, seed = NULL, threads = NULL) {
  priors <- capture_static(rlang::enquo(priors), "priors")
  if (is.null(priors)) {
    stop_reckon("argument", "`priors` is needed: a block that draws the free parameters.")
  }
  model <- open_saved(model, "reckon_model")
  filter_method <- check_choice(filter %||% "bootstrap", "filter", particle_methods)
  problem <- new_problem(
    model,
    if (!missing(data)) data,
    reading_settings(time, by, gaps, interpolate),
    particle_settings(n %||% untuned_particles, filter_method, ...),
    params,
    inputs
  )
  check_unbiased(problem)
  if (is.null(filter) && is.null(n)) {
    problem <- with_exact_likelihood(problem)
  }
  settings <- list(
    method = check_choice(method, "method", c("pmmh", "smc2")),
    iter = check_count(iter, "iter", most_iterations),
    chains = check_count(chains, "chains", 1024L),
    warmup = check_count(warmup, "warmup", most_iterations),
    tunes = is.null(n) && problem$kind == "particle",
    level = check_level(level)
  )
  check_bayes_settings(settings, problem)
  fit <- list(problem = problem, priors = priors, settings = settings)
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
  misplaced <- if (fit$settings$method == "pmmh") newdata else iter
  if (!is.null(misplaced)) {
    stop_reckon("method", "A `\"pmmh\"` fit goes on with `iter`, and an `\"smc2\"` fit with `newdata`.")
  }
  if (!is.null(iter)) {
    total <- fit$settings$iter + check_count(iter, "iter")
    fit$settings$iter <- check_count(total, "iter", most_iterations)
  }
  if (!is.null(newdata)) {
    fit$problem <- with_batch(fit$problem, newdata, "newdata", inputs)
  }
  seed <- fit$settings$seed
  fit$settings$seed <- NULL
  run_bayes(fit, checkpoint, seed, threads)
}

# The fit's settings lack the seed, which a checkpoint may supply.
run_bayes <- function(fit, path, seed, threads) {
  space <- prior_space(fit$priors, fit$problem)
  identity <- problem_identity(fit$problem, fit$settings)
  identity$priors <- fit$priors
  checkpoint <- open_checkpoint(path, identity, seed)
  fit$settings$seed <- checkpoint$seed
  run <- if (fit$settings$method == "pmmh") run_pmmh else run_smc2
  run(fit, space, check_threads(threads), checkpoint)
}

# `sample` is as for `new_draws()`, with `points` in place of values. `counts` has the `particles` and more.
new_bayes <- function(fit, space, sample, state, counts) {
  sample$values <- prior_values(space, sample$points)
  result <- new_draws(c("reckon_bayes", "reckon_fit"), sample, space$columns, fit$settings)
  result$problem <- fit$problem
  result$priors <- fit$priors
  result$positions <- space$positions
  result$state <- state
  if (counts$particles == 0L) {
    counts$particles <- NA_integer_
  }
  result[names(counts)] <- counts
  warn_unidentified_priors(fit$problem, space, sample)
  advice <- if (fit$settings$method == "pmmh") {
    "Go on with `update(fit, iter = )`, or raise `warmup`."
  } else {
    "Raise `iter`."
  }
  warn_poor_draws(result, advice)
  result
}

warn_unidentified_priors <- function(problem, space, sample) {
  unknowns <- space$unknowns
  free_labels <- space$columns$label[seq_along(space$positions)]
  # With unknowns that only feed others, the model's text cannot tell.
  if (!setequal(unknowns$label, free_labels)) {
    return(invisible())
  }
  heaviest <- which.max(sample$log_weights %||% 0)
  point <- sample$points[heaviest, ]
  scales <- pmax(abs(point), 0.1)
  parameters_at <- function(points) prior_parameters(space, points)
  lost <- unidentified_by_text(problem, parameters_at, point, scales)
  # A whole number has no slope to judge by.
  lost <- lost[!unknowns$whole[lost]]
  warn_unidentified(unknowns$label[lost], "only the priors tell them apart")
}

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
#' and checkpoints.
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
  if (is.null(priors)) stop_reckon("argument", "`priors` is needed: a block that draws the free parameters.")
  model <- open_saved(model, "reckon_model")
  problem <- new_problem(
    model, if (!missing(data)) data, reading_settings(time, by, gaps, interpolate),
    particle_settings(n %||% 100, check_choice(filter %||% "bootstrap", "filter", particle_methods), ...), params,
    inputs
  )
  if (!problem$settings$refresh %in% c("none", "move")) {
    refuse_setting(
      "refresh", "a kernel biases the likelihood", "`refresh = \"none\"`, with the constants as parameters"
    )
  }
  if (is.null(filter) && is.null(n) && is_linear_gaussian(compile_model(model, problem$params))) {
    problem <- as_gaussian_problem(problem)
  }
  settings <- list(
    method = check_choice(method, "method", c("pmmh", "smc2")), iter = check_count(iter, "iter", 1e7),
    chains = check_count(chains, "chains", 1024L), warmup = check_count(warmup, "warmup", 1e7),
    tunes = is.null(n) && problem$kind == "particle", level = check_level(level)
  )
  check_bayes_settings(settings, problem)
  prior_space(priors, problem)
  checkpoint <- open_checkpoint(checkpoint, c(problem_identity(problem, settings), list(priors = priors)), seed)
  fit <- list(problem = problem, priors = priors, settings = c(settings, list(seed = checkpoint$seed)))
  (if (method == "pmmh") start_pmmh else run_smc2)(fit, check_threads(threads), checkpoint)
}

check_bayes_settings <- function(settings, problem) {
  if (settings$iter < 20L) stop_argument("iter", "at least 20", as.double(settings$iter))
  if (settings$method == "smc2" && problem$settings$method == "twisted") {
    refuse_setting(
      "filter = \"twisted\"", "`\"smc2\"` needs the likelihood of the rows so far", "`filter = \"guided\"`"
    )
  }
  problem_spec(problem, 1L)
}

#' @rdname fit_bayes
#' @export
update.reckon_bayes <- function(object, newdata = NULL, ..., iter = NULL, inputs = NULL, checkpoint = NULL,
                                threads = NULL) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_bayes")
  fit <- object[c("problem", "priors", "settings", "state")]
  chains <- fit$settings$method == "pmmh"
  if (if (chains) !is.null(newdata) else !is.null(iter)) {
    stop_reckon("method", "A `\"pmmh\"` fit goes on with `iter`, and an `\"smc2\"` fit with `newdata`.")
  }
  if (!is.null(iter)) fit$settings$iter <- check_count(fit$settings$iter + check_count(iter, "iter"), "iter", 1e7)
  if (!is.null(newdata)) fit$problem <- with_batch(fit$problem, newdata, "newdata", inputs)
  identity <- c(problem_identity(fit$problem, fit$settings[names(fit$settings) != "seed"]), fit["priors"])
  checkpoint <- open_checkpoint(checkpoint, identity, fit$settings$seed)
  (if (chains) run_pmmh else run_smc2)(fit, check_threads(threads), checkpoint)
}

# `sample` is as for new_draws(), with `points` in place of values.
new_bayes <- function(fit, sample, state, counts) {
  space <- prior_space(fit$priors, fit$problem)
  sample$values <- space$at(sample$points)[, -1L, drop = FALSE]
  result <- new_draws(c("reckon_bayes", "reckon_fit"), sample, space$columns, fit$settings)
  result[c("problem", "priors", "positions", "state", names(counts))] <- c(
    list(fit$problem, fit$priors, space$positions, state), counts
  )
  typical <- sample$points[which.max(sample$log_weights %||% nrow(sample$points)), ]
  flats <- function(points) t(apply(space$at(points)[, -1L, drop = FALSE], 1L, space$flat))
  # With values that only feed others, the text cannot tell.
  if (setequal(space$unknowns$label, space$columns$label[seq_along(space$positions)])) {
    lost <- unidentified_by_text(
      fit$problem, function(points) matrix(flats(points), nrow(points)), typical, pmax(abs(typical), 0.1)
    )
    warn_unidentified(
      space$unknowns$label[setdiff(lost, which(space$unknowns$whole))], "only the priors tell them apart"
    )
  }
  warn_poor_draws(
    result,
    if (fit$settings$method == "pmmh") "Go on with `update(fit, iter = )`, or raise `warmup`." else "Raise `iter`."
  )
  result
}

#' Fit parameters by maximum likelihood
#'
#' `"gaussian"` maximises the likelihood of a [gaussian_filter()], which is exact for a linear Gaussian model and
#' otherwise an approximation. `"iterated"` is the IF2 algorithm of Ionides and others (2015), for any model in the
#' model language. `"auto"` takes the first where it is exact and the second elsewhere, and says which.
#'
#' Bounded parameters move on a log or logit scale, and others on the scale of their starting value. Each pass of IF2
#' perturbs them at every row, by steps that add up to one such scale in the first pass and a fiftieth in the last;
#' those that only `init` reads are perturbed only there. A quadratic is then fitted to the noisy log-likelihood about
#' the result, which sharpens the estimate and gives its standard errors, good to about a tenth. A [callback_model()]
#' gets the quadratics alone, so it needs a fair start.
#'
#' A warning names parameters that are not identified, or that end at a bound; their standard errors are `NA`.
#' [reckon_parallel] covers workers, interrupts and checkpoints.
#'
#' @param free Character vector of parameters, or a list of their ranges such as `list(sigma = c(0, Inf), p =
#'   "simplex")`. `NULL` is the whole line. A name may be one element, as in `"mu[2]"`. Each row of a `"simplex"`
#'   matrix sums to 1.
#' @param starts Whole number, of which the first is the parameters' own values and the rest are scattered about them;
#'   or a list of lists of values, or a data frame of them.
#' @param method String; see above.
#' @param n,iter Whole numbers. For `"iterated"`, the particles and the passes.
#' @param filter String or `NULL`. The `method` of the filter that gives the likelihood.
#' @param ... `resample`, `threshold`, `refresh`, `quasi` or `rescue`, as in [particle_filter()].
#' @param params Named list. Values in place of the model's: the start for free parameters, and fixed for the rest.
#' @param checkpoint String or `NULL`. A file in which to keep the work, and from which to go on.
#' @inheritParams particle_filter
#' @returns A `reckon_mle`; see [reckon_fits].
#' @references Ionides, E. L., Nguyen, D., Atchade, Y., Stoev, S. and King, A. A. (2015). Inference for dynamic and
#'   latent variable models via iterated, perturbed Bayes maps. *Proceedings of the National Academy of Sciences*,
#'   112, 719-724.
#' @export
#' @examples
#' fit <- fit_mle(example_model("nile"), Nile, list(sd_level = c(0, Inf), sd_flow = c(0, Inf)))
#' tidy(fit)
#' confint(fit)
#' predict(fit, horizon = 5)
fit_mle <- function(model, data, free, starts = 1, method = "auto", ..., n = 1000, iter = 100, filter = NULL,
                    params = NULL, time = NULL, by = NULL, gaps = "step", inputs = NULL, interpolate = "constant",
                    checkpoint = NULL, seed = NULL, threads = NULL) {
  method <- check_choice(method, "method", c("auto", "gaussian", "iterated"))
  problem <- new_problem(
    if (!missing(model)) model, if (!missing(data)) data, reading_settings(time, by, gaps, interpolate),
    particle_settings(n, "bootstrap", ...), params, inputs
  )
  space <- read_free(if (!missing(free)) free, problem$params)
  check_not_structural(problem, space$names)
  if (method == "auto") method <- choose_mle_method(problem)
  problem <- with_mle_filter(problem, method, filter)
  settings <- list(method = method, iter = check_count(iter, "iter", 1e6))
  # A deterministic fit from given starts leaves R's stream alone.
  if (method == "gaussian" && (is.list(starts) || isTRUE(starts == 1))) seed <- seed %||% 0
  checkpoint <- open_checkpoint(checkpoint, problem_identity(problem, c(settings, list(space, starts))), seed)
  fit <- list(
    format_version = format_version, problem = problem, space = space,
    settings = c(settings, list(seed = checkpoint$seed))
  )
  points <- read_starts(starts, space, problem$params, checkpoint$seed)
  check_start(problem, free_flats(space, problem$params)(points[[1L]]), method == "gaussian")
  units <- run_units(
    Map(mle_unit, points, seq_along(points), list(fit)), mle_stepper, mle_task(fit), check_threads(threads), checkpoint
  )
  finish_mle(fit, units)
}

choose_mle_method <- function(problem) {
  exact <- is_linear_gaussian(compile_model(problem$model, problem$params))
  inform_reckon(if (exact) {
    "The model is linear and Gaussian, so this uses `method = \"gaussian\"`, which is exact."
  } else {
    "The model is not linear and Gaussian, so this uses `method = \"iterated\"`."
  })
  if (exact) "gaussian" else "iterated"
}

with_mle_filter <- function(problem, method, filter) {
  if (method == "gaussian") {
    return(as_gaussian_problem(problem, check_choice(filter %||% "statistical", "filter", moment_methods)))
  }
  problem$settings$method <- check_choice(filter %||% "bootstrap", "filter", particle_methods)
  problem
}

# A callback cannot take a parameter that differs between particles, so it has more quadratics in place of passes.
mle_passes <- function(fit) {
  if (fit$settings$method == "iterated" && is.null(fit$problem$model$callbacks)) fit$settings$iter else 0L
}

mle_task <- function(fit) {
  c(fit[c("problem", "space")], list(method = fit$settings$method, iter = mle_passes(fit), seed = fit$settings$seed))
}

mle_unit <- function(point, index, fit) {
  rounds <- if (mle_passes(fit) > 0L) surface_rounds else 4L * surface_rounds
  steps <- if (fit$settings$method == "gaussian") 1 else mle_passes(fit) + rounds + 1
  list(index = index, point = point, scales = line_scales(fit$space, point), step = 0, steps = as.double(steps))
}

mle_stepper <- function(shared, threads) {
  (if (shared$method == "gaussian") gaussian_stepper else iterated_stepper)(shared, threads)
}

finish_mle <- function(fit, units) {
  space <- fit$space
  so_far <- vapply(units, function(unit) unit$loglik %||% utils::tail(c(-Inf, unit$trace[, 1L]), 1L), 0)
  best <- units[[which.max(so_far)]]
  values <- free_values(space)
  fit$estimates <- stats::setNames(c(values(best$point)), space$labels)
  fit$params <- with_parameter_vector(fit$problem$params, free_flats(space, fit$problem$params)(best$point))
  fit[c("point", "loglik", "mcse", "complete")] <- list(
    best$point, best$loglik %||% NA_real_, best$mcse %||% NA_real_, units_share(units) == 1
  )
  fit$starts <- lapply(
    units,
    function(unit) list(estimates = c(values(unit$point)), loglik = unit$loglik %||% NA_real_, trace = unit$trace)
  )
  fit$line_cov <- matrix(NA_real_, length(best$point), length(best$point))
  if (!is.null(best$loglik)) fit$line_cov <- line_covariance(fit, best)
  if (isTRUE(best$noise > 3) || identical(best$loglik, -Inf)) {
    warn_reckon(
      "noise", "The log-likelihood is too noisy for the estimates or their errors to be trusted.",
      "Raise `n`, or set `filter` or `rescue`."
    )
  }
  if (isFALSE(best$converged)) {
    warn_reckon("converged", "The optimiser was still climbing when it stopped. Start again from these estimates.")
  }
  # An ordinary filter says whether its approximation holds at the estimates.
  if (fit$settings$method == "gaussian" && is.finite(fit$loglik)) filter_at_estimates(fit, 1L)
  structure(fit, class = c("reckon_mle", "reckon_fit", "reckon_result"))
}

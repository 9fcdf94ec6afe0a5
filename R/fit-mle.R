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
    return(
      as_gaussian_problem(
        problem,
        check_choice(filter %||% "statistical", "filter", c("statistical", "extended", "unscented", "second_order"))
      )
    )
  }
  problem$settings$method <- check_choice(filter %||% "bootstrap", "filter", particle_methods)
  problem
}

# An ordinary filter explains what is wrong with an illegal start.
check_start <- function(problem, flat, needs_mass) {
  loglik <- sum(likelihood_of(problem, 1L)(c(flat), as_stream(0, "check")))
  if (is.na(loglik)) problem_filter(problem, with_flat_params(problem$params, flat))
  if (needs_mass && !is.finite(loglik)) {
    stop_reckon("data", "The data are impossible at the starting values. Start elsewhere with `params`.")
  }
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

gaussian_stepper <- function(shared, threads) {
  likelihood <- likelihood_of(shared$problem, threads)
  flats <- free_flats(shared$space, shared$problem$params)
  open <- is_unbounded(shared$space)
  depth <- function(point) {
    loglik <- if (all(is.finite(point))) sum(likelihood(c(flats(point)), as_stream(0)))
    if (isTRUE(is.finite(loglik))) -loglik else Inf
  }
  function(unit, deadline) {
    found <- list(par = unit$point, objective = depth(unit$point))
    # Each run after the first takes its scales from the curvature where the last one ended.
    for (round in seq_len(12L * is.finite(found$objective))) {
      before <- found$objective
      scales <- if (round == 1L) unit$scales else curvature_scales(depth, found$par, unit$scales, open)
      found <- stats::nlminb(
        found$par, depth, scale = 1 / scales, control = list(iter.max = 500L, eval.max = 1000L, rel.tol = 1e-13)
      )
      unit$converged <- before - found$objective < 1e-6
      if (unit$converged && round > 1L) break
    }
    if (is.finite(found$objective)) {
      unit$information <- second_differences(
        depth, found$par, curvature_scales(depth, found$par, unit$scales, open) / 30
      )
    }
    replace(unit, c("point", "loglik", "mcse", "step"), list(found$par, -found$objective, 0, 1))
  }
}

# About a standard error along each coordinate. Only an `open` one, which has no bounds, may exceed its scale.
curvature_scales <- function(depth, point, scales, open) {
  middle <- depth(point)
  vapply(seq_along(point), FUN.VALUE = 0, function(i) {
    step <- scales[i]
    rise <- function(step) {
      depth(replace(point, i, point[i] + step)) + depth(replace(point, i, point[i] - step)) - 2 * middle
    }
    while (open[i] && abs(rise(step)) < 0.01 && step < 1e20 * scales[i]) step <- step * 10
    while (rise(step) > 2 && step > 1e-12 * scales[i]) step <- step / 3
    step
  })
}

second_differences <- function(depth, point, steps) {
  at <- function(i, j, along_i, along_j) {
    depth(point + steps * (along_i * (seq_along(point) == i) + along_j * (seq_along(point) == j)))
  }
  result <- matrix(0, length(point), length(point))
  for (i in seq_along(point)) {
    for (j in seq_len(i)) {
      twist <- at(i, j, 1, 1) - at(i, j, 1, -1) - at(i, j, -1, 1) + at(i, j, -1, -1)
      result[i, j] <- result[j, i] <- twist / (4 * steps[i] * steps[j])
    }
  }
  result
}

finish_mle <- function(fit, units) {
  space <- fit$space
  so_far <- vapply(units, function(unit) unit$loglik %||% utils::tail(c(-Inf, unit$trace[, 1L]), 1L), 0)
  best <- units[[which.max(so_far)]]
  values <- free_values(space)
  fit$estimates <- stats::setNames(c(values(best$point)), space$labels)
  fit$params <- with_flat_params(fit$problem$params, free_flats(space, fit$problem$params)(best$point))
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
  structure(fit, class = c("reckon_mle", "reckon_fit", "reckon_result"))
}

# Less than this share of the curvature along the axes is lost in rounding.
least_curvature <- 1e-8

# NA for coordinates that are not identified, or are at a bound.
line_covariance <- function(fit, unit) {
  space <- fit$space
  labels <- space$labels[space$owner]
  size <- length(labels)
  information <- unit$information
  if (is.null(information) || !all(is.finite(information))) {
    warn_reckon(
      "bound", "The model is illegal next to the estimates, so they have no standard errors. Give bounds in `free`."
    )
    return(matrix(NA_real_, size, size))
  }
  bounded <- !is_unbounded(space)
  by_text <- unidentified_by_text(fit$problem, free_flats(space, fit$problem$params), unit$point, unit$scales)
  level <- if (fit$settings$method == "gaussian") which(diag(information) * unit$scales^2 < 1e-3) else unit$vague
  # On a log scale, a maximum at the bound shows as a plateau.
  edge <- setdiff(level[bounded[level]], by_text)
  rest <- setdiff(seq_len(size), c(edge, by_text))
  lost <- c(
    by_text, if (length(rest) > 0L) rest[flat_directions(information[rest, rest, drop = FALSE], least_curvature)],
    if (fit$settings$method == "iterated") setdiff(level, edge)
  )
  warn_unidentified(labels[sort(unique(lost))], paste0("their standard errors are NA", if (!all(lost %in% by_text)) {
    ". Or else the search stopped short of the maximum, so first try a nearer start"
  }))
  if (length(edge) > 0L) {
    warn_reckon("bound", sprintf(
      "The likelihood is flat in %s, which may be at a bound or not identified, so it has no standard error.",
      listing(ticked(labels[edge]))
    ))
  }
  inverse_within(information, setdiff(seq_len(size), edge), c(edge, lost))
}

# The inverse over the `kept` coordinates, leaving out its flat directions.
inverse_within <- function(information, kept, unknown) {
  cov <- matrix(NA_real_, nrow(information), nrow(information))
  if (length(kept) == 0L) {
    return(cov)
  }
  spread <- tcrossprod(sqrt(pmax(diag(information)[kept], 1e-200)))
  parts <- eigen(information[kept, kept, drop = FALSE] / spread, symmetric = TRUE)
  cov[kept, kept] <- parts$vectors %*% (t(parts$vectors) * ifelse(
    parts$values > least_curvature, 1 / parts$values, 0
  )) / spread
  cov[unknown, ] <- cov[, unknown] <- NA
  cov
}

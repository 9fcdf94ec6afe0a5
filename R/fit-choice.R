# Chooses how a Bayesian fit's chains run, from the model's text and from a survey of the posterior.
#
# A fit's `choice` has:
#   method        "nuts", "pmmh" or "smc2"
#   laplace       whether the chains run on the Laplace approximation, in place of the particle filter
#   corrected     whether that filter then weighs their draws
#   filter        the particle method, if it is not the problem's own
#   standardised  whether a normal variable with an unknown spread is sampled as its standard score
#
# A survey has the posterior's `modes` and the `particles` to start from; see src/infer/modes.h. It may have their
# `elbo` and `efficiency`, and for NUTS says whether the gradient is `cheap` and whether the log density is `smooth`.

# Gives the `choice` and its `survey`. Variables whose spread is unknown mix best as they are if the data pin them down,
# and otherwise standardised (Papaspiliopoulos, Roberts and Skold 2007). The form that the survey fits better wins.
choose_chains <- function(fit, space, threads) {
  centred <- choose_moves(fit, space, threads)
  if (!space$is_hierarchical) {
    return(centred)
  }
  fit$choice <- list(standardised = TRUE)
  standardised <- choose_moves(fit, fit_space(fit), threads)
  if (standardised$survey$elbo >= centred$survey$elbo) standardised else centred
}

choose_moves <- function(fit, space, threads) {
  method <- fit$settings$method
  reason <- if (method != "pmmh") why_no_nuts(fit$problem, space)
  if (method == "nuts") {
    return(insist_on_nuts(fit, space, threads, reason))
  }
  start <- NULL
  if (method == "auto" && is.null(reason) && is_affordable(fit$problem)) {
    start <- start_nuts(fit, space, threads)
    if (!nuts_pays(start)) {
      start <- as_pmmh_start(start, fit$problem)
    }
  }
  start %||% start_pmmh(fit, space, threads)
}

why_no_nuts <- function(problem, space) {
  if (any(space$unknowns$whole)) {
    "`priors` draws a whole number, which has no gradient"
  } else if (problem$kind == "particle") {
    why_no_smooth_likelihood(problem)
  }
}

is_affordable <- function(problem) {
  problem$kind == "gaussian" || is_deterministic(problem) || !is_laplace_costly(problem)
}

insist_on_nuts <- function(fit, space, threads, reason) {
  if (is.null(reason)) {
    start <- start_nuts(fit, space, threads)
    check_posterior_failure(start$survey$failure, fit, space)
    if (start$survey$smooth) {
      return(start)
    }
    reason <- "the log posterior has steps, which its gradient does not show"
  }
  refuse_method("nuts", reason, "`method = \"pmmh\"`")
}

start_nuts <- function(fit, space, threads) {
  problem <- fit$problem
  fit$choice$method <- "nuts"
  fit$choice$laplace <- problem$kind == "particle"
  start <- list(choice = fit$choice, survey = survey_posterior(fit, space, threads))
  if (is_exact_start(start, problem) || !isTRUE(start$survey$smooth)) {
    return(start)
  }
  with_correction(start, fit, space, threads)
}

is_exact_start <- function(start, problem) {
  !start$choice$laplace || is_deterministic(problem)
}

# The particles that tuning starts from for importance weights, as a filter that looks ahead needs few.
correcting_particles <- 16L

# Tries particle filters that might weigh the draws, until one will do. Adds the `trial` of the least noisy.
with_correction <- function(start, fit, space, threads) {
  problem <- fit$problem
  particles <- if (fit$settings$tunes) correcting_particles else problem$settings$n
  filters <- if (fit$picks_filter) checking_filters(problem) else problem$settings$method
  fit$choice$corrected <- TRUE
  for (filter in filters) {
    fit$choice$filter <- filter
    request <- posterior_request(fit, space, threads)
    trial <- call_posterior(fit, .Call(C_engine_correction_trial, request, start$survey$modes, particles))
    if (is.null(start$trial) || trial$noise_variance < start$trial$noise_variance) {
      start$choice <- fit$choice
      start$survey$particles <- trial$particles
      start$trial <- trial
    }
    if (trial$noise_variance <= tolerable_weights[["noise_variance"]]) {
      break
    }
  }
  start
}

# Past these variances of the log weights, from the approximation and from the filter's noise, weighing keeps under a
# third of the draws, and its errors are hard to trust.
tolerable_weights <- c(variance = 1.2, noise_variance = 1.5)

# A gradient by differences is not worth its cost beside an approximation that is this efficient.
efficient_approximation <- 0.6

nuts_pays <- function(start) {
  survey <- start$survey
  variances <- unlist(start$trial[names(tolerable_weights)])
  is_needed <- isTRUE(survey$cheap) || isTRUE(survey$efficiency < efficient_approximation)
  isTRUE(survey$smooth) && is_needed && all(variances <= tolerable_weights)
}

# The survey of an exact likelihood serves PMMH too. Otherwise NULL.
as_pmmh_start <- function(start, problem) {
  if (is.null(start$survey$failure) && is_exact_start(start, problem)) {
    start$choice$method <- "pmmh"
    start
  }
}

# A filter that steers its particles costs about so many times the bootstrap filter for each, and is tried only if that
# needs this many.
steering_cost <- 4
many_particles <- 1000L

start_pmmh <- function(fit, space, threads) {
  fit$choice$method <- "pmmh"
  fit$choice$filter <- exact_filter_choice(fit)
  start <- list(choice = fit$choice, survey = survey_or_stop(fit, space, threads))
  particles <- start$survey$particles
  if (!fit$picks_filter || !fit$settings$tunes || particles < many_particles) {
    return(start)
  }
  fit$choice$filter <- first_applicable(c("guided", "rao_blackwell"), fit$problem$model, fit$problem$params)
  steered <- if (!is.null(fit$choice$filter)) survey_posterior(fit, space, threads)
  if (isTRUE(steering_cost * steered$particles < particles)) list(choice = fit$choice, survey = steered) else start
}

# "forward" if that applies, and the call leaves the filter and its particles open. Otherwise NULL.
exact_filter_choice <- function(fit) {
  if (fit$picks_filter && fit$settings$tunes && !is.null(as_forward_problem(fit$problem))) "forward"
}

survey_or_stop <- function(fit, space, threads) {
  survey <- survey_posterior(fit, space, threads)
  check_posterior_failure(survey$failure, fit, space)
  survey
}

# A survey may take a multiple of the iterations in the warm-up of up to so many chains. A likelihood with no noise is
# cheap, and an iteration of NUTS takes several evaluations.
surveyed_chains <- 4L
evaluations_per_iteration <- c(noisy = 1, smooth = 3)

# Gives a `failure` in place of the survey if no point is possible.
survey_posterior <- function(fit, space, threads) {
  settings <- fit$settings
  iterations <- settings$warmup * min(settings$chains, surveyed_chains)
  request <- posterior_request(fit, space, threads)
  is_noisy <- request$likelihood$noisy
  evaluations <- iterations * evaluations_per_iteration[[if (is_noisy) "noisy" else "smooth"]]
  particles <- if (is_noisy) first_particles(fit$problem) else 0L
  guess <- point_of_parameters(fit$priors, space)
  bar <- new_progress("survey")
  on.exit(bar$close())
  request$judges <- space$is_hierarchical || request$nuts
  request$progress <- bar$update
  call_posterior(fit, .Call(C_engine_survey, request, guess, evaluations, particles))
}

# A model as a Gaussian filter sees it: each draw is a function of standard normal noise, with the draw's own mean and
# variance. A distribution that has no such stand-in is refused.

stop_not_gaussian <- function(ctx, problem) {
  advice <- "A Gaussian filter cannot run this model; `particle_filter()` can."
  stop_model(ctx, paste(problem, advice), kind = "method")
}

# A normal draw with this `mean` and `variance`.
normal_with <- function(ctx, moments) {
  formula <- quote(mean + sqrt(pmax(variance, 0)) * rnormal(mean))
  derive(ctx, formula, values = moments)
}

# These are already functions of normal noise, or are built from binomials, which have their own stand-in.
already_gaussian <- c("normal", "mvnormal", "multinomial", "euler_multinomial")

gaussian_stand_in <- function(distribution, name, ctx) {
  is_observed <- ctx$name == "observe"
  formulas <- scalar_distributions[[name]]$moments
  moments <- if (!is.null(formulas)) lapply(formulas, distribution$formula)
  keeps_draw <- name %in% already_gaussian || (name == "lognormal" && !is_observed)
  if (name == "wrapped_normal") {
    unwrapped <- scalar_distributions$normal$draw
    distribution$draw <- function() distribution$formula(unwrapped)
  } else if (!keeps_draw) {
    is_switch <- name == "bernoulli" && !is_observed
    if (is.null(moments) || is_switch) {
      stop_not_gaussian(ctx, sprintf("`%s()` has no Gaussian stand-in.", name))
    }
    distribution$draw <- function() normal_with(ctx, moments)
    distribution$note <- "The distribution needs a finite variance."
  }
  mean <- moments$mean %||% distribution$args$mean %||% distribution[["mean"]]
  if (is_observed && !is.null(mean)) {
    check_informative(distribution, mean, ctx)
  }
  distribution
}

# A linear update learns nothing from a spread, and would return the prior as if it were an answer.
check_informative <- function(distribution, mean, ctx) {
  arguments <- c(unlist(distribution$args), distribution$cov)
  if (!varies_by_particle(ctx, mean) && varies_by_particle(ctx, arguments)) {
    stop_not_gaussian(ctx, "the states set the spread of this observation, but not its mean.")
  }
}

# Why a linear control variate cannot follow this model's trajectories; NULL if it can.
why_no_twin <- function(spec) {
  if (!is.null(spec$model$callbacks)) {
    return("a `callback_model()` draws its own random numbers")
  }
  compiled <- spec$compiled
  noise <- lapply(compiled$stages[c("init", "step")], stage_noise)
  if (is.null(compiled$contexts)) {
    why_no_graph(compiled)
  } else if (any(pluck(noise, "samplers", NA))) {
    "a count, gamma, beta or Student t draw is no smooth function of one standard random number"
  } else if (any(compiled$columns$levels > 0L)) {
    "a categorical state cannot be linearised"
  }
}

# A model as a Gaussian filter sees it: each draw is a function of standard normal innovations with
# the draw's own mean and variance.

stop_not_gaussian <- function(ctx, problem) {
  stop_model(ctx, kind = "method", paste(problem, "A Gaussian filter cannot run this model; `particle_filter()` can."))
}

normal_with <- function(ctx, moments) {
  derive(ctx, quote(mean + sqrt(pmax(variance, 0)) * rnormal(mean)), mean = moments[[1L]], variance = moments[[2L]])
}

gaussian_stand_in <- function(distribution, name, ctx) {
  observing <- ctx$name == "observe"
  # These are already functions of normal innovations, or are built from binomials.
  as_it_is <- c("normal", "mvnormal", "multinomial", "euler_multinomial", if (!observing) "lognormal")
  moments <- lapply(scalar_distributions[[name]]$moments, distribution$formula %||% identity)
  if (name == "wrapped_normal") {
    distribution$draw <- function() distribution$formula(scalar_distributions$normal$draw)
  } else if (!name %in% as_it_is) {
    if (length(moments) == 0L || (name == "bernoulli" && !observing)) {
      stop_not_gaussian(ctx, sprintf("`%s()` has no Gaussian stand-in.", name))
    }
    distribution$draw <- function() normal_with(ctx, moments)
    distribution$note <- "The distribution needs a finite variance."
  }
  mean <- if (length(moments) > 0L) moments[[1L]] else distribution$args$mean %||% distribution[["mean"]]
  if (observing && !is.null(mean)) check_informative(distribution, mean, ctx)
  distribution
}

# A linear update learns nothing from a spread, and would return the prior as if it were an answer.
check_informative <- function(distribution, mean, ctx) {
  spread <- c(unlist(distribution$args), distribution$cov)
  varies <- function(ids) any(graph_nodes(ctx$graph, ids)$level == particle_level)
  if (!varies(mean) && varies(spread)) {
    stop_not_gaussian(ctx, "the states set the spread of this observation, but not its mean.")
  }
}

# Why a linear model cannot follow this one's trajectories; NULL if it can.
why_no_twin <- function(spec) {
  if (!is.null(spec$model$callbacks)) {
    return("a `callback_model()` draws its own random numbers")
  }
  noise <- lapply(spec$compiled$stages[c("init", "step")], stage_noise)
  if (any(pluck(noise, "samplers", NA))) {
    "a count, gamma, beta or Student t draw is no smooth function of one innovation"
  } else if (any(spec$compiled$columns$levels > 0L)) {
    "a categorical state has no linear twin"
  }
}

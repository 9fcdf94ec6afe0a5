# The table of filters. Refusals, the choice of a stand-in and the help pages all read it.

# What a method may need of a model. `problem(spec)` says why the model lacks it, or gives NULL.
requirements <- list(
  text = list(
    wording = "a `state_space()` model with steps of a fixed length",
    problem = function(spec) why_no_graph(spec$compiled)
  ),
  language = list(
    wording = "a `state_space()` model",
    problem = function(spec) if (!is.null(spec$model$callbacks)) "it needs the model's text"
  ),
  linear_gaussian = list(
    wording = "a linear Gaussian model",
    problem = function(spec) why_no_kalman(spec)
  ),
  discrete_states = list(
    wording = "states that take a few values",
    problem = function(spec) why_no_forward(spec$compiled)
  ),
  steerable_step = list(
    wording = "an observation that is smooth in the step's noise",
    problem = function(spec) why_no_guide(spec$compiled)
  ),
  smooth_states = list(
    wording = "states that are smooth in their noise",
    problem = function(spec) why_no_twist(spec$compiled)
  ),
  linear_states = list(
    wording = "some linear Gaussian states",
    problem = function(spec) {
      if (is.null(marginal_model(spec$compiled))) "no state is linear and Gaussian given the others"
    }
  ),
  conjugate_constants = list(
    wording = "constants with conjugate gamma or beta priors",
    problem = function(spec) why_no_conjugate(spec$compiled)
  ),
  drawn_data = list(
    wording = "a way to draw the data",
    problem = function(spec) why_no_ensemble(spec)
  ),
  linear_control = list(
    wording = "normal or uniform noise with no angles or lagged data",
    problem = function(spec) why_no_control_variate(spec)
  ),
  few_states = list(
    wording = "one or two states with a known density in `init`",
    problem = function(spec) why_no_grid(spec$compiled)
  ),
  step_density = list(
    wording = "a known density of the step",
    problem = function(spec) why_no_grid_step(spec$compiled)
  ),
  malliavin_weight = list(
    wording = "one state that is smooth in normal noise",
    problem = function(spec) why_no_malliavin(spec$compiled)
  )
)

# One row of the table.
#   how, use_when  for the help pages: what follows the method's name, and "Use it when"
#   needs       names of `requirements`, in the order in which they are checked
#   parts       for a particle method, a function from a specification to its parts; see src/bind/parts.cpp
#   likelihood  "exact", "unbiased", "approximate", or "exact if linear" for a linear Gaussian model
#   cost        for a particle method, roughly its time over the bootstrap filter's
#   online      whether it takes new rows without running the earlier ones again
#   forecaster  the particle method that gives its one-step forecasts, or "itself"
#   smoother    the particle method that is run again to sample backward or follow its genealogy, or "itself"; NULL
#               if none can stand in
#   own_resampling, mixes_families  whether it rules out `refresh = "move"`, and whether its errors need replicates
filter_method <- function(how, use_when, needs = character(), parts = NULL, likelihood = "unbiased", cost = 1,
                          online = TRUE, forecaster = "bootstrap", smoother = "bootstrap", own_resampling = FALSE,
                          mixes_families = FALSE) {
  as.list(environment())
}

gaussian_method <- function(how, use_when, needs = "language", likelihood = "exact if linear") {
  filter_method(how, use_when, needs, likelihood = likelihood, forecaster = "itself", smoother = "itself")
}

method_table <- list(
  particle = list(
    kalman = filter_method(
      "carries a mean and a covariance, and needs no particles", "the model is linear and Gaussian",
      needs = c("text", "linear_gaussian"), likelihood = "exact", forecaster = "itself", smoother = "guided"
    ),
    forward = filter_method(
      "sums over every value of the states, and needs no particles", "the states are regimes or small counts",
      needs = c("text", "discrete_states"), likelihood = "exact"
    ),
    bootstrap = filter_method(
      "moves the particles by the model's own step", "the model can only be simulated",
      parts = function(spec) list(), forecaster = "itself", smoother = "itself"
    ),
    guided = filter_method(
      "steers each particle's noise towards the next row", "the observations are precise",
      needs = c("text", "steerable_step"), parts = function(spec) guided_parts(spec), cost = 3, smoother = "itself"
    ),
    auxiliary = filter_method(
      "gives more weight to parents whose median path fits the next row (5.2.1)", "the step has little noise",
      parts = function(spec) auxiliary_parts(), cost = 2, smoother = "itself", own_resampling = TRUE
    ),
    stratified = filter_method(
      "weights the parents by their prediction of the next row, and steers their children (5.2.2)",
      "the observations are precise and the step has little noise",
      parts = function(spec) stratified_parts(spec), cost = 5, smoother = "itself", own_resampling = TRUE
    ),
    metropolis = filter_method(
      "runs a short Metropolis chain on each parent and its step (5.2.1.2)",
      "you are reproducing a study that used it, as it is the slowest",
      parts = function(spec) list(rejuvenation = list(chains = TRUE)),
      cost = 20, forecaster = "itself", smoother = "guided", own_resampling = TRUE, mixes_families = TRUE
    ),
    twisted = filter_method(
      "steers the particles towards all the rows to come", "the log-likelihood matters most",
      needs = c("text", "smooth_states"), parts = function(spec) twisted_parts(spec$compiled),
      cost = 5, online = FALSE, smoother = "guided"
    ),
    rao_blackwell = filter_method(
      "runs a Kalman filter in each particle", "some states are linear given the rest",
      needs = c("text", "linear_states"), parts = function(spec) list(),
      cost = 2, forecaster = "itself", smoother = "guided"
    ),
    conjugate = filter_method(
      "carries the posterior of the constants in each particle (5.2.4)", "a variance, rate or probability is unknown",
      needs = c("text", "conjugate_constants"), parts = function(spec) list(),
      cost = 5, forecaster = "itself", smoother = "guided"
    ),
    block = filter_method(
      "weighs and resamples each block of units apart (Rebeschini and van Handel 2015)",
      "there are many units, such as towns, and they are weakly coupled",
      needs = "language", likelihood = "approximate", forecaster = "itself", smoother = NULL
    )
  ),
  gaussian = list(
    statistical = gaussian_method(
      "replaces each block by its least-squares line under the current Gaussian (Handschin 1968, 5.4.1)",
      "the model is nearly linear over the states' spread"
    ),
    extended = gaussian_method("replaces each block by its tangent at the mean", "the states' spread is small"),
    unscented = gaussian_method(
      "fits a line through sigma points, and adds the scatter about it to the noise", "a block is strongly curved"
    ),
    second_order = gaussian_method(
      "takes the tangent, and allows for the curvature of the observations (5.5.2)", "the observations are curved"
    ),
    ensemble = gaussian_method(
      "runs the model on `n` members, which each observation shifts (Evensen 1994)", "there are many states",
      needs = "drawn_data", likelihood = "approximate"
    )
  ),
  control_variate = list(
    statistical = filter_method(
      "fits the linear model about the statistically linearised filter (5.4)",
      "you want to measure how far the Gaussian filter of this name is from the truth",
      needs = "linear_control"
    ),
    second_order = filter_method(
      "fits the linear model about the second-order filter (5.5)",
      "you want to measure how far the Gaussian filter of this name is from the truth",
      needs = "linear_control"
    ),
    none = filter_method("uses no control variate (5.3)", "no linear model applies")
  ),
  grid = list(
    exact = filter_method(
      "sums the density of the step over the grid", "you want to check another filter",
      needs = c("text", "few_states", "step_density"), likelihood = "approximate"
    ),
    malliavin = filter_method(
      "estimates the prediction from paths out of each point (Pequito 2010)", "the step has no known density",
      needs = c("text", "few_states", "malliavin_weight"), likelihood = "approximate"
    )
  )
)

exact_methods <- names(Filter(function(row) row$likelihood == "exact", method_table$particle))

# Those that run particles for an unbiased likelihood, as fits and controllers need.
particle_methods <- names(Filter(function(row) row$likelihood == "unbiased", method_table$particle))

# `name` is the argument that gives the `method`, among the `choices`.
check_unbiased_method <- function(method, name, choices = particle_methods) {
  row <- if (rlang::is_string(method)) method_table$particle[[method]]
  if (identical(row$likelihood, "approximate")) {
    refuse_setting(
      paste(name, "=", quoted(method)), "only `particle_filter()` runs it, as its likelihood is an approximation",
      "`particle_filter()` and compare `logLik()` between values of `params`, or give `backtest()` that filter"
    )
  }
  check_choice(method, name, choices)
}

check_has_smoother <- function(fit) {
  method <- fit$settings$method
  if (is.null(method_table[[fit$kind]][[method]]$smoother)) {
    stop_reckon(
      "method", sprintf("`method = %s` has no smoother, as its particles are not whole trajectories.", quoted(method)),
      "Smooth `gaussian_filter(method = \"ensemble\")`, or a `particle_filter()` of a few units with another `method`."
    )
  }
}

# The Gaussian filters that draw nothing.
moment_methods <- setdiff(names(method_table$gaussian), "ensemble")

# What a refusal of each kind of filter recommends.
fallback_advice <- c(
  particle = "`method = \"bootstrap\"` or `\"auxiliary\"`",
  gaussian = "`method = \"ensemble\"` with a `simulate` function, or `particle_filter()`",
  control_variate = "`method = \"none\"`, or `particle_filter()`",
  grid = "`particle_filter()`"
)

check_method <- function(method, kind, name = "method") check_choice(method, name, names(method_table[[kind]]))

# Why a model cannot take a method, or NULL if it can.
method_problem <- function(spec, kind, method) {
  for (requirement in requirements[method_table[[kind]][[method]]$needs]) {
    problem <- requirement$problem(spec)
    if (!is.null(problem)) {
      return(problem)
    }
  }
  NULL
}

# The first of some particle methods that a model can take.
first_applicable <- function(methods, model, params) {
  spec <- new_spec(model, params, "filter", list(), 1L)
  Find(function(method) is.null(method_problem(spec, "particle", method)), methods)
}

# Sets a specification up for the filter of this kind that its settings name, or refuses.
with_method <- function(spec, kind) {
  method <- spec$settings$method
  problem <- method_problem(spec, kind, method)
  if (!is.null(problem)) refuse_method(method, problem, fallback_advice[[kind]])
  spec <- with_fields(spec, method = method_table[[kind]][[method]])
  switch(kind,
    particle = switch(spec$method$likelihood,
      exact = as_exact_spec(spec),
      unbiased = as_particle_spec(spec),
      approximate = as_block_spec(spec)
    ),
    gaussian = as_gaussian_spec(spec),
    control_variate = as_control_variate_spec(spec),
    grid = as_grid_spec(spec)
  )
}

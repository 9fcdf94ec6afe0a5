# Chooses the parts that a particle filter's settings add to the engine's loop.
#
# A pass is one run of the loop: its `parts`, its `threshold`, and any plan of `replicates`.

particle_methods <- c("bootstrap", "guided", "auxiliary", "stratified", "metropolis", "twisted", "rao_blackwell")

refresh_methods <- c("none", "smooth", "partial", "augment", "roughen", "move")

as_particle_spec <- function(spec) {
  if (spec$method == "bootstrap" && spec$refresh == "none" && !spec$quasi && !spec$rescue) {
    return(spec)
  }
  check_combination(spec)
  original <- spec$compiled
  if (spec$method == "rao_blackwell") spec$compiled <- marginal_model(original)
  spec$pass <- with_quasi(c(list(threshold = spec$threshold), refresh_pass(spec, original)), spec)
  spec$pass$parts <- c(spec$pass$parts, method_parts(spec))
  if (spec$method == "twisted") {
    spec$twisted <- with_quasi(list(threshold = spec$threshold, parts = twisted_parts(original)), spec)
  }
  spec$reruns <- spec$method == "twisted" || isTRUE(spec$pass$parts$whole_history)
  spec$engine <- if (spec$reruns) rerunning(run_passes) else run_passes
  spec$extra_bytes <- 100 + 64 * length(spec$compiled$columns$label)
  spec
}

why_no_method <- function(method, compiled) {
  if (!method %in% c("guided", "twisted", "rao_blackwell")) {
    return(NULL)
  }
  if (is.null(compiled$contexts)) {
    return("it needs the model's text")
  }
  if (method == "rao_blackwell") {
    return(if (is.null(marginal_model(compiled))) "no state is linear and Gaussian given the others")
  }
  if (method == "guided") {
    return(if (!steers(row_guide(compiled))) "the next observation is not a smooth function of the step's noise")
  }
  ops <- needed_nodes(compiled$stages$step$graph, compiled$stages$step$outputs)$op
  if (any(ops %in% c("draw_poisson", "draw_binomial"))) {
    "the step draws counts, which a normal approximation cannot steer"
  } else if (compiled$carried > limits$guided) {
    sprintf("it takes at most %d states", limits$guided)
  } else if (!steers(twisted_parts(compiled)$guide)) {
    "the states are not a smooth function of any noise"
  }
}

check_combination <- function(spec) {
  compiled <- spec$compiled
  problem <- why_no_method(spec$method, compiled)
  if (!is.null(problem)) refuse_method(spec$method, problem, "`method = \"bootstrap\"` or `\"auxiliary\"`")
  if (spec$quasi && is.null(compiled$contexts)) {
    refuse_setting("quasi = TRUE", "it needs the model's text", "`quasi = FALSE`")
  }
  if (spec$quasi && (spec$method == "metropolis" || spec$refresh == "move")) {
    refuse_setting("quasi = TRUE", "Metropolis steps would undo its even spread", "`quasi = FALSE`")
  }
  if (spec$refresh == "move") check_moves(spec)
}

check_moves <- function(spec) {
  problem <- if (is.null(spec$compiled$contexts)) {
    "it needs the model's text"
  } else if (spec$method %in% c("auxiliary", "stratified", "metropolis")) {
    sprintf("`method = %s` resamples in its own way", quoted(spec$method))
  } else if (spec$rescue && spec$compiled$has_static_states) {
    "moving a constant needs each particle's whole path, which `rescue` replaces"
  }
  if (!is.null(problem)) refuse_setting("refresh = \"move\"", problem, "`refresh = \"smooth\"`")
}

method_parts <- function(spec) {
  compiled <- spec$compiled
  guide <- if (spec$method %in% c("guided", "stratified", "twisted") && !is.null(compiled$contexts)) row_guide(compiled)
  if (!steers(guide)) guide <- NULL
  if (!spec$method %in% c("auxiliary", "stratified")) {
    return(list(guide = guide, chains = spec$method == "metropolis"))
  }
  predicts <- length(guide$step$sites) > 0L
  # The share of parents that are chosen without looking: a median path is far too sure of itself.
  list(guide = guide, guide_predicts = predicts, defence = if (predicts) 0.05 else 0.3)
}

# The states that a kernel may move: not categories, and not those held as moments.
sampled_axes <- function(spec, original, categories = FALSE, among = NULL) {
  columns <- original$columns
  sampled <- (spec$compiled$moments[seq_along(columns$role), 1L] %||% -1L) < 0L
  chosen <- which(columns$role == "state" & sampled & (categories | columns$levels == 0L))
  if (any(chosen %in% among)) chosen <- intersect(chosen, among)
  state_axes(original, state_ranges(original, spec$params)$ever, chosen)
}

refresh_pass <- function(spec, original) {
  kernel_chains <- spec$method == "metropolis" && spec$refresh == "smooth"
  moves <- spec$refresh == "move"
  if (spec$refresh == "none" && !spec$rescue && spec$method != "metropolis") {
    return(list())
  }
  # A live loop tops up often, and cannot wait for replicates unless it must.
  live <- !is.null(spec$wanted_share) && spec$refresh == "none" && spec$method != "metropolis"
  list(replicates = if (!live) replicate_plan(spec$n), parts = list(
    # Noise separates the other states, and jitter would only blur them.
    refreshed = sampled_axes(spec, original, among = original$static_states), wanted_share = spec$wanted_share,
    kernel = if (!spec$refresh %in% c("none", "move") && !kernel_chains) spec$refresh, kernel_chains = kernel_chains,
    rescue = spec$rescue, moves = moves, whole_history = moves && original$has_static_states,
    axes = sampled_axes(spec, original)
  ))
}

with_quasi <- function(pass, spec) {
  if (!spec$quasi) {
    return(pass)
  }
  original <- compile_model(spec$model, spec$params)
  order <- sampled_axes(spec, original, categories = TRUE)
  # The variance falls as n^-(1 + 1 / d) at best, for d states (Gerber and Chopin 2015).
  rate <- 1 + 0.75 / max(length(order$column), stage_noise(original$stages$step)$innovations, 1L)
  pass$parts[c("quasi", "order")] <- list(TRUE, order)
  replace(pass, c("threshold", "replicates"), list(1, replicate_plan(spec$n, rate)))
}

run_pass <- function(pass, request, series) {
  request[c("parts", "threshold")] <- list(pass$parts, pass$threshold)
  if (is.null(pass$replicates)) {
    return(.Call(C_engine_particles, request))
  }
  with_replicates(request, pass$replicates, series$replicates, function(request, size, saved) {
    .Call(C_engine_particles, if (is.null(size)) request else replace(request, c("n", "cloud"), list(size, saved$cloud)))
  })
}

run_passes <- function(spec, request, plan) {
  series <- plan$schedule$series
  if (is.null(spec$twisted)) {
    return(run_pass(spec$pass, request, series))
  }
  bare <- replace(request, c("variables", "keep_clouds"), list(NULL, FALSE))
  twisted <- run_pass(spec$twisted, bare, series)
  if (spec$keep == "loglik" || !is.null(twisted$fault)) {
    return(twisted)
  }
  with_estimates(twisted, run_pass(spec$pass, request, series))
}

# Twisted particles know the future, so the states given the past come from a pass that does not.
# So do the increments of the log-likelihood, which share out the difference between the totals.
with_estimates <- function(twisted, plain) {
  if (!is.null(plain$fault)) {
    return(plain)
  }
  outcomes <- matrix(twisted$outcomes, 3L)
  own <- matrix(plain$outcomes, 3L)
  seen <- own[2L, ] != 0 & abs(own[2L, ]) > 1e-12
  if (all(is.finite(c(own[2L, ], outcomes[2L, ]))) && any(seen)) {
    outcomes[2L, ] <- own[2L, ] + seen * (sum(outcomes[2L, ]) - sum(own[2L, ])) / sum(seen)
  }
  kept <- c("loglik_variance", "impossible_rows", "impossible_cloud")
  replace(plain, c("outcomes", "estimates_ess", kept), c(list(c(outcomes), own[1L, ]), twisted[kept]))
}

# Chooses the parts that a particle filter's settings add to the engine's loop.
#
# A pass is one run of the loop: its `parts`, its `threshold`, and any plan of `islands`.

particle_methods <- c("bootstrap", "guided", "auxiliary", "stratified", "metropolis", "twisted", "rao_blackwell")

refresh_methods <- c("none", "smooth", "partial", "augment", "roughen", "move")

as_particle_job <- function(job) {
  if (job$method == "bootstrap" && job$refresh == "none" && !job$quasi && !job$rescue) {
    return(job)
  }
  check_combination(job)
  original <- job$compiled
  if (job$method == "rao_blackwell") job$compiled <- marginal_model(original)
  job$pass <- with_quasi(c(list(threshold = job$threshold), refresh_pass(job, original)), job)
  job$pass$parts <- c(job$pass$parts, method_parts(job))
  if (job$method == "twisted") {
    job$twisted <- with_quasi(list(threshold = job$threshold, parts = twisted_parts(original)), job)
  }
  job$reruns <- job$method == "twisted" || isTRUE(job$pass$parts$whole_history)
  job$engine <- if (job$reruns) rerunning(run_passes) else run_passes
  job$extra_bytes <- 100 + 64 * length(job$compiled$columns$label)
  job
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

check_combination <- function(job) {
  compiled <- job$compiled
  problem <- why_no_method(job$method, compiled)
  if (!is.null(problem)) refuse_method(job$method, problem, "`method = \"bootstrap\"` or `\"auxiliary\"`")
  if (job$quasi && is.null(compiled$contexts)) {
    refuse_setting("quasi = TRUE", "it needs the model's text", "`quasi = FALSE`")
  }
  if (job$quasi && (job$method == "metropolis" || job$refresh == "move")) {
    refuse_setting("quasi = TRUE", "Metropolis steps would undo its even spread", "`quasi = FALSE`")
  }
  if (job$refresh == "move") check_moves(job)
}

check_moves <- function(job) {
  problem <- if (is.null(job$compiled$contexts)) {
    "it needs the model's text"
  } else if (job$method %in% c("auxiliary", "stratified", "metropolis")) {
    sprintf("`method = %s` resamples in its own way", quoted(job$method))
  } else if (job$rescue && job$compiled$never_forgets) {
    "moving a constant needs each particle's whole path, which `rescue` replaces"
  }
  if (!is.null(problem)) refuse_setting("refresh = \"move\"", problem, "`refresh = \"smooth\"`")
}

method_parts <- function(job) {
  compiled <- job$compiled
  guide <- if (job$method %in% c("guided", "stratified", "twisted") && !is.null(compiled$contexts)) row_guide(compiled)
  if (!steers(guide)) guide <- NULL
  if (!job$method %in% c("auxiliary", "stratified")) {
    return(list(guide = guide, chains = job$method == "metropolis"))
  }
  predicts <- length(guide$step$sites) > 0L
  # The share of parents that are chosen without looking: a median path is far too sure of itself.
  list(guide = guide, guide_predicts = predicts, defence = if (predicts) 0.05 else 0.3)
}

# The states that a kernel may move: not categories, and not those held as moments.
sampled_axes <- function(job, original, categories = FALSE, among = NULL) {
  columns <- original$columns
  sampled <- (job$compiled$moments[seq_along(columns$role), 1L] %||% -1L) < 0L
  chosen <- which(columns$role == "state" & sampled & (categories | columns$levels == 0L))
  if (any(chosen %in% among)) chosen <- intersect(chosen, among)
  state_axes(original, state_ranges(original, job$params)$ever, chosen)
}

refresh_pass <- function(job, original) {
  kernel_chains <- job$method == "metropolis" && job$refresh == "smooth"
  moves <- job$refresh == "move"
  if (job$refresh == "none" && !job$rescue && job$method != "metropolis") {
    return(list())
  }
  # A live loop tops up often, and cannot wait for islands unless it must.
  live <- !is.null(job$wanted_share) && job$refresh == "none" && job$method != "metropolis"
  list(islands = if (!live) island_plan(job$n), parts = list(
    # Noise separates the other states, and jitter would only blur them.
    refreshed = sampled_axes(job, original, among = original$unforgetting), wanted_share = job$wanted_share,
    kernel = if (!job$refresh %in% c("none", "move") && !kernel_chains) job$refresh, kernel_chains = kernel_chains,
    rescue = job$rescue, moves = moves, whole_history = moves && original$never_forgets,
    axes = sampled_axes(job, original)
  ))
}

with_quasi <- function(pass, job) {
  if (!job$quasi) {
    return(pass)
  }
  original <- compile_model(job$model, job$params)
  order <- sampled_axes(job, original, categories = TRUE)
  # The variance falls as n^-(1 + 1 / d) at best, for d states (Gerber and Chopin 2015).
  rate <- 1 + 0.75 / max(length(order$column), stage_noise(original$stages$step)$innovations, 1L)
  pass$parts[c("quasi", "order")] <- list(TRUE, order)
  replace(pass, c("threshold", "islands"), list(1, island_plan(job$n, rate)))
}

run_pass <- function(pass, request, series) {
  request[c("parts", "threshold")] <- list(pass$parts, pass$threshold)
  if (is.null(pass$islands)) {
    return(engine_particles(request))
  }
  with_islands(request, pass$islands, series$islands, function(request, size, saved) {
    engine_particles(if (is.null(size)) request else replace(request, c("n", "cloud"), list(size, saved$cloud)))
  })
}

run_passes <- function(job, request, plan) {
  series <- plan$schedule$series
  if (is.null(job$twisted)) {
    return(run_pass(job$pass, request, series))
  }
  bare <- replace(request, c("variables", "keep_clouds"), list(NULL, FALSE))
  twisted <- run_pass(job$twisted, bare, series)
  if (job$keep == "loglik" || !is.null(twisted$fault)) {
    return(twisted)
  }
  with_estimates(twisted, run_pass(job$pass, request, series))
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

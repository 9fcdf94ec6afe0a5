# From format 1 to format 2, for fits by Bayesian inference. The draws stay, and the samplers' states are renamed.

upgrade_bayes <- function(fit) {
  fit$state <- upgrade_sampler_state(fit$state)
  fit
}

upgrade_bayes_checkpoint <- function(checkpoint) {
  checkpoint$state <- upgrade_sampler_state(checkpoint$state)
  checkpoint
}

# SMC2 has a population with named fields, and PMMH a list of chains.
upgrade_sampler_state <- function(state) {
  if (is.null(names(state))) lapply(state, upgrade_chain) else upgrade_population(state)
}

upgrade_chain <- function(old) {
  chain <- old[c("index", "step", "steps")]
  chain$particles <- as.integer(old[["n"]] %||% 0L)
  if (old$step == 0) {
    return(chain)
  }
  approximation <- upgrade_component(old$shape)
  # Chains drew with these, whatever their component said.
  approximation$degrees <- 6
  c(chain, list(
    draws = old$points,
    log_density = old$prior + old$loglik,
    log_weights = numeric(),
    proposal = list(
      approximation = list(approximation),
      step_size = old$stride,
      independence_share = old$leap_share,
      global_step = 1
    ),
    independent = old$leaps,
    warmup_divergences = 0L,
    accepted = old$accepted,
    divergent = 0,
    illegal = old$illegal
  ))
}

upgrade_population <- function(old) {
  list(
    points = old$points,
    logliks = old$increments,
    log_weights = old$log_weights,
    families = old$families,
    keys = as.double(old$keys),
    last_key = as.double(old$last_key),
    particles = as.integer(old[["n"]] %||% 0L),
    time = old$unit - 1L,
    power = old$power,
    evidence = old$evidence,
    variance = old$variance,
    illegal = old$illegal,
    stage = old$round,
    sweep = old$sweeps,
    proposal = lapply(old$mixture, upgrade_component),
    unmoved = old$unmoved %||% 1,
    acceptance = old$acceptance %||% NaN
  )
}

# The root was upper triangular.
upgrade_component <- function(old) {
  list(
    weight = old$share,
    mean = old$mean,
    root = t(old$root),
    degrees = old$df
  )
}

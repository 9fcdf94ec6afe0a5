# Works out the stages of the twisted filter (see src/filter/particle/twist.h).

why_no_twist <- function(compiled) {
  step <- compiled$stages$step
  ops <- needed_nodes(step$graph, step$outputs)$op
  if (any(ops %in% c("draw_poisson", "draw_binomial"))) {
    "the step draws counts, which a normal approximation cannot steer"
  } else if (compiled$carried > limits$guided) {
    sprintf("it takes at most %d states", limits$guided)
  } else if (!steers(twisted_parts(compiled)$guide[c("init", "step")])) {
    "the states are not a smooth function of any noise"
  }
}

# The share of particles that do not look ahead. Nonlinear dynamics may have modes that one path misses.
twist_defence <- function(is_linear) {
  if (all(is_linear)) {
    return(0)
  }
  if (is_linear[["step"]]) 0.02 else 0.25
}

# The log of a look-ahead function: a quadratic in the states, whose coefficients are step inputs.
quadratic_target <- function(compiled) {
  size <- compiled$carried
  angles <- compiled$columns$angle[seq_len(size)]
  widths <- c(centre = size, value = 1L, gradient = size, curvature = size^2)
  log_value <- function(ctx, states, step_inputs) {
    terms <- split(step_inputs, rep(names(widths), widths))
    gaps <- emit(ctx, "subtract", states, terms$centre)
    if (any(angles)) gaps[angles] <- emit(ctx, "wrap", gaps[angles])
    derive(
      ctx, quote(value + sum(gaps * (gradient - drop(curvature %*% gaps) / 2))),
      gaps = gaps, value = terms$value, gradient = terms$gradient, curvature = matrix(terms$curvature, size)
    )
  }
  list(width = as.integer(sum(widths)), log_value = log_value)
}

# The carried columns after a block, and then the log density of any data.
block_outputs <- function(ctx, compiled, block, step_inputs = NULL) {
  if (block != "observe") {
    states <- import_stage(ctx, compiled$stages[[block]], step_inputs = step_inputs)
    return(c(states, ctx$zero))
  }
  outputs <- import_stage(ctx, compiled$stages$score, step_inputs = step_inputs)
  is_carried <- compiled$rewritten <= compiled$carried
  states <- source_nodes(ctx, "state", compiled$carried)
  states[compiled$rewritten[is_carried]] <- outputs[-1L][is_carried]
  c(states, outputs[1L])
}

twist_block <- function(compiled, block) {
  ctx <- new_algebra("the look-ahead")
  size <- compiled$carried
  observing <- block == "observe"
  states <- source_nodes(ctx, "state", size)
  step_inputs <- source_nodes(ctx, "step_input", length(compiled$step_inputs[[block]]))
  outputs <- block_outputs(ctx, compiled, block)
  sites <- free_sites(ctx, outputs)
  smooth <- smoothed(ctx, outputs, sites, all_samplers = TRUE)
  noise <- if (!observing) smooth$z
  outputs <- substituted(ctx, smooth$outputs, setdiff(smooth$z, noise), ctx$zero)

  moved <- outputs[seq_len(size)]
  state_slopes <- t(jacobian(ctx, moved, states))
  noise_slopes <- t(jacobian(ctx, moved, noise))
  slopes <- c(state_slopes, noise_slopes)
  linear <- !smooth$replaced && is_affine_in(ctx, moved, c(states, noise))
  if (observing) {
    log_density <- outputs[size + 1L]
    gradient <- c(jacobian(ctx, log_density, states))
    hessian <- c(jacobian(ctx, gradient, states))
    slopes <- c(slopes, gradient, emit(ctx, "negate", hessian))
    is_quadratic <- is_affine_in(ctx, gradient, states) && !has_jumps(ctx, log_density, states)
    linear <- linear && length(sites) == 0L && is_quadratic
  }

  # The engine runs all of a block's steps at once, so the noise and the step inputs are columns too.
  shared <- c(noise, step_inputs)
  columns <- source_nodes(ctx, "state", length(shared), size)
  reading_columns <- function(nodes) as_stage(ctx, substituted(ctx, nodes, shared, columns))
  list(noises = length(noise), value = reading_columns(outputs), slopes = reading_columns(slopes), linear = linear)
}

twisted_parts <- function(compiled) {
  derived(compiled, "twist", {
    blocks <- c(init = "init", step = "step", observe = "observe")
    twist <- lapply(blocks, twist_block, compiled = compiled)
    defence <- twist_defence(vapply(twist, `[[`, NA, "linear"))
    guide <- lapply(
      blocks[c("init", "step")], guide_block,
      compiled = compiled, target = quadratic_target(compiled), defence = defence, always = TRUE
    )
    list(guide = c(guide, list(twist = twist)), auxiliary_weights = list(guide_predicts = TRUE, defence = defence))
  })
}

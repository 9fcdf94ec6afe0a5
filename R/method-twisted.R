# Works out the stages of the twisted filter (see src/particle/twist.h).

# The share of particles that do not look ahead. Nonlinear dynamics may have modes that one path misses.
twist_defence <- function(linear) if (all(linear)) 0 else if (linear[2L]) 0.02 else 0.25

quadratic_target <- function(compiled) {
  size <- compiled$carried
  angles <- compiled$columns$angle[seq_len(size)]
  list(width = size * (size + 2L) + 1L, log_value = function(ctx, states, step_inputs) {
    parts <- split(step_inputs, rep(1:4, c(size, 1L, size, size^2)))
    gaps <- emit(ctx, "subtract", states, parts[[1L]])
    if (any(angles)) gaps[angles] <- emit(ctx, "wrap", gaps[angles])
    derive(
      ctx, quote(value + sum(gaps * (gradient - drop(curvature %*% gaps) / 2))),
      gaps = gaps, value = parts[[2L]], gradient = parts[[3L]], curvature = matrix(parts[[4L]], size)
    )
  })
}

# The carried columns after a block, and then the log density of any data.
block_outputs <- function(ctx, compiled, block, step_inputs = NULL) {
  if (block != "observe") {
    return(c(import_stage(ctx, compiled$stages[[block]], step_inputs = step_inputs), ctx$zero))
  }
  outputs <- import_stage(ctx, compiled$stages$score, step_inputs = step_inputs)
  carried <- compiled$rewritten <= compiled$carried
  c(
    replace(source_nodes(ctx, "state", compiled$carried), compiled$rewritten[carried], outputs[-1L][carried]),
    outputs[1L]
  )
}

twist_block <- function(compiled, block) {
  ctx <- new_algebra("the look-ahead")
  size <- compiled$carried
  states <- source_nodes(ctx, "state", size)
  step_inputs <- source_nodes(ctx, "step_input", length(compiled$step_inputs[[block]]))
  outputs <- block_outputs(ctx, compiled, block)
  sites <- free_sites(ctx, outputs)
  smooth <- smoothed(ctx, outputs, sites, all_samplers = TRUE)
  observing <- block == "observe"
  z <- if (!observing) smooth$z
  outputs <- substituted(ctx, smooth$outputs, setdiff(smooth$z, z), ctx$zero)
  moved <- outputs[seq_len(size)]
  slopes <- c(t(jacobian(ctx, moved, states)), t(jacobian(ctx, moved, z)))
  linear <- !smooth$replaced && is_affine_in(ctx, moved, c(states, z)) && (!observing || length(sites) == 0L)
  if (observing) {
    gradient <- c(jacobian(ctx, outputs[size + 1L], states))
    slopes <- c(slopes, gradient, emit(ctx, "negate", c(jacobian(ctx, gradient, states))))
    linear <- linear && is_affine_in(ctx, gradient, states) && !has_jumps(ctx, outputs[size + 1L], states)
  }
  in_columns <- function(x) {
    as_stage(ctx, substituted(ctx, x, c(z, step_inputs), source_nodes(ctx, "state", length(z) + length(step_inputs), size)))
  }
  list(innovations = length(z), value = in_columns(outputs), slopes = in_columns(slopes), linear = linear)
}

twisted_parts <- function(compiled) {
  derived(compiled, "twist", {
    twist <- lapply(c(init = "init", step = "step", observe = "observe"), twist_block, compiled = compiled)
    defence <- twist_defence(pluck(twist, "linear", NA))
    guide <- lapply(
      c(init = "init", step = "step"), guide_block,
      compiled = compiled, target = quadratic_target(compiled), defence = defence, always = TRUE
    )
    list(twist = twist, guide = guide, defence = defence, guide_predicts = TRUE)
  })
}

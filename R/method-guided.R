# Works out the stages of a guided proposal (see src/particle/guide.h). Each particle's innovations z
# get a normal approximation of prior times target, about its mode.
#
# A target has the `width` of its step inputs, and a function `log_value(ctx, states, step inputs)`.

row_target <- function(compiled) {
  score <- replace(compiled$stages$score, "outputs", list(compiled$stages$score$outputs[1L]))
  list(
    width = length(compiled$step_inputs$observe),
    log_value = function(ctx, states, step_inputs) import_stage(ctx, score, states, step_inputs)
  )
}

# The target's value, gradient and precision in the innovations that bear on it.
expand_target <- function(ctx, compiled, block, target) {
  outputs <- import_stage(ctx, compiled$stages[[block]])
  first_free_site <- ctx$sites
  states <- placeholders(ctx, length(outputs))
  value <- target$log_value(ctx, states, source_nodes(ctx, "step_input", target$width, length(compiled$step_inputs[[block]])))
  # A draw in the target, for a missing datum, must not share a site with the block.
  own <- needed_nodes(ctx$graph, value)
  value <- smoothed(ctx, value, free_sites(ctx, value), all_samplers = TRUE)
  value <- substituted(ctx, value$outputs, value$z, ctx$zero)
  gradient <- c(jacobian(ctx, value, states))
  read <- gradient != ctx$zero
  sites <- free_sites(ctx, outputs[read])
  smooth <- smoothed(ctx, outputs, sites)
  sites <- sites[colSums(jacobian(ctx, smooth$outputs[read], smooth$z) != ctx$zero) > 0]
  check_guided_count(length(sites))
  smooth <- smoothed(ctx, outputs, sites)
  at_outputs <- function(x) substituted(ctx, x, states, smooth$outputs)
  slopes <- jacobian(ctx, smooth$outputs[read], smooth$z)
  bend <- times(ctx, t(slopes), times(ctx, at_outputs(jacobian(ctx, gradient[read], states[read])), slopes))
  ctx$sites <- first_free_site
  list(
    sites = graph_nodes(ctx$graph, sites)$tag, z = smooth$z, value = at_outputs(value), bend = bend,
    gradient = c(times(ctx, t(slopes), as.matrix(at_outputs(gradient[read])))),
    quadratic = !smooth$replaced && !any(is_random_op(own$op)) && is_affine_in(ctx, gradient, states) &&
      is_affine_in(ctx, smooth$outputs[read], smooth$z) && !has_jumps(ctx, value, states)
  )
}

# Whether a value changes in steps, which its derivatives do not show.
has_jumps <- function(ctx, value, sources) {
  bent <- graph_nodes(ctx$graph, graph_bends(ctx$graph, value, sources))$op
  any(bent %in% c("select", "less", "less_equal", "equal", "floor", "round", "sign", "wrap", "modulo"))
}

check_guided_count <- function(count) {
  if (count > limits$guided) {
    stop_reckon("limit", sprintf(
      "A proposal would steer %d innovations at once, past the limit of %d. Use `method = \"auxiliary\"`.",
      count, limits$guided
    ))
  }
}

# L D L' of the identity less `bend`. Where the target is not concave, the prior's spread is kept.
factorise_precision <- function(ctx, bend) {
  size <- nrow(bend)
  lower <- rule_diag(ctx, constant(ctx, rep(1, size)), constant(ctx, size))
  left <- matrix(emit(ctx, "subtract", c(lower), c(finite_or(ctx, bend))), size)
  pivots <- concave <- integer(size)
  for (i in seq_len(size)) {
    concave[i] <- derive(ctx, quote(x > 0.999999), x = finite_or(ctx, left[i, i]))
    pivots[i] <- emit(ctx, "select", concave[i], left[i, i], constant(ctx, 1))
    later <- seq_len(size) > i
    if (!any(later)) next
    lower[later, i] <- sparse_product(ctx, left[later, i], emit(ctx, "divide", concave[i], pivots[i]))
    left <- eliminate(ctx, left, replace(lower[, i], !later, ctx$zero), i, later)
  }
  list(lower = finite_or(ctx, lower), pivots = pivots, concave = reduce_all(ctx, "logical_and", concave))
}

# Solves with a triangular matrix whose diagonal is 1, taking the rows in this order.
substitute_through <- function(ctx, matrix, x, order) {
  for (k in seq_along(order)[-1L]) {
    done <- order[seq_len(k - 1L)]
    x[order[k]] <- emit(
      ctx, "subtract", x[order[k]], total_of(ctx, sparse_product(ctx, matrix[order[k], done], x[done]))
    )
  }
  x
}

# Newton's step from z, with the `height` there and the `gain` that the step promises.
newton_step <- function(ctx, expansion) {
  z <- expansion$z
  factors <- factorise_precision(ctx, expansion$bend)
  gradient <- emit(ctx, "subtract", finite_or(ctx, expansion$gradient), z)
  scaled <- emit(ctx, "divide", substitute_through(ctx, factors$lower, gradient, seq_along(z)), factors$pivots)
  step <- finite_or(ctx, substitute_through(ctx, t(factors$lower), scaled, rev(seq_along(z))))
  c(factors, list(
    step = step, gain = derive(ctx, quote(sum(step * gradient) / 2), step = step, gradient = gradient),
    height = finite_or(
      ctx, derive(ctx, quote(value - sum(z^2) / 2), value = expansion$value, z = z), constant(ctx, -Inf)
    )
  ))
}

improve_outputs <- function(ctx, newton, z, search) {
  outputs <- derive(ctx, values = c(newton, search), quote({
    better <- height >= best
    settled <- better & gain < 0.1
    reach <- pick(concave, 1, pmin(1, 2 / sqrt(sum(step^2))))
    onward <- pick(settled, trial, trial + reach * step)
    c(pick(better, trial, base), pick(better, height, best), pick(better, onward, base + (trial - base) / 4), !settled)
  }))
  substituted(ctx, as.vector(outputs), z, search$trial)
}

# A share of the particles draw from the prior, so no weight is more than the prior's over that share.
proposal_outputs <- function(ctx, newton, z, sites, exact, defence, prediction, typical) {
  noise <- emit(ctx, "normal", tag = sites)
  centre <- derive(
    ctx, if (exact) quote(z + step) else quote(z + pick(gain < 1, step, 0)), values = c(newton, list(z = z))
  )
  white <- derive(ctx, quote(noise / sqrt(pivots)), noise = noise, pivots = newton$pivots)
  drawn <- emit(ctx, "add", centre, substitute_through(ctx, t(newton$lower), white, rev(seq_along(z))))
  if (defence > 0) {
    share <- derive(ctx, a = constant(ctx, defence), prediction = prediction, typical = typical, quote(
      pick(is_missing(prediction - typical), a, a / (a + (1 - a) * exp(pmin(prediction - typical, 30))))
    ))
    drawn <- derive(ctx, quote(pick(runiform(1) < share, noise, drawn)), share = share, noise = noise, drawn = drawn)
    gaps <- c(times(ctx, t(newton$lower), as.matrix(emit(ctx, "subtract", drawn, centre))))
    noise <- derive(ctx, quote(gaps * sqrt(pivots)), gaps = gaps, pivots = newton$pivots)
  }
  ratio <- derive(ctx, quote(sum(log(pivots) + z^2 - e^2) / 2), pivots = newton$pivots, z = drawn, e = noise)
  if (defence > 0) {
    ratio <- derive(ctx, share = share, ratio = ratio, quote({
      top <- pmax(ratio - 30, 0)
      top + log(pmax(share * exp(-pmin(top, 700)) + (1 - share) * exp(ratio - top), 1e-300))
    }))
  }
  c(drawn, emit(ctx, "negate", ratio))
}

# `defence` is the share for a proposal that is not exact; `always` keeps it for one that is.
guide_block <- function(compiled, block, target, defence, always = FALSE) {
  ctx <- new_algebra("the proposal")
  expansion <- expand_target(ctx, compiled, block, target)
  sites <- expansion$sites
  z <- expansion$z
  if (length(sites) == 0L) {
    return(list(sites = integer(), predict = as_stage(ctx, expansion$value), exact = FALSE))
  }
  exact <- expansion$quadratic
  newton <- newton_step(ctx, expansion)
  columns <- source_nodes(ctx, "state", 2L * length(z) + 1L, compiled$carried)
  search <- list(base = columns[seq_along(z)], best = columns[length(z) + 1L], trial = utils::tail(columns, length(z)))
  at_base <- function(outputs) as_stage(ctx, substituted(ctx, outputs, z, if (exact) ctx$zero else search$base))
  prediction <- derive(ctx, values = newton, if (exact) {
    quote(height + gain - sum(log(pivots)) / 2)
  } else {
    quote(height + pmin(gain, 1) - sum(log(pivots)) / 2)
  })
  typical <- emit(ctx, "step_input", tag = length(compiled$step_inputs[[block]]) + target$width)
  list(
    sites = sites, exact = exact, predict = at_base(prediction),
    improve = if (!exact) as_stage(ctx, improve_outputs(ctx, newton, z, search)),
    propose = at_base(proposal_outputs(ctx, newton, z, sites, exact, defence * (always || !exact), prediction, typical))
  )
}

row_guide <- function(compiled) {
  derived(compiled, "guide", {
    lapply(
      c(init = "init", step = "step"), guide_block, compiled = compiled, target = row_target(compiled), defence = 0.1
    )
  })
}

steers <- function(guide) length(c(guide$init$sites, guide$step$sites)) > 0L

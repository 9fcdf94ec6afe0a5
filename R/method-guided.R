# Works out the stages of a guided proposal (see src/filter/particle/guide.h). Each particle's noise z is drawn from
# a normal approximation of its prior times a target, about the mode that Newton's method finds.
#
# A target has the `width` of its step inputs, and a function `log_value(ctx, states, step_inputs)`.

# The share of particles that draw from the prior when a proposal for the next row is not exact.
row_defence <- 0.1

# The prior's precision is 1, so a concave target leaves every pivot at least this, but for rounding.
least_concave_pivot <- 0.999999

# The search for a mode ends once Newton's step promises less gain than this in the log density.
converged_gain <- 0.1

# The quadratic approximation is trusted for a gain of up to this.
trusted_gain <- 1

# The longest step, in prior standard deviations, where the target is not concave.
longest_uphill_step <- 2

# A step that lowers the log density is divided by this.
backtrack_factor <- 4

# These keep exponentials and logarithms of density ratios finite.
largest_log_ratio <- 30
largest_exponent <- 700
smallest_ratio <- 1e-300

row_target <- function(compiled) {
  score <- compiled$stages$score
  score$outputs <- score$outputs[1L]
  list(
    width = length(compiled$step_inputs$observe),
    log_value = function(ctx, states, step_inputs) {
      import_stage(ctx, score, states, step_inputs)
    }
  )
}

# The target's log `value` at these states, and whether it `draws`, as it does for a missing datum. Each such draw is
# replaced by its centre.
target_value <- function(ctx, target, states, step_inputs) {
  first_free_site <- ctx$sites
  value <- target$log_value(ctx, states, step_inputs)
  ops <- needed_nodes(ctx$graph, value)$op
  noise <- free_sites(ctx, value)
  smooth <- smoothed(ctx, value, noise, all_samplers = TRUE)
  ctx$sites <- first_free_site
  list(
    value = substituted(ctx, smooth$outputs, smooth$z, ctx$zero),
    draws = any(is_random_op(ops))
  )
}

# The noise in which some of a block's outputs, those that are `read`, have a derivative.
influential_noise <- function(ctx, outputs, read) {
  noise <- free_sites(ctx, outputs[read])
  smooth <- smoothed(ctx, outputs, noise)
  slopes <- jacobian(ctx, smooth$outputs[read], smooth$z)
  noise[colSums(slopes != ctx$zero) > 0]
}

# The target's `value`, `gradient` and Gauss-Newton `hessian` in `z`, the noise that bears on it, which is drawn at
# `sites`; and whether the target is exactly `quadratic` in it.
expand_target <- function(ctx, compiled, block, target) {
  outputs <- import_stage(ctx, compiled$stages[[block]])
  states <- placeholders(ctx, length(outputs))
  block_width <- length(compiled$step_inputs[[block]])
  step_inputs <- source_nodes(ctx, "step_input", target$width, after = block_width)
  aim <- target_value(ctx, target, states, step_inputs)
  gradient <- c(jacobian(ctx, aim$value, states))
  read <- gradient != ctx$zero
  noise <- influential_noise(ctx, outputs, read)
  check_guided_count(length(noise))
  smooth <- smoothed(ctx, outputs, noise)
  z <- smooth$z
  at_outputs <- function(x) substituted(ctx, x, states, smooth$outputs)
  slopes <- jacobian(ctx, smooth$outputs[read], z)
  state_hessian <- at_outputs(jacobian(ctx, gradient[read], states[read]))
  hessian <- times(ctx, t(slopes), times(ctx, state_hessian, slopes))
  value <- at_outputs(aim$value)
  state_gradient <- as.matrix(at_outputs(gradient[read]))
  is_quadratic <- !smooth$replaced &&
    !aim$draws &&
    is_affine_in(ctx, gradient, states) &&
    is_affine_in(ctx, smooth$outputs[read], z) &&
    !has_jumps(ctx, aim$value, states)
  list(
    sites = graph_nodes(ctx$graph, noise)$tag,
    z = z,
    value = value,
    gradient = c(times(ctx, t(slopes), state_gradient)),
    hessian = hessian,
    quadratic = is_quadratic
  )
}

jumping_ops <- c("select", "less", "less_equal", "equal", "floor", "round", "sign", "wrap", "modulo")

# Whether a value changes in steps, which its derivatives do not show.
has_jumps <- function(ctx, value, sources) {
  nonlinear <- graph_nonlinearities(ctx$graph, value, sources)
  ops <- graph_nodes(ctx$graph, nonlinear)$op
  any(ops %in% jumping_ops)
}

check_guided_count <- function(count) {
  if (count > limits$guided) {
    stop_reckon("limit", sprintf(
      "A proposal would steer %d random numbers at once, past the limit of %d. Use `method = \"auxiliary\"`.",
      count, limits$guided
    ))
  }
}

# L D L' of the precision, which is the identity less the Hessian, as `lower` and `pivots`. Where the target is not
# `concave`, the prior's spread is kept.
factorise_precision <- function(ctx, hessian) {
  size <- nrow(hessian)
  one <- constant(ctx, 1)
  lower <- matrix(ctx$zero, size, size)
  diag(lower) <- one
  left <- emit(ctx, "subtract", c(lower), c(finite_or(ctx, hessian)))
  left <- matrix(left, size)
  pivots <- integer(size)
  concave <- integer(size)
  for (i in seq_len(size)) {
    pivot <- left[i, i]
    concave[i] <- derive(ctx, bquote(x > .(least_concave_pivot)), x = finite_or(ctx, pivot))
    pivots[i] <- emit(ctx, "select", concave[i], pivot, one)
    if (i == size) break
    is_later <- seq_len(size) > i
    inverse <- emit(ctx, "divide", concave[i], pivots[i])
    lower[is_later, i] <- sparse_product(ctx, left[is_later, i], inverse)
    gain <- replace(lower[, i], !is_later, ctx$zero)
    left <- eliminate(ctx, left, gain, i, is_later)
  }
  list(
    lower = finite_or(ctx, lower),
    pivots = pivots,
    concave = reduce_all(ctx, "logical_and", concave)
  )
}

# Solves with a triangular matrix whose diagonal is 1, taking the rows in this order.
solve_unit_triangle <- function(ctx, triangle, x, order) {
  for (k in seq_along(order)[-1L]) {
    row <- order[k]
    solved <- order[seq_len(k - 1L)]
    terms <- sparse_product(ctx, triangle[row, solved], x[solved])
    x[row] <- emit(ctx, "subtract", x[row], total_of(ctx, terms))
  }
  x
}

forward_substitute <- function(ctx, lower, x) {
  solve_unit_triangle(ctx, lower, x, seq_along(x))
}

back_substitute <- function(ctx, lower, x) {
  solve_unit_triangle(ctx, t(lower), x, rev(seq_along(x)))
}

# Newton's `step` from z, the `log_density` of prior times target there, the `gain` in it that the step promises, and
# the factors of the precision.
newton_step <- function(ctx, expansion) {
  z <- expansion$z
  factors <- factorise_precision(ctx, expansion$hessian)
  target_gradient <- finite_or(ctx, expansion$gradient)
  gradient <- emit(ctx, "subtract", target_gradient, z)
  step <- forward_substitute(ctx, factors$lower, gradient)
  step <- emit(ctx, "divide", step, factors$pivots)
  step <- back_substitute(ctx, factors$lower, step)
  step <- finite_or(ctx, step)
  gain <- derive(
    ctx,
    quote(sum(step * gradient) / 2),
    step = step,
    gradient = gradient
  )
  log_density <- derive(
    ctx,
    quote(value - sum(z^2) / 2),
    value = expansion$value,
    z = z
  )
  c(factors, list(
    step = step,
    gain = gain,
    log_density = finite_or(ctx, log_density, constant(ctx, -Inf))
  ))
}

# The columns after the model's own hold the search: its `base` point, the `best` log density, which is that of the
# base, and the `trial` point that is next.
search_columns <- function(ctx, carried, size) {
  columns <- source_nodes(ctx, "state", 2L * size + 1L, after = carried)
  list(
    base = utils::head(columns, size),
    best = columns[size + 1L],
    trial = utils::tail(columns, size)
  )
}

# The next search, and whether it goes on, from Newton's step at the trial point.
search_formula <- bquote({
  better <- log_density >= best
  converged <- better & gain < .(converged_gain)
  step_size <- pick(concave, 1, pmin(1, .(longest_uphill_step) / sqrt(sum(step^2))))
  onward <- pick(converged, trial, trial + step_size * step)
  backward <- base + (trial - base) / .(backtrack_factor)
  c(
    pick(better, trial, base),
    pick(better, log_density, best),
    pick(better, onward, backward),
    !converged
  )
})

improve_outputs <- function(ctx, newton, z, search) {
  outputs <- derive(ctx, search_formula, values = c(newton, search))
  substituted(ctx, as.vector(outputs), z, search$trial)
}

# Laplace's approximation of the log of the target's expectation.
predicted_log_target <- function(ctx, newton, exact) {
  gain <- if (exact) quote(gain) else bquote(pmin(gain, .(trusted_gain)))
  formula <- bquote(log_density + .(gain) - sum(log(pivots)) / 2)
  derive(ctx, formula, values = newton)
}

# The chance that a particle draws from the prior. It is `defence` for one whose prediction is typical of the
# particles, and more for one that predicts less.
defence_formula <- bquote({
  log_ratio <- prediction - typical
  ratio <- exp(pmin(log_ratio, .(largest_log_ratio)))
  pick(
    is_missing(log_ratio),
    defence,
    defence / (defence + (1 - defence) * ratio)
  )
})

# log(share + (1 - share) exp(log_ratio)), with no overflow.
mixture_formula <- bquote({
  shift <- pmax(log_ratio - .(largest_log_ratio), 0)
  from_prior <- share * exp(-pmin(shift, .(largest_exponent)))
  from_guide <- (1 - share) * exp(log_ratio - shift)
  shift + log(pmax(from_prior + from_guide, .(smallest_ratio)))
})

# The log density of the normal approximation over that of the prior, at z, whose standardised form is `standard`.
guide_log_ratio <- function(ctx, newton, z, standard) {
  derive(
    ctx,
    quote(sum(log(pivots) + z^2 - standard^2) / 2),
    pivots = newton$pivots,
    z = z,
    standard = standard
  )
}

# The proposed noise, and its log weight. If a `share` of the particles draw from the prior, no weight is more than the
# prior's over that share.
proposal_outputs <- function(ctx, newton, expansion, share) {
  pivots <- newton$pivots
  noise <- emit(ctx, "normal", tag = expansion$sites)
  step <- if (expansion$quadratic) quote(step) else bquote(pick(gain < .(trusted_gain), step, 0))
  centre <- derive(ctx, bquote(z + .(step)), values = c(newton, expansion["z"]))
  scaled <- derive(ctx, quote(noise / sqrt(pivots)), noise = noise, pivots = pivots)
  deviation <- back_substitute(ctx, newton$lower, scaled)
  drawn <- emit(ctx, "add", centre, deviation)
  if (is.null(share)) {
    log_ratio <- guide_log_ratio(ctx, newton, drawn, noise)
    return(c(drawn, emit(ctx, "negate", log_ratio)))
  }
  drawn <- derive(
    ctx,
    quote(pick(runiform(1) < share, noise, drawn)),
    share = share,
    noise = noise,
    drawn = drawn
  )
  deviation <- emit(ctx, "subtract", drawn, centre)
  scaled <- c(times(ctx, t(newton$lower), as.matrix(deviation)))
  standard <- derive(ctx, quote(scaled * sqrt(pivots)), scaled = scaled, pivots = pivots)
  log_ratio <- guide_log_ratio(ctx, newton, drawn, standard)
  log_ratio <- derive(ctx, mixture_formula, share = share, log_ratio = log_ratio)
  c(drawn, emit(ctx, "negate", log_ratio))
}

# `defence` is the share that draws from the prior if the proposal is not exact; `always` keeps it for one that is.
guide_block <- function(compiled, block, target, defence, always = FALSE) {
  ctx <- new_algebra("the proposal")
  expansion <- expand_target(ctx, compiled, block, target)
  z <- expansion$z
  if (length(z) == 0L) {
    return(list(
      sites = integer(),
      predict = as_stage(ctx, expansion$value),
      exact = FALSE
    ))
  }
  exact <- expansion$quadratic
  newton <- newton_step(ctx, expansion)
  search <- search_columns(ctx, compiled$carried, length(z))
  # One step from anywhere reaches the mode of a quadratic, so it needs no search.
  base <- if (exact) ctx$zero else search$base
  stage_at_base <- function(outputs) {
    as_stage(ctx, substituted(ctx, outputs, z, base))
  }
  prediction <- predicted_log_target(ctx, newton, exact)
  share <- NULL
  if (defence > 0 && (always || !exact)) {
    last_input <- length(compiled$step_inputs[[block]]) + target$width
    share <- derive(
      ctx,
      defence_formula,
      defence = constant(ctx, defence),
      prediction = prediction,
      typical = emit(ctx, "step_input", tag = last_input)
    )
  }
  list(
    sites = expansion$sites,
    exact = exact,
    predict = stage_at_base(prediction),
    improve = if (!exact) as_stage(ctx, improve_outputs(ctx, newton, z, search)),
    propose = stage_at_base(proposal_outputs(ctx, newton, expansion, share))
  )
}

# The guides of `init` and `step` towards the next row.
row_guide <- function(compiled) {
  derived(compiled, "guide", {
    target <- row_target(compiled)
    list(
      init = guide_block(compiled, "init", target, row_defence),
      step = guide_block(compiled, "step", target, row_defence)
    )
  })
}

steers <- function(guide) {
  sites <- c(guide$init$sites, guide$step$sites)
  length(sites) > 0L
}

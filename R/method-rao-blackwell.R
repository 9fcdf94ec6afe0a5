# Rao-Blackwellisation: rewrites a compiled model so that each particle carries the mean and covariance of the states
# that are linear and Gaussian given the rest. The model's own columns then hold a draw of those states, so all that
# reads particles still can.
#
# `linear` says which carried columns are integrated out. Those and the normal noise that is integrated out with them
# are hidden; all else is sampled.

# A variance this small beside the one before conditioning is taken to be zero but for rounding.
marginal_variance_tolerance <- 1e-13

# A block in a context of its own, with the `states` that it reads, their `moved` values and its `hidden_noise`.
# `observe` also has each element's log density (`terms`), its datum (`data`) and its draw (`forecasts`).
open_marginal_block <- function(block, compiled) {
  ctx <- new_algebra(block)
  carried <- compiled$carried
  stages <- compiled$stages
  ctx$states <- source_nodes(ctx, "state", carried)
  ctx$moved <- block_outputs(ctx, compiled, block)[seq_len(carried)]
  if (block == "observe") {
    ctx$terms <- import_stage(ctx, stages$terms)
    ctx$data <- import_stage(ctx, stages$data)
    ctx$forecasts <- forecast_draws(import_stage(ctx, stages$forecast))
  }
  outputs <- as.integer(c(ctx$moved, ctx$forecasts))
  nodes <- needed_nodes(ctx$graph, outputs)
  ctx$hidden_noise <- nodes$id[nodes$op == "normal"]
  ctx
}

hidden_nodes <- function(ctx, linear) {
  c(ctx$states[linear], ctx$hidden_noise)
}

# Whether a hidden node reaches each moved column.
has_hidden_source <- function(ctx, linear) {
  depends_on(ctx$graph, ctx$moved, hidden_nodes(ctx, linear))
}

# Whether each observed element is normal, with all its noise still hidden.
normal_elements <- function(ctx) {
  is_normal <- function(draw) {
    nodes <- needed_nodes(ctx$graph, draw)
    noise <- nodes$id[is_random_op(nodes$op)]
    length(noise) > 0L &&
      all(noise %in% ctx$hidden_noise) &&
      is_affine_in(ctx, draw, noise)
  }
  vapply(ctx$forecasts, is_normal, NA)
}

# The hidden nodes that must be sampled after all. Of a product of two, either would do, so that choice waits until
# nothing else is left, when it `splits_products`.
must_sample <- function(ctx, linear, splits_products, is_static) {
  graph <- ctx$graph
  hidden <- hidden_nodes(ctx, linear)
  hidden_sources <- function(ids) {
    intersect(hidden, graph_ancestry(graph, as.integer(ids)))
  }
  is_normal <- normal_elements(ctx)
  outputs <- as.integer(c(ctx$moved, ctx$forecasts[is_normal]))
  nonlinear <- graph_nodes(graph, graph_nonlinearities(graph, outputs, hidden))
  op <- nonlinear$op
  operands <- nonlinear$operands
  is_product <- op == "multiply"
  if (splits_products && any(is_product)) {
    factors <- operands[1:2, which(is_product)[1L]]
    sides <- lapply(factors, hidden_sources)
    return(cheaper_to_sample(ctx, sides, is_static))
  }
  # A numerator may stay hidden, and so may the values that a condition chooses between.
  operands[1L, op == "divide"] <- NA
  operands[-1L, op %in% c("select", "require")] <- NA
  operands <- operands[, !is_product]
  hidden_sources(c(ctx$terms[!is_normal], operands[!is.na(operands)]))
}

# Prefers the side with no hidden noise, then the one with fewer nodes, then one of static states alone.
cheaper_to_sample <- function(ctx, sides, is_static) {
  static <- ctx$states[is_static]
  has_noise <- vapply(sides, function(side) any(side %in% ctx$hidden_noise), NA)
  has_dynamic <- vapply(sides, function(side) !all(side %in% static), NA)
  ranking <- order(has_noise, lengths(sides), has_dynamic)
  sides[[ranking[1L]]]
}

# Of the `linear` columns, those that some hidden noise reaches.
with_variance <- function(blocks, linear) {
  varies <- logical(length(linear))
  repeat {
    by_block <- lapply(blocks, has_hidden_source, varies)
    is_reached <- linear & Reduce(`|`, by_block)
    if (identical(is_reached, varies)) {
      return(varies)
    }
    varies <- is_reached
  }
}

# Starts with every state that could be linear, and gives up those that must be sampled until none must. Sampled noise
# is taken out of the blocks' `hidden_noise`.
find_linear_states <- function(compiled, blocks) {
  columns <- compiled$columns
  is_real <- !columns$angle & columns$levels == 0L
  linear <- is_real[seq_len(compiled$carried)]
  is_static <- blocks$step$moved == blocks$step$states
  splits_products <- FALSE
  repeat {
    linear <- with_variance(blocks, linear)
    sampled <- lapply(blocks, must_sample, linear, splits_products, is_static)
    first <- match(TRUE, lengths(sampled) > 0L)
    if (!is.na(first)) {
      ctx <- blocks[[first]]
      nodes <- sampled[[first]]
      linear <- linear & !ctx$states %in% nodes
      ctx$hidden_noise <- setdiff(ctx$hidden_noise, nodes)
    } else if (splits_products) {
      return(linear)
    }
    splits_products <- is.na(first)
  }
}

# Conditions a joint normal on element `i` being `value`, unless that is NaN. With no value it is drawn. Adds the
# `value`, and its log density as the `score`.
condition_element <- function(ctx, joint, i, value = NULL) {
  element <- list(mean = joint$mean[i])
  element$variance <- derive(
    ctx,
    bquote(pick(x > .(marginal_variance_tolerance) * original, x, 0)),
    x = joint$cov[i, i],
    original = joint$original_variances[i]
  )
  formula <- function(code) derive(ctx, code, values = element)
  element$x <- value %||% formula(quote(mean + sqrt(variance) * rnormal(1)))
  precision <- formula(quote(pick(is_missing(x), 0, pick(variance == 0, 0, 1 / variance))))
  gain <- sparse_product(ctx, joint$cov[, i], precision)
  innovation <- formula(quote(pick(is_missing(x), 0, x - mean)))
  change <- sparse_product(ctx, gain, innovation)
  is_later <- seq_along(gain) > i
  joint$mean <- emit(ctx, "add", joint$mean, change)
  joint$cov <- eliminate(ctx, joint$cov, gain, i, is_later)
  joint$value <- element$x
  joint$score <- formula(bquote(pick(
    is_missing(x),
    0,
    pick(
      variance == 0,
      pick(abs(x - mean) <= .(singular_datum_tolerance) * abs(x), 0, -Inf),
      log_normal(x, mean, sqrt(variance))
    )
  )))
  joint
}

# The joint normal distribution of some outputs, from the columns of moments.
joint_moments <- function(ctx, outputs, linear, layout) {
  states <- ctx$states[linear]
  noise <- ctx$hidden_noise
  state_means <- read_columns(ctx, layout$means)
  state_cov <- read_columns(ctx, layout$cov)
  state_slopes <- jacobian(ctx, outputs, states)
  noise_slopes <- jacobian(ctx, outputs, noise)
  cross_cov <- times(ctx, state_cov, t(state_slopes))
  from_states <- times(ctx, state_slopes, cross_cov)
  from_noise <- times(ctx, noise_slopes, t(noise_slopes))
  cov <- emit(ctx, "add", from_states, from_noise)
  cov <- matrix(cov, length(outputs))
  noise_means <- rep(ctx$zero, length(noise))
  list(
    mean = substituted(ctx, outputs, c(states, noise), c(state_means, noise_means)),
    cov = cov,
    original_variances = diag(cov)
  )
}

# The means and the lower triangle of the covariance of a joint normal's last elements.
last_moments <- function(ctx, joint, count) {
  last <- utils::tail(seq_along(joint$mean), count)
  cov <- joint$cov[last, last, drop = FALSE]
  diag(cov) <- emit(ctx, "max", diag(cov), ctx$zero)
  triangle <- cov[lower.tri(cov, diag = TRUE)]
  c(joint$mean[last], triangle)
}

# A block's `score`, and the new `values` of the model's columns and of the moments. One joint normal holds the normal
# observations, the sampled states that hidden nodes reach, and the linear states, and is conditioned in that order.
marginal_block <- function(ctx, linear, layout) {
  is_normal <- normal_elements(ctx)
  sampled <- which(!linear & has_hidden_source(ctx, linear))
  columns <- c(sampled, which(linear))
  outputs <- as.integer(c(ctx$forecasts[is_normal], ctx$moved[columns]))
  joint <- joint_moments(ctx, outputs, linear, layout)
  data <- ctx$data[is_normal]
  scores <- ctx$terms[!is_normal]
  for (i in seq_along(data)) {
    joint <- condition_element(ctx, joint, i, data[i])
    scores <- c(scores, joint$score)
  }
  values <- ctx$moved
  for (k in seq_along(columns)) {
    # The moments are those from before any linear state is drawn.
    if (k == length(sampled) + 1L) {
      moments <- last_moments(ctx, joint, sum(linear))
    }
    joint <- condition_element(ctx, joint, length(data) + k)
    values[columns[k]] <- joint$value
  }
  list(
    score = total_of(ctx, scores),
    values = c(values, moments)
  )
}

# The columns, from 1, of the `means` and of each entry of the `cov`, and how many are `added` in all.
moment_layout <- function(carried, size) {
  cov <- matrix(0L, size, size)
  is_stored <- lower.tri(cov, diag = TRUE)
  stored <- sum(is_stored)
  cov[is_stored] <- carried + size + seq_len(stored)
  list(
    means = carried + seq_len(size),
    cov = pmax(cov, t(cov)),
    added = size + stored
  )
}

# NULL if no state is conditionally linear.
marginal_model <- function(compiled) {
  derived(compiled, "marginal", {
    names <- c(init = "init", step = "step", observe = "observe")
    blocks <- lapply(names, open_marginal_block, compiled)
    linear <- find_linear_states(compiled, blocks)
    if (any(linear)) {
      assemble_marginal(compiled, blocks, linear)
    }
  })
}

# The marginal model with anchors, for a smoother: copies of the linear states, which the engine resets at each time
# (see src/filter/particle/linear_smoother.h). It has the `moment_columns` and the `anchors` that the engine needs.
anchored_model <- function(compiled) {
  derived(compiled, "anchored", {
    states <- which(marginal_model(compiled)$moments[, 1L] >= 0L)
    size <- length(states)
    anchors <- compiled$carried + seq_len(size)
    extended <- with_constant_columns(compiled, size)
    names <- c(init = "init", step = "step", observe = "observe")
    blocks <- lapply(names, open_marginal_block, extended)
    linear <- replace(find_linear_states(extended, blocks), anchors, TRUE)
    anchored <- assemble_marginal(extended, blocks, linear)

    layout <- moment_layout(extended$carried, 2L * size)
    own <- seq_len(size)
    from <- c(layout$means[own], layout$cov[own, own], layout$cov[own, own])
    to <- c(layout$means[-own], layout$cov[-own, own], layout$cov[-own, -own])
    anchored$anchors <- rbind(from, to) - 1L
    anchored$moment_columns <- list(
      draws = c(states, anchors) - 1L,
      means = layout$means - 1L,
      covariances = c(layout$cov) - 1L
    )
    anchored
  })
}

# Adds carried columns that start at 0, and that no block changes.
with_constant_columns <- function(compiled, count) {
  carried <- compiled$carried
  for (block in c("init", "step")) {
    ctx <- new_algebra(block)
    outputs <- import_stage(ctx, compiled$stages[[block]])
    added <- if (block == "init") rep(ctx$zero, count) else source_nodes(ctx, "state", count, after = carried)
    compiled$stages[[block]] <- as_stage(ctx, c(outputs, added))
  }
  compiled$columns <- with_moment_columns(compiled$columns, carried, count)
  compiled$rewritten <- compiled$rewritten + count * (compiled$rewritten > carried)
  compiled$carried <- carried + count
  compiled
}

check_linear_count <- function(count) {
  if (count > limits$guided) {
    stop_reckon("limit", sprintf(
      "%d states are linear, past the limit of %d. Use `gaussian_filter()`, or another method.",
      count, limits$guided
    ))
  }
}

# What `observe` reports is of the new draws of the linear states, and of the lags as they were.
marginal_reports <- function(ctx, compiled, linear, values) {
  rewritten <- compiled$rewritten
  redrawn <- setdiff(which(linear), rewritten)
  new_values <- import_stage(ctx, compiled$stages$score)[-1L]
  reports <- new_values[rewritten > compiled$carried]
  substituted(ctx, reports, ctx$states[redrawn], values[redrawn])
}

# The moments go between the carried columns and the reports of `observe`.
with_moment_columns <- function(columns, carried, count) {
  moments <- list(
    label = sprintf("moment %d", seq_len(count)),
    role = rep("moment", count),
    angle = logical(count),
    levels = integer(count)
  )
  Map(append, columns, moments, after = carried)
}

# The compiled model with `count` columns of moments, and the stages that were `made` in these `blocks`. Each has the
# new `values` of all the carried columns, and `observe` has its `score` and `reports`.
with_moment_stages <- function(compiled, blocks, made, count) {
  observed <- made$observe
  score_outputs <- c(observed$score, observed$values, observed$reports)
  compiled$stages[c("init", "step", "score")] <- list(
    as_stage(blocks$init, made$init$values, "init by moments"),
    as_stage(blocks$step, made$step$values, "step by moments"),
    as_stage(blocks$observe, score_outputs, "observe by moments")
  )
  compiled$columns <- with_moment_columns(compiled$columns, compiled$carried, count)
  compiled$carried <- compiled$carried + count
  width <- length(compiled$columns$label)
  compiled$rewritten <- seq_len(width)
  # For each column, those of its mean and its variance, from 0; -1 if it has none.
  compiled$moments <- matrix(-1L, width, 2L)
  compiled$cache <- new.env(parent = emptyenv())
  compiled
}

assemble_marginal <- function(compiled, blocks, linear) {
  check_linear_count(sum(linear))
  layout <- moment_layout(compiled$carried, sum(linear))
  made <- lapply(blocks, marginal_block, linear, layout)
  made$observe$reports <- marginal_reports(blocks$observe, compiled, linear, made$observe$values)
  compiled <- with_moment_stages(compiled, blocks, made, layout$added)
  compiled$moments[which(linear), ] <- c(layout$means, diag(layout$cov)) - 1L
  compiled
}

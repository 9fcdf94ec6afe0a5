# Rao-Blackwellisation: rewrites a compiled model so that each particle carries the mean and
# covariance of the states that are linear and Gaussian given the rest.
#
# The model's own columns then hold a draw of those states, so all that reads a cloud still can.

# A block in a graph of its own: the `states` that it reads, their `moved` values, and its normal `sites`.
open_marginal_block <- function(compiled, block) {
  ctx <- new_algebra(block)
  ctx$states <- source_nodes(ctx, "state", compiled$carried)
  ctx$moved <- block_outputs(ctx, compiled, block)[seq_len(compiled$carried)]
  if (block == "observe") {
    ctx$terms <- import_stage(ctx, compiled$stages$terms)
    ctx$data <- import_stage(ctx, compiled$stages$data)
    ctx$forecasts <- import_stage(ctx, compiled$stages$forecast)[3L * seq_along(ctx$terms) - 2L]
  }
  nodes <- needed_nodes(ctx$graph, as.integer(c(ctx$moved, ctx$forecasts)))
  ctx$hidden <- nodes$id[nodes$op == "normal"]
  ctx
}

# The observed elements that are normal, with all their noise still integrated out.
normal_elements <- function(ctx) {
  vapply(ctx$forecasts, FUN.VALUE = NA, function(draw) {
    nodes <- needed_nodes(ctx$graph, draw)
    noises <- nodes$id[is_random_op(nodes$op)]
    length(noises) > 0L && all(noises %in% ctx$hidden) && is_affine_in(ctx, draw, noises)
  })
}

# The hidden states and sites that must be sampled after all. Of a product of two, either would do,
# so that choice waits until nothing else is left.
must_sample <- function(ctx, linear, choosing, constant) {
  hidden <- c(ctx$states[linear], ctx$hidden)
  reaching <- function(ids) intersect(hidden, graph_ancestry(ctx$graph, as.integer(ids)))
  normal <- normal_elements(ctx)
  bent <- graph_nodes(ctx$graph, graph_bends(ctx$graph, as.integer(c(ctx$moved, ctx$forecasts[normal])), hidden))
  operands <- bent$operands
  products <- bent$op == "multiply"
  if (choosing && any(products)) {
    sides <- lapply(operands[1:2, which(products)[1L]], reaching)
    worth <- vapply(
      sides, function(side) length(side) + 1e6 * any(side %in% ctx$hidden) - all(side %in% ctx$states[constant]) / 2, 0
    )
    return(sides[[which.min(worth)]])
  }
  operands[1L, bent$op == "divide"] <- NA
  operands[-1L, bent$op %in% c("select", "require")] <- NA
  reaching(c(ctx$terms[!normal], stats::na.omit(c(operands[, !products]))))
}

# Of the `linear` columns, those that some hidden noise reaches.
with_variance <- function(blocks, linear) {
  varied <- logical(length(linear))
  repeat {
    reached <- lapply(
      blocks, function(ctx) graph_depends(ctx$graph, ctx$moved, c(ctx$states[varied], ctx$hidden), FALSE)
    )
    reached <- linear & Reduce(`|`, reached)
    if (identical(reached, varied)) {
      return(varied)
    }
    varied <- reached
  }
}

find_linear_states <- function(compiled, blocks) {
  linear <- (!compiled$columns$angle & compiled$columns$levels == 0L)[seq_len(compiled$carried)]
  constant <- blocks$step$moved == blocks$step$states
  choosing <- FALSE
  repeat {
    linear <- with_variance(blocks, linear)
    sampled <- lapply(blocks, must_sample, linear = linear, choosing = choosing, constant = constant)
    first <- which(lengths(sampled) > 0L)[1L]
    if (is.na(first) && choosing) {
      return(linear)
    }
    choosing <- is.na(first)
    if (choosing) next
    linear <- linear & !blocks[[first]]$states %in% sampled[[first]]
    blocks[[first]]$hidden <- setdiff(blocks[[first]]$hidden, sampled[[first]])
  }
}

# Conditions a `mean` and `cov` on element `i` being `value`, unless that is NaN. With no value it
# is drawn. Adds the `value`, and its log density as the `score`.
condition_element <- function(ctx, joint, i, value = NULL) {
  variance <- derive(ctx, quote(pick(x > 1e-13 * first, x, 0)), x = joint$cov[i, i], first = joint$first[i])
  mean <- joint$mean[i]
  value <- value %||% derive(ctx, quote(mean + sqrt(variance) * rnormal(1)), mean = mean, variance = variance)
  formula <- function(code) derive(ctx, code, x = value, mean = mean, variance = variance)
  gain <- sparse_product(
    ctx, joint$cov[, i], formula(quote(pick(is_missing(x), 0, pick(variance == 0, 0, 1 / variance))))
  )
  joint$mean <- emit(
    ctx, "add", joint$mean, sparse_product(ctx, gain, formula(quote(pick(is_missing(x), 0, x - mean))))
  )
  joint$cov <- eliminate(ctx, joint$cov, gain, i, seq_along(gain) > i)
  joint$value <- value
  joint$score <- formula(quote(pick(is_missing(x), 0, pick(
    variance == 0, pick(abs(x - mean) <= 1e-9 * abs(x), 0, -Inf), log_normal(x, mean, sqrt(variance))
  ))))
  joint
}

# The joint distribution of some outputs, from the columns of moments.
joint_moments <- function(ctx, outputs, linear, layout) {
  hidden <- ctx$states[linear]
  means <- emit(ctx, "state", tag = layout$means - 1L)
  cov <- matrix(emit(ctx, "state", tag = c(layout$cov) - 1L), length(hidden))
  slopes <- jacobian(ctx, outputs, hidden)
  noise <- jacobian(ctx, outputs, ctx$hidden)
  cov <- emit(ctx, "add", times(ctx, slopes, times(ctx, cov, t(slopes))), times(ctx, noise, t(noise)))
  mean <- substituted(ctx, outputs, c(hidden, ctx$hidden), c(means, rep(ctx$zero, length(ctx$hidden))))
  list(mean = mean, cov = matrix(cov, length(outputs)), first = diag(matrix(cov, length(outputs))))
}

# A block's `score`, and the new `values` of the model's columns and of the moments.
marginal_block <- function(ctx, linear, layout) {
  normal <- normal_elements(ctx)
  varies <- graph_depends(ctx$graph, ctx$moved, c(ctx$states[linear], ctx$hidden), FALSE)
  order <- c(which(!linear & varies), which(linear))
  joint <- joint_moments(ctx, as.integer(c(ctx$forecasts[normal], ctx$moved[order])), linear, layout)
  scores <- ctx$terms[!normal]
  for (i in seq_len(sum(normal))) {
    joint <- condition_element(ctx, joint, i, ctx$data[normal][i])
    scores <- c(scores, joint$score)
  }
  values <- ctx$moved
  for (k in seq_along(order)) {
    if (order[k] == which(linear)[1L]) {
      last <- utils::tail(seq_along(joint$mean), sum(linear))
      cov <- joint$cov[last, last, drop = FALSE]
      diag(cov) <- emit(ctx, "max", diag(cov), ctx$zero)
      moments <- c(joint$mean[last], cov[lower.tri(cov, diag = TRUE)])
    }
    joint <- condition_element(ctx, joint, sum(normal) + k)
    values[order[k]] <- joint$value
  }
  list(score = total_of(ctx, scores), values = c(values, moments))
}

# The columns, from 1, of the `means` and of each entry of the `cov`.
moment_layout <- function(carried, size) {
  cov <- matrix(0L, size, size)
  cov[lower.tri(cov, diag = TRUE)] <- carried + size + seq_len(size * (size + 1L) / 2L)
  list(means = carried + seq_len(size), cov = pmax(cov, t(cov)), added = max(cov) - carried)
}

# NULL if no state is conditionally linear.
marginal_model <- function(compiled) {
  derived(compiled, "marginal", {
    blocks <- lapply(c(init = "init", step = "step", observe = "observe"), open_marginal_block, compiled = compiled)
    linear <- find_linear_states(compiled, blocks)
    if (any(linear)) assemble_marginal(compiled, blocks, linear)
  })
}

assemble_marginal <- function(compiled, blocks, linear) {
  if (sum(linear) > limits$guided) {
    stop_reckon("limit", sprintf(
      "%d states are linear, past the limit of %d. Use `gaussian_filter()`, or another method.", sum(linear),
      limits$guided
    ))
  }
  own <- seq_len(compiled$carried)
  layout <- moment_layout(compiled$carried, sum(linear))
  made <- lapply(blocks, marginal_block, linear = linear, layout = layout)
  observe <- blocks$observe
  # Reports are of the new draws, and of the lags as they were.
  redrawn <- setdiff(which(linear), compiled$rewritten)
  reports <- import_stage(observe, compiled$stages$score)[-1L][compiled$rewritten > compiled$carried]
  reports <- substituted(observe, reports, observe$states[redrawn], made$observe$values[redrawn])
  moments <- list(label = sprintf("moment %d", seq_len(layout$added)), role = "moment", angle = FALSE, levels = 0L)
  compiled$columns <- Map(
    function(x, more) append(x, rep_len(more, layout$added), length(own)), compiled$columns, moments
  )
  compiled$carried <- compiled$carried + layout$added
  compiled$rewritten <- seq_along(compiled$columns$label)
  compiled$stages[c("init", "step", "score")] <- list(
    as_stage(blocks$init, made$init$values, "init by moments"),
    as_stage(blocks$step, made$step$values, "step by moments"),
    as_stage(observe, c(made$observe$score, made$observe$values, reports), "observe by moments")
  )
  compiled$moments <- matrix(-1L, length(compiled$columns$label), 2L)
  compiled$moments[which(linear), ] <- c(layout$means, diag(layout$cov)) - 1L
  compiled$cache <- new.env(parent = emptyenv())
  compiled
}

# The user's `proposal` for `mc_expect()`. It draws some of the block's variables, and the integrand takes the ratio of
# the two densities as a weight.

# Gives an environment with the `scope` of the proposal's variables. By each element's label it has the proposal's log
# `densities`, whether it is `real`, and its `lower` and `upper` end. The block adds its own to `block_densities`.
run_proposal <- function(ctx, proposal) {
  own_scope <- new.env(parent = emptyenv())
  proposed <- list2env(list(
    densities = integer(),
    block_densities = integer(),
    real = logical(),
    lower = numeric(),
    upper = numeric()
  ))
  draw_proposed <- function(expr, targets, scope, ctx) {
    if (!identical(scope, own_scope)) {
      stop_model(ctx, "a proposal's draws must not be inside `if` or a function.")
    }
    drawn <- draw_statement(expr, targets, scope, ctx)
    distribution <- drawn$distribution
    densities <- element_densities(ctx, distribution, as.vector(drawn$value))
    labels <- target_labels(targets, length(densities))
    ends <- known_ends(ctx, expr[[3L]], distribution)
    proposed$densities[labels] <- densities
    proposed$real[labels] <- distribution$support == "real"
    proposed$lower[labels] <- ends$lower
    proposed$upper[labels] <- ends$upper
    drawn$value
  }
  run_static(ctx, draw_proposed, proposal, own_scope)
  variables <- variable_name(names(proposed$densities))
  proposed$scope <- mget(unique(variables), own_scope)
  proposed
}

# A distribution's least and greatest values as numbers; infinite where they depend on other draws.
known_ends <- function(ctx, code, distribution) {
  if (rlang::is_call(code, untransformable)) {
    return(list(lower = -Inf, upper = Inf))
  }
  known_or <- function(nodes, otherwise) {
    values <- graph_nodes(ctx$graph, nodes)$value
    values[is.na(values)] <- otherwise
    values
  }
  ends <- support_of(ctx, code, distribution)
  list(
    lower = known_or(ends$lower, -Inf),
    upper = known_or(ends$upper, Inf)
  )
}

# The labels of the elements that the proposal has drawn and the block has not yet.
unmatched_labels <- function(proposed) {
  setdiff(names(proposed$densities), names(proposed$block_densities))
}

# A `~` of the block that takes its value from the proposal.
proposed_statement <- function(expr, targets, scope, ctx, proposed) {
  if (!identical(scope, ctx$scope)) {
    stop_model(ctx, "a proposed variable must not be drawn inside `if` or a function.")
  }
  value <- gather(targets, function(target) {
    positions <- target$subscript$fixed %||% TRUE
    proposed$scope[[target$name]][positions]
  })
  code <- expr[[3L]]
  distribution <- read_distribution(code, targets_size(targets), scope, ctx)
  labels <- target_labels(targets, distribution$size)
  available <- all(labels %in% unmatched_labels(proposed))
  if (!available || length(value) != distribution$size) {
    stop_model(ctx, "`proposal` must draw just the elements that this line does, and each is drawn once.")
  }
  is_real <- distribution$support == "real"
  if (any(proposed$real[labels] != is_real)) {
    stop_model(ctx, "`proposal` must draw whole numbers just where the block does.")
  }
  densities <- element_densities(ctx, distribution, value)
  if (isTRUE(distribution$angle)) {
    # An angle's density repeats, so only one turn counts.
    one_turn <- support_of(ctx, code, distribution)
    densities <- emit(ctx, "add", densities, log_indicator(ctx, value, one_turn))
  }
  proposed$block_densities[labels] <- densities
  write_targets(targets, value, scope, ctx)
  value
}

with_weight <- function(ctx, value, proposed) {
  unmatched <- unmatched_labels(proposed)
  if (length(unmatched) > 0L) {
    stop_reckon("model", sprintf("`proposal` draws `%s`, which the block does not.", unmatched[1L]))
  }
  # Outside the block's range the later terms may be NaN, and count for nothing.
  add_term <- function(total, term) {
    derive(ctx, quote(pick(x == -Inf, x, x + y)), x = total, y = term)
  }
  log_block <- Reduce(add_term, unname(proposed$block_densities))
  log_proposal <- unname(proposed$densities)
  weight <- derive(ctx, quote(exp(p - sum(q))), p = log_block, q = log_proposal)
  list(outputs = emit(ctx, "chain", weight, value))
}

# The translator's limits (see ?reckon_limits). Each is checked before the work is done wherever the size can be
# known in advance. Equal operations share a node and those on literal numbers are folded, so a count made in advance
# takes in only the operations that are sure to be distinct.

check_size <- function(ctx, size) {
  if (size > limits$elements) {
    stop_model(ctx, kind = "limit", sprintf(
      "a vector of %s elements is past the limit of %s. Make it shorter.",
      big_number(size), big_number(limits$elements)
    ))
  }
  size
}

stop_nesting <- function(ctx) {
  stop_model(ctx, kind = "limit", sprintf(
    "the code is nested more than %d deep. Use temporaries, and no recursion.",
    limits$nesting
  ))
}

count_passes <- function(ctx, passes) {
  ctx$passes <- ctx$passes + passes
  if (ctx$passes > limits$passes) stop_passes(ctx)
}

stop_passes <- function(ctx) {
  stop_model(ctx, kind = "limit", sprintf(
    "the block makes more than %s passes through loops and functions. Use shorter loops, or whole vectors.",
    big_number(limits$passes)
  ))
}

check_operations <- function(ctx, count) {
  if (count > limits$operations) {
    stop_model(ctx, kind = "limit", sprintf(
      "the block unrolls to more than %s operations. Use shorter loops or smaller matrices.",
      big_number(limits$operations)
    ))
  }
}

is_literal <- function(ctx, ids) graph_nodes(ctx$graph, ids)$op == "constant"

# Each distinct pair of factors costs a product, and an addition unless it is the first term of its sum.
check_product_operations <- function(ctx, x, y) {
  cells <- as.double(nrow(x)) * ncol(y)
  if (2 * cells * ncol(x) <= limits$operations) {
    return(invisible())
  }
  products <- max(distinct_products(ctx, x, y), distinct_products(ctx, t(y), t(x)))
  check_operations(ctx, 2 * products - cells)
}

# Counts each node of `x` where it first appears, with the distinct nodes of `y` that it meets there.
distinct_products <- function(ctx, x, y) {
  count_factors <- function(ids, is_first) {
    nodes <- graph_nodes(ctx$graph, ids)
    literal <- nodes$op == "constant"
    costs <- is_first & !(literal & nodes$value %in% c(0, 1))
    list(all = colSums(costs), literal = colSums(costs & literal))
  }
  y <- t(y)
  left <- count_factors(x, matrix(!duplicated(c(x)), nrow(x)))
  right <- count_factors(y, matrix(!apply(y, 2L, duplicated), nrow(y)))
  sum(left$all * right$all - left$literal * right$literal)
}

# Distinct covariances with the first element make the whole factor dense, at a product and a subtraction for each
# update of a cell.
check_factor_operations <- function(ctx, cov) {
  dense_operations <- function(size) (size^3 - size) / 3
  if (dense_operations(nrow(cov)) <= limits$operations) {
    return(invisible())
  }
  covariances <- unique(cov[-1L, 1L])
  size <- 1 + sum(!is_literal(ctx, covariances))
  check_operations(ctx, dense_operations(size))
}

check_columns <- function(ctx, added) {
  if (length(ctx$layout$labels) + added > limits$states) {
    stop_model(ctx, kind = "limit", sprintf(
      "the model has more than %s states, counting lags. Use shorter vectors or lags.",
      big_number(limits$states)
    ))
  }
}

# A long vector that `init` has just set will be a state, unless a line that is still to run replaces it.
check_future_state <- function(ctx, name, size, scope) {
  is_state <- isTRUE(ctx$declares_states) &&
    is_block_scope(scope, ctx) &&
    !startsWith(name, ".") &&
    !name %in% c(ctx$counters, ctx$layout$observed_names)
  if (!is_state) {
    return(invisible())
  }
  lines <- as.list(ctx$code)[-seq_len(ctx$line - 1L)]
  is_finished <- is_assignment(lines[[1L]]) && count_setters(lines[[1L]]) == 1L
  if (is_finished) lines <- lines[-1L]
  replaced <- names_set_within(as_block(lines))$whole
  if (!name %in% replaced) check_columns(ctx, size)
}

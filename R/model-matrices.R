# `solve()`, `chol()` and `outer()`. Literal zeros cost nothing in a factorisation.

as_square <- function(ctx, x, name) {
  if (length(x) == 1L) x <- matrix(x)
  if (!is.matrix(x) || length(x) == 0L || nrow(x) != ncol(x)) {
    stop_model(ctx, sprintf("`%s()` needs a square matrix.", name))
  }
  check_factor_operations(ctx, x)
  unname(x)
}

# Subtracts `factors %o% x[from, ]` from some `rows`.
subtract_row <- function(ctx, x, rows, factors, from) {
  if (length(rows) > 0L) {
    source <- rep(x[from, ], each = length(rows))
    change <- sparse_product(ctx, factors, source)
    x[rows, ] <- emit(ctx, "subtract", c(x[rows, ]), change)
  }
  x
}

# Each particle brings its own largest entry of column `k` up to row `k`.
with_largest_pivot <- function(ctx, x, k) {
  is_candidate <- seq_len(nrow(x)) > k & x[, k] != ctx$zero
  for (i in which(is_candidate)) {
    is_larger <- derive(ctx, quote(abs(a) > abs(b)), a = x[i, k], b = x[k, k])
    differs <- x[i, ] != x[k, ]
    if (any(differs)) {
      before <- x[c(k, i), differs, drop = FALSE]
      x[c(k, i), differs] <- emit(ctx, "select", c(is_larger), c(before[2:1, ]), c(before))
    }
  }
  x
}

# Gauss-Jordan elimination with partial pivoting. A singular matrix gives NaN.
rule_solve <- function(ctx, a, b = NULL) {
  a <- as_square(ctx, a, "solve")
  size <- nrow(a)
  b <- b %||% rule_diag(ctx, constant(ctx, size))
  if (NROW(b) != size || length(b) == 0L) {
    stop_model(ctx, "`solve()` needs a row of `b` for each row of `a`.")
  }
  x <- cbind(a, matrix(b, size))
  for (k in seq_len(size)) {
    x <- with_largest_pivot(ctx, x, k)
    inverse <- derive(ctx, quote(1 / only_if(pivot != 0, pivot)), pivot = x[k, k])
    factors <- x[, k]
    x[, k] <- ctx$zero
    x[k, ] <- sparse_product(ctx, x[k, ], inverse)
    rows <- setdiff(which(factors != ctx$zero), k)
    x <- subtract_row(ctx, x, rows, factors[rows], k)
  }
  x[, -seq_len(size), drop = !is.matrix(b)]
}

# As in R, this reads the upper triangle and gives an upper triangular factor. It is NaN unless the matrix is positive
# definite.
rule_chol <- function(ctx, x) {
  x <- as_square(ctx, x, "chol")
  upper_factor(ctx, x, quote(sqrt(only_if(pivot > 0, pivot))))
}

# `root` is a formula for a diagonal element, in the `pivot` and the `original` element. A root of 0 leaves a row of 0.
upper_factor <- function(ctx, x, root) {
  original <- diag(x)
  x[lower.tri(x)] <- ctx$zero
  for (k in seq_len(nrow(x))) {
    diagonal <- derive(ctx, root, pivot = x[k, k], original = original[k])
    x[k, k] <- ctx$zero
    x[k, ] <- sparse_product(ctx, x[k, ], inverse_or_zero(ctx, diagonal))
    rows <- which(x[k, ] != ctx$zero)
    x <- subtract_row(ctx, x, rows, x[k, rows], k)
    x[k, k] <- diagonal
    x[lower.tri(x)] <- ctx$zero
  }
  x
}

translate_outer <- function(expr, scope, ctx) {
  args <- match_arguments(expr, list(X = needed, Y = needed, FUN = "*"), ctx)
  x <- value_of(args$X, scope, ctx)
  y <- value_of(args$Y, scope, ctx)
  cells <- check_size(ctx, as.double(length(x)) * length(y))
  if (cells == 0) stop_empty(ctx)
  pairs <- list(
    rep(unname(x), times = length(y)),
    rep(unname(y), each = length(x))
  )
  value <- apply_function(args$FUN, pairs, scope, ctx)
  if (length(value) != cells) {
    stop_model(ctx, "`FUN` must give one value for each pair of elements.")
  }
  like_truth(matrix(value, length(x)), value)
}

# Calls a function that is named, or written in place, on some values.
apply_function <- function(fun, values, scope, ctx) {
  inner <- new.env(parent = scope)
  if (rlang::is_call(fun, "function", n = 2L)) {
    labels <- names(fun[[2L]])
    if (length(labels) != length(values)) {
      stop_model(ctx, sprintf("`FUN` must take %d arguments.", length(values)))
    }
    code <- without_returns(fun[[3L]])
  } else if (rlang::is_symbol(fun) || (rlang::is_string(fun) && nzchar(fun))) {
    labels <- paste(" argument", seq_along(values))
    code <- as.call(lapply(c(as.character(fun), labels), as.symbol))
  } else {
    stop_model(ctx, "`FUN` must be a function or its name.")
  }
  names(values) <- labels
  list2env(values, inner)
  callers <- ctx$calls
  ctx$calls <- c(callers, "outer")
  value <- value_of(code, inner, ctx)
  ctx$calls <- callers
  value
}

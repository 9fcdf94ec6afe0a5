# The multivariate normal distribution, as graph operations. Its covariance is factorised as L D L', one element at a
# time, so that it may be singular and any elements may be missing. Literal zeros cost nothing.
#
# `left` is what is left of a covariance after conditioning on the elements before `i`. A `gain` is a column of
# regression coefficients on element `i`.

# A variance this small beside the original one is taken to be zero but for rounding.
singular_tolerance <- 1e-12

# An element with no variance left must be this near its mean, relative to its size and spread.
singular_datum_tolerance <- 1e-9

# The square of the relative difference that is allowed between a covariance and its mirror image.
symmetry_tolerance <- 1e-16

# The variance of element `i` given those before it. It is NaN unless the matrix is positive semi-definite.
pivot_variance <- function(ctx, left, original, i) {
  column <- left[, i]
  is_later <- seq_along(column) > i & column != ctx$zero
  tolerance <- constant(ctx, singular_tolerance)
  negligible <- emit(ctx, "multiply", original[i], tolerance)
  # With a negligible variance, the covariances must be negligible too.
  bounded <- constant(ctx, 1)
  if (any(is_later)) {
    bounded <- derive(
      ctx,
      quote(all(covariance^2 <= 4 * negligible * variance)),
      covariance = column[is_later],
      negligible = negligible,
      variance = original[is_later]
    )
  }
  derive(
    ctx,
    quote(pick(x > negligible, x, only_if(x >= -negligible & bounded, 0))),
    x = left[i, i],
    negligible = negligible,
    bounded = bounded
  )
}

# Subtracts gain %o% left[, i] from some `rows` of the columns after `i`, touching only what can change.
eliminate <- function(ctx, left, gain, i, rows) {
  pivot_column <- left[, i]
  rows <- which(rows & gain != ctx$zero)
  is_later <- seq_along(pivot_column) > i
  columns <- which(is_later & pivot_column != ctx$zero)
  row <- rep(rows, length(columns))
  column <- rep(columns, each = length(rows))
  # Above the diagonal, only the rows already passed are ever read again.
  is_read <- row >= column | row <= i
  if (!any(is_read)) {
    return(left)
  }
  row <- row[is_read]
  column <- column[is_read]
  cells <- cbind(row, column)
  change <- emit(ctx, "multiply", gain[row], pivot_column[column])
  left[cells] <- emit(ctx, "subtract", left[cells], change)
  left
}

inverse_or_zero <- function(ctx, x) {
  derive(ctx, quote(pick(x == 0, 0, 1 / x)), x = x)
}

draw_mvnormal <- function(ctx, mean, cov) {
  check_factor_operations(ctx, cov)
  original <- diag(cov)
  value <- mean
  for (i in seq_along(mean)) {
    variance <- pivot_variance(ctx, cov, original, i)
    is_later <- seq_along(mean) > i
    covariances <- replace(cov[, i], !is_later, ctx$zero)
    precision <- inverse_or_zero(ctx, variance)
    gain <- sparse_product(ctx, covariances, precision)
    cov <- eliminate(ctx, cov, gain, i, is_later)
    gain[i] <- constant(ctx, 1)
    shock <- derive(ctx, quote(sqrt(variance) * rnormal(1)), variance = variance)
    moved <- gain != ctx$zero
    change <- sparse_product(ctx, gain[moved], shock)
    value[moved] <- emit(ctx, "add", value[moved], change)
  }
  value
}

mvnormal_element_density <- bquote(pick(
  variance == 0,
  pick(abs(x - mean) <= .(singular_datum_tolerance) * (sqrt(original) + abs(x)), 0, -Inf),
  log_normal(x, mean, sqrt(variance))
))

# Conditions on one seen element at a time. The same gains turn a plain draw into one given the seen elements.
condition_mvnormal <- function(ctx, mean, cov, y, seen) {
  original <- diag(cov)
  value <- draw_mvnormal(ctx, mean, cov)
  score <- integer(length(mean))
  for (i in seq_along(mean)) {
    variance <- pivot_variance(ctx, cov, original, i)
    score[i] <- derive(
      ctx,
      mvnormal_element_density,
      x = y[i],
      mean = mean[i],
      variance = variance,
      original = original[i]
    )
    precision <- inverse_or_zero(ctx, variance)
    weight <- emit(ctx, "multiply", seen[i], precision)
    gain <- sparse_product(ctx, cov[, i], weight)
    updated <- function(x) {
      innovation <- derive(
        ctx,
        quote(pick(seen, y - x, 0)),
        seen = seen[i],
        y = y[i],
        x = x[i]
      )
      change <- sparse_product(ctx, gain, innovation)
      emit(ctx, "add", x, change)
    }
    mean <- updated(mean)
    value <- updated(value)
    cov <- eliminate(ctx, cov, gain, i, rows = TRUE)
  }
  list(
    score = score,
    value = emit(ctx, "select", seen, y, value)
  )
}

# Makes NaN each covariance below the diagonal that differs from the one above by more than rounding.
require_symmetry <- function(ctx, cov) {
  mirrored <- t(cov)
  differs <- which(lower.tri(cov) & cov != mirrored)
  if (length(differs) == 0L) {
    return(cov)
  }
  variances <- diag(cov)
  cov[differs] <- derive(
    ctx,
    bquote(only_if((x - y)^2 <= .(symmetry_tolerance) * abs(a * b), x)),
    x = cov[differs],
    y = mirrored[differs],
    a = variances[row(cov)[differs]],
    b = variances[col(cov)[differs]]
  )
  cov
}

build_mvnormal <- function(ctx, mean, cov) {
  if (length(cov) == 1L) cov <- matrix(cov)
  size <- NROW(cov)
  is_square <- is.matrix(cov) && ncol(cov) == size
  if (!is_square || !length(mean) %in% c(1L, size)) {
    stop_model(ctx, "`cov` must be a square matrix with a row for each element of `mean`.")
  }
  mean <- rep_len(mean, size)
  cov <- require_symmetry(ctx, unname(cov))
  list(
    size = size,
    mean = mean,
    cov = cov,
    support = "real",
    note = "`cov` must be symmetric and positive semi-definite.",
    draw = function() draw_mvnormal(ctx, mean, cov),
    condition = function(y, seen) condition_mvnormal(ctx, mean, cov, y, seen)
  )
}

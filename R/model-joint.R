# Distributions whose arguments are whole vectors or matrices.

# A variance this small beside the original one is taken to be zero but for rounding.
singular_tolerance <- 1e-12

legal_probabilities <- function(ctx, prob) {
  prob <- check_domains(ctx, list(prob = as.vector(prob)), c(prob = "rate"))$prob
  derive(ctx, quote(only_if(sum(prob) > 0, prob)), prob = prob)
}

build_categorical <- function(ctx, prob) {
  levels <- constant(ctx, seq_along(prob))
  formula <- function(code, ...) {
    derive(ctx, code, prob = legal_probabilities(ctx, prob), levels = levels, ...)
  }
  list(
    size = 1L, args = list(prob = prob), domains = c(prob = "rate"), support = "count",
    levels = length(prob),
    draw = function() {
      formula(quote({
        running <- cumsum(prob)
        1 + sum(running < runiform(1) * running[length(running)])
      }))
    },
    log_density = function(x) formula(quote(log(sum(prob * (x == levels)) / sum(prob))), x = x)
  )
}

check_single <- function(ctx, value, name) {
  if (length(value) != 1L) stop_model(ctx, sprintf("`%s` must be one number here.", name))
  as.vector(value)
}

# Each weight's share of itself and all that follow it; 0 where nothing is left.
shares_of_rest <- function(ctx, weights, extra = ctx$zero) {
  rest <- emit(ctx, "add", rev(running_total(ctx, rev(weights))), extra)
  derive(ctx, quote(pick(rest == 0, 0, weights / rest)), weights = weights, rest = rest)
}

# Splits `size` by successive binomials. The last cell takes what is left.
split_count <- function(ctx, size, weights) {
  shares <- if (length(weights) > 1L) shares_of_rest(ctx, weights)
  counts <- integer(length(weights))
  for (i in seq_len(length(weights) - 1L)) {
    counts[i] <- derive(ctx, quote(rbinomial(size, prob)), size = size, prob = shares[i])
    size <- emit(ctx, "subtract", size, counts[i])
  }
  counts[length(counts)] <- size
  counts
}

# A seen cell is binomial in what the seen cells before it have left; unseen ones stay in the pool.
condition_multinomial <- function(ctx, size, weights, y, seen) {
  unseen_weights <- emit(ctx, "select", seen, ctx$zero, weights)
  y <- emit(ctx, "select", seen, y, ctx$zero)
  before <- function(x) c(ctx$zero, running_total(ctx, x))
  left <- emit(ctx, "max", emit(ctx, "subtract", size, before(y)), ctx$zero)
  cells <- seq_along(y)
  score <- derive(
    ctx, scalar_distributions$binomial$density,
    x = y, size = left[cells], prob = shares_of_rest(ctx, weights, before(unseen_weights)[cells])
  )
  filled <- split_count(ctx, left[length(left)], unseen_weights)
  list(score = score, value = emit(ctx, "select", seen, y, filled))
}

build_multinomial <- function(ctx, size, prob) {
  args <- list(size = check_single(ctx, size, "size"), prob = prob)
  size <- check_domains(ctx, args, c(size = "count"))$size
  weights <- legal_probabilities(ctx, prob)
  list(
    size = length(prob), args = args, domains = c(size = "count", prob = "rate"), support = "count",
    draw = function() with_shape(split_count(ctx, size, weights), drop(prob)),
    condition = function(y, seen) condition_multinomial(ctx, size, weights, y, seen)
  )
}

build_euler_multinomial <- function(ctx, size, rate) {
  args <- list(size = check_single(ctx, size, "size"), rate = as.vector(rate))
  kinds <- c(size = "count", rate = "rate")
  rates <- check_domains(ctx, args, kinds["rate"])$rate
  formula <- function(code) derive(ctx, code, size = args$size, rate = rates)
  list(
    size = length(rate), args = args, domains = kinds, support = "count",
    draw = function() {
      leaving <- formula(quote(rbinomial(size, -expm1(-sum(rate) * dt))))
      with_shape(split_count(ctx, leaving, rates), drop(rate))
    },
    # Those who stay are one more cell, which is never seen.
    condition = function(y, seen) {
      weights <- formula(quote(c(
        pick(rate == 0, 0, -expm1(-sum(rate) * dt) * rate / sum(rate)), exp(-sum(rate) * dt)
      )))
      size <- check_domains(ctx, args, kinds["size"])$size
      all <- condition_multinomial(ctx, size, weights, c(y, ctx$zero), c(seen, ctx$zero))
      lapply(all, `[`, seq_along(y))
    }
  )
}

# The covariance of element `i` with the others, from what is left after conditioning on those
# before it. Its `variance` is NaN unless the matrix is positive semi-definite.
take_pivot <- function(ctx, left, original, i) {
  later <- seq_len(nrow(left)) > i & left[, i] != ctx$zero
  size <- derive(ctx, quote(x * tolerance), x = original[i], tolerance = constant(ctx, singular_tolerance))
  bounded <- if (any(later)) {
    derive(ctx, quote(all(x^2 <= 4 * size * others)), x = left[later, i], size = size, others = original[later])
  }
  derive(
    ctx, quote(pick(x > size, x, only_if(x >= -size & bounded, 0))),
    x = left[i, i], size = size, bounded = bounded %||% constant(ctx, 1)
  )
}

# Subtracts gain %o% column from the columns after `i`, touching only what can change.
eliminate <- function(ctx, left, gain, i, rows) {
  rows <- which(rows & gain != ctx$zero)
  columns <- which(seq_len(nrow(left)) > i & left[, i] != ctx$zero)
  cells <- cbind(rep(rows, length(columns)), rep(columns, each = length(rows)))
  # Above the diagonal, only the rows already passed are ever read again.
  cells <- cells[cells[, 1L] >= cells[, 2L] | cells[, 1L] <= i, , drop = FALSE]
  if (nrow(cells) > 0L) {
    change <- emit(ctx, "multiply", gain[cells[, 1L]], left[cells[, 2L], i])
    left[cells] <- emit(ctx, "subtract", left[cells], change)
  }
  left
}

inverse_or_zero <- function(ctx, x) derive(ctx, quote(pick(x == 0, 0, 1 / x)), x = x)

draw_mvnormal <- function(ctx, mean, cov) {
  check_factor_operations(ctx, cov)
  original <- diag(cov)
  for (i in seq_along(mean)) {
    variance <- take_pivot(ctx, cov, original, i)
    later <- seq_along(mean) > i
    gain <- sparse_product(ctx, replace(cov[, i], !later, ctx$zero), inverse_or_zero(ctx, variance))
    cov <- eliminate(ctx, cov, gain, i, later)
    gain[i] <- constant(ctx, 1)
    shock <- derive(ctx, quote(sqrt(variance) * rnormal(1)), variance = variance)
    moved <- gain != ctx$zero
    mean[moved] <- emit(ctx, "add", mean[moved], sparse_product(ctx, gain[moved], shock))
  }
  mean
}

# Conditions on one seen element at a time. The same gains turn a plain draw into one given the
# seen elements.
condition_mvnormal <- function(ctx, mean, cov, y, seen) {
  original <- diag(cov)
  value <- draw_mvnormal(ctx, mean, cov)
  score <- integer(length(mean))
  for (i in seq_along(mean)) {
    variance <- take_pivot(ctx, cov, original, i)
    score[i] <- derive(
      ctx, x = y[i], mean = mean[i], variance = variance, original = original[i],
      quote(pick(
        variance == 0, pick(abs(x - mean) <= 1e-9 * (sqrt(original) + abs(x)), 0, -Inf),
        log_normal(x, mean, sqrt(variance))
      ))
    )
    weight <- emit(ctx, "multiply", seen[i], inverse_or_zero(ctx, variance))
    gain <- sparse_product(ctx, cov[, i], weight)
    towards <- function(x) {
      gap <- derive(ctx, quote(pick(seen, y - x, 0)), seen = seen[i], y = y[i], x = x[i])
      emit(ctx, "add", x, sparse_product(ctx, gain, gap))
    }
    mean <- towards(mean)
    value <- towards(value)
    cov <- eliminate(ctx, cov, gain, i, TRUE)
  }
  list(score = score, value = emit(ctx, "select", seen, y, value))
}

build_mvnormal <- function(ctx, mean, cov) {
  if (length(cov) == 1L) cov <- matrix(cov)
  size <- NROW(cov)
  if (!is.matrix(cov) || ncol(cov) != size || !length(mean) %in% c(1L, size)) {
    stop_model(ctx, "`cov` must be a square matrix with a row for each element of `mean`.")
  }
  mean <- rep_len(mean, size)
  cov <- unname(cov)
  differs <- which(lower.tri(cov) & cov != t(cov))
  if (length(differs) > 0L) {
    cov[differs] <- derive(
      ctx, quote(only_if((x - y)^2 <= 1e-16 * abs(a * b), x)), x = cov[differs], y = t(cov)[differs],
      a = diag(cov)[row(cov)[differs]], b = diag(cov)[col(cov)[differs]]
    )
  }
  list(
    size = size, mean = mean, cov = cov, support = "real",
    note = "`cov` must be symmetric and positive semi-definite.",
    draw = function() draw_mvnormal(ctx, mean, cov),
    condition = function(y, seen) condition_mvnormal(ctx, mean, cov, y, seen)
  )
}

joint_distributions <- list(
  categorical = build_categorical, multinomial = build_multinomial,
  euler_multinomial = build_euler_multinomial, mvnormal = build_mvnormal
)

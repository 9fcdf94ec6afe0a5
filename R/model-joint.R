# The distributions whose arguments are whole vectors or matrices. Each `build_*()` takes the context and the
# arguments as values, and gives a distribution as R/model-draw.R describes it. The multivariate normal has a file of
# its own.

# The weights, or NaN unless they are finite, none is negative and some are positive.
legal_probabilities <- function(ctx, prob) {
  args <- list(prob = as.vector(prob))
  legal <- check_domains(ctx, args, c(prob = "rate"))
  derive(ctx, quote(only_if(sum(prob) > 0, prob)), values = legal)
}

categorical_draw <- quote({
  running <- cumsum(prob)
  total <- running[length(running)]
  1 + sum(running < runiform(1) * total)
})

categorical_density <- quote(log(sum(prob * (x == levels)) / sum(prob)))

build_categorical <- function(ctx, prob) {
  levels <- constant(ctx, seq_along(prob))
  formula <- function(code, ...) {
    legal <- legal_probabilities(ctx, prob)
    derive(ctx, code, prob = legal, levels = levels, ...)
  }
  list(
    size = 1L,
    args = list(prob = prob),
    domains = c(prob = "rate"),
    support = "count",
    levels = length(prob),
    draw = function() formula(categorical_draw),
    log_density = function(x) formula(categorical_density, x = x)
  )
}

check_single <- function(ctx, value, name) {
  if (length(value) != 1L) {
    stop_model(ctx, sprintf("`%s` must be one number here.", name))
  }
  as.vector(value)
}

# Each weight's share of itself, all that follow it and any `extra`; 0 where nothing is left.
shares_of_rest <- function(ctx, weights, extra = ctx$zero) {
  from_end <- running_total(ctx, rev(weights))
  rest <- emit(ctx, "add", rev(from_end), extra)
  derive(
    ctx,
    quote(pick(rest == 0, 0, weights / rest)),
    weights = weights,
    rest = rest
  )
}

# Splits `size` by successive binomials. The last cell takes what is left.
split_count <- function(ctx, size, weights) {
  cells <- length(weights)
  if (cells == 1L) {
    return(as.vector(size))
  }
  shares <- shares_of_rest(ctx, weights)
  counts <- integer(cells)
  for (i in seq_len(cells - 1L)) {
    counts[i] <- rule_rbinomial(ctx, size, shares[i])
    size <- emit(ctx, "subtract", size, counts[i])
  }
  counts[cells] <- size
  counts
}

# A seen cell is binomial in what the seen cells before it have left; unseen ones stay in the pool.
condition_multinomial <- function(ctx, size, weights, y, seen) {
  zero <- ctx$zero
  cells <- seq_along(y)
  total_before <- function(x) c(zero, running_total(ctx, x))
  unseen_weights <- emit(ctx, "select", seen, zero, weights)
  y <- emit(ctx, "select", seen, y, zero)
  left <- emit(ctx, "subtract", size, total_before(y))
  left <- emit(ctx, "max", left, zero)
  unseen_before <- total_before(unseen_weights)[cells]
  score <- derive(
    ctx,
    scalar_distributions$binomial$density,
    x = y,
    size = left[cells],
    prob = shares_of_rest(ctx, weights, unseen_before)
  )
  unseen_count <- left[length(left)]
  filled <- split_count(ctx, unseen_count, unseen_weights)
  list(
    score = score,
    value = emit(ctx, "select", seen, y, filled)
  )
}

build_multinomial <- function(ctx, size, prob) {
  args <- list(size = check_single(ctx, size, "size"), prob = prob)
  size <- check_domains(ctx, args, c(size = "count"))$size
  weights <- legal_probabilities(ctx, prob)
  list(
    size = length(prob),
    args = args,
    domains = c(size = "count", prob = "rate"),
    support = "count",
    draw = function() {
      counts <- split_count(ctx, size, weights)
      with_shape(counts, drop(prob))
    },
    condition = function(y, seen) {
      condition_multinomial(ctx, size, weights, y, seen)
    }
  )
}

# The probabilities of leaving by each way within `dt`, and then of staying.
euler_probabilities <- quote(c(
  pick(rate == 0, 0, -expm1(-sum(rate) * dt) * rate / sum(rate)),
  exp(-sum(rate) * dt)
))

euler_leavers <- quote(rbinomial(size, -expm1(-sum(rate) * dt)))

# Each of several sizes has a row of rates, and gives a row of counts.
build_euler_rows <- function(ctx, size, rate) {
  if (!is.matrix(rate) || nrow(rate) != length(size)) {
    stop_model(ctx, "with several sizes, `rate` must be a matrix with a row for each. Use `cbind()`.")
  }
  rows <- lapply(seq_along(size), function(i) build_euler_multinomial(ctx, size[[i]], rate[i, ]))
  by_row <- function(values) matrix(unlist(values), nrow(rate), byrow = TRUE)
  list(
    size = length(rate),
    args = list(size = as.vector(size), rate = as.vector(rate)),
    domains = rows[[1L]]$domains,
    support = "count",
    draw = function() {
      counts <- lapply(rows, function(one) one$draw())
      with_shape(by_row(counts), rate)
    },
    condition = function(y, seen) {
      own <- function(x) split(as.vector(x), row(rate))
      conditioned <- Map(function(one, y, seen) one$condition(y, seen), rows, own(y), own(seen))
      list(
        score = c(by_row(lapply(conditioned, `[[`, "score"))),
        value = c(by_row(lapply(conditioned, `[[`, "value")))
      )
    }
  )
}

build_euler_multinomial <- function(ctx, size, rate) {
  if (length(size) > 1L) {
    return(build_euler_rows(ctx, size, rate))
  }
  args <- list(
    size = as.vector(size),
    rate = as.vector(rate)
  )
  kinds <- c(size = "count", rate = "rate")
  rates <- check_domains(ctx, args, kinds["rate"])$rate
  list(
    size = length(rate),
    args = args,
    domains = kinds,
    support = "count",
    draw = function() {
      leavers <- derive(ctx, euler_leavers, size = args$size, rate = rates)
      counts <- split_count(ctx, leavers, rates)
      with_shape(counts, drop(rate))
    },
    condition = function(y, seen) {
      weights <- derive(ctx, euler_probabilities, rate = rates)
      size <- check_domains(ctx, args, kinds["size"])$size
      leaving <- seq_along(y)
      # Those who stay are one more cell, which is never seen.
      y <- c(y, ctx$zero)
      seen <- c(seen, ctx$zero)
      conditioned <- condition_multinomial(ctx, size, weights, y, seen)
      lapply(conditioned, `[`, leaving)
    }
  )
}

joint_distributions <- list(
  categorical = build_categorical,
  multinomial = build_multinomial,
  euler_multinomial = build_euler_multinomial,
  dirichlet = build_dirichlet,
  mvnormal = build_mvnormal
)

# The Dirichlet distribution, as R/model-draw.R describes a joint one.

# Shares that are all observed must sum to within this of 1, which allows for their rounding.
share_total_tolerance <- 0.01

# Splits what is `left` among the cells that are not `seen`.
dirichlet_draw <- quote({
  logs <- pick(seen, -Inf, rlog_gamma(alpha))
  sizes <- exp(logs - max(logs))
  left * sizes / sum(sizes)
})

dirichlet_cell_density <- quote(
  pick(x >= 0, vanishing_product(alpha - 1, log(x)) - lgamma(alpha), -Inf)
)

# The unseen cells are one more cell, whose share is what the seen ones have left.
condition_dirichlet <- function(ctx, alpha, y, seen) {
  formula <- function(code, ...) derive(ctx, code, y = y, seen = seen, ...)
  left <- formula(quote(1 - sum(pick(seen, y, 0))))
  unseen_alpha <- formula(quote(sum(pick(seen, 0, alpha))), alpha = alpha)
  shared <- formula(
    bquote(lgamma(sum(alpha)) + pick(all(seen), pick(abs(left) <= .(share_total_tolerance), 0, -Inf), rest)),
    alpha = alpha,
    left = left,
    rest = formula(dirichlet_cell_density, x = left, alpha = unseen_alpha)
  )
  own <- formula(dirichlet_cell_density, x = y, alpha = alpha)
  filled <- formula(dirichlet_draw, alpha = alpha, left = emit(ctx, "max", left, ctx$zero))
  list(
    # What the cells share is counted with the first that is seen.
    score = formula(quote(own + pick(cumsum(seen) == 1, shared, 0)), own = own, shared = shared),
    value = emit(ctx, "select", seen, y, filled)
  )
}

build_dirichlet <- function(ctx, alpha) {
  args <- list(alpha = as.vector(alpha))
  kinds <- c(alpha = "finite_positive")
  legal <- check_domains(ctx, args, kinds)$alpha
  list(
    size = length(alpha),
    args = args,
    domains = kinds,
    support = "real",
    singular = TRUE,
    draw = function() {
      shares <- derive(ctx, dirichlet_draw, alpha = legal, seen = ctx$zero, left = constant(ctx, 1))
      with_shape(shares, drop(alpha))
    },
    condition = function(y, seen) condition_dirichlet(ctx, legal, y, seen)
  )
}

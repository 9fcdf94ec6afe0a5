# The range of a distribution, and transforms between it and the unconstrained scale.

# The least and greatest value of each distribution that has any.
support_ends <- list(
  lognormal = alist(0, Inf),
  exponential = alist(0, Inf),
  gamma = alist(0, Inf),
  weibull = alist(0, Inf),
  beta = alist(0, 1),
  uniform = alist(min, max),
  wrapped_normal = alist(-3.141592653589793, 3.141592653589793),
  poisson = alist(0, Inf),
  neg_binomial = alist(0, Inf),
  binomial = alist(0, size),
  beta_binomial = alist(0, size),
  bernoulli = alist(0, 1),
  categorical = alist(1, length(prob))
)

# Point masses and fixed totals have no smooth transform.
untransformable <- c("censored", "multinomial", "euler_multinomial")

# The nodes of the `lower` and `upper` end of each element. `code` is the call of the distribution.
support_of <- function(ctx, code, distribution) {
  name <- as.character(code[[1L]])
  if (name %in% untransformable || isTRUE(distribution$singular)) {
    problem <- sprintf("an unknown cannot be `%s()`. Compute it from other draws, or give it as data.", name)
    stop_model(ctx, problem, kind = "method")
  }
  ends <- if (name %in% c("truncated", "rounded")) {
    wrapped_support(ctx, code, distribution)
  } else if (name == "mixture") {
    mixture_support(ctx, distribution$components)
  } else {
    formulas <- support_ends[[name]] %||% alist(-Inf, Inf)
    lapply(formulas, derive, ctx = ctx, values = distribution$args)
  }
  list(
    lower = rep_len(ends[[1L]], distribution$size),
    upper = rep_len(ends[[2L]], distribution$size)
  )
}

mixture_support <- function(ctx, components) {
  ends <- lapply(components, function(one) support_of(ctx, one$code, one$distribution))
  list(
    reduce_columns(ctx, "min", by_component(ends, function(one) one$lower)),
    reduce_columns(ctx, "max", by_component(ends, function(one) one$upper))
  )
}

wrapped_support <- function(ctx, code, distribution) {
  defaults <- list(dist = needed, lower = -Inf, upper = Inf)
  inner <- match_arguments(code, defaults, ctx)$dist
  ends <- support_of(ctx, inner, distribution)
  if (rlang::is_call(code, "rounded")) {
    return(lapply(ends, emit, ctx = ctx, op = "round"))
  }
  cuts <- distribution$args
  list(
    emit(ctx, "max", ends$lower, cuts$lower),
    emit(ctx, "min", ends$upper, cuts$upper)
  )
}

# 0 within the range and -Inf outside it.
log_indicator <- function(ctx, x, ends) {
  formula <- quote(pick(x >= a & x <= b, 0, -Inf))
  derive(ctx, formula, x = x, a = ends$lower, b = ends$upper)
}

# A value at a bound is taken to lie this far inside, so that it has a place on the unconstrained scale.
least_gap <- 1e-300

# Each transform of `v`, for a range from `a` to `b`, by which of those ends are finite.
range_transforms <- list(
  neither = alist(
    constrain = v,
    log_jacobian = 0,
    unconstrain = v
  ),
  lower = alist(
    constrain = a + exp(v),
    log_jacobian = v,
    unconstrain = log(pmax(v - a, gap))
  ),
  upper = alist(
    constrain = b - exp(-v),
    log_jacobian = -v,
    unconstrain = -log(pmax(b - v, gap))
  ),
  both = alist(
    constrain = a + (b - a) * plogis(v),
    log_jacobian = log(b - a) - abs(v) - 2 * log1p(exp(-abs(v))),
    unconstrain = log(pmax(v - a, gap)) - log(pmax(b - v, gap))
  )
)

# A bound that is a parameter is read as it now is, which is safe as a target is never kept.
is_bound <- function(ctx, nodes) {
  values <- graph_nodes(ctx$graph, nodes)$value
  !is.infinite(values)
}

# Applies one of `range_transforms` to each node. `ends` may also have the centre and the spread of a `standard` score,
# which is then the unconstrained scale.
transformed <- function(ctx, transform, nodes, ends) {
  if (is.null(ends$standard)) {
    return(range_transformed(ctx, transform, nodes, ends))
  }
  rescale <- function(formula, v) derive(ctx, formula, v = v, m = ends$standard[[1L]], s = ends$standard[[2L]])
  if (transform == "unconstrain") {
    unbounded <- range_transformed(ctx, transform, nodes, ends)
    return(rescale(quote((v - m) / s), unbounded))
  }
  result <- range_transformed(ctx, transform, rescale(quote(m + s * v), nodes), ends)
  if (transform == "log_jacobian") rescale(quote(v + log(s)), result) else result
}

range_transformed <- function(ctx, transform, nodes, ends) {
  has_lower <- is_bound(ctx, ends$lower)
  has_upper <- is_bound(ctx, ends$upper)
  kinds <- 1L + has_lower + 2L * has_upper
  gap <- constant(ctx, least_gap)
  for (kind in unique(kinds)) {
    chosen <- kinds == kind
    formula <- range_transforms[[kind]][[transform]]
    nodes[chosen] <- derive(
      ctx, formula,
      v = nodes[chosen],
      a = ends$lower[chosen],
      b = ends$upper[chosen],
      gap = gap
    )
  }
  nodes
}

# Maps between the whole line and a distribution's range.

# The least and greatest value of a distribution, where it has any.
support_ends <- list(
  lognormal = alist(0, Inf), exponential = alist(0, Inf), gamma = alist(0, Inf), beta = alist(0, 1),
  uniform = alist(min, max), wrapped_normal = alist(-3.141592653589793, 3.141592653589793), poisson = alist(0, Inf),
  neg_binomial = alist(0, Inf), binomial = alist(0, size), bernoulli = alist(0, 1), categorical = alist(1, length(prob))
)

# Point masses and fixed totals have no smooth map from the line.
unmappable <- c("censored", "multinomial", "euler_multinomial")

support_of <- function(ctx, code, distribution) {
  name <- as.character(code[[1L]])
  if (name %in% unmappable) {
    stop_model(
      ctx, kind = "method",
      sprintf("an unknown cannot be `%s()`. Compute it from other draws, or give it as data.", name)
    )
  }
  inner <- if (name %in% c("truncated", "rounded")) {
    support_of(ctx, match_arguments(code, list(dist = needed, lower = -Inf, upper = Inf), ctx)$dist, distribution)
  }
  ends <- inner %||% lapply(support_ends[[name]] %||% alist(-Inf, Inf), derive, ctx = ctx, values = distribution$args)
  if (name == "rounded") ends <- lapply(ends, emit, ctx = ctx, op = "round")
  if (name == "truncated") {
    ends <- Map(tighter_end, list(ctx), c("max", "min"), ends, distribution$args[c("lower", "upper")])
  }
  lapply(ends, function(end) rep_len(as.vector(end), distribution$size))
}

tighter_end <- function(ctx, op, x, y) as.vector(emit(ctx, op, x, y))

# For each element: 0 for no bound, 1 for a lower one, 2 for an upper one, 3 for both. The bounds of
# parameters are read as they now are, which is safe as a target is never kept.
bound_kinds <- function(ctx, ends) {
  finite <- function(ids) !graph_nodes(ctx$graph, ids)$value %in% c(-Inf, Inf)
  finite(ends[[1L]]) + 2L * finite(ends[[2L]])
}

line_maps <- list(
  from = alist(v, a + exp(v), b - exp(-v), a + (b - a) * plogis(v)),
  slope = alist(0, v, -v, log(b - a) - abs(v) - 2 * log1p(exp(-abs(v)))),
  to = alist(
    v, log(pmax(v - a, 1e-300)), -log(pmax(b - v, 1e-300)), log(pmax(v - a, 1e-300)) - log(pmax(b - v, 1e-300))
  )
)

mapped <- function(ctx, map, v, ends) {
  kinds <- bound_kinds(ctx, ends)
  for (kind in unique(kinds)) {
    chosen <- kinds == kind
    v[chosen] <- derive(
      ctx, line_maps[[map]][[kind + 1L]], v = v[chosen], a = ends[[1L]][chosen], b = ends[[2L]][chosen]
    )
  }
  v
}

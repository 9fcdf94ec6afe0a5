# A distribution to sample, from a block or an R function. Samplers move on the whole line, and each
# variable is mapped from there into its range. A whole number is the floor of a real one.
#
# A target has the `columns` that results show, its `size` on the line, its `params`, and stages:
#   line    from the line: the log prior with its Jacobian, and the log likelihood
#   values  from the line: the shown values, and `reals`, the variables before any floor
#   plain   from those reals: the log prior and the log likelihood; `plain_values` gives the shown values
#   prior   draws of the line; NULL if there is no proper prior

# The least and greatest value of a distribution, where it has any.
support_ends <- list(
  lognormal = alist(0, Inf), exponential = alist(0, Inf), gamma = alist(0, Inf), beta = alist(0, 1),
  uniform = alist(min, max), wrapped_normal = alist(-3.141592653589793, 3.141592653589793), poisson = alist(0, Inf),
  neg_binomial = alist(0, Inf), binomial = alist(0, size), bernoulli = alist(0, 1), categorical = alist(1, length(prob))
)

support_of <- function(ctx, code, distribution) {
  name <- as.character(code[[1L]])
  if (name %in% c("censored", "multinomial", "euler_multinomial")) {
    stop_model(
      ctx, kind = "method",
      sprintf("an unknown cannot be `%s()`. Compute it from other draws, or give it as data.", name)
    )
  }
  inner <- if (name %in% c("truncated", "rounded")) support_of(
    ctx, match_arguments(code, list(dist = needed, lower = -Inf, upper = Inf), ctx)$dist, distribution
  )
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

# `mode` is "line" or "plain" for what the states are, or "prior" to draw them. "turning" is plain, but an angle may
# go round any number of times, so that a chain can cross the cut.
unknown_statement <- function(expr, targets, scope, ctx, mode) {
  custom <- rlang::is_call(expr[[3L]], "log_density")
  distribution <- if (custom) list(
    size = targets_size(targets) %||% 1L, support = "real"
  ) else read_distribution(expr[[3L]], targets_size(targets), scope, ctx)
  ends <- support_of(ctx, expr[[3L]], distribution)
  whole <- distribution$support != "real"
  if (whole) {
    ends <- list(derive(ctx, quote(ceiling(x)), x = ends[[1L]]), derive(ctx, quote(floor(x) + 1), x = ends[[2L]]))
  }
  line <- real <- source_nodes(ctx, "state", distribution$size, length(ctx$reals))
  if (mode == "line") real <- mapped(ctx, "from", line, ends)
  if (mode == "prior" && !custom) {
    real <- as.vector(distribution$draw())
    if (whole) real <- derive(ctx, quote(x + runiform(x)), x = real)
    line <- mapped(ctx, "to", real, ends)
  }
  value <- if (whole) emit(ctx, "floor", real) else real
  turns <- mode == "turning" & isTRUE(distribution$angle)
  if (turns) value <- derive(ctx, quote(atan2(sin(x), cos(x))), x = real)
  write_targets(targets, value, scope, ctx)
  density <- if (custom) custom_density(expr, scope, ctx) else element_densities(ctx, distribution, value)
  ctx$prior <- c(ctx$prior, density, switch(mode,
    line = mapped(ctx, "slope", line, ends), prior = NULL, log_within(ctx, if (turns) value else real, ends)
  ))
  ctx$improper <- ctx$improper || custom
  ctx$reals <- c(ctx$reals, real)
  ctx$lines <- c(ctx$lines, line)
  ctx$unknowns <- Map(c, ctx$unknowns, list(
    label = target_labels(targets, length(value)), node = value, whole = rep(whole, length(value)),
    angle = rep(isTRUE(distribution$angle), length(value)), levels = rep(distribution$levels %||% 0L, length(value))
  ))
  value
}

log_within <- function(ctx, x, ends) {
  derive(ctx, quote(pick(x >= a & x <= b, 0, -Inf)), x = x, a = ends[[1L]], b = ends[[2L]])
}

custom_density <- function(expr, scope, ctx) {
  as.vector(value_of(match_arguments(expr[[3L]], list(expr = needed), ctx)$expr, scope, ctx))
}

likelihood_key <- " likelihood"

observed_statement <- function(expr, scope, ctx) {
  value <- as.vector(value_of(expr[[2L]], scope, ctx))
  data <- graph_nodes(ctx$graph, value)$value
  terms <- if (rlang::is_call(expr[[3L]], "log_density")) {
    custom_density(expr, scope, ctx)
  } else {
    distribution <- read_distribution(expr[[3L]], length(value), scope, ctx)
    if (distribution$support != "real" && any(data != round(data), na.rm = TRUE)) {
      stop_model(ctx, kind = "data", "the data must be whole numbers for this distribution.")
    }
    element_densities(ctx, distribution, value, !is.na(data))
  }
  assign(likelihood_key, total_of(ctx, c(get(likelihood_key, scope), terms)), envir = scope)
  value
}

# `data` names the parameters that may stand left of `~`.
translate_target <- function(block, params, data, mode) {
  ctx <- static_context(block, params)
  ctx$unknowns <- list(label = character(), node = integer(), whole = logical(), angle = logical(), levels = integer())
  ctx$improper <- FALSE
  ctx$scope[[likelihood_key]] <- ctx$zero
  ctx$is_observed <- function(left) length(ctx$calls) == 0L && utils::head(c(all.vars(left), ""), 1L) %in% data
  run_static(ctx, function(expr, targets, scope, ctx) unknown_statement(expr, targets, scope, ctx, mode))
  check_has_effect(ctx$code, ctx)
  ctx$statement <- NULL
  if (length(ctx$reals) == 0L) stop_model(ctx, "nothing is unknown. Draw a variable that is not in `data`.")
  for (label in ctx$unknowns$label[duplicated(ctx$unknowns$label)]) stop_model(
    ctx, sprintf("`%s` is drawn twice.", label)
  )
  ctx
}

# The unknowns and the reported values, as `nodes` with their `columns`.
shown_values <- function(ctx, report) {
  shown <- lapply(ctx$unknowns, `[`, !startsWith(ctx$unknowns$label, "."))
  for (name in setdiff(report, sub("\\[.*", "", shown$label))) {
    if (is.null(ctx$scope[[name]])) {
      stop_reckon("model", sprintf("`report` names `%s`, which the block does not set.", name))
    }
    value <- final_value(ctx, name)
    plain <- logical(length(value))
    shown <- Map(c, shown, list(element_labels(name, value), as.vector(value), plain, plain, integer(length(value))))
  }
  if (length(shown$label) == 0L) stop_model(ctx, "every unknown is hidden by a dot. Name one in `report`.")
  list(
    nodes = shown$node,
    columns = c(shown[c("label", "angle", "levels")], list(role = rep("state", length(shown$label))))
  )
}

density_stage <- function(ctx) as_stage(ctx, c(total_of(ctx, ctx$prior), ctx$scope[[likelihood_key]]))

block_target <- function(block, params, data = character(), report = NULL, plain_mode = NULL) {
  ctx <- translate_target(block, params, data, "line")
  shown <- shown_values(ctx, report)
  target <- list(
    columns = shown$columns, size = length(ctx$reals), params = params, unknowns = ctx$unknowns,
    line = density_stage(ctx),
    values = as_stage(ctx, shown$nodes), reals = as_stage(ctx, ctx$reals)
  )
  if (!ctx$improper) {
    drawing <- translate_target(block, params, data, "prior")
    target$prior <- as_stage(drawing, drawing$lines)
  }
  if (!is.null(plain_mode)) {
    target$context <- translate_target(block, params, data, plain_mode)
    target$plain <- density_stage(target$context)
    target$plain_values <- as_stage(target$context, shown_values(target$context, report)$nodes)
  }
  target
}

read_bound <- function(end, name, default, start) {
  named <- !is.null(names(end))
  fits <- if (named) {
    rlang::is_dictionaryish(end) && all(names(end) %in% names(start))
  } else {
    length(end) %in% c(1L, length(start))
  }
  if (!is_plain_numbers(end) || !fits) {
    stop_argument(name, "one number, one for each of `start`, or numbers named as some of `start` are", end)
  }
  if (!named) {
    return(rep_len(as.double(end), length(start)))
  }
  replace(rep(default, length(start)), match(names(end), names(start)), end)
}

function_target <- function(fn, start, lower, upper, data) {
  if (!is_plain_numbers(start) || length(start) == 0L || !all(is.finite(start))) {
    stop_argument("start", "a vector of numbers at which the log density is finite", start)
  }
  ends <- list(lower = read_bound(lower, "lower", -Inf, start), upper = read_bound(upper, "upper", Inf, start))
  if (!all(ends$lower < start & start < ends$upper)) {
    stop_reckon("argument", "`start` must lie strictly between `lower` and `upper`.")
  }
  ctx <- new_algebra("the bounds")
  states <- source_nodes(ctx, "state", length(start))
  map <- function(name) mapped(ctx, name, states, lapply(ends, constant, ctx = ctx))
  values <- as_stage(ctx, map("from"))
  slopes <- as_stage(ctx, total_of(ctx, map("slope")))
  density <- function(points) {
    inside <- colSums(t(points) > ends$lower & t(points) < ends$upper) == length(start)
    replace(rep(-Inf, nrow(points)), inside, call_density(fn, points[inside, , drop = FALSE], names(start), data))
  }
  stage <- function(body) {
    list(
      name = "density", callback = function(points, ...) c(body(points)), givens = 0L, states = length(start),
      outputs = 2L
    )
  }
  labels <- if (rlang::is_dictionaryish(start)) names(start) else element_labels("x", start)
  list(
    columns = list(
      label = labels, angle = logical(length(start)), levels = integer(length(start)),
      role = rep("state", length(start))
    ),
    size = length(start), params = list(), values = values, reals = values, plain_values = as_stage(ctx, states),
    unknowns = list(label = labels, whole = logical(length(start))),
    start = run_stage(as_stage(ctx, map("to")), list(), t(as.double(start))),
    line = stage(function(points) cbind(run_stage(slopes, list(), points), density(run_stage(values, list(), points)))),
    plain = stage(function(points) cbind(numeric(nrow(points)), density(points)))
  )
}

call_density <- function(fn, points, names, data) {
  colnames(points) <- names
  values <- withCallingHandlers(
    lapply(seq_len(nrow(points)), function(i) if (is.null(data)) fn(points[i, ]) else fn(points[i, ], data)),
    error = function(error) stop_reckon("model", paste("The log density failed:", conditionMessage(error)))
  )
  if (any(lengths(values) != 1L) || !(is.numeric(unlist(values)) || all(is.na(values)))) {
    stop_reckon("model", "The log density must return one number.")
  }
  as.double(unlist(values))
}

# Two columns, the log prior and the log likelihood. Where either is not a number the point is illegal.
log_densities <- function(target, points, stage = target$line) {
  logs <- run_stage(stage, target$params, points)
  logs[!(rowSums(logs) < Inf) %in% TRUE, ] <- -Inf
  logs
}

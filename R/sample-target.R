# A distribution to sample, from a block. Samplers move on the whole line, and each
# variable is mapped from there into its range. A whole number is the floor of a real one.
#
# A target has the `columns` that results show, its `size` on the line, its `params`, and stages:
#   line    from the line: the log prior with its Jacobian, and the log likelihood
#   values  from the line: the shown values, and `reals`, the variables before any floor
#   plain   from those reals: the log prior and the log likelihood; `plain_values` gives the shown values
#   prior   draws of the line; NULL if there is no proper prior

# `mode` is "line" or "plain" for what the states are, or "prior" to draw them. "turning" is plain, but an angle may
# go round any number of times, so that a chain can cross the cut.
unknown_statement <- function(expr, targets, scope, ctx, mode) {
  custom <- rlang::is_call(expr[[3L]], "log_density")
  size <- targets_size(targets)
  distribution <- list(size = size %||% 1L, support = "real")
  if (!custom) distribution <- read_distribution(expr[[3L]], size, scope, ctx)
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
  if (turns) value <- emit(ctx, "wrap", real)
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
  ctx$on_observed <- observed_statement
  ctx$is_observed <- function(left) length(ctx$calls) == 0L && utils::head(c(all.vars(left), ""), 1L) %in% data
  run_static(ctx, function(expr, targets, scope, ctx) unknown_statement(expr, targets, scope, ctx, mode))
  check_has_effect(ctx$code, ctx)
  ctx$statement <- NULL
  if (length(ctx$reals) == 0L) stop_model(ctx, "nothing is unknown. Draw a variable that is not in `data`.")
  labels <- ctx$unknowns$label
  for (label in labels[duplicated(labels)]) stop_model(ctx, sprintf("`%s` is drawn twice.", label))
  ctx
}

# The unknowns and the reported values, as `nodes` with their `columns`.
shown_values <- function(ctx, report) {
  shown <- lapply(ctx$unknowns, `[`, !startsWith(ctx$unknowns$label, "."))
  for (name in setdiff(report, variable_name(shown$label))) {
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
    line = density_stage(ctx), values = as_stage(ctx, shown$nodes), reals = as_stage(ctx, ctx$reals)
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

# Two columns, the log prior and the log likelihood. Where either is not a number the point is illegal.
log_densities <- function(target, points, stage = target$line) {
  logs <- run_stage(stage, target$params, points)
  logs[!(rowSums(logs) < Inf) %in% TRUE, ] <- -Inf
  logs
}

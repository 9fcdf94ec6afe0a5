# Reads the right side of `~` into a distribution: a list with
#   size, args, domains      its length, and its arguments as given, for reports of a NaN
#   draw()                   a value
#   log_density(x)           for a scalar one, element by element
#   log_mass(lower, upper)   log P(lower < X <= upper), where the tails are known
#   draw_between(lower, upper)  a value from within that interval
#   condition(y, seen)       for a joint one: the `score` of each element given those seen before
#                            it, and a `value` that fills the unseen ones with draws
#   formula(code)            for a scalar one, the value of code in its arguments
#   support, angle, levels   "real", "whole" or "count", and how results should treat it

distribution_names <- function() {
  c(names(scalar_distributions), names(joint_distributions), names(wrappers), "log_density")
}

read_distribution <- function(expr, size, scope, ctx) {
  name <- if (is.call(expr) && is.symbol(expr[[1L]])) as.character(expr[[1L]]) else ""
  distribution <- if (name %in% names(scalar_distributions)) {
    row <- scalar_distributions[[name]]
    scalar_distribution(row, read_arguments(expr, row, scope, ctx), size, ctx)
  } else if (name %in% names(joint_distributions)) {
    build <- joint_distributions[[name]]
    args <- values_of(match_arguments(expr, formals(build)[-1L], ctx), scope, ctx)
    if (any(lengths(args) == 0L)) stop_model(ctx, "a vector has no elements.")
    do.call(build, c(list(ctx), args))
  } else if (name %in% names(wrappers)) {
    read_wrapper(name, expr, size, scope, ctx)
  } else if (name == "log_density") {
    stop_model(ctx, "`log_density()` cannot be drawn from, so it stands alone in `observe`.")
  } else {
    stop_model(
      ctx, sprintf("`%s` is not a distribution.", if (nzchar(name)) name else show_code(expr)),
      if (nzchar(name)) suggest_name(name, distribution_names()) else "To compute a value, use `<-`."
    )
  }
  if (!is.null(size) && distribution$size != size) {
    stop_model(ctx, sprintf(
      "the left side holds %s, and the distribution gives %d.",
      counted(size, "value"), distribution$size
    ))
  }
  if (ctx$gaussian) gaussian_stand_in(distribution, name, ctx) else distribution
}

read_arguments <- function(expr, row, scope, ctx) {
  other <- row$instead
  renamed <- !is.null(other) && other$name %in% names(expr)
  if (renamed) names(expr)[names(expr) == other$name] <- other$replaces
  args <- values_of(match_arguments(expr, row$args, ctx), scope, ctx)
  if (renamed) args[[other$replaces]] <- derive(ctx, other$formula, values = args)
  args
}

# The arguments, each made NaN where it is outside its domain.
check_domains <- function(ctx, args, kinds) {
  for (name in names(kinds)) {
    nodes <- graph_nodes(ctx$graph, args[[name]])
    never_negative <- kinds[[name]] == "nonnegative" && all(nodes$op %in% c("exp", "abs", "sqrt"))
    # A Gaussian state reaches everywhere, so only what all particles share can be held to a domain.
    unbounded <- ctx$gaussian && any(nodes$level == particle_level)
    if (!never_negative && !unbounded) {
      test <- derive(ctx, domains[[kinds[[name]]]]$formula, values = c(args, list(x = args[[name]])))
      args[[name]] <- emit(ctx, "require", test, args[[name]])
    }
  }
  args
}

recycle_arguments <- function(ctx, args, size) {
  check_conformable(ctx, args, lengths(args))
  if (!is.null(size) && size %% max(lengths(args)) != 0L) size <- NULL
  lapply(args, rep_len, size %||% max(lengths(args)))
}

scalar_distribution <- function(row, given_args, size, ctx) {
  args <- recycle_arguments(ctx, given_args, size)
  legal <- check_domains(ctx, args, row$domains)
  formula <- function(code, ...) derive(ctx, code, values = c(legal, list(...)))
  distribution <- list(
    size = length(args[[1L]]), args = args, domains = row$domains, angle = isTRUE(row$angle),
    support = if (isTRUE(row$counts)) "count" else "real",
    draw = function() {
      value <- if (isTRUE(row$checked)) derive(ctx, row$draw, values = args) else formula(row$draw)
      like <- Find(function(arg) length(arg) == length(value), given_args)
      with_shape(as.vector(value), like)
    },
    log_density = function(x) formula(row$density, x = x), formula = formula
  )
  if (is.null(row$tail)) {
    return(distribution)
  }
  tail_op <- function(op, ..., lower, upper) {
    emit(
      ctx, op, ..., formula(row$tail$to, x = lower), formula(row$tail$to, x = upper),
      formula(row$tail$a), formula(row$tail$b), tag = match(row$tail$family, engine_tails()) - 1L
    )
  }
  c(distribution, list(
    log_mass = function(lower, upper) tail_op("log_mass", lower = lower, upper = upper),
    draw_between = function(lower, upper) {
      uniform <- emit_random(ctx, "uniform", distribution$size)
      formula(row$tail$from, x = tail_op("quantile_between", uniform, lower = lower, upper = upper))
    }
  ))
}

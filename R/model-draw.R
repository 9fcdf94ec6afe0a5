# Reads the right side of `~` into a distribution: a list with
#   size, args, domains         its length, and its arguments as given, for reports of a NaN
#   support, angle, levels      "real", "whole" or "count", and how results should treat it
#   singular                    whether it has no density over all its elements, as when they must sum to 1
#   draw()                      a value
#   log_density(x)              for a scalar one, element by element
#   formula(code)               for a scalar one, the value of code in its arguments
#   log_mass(lower, upper)      log P(lower < X <= upper), where the tails are known
#   draw_between(lower, upper)  a value from within that interval
#   condition(y, seen)          for a joint one: the `score` of each element given those seen before it, and a
#                               `value` that fills the unseen ones with draws

distribution_names <- function() {
  c(
    names(scalar_distributions),
    names(joint_distributions),
    names(wrappers),
    "mixture",
    "log_density"
  )
}

# `size` is the number of values wanted, or NULL if the distribution decides.
read_distribution <- function(expr, size, scope, ctx) {
  name <- head_name(expr)
  distribution <- if (name %in% names(scalar_distributions)) {
    row <- scalar_distributions[[name]]
    args <- read_arguments(expr, row, scope, ctx)
    scalar_distribution(row, args, size, ctx)
  } else if (name %in% names(joint_distributions)) {
    read_joint(name, expr, scope, ctx)
  } else if (name %in% names(wrappers)) {
    read_wrapper(name, expr, size, scope, ctx)
  } else if (name == "mixture") {
    read_mixture(expr, size, scope, ctx)
  } else {
    stop_unknown_distribution(name, expr, ctx)
  }
  if (!is.null(size) && distribution$size != size) {
    stop_model(ctx, sprintf(
      "the left side holds %s, and the distribution gives %d.",
      counted(size, "value"), distribution$size
    ))
  }
  if (!ctx$gaussian) {
    return(distribution)
  }
  gaussian_stand_in(distribution, name, ctx)
}

# Keeps a `~` with a scalar distribution for the search for conjugate constants. Each `node` is either a draw, or the
# log density of the datum `x`.
note_statement <- function(ctx, code, distribution, node, x = node) {
  name <- head_name(code)
  if (name %in% names(scalar_distributions) && ctx$name != "flow" && !ctx$gaussian) {
    statement <- list(name = name, node = as.vector(node), x = as.vector(x), args = distribution$args)
    ctx$statements[[length(ctx$statements) + 1L]] <- statement
  }
}

stop_unknown_distribution <- function(name, expr, ctx) {
  if (name == "log_density") {
    stop_model(ctx, "`log_density()` cannot be drawn from here, so it stands alone in `observe`.")
  }
  if (nzchar(name)) {
    hint <- suggest_name(name, distribution_names())
  } else {
    name <- show_code(expr)
    hint <- "To compute a value, use `<-`."
  }
  stop_model(ctx, sprintf("`%s` is not a distribution.", name), hint)
}

read_joint <- function(name, expr, scope, ctx) {
  build <- joint_distributions[[name]]
  args <- match_arguments(expr, formals(build)[-1L], ctx)
  values <- values_of(args, scope, ctx)
  if (any(lengths(values) == 0L)) stop_empty(ctx)
  do.call(build, c(list(ctx), values))
}

read_arguments <- function(expr, row, scope, ctx) {
  instead <- row$instead
  is_alternative <- names(expr) %in% instead$name
  if (any(is_alternative)) {
    names(expr)[is_alternative] <- instead$replaces
  }
  args <- match_arguments(expr, row$args, ctx)
  values <- values_of(args, scope, ctx)
  if (any(is_alternative)) {
    values[[instead$replaces]] <- derive(ctx, instead$formula, values = values)
  }
  values
}

# The arguments, each made NaN where it is outside its domain. `kinds` names a domain for some of them.
check_domains <- function(ctx, args, kinds) {
  for (name in names(kinds)) {
    x <- args[[name]]
    kind <- kinds[[name]]
    if (needs_domain_check(ctx, x, kind)) {
      values <- c(args, list(x = x))
      holds <- derive(ctx, domains[[kind]]$formula, values = values)
      args[[name]] <- emit(ctx, "require", holds, x)
    }
  }
  args
}

needs_domain_check <- function(ctx, x, kind) {
  nodes <- graph_nodes(ctx$graph, x)
  holds_anyway <- kind == "nonnegative" && all(nodes$op %in% c("exp", "abs", "sqrt"))
  # A Gaussian state reaches everywhere, so only what all particles share can be held to a domain.
  is_unbounded <- ctx$gaussian && any(nodes$level == particle_level)
  !holds_anyway && !is_unbounded
}

# To `size` elements if they fit into that many, and otherwise to the longest.
recycle_arguments <- function(ctx, args, size) {
  sizes <- lengths(args)
  check_conformable(ctx, args, sizes)
  longest <- max(sizes)
  if (is.null(size) || size %% longest != 0L) {
    size <- longest
  }
  lapply(args, rep_len, size)
}

scalar_distribution <- function(row, given_args, size, ctx) {
  args <- recycle_arguments(ctx, given_args, size)
  size <- length(args[[1L]])
  legal <- check_domains(ctx, args, row$domains)
  formula <- function(code, ...) {
    values <- c(legal, list(...))
    derive(ctx, code, values = values)
  }
  draw <- function() {
    values <- if (isTRUE(row$checked)) args else legal
    value <- derive(ctx, row$draw, values = values)
    full_length <- match(length(value), lengths(given_args))
    with_shape(as.vector(value), given_args[[full_length]])
  }
  log_density <- function(x) {
    density <- formula(row$density, x = x)
    if (is.null(row$vanishes)) {
      return(density)
    }
    vanishes <- derive(ctx, row$vanishes, values = args)
    emit(ctx, "select", vanishes, constant(ctx, -Inf), density)
  }
  distribution <- list(
    size = size,
    args = args,
    domains = row$domains,
    angle = isTRUE(row$angle),
    support = if (isTRUE(row$counts)) "count" else "real",
    draw = draw,
    log_density = log_density,
    formula = formula
  )
  if (is.null(row$tail)) {
    return(distribution)
  }
  c(distribution, tail_functions(ctx, row$tail, formula, size))
}

# A distribution's `log_mass()` and `draw_between()`.
tail_functions <- function(ctx, tail, formula, size) {
  emit_tail <- function(op, ..., lower, upper) {
    emit(
      ctx, op, ...,
      formula(tail$to, x = lower),
      formula(tail$to, x = upper),
      formula(tail$a),
      formula(tail$b),
      tag = match(tail$family, engine_tails()) - 1L
    )
  }
  list(
    log_mass = function(lower, upper) {
      emit_tail("log_mass", lower = lower, upper = upper)
    },
    draw_between = function(lower, upper) {
      uniform <- emit_random(ctx, "uniform", size)
      standard <- emit_tail("quantile_between", uniform, lower = lower, upper = upper)
      formula(tail$from, x = standard)
    }
  )
}

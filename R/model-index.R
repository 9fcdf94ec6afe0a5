# Reading and writing elements. An index is either fixed positions, or nodes that choose a
# position as the model runs.

# One subscript for each dimension: a list of `fixed` positions or of `chosen` nodes.
read_subscripts <- function(expr, target, scope, ctx, grows = FALSE) {
  args <- as.list(expr)[-(1:2)]
  if (!is.null(names(args)) || !length(args) %in% c(1L, if (is.matrix(target)) 2L)) {
    stop_model(ctx, sprintf("`%s` has the wrong number of indices.", show_code(expr)))
  }
  flat <- length(args) == 1L
  extents <- if (flat) length(target) else dim(target)
  labels <- if (flat) list(names(target)) else dimnames(target)
  lapply(seq_along(args), function(k) {
    if (rlang::is_missing(args[[k]])) {
      return(list(fixed = seq_len(extents[k])))
    }
    if (is.character(args[[k]])) {
      return(named_subscript(args[[k]], labels[[k]], ctx))
    }
    numeric_subscript(value_of(args[[k]], scope, ctx), extents[k], grows && flat, ctx)
  })
}

named_subscript <- function(names, labels, ctx) {
  if (!all(names %in% labels)) {
    stop_model(ctx, sprintf("no element is named %s.", quoted(setdiff(names, labels)[1L])))
  }
  list(fixed = match(names, labels))
}

numeric_subscript <- function(ids, extent, grows, ctx) {
  if (is_truth(ids) || (is.matrix(ids) && length(ids) > 1L)) {
    stop_model(ctx, "an index must be a vector of positions. To test elements, use `ifelse()`.")
  }
  positions <- literal_numbers(ctx, ids)
  if (is.null(positions)) {
    if (extent == 0L) stop_model(ctx, "a vector must be set before it takes a varying index.")
    position <- emit(ctx, "floor", c(ids))
    extent <- constant(ctx, extent)
    chosen <- require_that(ctx, quote(x >= 1 & x <= extent), position, extent = extent)
    if (!is.null(ctx$watch)) ctx$indices <- c(ctx$indices, chosen)
    return(list(chosen = chosen))
  }
  positions <- trunc(positions)
  if (length(positions) > 0L && all(positions < 0 & positions >= -extent)) {
    return(list(fixed = seq_len(extent)[positions]))
  }
  outside <- positions < 1 | positions > if (grows) limits$elements else extent
  if (any(outside)) {
    stop_model(ctx, sprintf(
      "the index %s is outside 1 to %d.", show_numbers(positions[outside][1L]), extent
    ))
  }
  list(fixed = as.integer(positions))
}

# The rows of a matrix of nodes that a subscript picks.
pick_rows <- function(ctx, x, subscript) {
  if (is.null(subscript$chosen)) {
    return(x[subscript$fixed, , drop = FALSE])
  }
  if (anyNA(x)) stop_model(ctx, "a vector must be wholly set before it takes a varying index.")
  chosen <- subscript$chosen
  check_size(ctx, as.double(length(chosen)) * length(x))
  spread <- function(row) rep(unname(x[row, ]), each = length(chosen))
  picked <- spread(1L)
  # Starting from a test of the index lets an illegal one through as NaN.
  for (row in seq_len(nrow(x))) {
    picked <- emit(ctx, "select", emit(ctx, "equal", chosen, constant(ctx, row)), spread(row), picked)
  }
  matrix(picked, length(chosen))
}

translate_index <- function(expr, scope, ctx) {
  target <- if (length(expr) > 2L) translate(expr[[2L]], scope, ctx)
  if (is.null(target)) stop_model(ctx, "there is nothing to index.")
  subscripts <- read_subscripts(expr, target, scope, ctx)
  if (length(subscripts) == 1L) {
    fixed <- subscripts[[1L]]$fixed
    value <- if (is.null(fixed)) c(pick_rows(ctx, matrix(target), subscripts[[1L]])) else target[fixed]
    return(if (is_truth(target)) as_truth(value) else value)
  }
  check_size(ctx, prod(vapply(subscripts, function(s) length(unlist(s)), 0)))
  rows <- subscripts[[1L]]
  columns <- subscripts[[2L]]
  if (is.null(rows$chosen)) {
    if (is.null(columns$chosen)) {
      return(drop(target[rows$fixed, columns$fixed, drop = FALSE]))
    }
    check_size(ctx, as.double(length(rows$fixed)) * ncol(target) * length(columns$chosen))
  }
  drop(t(pick_rows(ctx, t(pick_rows(ctx, target, rows)), columns)))
}

# The elements that subscripts name, as one subscript into the flattened target.
flatten_subscripts <- function(ctx, target, subscripts) {
  if (length(subscripts) == 1L) {
    return(subscripts[[1L]])
  }
  nodes <- lapply(subscripts, function(s) s$chosen %||% constant(ctx, s$fixed))
  check_size(ctx, prod(lengths(nodes)))
  flat <- derive(
    ctx, quote(row + (column - 1) * height), row = nodes[[1L]],
    column = rep(nodes[[2L]], each = length(nodes[[1L]])), height = constant(ctx, nrow(target))
  )
  fixed <- literal_numbers(ctx, flat)
  if (is.null(fixed)) list(chosen = flat) else list(fixed = as.integer(fixed))
}

replace_elements <- function(ctx, target, subscript, value) {
  size <- length(unlist(subscript))
  if (length(value) == 0L || size %% length(value) != 0L) {
    stop_model(ctx, sprintf("%s cannot fill %d.", counted(length(value), "value"), size))
  }
  value <- rep_len(value, size)
  if (is.null(subscript$chosen)) {
    target[subscript$fixed] <- value
    return(target)
  }
  if (anyNA(target)) stop_model(ctx, "a vector must be wholly set before it takes a varying index.")
  # Each distinct index is compared with every position.
  varying <- !is_literal(ctx, unique(subscript$chosen))
  check_operations(ctx, sum(varying) * as.double(length(target)))
  for (i in seq_len(size)) {
    hit <- emit(ctx, "equal", subscript$chosen[i], constant(ctx, seq_along(target)))
    target <- emit(ctx, "select", hit, value[i], target)
  }
  target
}

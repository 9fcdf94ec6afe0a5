# Reads and writes the elements of a value. A subscript is a list of either `fixed` positions, the `chosen` nodes
# that give positions as the model runs, or a `mask` (see R/model-masks.R).
# A chosen position outside its vector gives NaN.

subscript_length <- function(subscript) {
  length(subscript$chosen %||% subscript$fixed)
}

# One subscript for each dimension. If the target `grows`, a fixed position may lie past its end.
read_subscripts <- function(expr, target, scope, ctx, grows = FALSE) {
  args <- as.list(expr)[-(1:2)]
  is_single <- length(args) == 1L
  is_pair <- length(args) == 2L && is.matrix(target)
  if (!is.null(names(args)) || !(is_single || is_pair)) {
    stop_model(ctx, sprintf("`%s` has the wrong number of indices.", show_code(expr)))
  }
  if (is_single) {
    extents <- length(target)
    labels <- list(names(target))
  } else {
    extents <- dim(target)
    labels <- dimnames(target)
    grows <- FALSE
  }
  lapply(seq_along(args), function(k) {
    if (rlang::is_missing(args[[k]])) {
      return(list(fixed = seq_len(extents[k])))
    }
    index <- args[[k]]
    if (is.character(index)) {
      return(named_subscript(index, labels[[k]], ctx))
    }
    ids <- value_of(index, scope, ctx)
    if (!is_truth(ids)) {
      return(numeric_subscript(ids, extents[k], grows, ctx))
    }
    subscript <- logical_subscript(ids, extents[k], ctx)
    if (is_pair && !is.null(subscript$mask)) stop_masked(ctx)
    subscript
  })
}

named_subscript <- function(names, labels, ctx) {
  unknown <- setdiff(names, labels)
  if (length(unknown) > 0L) {
    stop_model(ctx, sprintf("no element is named %s.", quoted(unknown[1L])))
  }
  list(fixed = match(names, labels))
}

numeric_subscript <- function(ids, extent, grows, ctx) {
  if (is.matrix(ids) && length(ids) > 1L) {
    stop_model(ctx, "an index must be a vector of positions, or logical.")
  }
  positions <- literal_numbers(ctx, ids)
  if (is.null(positions)) {
    return(varying_subscript(ids, extent, ctx))
  }
  positions <- trunc(positions)
  is_excluded <- positions < 0 & positions >= -extent
  if (length(positions) > 0L && all(is_excluded)) {
    return(list(fixed = seq_len(extent)[positions]))
  }
  last <- if (grows) limits$elements else extent
  outside <- positions[positions < 1 | positions > last]
  if (length(outside) > 0L) {
    stop_model(ctx, sprintf(
      "the index %s is outside 1 to %d.",
      show_numbers(outside[1L]), extent
    ))
  }
  list(fixed = as.integer(positions))
}

varying_subscript <- function(ids, extent, ctx) {
  if (extent == 0L) {
    stop_model(ctx, "a vector must be set before it takes a varying index.")
  }
  position <- emit(ctx, "floor", c(ids))
  last <- constant(ctx, extent)
  in_range <- quote(x >= 1 & x <= last)
  chosen <- require_that(ctx, in_range, position, last = last)
  note_indices(ctx, chosen)
  list(chosen = chosen)
}

# The report of a NaN says if it came from one of these.
note_indices <- function(ctx, ids) {
  if (!is.null(ctx$watch)) {
    ctx$indices <- c(ctx$indices, ids)
  }
}

check_wholly_set <- function(ctx, value) {
  if (anyNA(value)) {
    stop_model(ctx, "a vector must be wholly set before it takes a varying index.")
  }
}

# The rows of a matrix of nodes that a subscript picks.
pick_rows <- function(ctx, x, subscript) {
  chosen <- subscript$chosen
  if (is.null(chosen)) {
    return(x[subscript$fixed, , drop = FALSE])
  }
  check_wholly_set(ctx, x)
  check_size(ctx, as.double(length(chosen)) * ncol(x))
  x <- unname(x)
  # In an index such as `c(k, 1:(k - 1))`, most positions are known and need no search.
  positions <- rep(NA_real_, length(chosen))
  is_known <- is_literal(ctx, chosen)
  positions[is_known] <- literal_numbers(ctx, chosen[is_known])
  picked <- x[positions, , drop = FALSE]
  varies <- is.na(positions)
  if (any(varies)) picked[varies, ] <- search_rows(ctx, x, chosen[varies])
  picked
}

search_rows <- function(ctx, x, chosen) {
  count <- length(chosen)
  check_size(ctx, as.double(count) * length(x))
  picked <- rep(x[1L, ], each = count)
  # The first row is tested too, so that an illegal index gives NaN.
  for (row in seq_len(nrow(x))) {
    is_chosen <- emit(ctx, "equal", chosen, constant(ctx, row))
    candidates <- rep(x[row, ], each = count)
    picked <- emit(ctx, "select", is_chosen, candidates, picked)
  }
  matrix(picked, count)
}

translate_index <- function(expr, scope, ctx) {
  if (length(expr) <= 2L) {
    stop_model(ctx, "there is nothing to index.")
  }
  source <- read_source(expr[[2L]], scope, ctx)
  subscripts <- read_subscripts(expr, source$shape, scope, ctx)
  entries <- pick_from_table(ctx, source, subscripts)
  if (!is.null(entries)) {
    return(like_truth(entries, source$shape))
  }
  target <- source_value(source, ctx)
  if (length(subscripts) == 1L) {
    return(pick_elements(ctx, target, subscripts[[1L]]))
  }
  cells <- pick_cells(ctx, target, subscripts[[1L]], subscripts[[2L]])
  like_truth(cells, target)
}

# NULL unless the engine reads the source as a table (see R/model-tables.R).
pick_from_table <- function(ctx, source, subscripts) {
  chosen <- lapply(subscripts, `[[`, "chosen")
  varies <- lengths(chosen) > 0L
  if (!any(varies)) {
    return(NULL)
  }
  shape <- source$shape
  sizes <- vapply(subscripts, subscript_length, 0L)
  check_size(ctx, prod(sizes))
  extents <- if (length(subscripts) == 1L) length(shape) else dim(shape)
  tag <- table_tag(ctx, source, unlist(chosen), prod(extents[varies]))
  if (is.null(tag)) {
    return(NULL)
  }
  positions <- single_subscript(ctx, shape, subscripts)$chosen
  entries <- emit(ctx, "table_entry", positions, tag = tag)
  drop(matrix(entries, sizes[1L]))
}

pick_elements <- function(ctx, x, subscript) {
  value <- if (!is.null(subscript$mask)) {
    with_mask(as.vector(x), subscript$mask)
  } else if (is.null(subscript$chosen)) {
    x[subscript$fixed]
  } else {
    c(pick_rows(ctx, matrix(x), subscript))
  }
  like_truth(value, x)
}

pick_cells <- function(ctx, x, rows, columns) {
  cells <- as.double(subscript_length(rows)) * subscript_length(columns)
  check_size(ctx, cells)
  if (is.null(rows$chosen)) {
    if (is.null(columns$chosen)) {
      return(drop(x[rows$fixed, columns$fixed, drop = FALSE]))
    }
    check_size(ctx, cells * ncol(x))
  }
  whole_rows <- pick_rows(ctx, x, rows)
  transposed <- pick_rows(ctx, t(whole_rows), columns)
  drop(t(transposed))
}

# The elements that subscripts name, as one subscript into the target read by columns.
single_subscript <- function(ctx, target, subscripts) {
  if (length(subscripts) == 1L) {
    return(subscripts[[1L]])
  }
  nodes <- lapply(subscripts, function(subscript) {
    subscript$chosen %||% constant(ctx, subscript$fixed)
  })
  check_size(ctx, prod(lengths(nodes)))
  rows <- nodes[[1L]]
  positions <- derive(
    ctx,
    quote(row + (column - 1) * row_count),
    row = rows,
    column = rep(nodes[[2L]], each = length(rows)),
    row_count = constant(ctx, nrow(target))
  )
  fixed <- literal_numbers(ctx, positions)
  if (is.null(fixed)) {
    return(list(chosen = positions))
  }
  list(fixed = as.integer(fixed))
}

replace_elements <- function(ctx, target, subscript, value) {
  if (!is.null(subscript$mask)) {
    return(replace_masked(ctx, target, subscript$mask, value))
  }
  size <- subscript_length(subscript)
  given <- length(value)
  if (size == 0L && given == 0L) {
    return(target)
  }
  if (given == 0L || size %% given != 0L) {
    stop_model(ctx, sprintf("%s cannot fill %d.", counted(given, "value"), size))
  }
  value <- rep_len(value, size)
  chosen <- subscript$chosen
  if (is.null(chosen)) {
    target[subscript$fixed] <- value
    return(target)
  }
  check_wholly_set(ctx, target)
  # Each distinct index is compared with every position.
  varying <- !is_literal(ctx, unique(chosen))
  check_operations(ctx, sum(varying) * as.double(length(target)))
  positions <- constant(ctx, seq_along(target))
  for (i in seq_len(size)) {
    is_chosen <- emit(ctx, "equal", chosen[i], positions)
    target <- emit(ctx, "select", is_chosen, value[i], target)
  }
  target
}

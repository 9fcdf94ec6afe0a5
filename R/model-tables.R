# Reads large tables at a cost that does not grow with them, and interpolates tables and seasons.
#
# A varying index into a short vector compares itself with each position, which keeps the elements in the graph, where
# they have derivatives. A long one that is made of numbers and of large parameters is handed to the engine as it
# stands. Those parameters are then structural, so a fit names its own in the model's `fitted`, and they are compared.
#
# A source has the `shape` of what is indexed, which is its nodes, unless it is the large `parameter` of that name.

# The most positions that an index is compared with: in a table of literal numbers, in a parameter, and in a parameter
# whose index all particles share.
most_comparisons <- c(literal = 16L, parameter = 256L, shared = 2000L)

read_source <- function(code, scope, ctx) {
  name <- if (is.symbol(code)) as.character(code) else ""
  is_large_parameter <- nzchar(name) &&
    length(ctx$params[[name]]) > most_comparisons[["parameter"]] &&
    !exists(name, envir = scope)
  if (is_large_parameter) {
    return(list(shape = ctx$params[[name]], parameter = name))
  }
  nodes <- translate(code, scope, ctx)
  if (is.null(nodes)) {
    stop_model(ctx, "there is nothing to index.")
  }
  check_unmasked(ctx, nodes)
  list(shape = nodes)
}

source_value <- function(source, ctx) {
  if (is.null(source$parameter)) {
    return(source$shape)
  }
  read_name(source$parameter, emptyenv(), ctx)
}

# The tag of the engine's copy of a source, or NULL if the nodes `chosen` are better compared with the `positions`.
table_tag <- function(ctx, source, chosen, positions) {
  if (positions <= most_comparisons[["literal"]] || anyNA(source$shape)) {
    return(NULL)
  }
  kind <- if (varies_by_particle(ctx, chosen)) "parameter" else "shared"
  takes_parameters <- positions > most_comparisons[[kind]]
  key <- list(source, takes_parameters)
  known <- Find(function(table) identical(table$key, key), ctx$tables)
  if (is.null(known)) {
    numbers <- table_numbers(ctx, source, takes_parameters)
    tag <- if (!is.null(numbers)) graph_table(ctx$graph, numbers)
    known <- list(key = key, tag = tag)
    ctx$tables <- c(ctx$tables, list(known))
  }
  known$tag
}

# NULL if they cannot be fixed now.
table_numbers <- function(ctx, source, takes_parameters) {
  read <- source$parameter
  numbers <- source$shape
  if (is.null(read)) {
    nodes <- graph_nodes(ctx$graph, source$shape)
    if (any(nodes$level > parameter_level) || anyNA(nodes$value)) {
      return(NULL)
    }
    read <- unique(parameters_read(ctx, source$shape))
    numbers <- nodes$value
  }
  is_fixable <- takes_parameters & lengths(ctx$params[read]) > most_comparisons[["parameter"]]
  if (!all(is_fixable) || any(read %in% ctx$model$fitted)) {
    return(NULL)
  }
  ctx$structural <- union(ctx$structural, read)
  as.double(numbers)
}

# The elements of a source at these varying positions, counted by columns.
read_positions <- function(ctx, source, positions) {
  tag <- table_tag(ctx, source, positions, length(source$shape))
  if (!is.null(tag)) {
    return(emit(ctx, "table_entry", positions, tag = tag))
  }
  nodes <- source_value(source, ctx)
  pick_elements(ctx, as.vector(nodes), list(chosen = positions))
}

# The whole positions `below` and `above` a fractional index, and the `share` of the way from one to the other.
index_cell <- function(ctx, index, extent) {
  last <- constant(ctx, extent)
  inside <- require_that(ctx, quote(x >= 1 & x <= last), as.vector(index), last = last)
  note_indices(ctx, inside)
  below <- derive(ctx, quote(pmax(pmin(floor(x), last - 1), 1)), x = inside, last = last)
  list(
    below = below,
    above = emit(ctx, "add", below, constant(ctx, min(extent - 1, 1))),
    share = emit(ctx, "subtract", inside, below)
  )
}

translate_lookup <- function(expr, scope, ctx) {
  args <- match_arguments(expr, list(table = needed, i = needed, j = NULL), ctx)
  source <- read_source(args$table, scope, ctx)
  indices <- values_of(args[names(args) != "table"], scope, ctx)
  shape <- source$shape
  if (length(shape) == 0L) stop_empty(ctx)
  is_grid <- is.matrix(shape) && (min(dim(shape)) > 1L || length(indices) == 2L)
  if (length(indices) != 1L + is_grid) {
    stop_model(ctx, "`lookup()` takes one index for a vector, and two for a matrix.")
  }
  row_count <- if (is_grid) nrow(shape) else length(shape)
  between <- function(cell, read) {
    formula <- quote(vanishing_product(1 - share, low) + vanishing_product(share, high))
    derive(ctx, formula, share = cell$share, low = read(cell$below), high = read(cell$above))
  }
  rows <- index_cell(ctx, indices$i, row_count)
  down_column <- function(column) {
    offset <- derive(ctx, quote((column - 1) * count), column = column, count = constant(ctx, row_count))
    between(rows, function(row) read_positions(ctx, source, emit(ctx, "add", row, offset)))
  }
  value <- if (is_grid) {
    between(index_cell(ctx, indices$j, ncol(shape)), down_column)
  } else {
    down_column(constant(ctx, 1))
  }
  as.vector(value)
}

# The cubic B-spline on whole-numbered knots, at a distance `x` from its peak.
cardinal_spline <- quote((pmax(2 - abs(x), 0)^3 - 4 * pmax(1 - abs(x), 0)^3) / 6)

# The knots that such a spline spans.
spline_width <- 4L

# The first spline peaks at 0, and the others follow at equal distances.
rule_periodic_basis <- function(ctx, t, k, period = 1) {
  count <- check_size(ctx, fixed_whole(ctx, k, "`k`", lowest = 1L))
  distances <- derive(
    ctx,
    quote({
      from_peaks <- t / only_if(period > 0, period) * k - peaks
      from_peaks - k * round(from_peaks / k)
    }),
    t = check_single(ctx, t, "t"),
    period = check_single(ctx, period, "period"),
    k = constant(ctx, count),
    peaks = constant(ctx, seq_len(count) - 1)
  )
  # With few splines, each reaches round the period and overlaps itself.
  turns <- if (count < spline_width) -2:2 else 0
  shifts <- constant(ctx, rep(count * turns, each = count))
  pieces <- derive(ctx, cardinal_spline, x = emit(ctx, "add", distances, shifts))
  reduce_columns(ctx, "add", matrix(pieces, count))
}
